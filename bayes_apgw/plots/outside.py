"""Drawing outside sources (survivor counts and opinions) on a plot of the study's survival or hazard."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.axes import Axes

from ..nonparametric.observed import OutsideMarks
from . import legends, style

_MARKERS = {"outside counts": "d", "opinion": "p"}


def draw_outside(
    ax: Axes, marks: Sequence[OutsideMarks], series: dict[str, style.Series], scale: Literal["survival", "hazard"]
) -> list[legends.Entry]:
    """Mark survivor counts and opinions from outside the study, and return a legend entry for each kind.

    Each mark has an interval. Survival is marked at the end of each span of time that a source covers, and the average
    hazard at its middle. A source has the colour of the stratum that it is about, taken from ``series``, or is grey if
    it matches no single stratum.
    """
    for each in marks:
        colour = style.GREY if each.group is None else series[each.group].look.colour
        middle, lower, upper = getattr(each, scale)
        places = each.stop if scale == "survival" else (each.start + each.stop) / 2
        if scale == "hazard":
            ax.hlines(middle, each.start, each.stop, color=colour, linewidth=0.6, label=style.UNLISTED)
        ax.vlines(places, lower, upper, color=colour, linewidth=0.6, label=style.UNLISTED)
        (points,) = ax.plot(places, middle, _MARKERS[each.kind], color=colour, markersize=4.5, markerfacecolor="white")
        points.set(gid=each.kind, label=style.UNLISTED)
    kinds = dict.fromkeys(each.kind for each in marks)
    return [
        legends.line_key(kind, color=style.GREY, linestyle="", marker=_MARKERS[kind], markerfacecolor="white")
        for kind in kinds
    ]
