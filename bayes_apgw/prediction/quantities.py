"""The quantities that can be predicted, each as a function of a population."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.inputs import is_number, plain_numbers
from ..curves import integration
from ..curves.inversion import time_at
from ..curves.population import Population
from ..errors import DataError, require_known, unknown_name
from ..family.arrays import ignoring_float_errors
from .discounting import check_rate

QUANTILE_LABEL = "survival time quantile"
_FOR_EVER = np.array([np.inf])
_GRID_POINTS = 100
_CAUSES = {"disease": "the disease", "other": "other causes"}


@dataclass(frozen=True)
class Quantity:
    """Something that follows from a survival curve.

    Attributes
    ----------
    compute
        Returns values by draw, row and point.
    axis, points
        ``"time"`` or ``"q"``, and where on it; without an axis there is one point.
    is_time
        Whether its values are times.
    is_hazard
        Whether it is a hazard or its integral, so that a ratio of two has a limit at time 0.
    is_rate
        Whether it is the hazard itself, which is measured per unit of time and depends on no earlier time.
    is_cure_proportion
        Whether it is the cure proportion itself. The other quantities ``about_cure`` also depend on when events come.
    uses_background_survival
        Whether it compares with survival under the background hazard alone, which lasts longer than the subjects'.
    lifelong
        Whether it adds up all of time, and so always rests on extrapolation.
    is_crude
        Whether it sets the modelled cause against the background, and so always needs that.
    since
        The time from which it adds up the hazard; None if it looks only at each time, or on from there.
    """

    name: str
    label: str
    compute: Callable[[Population], np.ndarray]
    axis: str | None = None
    points: np.ndarray | None = None
    more_is_better: bool = True
    is_time: bool = False
    is_hazard: bool = False
    is_rate: bool = False
    about_cure: bool = False
    is_cure_proportion: bool = False
    uses_background_survival: bool = False
    lifelong: bool = False
    is_crude: bool = False
    since: float | None = 0.0
    discount_rate: float = 0.0

    @property
    def times(self) -> np.ndarray | None:
        return self.points if self.axis == "time" else None

    @property
    def point_count(self) -> int:
        return 1 if self.points is None else len(self.points)


def _points(name: str, values: ArrayLike, highest: float = np.inf) -> np.ndarray:
    numbers = plain_numbers(values)
    if numbers is None:
        raise DataError(f"{name}= must be plain numbers, in the unit of the model's times.")
    points = np.atleast_1d(numbers)
    if points.ndim != 1 or not len(points) or not np.all((points >= 0) & (points <= highest)):
        raise DataError(f"{name}= must be a number or a list of numbers, from 0 to {highest:g}, none missing.")
    return points


def _times(times: ArrayLike | None, follow_up: float, start: float = 0.0) -> np.ndarray:
    if times is not None:
        return _points("times", times)
    end = follow_up if start < follow_up else 2 * start
    return np.linspace(start, end, _GRID_POINTS + 1)


def survival(follow_up: float, times: ArrayLike | None = None, given: float = 0.0) -> Quantity:
    if not (is_number(given) and 0 <= given < np.inf):
        raise DataError(f"given= must be one finite time of 0 or more, not {given!r}.")
    points = _times(times, follow_up, given)
    if not given:
        return Quantity("survival", "survival", lambda population: population.survival(points), "time", points)

    @ignoring_float_errors
    def conditional(population: Population) -> np.ndarray:
        totals = population.cumulative_hazard(np.append(given, np.maximum(points, given)))
        at_start, at_points = np.split(totals, [1], axis=2)
        later = np.where(at_points < np.inf, np.exp(at_start - at_points), 0.0)
        return np.where(points > given, np.minimum(later, 1.0), 1.0)

    return Quantity("survival", f"survival given survival to {given:g}", conditional, "time", points, since=given)


def hazard(follow_up: float, times: ArrayLike | None = None) -> Quantity:
    points = _times(times, follow_up)
    if times is None:  # At time 0 the hazard is 0 or infinite unless gamma is exactly 1.
        points = points[points > 0]

    def compute(population: Population) -> np.ndarray:
        return population.hazard(points)

    return Quantity(
        "hazard", "hazard", compute, "time", points, more_is_better=False, is_hazard=True, is_rate=True, since=None
    )


def cumulative_hazard(follow_up: float, times: ArrayLike | None = None) -> Quantity:
    points = _times(times, follow_up)

    def compute(population: Population) -> np.ndarray:
        return population.cumulative_hazard(points)

    label = "cumulative hazard"
    return Quantity("cumulative_hazard", label, compute, "time", points, more_is_better=False, is_hazard=True)


def rmst(follow_up: float, times: ArrayLike | None = None, discount_rate: float = 0.0) -> Quantity:
    points = _points("times", follow_up if times is None else times)
    check_rate(discount_rate, follow_up)

    def compute(population: Population) -> np.ndarray:
        return integration.area_under_survival(population, points, discount_rate)

    label = "restricted mean survival"
    return Quantity("rmst", label, compute, "time", points, is_time=True, discount_rate=discount_rate)


def mean(follow_up: float, discount_rate: float = 0.0) -> Quantity:
    check_rate(discount_rate, follow_up)

    def compute(population: Population) -> np.ndarray:
        return integration.area_under_survival(population, _FOR_EVER, discount_rate)

    return Quantity("mean", "mean survival", compute, is_time=True, lifelong=True, discount_rate=discount_rate)


def crude_probability(follow_up: float, times: ArrayLike | None = None, cause: str = "disease") -> Quantity:
    if cause not in _CAUSES:
        raise unknown_name("cause", cause, _CAUSES)
    points = _times(times, follow_up)

    def compute(population: Population) -> np.ndarray:
        disease, other = integration.crude_probabilities(population, points)
        return disease if cause == "disease" else other

    label = f"crude probability of death from {_CAUSES[cause]}"
    return Quantity("crude_probability", label, compute, "time", points, more_is_better=False, is_crude=True)


def life_lost(follow_up: float, times: ArrayLike | None = None, discount_rate: float = 0.0) -> Quantity:
    points = None if times is None else _points("times", times)
    check_rate(discount_rate, follow_up)

    def compute(population: Population) -> np.ndarray:
        return integration.life_lost(population, _FOR_EVER if points is None else points, discount_rate)

    return Quantity(
        "life_lost",
        "expected life lost to the disease",
        compute,
        axis=None if points is None else "time",
        points=points,
        more_is_better=False,
        is_time=True,
        lifelong=points is None,
        is_crude=True,
        uses_background_survival=True,
        discount_rate=discount_rate,
    )


@ignoring_float_errors
def quantile(follow_up: float, q: ArrayLike = 0.5) -> Quantity:
    points = _points("q", q, highest=1.0)
    totals = -np.log1p(-points)

    def compute(population: Population) -> np.ndarray:
        return time_at(population, totals)

    return Quantity("quantile", QUANTILE_LABEL, compute, "q", points, is_time=True)


def cure(follow_up: float) -> Quantity:
    def compute(population: Population) -> np.ndarray:
        return population.survival(_FOR_EVER)

    return Quantity("cure", "cure proportion", compute, about_cure=True, is_cure_proportion=True)


def cure_given_survival(follow_up: float, times: ArrayLike | None = None) -> Quantity:
    points = _times(times, follow_up)

    @ignoring_float_errors
    def compute(population: Population) -> np.ndarray:
        total = population.cumulative_hazard(_FOR_EVER)
        return np.where(total < np.inf, np.exp(np.minimum(population.cumulative_hazard(points) - total, 0.0)), 0.0)

    label = "probability of cure if event-free"
    return Quantity("cure_given_survival", label, compute, "time", points, about_cure=True, since=None)


def time_to_cure(follow_up: float, level: float = 0.95) -> Quantity:
    if not (is_number(level) and 0 < level < 1):
        raise DataError(f"level= must lie between 0 and 1, not {level!r}.")

    def compute(population: Population) -> np.ndarray:
        return time_at(population, np.maximum(population.cumulative_hazard(_FOR_EVER) + np.log(level), 0.0))

    label = f"time until {level * 100:g}% of the event-free are cured"
    return Quantity("time_to_cure", label, compute, more_is_better=False, is_time=True, about_cure=True)


@ignoring_float_errors
def unseen_share(population: Population, horizons: np.ndarray) -> np.ndarray:
    """Of all the events that will ever happen, the share that comes after the members' horizons."""
    seen = population.average(-np.expm1(-population.member_cumulative_hazard(horizons)))
    eventual = population.average(-np.expm1(-population.member_cumulative_hazard(_FOR_EVER)))
    return np.where(eventual > 0, 1 - seen / eventual, 0.0)[..., None]


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    "survival": survival,
    "hazard": hazard,
    "cumulative_hazard": cumulative_hazard,
    "rmst": rmst,
    "mean": mean,
    "quantile": quantile,
    "cure": cure,
    "cure_given_survival": cure_given_survival,
    "time_to_cure": time_to_cure,
    "crude_probability": crude_probability,
    "life_lost": life_lost,
}


def own_arguments(name: str) -> list[str]:
    """Those that a quantity takes, beside the options that all share."""
    if name not in QUANTITIES:
        raise unknown_name("quantity", name, QUANTITIES)
    return [argument for argument in inspect.signature(QUANTITIES[name]).parameters if argument != "follow_up"]


def named_quantity(name: str, follow_up: float, arguments: Mapping[str, object]) -> Quantity:
    shared = ["standardize", "all_cause", "group", "progressbar"]
    require_known(f"argument for {name}", arguments, [*own_arguments(name), *shared])
    return QUANTITIES[name](follow_up, **arguments)
