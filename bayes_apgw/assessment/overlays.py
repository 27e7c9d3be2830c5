"""A model's curves over the data's own, group by group."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..caveats.paths_and_entry import history_caveats
from ..common.inputs import is_number
from ..common.labels import Styling, in_order_of_levels
from ..common.summaries import check_ci_prob
from ..errors import AssumptionWarning, DataError, warn
from ..nonparametric.estimators import binned_hazard
from ..nonparametric.observed import ObservedGroups, OutsideMarks
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate
from ..prediction.quantities import hazard, survival
from ..prediction.target import fitted_target, subjects_among
from ..simulation.replicates import replicate_curves
from ..specification.description import time_label
from ..specification.specification import Specification
from .outside_marks import outside_marks
from .strata import Strata

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plots.over_data import Drawing

_MOST_DRAWS = 1000
# So that the last of the outside evidence is clear of the edge.
_MARGIN = 1.03


def fitted_curves(
    ensemble: Ensemble, strata: Strata, kind: str, times: np.ndarray, most_draws: int = _MOST_DRAWS
) -> dict[str, np.ndarray]:
    """``"survival"`` or ``"hazard"`` by draw and time, standardised over each stratum's rows.

    Like the data's own curves they are all-cause, and survival is conditional on the stratum's first entry.
    """
    spec = ensemble.spec
    # Where everyone has the same background, rows with the same covariates share one curve.
    is_shared = all(
        each.arguments.has_background_table and not each.arguments.background_columns for each in ensemble.specs
    )
    schedules = None if is_shared else spec.row_schedules()
    thinned = ensemble.thinned(math.ceil(ensemble.size / most_draws))
    curves = {}
    for label, positions in strata.items():
        subjects = subjects_among(spec, positions)
        if kind == "survival":
            quantity = survival(ensemble.follow_up, times, given=float(subjects.outcome.entry.min()))
        else:
            quantity = hazard(ensemble.follow_up, times)
        own = None if schedules is None else schedules.take(subjects.first)
        target = replace(fitted_target(ensemble.specs, subjects), all_cause=is_shared)
        values = evaluate(thinned, target, quantity.compute, len(times), progressbar=True, schedules=own)
        curves[label] = values.squeeze(axis=1)
    return curves


def observed_groups(spec: Specification, strata: Strata) -> ObservedGroups:
    everyone = spec.rows.outcome
    return ObservedGroups(
        outcomes={label: everyone.take(strata[label]) for label in in_order_of_levels(strata)},
        everyone=everyone,
        time_label=time_label(spec),
        unit=spec.arguments.time_unit,
        all_cause=spec.arguments.background is not None,
    )


def _end(ensemble: Ensemble, groups: ObservedGroups, outside: list[OutsideMarks], until: float | None) -> float:
    if until is not None:
        if not (is_number(until) and groups.start < until < np.inf):
            raise DataError(f"until= must be a finite time later than {groups.start:g}, not {until!r}.")
        return until
    wanted = [end for wrapper in ensemble.wrappers if (end := wrapper.plot_end()) is not None]
    end = max(wanted, default=groups.usual_end)
    return max([end, *(_MARGIN * marks.stop.max() for marks in outside)])


def _drawing(ensemble: Ensemble) -> "Drawing":
    """How to draw the curves. A wrapper that replaces the tail gives them its own name, and is drawn in full."""
    from ..plots.over_data import Drawing

    tail = ensemble.tail_wrapper
    return Drawing("model" if tail is None else tail.label, ensemble.interval_kind, always_extends=tail is not None)


def plot_survival(
    ensemble: Ensemble,
    strata: Strata,
    until: float | None,
    at_risk: bool,
    ci_prob: float,
    styling: Styling,
    ax: "Axes | None",
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_groups(ensemble.spec, strata)
    outside = outside_marks(ensemble, strata, groups.start, ci_prob)
    until = _end(ensemble, groups, outside, until)
    for caveat in history_caveats(ensemble, over_fitted_subjects=True):
        warn(caveat, AssumptionWarning)
    times = groups.grid(until)
    curves = fitted_curves(ensemble, strata, "survival", times)
    return over_data.plot_survival(groups, times, curves, at_risk, ci_prob, styling, ax, _drawing(ensemble), outside)


def plot_hazard(
    ensemble: Ensemble,
    strata: Strata,
    until: float | None,
    bins: int | None,
    ci_prob: float,
    styling: Styling,
    ax: "Axes | None",
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_groups(ensemble.spec, strata)
    rates = {label: binned_hazard(outcome, bins, ci_prob) for label, outcome in groups.outcomes.items()}
    outside = outside_marks(ensemble, strata, groups.start, ci_prob)
    times = groups.grid(_end(ensemble, groups, outside, until))
    times = times[times > 0]  # At time 0 the hazard is 0 or infinite unless gamma is exactly 1.
    curves = fitted_curves(ensemble, strata, "hazard", times)
    return over_data.plot_hazard(groups, times, curves, rates, ci_prob, styling, ax, _drawing(ensemble), outside)


def plot_predictive(
    ensemble: Ensemble,
    strata: Strata,
    replicates: int,
    ci_prob: float,
    rng: np.random.Generator,
    styling: Styling,
    ax: "Axes | None",
) -> "Axes":
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_groups(ensemble.spec, strata)
    times = groups.grid(groups.usual_end)
    curves = replicate_curves(ensemble, strata, times, replicates, rng)
    return over_data.plot_predictive(groups, times, curves, ci_prob, styling, ax)
