"""The forest plot of a sensitivity analysis."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..common.cells import Cells
from ..common.labels import Styling
from . import legends, style
from .intervals import Interval, Limits, draw_intervals, set_value_axis, useful_limits

_HEADINGS = {"prior": "Priors", "evidence": "Outside evidence", "structure": "Structure", "average": "Cure or none"}
_MOST_ESTIMATES = 6


class _Layout(NamedTuple):
    """The table with each variant's ``place`` down the axis, the name at each place, and each analysis's heading."""

    table: pd.DataFrame
    names: list[str]
    heading_places: dict[str, int]


def plot_sensitivity(
    table: pd.DataFrame, base: Cells, unreliable_loo: Collection[str], styling: Styling, ax: Axes | None
) -> Axes:
    """``table`` is that of a `Sensitivity`, and ``base`` its fitted estimate; ``unreliable_loo`` names variants."""
    null = base.annotations.null
    # Estimates are told apart by position, since two rows can have the same label.
    table = table.assign(cell=table.groupby(["analysis", "variant"]).cumcount())
    moves = table["shift"].abs().groupby(table["cell"]).max().fillna(0.0)
    cells = sorted(moves.nlargest(_MOST_ESTIMATES).index)
    layout = _arrange(table[table["cell"].isin(cells)])
    ax = style.axes_or_new(ax, width=8.0, height=1.5 + len(layout.names) * (0.24 + 0.09 * len(cells)))

    narrow = style.is_narrow(ax)
    log = null == 1
    also = [] if null is None else [null]
    limits = useful_limits(Interval.from_table(layout.table), also, log)
    set_value_axis(ax, "x", limits, log)
    entries = []
    labels = base.cell_labels()
    for k, (cell, (name, look)) in enumerate(
        zip(cells, style.series_for([labels[c] for c in cells], styling), strict=True)
    ):
        lines = layout.table[layout.table["cell"] == cell]
        offset = 0.7 * ((k + 0.5) / len(cells) - 0.5)
        _draw_estimate(ax, lines, offset, limits, look, size=0.6 if narrow else 1.0)
        if name:
            entries.append(legends.line_key(name, color=look.colour, marker=look.marker))
    style.mark_null(ax, null, "x")
    ax.set_ylim(len(layout.names) - 0.4, -0.6)

    with style.making_room(ax):
        _name_variants(ax, layout)
        if narrow:
            ax.tick_params(labelsize="x-small")
            ax.xaxis.label.set_fontsize("small")
        selection = f"; the {len(cells)} of {len(moves)} that move most" if len(cells) < len(moves) else ""
        ax.set_xlabel(f"{style.wrapped(base.label_with_unit, 34 if narrow else 56)}\n(median and 95% CrI{selection})")
        _add_remarks(ax, layout, unreliable_loo, with_loo=not narrow)
    entries.append(legends.line_key("as fitted", color=style.GREY, linestyle=":", linewidth=1))
    legends.add_legend(ax, entries, above=True)
    return ax


def _arrange(table: pd.DataFrame) -> _Layout:
    names: list[str] = []
    heading_places = {}
    parts = []
    for analysis, lines in table.groupby("analysis", sort=False):
        if analysis in _HEADINGS:
            heading_places[analysis] = len(names)
            names.append(_HEADINGS[analysis])
        for variant, part in lines.groupby("variant", sort=False):
            parts.append(part.assign(place=len(names)))
            names.append(variant)
    return _Layout(pd.concat(parts), names, heading_places)


def _draw_estimate(ax: Axes, lines: pd.DataFrame, offset: float, limits: Limits, look: style.Look, size: float) -> None:
    """One estimate under every variant, with a dotted line through its fitted value."""
    for ok, part in lines.groupby(lines["ok"].astype(bool)):
        places = part["place"].to_numpy() + offset
        draw_intervals(ax, places, Interval.from_table(part), limits, look, size=size, hollow=not ok)
    fitted = lines[lines["analysis"] == "fitted"].iloc[0]
    if limits.low < fitted["median"] < limits.high:
        ax.axvline(fitted["median"], color=look.colour, linestyle=":", linewidth=1, zorder=1, gid="fitted")


def _name_variants(ax: Axes, layout: _Layout) -> None:
    ax.set_yticks(range(len(layout.names)), [style.wrapped(name, 36) for name in layout.names])
    ax.tick_params(axis="y", length=0)
    for place in layout.heading_places.values():
        ax.get_yticklabels()[place].set_fontweight("bold")


def _add_remarks(ax: Axes, layout: _Layout, unreliable_loo: Collection[str], with_loo: bool) -> None:
    for place, lines in layout.table.groupby("place"):
        if remark := _remark(lines, unreliable_loo, with_loo):
            _write_beside(ax, place, remark)
    if with_loo and "structure" in layout.heading_places:
        _write_beside(ax, layout.heading_places["structure"], "LOO difference (SE)", fontweight="bold")


def _remark(lines: pd.DataFrame, unreliable_loo: Collection[str], with_loo: bool) -> str:
    """``lines`` are one variant's."""
    first = lines.iloc[0]
    medians = lines["median"].to_numpy(dtype=float)
    if not first["ok"] and np.isnan(medians).all():
        return "failed"
    remarks = []
    if with_loo and first["analysis"] == "structure" and pd.notna(first["elpd_diff"]):
        doubt = ", unreliable" if first["variant"] in unreliable_loo else ""
        remarks.append(f"{first['elpd_diff']:+.1f} ({first['dse']:.1f}){doubt}")
    if not first["ok"]:
        remarks.append("did not converge")
    if np.isinf(medians).any():
        remarks.append("median is infinite")
    if np.isnan(medians).any():
        remarks.append("undefined")
    return "\n".join(remarks)


def _write_beside(ax: Axes, place: float, text: str, fontweight: str | None = None) -> None:
    ax.annotate(
        text,
        xy=(1, place),
        xycoords=ax.get_yaxis_transform(),
        xytext=(10, 0),
        textcoords="offset points",
        va="center",
        fontsize="small",
        fontweight=fontweight,
    )
