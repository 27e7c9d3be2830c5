"""Drawing credible intervals and bands whose ends may be infinite, or far off any useful scale."""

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

# How many typical widths an interval may reach beyond the medians before it is cut off.
_REACH = 2.0
_ARROWHEADS = {"left": "<", "right": ">", "bottom": "v", "top": "^"}

type _Edge = Literal["left", "right", "bottom", "top"]


class Limits(NamedTuple):
    """The ends of a value axis."""

    low: float
    high: float


class Interval(NamedTuple):
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, ci_prob: float) -> "Interval":
        """For each column of ``draws``."""
        summary = summarise(draws, ci_prob)
        return cls(summary["median"], summary["lower"], summary["upper"])

    @classmethod
    def from_table(cls, table: pd.DataFrame, centre: str = "median") -> "Interval":
        return cls(*table[[centre, "lower", "upper"]].to_numpy(dtype=float).T)

    @classmethod
    def joined(cls, intervals: Iterable["Interval"]) -> "Interval":
        return cls(*np.hstack(list(intervals)))

    def take(self, index: np.ndarray) -> "Interval":
        return Interval(self.median[index], self.lower[index], self.upper[index])


def useful_limits(interval: Interval, also: list[float], log: bool, trim: float = 0.0) -> Limits:
    """Limits that hold ``also``, the medians less a share ``trim`` at each end, and all but outlying ends."""
    scaled = Interval(*(_on_scale(values, log) for values in interval))
    values = np.append(_without_outliers(scaled, log, trim), _finite(_on_scale(also, log)))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    constant = high - low <= 1e-9 * max(abs(low), abs(high))
    margin = 0.1 * (abs(high) or 1.0) if constant else 0.05 * (high - low)
    # Room for the arrows, so that an infinite end isn't level with a finite one.
    low -= 3 * margin if np.isneginf(scaled.lower).any() else margin
    high += 3 * margin if np.isposinf(scaled.upper).any() else margin
    if log:
        low, high = np.exp([np.clip(low, -200, 199), np.clip(high, -199, 200)])
    return Limits(float(low), float(high))


def _on_scale(values: ArrayLike, log: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.log(values) if log else np.asarray(values, float)


def _without_outliers(interval: Interval, log: bool, trim: float) -> np.ndarray:
    """The finite medians and ends, with those far from the bulk of the medians pulled in."""
    values = _finite(np.concatenate(interval))
    medians = _finite(interval.median)
    with np.errstate(all="ignore"):
        widths = _finite(interval.upper - interval.lower)
    if not len(medians) or not len(widths):
        return values
    first, last = np.quantile(medians, [trim, 1 - trim], method="nearest")
    reach = _REACH * max(last - first, np.median(widths))
    # A prior's hazard can have a band a million times its median, which would flatten the curve.
    positive_curve = trim > 0 and not log and values.min() >= 0 and last > 0
    if positive_curve and reach > max(100 * last, _REACH):
        reach = 10 * last
    return np.clip(values, first - reach, last + reach)


def set_value_axis(ax: Axes, axis: AxisName, limits: Limits, log: bool) -> None:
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
    decades = np.log10(limits.high / limits.low)
    if decades < 1:
        return MaxNLocator(6, steps=[1, 2, 5, 10])
    if decades < 3:
        return LogLocator(subs=(1, 2, 5), numticks=10)
    return LogLocator(subs=(1,), numticks=6)


def draw_band(ax: Axes, x: np.ndarray, interval: Interval, limits: Limits, look: Look, label: str) -> Line2D:
    """The median over ``x`` in its band, with arrowheads at the edge wherever the median is off the scale."""
    lower, upper = _drawable([interval.lower, interval.upper], limits, ax.get_yscale())
    ax.fill_between(x, lower, upper, color=look.colour, alpha=BAND_ALPHA, linewidth=0, gid="band", label=UNLISTED)
    return draw_median(ax, x, interval.median, limits, look, label)


def draw_median(ax: Axes, x: np.ndarray, median: np.ndarray, limits: Limits, look: Look, label: str) -> Line2D:
    spacing = max(len(x) // 25, 1)
    _arrowheads(ax, x[median < limits.low][::spacing], "bottom", look)
    _arrowheads(ax, x[median > limits.high][::spacing], "top", look)
    values = _placeable(median, limits, ax.get_yscale())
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
    hollow: bool = False,
    upright: bool = False,
) -> Line2D:
    """A point and a bar at each place. An end that is off the scale is an arrowhead."""
    scale = ax.get_yscale() if upright else ax.get_xscale()
    lower, upper = _drawable([interval.lower, interval.upper], limits, scale)
    medians = _placeable(interval.median, limits, scale)
    bars = ax.vlines if upright else ax.hlines
    bars(places, lower, upper, color=look.colour, linewidth=1.6 * size, gid="interval", label=UNLISTED)
    _arrowheads(ax, places[interval.lower < limits.low], "bottom" if upright else "left", look)
    _arrowheads(ax, places[interval.upper > limits.high], "top" if upright else "right", look)
    x, y = (places, medians) if upright else (medians, places)
    (points,) = ax.plot(
        x,
        y,
        linestyle="",
        marker=look.marker,
        markersize=5.5 * size,
        color=look.colour,
        markerfacecolor="white" if hollow else look.colour,
        gid="point" if upright else "median",
        label=UNLISTED if upright else None,
    )
    return points


def _drawable(values: ArrayLike, limits: Limits, scale: str) -> np.ndarray:
    """Cut off far outside the limits, so that what is drawn stays true if the user widens them."""
    low, high = limits
    if scale == "log":
        return np.clip(np.asarray(values), low * 1e-20, high * 1e20)
    return np.clip(np.asarray(values), low - 1e3 * (high - low), high + 1e3 * (high - low))


def _placeable(medians: np.ndarray, limits: Limits, scale: str) -> np.ndarray:
    """NaN for those that have no place on any such axis."""
    placed = np.isfinite(medians)
    if scale == "log":
        placed &= medians > 0
    return np.where(placed, _drawable(medians, limits, scale), np.nan)


def _arrowheads(ax: Axes, places: np.ndarray, edge: _Edge, look: Look) -> None:
    if not len(places):
        return
    # Across the edge, a position is a fraction of the axes.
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
