"""Discount rates, which are continuous and per unit of the model's time, and their yearly equivalents."""

import math

import numpy as np

from ..common.inputs import is_number
from ..data.durations import DAYS_PER
from ..errors import DataError, DataWarning, warn

# A very heavy discount suggests a rate in the wrong unit, such as a yearly rate for times in days. There is a warning
# if the discount factor at the end of follow-up is below this.
_LEAST_DISCOUNT_FACTOR = 0.001


def check_rate(discount_rate: float, follow_up: float) -> None:
    """Refuse a discount rate that isn't a finite number of 0 or more, and warn if it seems to be in the wrong unit."""
    if not (is_number(discount_rate) and 0 <= discount_rate < math.inf):
        raise DataError(f"discount_rate= must be 0 or more, not {discount_rate!r}.")
    if discount_rate * follow_up > -math.log(_LEAST_DISCOUNT_FACTOR):
        warn(
            f"At discount_rate={discount_rate:g}, time at the last follow-up is worth under "
            f"{_LEAST_DISCOUNT_FACTOR:.1%}. The rate is per unit of the model's time: 3.5% a year is 0.0344 in years, "
            "and 0.0344 / 365.25 in days.",
            DataWarning,
        )


def continuous_rate(yearly_share: float, unit: str) -> float:
    """The continuous discount rate per ``unit`` of time that equals a yearly discount, such as 0.035 for 3.5%."""
    return math.log1p(yearly_share) * _years_per(unit)


def rate_in_a_label(rate: float) -> str:
    """The text that a label ends with to show a discount rate, such as " (discount rate 0.0344)"; empty for 0."""
    return f" (discount rate {rate:.3g})" if rate else ""


@np.errstate(over="ignore")
def rate_in_words(rate: float, unit: str | None) -> str:
    """A continuous rate in words, such as "discounted at 3.5% a year", or as the bare rate if ``unit`` is None."""
    if unit is None:
        return f"discounted at a rate of {rate:.3g}"
    return f"discounted at {100 * np.expm1(rate / _years_per(unit)):.3g}% a year"


def _years_per(unit: str) -> float:
    """The length of one ``unit`` of time, in years."""
    return DAYS_PER[unit] / DAYS_PER["years"]
