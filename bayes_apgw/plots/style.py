"""What all the plots share: colours, axes, legends, and labels that stay text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Any, Literal, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox
from matplotlib.typing import LineStyleType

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
_LEGEND_STYLE: dict[str, Any] = {"edgecolor": "none", "framealpha": 0.7, "fontsize": "small", "handlelength": 2.6}

type AxisName = Literal["x", "y"]


class Entry(NamedTuple):
    """One line of a legend."""

    handle: Artist
    label: str


class Look(NamedTuple):
    """How one series is told from the others, with or without colour."""

    colour: str
    dashes: LineStyleType
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes}


def look(k: int) -> Look:
    return Look(_COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)], _MARKERS[k % len(_MARKERS)])


def series_drawn(ax: Axes) -> int:
    return sum(line.get_gid() == "median" for line in ax.lines)


def next_look(ax: Axes) -> Look:
    """For one more median on these axes, so that plots drawn over each other stay distinct."""
    return look(series_drawn(ax))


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


def line_key(label: str, **style: Any) -> Entry:
    style.setdefault("color", GREY)
    return Entry(Line2D([], [], **style), label)


def band_key(label: str) -> Entry:
    return Entry(Patch(color=GREY, alpha=BAND_ALPHA, linewidth=0), label)


def add_legend(ax: Axes, entries: Sequence[Entry], **options: Any) -> None:
    """Add to the axes' legend. An entry that is there already isn't repeated."""
    handles: dict[str, Artist] = {}
    if (earlier := ax.get_legend()) is not None:
        for text, handle in zip(earlier.get_texts(), earlier.legend_handles, strict=True):
            if handle is not None:
                handles[text.get_text()] = handle
    for entry in entries:
        handles.setdefault(literal(entry.label), entry.handle)
    if not handles:
        return
    # Matplotlib can drop labels that start with an underscore, so they go in afterwards.
    legend = ax.legend(list(handles.values()), ["-"] * len(handles), **(_LEGEND_STYLE | options))
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(label)


def add_notes(ax: Axes, notes: Sequence[str]) -> None:
    """Small print above the axes, where it hides nothing."""
    if notes:
        lines = [ax.get_title("left"), *map(literal, notes)]
        text = "\n".join(line for line in lines if line)
        ax.set_title(text, loc="left", fontsize="small", color=GREY)


def mark_null(ax: Axes, null: float | None, axis: AxisName) -> None:
    if null is not None:
        draw_line = ax.axvline if axis == "x" else ax.axhline
        draw_line(null, color=GREY, linewidth=0.8, zorder=1, gid="null")


def mark_beyond(ax: Axes, follow_up: float, axis: AxisName) -> list[Entry]:
    """Hatch what the axis shows of the time after ``follow_up``. Its limits must be set."""
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    if high <= follow_up:
        return []
    draw_span = ax.axvspan if axis == "x" else ax.axhspan
    span = draw_span(max(low, follow_up), high, facecolor="0.97", edgecolor="0.85", hatch="//", linewidth=0, zorder=0)
    span.set_gid("beyond")
    return [Entry(span, "beyond follow-up")]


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
