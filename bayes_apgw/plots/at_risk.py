"""The table of numbers at risk under a survival plot."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator

from ..data.outcome import Outcome
from ..nonparametric.estimators import at_risk
from ..nonparametric.observed import ObservedStrata
from . import style

# How far the heading of the table of numbers at risk is below the axes, as a multiple of the font size.
_HEADING_DEPTH = 3.4
# The length of the short line that can replace a stratum's name beside its numbers at risk, in multiples of the font
# size.
_SAMPLE_LENGTH = 1.8
# Long names in the table of numbers at risk would leave little room for the plot. If any stratum's name is wider than
# this share of the axes, every name is replaced by a short line in the style of the stratum's curve.
_LONGEST_NAME = 0.35


def add_numbers_at_risk(ax: Axes, groups: ObservedStrata, series: dict[str, style.Series]) -> None:
    """Write a table of the numbers at risk under the axes, with one line for each stratum.

    ``series`` gives each stratum's name and style, by its label. Distances in this function are in typographic points,
    from the axes' lower left corner.
    """
    font_size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    widest_count = max(len(_count_text(outcome, np.inf, 0.0)) for outcome in groups.outcomes.values())
    left = -font_size * (0.9 + 0.3 * widest_count)
    width, _ = style.size_in_points(ax)
    names_fit = all(0.5 * font_size * len(name) <= _LONGEST_NAME * width for name, _ in series.values())
    print_size = font_size * (0.7 if style.is_narrow(ax) else 0.83)
    write = partial(ax.annotate, xy=(0, 0), xycoords="axes fraction", textcoords="offset points", fontsize=print_size)

    heading_depth = _HEADING_DEPTH * font_size
    if style.is_narrow(ax) or not names_fit:
        write("number at risk", xytext=(left - _SAMPLE_LENGTH * font_size, -heading_depth), va="top", fontweight="bold")
    else:
        write("number at risk", xytext=(left, -heading_depth), ha="right", va="top", fontweight="bold")
    for line, (label, outcome) in enumerate(groups.outcomes.items(), start=1):
        depth = heading_depth + 1.4 * print_size * line
        name, look = series[label]
        if names_fit:
            write(style.literal(name), xytext=(left, -depth), ha="right", va="top", color=look.colour)
        else:
            _add_line_sample(ax, left, depth + 0.4 * print_size, _SAMPLE_LENGTH * font_size, look)
        _add_counts(ax, partial(_count_text, outcome, groups.end), depth, print_size, look)


def _add_line_sample(ax: Axes, right: float, depth: float, length: float, look: style.Look) -> None:
    """Draw a short line in the style of a stratum's curve, in place of the stratum's name.

    The line ends at the horizontal position ``right``, and is ``depth`` below the axes. All distances are in points,
    from the axes' lower left corner.
    """
    line = {"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "linewidth": 1.5, "capstyle": "butt", **look.line}
    ax.annotate("", xy=(right, -depth), xytext=(right - length, -depth), xycoords="axes points", arrowprops=line)


def _add_counts(ax: Axes, count: Callable[..., str], depth: float, size: float, look: style.Look) -> None:
    """Write one stratum's numbers at risk, ``depth`` points below the ticks of the time axis.

    The numbers are the tick labels of an extra, invisible axis. ``count`` gives the text for a time, and ``size`` is
    the font size.
    """
    row = ax.secondary_xaxis("bottom")
    row.spines["bottom"].set_visible(False)
    row.xaxis.set_major_locator(_TicksOf(ax))
    row.xaxis.set_major_formatter(FuncFormatter(count))
    row.tick_params(which="both", length=0, pad=depth, labelsize=size, labelcolor=look.colour)


def _count_text(outcome: Outcome, end: float, time: float, _tick_number: int | None = None) -> str:
    """The number at risk at ``time`` as text, or "" if ``time`` is after ``end``, where all follow-up has ended."""
    return f"{at_risk(outcome, [time])[0]:,.0f}" if time <= end else ""


class _TicksOf(Locator):
    """A tick locator that copies the x ticks of ``ax``.

    It keeps the table of numbers at risk lined up with those ticks when the user changes the limits or the ticks.
    """

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> list[float]:
        return list(self._ax.get_xticks())
