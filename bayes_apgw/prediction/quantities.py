"""The quantities that can be predicted from survival curves, such as survival, the hazard and the mean.

Each function in `QUANTITIES` checks the user's arguments and returns a `Quantity`. Its first argument, ``follow_up``,
is the last time at which anyone in the study was observed, from which the default times are chosen.
"""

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
_INFINITE_TIME = np.array([np.inf])
# The number of equal steps in the default grid of times.
_GRID_STEPS = 100
# The causes of death that ``crude_probability(cause=)`` accepts, with the words for each in an estimate's label.
_CAUSES = {"disease": "the disease", "other": "other causes"}


@dataclass(frozen=True)
class Quantity:
    """A quantity to predict, such as survival at given times: how to compute it, and what kind of quantity it is.

    Attributes
    ----------
    name, label
        The quantity's key in `QUANTITIES`, and the words for it in headings.
    compute
        The function from survival curves (a `Population`) to the quantity's values, with shape (draws, rows, points).
    axis, points
        What the values run along, ``"time"`` or ``"q"`` (the probability of a quantile), and the times or probabilities
        asked for. Both are None for a quantity with one value in each row, such as the mean.
    more_is_better
        Whether a higher value is the better outcome for a subject.
    is_time
        Whether the values are lengths of time, as a mean or a median is.
    is_hazard
        Whether the quantity is the hazard or the cumulative hazard. A ratio of two of those is found at time 0 as a
        limit.
    is_rate
        Whether the quantity is the hazard itself, which is measured per unit of time and doesn't accumulate over
        earlier times.
    about_cure
        Whether the quantity is the cure proportion, the probability of cure given survival, or the time to cure.
    is_cure_proportion
        Whether the quantity is the cure proportion itself. The other two about cure also depend on when events happen.
    uses_background_survival
        Whether the quantity needs survival under the background hazard alone, as life lost does. That curve stays above
        0 for longer than the subjects' own.
    lifelong
        Whether the quantity is an integral over all future time, and so always rests on extrapolation.
    is_crude
        Whether the quantity treats the disease and the background hazard as competing causes of death, and so needs a
        model with a background hazard.
    since
        The time from which the quantity accumulates the hazard: 0, or ``given=`` for conditional survival. It is None
        if the value at a time concerns only that time (the hazard) or the times after it (cure given survival).
    discount_rate
        The continuous rate at which future time is discounted, per unit of the model's time.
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
    """The user's argument ``name`` as a vector of numbers, or a `DataError` unless all are from 0 to ``highest``."""
    numbers = plain_numbers(values)
    if numbers is None:
        raise DataError(f"{name}= must be plain numbers, in the unit of the model's times.")
    points = np.atleast_1d(numbers)
    if points.ndim != 1 or not len(points) or not np.all((points >= 0) & (points <= highest)):
        raise DataError(f"{name}= must be a number or a list of numbers, from 0 to {highest:g}, none missing.")
    return points


def _times(times: ArrayLike | None, follow_up: float, start: float = 0.0) -> np.ndarray:
    """The user's ``times``, checked, or by default an even grid from ``start`` to the end of follow-up.

    If ``start`` is at or after the end of follow-up, the grid runs to twice ``start``.
    """
    if times is not None:
        return _points("times", times)
    end = follow_up if start < follow_up else 2 * start
    return np.linspace(start, end, _GRID_STEPS + 1)


def survival(follow_up: float, times: ArrayLike | None = None, given: float = 0.0) -> Quantity:
    """The `Quantity` that computes survival to each of ``times``, conditional on survival to the time ``given``.

    ``follow_up`` is the study's last observed time, up to which the default times run.
    """
    if not (is_number(given) and 0 <= given < np.inf):
        raise DataError(f"given= must be one finite time of 0 or more, not {given!r}.")
    points = _times(times, follow_up, given)
    if not given:
        return Quantity("survival", "survival", lambda population: population.survival(points), "time", points)

    @ignoring_float_errors
    def conditional(population: Population) -> np.ndarray:
        cum_hazards = population.cumulative_hazard(np.append(given, np.maximum(points, given)))
        at_start, at_points = np.split(cum_hazards, [1], axis=2)
        survival_from_start = np.where(at_points < np.inf, np.exp(at_start - at_points), 0.0)
        return np.where(points > given, np.minimum(survival_from_start, 1.0), 1.0)

    return Quantity("survival", f"survival given survival to {given:g}", conditional, "time", points, since=given)


def hazard(follow_up: float, times: ArrayLike | None = None) -> Quantity:
    points = _times(times, follow_up)
    if times is None:
        # The default grid leaves out time 0, where the hazard is 0 or infinite unless the shape gamma is exactly 1.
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
        return integration.area_under_survival(population, _INFINITE_TIME, discount_rate)

    return Quantity("mean", "mean survival", compute, is_time=True, lifelong=True, discount_rate=discount_rate)


