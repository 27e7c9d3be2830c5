"""The forest plot of a sensitivity analysis."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style
from .intervals import Interval, draw_intervals, set_value_axis, useful_limits

_HEADINGS = {"prior": "Priors", "structure": "Structure"}
_MOST_ESTIMATES = 6


def plot_sensitivity(
    table: pd.DataFrame, label: str, null: float | None, unreliable_loo: Collection[str], ax: Axes | None
) -> Axes:
    """``table`` is that of a `Sensitivity`; ``unreliable_loo`` names variants."""
    # Estimates are told apart by position, since two rows can have the same label.
    table = table.assign(cell=table.groupby(["analysis", "variant"]).cumcount())
    moves = table["shift"].abs().groupby(table["cell"]).max().fillna(0.0)
    cells = sorted(moves.nlargest(_MOST_ESTIMATES).index)
    table, names, headings = _arrange(table[table["cell"].isin(cells)])
    ax = style.axes_or_new(ax, 8.0, 1.5 + len(names) * (0.24 + 0.09 * len(cells)))

    log = null == 1
    limits = useful_limits(_interval(table), [] if null is None else [null], log)
    set_value_axis(ax, "x", limits, log)
    entries = []
    for k, cell in enumerate(cells):
        lines, look = table[table["cell"] == cell], style.look(k)
        offset = 0.7 * ((k + 0.5) / len(cells) - 0.5)
        for ok, part in lines.groupby(lines["ok"].astype(bool)):
            draw_intervals(ax, part["place"].to_numpy() + offset, _interval(part), limits, look, hollow=not ok)
        fitted = lines[lines["analysis"] == "fitted"].iloc[0]
        if limits[0] < fitted["median"] < limits[1]:
            ax.axvline(fitted["median"], color=look.colour, linestyle=":", linewidth=1, zorder=1, gid="fitted")
        key = style.line_key(fitted["estimate"], color=look.colour, marker=look.marker)
        entries += [key] * (fitted["estimate"] != label)
    style.mark_null(ax, null, "x")
    ax.set_ylim(len(names) - 0.4, -0.6)

    with style.making_room(ax):
        ax.set_yticks(range(len(names)), [style.wrapped(name, 36) for name in names])
        ax.tick_params(axis="y", length=0)
        for place in headings:
            ax.get_yticklabels()[place].set_fontweight("bold")
        share = f"; the {len(cells)} of {len(moves)} that move most" * (len(cells) < len(moves))
        ax.set_xlabel(f"{style.wrapped(label, 56)}\n(median and 95% credible interval{share})")
        for place, lines in table.groupby("place"):
            _beside(ax, place, _remark(lines, unreliable_loo))
        if "Structure" in names:
            _beside(ax, names.index("Structure"), "LOO difference (SE)", fontweight="bold")
    entries.append(style.line_key("as fitted", linestyle=":", linewidth=1))
    style.add_legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3 if len(cells) < 3 else 2)
    return ax


def _arrange(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[int]]:
    """The table with each variant's place down the axis, the name at each place, and the headings' places."""
    names: list[str] = []
    headings, parts = [], []
    for analysis, lines in table.groupby("analysis", sort=False):
        if analysis in _HEADINGS:
            headings.append(len(names))
            names.append(_HEADINGS[analysis])
        for variant, part in lines.groupby("variant", sort=False):
            parts.append(part.assign(place=len(names)))
            names.append(variant)
    return pd.concat(parts), names, headings


def _interval(lines: pd.DataFrame) -> Interval:
    return Interval(*lines[["median", "lower", "upper"]].to_numpy(dtype=float).T)


def _remark(lines: pd.DataFrame, unreliable_loo: Collection[str]) -> str:
    first, medians = lines.iloc[0], lines["median"].to_numpy(dtype=float)
    if not first["ok"] and np.isnan(medians).all():
        return "failed"
    remarks = []
    if first["analysis"] == "structure" and pd.notna(first["elpd_diff"]):
        doubt = ", unreliable" if first["variant"] in unreliable_loo else ""
        remarks.append(f"{first['elpd_diff']:+.1f} ({first['dse']:.1f}){doubt}")
    remarks += ["did not converge"] * (not first["ok"])
    remarks += ["median is infinite"] * bool(np.isinf(medians).any())
    remarks += ["undefined"] * bool(np.isnan(medians).any())
    return "\n".join(remarks)


def _beside(ax: Axes, place: float, text: str, **font: Any) -> None:
    if text:
        where = ax.get_yaxis_transform()
        ax.annotate(text, (1, place), (10, 0), where, "offset points", va="center", fontsize="small", **font)
