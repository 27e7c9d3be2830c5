"""Drawing credible intervals and bands whose ends may be infinite, or far off any useful scale."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from ..common.summaries import summarise
from .style import BAND_ALPHA, Look, literal

# How many typical widths an interval may reach beyond the medians before it is cut off.
_REACH = 2.0

type Limits = tuple[float, float]


class Interval(NamedTuple):
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, ci_prob: float) -> "Interval":
        """For each column of ``draws``."""
        summary = summarise(draws, ci_prob)
        return cls(summary["median"], summary["lower"], summary["upper"])

    def take(self, index: np.ndarray) -> "Interval":
        return Interval(*(values[index] for values in self))


def useful_limits(interval: Interval, also: list[float], log: bool, trim: float = 0.0) -> Limits:
    """Limits that hold ``also``, the medians less a share ``trim`` at each end, and all but outlying ends."""
    with np.errstate(all="ignore"):
        median, lower, upper, extra = (np.log(v) if log else np.asarray(v, float) for v in (*interval, also))
        widths = _finite(upper - lower)
    values, centres = _finite(np.concatenate([median, lower, upper])), _finite(median)
    if len(centres) and len(widths):
        first, last = np.quantile(centres, [trim, 1 - trim], method="nearest")
        reach = _REACH * max(last - first, np.median(widths))
        # A prior's hazard can have a band a million times its median, which would flatten the curve.
        if trim and not log and values.min() >= 0 and reach > max(100 * last, _REACH) and last > 0:
            reach = 10 * last
        values = np.clip(values, first - reach, last + reach)
    values = np.append(values, _finite(extra))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    constant = high - low <= 1e-9 * max(abs(low), abs(high))
    margin = 0.1 * (abs(high) or 1.0) if constant else 0.05 * (high - low)
    # Room for the arrows, so that an infinite end isn't level with a finite one.
    low -= margin * (1 + 2 * np.isneginf(lower).any())
    high += margin * (1 + 2 * np.isposinf(upper).any())
    if log:
        low, high = np.exp(np.clip([low, high], [-200, -199], [199, 200]))
    return float(low), float(high)


def set_value_axis(ax: Axes, axis: str, limits: Limits, log: bool) -> None:
    ax.set(**{f"{axis}scale": "log" if log else "linear", f"{axis}lim": limits})
    if log:
        ticks, decades = ax.xaxis if axis == "x" else ax.yaxis, np.log10(limits[1] / limits[0])
        ticks.set_major_locator(
            MaxNLocator(6, steps=[1, 2, 5, 10])
            if decades < 1
            else LogLocator(subs=(1, 2, 5) if decades < 3 else (1,), numticks=10 if decades < 3 else 6)
        )
        ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
        ticks.set_minor_formatter(NullFormatter())


def draw_band(ax: Axes, x: np.ndarray, interval: Interval, limits: Limits, style: Look, label: str) -> Line2D:
    """The median over ``x`` in its band, with arrowheads at the edge wherever the median is off the scale."""
    lower, upper = _drawable([interval.lower, interval.upper], limits, ax.get_yscale())
    ax.fill_between(x, lower, upper, color=style.colour, alpha=BAND_ALPHA, linewidth=0, gid="band")
    return draw_median(ax, x, interval.median, limits, style, label)


def draw_median(ax: Axes, x: np.ndarray, median: np.ndarray, limits: Limits, style: Look, label: str) -> Line2D:
    for beyond, head in ((median < limits[0], "v"), (median > limits[1], "^")):
        _arrowheads(ax, x[beyond][:: max(len(x) // 25, 1)], head, style)
    values = _placeable(median, limits, ax.get_yscale())
    return ax.plot(x, values, linewidth=1.8, label=literal(label), gid="median", **style.line)[0]


def draw_intervals(
    ax: Axes,
    places: np.ndarray,
    interval: Interval,
    limits: Limits,
    style: Look,
    *,
    size: float = 1.0,
    hollow: bool = False,
    upright: bool = False,
) -> Line2D:
    """A point and a bar at each place. An end that is off the scale is an arrowhead."""
    order, scale = (-1, ax.get_yscale()) if upright else (1, ax.get_xscale())
    lower, upper = _drawable([interval.lower, interval.upper], limits, scale)
    bars = ax.vlines if upright else ax.hlines
    bars(places, lower, upper, color=style.colour, linewidth=1.6 * size, gid="interval")
    ends = (interval.lower < limits[0], interval.upper > limits[1])
    for beyond, head in zip(ends, "v^" if upright else "<>", strict=True):
        _arrowheads(ax, places[beyond], head, style)
    return ax.plot(
        *(_placeable(interval.median, limits, scale), places)[::order],
        linestyle="",
        marker=style.marker,
        markersize=5.5 * size,
        color=style.colour,
        markerfacecolor="white" if hollow else style.colour,
        gid="point" if upright else "median",
    )[0]


def _drawable(values: ArrayLike, limits: Limits, scale: str) -> np.ndarray:
    """Cut off far outside the limits, so that what is drawn stays true if the user widens them."""
    low, high = limits
    if scale == "log":
        return np.clip(np.asarray(values), low * 1e-20, high * 1e20)
    return np.clip(np.asarray(values), low - 1e3 * (high - low), high + 1e3 * (high - low))


def _placeable(medians: np.ndarray, limits: Limits, scale: str) -> np.ndarray:
    """NaN for those that have no place on any such axis."""
    placed = np.isfinite(medians) & ((medians > 0) | (scale != "log"))
    return np.where(placed, _drawable(medians, limits, scale), np.nan)


def _arrowheads(ax: Axes, places: np.ndarray, head: str, style: Look) -> None:
    if len(places):
        edge = np.full(len(places), float(head in "^>"))
        x, y, where = (
            (places, edge, ax.get_xaxis_transform()) if head in "v^" else (edge, places, ax.get_yaxis_transform())
        )
        ax.plot(x, y, head, transform=where, color=style.colour, markersize=6, clip_on=False, gid="arrow")


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
