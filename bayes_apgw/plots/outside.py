"""Survivor counts and opinions, over a plot of the study."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.axes import Axes

from ..nonparametric.observed import OutsideMarks
from . import style

_MARKERS = {"outside counts": "d", "opinion": "p"}


def draw_outside(
    ax: Axes, marks: Sequence[OutsideMarks], looks: dict[str, style.Look], scale: Literal["survival", "hazard"]
) -> list[style.Entry]:
    """In the colour of the group that each is about. It returns their lines of the legend."""
    for each in marks:
        colour = style.GREY if each.group is None else looks[each.group].colour
        middle, lower, upper = getattr(each, scale)
        places = each.stop if scale == "survival" else (each.start + each.stop) / 2
        if scale == "hazard":
            ax.hlines(middle, each.start, each.stop, color=colour, linewidth=0.6)
        ax.vlines(places, lower, upper, color=colour, linewidth=0.6)
        ax.plot(
            places, middle, _MARKERS[each.kind], color=colour, markersize=4.5, markerfacecolor="white", gid=each.kind
        )
    kinds = dict.fromkeys(each.kind for each in marks)
    return [style.line_key(kind, linestyle="", marker=_MARKERS[kind], markerfacecolor="white") for kind in kinds]
