"""Plots a model's curves over the nonparametric estimates from its data, for each stratum."""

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
from ..nonparametric.observed import ObservedStrata, OutsideMarks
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

# To save time, the draws are thinned to at most this many before curves are computed for a plot.
_MOST_DRAWS = 1000
# The time axis runs to at least this multiple of the last time of any outside survivor count or opinion, so that its
# mark is clear of the edge.
_MARGIN = 1.03


def fitted_curves(
    ensemble: Ensemble, strata: Strata, kind: str, times: np.ndarray, most_draws: int = _MOST_DRAWS
) -> dict[str, np.ndarray]:
    """The model's curve for each stratum, averaged over the stratum's subjects, with shape (draws, times).

    ``ensemble`` has the model's draws, and ``kind`` is ``"survival"`` or ``"hazard"``. To match the nonparametric
    estimates, the curves include any background hazard, and survival is conditional on surviving to the stratum's
    earliest entry time.
    """
    spec = ensemble.spec
    # If everyone has the same background (population) hazard, rows with the same covariates can share one curve.
    # Otherwise each subject needs its own background hazard over time.
    shares_background = all(
        each.arguments.has_background_table and not each.arguments.background_columns for each in ensemble.specs
    )
    schedules_by_model = [None if shares_background else each.row_schedules() for each in ensemble.specs]
    thinned = ensemble.thinned(math.ceil(ensemble.size / most_draws))
    curves = {}
    for label, positions in strata.items():
        subjects = subjects_among(spec, positions)
        if kind == "survival":
            quantity = survival(ensemble.follow_up, times, given=float(subjects.outcome.entry.min()))
        else:
            quantity = hazard(ensemble.follow_up, times)
        target = replace(fitted_target(ensemble.specs, subjects), all_cause=shares_background)
        curves[label] = np.empty((thinned.size, len(times)))
        # The models of an average may have different background hazards, so each is evaluated with its own.
        for part, schedules in zip(thinned.parts, schedules_by_model, strict=True):
            own = None if schedules is None else schedules.take(subjects.first)
            one_model = replace(thinned, parts=(part,))
            values = evaluate(one_model, target, quantity.compute, len(times), progressbar=True, schedules=own)
            curves[label][part.positions] = values[part.positions, 0]
    return curves


def observed_strata(specs: list[Specification], strata: Strata) -> ObservedStrata:
    """The observed outcomes of each stratum, in the order of the covariates' levels, with the labels for a plot.

    ``specs`` are one or more models of the same rows.
    """
    spec = specs[0]
    everyone = spec.rows.outcome
    return ObservedStrata(
        outcomes={label: everyone.take(strata[label]) for label in in_order_of_levels(strata)},
        everyone=everyone,
        time_label=time_label(spec),
        unit=spec.arguments.time_unit,
        all_cause=any(each.arguments.background is not None for each in specs),
    )


def _plot_end(ensemble: Ensemble, groups: ObservedStrata, outside: list[OutsideMarks], until: float | None) -> float:
    """The time at which a plot ends: the user's ``until``, after checking it, or else a default.

    The default is the end that ``ensemble`` asks for, as it does if it forecasts beyond follow-up, or else an end that
    suits the data in ``groups``. It is extended to show the survivor counts and opinions in ``outside``.
    """
    if until is not None:
        if not (is_number(until) and groups.start < until < np.inf):
            raise DataError(f"until= must be a finite time later than {groups.start:g}, not {until!r}.")
        return until
    wanted = [end for wrapper in ensemble.wrappers if (end := wrapper.plot_end()) is not None]
    end = max(wanted, default=groups.default_axis_end)
    return max([end, *(_MARGIN * marks.stop.max() for marks in outside)])


def _drawing(ensemble: Ensemble) -> "Drawing":
    """How to label and draw the survival or hazard curves that come from the draws in ``ensemble``.

    They are labelled "model", unless their part beyond follow-up has been replaced, as by `forecast`. They then take
    the name of that change, and hazards are drawn to the end of the time axis.
    """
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
    """Plot each stratum's fitted survival over its Kaplan-Meier or Turnbull curve, up to the time ``until``.

    ``ensemble`` has the model's draws, and ``at_risk`` adds the numbers at risk. Any survivor counts and opinions from
    outside the study are marked.
    """
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_strata(ensemble.specs, strata)
    outside = outside_marks(ensemble, strata, groups.start, ci_prob)
    until = _plot_end(ensemble, groups, outside, until)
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
    """Plot each stratum's fitted hazard over its observed event rates in ``bins`` of time, up to the time ``until``.

    ``ensemble`` has the model's draws. Any survivor counts and opinions from outside the study are marked.
    """
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_strata(ensemble.specs, strata)
    rates = {label: binned_hazard(outcome, bins, ci_prob) for label, outcome in groups.outcomes.items()}
    outside = outside_marks(ensemble, strata, groups.start, ci_prob)
    times = groups.grid(_plot_end(ensemble, groups, outside, until))
    # At time 0 the hazard is 0 or infinite, unless the shape parameter gamma is exactly 1.
    times = times[times > 0]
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
    """Plot each stratum's observed survival curve against those of studies simulated from the draws in ``ensemble``."""
    from ..plots import over_data

    check_ci_prob(ci_prob)
    groups = observed_strata(ensemble.specs, strata)
    times = groups.grid(groups.default_axis_end)
    curves = replicate_curves(ensemble, strata, times, replicates, rng)
    return over_data.plot_predictive(groups, times, curves, ci_prob, styling, ax)
