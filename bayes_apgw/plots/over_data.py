"""Plots of a model's survival or hazard, drawn over nonparametric estimates from the data."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..common.labels import Styling
from ..errors import DataWarning, listing, warn, with_remedy
from ..nonparametric.estimators import StepCurve, survival_curve
from ..nonparametric.observed import SHARE_BEYOND_AXIS, ObservedStrata, OutsideMarks
from . import legends, style
from .at_risk import add_numbers_at_risk
from .intervals import Interval, Limits, draw_band, draw_intervals, useful_limits
from .outside import draw_outside

# Too many tick marks would blur the data's curves, so censoring is marked only if it needs at most this many.
_MOST_CENSORING_TICKS = 300
# With more strata than this, a new figure is made taller, to leave room for the longer legend.
_MOST_STRATA_AT_USUAL_HEIGHT = 4

# A model's survival or hazard for each stratum, keyed by the stratum's label. Each array has shape (draws, times), or
# (replicates, times) for simulated data sets.
type Curves = dict[str, np.ndarray]


class Drawing(NamedTuple):
    """How `plot_survival` and `plot_hazard` name and draw a model's curves.

    Attributes
    ----------
    curve_name
        The legend's word for the curves, such as "model" or "forecast".
    interval_kind
        The legend's word for their bands, such as "credible".
    always_extends
        Whether every stratum's hazard runs to the end of the time axis. If false, each one stops where its stratum's
        follow-up ends, unless the plot shows outside survivor counts or opinions, or the axis runs past all follow-up.
    """

    curve_name: str
    interval_kind: str
    always_extends: bool


def plot_survival(
    groups: ObservedStrata,
    times: np.ndarray,
    curves: Curves,
    at_risk: bool,
    ci_prob: float,
    styling: Styling,
    ax: Axes | None,
    drawing: Drawing,
    outside: list[OutsideMarks],
) -> Axes:
    """Plot each stratum's model survival, with a credible band, and the data's Kaplan-Meier or Turnbull curve.

    ``groups`` has each stratum's data, and ``curves`` its draws of survival at ``times``. ``at_risk`` adds a table of
    the numbers at risk. ``drawing`` has the legend's words, and ``outside`` any survivor counts and opinions to mark.
    """
    table_height = 0.18 * (len(curves) + 1) if at_risk else 0.0
    ax = _axes(groups, ax, table_height)
    band_name = _band_name(ci_prob, drawing)
    stops = dict.fromkeys(curves, np.inf)
    series = draw_survival(ax, groups, times, curves, stops, ci_prob, band_name, styling, outside)
    if at_risk:
        with style.making_room(ax):
            add_numbers_at_risk(ax, groups, series)
    return ax


def plot_predictive(
    groups: ObservedStrata, times: np.ndarray, curves: Curves, ci_prob: float, styling: Styling, ax: Axes | None
) -> Axes:
    """Plot each stratum's observed survival curve over a band of the curves of data sets simulated from the model.

    ``curves`` holds the simulated data sets' Kaplan-Meier or Turnbull curves at ``times``.
    """
    ax = _axes(groups, ax)
    replicates = len(next(iter(curves.values())))
    band_name = f"central {style.percent(ci_prob)} of {replicates:,} replicates"
    draw_survival(ax, groups, times, curves, groups.ends, ci_prob, band_name, styling)
    return ax


def plot_hazard(
    groups: ObservedStrata,
    times: np.ndarray,
    curves: Curves,
    rates: dict[str, pd.DataFrame],
    ci_prob: float,
    styling: Styling,
    ax: Axes | None,
    drawing: Drawing,
    outside: list[OutsideMarks],
) -> Axes:
    """Plot each stratum's model hazard, with a credible band, and the event rates observed in bins of time.

    ``curves`` has each stratum's draws of the hazard at ``times``, and ``rates`` its table from `binned_hazard`.
    ``drawing`` has the legend's words and says how far the curves run. ``outside`` has any survivor counts and opinions
    to mark.
    """
    ax = _axes(groups, ax)
    fitted = {label: Interval.of(draws, ci_prob) for label, draws in curves.items()}
    observed = {label: Interval.from_table(table, centre="hazard") for label, table in rates.items()}
    every_rate = Interval.joined([*observed.values(), *(Interval(*marks.hazard) for marks in outside)])
    limits = _hazard_limits(every_rate, Interval.joined(fitted.values()))

    entries = []
    series = _series(ax, groups, styling)
    extrapolates = drawing.always_extends or outside or times[-1] > groups.end
    for label, (name, look) in series.items():
        table = rates[label]
        end = np.inf if extrapolates else groups.ends[label]
        shown = (times >= groups.starts[label]) & (times <= end)
        draw_band(ax, times[shown], fitted[label].take(shown), limits, look, name)
        middles = (table["start"] + table["end"].clip(upper=groups.default_axis_end)).to_numpy() / 2
        bins = ax.hlines(table["hazard"], table["start"], table["end"], color=look.colour, linewidth=0.6)
        bins.set(gid="bin", label=style.UNLISTED)
        draw_intervals(ax, middles, observed[label], limits, look, size=0.65, vertical=True)
        if len(curves) > 1:
            entries.append(legends.line_key(name, marker=look.marker, markersize=4, linewidth=1.8, **look.line))
    share = style.percent(ci_prob)
    entries.append(legends.band_key(_band_name(ci_prob, drawing)))
    entries.append(legends.explaining_line(f"observed rate, {share} limits", marker="+", markersize=9, linewidth=0.6))
    entries += draw_outside(ax, outside, series, "hazard")
    ax.set_xlim(groups.start, times[-1])
    entries += legends.beyond_keys(style.mark_beyond(ax, groups.end, "x"))
    axis_name = f"hazard (per {groups.unit.removesuffix('s')})" if groups.unit else "hazard"
    _finish(ax, groups, axis_name, limits, entries)
    return ax


def _band_name(ci_prob: float, drawing: Drawing) -> str:
    return f"{drawing.curve_name}, {style.percent(ci_prob)} {drawing.interval_kind} band"


def _hazard_limits(data: Interval, model: Interval) -> Limits:
    """The limits of a hazard axis: from 0 to just above most observed rates, or up to twice that to show the model."""
    # A narrow bin of tied times can have a huge rate. The cap stops that one rate from flattening all the others.
    typical = _capped(np.nanmax(data.median), 3 * np.nanquantile(data.median, 0.8))
    data_top = 1.05 * _capped(np.nanmax(data.upper), 2 * typical)
    model_top = useful_limits(model, include=[], log=False, trim=0.05).high
    return Limits(0.0, max(data_top, min(model_top, 2 * data_top)))


def _capped(value: float, cap: float) -> float:
    """The smaller of an event rate, ``value``, and ``cap``. A cap of 0, from time bins without events, is ignored."""
    return value if cap == 0 else min(value, cap)


def draw_survival(
    ax: Axes,
    groups: ObservedStrata,
    times: np.ndarray,
    curves: Curves,
    stops: dict[str, float],
    ci_prob: float,
    band_name: str,
    styling: Styling,
    outside: Sequence[OutsideMarks] = (),
) -> dict[str, style.Series]:
    """Draw each stratum's band of model survival, with the data's step curve on top, and add labels and a legend.

    ``stops`` gives the time at which each stratum's band ends, and ``band_name`` is the legend's text for the bands.
    The result is the name and style that each stratum was drawn with, by its label.
    """
    steps = {label: survival_curve(outcome) for label, outcome in groups.outcomes.items()}
    _warn_of_collapse(steps)
    censored = {label: np.unique(outcome.time[~outcome.event]) for label, outcome in groups.outcomes.items()}
    has_censoring_ticks = 0 < sum(map(len, censored.values())) <= _MOST_CENSORING_TICKS

    entries = []
    series = _series(ax, groups, styling)
    lowest = ax.get_ylim()[0] if ax.has_data() else 1.0
    for label, curve in steps.items():
        name, look = series[label]
        start = groups.starts[label]
        shown = (times >= start) & (times <= stops[label])
        interval = Interval.of(curves[label], ci_prob).take(shown)
        median = draw_band(ax, times[shown], interval, Limits(0, 1), look, name)
        _draw_steps(ax, curve, start, look)
        if len(steps) > 1:
            entries.append(legends.Entry(median, name))
        if has_censoring_ticks:
            marks = censored[label]
            ax.plot(
                marks, curve(marks), "|", color=look.colour, markersize=5, mew=0.7, gid="censored", label=style.UNLISTED
            )
        lowest = np.nanmin([lowest, *interval.lower, float(curve(times[-1]))])

    entries += [legends.band_key(band_name), _data_key(steps.values(), has_censoring_ticks)]
    entries += draw_outside(ax, outside, series, "survival")
    lowest = min([lowest, *(marks.survival.min() for marks in outside)])
    ax.set_xlim(groups.start, times[-1])
    entries += legends.beyond_keys(style.mark_beyond(ax, groups.end, "x"))
    enters_late = max(groups.starts.values()) > 0
    axis_name = "survival, given survival to the first entry" if enters_late else "survival"
    _finish(ax, groups, axis_name, _survival_limits(lowest), entries)
    return series


def _warn_of_collapse(steps: dict[str, StepCurve]) -> None:
    """Warn if a stratum's nonparametric survival curve falls to 0 before some of its rows have entered."""
    if collapsed := [label for label, curve in steps.items() if curve.collapsed]:
        warn(
            with_remedy(
                f"The data's curve for {listing(collapsed)} falls to 0 while few are at risk, before the others "
                "enter, so it is no guide to the fit.",
                "Use check() or plot_hazard(), or start follow-up later.",
            ),
            DataWarning,
        )


