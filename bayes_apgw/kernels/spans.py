"""The log density that outside survivor counts or an expert opinion give to the model's survival between two times."""

import math

import numpy as np

from .layouts import CUBIC, SPAN
from .native import kernel, record

# The cumulative hazard for an outside count or opinion is clipped to lie between _LEAST_CUMULATIVE_HAZARD and
# _MOST_CUMULATIVE_HAZARD, so that it and its log are finite.
_LEAST_CUMULATIVE_HAZARD = 1e-300
_MOST_CUMULATIVE_HAZARD = 1e300


@kernel
def span_term(
    net_cumulative_hazard: float, span: np.ndarray, knots: np.ndarray, cubics: np.ndarray
) -> tuple[float, float]:
    """The log density, up to a constant, of one survivor count or expert opinion about survival over a span of time.

    The second result is its derivative with respect to ``net_cumulative_hazard``, which is the model's cumulative
    hazard over the span without any background hazard. ``span`` holds the fields of a `layouts.Span`. With
    ``H = hazard_ratio * net_cumulative_hazard + background``, the log density is
    ``power * (-survivors H + deaths log(1 - exp(-H)) + spline(log H))``. Survivor counts have no spline, and an opinion
    has no survivors or deaths. ``knots`` and ``cubics`` hold the splines of all the opinions.
    """
    cumulative = span[SPAN.hazard_ratio] * net_cumulative_hazard + span[SPAN.background]
    cumulative = _LEAST_CUMULATIVE_HAZARD if cumulative < _LEAST_CUMULATIVE_HAZARD else cumulative
    cumulative = _MOST_CUMULATIVE_HAZARD if cumulative > _MOST_CUMULATIVE_HAZARD else cumulative
    value = -span[SPAN.survivors] * cumulative + span[SPAN.deaths] * math.log(-math.expm1(-cumulative))
    derivative = -span[SPAN.survivors] + span[SPAN.deaths] / math.expm1(cumulative)
    if span[SPAN.knot_count] > 0:
        log_cumulative = math.log(cumulative)
        piece = _piece_at(log_cumulative, knots, int(span[SPAN.first_knot]), int(span[SPAN.knot_count]))
        cubic = record(cubics, CUBIC, piece)
        x = log_cumulative - knots[piece]
        value += ((cubic[CUBIC.cube] * x + cubic[CUBIC.square]) * x + cubic[CUBIC.linear]) * x + cubic[CUBIC.constant]
        derivative += ((3 * cubic[CUBIC.cube] * x + 2 * cubic[CUBIC.square]) * x + cubic[CUBIC.linear]) / cumulative
    return span[SPAN.power] * value, span[SPAN.power] * span[SPAN.hazard_ratio] * derivative


@kernel
def _piece_at(x: float, knots: np.ndarray, first: int, count: int) -> int:
    """The index of the spline piece that contains ``x``, among the ``count`` pieces from index ``first`` on.

    That is the last piece whose knot is at or below ``x``, or the first piece if ``x`` is below all their knots.
    """
    low = first
    high = first + count
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= x:
            low = middle
        else:
            high = middle
    return low
