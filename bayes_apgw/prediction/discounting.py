"""Discount rates, which are continuous and per unit of the model's time, and their yearly equivalents."""

import math

import numpy as np

from ..common.inputs import is_number
from ..data.durations import DAYS_PER
from ..errors import DataError, DataWarning, warn

_LEAST_WORTH = 0.001


def check_rate(discount_rate: float, follow_up: float) -> None:
    if not (is_number(discount_rate) and 0 <= discount_rate < math.inf):
        raise DataError(f"discount_rate= must be 0 or more, not {discount_rate!r}.")
    if discount_rate * follow_up > -math.log(_LEAST_WORTH):
        warn(
            f"At discount_rate={discount_rate:g}, time at the last follow-up is worth under {_LEAST_WORTH:.1%}. The "
            "rate is per unit of the model's time: 3.5% a year is 0.0344 in years, and 0.0344 / 365.25 in days.",
            DataWarning,
        )


def rate_for(yearly_share: float, unit: str) -> float:
    return math.log1p(yearly_share) * _years_per(unit)


def rate_in_a_label(rate: float) -> str:
    return f" (discount rate {rate:.3g})" if rate else ""


@np.errstate(over="ignore")
def rate_in_words(rate: float, unit: str | None) -> str:
    if unit is None:
        return f"discounted at a rate of {rate:.3g}"
    return f"discounted at {100 * np.expm1(rate / _years_per(unit)):.3g}% a year"


def _years_per(unit: str) -> float:
    return DAYS_PER[unit] / DAYS_PER["years"]