def _draw_steps(ax: Axes, curve: StepCurve, start: float, look: style.Look) -> None:
    """Draw a nonparametric survival curve as steps, from 1 at time ``start`` to the end of its follow-up."""
    corners = np.append(curve.times, curve.last_time)
    x = np.append(start, corners)
    y = np.append(1.0, curve(corners))
    ax.plot(x, y, drawstyle="steps-post", color=look.colour, linewidth=0.9, gid="data", label=style.UNLISTED)


def _data_key(steps: Iterable[StepCurve], has_censoring_ticks: bool) -> legends.Entry:
    """The legend entry for the data's step curves, which names their method: Kaplan-Meier or Turnbull."""
    methods = " or ".join(sorted({curve.method for curve in steps}))
    if has_censoring_ticks:
        return legends.explaining_line(f"{methods}, censoring ticked", linewidth=0.9, marker="|")
    return legends.explaining_line(methods, linewidth=0.9, marker="")


def _survival_limits(lowest: float) -> Limits:
    """The limits of a survival axis. It starts at 0, unless ``lowest``, the lowest survival drawn, is above a half."""
    # With few events, an axis from 0 would flatten every curve against the top.
    bottom = max(lowest - 0.08 * (1 - lowest), 0.0) if 0.5 < lowest < 1 else 0.0
    return Limits(bottom, 1 + 0.02 * (1 - bottom))


