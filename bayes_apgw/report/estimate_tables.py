"""Lays out an `Estimate` as a table in the report."""

import pandas as pd

from ..common.display import capitalised
from ..estimates.estimate import Estimate, cells_of
from ..prediction.quantities import QUANTILE_LABEL
from .page import INTERVAL_HEADING, Section


def show_estimate(section: Section, estimate: Estimate) -> None:
    """Add an estimate to a section of the report, as a table of medians and 95% intervals.

    An estimate at several times has a column for each time. If that would give more columns than lines, the table is
    transposed to make it narrower.
    """
    cells = cells_of(estimate)
    # The median is the only quantile that the report asks for, so the caption can name it.
    caption = capitalised(cells.label_with_unit.replace(QUANTILE_LABEL, "median survival time"))
    times = cells.point_labels() if cells.axis == "time" else []
    if len(times) > 1:
        table = estimate.table()
        if len(table) < len(times):
            table = table.T.rename(columns={"": INTERVAL_HEADING})
        section.table(table, caption)
        return
    summary = estimate.summary().iloc[:, len(cells.keys.columns) :].set_axis(cells.row_labels())
    section.table(without_unneeded_columns(summary), f"{caption}, up to {times[0]}" if times else caption)


def without_unneeded_columns(summary: pd.DataFrame) -> pd.DataFrame:
    """An estimate's summary table without the columns that the report doesn't show.

    The columns ``row``, ``mean``, ``sd`` and ``scale`` are always dropped. So are ``extrapolated`` and
    ``prob_infinite``, if they are false or 0 on every line.
    """
    all_zero = [name for name in ("extrapolated", "prob_infinite") if name in summary and not summary[name].any()]
    return summary.drop(columns=["row", "mean", "sd", "scale", *all_zero], errors="ignore")
