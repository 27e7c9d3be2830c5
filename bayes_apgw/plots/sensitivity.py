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

# The sensitivity plot's heading above each kind of change to the model, by the table's column ``analysis``.
_HEADINGS = {
    "prior": "Priors",
    "evidence": "Outside evidence",
    "structure": "Structure",
    "average": "Cure or none",
    "forecast": "Forecast",
}
# Each line of a sensitivity plot shows one changed model, with an interval for each estimated value (such as each
# arm's). If there are more values than this, only those whose medians shift the most are drawn.
_MOST_ESTIMATES = 6


class _Layout(NamedTuple):
    """The vertical arrangement of a sensitivity plot, whose lines are numbered from the top.

    Attributes
    ----------
    table
        The sensitivity table, with a column ``place`` that gives the number of each changed model's line.
    names
        The text on each line: a changed model's name, or a heading.
    heading_places
        The number of the line that holds the heading for each kind of change, such as to the priors.
    """

    table: pd.DataFrame
    names: list[str]
    heading_places: dict[str, int]


def plot_sensitivity(
    table: pd.DataFrame, base: Cells, unreliable_loo: Collection[str], styling: Styling, ax: Axes | None
) -> Axes:
    """Draw a forest plot of an estimate under each change to the model's priors, outside information or form.

    ``table`` is `Sensitivity.table`, and ``base`` is the estimate from the model as fitted. ``unreliable_loo`` names
    the changed models whose leave-one-out (LOO) score is to be marked as unreliable.
    """
    null = base.annotations.null
    # Number each changed model's lines of the table, so that the same estimated value has the same number under every
    # model. Labels can't do that, since two values can have the same label.
    table = table.assign(cell=table.groupby(["analysis", "variant"]).cumcount())
    largest_shifts = table["shift"].abs().groupby(table["cell"]).max().fillna(0.0)
    cells = sorted(largest_shifts.nlargest(_MOST_ESTIMATES).index)
    layout = _arrange(table[table["cell"].isin(cells)])
    ax = style.axes_or_new(ax, width=8.0, height=1.5 + len(layout.names) * (0.24 + 0.09 * len(cells)))

    narrow = style.is_narrow(ax)
    log = null == 1
    include = [] if null is None else [null]
    limits = useful_limits(Interval.from_table(layout.table), include, log)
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
        selection = (
            f"; the {len(cells)} of {len(largest_shifts)} that move most" if len(cells) < len(largest_shifts) else ""
        )
        ax.set_xlabel(f"{style.wrapped(base.label_with_unit, 34 if narrow else 56)}\n(median and 95% CrI{selection})")
        _add_remarks(ax, layout, unreliable_loo, with_loo=not narrow)
    entries.append(legends.line_key("as fitted", color=style.GREY, linestyle=":", linewidth=1))
    legends.add_legend(ax, entries, above=True)
    return ax


def _arrange(table: pd.DataFrame) -> _Layout:
    """Give each changed model in a sensitivity table a line of the plot, under a heading for its kind of change."""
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
    """Draw one estimate's interval under every changed model, and a dotted line at its median in the model as fitted.

    ``lines`` is that estimate's part of the sensitivity table, and ``offset`` shifts its intervals vertically. A model
    that did not converge gets an open marker.
    """
    for ok, part in lines.groupby(lines["ok"].astype(bool)):
        places = part["place"].to_numpy() + offset
        draw_intervals(ax, places, Interval.from_table(part), limits, look, size=size, open_markers=not ok)
    fitted = lines[lines["analysis"] == "fitted"].iloc[0]
    if limits.low < fitted["median"] < limits.high:
        ax.axvline(fitted["median"], color=look.colour, linestyle=":", linewidth=1, zorder=1, gid="fitted")


def _name_variants(ax: Axes, layout: _Layout) -> None:
    ax.set_yticks(range(len(layout.names)), [style.wrapped(name, 36) for name in layout.names])
    ax.tick_params(axis="y", length=0)
    for place in layout.heading_places.values():
        ax.get_yticklabels()[place].set_fontweight("bold")


def _add_remarks(ax: Axes, layout: _Layout, unreliable_loo: Collection[str], with_loo: bool) -> None:
    """Write a remark, such as "did not converge", to the right of each line of a sensitivity plot that needs one.

    ``with_loo`` adds the differences in leave-one-out (LOO) score, which are marked as unreliable for the models that
    ``unreliable_loo`` names.
    """
    for place, lines in layout.table.groupby("place"):
        if remark := _remark(lines, unreliable_loo, with_loo):
            _write_beside(ax, place, remark)
    if with_loo and "structure" in layout.heading_places:
        _write_beside(ax, layout.heading_places["structure"], "LOO difference (SE)", fontweight="bold")


def _remark(lines: pd.DataFrame, unreliable_loo: Collection[str], with_loo: bool) -> str:
    """The text, if any, to write beside one changed model in a sensitivity plot. ``lines`` is its part of the table.

    The text reports a fit that failed or did not converge, and a median that is infinite or undefined. With
    ``with_loo``, another form of the model also gets its leave-one-out score minus the fitted model's, with the
    standard error. That is marked as unreliable if ``unreliable_loo`` names the model.
    """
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
    """Write text just to the right of the axes, at the vertical coordinate ``place``."""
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