def _axes(groups: ObservedStrata, ax: Axes | None, extra_height: float = 0.0) -> Axes:
    """The given axes, or those of a new figure with room for the strata's legend and ``extra_height`` more inches."""
    legend_height = 0.12 * len(groups.outcomes) if len(groups.outcomes) > _MOST_STRATA_AT_USUAL_HEIGHT else 0.0
    return style.axes_or_new(ax, height=4.2 + legend_height + extra_height)


def _series(ax: Axes, groups: ObservedStrata, styling: Styling) -> dict[str, style.Series]:
    """The name and style of each stratum, by its label, allowing for any curves that are already on ``ax``."""
    labels = list(groups.outcomes)
    return dict(zip(labels, style.series_for(labels, styling, style.series_drawn(ax)), strict=True))


def _finish(ax: Axes, groups: ObservedStrata, name: str, limits: Limits, entries: list[legends.Entry]) -> None:
    """Label both axes, set the vertical ``limits`` and add the legend. ``name`` is the quantity on the vertical axis.

    If the time axis leaves out a few rows with very long follow-up, a note says so.
    """
    ax.set_xlabel(style.literal(groups.time_label))
    ax.set_ylabel(style.wrapped_to_axis(ax, "y", f"all-cause {name}" if groups.all_cause else name))
    ax.set_ylim(limits)
    _, right = ax.get_xlim()
    if right == groups.default_axis_end and right < groups.end:
        rest = f"at most {style.percent(SHARE_BEYOND_AXIS)} of rows are followed longer, up to {groups.end:,.5g}"
        legends.add_notes(ax, [f"The axis stops at {groups.default_axis_end:,.5g}; {rest}"])
    with style.making_room(ax):
        legends.add_legend(ax, entries)
