"""A model's curves over the data's own."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator

from ..data.outcome import Outcome
from ..errors import DataWarning, listing, warn
from ..nonparametric import estimators as nonparametric
from ..nonparametric.observed import STRAGGLERS, ObservedGroups
from . import style
from .intervals import Interval, Limits, draw_band, draw_intervals, useful_limits

_MOST_CENSORING_TICKS = 300
_MOST_LEGEND_INSIDE = 6

# By the label of a group: a model's values by draw or replicate, and by time.
type Curves = dict[str, np.ndarray]


def _axes(groups: ObservedGroups, ax: Axes | None, extra_height: float = 0.0) -> Axes:
    return style.axes_or_new(ax, 9.0 if len(groups.outcomes) > _MOST_LEGEND_INSIDE else 6.4, 4.2 + extra_height)


def _finish(ax: Axes, groups: ObservedGroups, name: str, limits: Limits, entries: list[style.Entry]) -> None:
    ax.set_xlabel(style.literal(groups.time_label))
    ax.set_ylabel(f"all-cause {name}" if groups.all_cause else name)
    ax.set_ylim(limits)
    if ax.get_xlim()[1] == groups.usual_end < groups.end:
        rest = f"at most {style.percent(STRAGGLERS)} of rows are followed longer, up to {groups.end:,.5g}"
        style.add_notes(ax, [f"The axis stops at {groups.usual_end:,.5g}; {rest}"])
    outside = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    with style.making_room(ax):
        style.add_legend(ax, entries, **outside if len(groups.outcomes) > _MOST_LEGEND_INSIDE else {})


def plot_survival(
    groups: ObservedGroups, times: np.ndarray, curves: Curves, at_risk: bool, ci_prob: float, ax: Axes | None
) -> Axes:
    ax = _axes(groups, ax, 0.18 * (len(curves) + 1) * at_risk)
    band = f"model, {style.percent(ci_prob)} credible band"
    looks = _draw_survival(ax, groups, times, curves, dict.fromkeys(curves, np.inf), ci_prob, band)
    if at_risk:
        with style.making_room(ax):
            _numbers_at_risk(ax, groups.outcomes, looks)
    return ax


def plot_predictive(groups: ObservedGroups, times: np.ndarray, curves: Curves, ci_prob: float, ax: Axes | None) -> Axes:
    ax = _axes(groups, ax)
    replicates = len(next(iter(curves.values())))
    band = f"central {style.percent(ci_prob)} of {replicates:,} replicates"
    _draw_survival(ax, groups, times, curves, groups.ends, ci_prob, band)
    return ax


def plot_hazard(
    groups: ObservedGroups,
    times: np.ndarray,
    curves: Curves,
    rates: dict[str, pd.DataFrame],
    ci_prob: float,
    ax: Axes | None,
) -> Axes:
    """``rates`` are each group's `binned_hazard`."""
    ax = _axes(groups, ax)

    fitted = {label: Interval.of(draws, ci_prob) for label, draws in curves.items()}
    observed = {label: Interval(*table[["hazard", "lower", "upper"]].to_numpy().T) for label, table in rates.items()}
    data, model = (Interval(*np.hstack(list(part.values()))) for part in (observed, fitted))
    # One narrow bin of tied times mustn't flatten all the rest.
    typical = min(np.nanmax(data.median), 3 * np.nanquantile(data.median, 0.8) or np.inf)
    highest = 1.05 * min(np.nanmax(data.upper), 2 * typical or np.inf)
    model_top = useful_limits(model, [], False, trim=0.05)[1]
    limits = (0.0, max(highest, min(model_top, 2 * highest)))

    entries = []
    for label, table in rates.items():
        look, seen = style.next_look(ax), (times >= groups.starts[label]) & (times <= groups.ends[label])
        draw_band(ax, times[seen], fitted[label].take(seen), limits, look, label)
        middles = (table["start"] + table["end"].clip(upper=groups.usual_end)).to_numpy() / 2
        ax.hlines(table["hazard"], table["start"], table["end"], color=look.colour, linewidth=0.6, gid="bin")
        draw_intervals(ax, middles, observed[label], limits, look, size=0.65, upright=True)
        key = style.line_key(label, marker=look.marker, markersize=4, linewidth=1.8, **look.line)
        entries += [key] * (len(curves) > 1)
    share = style.percent(ci_prob)
    entries += [
        style.band_key(f"model, {share} credible band"),
        style.line_key(f"observed rate, {share} limits", marker="+", markersize=9, linewidth=0.6),
    ]
    ax.set_xlim(groups.start, groups.usual_end)
    per = f" (per {groups.unit.removesuffix('s')})" if groups.unit else ""
    _finish(ax, groups, f"hazard{per}", limits, entries)
    return ax


