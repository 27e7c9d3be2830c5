"""The quantities that can be predicted, each as a function of a population."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.inputs import is_number
from ..curves.integration import area_under_survival
from ..curves.inversion import time_at
from ..curves.population import Population
from ..errors import DataError, DataWarning, warn
from ..family.arrays import with_limits

_FOR_EVER = np.array([np.inf])
_GRID_POINTS = 100
_LEAST_WORTH = 0.001


@dataclass(frozen=True)
class Quantity:
    """``compute`` returns values by draw, row and point; without an ``axis`` there is one point."""

    name: str
    label: str
    compute: Callable[[Population], np.ndarray]
    axis: str | None = None
    points: np.ndarray | None = None
    more_is_better: bool = True
    is_time: bool = False
    about_cure: bool = False


def _points(name: str, values: Any, highest: float = np.inf) -> np.ndarray:
    try:
        if np.asarray(values).dtype.kind in "mM":  # NumPy would read off a count of days or nanoseconds.
            raise TypeError
        points = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError(f"{name}= must be plain numbers, in the unit of the model's times.") from None
    if points.ndim != 1 or not len(points) or not np.all((points >= 0) & (points <= highest)):
        raise DataError(f"{name}= must be a number or a list of numbers, from 0 to {highest:g}, none missing.")
    return points


def _times(times: Any, follow_up: float, start: float = 0.0) -> np.ndarray:
    if times is None:
        return np.linspace(start, max(follow_up, 2 * start * (start >= follow_up)), _GRID_POINTS + 1)
    return _points("times", times)


def _discounting(discount_rate: float, follow_up: float) -> str:
    """The rate, for a label."""
    if not (is_number(discount_rate) and 0 <= discount_rate < np.inf):
        raise DataError(f"discount_rate= must be 0 or more, not {discount_rate!r}.")
    if discount_rate * follow_up > -np.log(_LEAST_WORTH):
        warn(
            f"At discount_rate={discount_rate:g}, time at the last follow-up is worth under {_LEAST_WORTH:.1%}. The "
            "rate is per unit of the model's time: 3.5% a year is 0.0344 in years, and 0.0344 / 365.25 in days.",
            DataWarning,
        )
    return f" (discount rate {discount_rate:.3g})" if discount_rate else ""


def survival(follow_up: float, times: Any = None, given: float = 0.0) -> Quantity:
    if not (is_number(given) and 0 <= given < np.inf):
        raise DataError(f"given= must be one finite time of 0 or more, not {given!r}.")
    points = _times(times, follow_up, given)
    if not given:
        return Quantity("survival", "survival", lambda p: p.survival(points), "time", points)

    @with_limits
    def conditional(population: Population) -> np.ndarray:
        totals = population.cumulative_hazard(np.append(given, np.maximum(points, given)))
        later = np.where(totals[..., 1:] < np.inf, np.exp(totals[..., :1] - totals[..., 1:]), 0.0)
        return np.where(points > given, np.minimum(later, 1.0), 1.0)

    return Quantity("survival", f"survival given survival to {given:g}", conditional, "time", points)


def hazard(follow_up: float, times: Any = None) -> Quantity:
    points = _times(times, follow_up)[times is None :]
    return Quantity("hazard", "hazard", lambda p: p.hazard(points), "time", points, more_is_better=False)


def cumulative_hazard(follow_up: float, times: Any = None) -> Quantity:
    points = _times(times, follow_up)
    return Quantity(
        "cumulative_hazard",
        "cumulative hazard",
        lambda p: p.cumulative_hazard(points),
        "time",
        points,
        more_is_better=False,
    )


def rmst(follow_up: float, times: Any = None, discount_rate: float = 0.0) -> Quantity:
    points, label = (
        _points("times", follow_up if times is None else times),
        f"restricted mean survival{_discounting(discount_rate, follow_up)}",
    )
    return Quantity(
        "rmst", label, lambda p: area_under_survival(p, points, discount_rate), "time", points, is_time=True
    )


def mean(follow_up: float, discount_rate: float = 0.0) -> Quantity:
    label = f"mean survival{_discounting(discount_rate, follow_up)}"
    return Quantity("mean", label, lambda p: area_under_survival(p, _FOR_EVER, discount_rate), is_time=True)


@with_limits
def quantile(follow_up: float, q: Any = 0.5) -> Quantity:
    points = _points("q", q, highest=1.0)
    gain = -np.log1p(-points)
    return Quantity("quantile", "survival time quantile", lambda p: time_at(p, gain), "q", points, is_time=True)


def cure(follow_up: float) -> Quantity:
    return Quantity("cure", "cure proportion", lambda p: p.survival(_FOR_EVER), about_cure=True)


def cure_given_survival(follow_up: float, times: Any = None) -> Quantity:
    points = _times(times, follow_up)

    @with_limits
    def compute(population: Population) -> np.ndarray:
        total = population.cumulative_hazard(_FOR_EVER)
        return np.where(total < np.inf, np.exp(np.minimum(population.cumulative_hazard(points) - total, 0.0)), 0.0)

    return Quantity(
        "cure_given_survival", "probability of cure if event-free", compute, "time", points, about_cure=True
    )


def time_to_cure(follow_up: float, level: float = 0.95) -> Quantity:
    if not (is_number(level) and 0 < level < 1):
        raise DataError(f"level= must lie between 0 and 1, not {level!r}.")

    def compute(population: Population) -> np.ndarray:
        return time_at(population, np.maximum(population.cumulative_hazard(_FOR_EVER) + np.log(level), 0.0))

    label = f"time until {level * 100:g}% of the event-free are cured"
    return Quantity("time_to_cure", label, compute, more_is_better=False, is_time=True, about_cure=True)


@with_limits
def unseen_share(population: Population, follow_up: float) -> np.ndarray:
    """Of all the events that will ever happen, the share that comes after ``follow_up``."""
    events = -np.expm1(-population.cumulative_hazard(np.array([follow_up, np.inf])))
    return np.where(events[..., 1:] > 0, 1 - events[..., :1] / events[..., 1:], 0.0)


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    function.__name__: function
    for function in (
        survival,
        hazard,
        cumulative_hazard,
        rmst,
        mean,
        quantile,
        cure,
        cure_given_survival,
        time_to_cure,
    )
}
