"""Estimates as the report's tables."""

import pandas as pd

from ..common.display import capitalised
from ..estimates.estimate import Estimate, cells_of
from ..prediction.quantities import QUANTILE_LABEL
from .page import INTERVAL, Section


def show_estimate(section: Section, estimate: Estimate) -> None:
    """At several times, each time is a line and each row of the estimate a column, if that makes it narrower."""
    cells = cells_of(estimate)
    # The report asks for no other quantile.
    caption = capitalised(cells.label_with_unit.replace(QUANTILE_LABEL, "median survival time"))
    times = cells.point_labels() if cells.axis == "time" else []
    if len(times) > 1:
        table = estimate.table()
        if len(table) < len(times):
            table = table.T.rename(columns={"": INTERVAL})
        section.table(table, caption)
        return
    figures = estimate.summary().iloc[:, len(cells.keys.columns) :].set_axis(cells.row_labels())
    section.table(without_idle_columns(figures), f"{caption}, up to {times[0]}" if times else caption)


def without_idle_columns(summary: pd.DataFrame) -> pd.DataFrame:
    idle = [name for name in ("extrapolated", "prob_infinite") if name in summary and not summary[name].any()]
    return summary.drop(columns=["row", "mean", "sd", "scale", *idle], errors="ignore")
