"""A background hazard that depends only on the time since the start of follow-up."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, listing
from .background import BackgroundTable, Rates
from .schedules import Schedule, Schedules, band_end
from .table import numbers, refuse


class PiecewiseHazard(BackgroundTable):
    """A population hazard that is the same for every row, and constant between given follow-up times.

    Parameters
    ----------
    times : array_like
        The time from which each rate applies, rising from 0, in the model's time unit. The last rate applies for ever.
    rates : array_like
        The hazard from each of those times until the next, per unit of the model's time.

    Raises
    ------
    DataError
        If the times don't rise from 0, or a rate is negative or missing.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> apgw.PiecewiseHazard([0, 5, 10], [0.01, 0.02, 0.04])
    a hazard in 3 pieces over follow-up
    """

    def __init__(self, times: ArrayLike, rates: ArrayLike) -> None:
        starts = numbers(pd.Series(np.ravel(times), name="times"))
        hazards = numbers(pd.Series(np.ravel(rates), name="rates"))
        if len(starts) != len(hazards) or not len(starts):
            raise DataError(f"Give one rate for each start time, not {len(hazards)} for {len(starts)}.")
        if starts[0] != 0 or not np.all(np.diff(starts) > 0):
            raise DataError(f"times must start at 0 and increase, but they are {listing(starts)}.")
        refuse(pd.Series(hazards, name="rates"), ~(hazards >= 0), "is negative or missing", "A hazard is 0 or more.")
        self._rates = _RatesByTime(Schedule(starts, hazards, band_end(starts)))


@dataclass(frozen=True)
class _RatesByTime(Rates):
    """The contents of a `PiecewiseHazard`: one step function of time, which every row shares."""

    schedule: Schedule

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    @property
    def description(self) -> str:
        return f"a hazard in {len(self.schedule.starts)} pieces over follow-up"

    @property
    def record(self) -> dict[str, object]:
        return {"times": self.schedule.starts, "rates": self.schedule.rates}

    def schedules(self, frame: pd.DataFrame, time_unit: str | None, date_format: str | None) -> Schedules:
        return Schedules([self.schedule], np.zeros(len(frame), dtype=int))
