"""Drawing credible intervals and bands whose ends may be infinite, or far off any useful scale."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ..estimates.summaries import summarise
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
    """Limits that hold ``also``, the medians but for a share ``trim`` at each end, and all but outlying ends."""
    with np.errstate(all="ignore"):
        median, lower, upper, extra = (np.log(v) if log else np.asarray(v, float) for v in (*interval, also))
        widths = _finite(upper - lower)
    values, centres = _finite(np.concatenate([median, lower, upper])), _finite(median)
    if len(centres) and len(widths):
        first, last = np.quantile(centres, [trim, 1 - trim], method="nearest")
        reach = _REACH * max(last - first, np.median(widths))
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
            else LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        )
        ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
        ticks.set_minor_formatter(NullFormatter())


def draw_band(ax: Axes, x: np.ndarray, interval: Interval, limits: Limits, style: Look, label: str) -> Line2D:
    """The median over ``x`` in its band, with arrowheads at the edge wherever the median is off the scale."""
    lower, upper = np.clip([interval.lower, interval.upper], *limits)
    ax.fill_between(x, lower, upper, color=style.colour, alpha=BAND_ALPHA, linewidth=0, gid="band")
    return draw_median(ax, x, interval.median, limits, style, label)


def draw_median(
    ax: Axes, x: np.ndarray, median: np.ndarray, limits: Limits, style: Look, label: str
) -> Line2D:
    for beyond, edge, head in ((median < limits[0], limits[0], "v"), (median > limits[1], limits[1], "^")):
        shown = x[beyond][:: max(len(x) // 25, 1)]
        _arrowheads(ax, shown, np.full(len(shown), edge), head, style)
    drawable = np.isfinite(median) & ((median > 0) | (ax.get_yscale() != "log"))
    values = np.where(drawable, median, np.clip(median, *limits))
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
    """A point and a bar at each place. An end that is off the scale is an arrowhead, and has no point."""
    order = -1 if upright else 1
    lower, upper = np.clip([interval.lower, interval.upper], *limits)
    bars = ax.vlines if upright else ax.hlines
    bars(places, lower, upper, color=style.colour, linewidth=1.6 * size, gid="interval")
    ends = (interval.lower < limits[0], interval.upper > limits[1])
    for beyond, edge, head in zip(ends, limits, "v^" if upright else "<>", strict=True):
        x, y = (np.full(beyond.sum(), edge), places[beyond])[::order]
        _arrowheads(ax, x, y, head, style)
    inside = (interval.median >= limits[0]) & (interval.median <= limits[1])
    return ax.plot(
        *(np.where(inside, interval.median, np.nan), places)[::order],
        linestyle="",
        marker=style.marker,
        markersize=5.5 * size,
        color=style.colour,
        markerfacecolor="white" if hollow else style.colour,
        gid="point" if upright else "median",
    )[0]


def _arrowheads(ax: Axes, x: np.ndarray, y: np.ndarray, head: str, style: Look) -> None:
    if len(x):
        ax.plot(x, y, linestyle="", marker=head, color=style.colour, markersize=6, clip_on=False, gid="arrow")


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
