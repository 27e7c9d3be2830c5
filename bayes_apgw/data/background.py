"""The known population hazard of a model, in whichever form it was given. Every row's schedule is built here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.inputs import is_number
from ..errors import AssumptionWarning, DataError, Message, warn
from .schedules import Schedule, Schedules
from .table import numbers, refuse

GIVE_A_TABLE = Message(
    "Give background= a PiecewiseHazard or a LifeTable", "Give --background-table, or a life table in a --model file"
)


class Rates(ABC):
    """One form of population hazard."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that it reads."""

    @property
    def origin_columns(self) -> tuple[str, ...]:
        """Those of them that say where a subject stood at time 0."""
        return ()

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    @abstractmethod
    def record(self) -> str | dict[str, object]:
        """What builds it again: the name of a column, or the arguments of its public class."""

    @abstractmethod
    def schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None) -> Schedules: ...


@dataclass(frozen=True)
class RatesAtExit(Rates):
    """A column with each row's hazard at its own time, which has to stand for all of time."""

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
    """The base of the public classes, which give the hazard at every time."""

    _rates: Rates

    def __repr__(self) -> str:
        return self._rates.description


@dataclass(frozen=True)
class Background:
    """Rates, with what it takes to put them on the model's clock, and the ratio that multiplies them."""

    rates: Rates
    time_unit: str | None
    date_format: str | None
    smr: float

    @property
    def description(self) -> str:
        return self.rates.description if self.smr == 1 else f"{self.smr:g} times {self.rates.description}"

    @property
    def exit_column(self) -> str | None:
        """The column of rates, if the hazard is known only at each row's exit."""
        return self.rates.column if isinstance(self.rates, RatesAtExit) else None

    def schedules(self, frame: pd.DataFrame) -> Schedules:
        own = self.rates.schedules(frame, self.time_unit, self.date_format)
        return Schedules([schedule.times(self.smr) for schedule in own.distinct], own.index)

    def at_exit(self, frame: pd.DataFrame) -> np.ndarray:
        """By row, where there is an `exit_column`."""
        column = frame[self.exit_column]
        rates = numbers(column)
        refuse(column, rates < 0, "is negative", "It is the population's hazard at the row's exit.")
        return self.smr * rates


def build_background(
    given: str | BackgroundTable | None, time_unit: str | None, date_format: str | None = None, smr: float | None = None
) -> Background | None:
    """From the arguments ``background=`` and ``smr=``."""
    if smr is not None and not (is_number(smr) and 0 < smr < np.inf):
        raise DataError(f"smr= must be a ratio above 0, such as 1.5 for half as many deaths again, not {smr!r}.")
    if given is None:
        if smr is not None:
            raise DataError("smr= multiplies a population's hazard, so it needs background=.")
        return None
    rates = RatesAtExit(given) if isinstance(given, str) else given._rates  # noqa: SLF001
    return Background(rates, time_unit, date_format, 1.0 if smr is None else float(smr))
