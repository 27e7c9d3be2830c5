"""A regression's log-likelihood, from data packed in one vector: by row, or summed with its gradient and normal priors.

A row here is a row of the packed table, in which every linear predictor is constant. One row of the user's data may
have been cut into several of them. ``theta`` is the parameter vector, and ``packed`` points to the
`layouts.RegressionSections`.

``w`` is the scratch vector (the working memory), and ``n`` is the number of rows in the block of rows that is being
computed. ``block`` is the table from the start of that block onwards, and ``groups`` is the table from that block's
first column of group codes onwards. A name such as ``by_effect`` means a derivative with respect to the effect.
"""

import numba
import numpy as np

from .block import evaluate, set_natural_parameters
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
    DERIVATIVES,
    GAMMA,
    KAPPA,
    LAM,
    LOG_ENTRY,
    LOG_UPPER,
    NU,
    PSI,
    SCRATCH_SIZE,
    TAU,
    TERM,
    WEIGHT,
)
from .spans import span_term
from .vectors import add_scaled, copy, dot, fill, total


@inlined
def _read_coefficient(coefficients: np.ndarray, j: int) -> tuple[int, int]:
    """Which linear predictor (0 to 4) coefficient ``j`` belongs to, and its data column or else `INTERCEPT`.

    ``coefficients`` is a flat array that holds those two numbers for every coefficient.
    """
    fields = record(coefficients, COEFFICIENT, j)
    return int(fields[COEFFICIENT.predictor]), int(fields[COEFFICIENT.column])


@inlined
def _read_group_term(group_terms: np.ndarray, g: int) -> tuple[int, int]:
    """Which linear predictor (0 to 4) gets the ``g``-th set of group effects, and where the set starts in ``theta``.

    ``group_terms`` is a flat array with a `layouts.GroupTerm` for each set, and ``theta`` is the parameter vector.
    """
    fields = record(group_terms, GROUP_TERM, g)
    return int(fields[GROUP_TERM.predictor]), int(fields[GROUP_TERM.first_effect])


