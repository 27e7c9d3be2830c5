"""The log-likelihood of a regression: by row, or summed with its gradient and the normal priors.

``w`` is the scratch vector and ``n`` counts the rows of the current block. ``block`` is the table from that block
on, and ``groups`` the same from its first column of groups.
"""

import numba
import numpy as np

from .block import evaluate, link
from .frailty import selection_term
from .layouts import COEFFICIENT, GROUP_TERM, INTERCEPT, PREDICTOR, REGRESSION, REGRESSION_SETTING, SPAN, SPANS
from .native import Native, Pointer, inlined, kernel, nested, record, record_count, section, step
from .prior import log_prior
from .scratch import (
    ALPHA,
    BACKGROUND_EVENT,
    BETA,
    BLOCK,
    BY_CURE,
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
from .spans import span_term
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


@step
def _clear_weightless_slopes(w: np.ndarray, n: int) -> None:
    """Where H overflows, a weight of 0 has made NaN."""
    for predictor in range(len(PREDICTOR)):
        slopes = w[TERM + SLOPES + predictor * BLOCK :]
        for i in range(n):
            slopes[i] = slopes[i] if w[WEIGHT + i] != 0.0 else 0.0


@kernel
def _sum_rows(
    theta: np.ndarray,
    packed: Pointer,
    row_terms: np.ndarray,
    gradient: np.ndarray,
    weights: np.ndarray,
    carried: np.ndarray,
    by_carried: np.ndarray,
) -> float:
    """The sum of the rows' terms. Any of the five vectors may be empty, and is then left out.

    It fills ``row_terms`` and adds to ``gradient``. ``weights`` multiply the table's own. ``carried`` is each row's
    cumulative hazard before entry, and ``by_carried`` is filled with the derivatives by that.
    """
    table = section(packed, REGRESSION.table)
    slots = section(packed, REGRESSION.slots)
    coefficients = section(packed, REGRESSION.coefficients)
    terms = section(packed, REGRESSION.group_terms)
    settings = section(packed, REGRESSION.settings)
    rows = int(settings[REGRESSION_SETTING.rows])
    columns = int(settings[REGRESSION_SETTING.columns])
    first_group_column = columns - record_count(terms, GROUP_TERM)
    mixture = settings[REGRESSION_SETTING.mixture] > 0
    entry = LOG_ENTRY in slots
    intervals = LOG_UPPER in slots
    background = BACKGROUND_EVENT in slots

    w = np.zeros(SCRATCH_SIZE)
    constant, varies = _constant_parts(theta, section(packed, REGRESSION.offsets), coefficients, terms)
    _fill_constants(w, constant)
    if len(carried):
        varies[PREDICTOR.cure] = True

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
        if len(weights):
            for i in range(n):
                w[WEIGHT + i] *= weights[start + i]
        if len(carried):  # The log odds of being cured, given survival to entry.
            add_scaled(w[CURE:], 1.0, carried[start:], n)
        link(w, n, varies[PREDICTOR.beta], varies[PREDICTOR.alpha], varies[PREDICTOR.nu])
        evaluate(w, n, entry, intervals, mixture, background, len(carried) > 0, next_block)

        result += total(w[TERM:], n)
        if len(weights):
            _clear_weightless_slopes(w, n)
        if len(row_terms):
            copy(row_terms[start:], w[TERM:], n)
        if len(by_carried):
            copy(by_carried[start:], w[TERM + BY_CURE :], n)
        if len(gradient):
            _add_coefficient_slopes(w, n, block, coefficients, gradient)
            _add_group_slopes(w, n, groups, terms, gradient)
    return result


@kernel
def _sum_subjects(
    theta: np.ndarray, packed: Pointer, row_terms: np.ndarray, gradient: np.ndarray, weights: np.ndarray
) -> float:
    """As `_sum_rows`, for a mixture in which a subject's chance of being cured depends on all its earlier rows."""
    history = nested(packed, REGRESSION.history)
    continues = section(packed, REGRESSION.continues)
    rows = len(continues)
    none = theta[:0]
    log_survival = np.empty(rows)
    _sum_rows(theta, history, log_survival, none, none, none, none)
    carried = np.zeros(rows)
    for i in range(1, rows):
        if continues[i]:
            carried[i] = carried[i - 1] - log_survival[i - 1]

    by_carried = np.empty(rows)
    result = _sum_rows(theta, packed, row_terms, gradient, weights, carried, by_carried)
    if len(gradient):
        by_log_survival = np.zeros(rows)
        for i in range(rows - 1, 0, -1):
            if continues[i]:
                by_log_survival[i - 1] = by_log_survival[i] - by_carried[i]
        _sum_rows(theta, history, none, gradient, by_log_survival, none, none)
    return result


@kernel
def _sum_terms(
    theta: np.ndarray, packed: Pointer, row_terms: np.ndarray, gradient: np.ndarray, weights: np.ndarray
) -> float:
    if len(section(packed, REGRESSION.continues)):
        return _sum_subjects(theta, packed, row_terms, gradient, weights)
    none = theta[:0]
    return _sum_rows(theta, packed, row_terms, gradient, weights, none, none)


@kernel
def _sum_spans(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """One pass finds each span's cumulative hazard, and a second, weighted by the terms' slopes, the gradient."""
    pieces = nested(packed, SPANS.regression)
    owner = section(packed, SPANS.owner)
    spans = section(packed, SPANS.spans)
    knots = section(packed, SPANS.knots)
    cubics = section(packed, SPANS.cubics)
    none = theta[:0]
    log_survival = np.empty(len(owner))
    _sum_terms(theta, pieces, log_survival, none, none)
    totals = np.zeros(record_count(spans, SPAN))
    for i in range(len(owner)):
        totals[int(owner[i])] -= log_survival[i]

    result = 0.0
    by_total = np.empty(len(totals))
    for k in range(len(totals)):
        value, by_total[k] = span_term(totals[k], record(spans, SPAN, k), knots, cubics)
        result += value
    by_log_survival = np.empty(len(owner))
    for i in range(len(owner)):
        by_log_survival[i] = -by_total[int(owner[i])]
    _sum_terms(theta, pieces, none, gradient, by_log_survival)
    return result


@kernel
def _joint_entry(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """What it does to the density of the frailties that each group was seen only because all of it reached entry."""
    before = nested(packed, REGRESSION.before_entry)
    groups = section(packed, REGRESSION.before_entry_groups)
    term = section(packed, REGRESSION.group_terms)
    sd_position = int(term[GROUP_TERM.sd_position])
    first = int(term[GROUP_TERM.first_effect])
    none = theta[:0]
    log_survival = np.empty(len(groups))
    _sum_rows(theta, before, log_survival, none, none, none, none)
    totals = np.zeros(int(term[GROUP_TERM.levels]))
    for i in range(len(groups)):
        totals[int(groups[i])] -= log_survival[i]

    result = 0.0
    by_total = np.empty(len(totals))
    for g in range(len(totals)):
        value, by_total[g], by_effect, by_sd = selection_term(totals[g], theta[first + g], theta[sd_position])
        result += value
        gradient[first + g] += by_effect
        gradient[sd_position] += by_sd
    by_log_survival = np.empty(len(groups))
    for i in range(len(groups)):
        by_log_survival[i] = -by_total[int(groups[i])]
    _sum_rows(theta, before, none, gradient, by_log_survival, none, none)
    return result


@Native
def regression(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """From parameters to the log density and its gradient, or to each row's term if packed as pointwise."""
    settings = section(packed, REGRESSION.settings)
    theta = numba.carray(x, int(settings[REGRESSION_SETTING.parameters]))
    out = numba.carray(result, size)
    fill(out, 0.0, size)
    none = out[:0]
    pointwise = settings[REGRESSION_SETTING.pointwise] > 0
    row_terms = out if pointwise else none
    gradient = none if pointwise else out

    value = _sum_terms(theta, packed, row_terms, gradient, none)
    if len(section(packed, REGRESSION.spans)):
        value += _sum_spans(theta, nested(packed, REGRESSION.spans), gradient)
    if len(section(packed, REGRESSION.before_entry_groups)):
        value += _joint_entry(theta, packed, gradient)
    return value + log_prior(theta, packed, gradient)
