"""What all the plots share: colours and line styles, the set-up of axes, and the formatting of text."""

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
# The markers of successive series. There are no triangles, because those mark values that lie outside the axes.
_MARKERS = "osDPX*"
GREY = "0.35"
BAND_ALPHA = 0.18
# The light grey that shades times beyond follow-up.
BEYOND_COLOUR = "0.95"
# The label for bands, ticks and other secondary marks. Matplotlib's legends skip anything with this label, so a user's
# ``ax.legend(names)`` puts each name on its curve.
UNLISTED = "_nolegend_"
# Axes narrower than this many points, as in one column of a journal, get smaller text and a shorter legend.
_NARROW_POINTS = 260

type AxisName = Literal["x", "y"]


class Look(NamedTuple):
    """The colour, dash pattern and marker of one series. The last two tell series apart in black and white."""

    colour: Colour
    dashes: LineStyleType
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        """The colour and the dash pattern of a plotted series, as keyword arguments for a Matplotlib line."""
        return {"color": self.colour, "linestyle": self.dashes}


def look(k: int) -> Look:
    """The default style of series number ``k``, counted from 0. The colours, dashes and markers each cycle."""
    return Look(_COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)], _MARKERS[k % len(_MARKERS)])


class Series(NamedTuple):
    """The displayed name and the style of one curve or set of intervals in a plot."""

    name: str
    look: Look


def series_drawn(ax: Axes) -> int:
    """The number of series that are already on the axes, found by counting the artists that show medians."""
    return sum(line.get_gid() == "median" for line in ax.lines)


def series_for(
    labels: Sequence[str], styling: Styling, drawn: int = 0, plain_colour: Colour | None = None
) -> list[Series]:
    """The displayed name and the style for each label, with the user's ``labels=`` and ``colors=`` applied.

    A label that stands for a level of a covariate has the same style in every plot. ``drawn`` is the number of series
    that are already on the axes. If there are any, a level keeps its colour but takes the next dashes and marker, so
    that it can be told from them.

    A label that stands for no level, and for which the user chose no colour, gets ``plain_colour`` if that is given,
    and otherwise the next colour of the palette.
    """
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
        base_look = look(rank) if are_distinct and rank is not None and not drawn else look(drawn + k)
        series.append(Series(name, base_look._replace(colour=colour)))
    return series


def literal(text: object) -> str:
    """The text with any dollar signs escaped, so that Matplotlib won't typeset it as mathematics."""
    return str(text).replace("$", r"\$") if plt.rcParams["text.parse_math"] else str(text)


def wrapped(text: str, width: int) -> str:
    """The text wrapped to ``width`` characters, with dollar signs escaped for Matplotlib.

    Lines are not broken at the spaces in "name = value".
    """
    glued = text.replace(" = ", "\0=\0")
    lines = fill(glued, width, break_on_hyphens=False)
    return literal(lines.replace("\0", " "))


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def probability_text(probability: float) -> str:
    """A probability as text with two significant digits, which reads as 0 or 1 only if it is exactly that."""
    return "over 0.99" if 0.99 < probability < 1 else f"{probability:.2g}"


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """The given axes or, if ``ax`` is None, those of a new figure with this width and height in inches."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def mark_null(ax: Axes, null: float | None, axis: AxisName) -> None:
    """Draw a reference line where ``axis`` has the value ``null``, which means no effect. None draws nothing."""
    if null is not None:
        draw_line = ax.axvline if axis == "x" else ax.axhline
        draw_line(null, color=GREY, linewidth=0.8, zorder=1, gid="null", label=UNLISTED)


def mark_beyond(ax: Axes, follow_up: float, axis: AxisName) -> bool:
    """Shade the part of a time axis that lies after ``follow_up``, and return whether there is such a part.

    The limits of the axis must already be set.
    """
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    if high <= follow_up:
        return False
    draw_span = ax.axvspan if axis == "x" else ax.axhspan
    draw_span(max(low, follow_up), high, color=BEYOND_COLOUR, linewidth=0, zorder=0, gid="beyond", label=UNLISTED)
    return True


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, in typographic points (1/72 inch)."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def wrapped_to_axis(ax: Axes, axis: AxisName, text: str) -> str:
    """The text of an axis label, wrapped to fit the length of that axis, with dollar signs escaped for Matplotlib."""
    width, height = size_in_points(ax)
    letter = 0.58 * ax.xaxis.label.get_fontproperties().get_size_in_points()
    return wrapped(text, max(int((width if axis == "x" else height) / letter), 16))


def is_narrow(ax: Axes) -> bool:
    """Whether the axes are narrow, as in one column of a journal, and so need smaller text and a shorter legend."""
    width, _ = size_in_points(ax)
    return width < _NARROW_POINTS


@contextmanager
def making_room(ax: Axes) -> Iterator[None]:
    """Shrink the axes, at the end of a ``with`` block, to make room for the text that the block added around them.

    If the figure has a layout engine, that makes the room and nothing is done here.
    """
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
    ax.set_in_layout(True)  # Otherwise set_position would exclude the axes from a later tight_layout.


def _inset(growth: float, room: float) -> float:
    """How far to move one side of the axes inwards, when the labels on that side have grown by ``growth``.

    The move is at most 45% of ``room``, so that the axes keep most of their size however long the labels are.
    """
    return min(max(growth, 0.0), 0.45 * room)
