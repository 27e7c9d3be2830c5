"""A stratum's fitted curves, on the footing of its nonparametric ones."""

from typing import TYPE_CHECKING

import numpy as np

from ..common.inputs import is_number
from ..common.summaries import check_ci_prob
from ..errors import DataError
from ..estimates.evaluation import Source, evaluate
from ..estimates.quantities import hazard, survival
from ..estimates.target import fitted_target
from ..nonparametric.estimators import binned_hazard
from ..nonparametric.observed import ObservedGroups
from ..simulation.replicates import replicate_curves
from ..specification.description import time_label
from ..specification.specification import Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS = 1000


def fitted_curves(source: Source, strata: dict[str, np.ndarray], kind: str, times: np.ndarray) -> dict[str, np.ndarray]:
    """``"survival"`` or ``"hazard"`` by draw and time, standardised over each stratum's rows.

    Like the data's own curves they are all-cause, and survival is conditional on the stratum's first entry.
    """
    spec, schedules = source.spec, source.spec.row_schedules()
    theta = source.theta[:: -(-len(source.theta) // _MOST_DRAWS)]
    thinned, curves = Source(spec, theta, np.arange(len(theta)), source.seed), {}
    for label, positions in strata.items():
        rows = spec.rows.take(positions)
        start = float(rows.outcome.entry.min())
        quantity = (
            survival(spec.facts.follow_up, times, start) if kind == "survival" else hazard(spec.facts.follow_up, times)
        )
        own = None if schedules is None else schedules.take(positions[rows.first_rows(spec.arguments.subject)])
        curves[label] = evaluate([thinned], fitted_target(spec, positions), quantity.compute, len(times), True, own)[
            :, 0
        ]
    return curves


def _observed(spec: Specification, strata: dict[str, np.ndarray]) -> ObservedGroups:
    everyone = spec.rows.outcome
    return ObservedGroups(
        outcomes={label: everyone.take(positions) for label, positions in strata.items()},
        everyone=everyone,
        time_label=time_label(spec),
        unit=spec.arguments.time_unit,
        all_cause=spec.arguments.background is not None,
    )


def plot_survival(
    source: Source, strata: dict[str, np.ndarray], until: float | None, at_risk: bool, ci_prob: float, ax: "Axes | None"
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = _observed(source.spec, strata)
    if until is None:
        until = groups.usual_end
    elif not (is_number(until) and groups.start < until < np.inf):
        raise DataError(f"until= must be a finite time later than {groups.start:g}, not {until!r}.")
    times = groups.grid(until)
    curves = fitted_curves(source, strata, "survival", times)
    return over_data.plot_survival(groups, times, curves, at_risk, ci_prob, ax)


def plot_hazard(
    source: Source, strata: dict[str, np.ndarray], bins: int | None, ci_prob: float, ax: "Axes | None"
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = _observed(source.spec, strata)
    rates = {label: binned_hazard(outcome, bins, ci_prob) for label, outcome in groups.outcomes.items()}
    times = groups.grid(groups.usual_end)
    times = times[times > 0]  # At time 0 the hazard is 0 or infinite unless gamma is exactly 1.
    curves = fitted_curves(source, strata, "hazard", times)
    return over_data.plot_hazard(groups, times, curves, rates, ci_prob, ax)


def plot_predictive(
    source: Source,
    strata: dict[str, np.ndarray],
    replicates: int,
    ci_prob: float,
    rng: np.random.Generator,
    ax: "Axes | None",
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = _observed(source.spec, strata)
    times = groups.grid(groups.usual_end)
    curves = replicate_curves(source.spec, source.theta, strata, times, replicates, rng)
    return over_data.plot_predictive(groups, times, curves, ci_prob, ax)
