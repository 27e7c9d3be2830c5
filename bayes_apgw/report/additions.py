"""The report's sections for results that the user passes in: extra estimates, and sensitivity analyses."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..common.display import Displayed, ShownTable, capitalised, parts_shown
from ..common.interval_text import interval_heading, interval_texts
from ..errors import DataError
from ..estimates.estimate import Estimate, cells_of, is_dict_of_estimates
from ..studies.backtest import Backtest
from ..studies.conflict import Conflict
from ..studies.sensitivity import Sensitivity
from ..studies.tipping import TippingPoint
from .estimate_tables import without_unneeded_columns
from .page import Section, percent

# The types of result that a report accepts as ``sensitivity=``. `ShownTable` is the DataFrame that `Fit.vary_priors`
# and `Fit.power_scale` return.
_ANALYSIS_TYPES = (Sensitivity, ShownTable, TippingPoint, Conflict, Backtest)
# The columns of a sensitivity analysis's table (`Sensitivity.table`) that the report shows, in order.
_SENSITIVITY_COLUMNS = [
    *("variant", "estimate", "mean", "median", "lower", "upper"),
    *("shift", "distance", "elpd_diff", "dse", "ok"),
]


def checked_estimates(estimates: object) -> dict[str, Estimate]:
    """Check a report's ``estimates=`` argument, the user's extra estimates, and return it as a dict by heading.

    Anything but a dict from heading to `Estimate` raises a `DataError`.
    """
    if not is_dict_of_estimates(estimates):
        raise DataError('estimates= must be a dict of predictions by heading, as in {"Gain": fit.contrast(...)}.')
    return {str(heading): each for heading, each in estimates.items()}


def checked_analyses(given: object) -> list[tuple[str, Displayed]]:
    """Check a report's ``sensitivity=`` argument, and return its sensitivity analyses as (heading, result) pairs.

    ``given`` is None, one analysis's result, a list of results, or a dict from heading to result. The heading is empty
    unless the results came in a dict. Anything else raises a `DataError`.
    """
    if isinstance(given, Mapping):
        analyses = [(str(heading), each) for heading, each in given.items()]
    elif isinstance(given, Sequence):
        analyses = [("", each) for each in given]
    else:
        analyses = [] if given is None else [("", given)]
    if not all(isinstance(each, _ANALYSIS_TYPES) for _, each in analyses):
        raise DataError(
            'sensitivity= must be "latest", None, or results of sensitivity(), vary_priors(), power_scale(), '
            "tipping_point(), conflict() or backtest(), as they came: one, a list, or a dict by heading."
        )
    return analyses


def user_estimate(estimate: Estimate, section: Section) -> None:
    """Fill a section of the report with an estimate that the user supplied: its table, its notes and a plot.

    The plot is left out if the estimate is a single number.
    """
    table = without_unneeded_columns(estimate.summary())
    cells = cells_of(estimate)
    caption = capitalised(cells.label_with_unit)
    table = table.drop(columns=["lower", "upper"]).assign(median=interval_texts(cells.values, 0.95, None))
    probability_columns = [name for name in table.columns if str(name).startswith("prob_")]
    table[probability_columns] = table[probability_columns].map(percent, na_action="ignore")
    table = table.rename(columns={"median": interval_heading(0.95, [cells.annotations.interval_kind])})
    section.table(table, caption)
    section.items(estimate.notes)
    if len(table) > 1:
        section.plot(estimate.plot, f"{caption}, with 95% intervals.")


def analyses(results: list[tuple[str, Displayed]], section: Section) -> None:
    """Fill a section of the report with the user's sensitivity analyses, given as (heading, result) pairs."""
    for heading, result in results:
        printed_heading, *parts = parts_shown(result)
        if heading or len(results) > 1 or not isinstance(result, Sensitivity):
            section.subheading(heading or str(printed_heading))
        if isinstance(result, Sensitivity):
            _sensitivity(result, section)
            continue
        if heading:
            section.text(f"{printed_heading}.")
        for part in parts:
            if isinstance(part, pd.DataFrame):
                section.table(part.drop(columns=["mean", "sd"], errors="ignore"))
            else:
                section.text(part)
    if any(isinstance(result, Sensitivity | ShownTable) for _, result in results):
        section.text(
            "Shift is the median's move in posterior standard deviations, and distance the most by which any "
            "probability of exceeding a value changes. A negative LOO difference means that the variant predicts "
            "left-out subjects worse."
        )


def _sensitivity(result: Sensitivity, section: Section) -> None:
    """Add a result of `Fit.sensitivity` to a report's section: its findings, plot, table and any refits' problems."""
    section.items(result.sentences)
    section.plot(result.plot, f"The {result.label} under other priors and structures.")
    table = result.table[_SENSITIVITY_COLUMNS]
    if table["estimate"].nunique() == 1:
        table = table.drop(columns="estimate")
    section.table(table, f"The {result.label}", folded=True, missing="")
    problems = result.table.drop_duplicates("variant").query("problem != ''")
    section.items(problems["variant"] + ": " + problems["problem"])
