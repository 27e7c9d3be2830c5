"""Drawing credible intervals and bands, whose limits may be infinite or too extreme for a readable axis."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from ..common.summaries import summarise
from .style import BAND_ALPHA, UNLISTED, AxisName, Look, literal

# One very wide interval would squash all the rest, so an axis extends only a limited distance beyond the plotted
# medians. That distance is this multiple of the medians' range, or of the median interval width if that is larger.
_REACH = 2.0
_ARROWHEADS = {"left": "<", "right": ">", "bottom": "v", "top": "^"}

type _Edge = Literal["left", "right", "bottom", "top"]


class Limits(NamedTuple):
    """The lowest and the highest value that an axis shows."""

    low: float
    high: float


class Interval(NamedTuple):
    """The medians (or other central values) of several quantities, and their intervals' lower and upper limits."""

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, ci_prob: float) -> "Interval":
        """The median and the equal-tailed credible interval of each column of ``draws``."""
        summary = summarise(draws, ci_prob)
        return cls(summary["median"], summary["lower"], summary["upper"])

    @classmethod
    def from_table(cls, table: pd.DataFrame, centre: str = "median") -> "Interval":
        """The intervals in a table's columns ``lower`` and ``upper``, around the values in the column ``centre``."""
        return cls(*table[[centre, "lower", "upper"]].to_numpy(dtype=float).T)

    @classmethod
    def joined(cls, intervals: Iterable["Interval"]) -> "Interval":
        """Several sets of intervals, concatenated into one."""
        return cls(*np.hstack(list(intervals)))

    def take(self, index: np.ndarray) -> "Interval":
        return Interval(self.median[index], self.lower[index], self.upper[index])


def useful_limits(interval: Interval, include: list[float], log: bool, trim: float = 0.0) -> Limits:
    """Axis limits that show the medians and the intervals, apart from interval limits that lie very far out.

    The axis also covers the values in ``include``. ``trim`` is the share of the medians, at each extreme, that may fall
    outside the axis. ``log`` says that the axis is logarithmic.
    """
    scaled = Interval(*(_on_axis_scale(values, log) for values in interval))
    values = np.append(_with_outliers_clipped(scaled, log, trim), _finite(_on_axis_scale(include, log)))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    constant = high - low <= 1e-9 * max(abs(low), abs(high))
    margin = 0.1 * (abs(high) or 1.0) if constant else 0.05 * (high - low)
    # An infinite limit is drawn as an arrowhead at the edge. Extra margin sets it apart from the finite limits.
    low -= 3 * margin if np.isneginf(scaled.lower).any() else margin
    high += 3 * margin if np.isposinf(scaled.upper).any() else margin
    if log:
        low, high = np.exp([np.clip(low, -200, 199), np.clip(high, -199, 200)])
    return Limits(float(low), float(high))