@inlined
def _constant_parts(
    theta: np.ndarray, offsets: np.ndarray, coefficients: np.ndarray, group_terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part of each linear predictor that is the same in every row, and whether the predictor has any other part.

    The constant part is the offset plus the intercept. A linear predictor varies between rows if it has covariates or
    group effects. Both results have an element for each of tau, beta, alpha, nu and cure. The values are in ``theta``;
    ``coefficients`` and ``group_terms`` say which linear predictor each belongs to.
    """
    constant = np.empty(len(PREDICTOR))
    varies = np.zeros(len(PREDICTOR), dtype=np.bool_)
    copy(constant, offsets, len(PREDICTOR))
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _read_coefficient(coefficients, j)
        if column == INTERCEPT:
            constant[predictor] += theta[j]
        else:
            varies[predictor] = True
    for g in range(record_count(group_terms, GROUP_TERM)):
        predictor, _ = _read_group_term(group_terms, g)
        varies[predictor] = True
    return constant, varies


@inlined
def _fill_constants(w: np.ndarray, constant: np.ndarray) -> None:
    """Give every row of the working memory ``w`` the linear predictors ``constant``, and a weight of 1.

    The parameters lam, gamma and kappa are computed for one row and copied to the rest, so that each block of rows need
    recompute only those that vary between rows.
    """
    for predictor in range(len(PREDICTOR)):
        w[predictor * BLOCK] = constant[predictor]
    set_natural_parameters(w, 1, beta=True, alpha=True, nu=True)
    for slot in (TAU, BETA, ALPHA, NU, CURE, LAM, GAMMA, PSI, KAPPA):
        fill(w[slot:], w[slot], BLOCK)
    fill(w[WEIGHT:], 1.0, BLOCK)


@step
def _add_covariates(w: np.ndarray, n: int, block: np.ndarray, coefficients: np.ndarray, theta: np.ndarray) -> None:
    """Add each covariate times its coefficient to the linear predictors of ``n`` rows in the working memory ``w``.

    ``block`` holds the rows' data columns. ``coefficients`` gives each coefficient's linear predictor and column, and
    ``theta`` its value.
    """
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _read_coefficient(coefficients, j)
        if column != INTERCEPT:
            add_scaled(w[predictor * BLOCK :], theta[j], block[column * BLOCK :], n)


@step
def _add_group_effects(w: np.ndarray, n: int, groups: np.ndarray, group_terms: np.ndarray, theta: np.ndarray) -> None:
    """Add the effect of each row's group to the linear predictors of ``n`` rows in the working memory ``w``.

    ``groups`` holds the rows' group codes, and ``group_terms`` says where the effects lie in the parameters ``theta``.
    """
    for g in range(record_count(group_terms, GROUP_TERM)):
        predictor, first_effect = _read_group_term(group_terms, g)
        for i in range(n):
            group = int(groups[g * BLOCK + i])
            w[predictor * BLOCK + i] += theta[first_effect + group]


@step
def _add_coefficient_gradient(
    w: np.ndarray, n: int, block: np.ndarray, coefficients: np.ndarray, gradient: np.ndarray
) -> None:
    """Add to ``gradient`` the derivatives of ``n`` rows' log-likelihood with respect to the regression coefficients.

    The working memory ``w`` holds the derivatives with respect to the linear predictors, and ``block`` the rows' data
    columns. ``coefficients`` gives each coefficient's linear predictor and column.
    """
    for j in range(record_count(coefficients, COEFFICIENT)):
        predictor, column = _read_coefficient(coefficients, j)
        derivatives = w[TERM + DERIVATIVES + predictor * BLOCK :]
        if column == INTERCEPT:
            gradient[j] += total(derivatives, n)
        else:
            gradient[j] += dot(derivatives, block[column * BLOCK :], n)


@step
def _add_group_gradient(
    w: np.ndarray, n: int, groups: np.ndarray, group_terms: np.ndarray, gradient: np.ndarray
) -> None:
    """Add to ``gradient`` the derivatives of ``n`` rows' log-likelihood with respect to the group effects.

    The working memory ``w`` holds the derivatives with respect to the linear predictors, and ``groups`` the rows' group
    codes. ``group_terms`` says where the effects lie in the parameter vector.
    """
    for g in range(record_count(group_terms, GROUP_TERM)):
        predictor, first_effect = _read_group_term(group_terms, g)
        for i in range(n):
            group = int(groups[g * BLOCK + i])
            gradient[first_effect + group] += w[TERM + DERIVATIVES + predictor * BLOCK + i]


@step
def _clear_derivatives_of_zero_weight(w: np.ndarray, n: int) -> None:
    """Set the log-likelihood's derivatives to 0 in those of ``n`` rows of the working memory ``w`` that have weight 0.

    An overflowed cumulative hazard would otherwise leave NaN there.
    """
    for predictor in range(len(PREDICTOR)):
        derivatives = w[TERM + DERIVATIVES + predictor * BLOCK :]
        for i in range(n):
            derivatives[i] = derivatives[i] if w[WEIGHT + i] != 0.0 else 0.0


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
    """The sum of the weighted log-likelihoods of the data rows in ``packed``, at the parameter vector ``theta``.

    Any of the last five arguments may be an empty array, and is then ignored.

    Parameters
    ----------
    row_terms
        Is filled with each row's weighted log-likelihood.
    gradient
        Has the gradient of the sum with respect to ``theta`` added to it.
    weights
        A further factor for each row's weight. The data table must then have a column of weights.
    carried
        For a cure model, the cumulative hazard of the uncured from time 0 to each row's entry.
    by_carried
        Is filled with the derivative of the sum with respect to each element of ``carried``.
    """
    table = section(packed, REGRESSION.table)
    slots = section(packed, REGRESSION.slots)
    coefficients = section(packed, REGRESSION.coefficients)
    group_terms = section(packed, REGRESSION.group_terms)
    settings = section(packed, REGRESSION.settings)
    rows = int(settings[REGRESSION_SETTING.rows])
    columns = int(settings[REGRESSION_SETTING.columns])
    first_group_column = columns - record_count(group_terms, GROUP_TERM)
    cure_form = int(settings[REGRESSION_SETTING.cure_form])
    entry = LOG_ENTRY in slots
    intervals = LOG_UPPER in slots
    background = BACKGROUND_EVENT in slots

    w = np.zeros(SCRATCH_SIZE)
    constant, varies = _constant_parts(theta, section(packed, REGRESSION.offsets), coefficients, group_terms)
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
        _add_group_effects(w, n, groups, group_terms, theta)
        if len(weights):
            for i in range(n):
                w[WEIGHT + i] *= weights[start + i]
        if len(carried):  # The cure predictor plus H(entry) is the log odds of being cured, given survival to entry.
            add_scaled(w[CURE:], 1.0, carried[start:], n)
        set_natural_parameters(w, n, varies[PREDICTOR.beta], varies[PREDICTOR.alpha], varies[PREDICTOR.nu])
        evaluate(w, n, entry, intervals, cure_form, background, len(carried) > 0, next_block)

        result += total(w[TERM:], n)
        if len(weights):
            _clear_derivatives_of_zero_weight(w, n)
        if len(row_terms):
            copy(row_terms[start:], w[TERM:], n)
        if len(by_carried):
            copy(by_carried[start:], w[TERM + BY_CURE :], n)
        if len(gradient):
            _add_coefficient_gradient(w, n, block, coefficients, gradient)
            _add_group_gradient(w, n, groups, group_terms, gradient)
    return result


@kernel
def _sum_with_history(
    theta: np.ndarray, packed: Pointer, row_terms: np.ndarray, gradient: np.ndarray, weights: np.ndarray
) -> float:
    """The summed log-likelihood of a cure model in which a subject's chance of cure depends on all its earlier rows.

    There are three passes. The first finds the cumulative hazard of the uncured over each row, which is added up over
    each subject's earlier rows. The second computes the log-likelihood given those sums. The third adds the sums' part
    of the gradient.

    ``packed`` holds the data. Unless they are empty, ``row_terms`` gets each row's term, ``gradient`` has the gradient
    with respect to ``theta`` added, and ``weights`` multiplies the rows' weights.
    """
    history = nested(packed, REGRESSION.history)
    continues = section(packed, REGRESSION.continues)
    rows = len(continues)
    empty = theta[:0]
    log_survival = np.empty(rows)
    _sum_rows(theta, history, log_survival, empty, empty, empty, empty)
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
        _sum_rows(theta, history, empty, gradient, by_log_survival, empty, empty)
    return result


@kernel
def _sum_terms(
    theta: np.ndarray, packed: Pointer, row_terms: np.ndarray, gradient: np.ndarray, weights: np.ndarray
) -> float:
    """The summed log-likelihood of the data rows in ``packed``, allowing for earlier rows in a cure model.

    Unless they are empty, ``row_terms`` gets each row's term, ``gradient`` has the gradient with respect to ``theta``
    added, and ``weights`` multiplies the rows' weights.
    """
    if len(section(packed, REGRESSION.continues)):
        return _sum_with_history(theta, packed, row_terms, gradient, weights)
    empty = theta[:0]
    return _sum_rows(theta, packed, row_terms, gradient, weights, empty, empty)


@kernel
def _sum_spans(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """The summed log density of outside survivor counts and expert opinions at ``theta``, up to a constant.

    Its gradient is added to ``gradient``. Each count or opinion is about survival over a span of time. A first pass
    finds the model's cumulative hazard over each span. A second pass applies the chain rule, by weighting the rows that
    make up a span by the derivative of that span's log density. ``packed`` points to the counts' and opinions' data
    (`layouts.SpanSections`).
    """
    pieces = nested(packed, SPANS.regression)
    span_of_piece = section(packed, SPANS.span_of_piece)
    spans = section(packed, SPANS.spans)
    knots = section(packed, SPANS.knots)
    cubics = section(packed, SPANS.cubics)
    empty = theta[:0]
    log_survival = np.empty(len(span_of_piece))
    _sum_terms(theta, pieces, log_survival, empty, empty)
    cumulative_hazards = np.zeros(record_count(spans, SPAN))
    for i in range(len(span_of_piece)):
        cumulative_hazards[int(span_of_piece[i])] -= log_survival[i]

    result = 0.0
    by_cumulative_hazard = np.empty(len(cumulative_hazards))
    for k in range(len(cumulative_hazards)):
        value, by_cumulative_hazard[k] = span_term(cumulative_hazards[k], record(spans, SPAN, k), knots, cubics)
        result += value
    by_log_survival = np.empty(len(span_of_piece))
    for i in range(len(span_of_piece)):
        by_log_survival[i] = -by_cumulative_hazard[int(span_of_piece[i])]
    _sum_terms(theta, pieces, empty, gradient, by_log_survival)
    return result


@kernel
def _sum_joint_entry(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """The correction to the log density of the frailties when a group is seen only if all its subjects reach entry.

    It is the sum of `frailty.selection_term` over the groups, and its gradient is added to ``gradient``. The model's
    only group effects must be a frailty in beta.
    """
    before_entry = nested(packed, REGRESSION.before_entry)
    groups = section(packed, REGRESSION.before_entry_groups)
    group_term = section(packed, REGRESSION.group_terms)
    sd_position = int(group_term[GROUP_TERM.sd_position])
    first_effect = int(group_term[GROUP_TERM.first_effect])
    empty = theta[:0]
    log_survival = np.empty(len(groups))
    _sum_rows(theta, before_entry, log_survival, empty, empty, empty, empty)
    cumulative_hazards = np.zeros(int(group_term[GROUP_TERM.levels]))
    for i in range(len(groups)):
        cumulative_hazards[int(groups[i])] -= log_survival[i]

    result = 0.0
    by_cumulative_hazard = np.empty(len(cumulative_hazards))
    for g in range(len(cumulative_hazards)):
        value, by_cumulative_hazard[g], by_effect, by_sd = selection_term(
            cumulative_hazards[g], theta[first_effect + g], theta[sd_position]
        )
        result += value
        gradient[first_effect + g] += by_effect
        gradient[sd_position] += by_sd
    by_log_survival = np.empty(len(groups))
    for i in range(len(groups)):
        by_log_survival[i] = -by_cumulative_hazard[int(groups[i])]
    _sum_rows(theta, before_entry, empty, gradient, by_log_survival, empty, empty)
    return result


@Native
def regression(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """A regression's log density at the parameter vector ``x``, with its gradient written to ``result``.

    The log density is the log-likelihood, plus whichever of these the data vector ``packed`` includes: the normal part
    of the prior, the density of the group effects, outside survivor counts and expert opinions, and the correction for
    groups that are seen only if all their subjects survive to entry. If ``packed`` has the setting ``pointwise``,
    ``result`` gets each row's weighted log-likelihood in place of the gradient. ``size`` is the length of ``result``.
    """
    settings = section(packed, REGRESSION.settings)
    theta = numba.carray(x, int(settings[REGRESSION_SETTING.parameters]))
    out = numba.carray(result, size)
    fill(out, 0.0, size)
    empty = out[:0]
    pointwise = settings[REGRESSION_SETTING.pointwise] > 0
    row_terms = out if pointwise else empty
    gradient = empty if pointwise else out

    value = _sum_terms(theta, packed, row_terms, gradient, empty)
    if len(section(packed, REGRESSION.spans)):
        value += _sum_spans(theta, nested(packed, REGRESSION.spans), gradient)
    if len(section(packed, REGRESSION.before_entry_groups)):
        value += _sum_joint_entry(theta, packed, gradient)
    return value + log_prior(theta, packed, gradient)
