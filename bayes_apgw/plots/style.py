"""What all the plots share: colours, axes, legends, and labels that stay text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES = ["-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1))]
# Triangles are kept for values that are off the scale.
_MARKERS = "osDPX*"
GREY = "0.35"
BAND_ALPHA = 0.18

type Entry = tuple[Artist, str]


class Look(NamedTuple):
    """How one series is told from the others, with or without colour."""

    colour: str
    dashes: Any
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
    return literal(fill(text.replace(" = ", "\0=\0"), width, break_on_hyphens=False).replace("\0", " "))


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"


def chance(probability: float) -> str:
    """A probability that is rounded to neither 0 nor 1."""
    return "over 0.99" if 0.99 < probability < 1 else f"{probability:.2g}"


def axes_or_new(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_key(label: str, **style: Any) -> Entry:
    return Line2D([], [], **{"color": GREY} | style), label


def band_key(label: str) -> Entry:
    return Patch(color=GREY, alpha=BAND_ALPHA, linewidth=0), label


def add_legend(ax: Axes, entries: Sequence[Entry], **options: Any) -> None:
    """Add to the axes' legend. An entry that is there already isn't repeated."""
    handles: dict[str, Any] = {}
    if (earlier := ax.get_legend()) is not None:
        handles = {t.get_text(): h for t, h in zip(earlier.get_texts(), earlier.legend_handles, strict=True)}
    for handle, label in entries:
        handles.setdefault(literal(label), handle)
    if handles:
        plain: dict[str, Any] = {
            "edgecolor": "none",
            "framealpha": 0.7,
            "fontsize": "small",
            "handlelength": 2.6,
        }
        # Matplotlib can drop labels that start with an underscore, so they go in afterwards.
        legend = ax.legend(list(handles.values()), ["-"] * len(handles), **plain | options)
        for text, label in zip(legend.get_texts(), handles, strict=True):
            text.set_text(label)


def add_notes(ax: Axes, notes: Sequence[str]) -> None:
    """Small print above the axes, where it hides nothing."""
    if notes:
        text = "\n".join(filter(None, [ax.get_title("left"), *map(literal, notes)]))
        ax.set_title(text, loc="left", fontsize="small", color=GREY)


def mark_null(ax: Axes, null: float | None, axis: str) -> None:
    if null is not None:
        (ax.axvline if axis == "x" else ax.axhline)(null, color=GREY, linewidth=0.8, zorder=1, gid="null")


def mark_beyond(ax: Axes, follow_up: float, axis: str) -> list[Entry]:
    """Hatch what the axis shows of the time after ``follow_up``. Its limits must be set."""
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    if high <= follow_up:
        return []
    span = (ax.axvspan if axis == "x" else ax.axhspan)(
        max(low, follow_up), high, facecolor="0.97", edgecolor="0.85", hatch="//", linewidth=0, zorder=0
    )
    span.set_gid("beyond")
    return [(span, "beyond follow-up")]


@contextmanager
def making_room(ax: Axes) -> Iterator[None]:
    """Shrink the axes by what is added around them, in a figure that has no layout engine to do it."""
    if ax.figure.get_layout_engine() is not None:
        yield
        return
    before = ax.get_tightbbox()
    yield
    after, box = ax.get_tightbbox(), ax.bbox.frozen()
    if before is not None and after is not None:
        left, bottom, right = (
            min(max(growth, 0.0), 0.45 * room)
            for growth, room in (
                (before.x0 - after.x0, box.width),
                (before.y0 - after.y0, box.height),
                (after.x1 - before.x1, box.width / 2),
            )
        )
        box = box.from_extents(box.x0 + left, box.y0 + bottom, box.x1 - right, box.y1)
        ax.set_position(box.transformed(ax.figure.transSubfigure.inverted()))
        ax.set_in_layout(True)  # Placing by hand would take the axes out of a later tight_layout.