def _draw_survival(
    ax: Axes,
    groups: ObservedGroups,
    times: np.ndarray,
    curves: dict[str, np.ndarray],
    stops: dict[str, float],
    ci_prob: float,
    band_name: str,
) -> dict[str, style.Look]:
    """Bands from ``curves``, each as far as its stop, with the data's curves on top."""
    steps = {label: nonparametric.survival_curve(outcome) for label, outcome in groups.outcomes.items()}
    if collapsed := [label for label, curve in steps.items() if curve.collapsed]:
        warn(
            f"The data's curve for {listing(collapsed)} falls to 0 while few are at risk, before the others "
            "enter, so it is no guide to the fit. Use check() or plot_hazard(), or start follow-up later.",
            DataWarning,
        )
    censored = {label: np.unique(o.time[~o.event]) for label, o in groups.outcomes.items()}
    ticked = 0 < sum(map(len, censored.values())) <= _MOST_CENSORING_TICKS
    entries: list[style.Entry] = []
    looks, lowest = {}, ax.get_ylim()[0] if ax.has_data() else 1.0
    for label, curve in steps.items():
        looks[label] = look = style.next_look(ax)
        seen = (times >= groups.starts[label]) & (times <= stops[label])
        interval = Interval.of(curves[label], ci_prob).take(seen)
        draw_band(ax, times[seen], interval, (0, 1), look, label)
        x = np.array([groups.starts[label], *curve.times, curve.last_time])
        y = np.append(1.0, curve(x[1:]))
        ax.plot(x, y, drawstyle="steps-post", color=look.colour, linewidth=0.9, gid="data")
        if len(steps) > 1:  # Dashes would hide the steps, so markers tell the data's curves apart.
            shares = (np.arange(4) + len(looks) / (len(steps) + 1)) / 4
            spots = x[0] + (min(x[-1], times[-1]) - x[0]) * shares
            marker: dict[str, Any] = {"marker": look.marker, "markersize": 4, "markerfacecolor": "white"}
            ax.plot(spots, curve(spots), linestyle="", color=look.colour, **marker)
            entries.append(style.line_key(label, linewidth=1.8, **look.line, **marker))
        if ticked:
            marks = censored[label]
            ax.plot(marks, curve(marks), "|", color=look.colour, markersize=5, mew=0.7, gid="censored")
        lowest = np.nanmin([lowest, *interval.lower, float(curve(times[-1]))])

    methods = " or ".join(sorted({curve.method for curve in steps.values()}))
    data_name = f"{methods}{', censoring ticked' * ticked}"
    entries += [style.band_key(band_name), style.line_key(data_name, linewidth=0.9, marker="|" * ticked)]
    ax.set_xlim(groups.start, times[-1])
    entries += style.mark_beyond(ax, groups.end, "x")
    # With few events, an axis from 0 would flatten every curve against the top.
    bottom = max(lowest - 0.08 * (1 - lowest), 0.0) if 0.5 < lowest < 1 else 0.0
    given = ", given survival to the first entry" * (max(groups.starts.values()) > 0)
    _finish(ax, groups, f"survival{given}", (bottom, 1 + 0.02 * (1 - bottom)), entries)
    return looks


class _TicksOf(Locator):
    """Follows other axes' ticks, so that the numbers at risk stay under them when limits or ticks change."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> list[float]:
        return list(self._ax.get_xticks())


def _count_at_risk(outcome: Outcome, time: float, _: int | None) -> str:
    return f"{nonparametric.at_risk(outcome, [time])[0]:,.0f}"


def _numbers_at_risk(ax: Axes, outcomes: dict[str, Outcome], looks: dict[str, style.Look]) -> None:
    size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    write: Callable[..., object] = partial(
        ax.annotate,
        xy=(0, 0),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize="small",
        va="top",
    )
    widest = max(len(_count_at_risk(outcome, 0.0, None)) for outcome in outcomes.values())
    left, top = -size * (0.9 + 0.3 * widest), 3.4 * size
    write("number at risk", xytext=(left, -top), ha="right", fontweight="bold")
    for line, (label, outcome) in enumerate(outcomes.items(), start=1):
        depth, colour = top + 1.2 * size * line, looks[label].colour
        write(style.literal(label), xytext=(left, -depth), ha="right", color=colour)
        row = ax.secondary_xaxis("bottom")
        row.spines["bottom"].set_visible(False)
        row.xaxis.set_major_locator(_TicksOf(ax))
        row.xaxis.set_major_formatter(FuncFormatter(partial(_count_at_risk, outcome)))
        row.tick_params(which="both", length=0, pad=depth, labelsize="small", labelcolor=colour)
