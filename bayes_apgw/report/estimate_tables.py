"""Estimates as the report's tables."""

import numpy as np
import pandas as pd

from ..common.display import time_text
from ..estimates.estimate import Estimate, cells_of
from ..estimates.quantities import QUANTILE_LABEL
from .page import Section, cell


def show_estimates(section: Section, estimates: dict[str, Estimate], unit: str | None) -> None:
    """Of one quantity, by the label of their rows. At several times, each time is a column."""
    first = next(iter(estimates.values()))
    caption = first.label.replace(QUANTILE_LABEL, "median survival time")  # The report asks for no other quantile.
    lines = pd.concat([_labelled_summary(label, estimate) for label, estimate in estimates.items()])
    times = []
    if "time" in first.draws.dims:
        times = [time_text(time, unit) for time in first.draws["time"].to_numpy()]
    if len(times) > 1:
        figures = [f"{cell(line.median)} ({cell(line.lower)}, {cell(line.upper)})" for line in lines.itertuples()]
        table = pd.DataFrame(np.reshape(figures, (-1, len(times))), lines.index[:: len(times)], times)
        caption += " (median and 95% interval)"
    else:
        idle = [name for name in ("extrapolated", "prob_infinite") if name in lines and not lines[name].any()]
        table = lines.drop(columns=["sd", "scale", *idle], errors="ignore")
        if times:
            caption += f", up to {times[0]}"
    section.table(table, caption[0].upper() + caption[1:])


def _labelled_summary(label: str, estimate: Estimate) -> pd.DataFrame:
    """The summary's figures, indexed by its rows in words."""
    cells = cells_of(estimate)
    figures = estimate.summary().iloc[:, len(cells.keys.columns) :]
    labels = [label or row for row in cells.row_labels()]
    return figures.set_axis(np.repeat(labels, len(figures) // len(labels)).tolist())
