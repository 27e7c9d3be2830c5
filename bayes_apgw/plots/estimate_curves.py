"""The plot of an estimate as curves, one for each row of covariates, against time or the quantile level ``q``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Cells
from ..common.labels import Styling
from . import legends, style
from .estimate_text import unplottable_shares, with_probability
from .intervals import Interval, Limits, draw_band, draw_intervals, draw_median, set_value_axis, useful_limits

# Many overlapping credible bands can't be read. In a plot with more curves than this, only the medians are drawn.
_MOST_BANDS = 12
# A note on a plot reports draws that the axis can't show, such as infinite ones. With more curves than this, the note
# covers them all together, and doesn't name each.
_MOST_NOTES = 4
# A curve through at most this many points gets a marker at each, and the vertical axis is made to show every finite
# one.
_FEW_POINTS = 12
# A plot of several curves is shaded only after the longest follow-up ends. So a note names the curve with the shortest
# follow-up, if that is below this share of the longest (or of the last time plotted, if that is earlier).
_NOTABLY_SHORTER = 0.9


@dataclass(frozen=True)
class _Curves:
    """The medians and credible limits of an estimate, arranged for drawing one curve for each row of covariates.

    Attributes
    ----------
    labels
        The name of each row.
    points
        The times or quantile levels, in the order that the user gave them. A time may be infinite.
    interval
        The median and limits of every row at every point: all points of the first row, then of the second, and so on.
    """

    labels: list[str]
    points: np.ndarray
    interval: Interval

    @cached_property
    def order(self) -> np.ndarray:
        """The indices that sort the plotted times (or quantile levels) into increasing order, without infinite ones."""
        return np.argsort(self.points)[: np.isfinite(self.points).sum()]

    @cached_property
    def x(self) -> np.ndarray:
        """The curves' horizontal coordinates: the finite times (or quantile levels), in increasing order."""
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
        """A horizontal coordinate to the right of the plotted curves' end, by ``share`` of the curves' width."""
        return self.x[-1] + share * (self.x[-1] - self.x[0])

    def of_row(self, row: int) -> Interval:
        """The median and credible limits of curve number ``row``, at each finite time (or quantile level) in order."""
        return self.interval.take(row * len(self.points) + self.order)

    def at_infinity(self, row: int) -> Interval:
        """The median and credible limits of curve number ``row`` at infinite time."""
        return self.interval.take(np.array([row * len(self.points) + self.points.argmax()]))


def plot_curves(estimate: Cells, dim: str, ci_prob: float, styling: Styling, ax: Axes | None) -> Axes:
    """Plot an estimate as a median curve for each row of covariates, in a credible band unless there are many rows.

    ``dim`` is what the horizontal axis shows: ``"time"``, or ``"q"`` for the level of a quantile. Ratios get a
    logarithmic vertical axis.
    """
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
        entries.append(legends.band_key(f"{style.percent(ci_prob)} {annotations.interval_kind} band"))
    else:
        _draw_medians(ax, curves, limits)
        entries = [legends.line_key(f"median for each of {len(curves.labels):,} rows", color=style.GREY, linewidth=0.6)]
    _set_point_axis(ax, curves, overlaid)
    entries += legends.beyond_keys(_mark_extrapolation(ax, estimate, dim, curves))
    style.mark_null(ax, annotations.null, "y")

    ax.set_xlabel(style.literal(annotations.time_label) if dim == "time" else "q, the share who have had the event")
    ax.set_ylabel(style.wrapped_to_axis(ax, "y", estimate.label_with_unit))
    with style.making_room(ax):
        legends.add_legend(ax, entries)
    legends.add_notes(
        ax, _unplottable_notes(estimate, dim, curves, log) + _shorter_follow_up_notes(estimate, dim, curves)
    )
    return ax


def _value_limits(ax: Axes, curves: _Curves, null: float | None, log: bool) -> Limits:
    """The vertical axis's limits, which also cover any earlier plot on ``ax`` and ``null``, the no-effect value."""
    shown = curves.interval
    if not curves.has_bands:
        shown = Interval(median=shown.median, lower=shown.median, upper=shown.median)
    include = [] if null is None else [null]
    if ax.has_data():
        include.extend(ax.get_ylim())
    return useful_limits(shown, include, log, trim=0.0 if curves.has_few_points else 0.05)


