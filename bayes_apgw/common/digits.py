"""Choosing how many digits to show of a number, alone or in a table. Only the text is rounded, never the data."""

import math

import numpy as np
import pandas as pd

from .summaries import STATISTICS

# A limit on the decimal places in printed results. A number that would need more is rounded, or shown in scientific
# notation.
MOST_DECIMALS = 8
# The columns of result tables that hold values between 0 and 1, which are shown to three decimal places.
_PROPORTION_COLUMNS = (
    "weight",
    "prior_weight",
    "distance",
    "late_share",
    "unseen",
    "p_value",
    "p_worse",
    "coverage_p",
    "uniform_p",
)
# Maps the name of a column in a table of results to the number of decimal places that it is shown with.
_DECIMALS_BY_COLUMN = {
    **dict.fromkeys(["ess_bulk", "ess_tail"], 0),
    **dict.fromkeys(["elpd", "se", "elpd_diff", "dse", "loglik", "aic", "bic"], 1),
    **dict.fromkeys(["log_evidence", "mcse", "shift", "pareto_k"], 2),
    **dict.fromkeys(["sensitivity", "error", "score"], 3),
}


def number_text(value: float) -> str:
    """A number as text, with two to four significant digits, or more if they are before the decimal point.

    Zero, and numbers that are extremely small or large, use the format ``.3g``.
    """
    size = abs(value)
    if not 10**-MOST_DECIMALS < size < 1e12:
        return f"{value:.3g}"
    return f"{value:,.{max(_usual_decimals(size), decimals_for(size))}f}"


def decimals_for(size: float) -> int:
    """The number of decimal places needed to show two significant digits of the positive number ``size``."""
    return max(0, 1 - math.floor(math.log10(size)))


def has_labels(table: pd.DataFrame) -> bool:
    """Whether a table's index holds labels worth showing, as opposed to integers that only number its lines."""
    return not pd.api.types.is_integer_dtype(table.index)


def with_digits(table: pd.DataFrame, missing: str = "n/a") -> pd.DataFrame:
    """A copy of a table for display, with its floats rounded and written as text, and ``missing`` in empty cells."""
    shown = table.astype(object)
    numbers = [name for name, values in table.items() if pd.api.types.is_float_dtype(values)]
    statistics = [name for name in STATISTICS if name in numbers] if {"lower", "upper"} <= set(numbers) else []
    if statistics:
        shown[statistics] = _statistics_texts(table[statistics], is_one_quantity=not has_labels(table))
    for name in numbers:
        if name not in statistics:
            shown[name] = _column_texts(str(name), table[name].to_numpy(dtype=float))
    return shown.where(table.notna(), missing)


def _usual_decimals(size: float) -> int:
    """The default decimal places for a number of this size: 3 below 10, 2 below 100, 1 below 1,000, and then 0."""
    return 3 - sum(size >= limit for limit in (10, 100, 1000))


def _statistics_texts(table: pd.DataFrame, is_one_quantity: bool) -> np.ndarray:
    """The summary statistics in ``table`` (mean, median, sd and interval limits) as text, in an array of its shape.

    All the statistics on a line have the same number of decimals, enough to show two significant digits of the width of
    its interval. If that needs more than `MOST_DECIMALS`, the line gets the usual decimals for its size, or scientific
    notation if its values are tiny. ``is_one_quantity`` says that all the lines are on one scale, so that a tiny line
    may be shown as zeros beside larger ones.
    """
    lower, upper = table[["lower", "upper"]].to_numpy(dtype=float).T
    with np.errstate(invalid="ignore"):
        widths = upper - lower
    sizes = np.nan_to_num(np.abs(table.get("median", table["upper"]).to_numpy(dtype=float)), posinf=0.0)
    widths = np.where(np.isfinite(widths) & (widths > 0), widths, sizes)
    needed = [decimals_for(width) if width > 0 else 0 for width in widths]
    can_round_away = is_one_quantity and widths.max(initial=0.0) > 10**-MOST_DECIMALS
    texts = []
    for line, size, decimals in zip(table.to_numpy(dtype=float), sizes, needed, strict=True):
        if decimals <= MOST_DECIMALS:
            texts.append([_fixed(value, max(decimals, _usual_decimals(size))) for value in line])
        elif can_round_away or size > 0.001:
            texts.append([_fixed(value, _usual_decimals(size)) for value in line])
        else:
            texts.append([f"{value:.2e}" for value in line])
    return np.array(texts, dtype=object).reshape(table.shape)


def _column_texts(name: str, values: np.ndarray) -> list[str]:
    """The numbers in one column of a table as text, with digits chosen from the column's name and its values."""
    known = values[np.isfinite(values)]
    if (name in _PROPORTION_COLUMNS or name.startswith(("prob_", "cure"))) and np.all((known >= 0) & (known <= 1)):
        return ["<0.001" if 0 < value < 0.0005 else f"{value:.3f}" for value in values]
    # Numbers that already have few digits, such as the times that the user asked for, are shown exactly.
    if all(float(f"{value:.4g}") == value for value in known):
        return [f"{value:,.10g}" for value in values]
    if name in _DECIMALS_BY_COLUMN:
        return [_fixed(value, _DECIMALS_BY_COLUMN[name]) for value in values]
    return [number_text(value) for value in values]


def _fixed(value: float, decimals: int) -> str:
    """A number as text with this many decimal places, or in scientific notation if it is huge."""
    return f"{value:.3g}" if abs(value) >= 1e12 else f"{value + 0.0:,.{decimals}f}"
