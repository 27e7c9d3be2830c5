"""Legends and notes that cover no curve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import style

_STYLE: dict[str, Any] = {"edgecolor": "none", "framealpha": 0.7, "fontsize": "small", "handlelength": 2.6}
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2, "columnspacing": 1.0}
_NARROW: dict[str, Any] = {"fontsize": "x-small", "handlelength": 2.2, "handletextpad": 0.5, "labelspacing": 0.25}
_CURVES = ("median", "data", "departure", "point")
_PLACES = ("upper right", "lower left", "upper left", "lower right")
_MOST_COLUMNS = 4
# Of small print, on average.
_POINTS_PER_LETTER = 4.6


class Entry(NamedTuple):
    """One line of a legend. A narrow plot leaves what ``explains`` its marks to the caption."""

    handle: Artist
    label: str
    explains: bool = False


def line_key(label: str, **look: Any) -> Entry:
    return Entry(Line2D([], [], **look), label)


def explaining_line(label: str, **look: Any) -> Entry:
    return Entry(Line2D([], [], **({"color": style.GREY} | look)), label, explains=True)


def band_key(label: str) -> Entry:
    return Entry(Patch(color=style.GREY, alpha=style.BAND_ALPHA, linewidth=0), label, explains=True)


def beyond_keys(is_marked: bool) -> list[Entry]:
    if not is_marked:
        return []
    return [Entry(Patch(facecolor=style.BEYOND, edgecolor="0.8", linewidth=0.5), "beyond follow-up")]


def add_legend(ax: Axes, entries: Sequence[Entry], above: bool = False) -> None:
    """Add to the axes' legend, which goes above them unless it finds an empty place. No entry is repeated."""
    is_narrow = style.is_narrow(ax)
    handles: dict[str, Artist] = {}
    if (earlier := ax.get_legend()) is not None:
        for text, handle in zip(earlier.get_texts(), earlier.legend_handles, strict=True):
            if handle is not None:
                handles[text.get_text()] = handle
    for entry in entries:
        if not (entry.explains and is_narrow):
            handles.setdefault(style.wrapped(entry.label, _letters_across(ax) - (0 if is_narrow else 8)), entry.handle)
    if not handles:
        return
    options = _STYLE | _NARROW if is_narrow else _STYLE
    if above or all(_covers_a_curve(ax, _legend(ax, handles, options | {"loc": place})) for place in _PLACES):
        for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
            if _legend(ax, handles, options | _ABOVE | {"ncols": columns}).get_window_extent().width <= ax.bbox.width:
                break
    _lift_notes(ax)


def add_notes(ax: Axes, notes: Sequence[str]) -> None:
    """Small print above the axes, where it hides nothing."""
    if notes:
        lines = [ax.get_title("left"), *(style.wrapped(note, _letters_across(ax)) for note in notes)]
        _lift_notes(ax, "\n".join(line for line in lines if line))


def _letters_across(ax: Axes) -> int:
    width, _ = style.size_in_points(ax)
    return max(int(width / _POINTS_PER_LETTER), 20)


def _legend(ax: Axes, handles: dict[str, Artist], options: dict[str, Any]) -> Legend:
    # Matplotlib can drop labels that start with an underscore, so they go in afterwards.
    legend = ax.legend(list(handles.values()), ["-"] * len(handles), **options)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(label)
    return legend


def _covers_a_curve(ax: Axes, legend: Legend) -> bool:
    """The axes have yet to shrink for their labels, so a legend that takes much of them counts too."""
    box = legend.get_window_extent()
    if box.width * box.height > 0.25 * ax.bbox.width * ax.bbox.height:
        return True
    near = box.padded(0.04 * ax.bbox.height)
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines if line.get_gid() in _CURVES]
    for bars in ax.collections:
        if bars.get_gid() == "interval":
            paths += map(bars.get_transform().transform_path, bars.get_paths())
    return any(path.intersects_bbox(near, filled=False) for path in paths)


def _lift_notes(ax: Axes, text: str | None = None) -> None:
    """Write them, or those that are there, clear of any legend above the axes."""
    text = ax.get_title("left") if text is None else text
    legend = ax.get_legend()
    overhang = 0.0 if legend is None else max(legend.get_window_extent().y1 - ax.bbox.y1, 0.0)
    if text:
        ax.set_title(text, loc="left", fontsize="small", color=style.GREY, pad=6 + overhang * 72 / ax.figure.dpi)
