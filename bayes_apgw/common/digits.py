"""How many digits a number deserves, alone and in a table. The tables themselves are never rounded."""

import math

import numpy as np
import pandas as pd

from .summaries import STATISTICS

MOST_DECIMALS = 8
_SHARES = (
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
_DECIMALS = {
    **dict.fromkeys(["ess_bulk", "ess_tail"], 0),
    **dict.fromkeys(["elpd", "se", "elpd_diff", "dse", "loglik", "aic", "bic"], 1),
    **dict.fromkeys(["log_evidence", "mcse", "shift", "pareto_k"], 2),
    **dict.fromkeys(["sensitivity", "error", "score"], 3),
}


def number_text(value: float) -> str:
    size = abs(value)
    if not 10**-MOST_DECIMALS < size < 1e12:
        return f"{value:.3g}"
    return f"{value:,.{max(_usual_decimals(size), decimals_for(size))}f}"


def decimals_for(size: float) -> int:
    """To show two digits of it."""
    return max(0, 1 - math.floor(math.log10(size)))


def has_labels(table: pd.DataFrame) -> bool:
    return not pd.api.types.is_integer_dtype(table.index)


def with_digits(table: pd.DataFrame, missing: str = "n/a") -> pd.DataFrame:
    """The same table with its decimal numbers as text."""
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
    return 3 - sum(size >= limit for limit in (10, 100, 1000))


def _statistics_texts(table: pd.DataFrame, is_one_quantity: bool) -> np.ndarray:
    """A line's statistics share their decimals, which show at least two digits of its interval's width."""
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
    known = values[np.isfinite(values)]
    if (name in _SHARES or name.startswith(("prob_", "cure"))) and np.all((known >= 0) & (known <= 1)):
        return ["<0.001" if 0 < value < 0.0005 else f"{value:.3f}" for value in values]
    if all(float(f"{value:.4g}") == value for value in known):  # Such as times that were asked for.
        return [f"{value:,.10g}" for value in values]
    if name in _DECIMALS:
        return [_fixed(value, _DECIMALS[name]) for value in values]
    return [number_text(value) for value in values]


def _fixed(value: float, decimals: int) -> str:
    return f"{value:.3g}" if abs(value) >= 1e12 else f"{value + 0.0:,.{decimals}f}"
