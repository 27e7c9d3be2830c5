"""A model's background hazard: the known population hazard, given as a column, a life table or a step function.

Every row's schedule (its background hazard as a step function of time) is built through `Background`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.inputs import is_number
from ..errors import AssumptionWarning, DataError, Message, warn
from .schedules import Schedule, Schedules
from .table import numbers, refuse

# The advice that ends a message when the background hazard is needed at every time but was given only at each row's
# exit. It has one wording for Python and one for the command line.
GIVE_A_TABLE = Message(
    "Give background= a PiecewiseHazard or a LifeTable", "Give --background-table, or a life table in a --model file"
)


class Rates(ABC):
    """The interface shared by the forms of background hazard: a column of rates, a life table and a step function."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the user's table that are needed to find a row's background hazard."""

    @property
    def origin_columns(self) -> tuple[str, ...]:
        """The columns of the user's table that give a subject's age and then any calendar date, both at time 0.

        Only a life table has such columns.
        """
        return ()

    @property
    @abstractmethod
    def description(self) -> str:
        """A phrase that names this background hazard in printed output."""

    @property
    @abstractmethod
    def record(self) -> str | dict[str, object]:
        """The plain data that is written to a saved file, and from which this background hazard can be rebuilt.

        This is the name of a column, or the arguments of `LifeTable` or `PiecewiseHazard`.
        """

    @abstractmethod
    def schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None) -> Schedules:
        """The background hazard of each row of ``frame``, as a step function of time in the model's unit."""


@dataclass(frozen=True)
class RatesAtExit(Rates):
    """A background hazard given as a column that holds each row's rate at the time when its follow-up ends.

    Where the hazard at other times is needed, that rate is taken to hold at all times, with a warning.
    """

    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def description(self) -> str:
        return f"the rates in column {self.column!r}"

    @property
    def record(self) -> str:
        return self.column

    def schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None) -> Schedules:
        problem = (
            f"Column {self.column!r} has the background hazard only at exit, and here it is taken as constant over "
            "each row's follow-up."
        )
        warn(f"{problem} " + GIVE_A_TABLE + " for exact results.", AssumptionWarning)
        rates, index = np.unique(numbers(frame[self.column]), return_inverse=True)
        return Schedules([Schedule(np.zeros(1), np.array([rate]), np.inf) for rate in rates], index)


class BackgroundTable:
    """The base class of `LifeTable` and `PiecewiseHazard`, which give the background hazard at every time."""

    _rates: Rates

    def __repr__(self) -> str:
        return self._rates.description


@dataclass(frozen=True)
class Background:
    """A model's background hazard, with the settings needed to compute it for rows of data.

    Attributes
    ----------
    rates
        The population's hazard, in the form in which the user gave it.
    time_unit, date_format
        The unit of the model's times, and the format of any dates written as text. A life table needs these.
    smr
        The standardised mortality ratio, which multiplies every rate.
    """

    rates: Rates
    time_unit: str | None
    date_format: str | None
    smr: float

    @property
    def description(self) -> str:
        return self.rates.description if self.smr == 1 else f"{self.smr:g} times {self.rates.description}"

    @property
    def exit_column(self) -> str | None:
        """The name of the column of background rates, if they are known only at each row's exit; otherwise None."""
        return self.rates.column if isinstance(self.rates, RatesAtExit) else None

    def schedules(self, frame: pd.DataFrame) -> Schedules:
        """Each row's background hazard as a step function of time, multiplied by the standardised mortality ratio."""
        unscaled = self.rates.schedules(frame, self.time_unit, self.date_format)
        return Schedules([schedule.scaled(self.smr) for schedule in unscaled.distinct], unscaled.index)

    def at_exit(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's background hazard at the end of its follow-up, multiplied by the standardised mortality ratio.

        The result has shape (rows,). Call this only if the background hazard was given as a column of rates.
        """
        column = frame[self.exit_column]
        rates = numbers(column)
        refuse(column, rates < 0, "is negative", "It is the population's hazard at the row's exit.")
        return self.smr * rates


def build_background(
    given: str | BackgroundTable | None, time_unit: str | None, date_format: str | None = None, smr: float | None = None
) -> Background | None:
    """Check `Model`'s arguments ``background=`` (here ``given``) and ``smr=``, and combine them in a `Background`.

    The result is None if the model has no background hazard.
    """
    if smr is not None and not (is_number(smr) and 0 < smr < np.inf):
        raise DataError(f"smr= must be a ratio above 0, such as 1.5 for half as many deaths again, not {smr!r}.")
    if given is None:
        if smr is not None:
            raise DataError("smr= multiplies a population's hazard, so it needs background=.")
        return None
    rates = RatesAtExit(given) if isinstance(given, str) else given._rates  # noqa: SLF001
    return Background(rates, time_unit, date_format, 1.0 if smr is None else float(smr))
