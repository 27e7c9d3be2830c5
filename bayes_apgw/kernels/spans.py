"""The term of a span of time about which something is known: survivor counts, or an opinion."""

import math

import numpy as np

from .layouts import CUBIC, SPAN
from .native import kernel, record

_LEAST = 1e-300
_MOST = 1e300


@kernel
def span_term(net_total: float, span: np.ndarray, knots: np.ndarray, cubics: np.ndarray) -> tuple[float, float]:
    """From the model's cumulative hazard over the span to the term, up to a constant, and its derivative."""
    total = span[SPAN.hazard_ratio] * net_total + span[SPAN.background]
    total = _LEAST if total < _LEAST else total
    total = _MOST if total > _MOST else total
    value = -span[SPAN.survivors] * total + span[SPAN.deaths] * math.log(-math.expm1(-total))
    slope = -span[SPAN.survivors] + span[SPAN.deaths] / math.expm1(total)
    if span[SPAN.knots] > 0:
        log_total = math.log(total)
        piece = _piece_at(log_total, knots, int(span[SPAN.first_knot]), int(span[SPAN.knots]))
        cubic = record(cubics, CUBIC, piece)
        x = log_total - knots[piece]
        value += ((cubic[CUBIC.cube] * x + cubic[CUBIC.square]) * x + cubic[CUBIC.linear]) * x + cubic[CUBIC.constant]
        slope += ((3 * cubic[CUBIC.cube] * x + 2 * cubic[CUBIC.square]) * x + cubic[CUBIC.linear]) / total
    return span[SPAN.power] * value, span[SPAN.power] * span[SPAN.hazard_ratio] * slope


@kernel
def _piece_at(x: float, knots: np.ndarray, first: int, count: int) -> int:
    """The last whose knot is not beyond ``x``, or else the first."""
    low = first
    high = first + count
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= x:
            low = middle
        else:
            high = middle
    return low
