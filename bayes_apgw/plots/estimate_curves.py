"""An estimate as curves over time or q, one for each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Cells
from ..common.labels import Styling
from . import legends, style
from .estimate_text import odd_draws, with_probability
from .intervals import Interval, Limits, draw_band, draw_intervals, draw_median, set_value_axis, useful_limits

_MOST_BANDS = 12
_MOST_NOTES = 4
_FEW_POINTS = 12
_NOTABLY_SHORTER = 0.9


@dataclass(frozen=True)
class _Curves:
    """The rows' ``labels``, the ``points`` in the order asked for, and the ``interval`` of each cell."""

    labels: list[str]
    points: np.ndarray
    interval: Interval

    @cached_property
    def order(self) -> np.ndarray:
        """The positions of the finite points, from left to right."""
        return np.argsort(self.points)[: np.isfinite(self.points).sum()]

    @cached_property
    def x(self) -> np.ndarray:
        return self.points[self.order]

    @property
    def has_bands(self) -> bool:
        return len(self.labels) <= _MOST_BANDS

    @property
    def has_few_points(self) -> bool:
        return len(self.x) <= _FEW_POINTS

    @property
    def reaches_infinity(self) -> bool:
        return len(self.x) < len(self.points)

    def past_the_end(self, share: float) -> float:
        """The place that lies this share of the curves' width to their right."""
        return self.x[-1] + share * (self.x[-1] - self.x[0])

    def of_row(self, row: int) -> Interval:
        return self.interval.take(row * len(self.points) + self.order)

    def at_infinity(self, row: int) -> Interval:
        return self.interval.take(np.array([row * len(self.points) + self.points.argmax()]))


def plot_curves(estimate: Cells, dim: str, ci_prob: float, styling: Styling, ax: Axes | None) -> Axes:
    """``dim`` is ``"time"`` or ``"q"``."""
    annotations = estimate.annotations
    series = style.series_for(estimate.row_labels(), styling, 0 if ax is None else style.series_drawn(ax))
    names = [name for name, _ in series]
    curves = _Curves(names, estimate.draws[dim].to_numpy(), Interval.of(estimate.values, ci_prob))
    ax = style.axes_or_new(ax)
    overlaid = ax.has_data()
    log = annotations.null == 1

    limits = _value_limits(ax, curves, annotations.null, log)
    set_value_axis(ax, "y", limits, log)
    if curves.has_bands:
        entries = _draw_bands(ax, curves, series, limits)
        entries.append(legends.band_key(f"{style.percent(ci_prob)} credible band"))
    else:
        _draw_medians(ax, curves, limits)
        entries = [legends.line_key(f"median for each of {len(curves.labels):,} rows", color=style.GREY, linewidth=0.6)]
    _set_point_axis(ax, curves, overlaid)
    entries += legends.beyond_keys(_mark_extrapolation(ax, estimate, dim, curves))
    style.mark_null(ax, annotations.null, "y")

    ax.set_xlabel(style.literal(annotations.time_label) if dim == "time" else "q, the share who have had the event")
    ax.set_ylabel(style.fitted_to(ax, "y", estimate.label_with_unit))
    with style.making_room(ax):
        legends.add_legend(ax, entries)
    legends.add_notes(ax, _notes(estimate, dim, curves, log) + _shorter_follow_up(estimate, dim, curves))
    return ax


def _value_limits(ax: Axes, curves: _Curves, null: float | None, log: bool) -> Limits:
    shown = curves.interval
    if not curves.has_bands:
        shown = Interval(median=shown.median, lower=shown.median, upper=shown.median)
    also = [] if null is None else [null]
    if ax.has_data():
        also.extend(ax.get_ylim())
    return useful_limits(shown, also, log, trim=0.0 if curves.has_few_points else 0.05)


