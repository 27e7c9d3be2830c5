"""Elementary functions without branches or library calls, so that the compiler can vectorise loops that use them."""

import math

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .native import Intrinsic, inlined

_LOG2_E = 1.4426950408889634
_LN2 = math.log(2)
# ln 2 is split into _LN2_HIGH + _LN2_LOW, so that exp can compute x - k ln 2 accurately for a whole number k. _LN2_HIGH
# ends in zero bits, so its product with k is exact.
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
# Adding this constant to a float rounds it to a whole number, which is left in the low bits of the sum.
_ROUNDER = 1.5 * 2**52
# The Taylor coefficients of (exp(r) - 1 - r) / r**2, in rising powers of r.
_EXP_SERIES = tuple(1 / math.factorial(k + 2) for k in range(12))
# The Taylor coefficients of (2 atanh(s) - 2 s) / s**3, in rising powers of s**2.
_ATANH_SERIES = tuple(2 / (2 * k + 3) for k in range(10))


@intrinsic
def _half_power_of_two(typing_context: Context, rounded: types.Float) -> Intrinsic:
    """``2**(k - 1)``, where ``rounded`` is ``k + _ROUNDER`` and so holds the whole number k in its low bits."""

    def build(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]) -> ir.Value:
        integer = context.get_value_type(types.int64)
        # A float's exponent is stored plus 1023, above the 52 bits of its fraction. So k + 1022 gives 2**(k - 1).
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1022))
        return builder.bitcast(builder.shl(exponent, integer(52)), arguments[0].type)

    return types.float64(types.float64), build


@inlined
def _reduced_exp(x: float) -> tuple[float, float, bool]:
    """Compute exp(x) by writing x as ``k ln 2 + r``, for a whole number k and a small remainder r.

    Returns exp(x), the series ``(exp(r) - 1 - r) / r**2``, and whether k is 0, in which case r is x itself.
    """
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    c = _EXP_SERIES
    r2 = r * r
    r4 = r2 * r2
    # The polynomial is evaluated by Estrin's scheme, in which fewer operations wait for each other than in Horner's.
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    series = low + r4 * (middle + r4 * high)
    value = (2.0 + 2.0 * (r + r2 * series)) * _half_power_of_two(rounded)
    value = 0.0 if x < -708.0 else value
    value = math.inf if x > 709.78 else value
    return value, series, k == 0.0


@inlined
def exp(x: float) -> float:
    """exp(x), except that it is 0 for x below -708, where the result is about to become a subnormal float."""
    value, _, _ = _reduced_exp(x)
    return value


@inlined
def exprel(x: float) -> tuple[float, float, float]:
    """``exp(x)``, then ``E(x) = (exp(x) - 1) / x`` and the derivative of E, which both stay accurate at and near 0."""
    value, series, is_small = _reduced_exp(x)
    inverse = 1.0 / x
    ratio = 1.0 + x * series if is_small else (value - 1.0) * inverse
    slope = 1.0 + (x - 1.0) * series if is_small else (value - ratio) * inverse
    return value, ratio, slope


@inlined
def log1p_unit(x: float) -> float:
    """log(1 + x) for x between 0 and 1."""
    # log(1 + x) is 2 atanh(s), for s = x / (x + 2). Above x = sqrt(2) - 1 it is found as ln 2 + log((1 + x) / 2), which
    # keeps s small and so the series short.
    is_large = x > 0.41421356237309503
    s = (x - 1.0 if is_large else x) / (x + (3.0 if is_large else 2.0))
    c = _ATANH_SERIES
    q = s * s
    q2 = q * q
    q4 = q2 * q2
    low = (c[0] + c[1] * q) + q2 * (c[2] + c[3] * q)
    middle = (c[4] + c[5] * q) + q2 * (c[6] + c[7] * q)
    series = low + q4 * (middle + q4 * (c[8] + c[9] * q))
    return (_LN2 if is_large else 0.0) + s * (2.0 + q * series)


@inlined
def softplus_from(x: float, exp_minus_abs: float) -> tuple[float, float, float]:
    """``log(1 + exp(x))``, its derivative and one minus its derivative, from ``exp(-|x|)`` that is already known."""
    larger = 1.0 / (1.0 + exp_minus_abs)
    smaller = exp_minus_abs * larger
    positive = x > 0.0
    value = (x if positive else 0.0) + log1p_unit(exp_minus_abs)
    return value, larger if positive else smaller, smaller if positive else larger


@inlined
def softplus(x: float) -> tuple[float, float, float]:
    """``log(1 + exp(x))``, its derivative (the logistic sigmoid of x), and one minus its derivative."""
    return softplus_from(x, exp(-abs(x)))
