"""The log-likelihood of a regression: by row, or summed with its gradient and the normal priors.

``w`` is the scratch vector and ``n`` counts the rows of the current block. ``block`` is the table from that block
on, and ``groups`` the same from its first column of groups.
"""

import numba
import numpy as np

from .block import evaluate, link
from .layouts import COEFFICIENT, GROUP_TERM, INTERCEPT, PREDICTOR, REGRESSION, REGRESSION_SETTING
from .native import Native, Pointer, inlined, kernel, record, record_count, section, step
from .prior import log_prior
from .scratch import (
    ALPHA,
    BACKGROUND_EVENT,
    BETA,
    BLOCK,
    CURE,
    GAMMA,
    KAPPA,
    LAM,
    LOG_ENTRY,
    LOG_UPPER,
    NU,
    PSI,
    SCRATCH_SIZE,
    SLOPES,
    TAU,
    TERM,
    WEIGHT,
)
from .vectors import add_scaled, copy, dot, fill, total


@inlined
def _coefficient(coefficients: np.ndarray, j: int) -> tuple[int, int]:
    """Its predictor, and its column of the table."""
    fields = record(coefficients, COEFFICIENT, j)
    return int(fields[COEFFICIENT.predictor]), int(fields[COEFFICIENT.column])


@inlined
def _group_term(terms: np.ndarray, g: int) -> tuple[int, int]:
    """Its predictor, and the position of its first effect."""
    fields = record(terms, GROUP_TERM, g)
    return int(fields[GROUP_TERM.predictor]), int(fields[GROUP_TERM.first_effect])


@inlined
def _constant_parts(
    theta: np.ndarray, offsets: np.ndarray, coefficients: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each predictor, its offset plus its intercept, and whether it also varies by row."""
    constant = np.empty(len(PREDICTOR))
    varies = np.zeros(len(PREDICTOR), dtype=np.bool_)
    copy(constant, offsets, len(PREDICTOR))
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _coefficient(coefficients, j)
        if column == INTERCEPT:
            constant[predictor] += theta[j]
        else:
            varies[predictor] = True
    for g in range(record_count(terms, GROUP_TERM)):
        predictor, _ = _group_term(terms, g)
        varies[predictor] = True
    return constant, varies


@inlined
def _fill_constants(w: np.ndarray, constant: np.ndarray) -> None:
    """Compute the parameters for one row and repeat them, so that blocks redo only those that vary."""
    for predictor in range(len(PREDICTOR)):
        w[predictor * BLOCK] = constant[predictor]
    link(w, 1, beta=True, alpha=True, nu=True)
    for slot in (TAU, BETA, ALPHA, NU, CURE, LAM, GAMMA, PSI, KAPPA):
        fill(w[slot:], w[slot], BLOCK)
    fill(w[WEIGHT:], 1.0, BLOCK)


@step
def _add_covariates(w: np.ndarray, n: int, block: np.ndarray, coefficients: np.ndarray, theta: np.ndarray) -> None:
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _coefficient(coefficients, j)
        if column != INTERCEPT:
            add_scaled(w[predictor * BLOCK :], theta[j], block[column * BLOCK :], n)


@step
def _add_group_effects(w: np.ndarray, n: int, groups: np.ndarray, terms: np.ndarray, theta: np.ndarray) -> None:
    for g in range(record_count(terms, GROUP_TERM)):
        predictor, first = _group_term(terms, g)
        for i in range(n):
            group = int(groups[g * BLOCK + i])
            w[predictor * BLOCK + i] += theta[first + group]


@step
def _add_coefficient_slopes(
    w: np.ndarray, n: int, block: np.ndarray, coefficients: np.ndarray, gradient: np.ndarray
) -> None:
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _coefficient(coefficients, j)
        slopes = w[TERM + SLOPES + predictor * BLOCK :]
        if column == INTERCEPT:
            gradient[j] += total(slopes, n)
        else:
            gradient[j] += dot(slopes, block[column * BLOCK :], n)


@step
def _add_group_slopes(w: np.ndarray, n: int, groups: np.ndarray, terms: np.ndarray, gradient: np.ndarray) -> None:
    for g in range(record_count(terms, GROUP_TERM)):
        predictor, first = _group_term(terms, g)
        for i in range(n):
            group = int(groups[g * BLOCK + i])
            gradient[first + group] += w[TERM + SLOPES + predictor * BLOCK + i]


@kernel
def _log_likelihood(theta: np.ndarray, packed: Pointer, out: np.ndarray) -> float:
    table = section(packed, REGRESSION.table)
    slots = section(packed, REGRESSION.slots)
    coefficients = section(packed, REGRESSION.coefficients)
    terms = section(packed, REGRESSION.group_terms)
    settings = section(packed, REGRESSION.settings)
    rows = int(settings[REGRESSION_SETTING.rows])
    columns = int(settings[REGRESSION_SETTING.columns])
    first_group_column = columns - record_count(terms, GROUP_TERM)
    pointwise = settings[REGRESSION_SETTING.pointwise] > 0
    mixture = settings[REGRESSION_SETTING.mixture] > 0
    entry = LOG_ENTRY in slots
    intervals = LOG_UPPER in slots
    background = BACKGROUND_EVENT in slots

    w = np.zeros(SCRATCH_SIZE)
    constant, varies = _constant_parts(theta, section(packed, REGRESSION.offsets), coefficients, terms)
    _fill_constants(w, constant)

    result = 0.0
    for start in range(0, rows, BLOCK):
        n = min(BLOCK, rows - start)
        block = table[start * columns :]
        groups = block[first_group_column * BLOCK :]
        next_block = block[columns * BLOCK : 2 * columns * BLOCK]
        for column in range(len(slots)):
            copy(w[int(slots[column]) :], block[column * BLOCK :], n)
        for predictor in range(len(PREDICTOR)):
            if varies[predictor]:
                fill(w[predictor * BLOCK :], constant[predictor], n)
        _add_covariates(w, n, block, coefficients, theta)
        _add_group_effects(w, n, groups, terms, theta)
        link(w, n, varies[PREDICTOR.beta], varies[PREDICTOR.alpha], varies[PREDICTOR.nu])
        evaluate(w, n, entry, intervals, mixture, background, next_block)

        result += total(w[TERM:], n)
        if pointwise:
            copy(out[start:], w[TERM:], n)
        else:
            _add_coefficient_slopes(w, n, block, coefficients, out)
            _add_group_slopes(w, n, groups, terms, out)
    return result


@Native
def regression(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """From parameters to the log density and its gradient, or to each row's term if packed as pointwise."""
    settings = section(packed, REGRESSION.settings)
    theta = numba.carray(x, int(settings[REGRESSION_SETTING.parameters]))
    out = numba.carray(result, size)
    fill(out, 0.0, size)
    return _log_likelihood(theta, packed, out) + log_prior(theta, packed, out)