def _on_axis_scale(values: ArrayLike, log: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.log(values) if log else np.asarray(values, float)


def _with_outliers_clipped(interval: Interval, log: bool, trim: float) -> np.ndarray:
    """The finite medians and interval limits in one array, clipped to a range around the bulk of the medians.

    The bulk is what remains after a share ``trim`` of the medians is dropped at each extreme. ``log`` says that the
    values are already logarithms.
    """
    values = _finite(np.concatenate(interval))
    medians = _finite(interval.median)
    with np.errstate(all="ignore"):
        widths = _finite(interval.upper - interval.lower)
    if not len(medians) or not len(widths):
        return values
    first, last = np.quantile(medians, [trim, 1 - trim], method="nearest")
    reach = _REACH * max(last - first, np.median(widths))
    # The band of a hazard drawn from the prior can be a million times its median, and an axis that showed it all would
    # flatten the curve. So recognise a curve of positive values on a linear axis, to cut such a band short.
    positive_curve = trim > 0 and not log and values.min() >= 0 and last > 0
    if positive_curve and reach > max(100 * last, _REACH):
        reach = 10 * last
    return np.clip(values, first - reach, last + reach)


def set_value_axis(ax: Axes, axis: AxisName, limits: Limits, log: bool) -> None:
    """Set the limits and the scale of the axis that shows the values. A log axis gets plain numbers as labels."""
    scale = "log" if log else "linear"
    if axis == "x":
        ax.set(xscale=scale, xlim=limits)
    else:
        ax.set(yscale=scale, ylim=limits)
    if log:
        ticks = ax.xaxis if axis == "x" else ax.yaxis
        ticks.set_major_locator(_log_ticks(limits))
        ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
        ticks.set_minor_formatter(NullFormatter())


def _log_ticks(limits: Limits) -> Locator:
    """A tick locator for a logarithmic axis, chosen by how many powers of 10 the axis spans."""
    decades = np.log10(limits.high / limits.low)
    if decades < 1:
        return MaxNLocator(6, steps=[1, 2, 5, 10])
    if decades < 3:
        return LogLocator(subs=(1, 2, 5), numticks=10)
    return LogLocator(subs=(1,), numticks=6)


def draw_band(ax: Axes, x: np.ndarray, interval: Interval, limits: Limits, look: Look, label: str) -> Line2D:
    """Draw a median curve against ``x`` with its shaded band, and return the median's line.

    Arrowheads at the edge of the axes show where the median is outside ``limits``.
    """
    lower, upper = _clipped_far_out([interval.lower, interval.upper], limits, ax.get_yscale())
    ax.fill_between(x, lower, upper, color=look.colour, alpha=BAND_ALPHA, linewidth=0, gid="band", label=UNLISTED)
    return draw_median(ax, x, interval.median, limits, look, label)


def draw_median(ax: Axes, x: np.ndarray, median: np.ndarray, limits: Limits, look: Look, label: str) -> Line2D:
    """Draw a median curve against ``x``, with arrowheads where it is outside ``limits``, and return its line."""
    spacing = max(len(x) // 25, 1)
    _draw_arrowheads(ax, x[median < limits.low][::spacing], "bottom", look)
    _draw_arrowheads(ax, x[median > limits.high][::spacing], "top", look)
    values = _plottable_medians(median, limits, ax.get_yscale())
    (line,) = ax.plot(x, values, linewidth=1.8, label=literal(label), gid="median", **look.line)
    return line


def draw_intervals(
    ax: Axes,
    places: np.ndarray,
    interval: Interval,
    limits: Limits,
    look: Look,
    *,
    size: float = 1.0,
    open_markers: bool = False,
    vertical: bool = False,
) -> Line2D:
    """Draw each interval as a bar with a marker at its median, and return the artist that holds the markers.

    The bars are horizontal unless ``vertical`` is true, and ``places`` are their coordinates on the other axis. An end
    that is outside ``limits`` gets an arrowhead at the edge. ``size`` scales the bars' thickness and the markers, and
    ``open_markers`` fills the markers with white.
    """
    scale = ax.get_yscale() if vertical else ax.get_xscale()
    lower, upper = _clipped_far_out([interval.lower, interval.upper], limits, scale)
    medians = _plottable_medians(interval.median, limits, scale)
    bars = ax.vlines if vertical else ax.hlines
    bars(places, lower, upper, color=look.colour, linewidth=1.6 * size, gid="interval", label=UNLISTED)
    _draw_arrowheads(ax, places[interval.lower < limits.low], "bottom" if vertical else "left", look)
    _draw_arrowheads(ax, places[interval.upper > limits.high], "top" if vertical else "right", look)
    x, y = (places, medians) if vertical else (medians, places)
    (points,) = ax.plot(
        x,
        y,
        linestyle="",
        marker=look.marker,
        markersize=5.5 * size,
        color=look.colour,
        markerfacecolor="white" if open_markers else look.colour,
        gid="point" if vertical else "median",
        label=UNLISTED if vertical else None,
    )
    return points


def _clipped_far_out(values: ArrayLike, limits: Limits, scale: str) -> np.ndarray:
    """The values, clipped to a finite range that is far wider than the axis ``limits``.

    Infinite values can then be drawn, and the picture stays correct if the user widens the axis. ``scale`` is the
    axis's scale: "log" or "linear".
    """
    low, high = limits
    if scale == "log":
        return np.clip(np.asarray(values), low * 1e-20, high * 1e20)
    return np.clip(np.asarray(values), low - 1e3 * (high - low), high + 1e3 * (high - low))


def _plottable_medians(medians: np.ndarray, limits: Limits, scale: str) -> np.ndarray:
    """The medians ready for drawing, with NaN for any that is not finite or, on a "log" ``scale``, not positive."""
    is_plottable = np.isfinite(medians)
    if scale == "log":
        is_plottable &= medians > 0
    return np.where(is_plottable, _clipped_far_out(medians, limits, scale), np.nan)


def _draw_arrowheads(ax: Axes, places: np.ndarray, edge: _Edge, look: Look) -> None:
    """Draw outward arrowheads at ``places`` along one edge of the axes, to show that values lie beyond that edge."""
    if not len(places):
        return
    # `across` is the arrowheads' coordinate at right angles to the edge, as a fraction of the axes' size: 0 or 1.
    across = np.full(len(places), 1.0 if edge in ("top", "right") else 0.0)
    if edge in ("bottom", "top"):
        x, y = places, across
        transform = ax.get_xaxis_transform()
    else:
        x, y = across, places
        transform = ax.get_yaxis_transform()
    (arrows,) = ax.plot(x, y, _ARROWHEADS[edge], transform=transform, color=look.colour, markersize=6, clip_on=False)
    arrows.set(gid="arrow", label=UNLISTED)


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