def _draw_bands(ax: Axes, curves: _Curves, series: list[style.Series], limits: Limits) -> list[legends.Entry]:
    """Draw each row's median curve and credible band, and return the legend entries of the rows that have a name."""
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
    """Draw each row's median as a thin curve in one shared colour, for when there are too many rows for bands."""
    look = style.look(0)
    for row, label in enumerate(curves.labels):
        line = draw_median(ax, curves.x, curves.of_row(row).median, limits, look, label)
        line.set(linewidth=0.6, alpha=0.4)
        if curves.reaches_infinity:
            _draw_at_infinity(ax, curves, row, limits, look)


def _draw_at_infinity(ax: Axes, curves: _Curves, row: int, limits: Limits, look: style.Look) -> None:
    """Draw the credible interval of curve number ``row`` at infinite time, as a vertical bar right of the curves.

    Each curve's bar is shifted a little, so that the bars stand side by side around the tick for infinity.
    """
    place = curves.past_the_end(0.06 + 0.06 * (row + 0.5) / len(curves.labels))
    draw_intervals(ax, np.array([place]), curves.at_infinity(row), limits, look, vertical=True)


def _set_point_axis(ax: Axes, curves: _Curves, overlaid: bool) -> None:
    """Set the limits of the horizontal axis, and add a tick for infinity if the estimate has an infinite time.

    ``overlaid`` says that the axes hold an earlier plot, which must stay in view.
    """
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
    """Shade the part of the plot that lies beyond follow-up, and return whether anything was shaded.

    ``dim`` is what the horizontal axis shows: ``"time"``, or ``"q"`` for the level of a quantile.
    """
    annotations = estimate.annotations
    if dim == "time":
        return style.mark_beyond(ax, annotations.follow_up, "x")
    if annotations.is_time:
        return style.mark_beyond(ax, annotations.follow_up, "y")
    # Neither axis shows time, so the shading for extrapolation starts at the smallest quantile level at which any curve
    # rests on times beyond follow-up.
    beyond = estimate.column("extrapolated").reshape(len(curves.labels), -1).any(axis=0)
    return bool(beyond.any()) and style.mark_beyond(ax, curves.points[beyond].min(), "x")


def _shorter_follow_up_notes(estimate: Cells, dim: str, curves: _Curves) -> list[str]:
    """A list of one note that names the plotted curve with the shortest follow-up; empty if that isn't notably short.

    The plot's shading starts where the longest follow-up ends, so it can hide that another curve is extrapolated much
    earlier. There is no note unless ``dim``, which names the horizontal axis, is ``"time"``.
    """
    ends = estimate.annotations.row_follow_ups
    if dim != "time" or not len(ends) or ends.min() >= _NOTABLY_SHORTER * min(ends.max(), curves.x[-1]):
        return []
    return [f"{curves.labels[int(ends.argmin())]} is beyond follow-up from time {ends.min():.3g}"]


def _unplottable_notes(estimate: Cells, dim: str, curves: _Curves, log: bool) -> list[str]:
    """Notes that say where the curves have draws that the axis can't show, such as infinite ones.

    If there are few curves, each gets separate notes. ``dim`` names the horizontal axis, such as ``"time"``. ``log``
    says that the vertical axis is logarithmic, and so can't show 0.
    """
    notes = []
    for name, shares in unplottable_shares(estimate.values, log).items():
        by_row = shares.reshape(len(curves.labels), -1)
        if len(curves.labels) > _MOST_NOTES:
            notes.append(_unplottable_note(name, by_row, dim, curves.points))
            continue
        for row, label in enumerate(curves.labels):
            if by_row[row].any():
                note = _unplottable_note(name, by_row[[row]], dim, curves.points)
                notes.append(f"{label}: {note}" if label else note)
    return notes


def _unplottable_note(name: str, shares: np.ndarray, dim: str, points: np.ndarray) -> str:
    """A note on draws that a plot can't show, such as "inf with probability up to 0.3 at time = 5 to 10".

    In that example ``name`` is "inf" and ``dim``, the horizontal axis, is "time". ``shares`` is the share of such draws
    in each curve at each of the horizontal coordinates ``points``, with shape (curves, points).
    """
    affected = shares.any(axis=0)
    first, last = points[affected].min(), points[affected].max()
    where = f"{dim} = {first:.3g}"
    if last > first:
        where += f" to {last:.3g}"
    return f"{with_probability(name, shares[:, affected])} at {where}"
