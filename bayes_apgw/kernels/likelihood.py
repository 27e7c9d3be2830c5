"""The log-likelihood of a whole data set: by row, or summed with its gradient and the normal priors."""

import math
from typing import Any

import numba
import numpy as np

from .block import (
    ALPHA,
    BACKGROUND_EVENT,
    BETA,
    BLOCK,
    GAMMA,
    INTERVAL,
    KAPPA,
    KIND,
    LAM,
    LOG_ENTRY,
    LOG_TIME,
    LOG_UPPER,
    LOG_ZERO,
    NU,
    PSI,
    SCRATCH_SIZE,
    TERM,
    WEIGHT,
    evaluate,
    link,
)
from .native import Native, inlined, kernel, reduction, section

# Sections of a packed regression, which `specification.packing` writes. The table holds one block of rows after
# another, each column by column: first those that are copied to the slots of `block`, then covariates and groups.
_TABLE, _SLOTS, _COEFFICIENTS, _OFFSETS, _GROUP_TERMS, _PRIOR, _SETTINGS = range(7)
_ROWS, _COLUMNS, _PARAMETERS, _POINTWISE, _MIXTURE = range(5)


@inlined
def copy(target: np.ndarray, source: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inlined
def fill(target: np.ndarray, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@inlined
def _add_scaled(target: np.ndarray, scale: float, source: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] += scale * source[i]


@reduction
def total(values: np.ndarray, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += values[i]
    return result


@reduction
def dot(left: np.ndarray, right: np.ndarray, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += left[i] * right[i]
    return result


@kernel
def _log_likelihood(theta: np.ndarray, packed: Any, out: np.ndarray, pointwise: bool) -> float:
    table, slots, settings = section(packed, _TABLE), section(packed, _SLOTS), section(packed, _SETTINGS)
    coefficients, terms = section(packed, _COEFFICIENTS), section(packed, _GROUP_TERMS)
    rows, width, mixture = int(settings[_ROWS]), int(settings[_COLUMNS]), settings[_MIXTURE] > 0
    first_codes = width - len(terms) // 4
    entry, intervals, background = LOG_ENTRY in slots, LOG_UPPER in slots, BACKGROUND_EVENT in slots

    w, constant, varies = np.zeros(SCRATCH_SIZE), np.empty(5), np.zeros(5)
    copy(constant, section(packed, _OFFSETS), 5)
    for j in range(len(coefficients) // 2):
        component = int(coefficients[2 * j])
        if coefficients[2 * j + 1] < 0:
            constant[component] += theta[j]
        else:
            varies[component] = 1.0
    for g in range(len(terms) // 4):
        varies[int(terms[4 * g])] = 1.0

    # What doesn't vary by row is computed once.
    for component in range(5):
        w[component * BLOCK] = constant[component]
    link(w, 1, True, True, True)
    for slot in (0, BETA, ALPHA, NU, 4 * BLOCK, LAM, GAMMA, PSI, KAPPA):
        fill(w[slot:], w[slot], BLOCK)
    fill(w[WEIGHT:], 1.0, BLOCK)

    result = 0.0
    for start in range(0, rows, BLOCK):
        n = min(BLOCK, rows - start)
        block = table[start * width :]
        for k in range(len(slots)):
            copy(w[int(slots[k]) :], block[k * BLOCK :], n)
        for component in range(5):
            if varies[component]:
                fill(w[component * BLOCK :], constant[component], n)
        for j in range(len(coefficients) // 2):
            slot, column = int(coefficients[2 * j]) * BLOCK, int(coefficients[2 * j + 1])
            if column >= 0:
                _add_scaled(w[slot:], theta[j], block[column * BLOCK :], n)
        for g in range(len(terms) // 4):
            slot, first = int(terms[4 * g]) * BLOCK, int(terms[4 * g + 2])
            codes = (first_codes + g) * BLOCK
            for i in range(n):
                w[slot + i] += theta[first + int(block[codes + i])]

        link(w, n, varies[1] > 0, varies[2] > 0, varies[3] > 0)
        evaluate(w, n, entry, intervals, mixture, background, block[width * BLOCK : 2 * width * BLOCK])

        result += total(w[TERM:], n)
        if pointwise:
            copy(out[start:], w[TERM:], n)
            continue
        for j in range(len(coefficients) // 2):
            slope, column = w[TERM + (1 + int(coefficients[2 * j])) * BLOCK :], int(coefficients[2 * j + 1])
            out[j] += total(slope, n) if column < 0 else dot(slope, block[column * BLOCK :], n)
        for g in range(len(terms) // 4):
            slot, first = TERM + (1 + int(terms[4 * g])) * BLOCK, int(terms[4 * g + 2])
            codes = (first_codes + g) * BLOCK
            for i in range(n):
                out[first + int(block[codes + i])] += w[slot + i]
    return result


@kernel
def _log_prior(theta: np.ndarray, packed: Any, gradient: np.ndarray) -> float:
    """The normal part of the prior, up to a constant, and the distribution of the group effects."""
    prior, terms = section(packed, _PRIOR), section(packed, _GROUP_TERMS)
    if not len(prior):
        return 0.0
    size = len(section(packed, _COEFFICIENTS)) // 2 + len(terms) // 4
    result = 0.0
    for start in range(0, len(prior), size + 1):
        residual = dot(prior[start:], theta, size) - prior[start + size]
        result -= 0.5 * residual * residual
        _add_scaled(gradient, -residual, prior[start:], size)
    for g in range(len(terms) // 4):
        index, first, count = int(terms[4 * g + 1]), int(terms[4 * g + 2]), int(terms[4 * g + 3])
        sd, effects = theta[index], theta[first:]
        squares = dot(effects, effects, count) / (sd * sd)
        result -= 0.5 * squares + count * math.log(sd)
        gradient[index] += (squares - count) / sd
        _add_scaled(gradient[first:], -1.0 / (sd * sd), effects, count)
    return result


@Native
def regression(size: int, x: Any, packed: Any, result: Any) -> float:
    """From parameters to the log density and its gradient, or to each row's term if packed as pointwise."""
    settings = section(packed, _SETTINGS)
    theta, out = numba.carray(x, int(settings[_PARAMETERS])), numba.carray(result, size)
    fill(out, 0.0, size)
    return _log_likelihood(theta, packed, out, settings[_POINTWISE] > 0) + _log_prior(theta, packed, out)


@Native
def row_terms(size: int, x: Any, columns: Any, result: Any) -> float:
    """From (tau, beta, alpha, nu) and (log time, kind, log entry, log upper) to each row's term and its four
    derivatives. The inputs and the result hold one whole column after another."""
    count = size // 5
    predictors, outcome = numba.carray(x, (4, count)), numba.carray(columns, (4, count))
    out, w = numba.carray(result, (5, count)), np.zeros(SCRATCH_SIZE)
    fill(w[WEIGHT:], 1.0, BLOCK)
    for start in range(0, count, BLOCK):
        n = min(BLOCK, count - start)
        for k, slot in enumerate((LOG_TIME, KIND, LOG_ENTRY, LOG_UPPER)):
            copy(w[k * BLOCK :], predictors[k, start:], n)
            copy(w[slot:], outcome[k, start:], n)
        entry = intervals = False
        for i in range(n):
            entry |= w[LOG_ENTRY + i] > LOG_ZERO
            intervals |= w[KIND + i] == INTERVAL
        link(w, n, True, True, True)
        evaluate(w, n, entry, intervals, False, False, w[:0])
        for k in range(5):
            copy(out[k, start:], w[TERM + k * BLOCK :], n)
    return 0.0
