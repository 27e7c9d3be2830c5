"""The known population hazard of a model, in whichever form it was given. Every row's schedule is built here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import AssumptionWarning, Message, warn
from .schedules import Schedule, Schedules
from .table import numbers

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
    """Rates, with what it takes to put them on the model's clock."""

    rates: Rates
    time_unit: str | None
    date_format: str | None

    @property
    def exit_column(self) -> str | None:
        """The column of rates, if the hazard is known only at each row's exit."""
        return self.rates.column if isinstance(self.rates, RatesAtExit) else None

    def schedules(self, frame: pd.DataFrame) -> Schedules:
        return self.rates.schedules(frame, self.time_unit, self.date_format)


def build_background(
    given: str | BackgroundTable | None, time_unit: str | None, date_format: str | None = None
) -> Background | None:
    """From the argument ``background=``."""
    if given is None:
        return None
    if isinstance(given, str):
        return Background(RatesAtExit(given), time_unit, date_format)
    return Background(given._rates, time_unit, date_format)  # noqa: SLF001