def _draw_bands(ax: Axes, curves: _Curves, series: list[style.Series], limits: Limits) -> list[legends.Entry]:
    entries: list[legends.Entry] = []
    for row, (label, look) in enumerate(series):
        line = draw_band(ax, curves.x, curves.of_row(row), limits, look, label)
        line.set(marker=look.marker if curves.has_few_points else "", markersize=4)
        if label:
            entries.append(legends.Entry(line, label))
        if curves.reaches_infinity:
            _draw_at_infinity(ax, curves, row, limits, look)
    return entries


def _draw_medians(ax: Axes, curves: _Curves, limits: Limits) -> None:
    look = style.look(0)
    for row, label in enumerate(curves.labels):
        line = draw_median(ax, curves.x, curves.of_row(row).median, limits, look, label)
        line.set(linewidth=0.6, alpha=0.4)
        if curves.reaches_infinity:
            _draw_at_infinity(ax, curves, row, limits, look)


def _draw_at_infinity(ax: Axes, curves: _Curves, row: int, limits: Limits, look: style.Look) -> None:
    """The rows' intervals stand side by side, around the tick for infinity."""
    place = curves.past_the_end(0.06 + 0.06 * (row + 0.5) / len(curves.labels))
    draw_intervals(ax, np.array([place]), curves.at_infinity(row), limits, look, upright=True)


def _set_point_axis(ax: Axes, curves: _Curves, overlaid: bool) -> None:
    ends = [curves.x[0], curves.x[-1]]
    if curves.reaches_infinity:
        ends.append(curves.past_the_end(0.15))
    if overlaid:
        ends.extend(ax.get_xlim())
    ax.set_xlim(min(ends), max(ends))
    if curves.reaches_infinity:
        ticks = [tick for tick in ax.get_xticks() if min(ends) <= tick <= curves.x[-1]]
        names = [f"{tick:g}" for tick in ticks]
        ax.set_xticks([*ticks, curves.past_the_end(0.09)], [*names, "∞"])


def _mark_extrapolation(ax: Axes, estimate: Cells, dim: str, curves: _Curves) -> bool:
    annotations = estimate.annotations
    if dim == "time":
        return style.mark_beyond(ax, annotations.follow_up, "x")
    if annotations.is_time:
        return style.mark_beyond(ax, annotations.follow_up, "y")
    # Neither axis is a time, so the shading starts at the first q that any row extrapolates.
    beyond = estimate.column("extrapolated").reshape(len(curves.labels), -1).any(axis=0)
    return bool(beyond.any()) and style.mark_beyond(ax, curves.points[beyond].min(), "x")


def _shorter_follow_up(estimate: Cells, dim: str, curves: _Curves) -> list[str]:
    """The shading starts where the last row's follow-up ends, which may be well after another's."""
    ends = estimate.annotations.row_follow_ups
    if dim != "time" or not len(ends) or ends.min() >= _NOTABLY_SHORTER * min(ends.max(), curves.x[-1]):
        return []
    return [f"{curves.labels[int(ends.argmin())]} is beyond follow-up from time {ends.min():.3g}"]


def _notes(estimate: Cells, dim: str, curves: _Curves, log: bool) -> list[str]:
    """Where the curves have draws that the axis can't show: row by row, if the rows are few."""
    notes = []
    for name, shares in odd_draws(estimate.values, log).items():
        by_row = shares.reshape(len(curves.labels), -1)
        if len(curves.labels) > _MOST_NOTES:
            notes.append(_note(name, by_row, dim, curves.points))
            continue
        for row, label in enumerate(curves.labels):
            if by_row[row].any():
                note = _note(name, by_row[[row]], dim, curves.points)
                notes.append(f"{label}: {note}" if label else note)
    return notes


def _note(name: str, shares: np.ndarray, dim: str, points: np.ndarray) -> str:
    """``shares`` are by row and point."""
    affected = shares.any(axis=0)
    first, last = points[affected].min(), points[affected].max()
    where = f"{dim} = {first:.3g}"
    if last > first:
        where += f" to {last:.3g}"
    return f"{with_probability(name, shares[:, affected])} at {where}"
