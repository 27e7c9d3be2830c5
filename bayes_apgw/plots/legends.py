"""Legends and notes, placed so that they cover none of a plot's curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import style

# Matplotlib's options for every legend.
_STYLE: dict[str, Any] = {"edgecolor": "none", "framealpha": 0.7, "fontsize": "small", "handlelength": 2.6}
# Matplotlib's extra options for a legend above the axes.
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2, "columnspacing": 1.0}
# Matplotlib's extra options for the legend of a narrow plot.
_NARROW: dict[str, Any] = {"fontsize": "x-small", "handlelength": 2.2, "handletextpad": 0.5, "labelspacing": 0.25}
# The kinds of line that a legend must not cover, by the ``gid`` (Matplotlib's identifier) that the plots give them.
_CURVE_GIDS = ("median", "data", "departure", "point")
# The positions inside the axes that are tried for a legend, in order.
_CORNERS = ("upper right", "lower left", "upper left", "lower right")
# The most columns in a legend above the axes.
_MOST_COLUMNS = 4
# The average width of a letter in the small font of legends and notes, in points. It decides where text is wrapped.
_POINTS_PER_LETTER = 4.6


class Entry(NamedTuple):
    """One line of a legend: a sample of a mark (``handle``) and its text (``label``).

    ``is_explanatory`` is true if the entry explains a kind of mark, such as the credible band, and names no series. A
    narrow plot omits such entries, and leaves the explanation to the figure's caption.
    """

    handle: Artist
    label: str
    is_explanatory: bool = False


def line_key(label: str, **look: Any) -> Entry:
    """A legend entry that shows a line or a marker. ``look`` holds the properties of a Matplotlib ``Line2D``."""
    return Entry(Line2D([], [], **look), label)


def explaining_line(label: str, **look: Any) -> Entry:
    """A legend entry that explains a kind of line, and that narrow plots omit. The line is grey by default."""
    return Entry(Line2D([], [], **({"color": style.GREY} | look)), label, is_explanatory=True)


def band_key(label: str) -> Entry:
    """A legend entry that explains the shaded bands, and that narrow plots omit."""
    return Entry(Patch(color=style.GREY, alpha=style.BAND_ALPHA, linewidth=0), label, is_explanatory=True)


def beyond_keys(is_marked: bool) -> list[Entry]:
    """A list of the one legend entry for the shading beyond follow-up, or an empty list if nothing was shaded."""
    if not is_marked:
        return []
    return [Entry(Patch(facecolor=style.BEYOND_COLOUR, edgecolor="0.8", linewidth=0.5), "beyond follow-up")]


def add_legend(ax: Axes, entries: Sequence[Entry], above: bool = False) -> None:
    """Add entries to the axes' legend, keeping the earlier entries and repeating no label.

    The legend goes in the first corner where it covers no curve. If there is none, or if ``above`` is true, it goes
    above the axes.
    """
    is_narrow = style.is_narrow(ax)
    handles: dict[str, Artist] = {}
    if (earlier := ax.get_legend()) is not None:
        for text, handle in zip(earlier.get_texts(), earlier.legend_handles, strict=True):
            if handle is not None:
                handles[text.get_text()] = handle
    for entry in entries:
        if not (entry.is_explanatory and is_narrow):
            handles.setdefault(style.wrapped(entry.label, _letters_across(ax) - (0 if is_narrow else 8)), entry.handle)
    if not handles:
        return
    options = _STYLE | _NARROW if is_narrow else _STYLE
    # Testing a corner puts the legend there, and `all` stops at the first corner where it covers no curve, so it stays
    # there. If every corner fails, the legend goes above the axes.
    if above or all(_covers_a_curve(ax, _legend(ax, handles, options | {"loc": corner})) for corner in _CORNERS):
        for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
            if _legend(ax, handles, options | _ABOVE | {"ncols": columns}).get_window_extent().width <= ax.bbox.width:
                break
    _place_notes(ax)


def add_notes(ax: Axes, notes: Sequence[str]) -> None:
    """Write notes in a small font above the axes, where they hide nothing. Earlier notes are kept."""
    if notes:
        lines = [ax.get_title("left"), *(style.wrapped(note, _letters_across(ax)) for note in notes)]
        _place_notes(ax, "\n".join(line for line in lines if line))


def _letters_across(ax: Axes) -> int:
    """Roughly how many letters of the small font fit across the axes, but at least 20."""
    width, _ = style.size_in_points(ax)
    return max(int(width / _POINTS_PER_LETTER), 20)


def _legend(ax: Axes, handles: dict[str, Artist], options: dict[str, Any]) -> Legend:
    """Replace the axes' legend by one with these ``handles``, whose keys are the labels, and return it."""
    # Matplotlib can drop a label that starts with an underscore, so the labels are set after the legend is made.
    legend = ax.legend(list(handles.values()), ["-"] * len(handles), **options)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(label)
    return legend


def _covers_a_curve(ax: Axes, legend: Legend) -> bool:
    """Whether the legend covers or comes close to a curve or an interval's bar.

    A legend that takes over a quarter of the axes' area also counts, because the axes will still shrink to make room
    for their labels.
    """
    box = legend.get_window_extent()
    if box.width * box.height > 0.25 * ax.bbox.width * ax.bbox.height:
        return True
    near = box.padded(0.04 * ax.bbox.height)
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines if line.get_gid() in _CURVE_GIDS]
    for bars in ax.collections:
        if bars.get_gid() == "interval":
            paths += map(bars.get_transform().transform_path, bars.get_paths())
    return any(path.intersects_bbox(near, filled=False) for path in paths)


def _place_notes(ax: Axes, text: str | None = None) -> None:
    """Write ``text`` above the axes as their left-hand title, higher than any legend that is up there.

    Without ``text``, the existing notes are placed again.
    """
    text = ax.get_title("left") if text is None else text
    legend = ax.get_legend()
    overhang = 0.0 if legend is None else max(legend.get_window_extent().y1 - ax.bbox.y1, 0.0)
    if text:
        ax.set_title(text, loc="left", fontsize="small", color=style.GREY, pad=6 + overhang * 72 / ax.figure.dpi)
