"""Writing an estimate and its credible interval as a paper prints them: ``0.23 (0.01, 0.41)``."""

from collections.abc import Collection, Mapping
from numbers import Integral

import numpy as np

from ..errors import DataError
from .digits import MOST_DECIMALS, decimals_for
from .summaries import summarise

# The decimal places in "median (lower, upper)" when they can't be chosen from the intervals' widths, because no width
# is finite and positive.
_USUAL_DECIMALS = 2


_ABBREVIATIONS = {"credible": "CrI", "confidence": "CI"}


def interval_texts(values: np.ndarray, ci_prob: float, decimals: int | None) -> list[str]:
    """The text "median (lower, upper)" for each column of ``values``, which has shape (draws, columns).

    Every number has ``decimals`` decimal places. If that is None, it is chosen from the widths of the intervals.
    """
    summary = summarise(values, ci_prob)
    if decimals is None:
        decimals = _enough_decimals(summary)
    elif not (isinstance(decimals, Integral) and decimals >= 0):
        raise DataError(f"decimals= must be a whole number of 0 or more, not {decimals!r}.")
    figures = np.column_stack([summary["median"], summary["lower"], summary["upper"]])
    return ["{} ({}, {})".format(*(_text(figure, decimals) for figure in line)) for line in figures]


def interval_heading(ci_prob: float, kinds: Collection[str] = ("credible",)) -> str:
    """The heading for a table of medians and intervals, such as "median (95% CrI)".

    ``kinds`` says whether the intervals are "credible" or "confidence" intervals. A mix is headed "interval".
    """
    names = {_ABBREVIATIONS[kind] for kind in kinds}
    return f"median ({100 * ci_prob:g}% {names.pop() if len(names) == 1 else 'interval'})"


def _enough_decimals(summary: Mapping[str, np.ndarray]) -> int:
    """The number of decimal places that shows two significant digits of the median width of the intervals.

    Intervals under a thousandth as wide as the widest are ignored, so that they don't force many decimals on the rest.
    """
    with np.errstate(invalid="ignore"):
        widths = summary["upper"] - summary["lower"]
    widths = widths[np.isfinite(widths) & (widths > 0)]
    if not len(widths):
        return _USUAL_DECIMALS
    typical = np.median(widths[widths > widths.max() / 1000])
    return min(decimals_for(typical), MOST_DECIMALS)


def _text(figure: float, decimals: int) -> str:
    """A number as text with this many decimal places, or "undefined" for NaN.

    A negative number that rounds to zero keeps its minus sign, so that a reader can see whether an interval includes 0.
    """
    return "undefined" if np.isnan(figure) else f"{figure + 0.0:.{decimals}f}"