def crude_probability(follow_up: float, times: ArrayLike | None = None, cause: str = "disease") -> Quantity:
    """The `Quantity` that computes the probability of death from ``cause`` by each time, with competing causes.

    The two causes are "disease" (the excess hazard) and "other" (the background hazard). ``follow_up`` is the study's
    last observed time, up to which the default times run.
    """
    if cause not in _CAUSES:
        raise unknown_name("cause", cause, _CAUSES)
    points = _times(times, follow_up)

    def compute(population: Population) -> np.ndarray:
        disease, other = integration.crude_probabilities(population, points)
        return disease if cause == "disease" else other

    label = f"crude probability of death from {_CAUSES[cause]}"
    return Quantity("crude_probability", label, compute, "time", points, more_is_better=False, is_crude=True)


def life_lost(follow_up: float, times: ArrayLike | None = None, discount_rate: float = 0.0) -> Quantity:
    """The `Quantity` that computes the expected life lost to the disease, up to each of ``times`` or over all time.

    ``follow_up``, the study's last observed time, is used only to check that the discount rate is plausible.
    """
    points = None if times is None else _points("times", times)
    check_rate(discount_rate, follow_up)

    def compute(population: Population) -> np.ndarray:
        return integration.life_lost(population, _INFINITE_TIME if points is None else points, discount_rate)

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
    """The `Quantity` that computes the time by which a share ``q`` have had the event. ``follow_up`` is unused."""
    points = _points("q", q, highest=1.0)
    cum_hazards = -np.log1p(-points)

    def compute(population: Population) -> np.ndarray:
        return time_at(population, cum_hazards)

    return Quantity("quantile", QUANTILE_LABEL, compute, "q", points, is_time=True)


def cure(follow_up: float) -> Quantity:
    """The `Quantity` that computes the cure proportion, which is survival at infinite time. ``follow_up`` is unused."""

    def compute(population: Population) -> np.ndarray:
        return population.survival(_INFINITE_TIME)

    return Quantity("cure", "cure proportion", compute, about_cure=True, is_cure_proportion=True)


def cure_given_survival(follow_up: float, times: ArrayLike | None = None) -> Quantity:
    """The `Quantity` that computes the probability of being cured, for a subject still event-free at each time.

    ``follow_up`` is the study's last observed time, up to which the default times run.
    """
    points = _times(times, follow_up)

    @ignoring_float_errors
    def compute(population: Population) -> np.ndarray:
        final_cum_hazard = population.cumulative_hazard(_INFINITE_TIME)
        log_probability = np.minimum(population.cumulative_hazard(points) - final_cum_hazard, 0.0)
        return np.where(final_cum_hazard < np.inf, np.exp(log_probability), 0.0)

    label = "probability of cure if event-free"
    return Quantity("cure_given_survival", label, compute, "time", points, about_cure=True, since=None)


def time_to_cure(follow_up: float, level: float = 0.95) -> Quantity:
    """The `Quantity` that computes when a share ``level`` of the event-free are cured. ``follow_up`` is unused."""
    if not (is_number(level) and 0 < level < 1):
        raise DataError(f"level= must lie between 0 and 1, not {level!r}.")

    def compute(population: Population) -> np.ndarray:
        return time_at(population, np.maximum(population.cumulative_hazard(_INFINITE_TIME) + np.log(level), 0.0))

    label = f"time until {level * 100:g}% of the event-free are cured"
    return Quantity("time_to_cure", label, compute, more_is_better=False, is_time=True, about_cure=True)


@ignoring_float_errors
def unseen_share(population: Population, horizons: np.ndarray) -> np.ndarray:
    """The share of all eventual events that happen after follow-up ends, with shape (draws, rows, 1).

    ``horizons`` has the time at which follow-up ends for each of the curves that ``population`` averages into a row.
    The share is 0 if there will be no events at all.
    """
    seen = population.average(-np.expm1(-population.member_cumulative_hazard(horizons)))
    eventual = population.average(-np.expm1(-population.member_cumulative_hazard(_INFINITE_TIME)))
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


def quantity_arguments(name: str) -> list[str]:
    """The names of the arguments that are special to the named quantity, such as ``times`` or ``q``.

    The options that every prediction takes, such as ``standardize``, are not among them.
    """
    if name not in QUANTITIES:
        raise unknown_name("quantity", name, QUANTITIES)
    return [argument for argument in inspect.signature(QUANTITIES[name]).parameters if argument != "follow_up"]


def named_quantity(name: str, follow_up: float, arguments: Mapping[str, object]) -> Quantity:
    """The quantity to predict that is called ``name``, such as "rmst", set up with the user's ``arguments``.

    An unknown name or argument is refused. ``follow_up`` is the study's last observed time, which sets default times.
    """
    common_options = ["standardize", "all_cause", "group", "progressbar"]
    require_known(f"argument for {name}", arguments, [*quantity_arguments(name), *common_options])
    return QUANTITIES[name](follow_up, **arguments)
