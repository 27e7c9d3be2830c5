"""What all the plots share: colours, axes, and labels that stay text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Any, Literal, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.transforms import Bbox
from matplotlib.typing import LineStyleType

from ..common.labels import Colour, Styling, chosen_colours, rank_of, renamed
from ..errors import DataError

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES: list[LineStyleType] = [
    "-",
    (0, (5, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (1, 1)),
    (0, (9, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
]
# Triangles are kept for values that are off the scale.
_MARKERS = "osDPX*"
GREY = "0.35"
BAND_ALPHA = 0.18
BEYOND = "0.95"
# Matplotlib passes over such artists, so that ``ax.legend(names)`` puts each name on its curve.
UNLISTED = "_nolegend_"
_NARROW_POINTS = 260

type AxisName = Literal["x", "y"]


class Look(NamedTuple):
    """How one series is told from the others, with or without colour."""

    colour: Colour
    dashes: LineStyleType
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes}


def look(k: int) -> Look:
    return Look(_COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)], _MARKERS[k % len(_MARKERS)])


class Series(NamedTuple):
    name: str
    look: Look


def series_drawn(ax: Axes) -> int:
    return sum(line.get_gid() == "median" for line in ax.lines)


def series_for(
    labels: Sequence[str], styling: Styling, drawn: int = 0, plain_colour: Colour | None = None
) -> list[Series]:
    """A level has the same look in every plot. Over ``drawn`` earlier series, it keeps only its colour."""
    ranks = [rank_of(label) for label in labels]
    are_distinct = None not in ranks and len(set(ranks)) == len(ranks)
    names = renamed(labels, styling.labels)
    colours = chosen_colours(labels, styling.colors)
    series = []
    for k, (name, colour, rank) in enumerate(zip(names, colours, ranks, strict=True)):
        if colour is None and rank is None and plain_colour is not None:
            colour = plain_colour
        elif colour is None:
            colour = look(drawn + k if rank is None else rank).colour
        elif not is_color_like(colour):
            raise DataError(f"In colors=, {colour!r} is not a colour. Give a name or a code, such as '#0072B2'.")
        own = look(rank) if are_distinct and rank is not None and not drawn else look(drawn + k)
        series.append(Series(name, own._replace(colour=colour)))
    return series


def literal(text: object) -> str:
    """Text that Matplotlib won't read as mathematics."""
    return str(text).replace("$", r"\$") if plt.rcParams["text.parse_math"] else str(text)


def wrapped(text: str, width: int) -> str:
    """`literal`, on lines that don't part a name from its value."""
    glued = text.replace(" = ", "\0=\0")
    lines = fill(glued, width, break_on_hyphens=False)
    return literal(lines.replace("\0", " "))


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def chance(probability: float) -> str:
    """A probability that is rounded to neither 0 nor 1."""
    return "over 0.99" if 0.99 < probability < 1 else f"{probability:.2g}"


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def mark_null(ax: Axes, null: float | None, axis: AxisName) -> None:
    if null is not None:
        draw_line = ax.axvline if axis == "x" else ax.axhline
        draw_line(null, color=GREY, linewidth=0.8, zorder=1, gid="null", label=UNLISTED)


def mark_beyond(ax: Axes, follow_up: float, axis: AxisName) -> bool:
    """Shade what the axis shows of the time after ``follow_up``, if anything. Its limits must be set."""
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    if high <= follow_up:
        return False
    draw_span = ax.axvspan if axis == "x" else ax.axhspan
    draw_span(max(low, follow_up), high, color=BEYOND, linewidth=0, zorder=0, gid="beyond", label=UNLISTED)
    return True


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Its width and height."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def fitted_to(ax: Axes, axis: AxisName, text: str) -> str:
    """`wrapped` to the length of an axis."""
    width, height = size_in_points(ax)
    letter = 0.58 * ax.xaxis.label.get_fontproperties().get_size_in_points()
    return wrapped(text, max(int((width if axis == "x" else height) / letter), 16))


def is_narrow(ax: Axes) -> bool:
    """As in one column of a journal."""
    width, _ = size_in_points(ax)
    return width < _NARROW_POINTS


@contextmanager
def making_room(ax: Axes) -> Iterator[None]:
    """Shrink the axes by what is added around them, in a figure that has no layout engine to do it."""
    if ax.figure.get_layout_engine() is not None:
        yield
        return
    before = ax.get_tightbbox()
    yield
    after = ax.get_tightbbox()
    if before is None or after is None:
        return
    box = ax.bbox.frozen()
    left = _inset(before.x0 - after.x0, room=box.width)
    bottom = _inset(before.y0 - after.y0, room=box.height)
    right = _inset(after.x1 - before.x1, room=box.width / 2)
    shrunk = Bbox.from_extents(box.x0 + left, box.y0 + bottom, box.x1 - right, box.y1)
    ax.set_position(shrunk.transformed(ax.figure.transSubfigure.inverted()))
    ax.set_in_layout(True)  # Placing by hand would take the axes out of a later tight_layout.


def _inset(growth: float, room: float) -> float:
    """How far one side moves in. The axes keep most of their room, however long the labels."""
    return min(max(growth, 0.0), 0.45 * room)
