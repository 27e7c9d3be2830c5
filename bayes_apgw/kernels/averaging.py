"""Survival and density summed over the members of a population, at many times."""

from typing import Any

import numba
import numpy as np

from .block import ALPHA, BETA, BLOCK, CURE, GAMMA, KAPPA, LAM, NU, PSI, TAU, link
from .elementary import exp, exprel, log1p_unit, softplus
from .likelihood import copy, dot
from .native import Native, kernel, section

_UNCURED, _X, _TAIL, _WORK, _SURVIVAL, _DENSITY = (k * BLOCK for k in range(5, 11))
_SCRATCH_SIZE = KAPPA + BLOCK
_SIZES, _LOG_TIMES, _WEIGHTS = range(3)


@kernel
def _at_time(w: np.ndarray, n: int, log_time: float, density: bool) -> None:
    for i in range(n):
        w[_X + i] = w[GAMMA + i] * (w[TAU + i] + log_time) - w[NU + i]
        w[_TAIL + i] = exp(-abs(w[_X + i]))
    for i in range(n):
        w[_WORK + i] = (w[_X + i] if w[_X + i] > 0.0 else 0.0) + log1p_unit(w[_TAIL + i])
    for i in range(n):
        w[_DENSITY + i], ratio, _ = exprel(w[KAPPA + i] * w[_WORK + i])
        w[_WORK + i] *= w[LAM + i] * w[PSI + i] * ratio
    for i in range(n):
        w[_WORK + i] = w[_UNCURED + i] * exp(-w[_WORK + i])
        w[_SURVIVAL + i] = w[CURE + i] + w[_WORK + i]
    if density:  # Times t, which the caller divides out.
        for i in range(n):
            share = (1.0 if w[_X + i] > 0.0 else w[_TAIL + i]) / (1.0 + w[_TAIL + i])
            value = w[_WORK + i] * w[LAM + i] * w[GAMMA + i] * (w[PSI + i] * share) * w[_DENSITY + i]
            w[_DENSITY + i] = value if w[_WORK + i] > 0.0 else 0.0


@Native
def population_sums(size: int, x: Any, packed: Any, result: Any) -> float:
    """Weighted sums of S(t) and of t f(t), each by draw, row and time.

    ``x`` holds the five predictors by draw, row and member. The weights are by member, or by row, time and member.
    """
    sizes, log_times, weights = (
        section(packed, _SIZES),
        section(packed, _LOG_TIMES),
        section(packed, _WEIGHTS),
    )
    draws, rows, members, times = int(sizes[0]), int(sizes[1]), int(sizes[2]), len(log_times)
    density, stride = sizes[3] > 0, members if len(weights) > members else 0
    predictors = numba.carray(x, (5, draws * rows, members))
    out, w = numba.carray(result, (2, draws * rows, times)), np.zeros(_SCRATCH_SIZE)
    for p in range(draws * rows):
        for t in range(times):
            out[0, p, t] = out[1, p, t] = 0.0
        for start in range(0, members, BLOCK):
            n = min(BLOCK, members - start)
            for k, slot in enumerate((TAU, BETA, ALPHA, NU, CURE)):
                copy(w[slot:], predictors[k, p, start:], n)
            link(w, n, True, True, True)
            for i in range(n):
                _, w[CURE + i], w[_UNCURED + i] = softplus(w[CURE + i])
            for t in range(times):
                _at_time(w, n, log_times[t], density)
                shares = weights[(p % rows * times + t) * stride + start :]
                out[0, p, t] += dot(w[_SURVIVAL:], shares, n)
                if density:
                    out[1, p, t] += dot(w[_DENSITY:], shares, n)
    return 0.0
