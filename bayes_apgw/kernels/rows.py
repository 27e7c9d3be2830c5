"""The APGW's log-likelihood for rows that each come with their own parameter values, as in a PyMC distribution."""

import numba
import numpy as np

from .block import INTERVAL, LOG_ZERO, NO_CURE_COMPONENT, evaluate, set_natural_parameters
from .layouts import RowLinks, RowOutcome
from .native import Native, Pointer
from .scratch import (
    ALPHA,
    BETA,
    BLOCK,
    DERIVATIVES,
    KIND,
    LOG_ENTRY,
    LOG_TIME,
    LOG_UPPER,
    NU,
    SCRATCH_SIZE,
    TAU,
    TERM,
    WEIGHT,
)
from .vectors import copy, fill

_LINK_SLOTS = tuple(RowLinks(tau=TAU, beta=BETA, alpha=ALPHA, nu=NU))
_OUTCOME_SLOTS = tuple(RowOutcome(log_time=LOG_TIME, kind=KIND, log_entry=LOG_ENTRY, log_upper=LOG_UPPER))
# Where the working memory holds each row's results: its log-likelihood, then the derivatives with respect to tau, beta,
# alpha and nu.
_RESULT_SLOTS = (TERM, *(TERM + DERIVATIVES + slot for slot in _LINK_SLOTS))
RESULTS_PER_ROW = len(_RESULT_SLOTS)


@Native
def row_terms(size: int, x: Pointer, columns: Pointer, result: Pointer) -> float:
    """Compute each row's APGW log-likelihood, and its derivatives with respect to tau, beta, alpha and nu.

    ``x`` holds those four parameters, and ``columns`` holds the log time, kind of outcome, log entry time and log upper
    time, each with shape (4, rows). ``result`` has shape (5, rows), which is ``size`` numbers in all. It gets the
    log-likelihoods and then the four derivatives. The return value is always 0.
    """
    rows = size // RESULTS_PER_ROW
    links = numba.carray(x, (len(_LINK_SLOTS), rows))
    outcome = numba.carray(columns, (len(_OUTCOME_SLOTS), rows))
    out = numba.carray(result, (RESULTS_PER_ROW, rows))
    w = np.zeros(SCRATCH_SIZE)
    fill(w[WEIGHT:], 1.0, BLOCK)
    for start in range(0, rows, BLOCK):
        n = min(BLOCK, rows - start)
        for k, slot in enumerate(_LINK_SLOTS):
            copy(w[slot:], links[k, start:], n)
        for k, slot in enumerate(_OUTCOME_SLOTS):
            copy(w[slot:], outcome[k, start:], n)
        entry = intervals = False
        for i in range(n):
            entry |= w[LOG_ENTRY + i] > LOG_ZERO
            intervals |= w[KIND + i] == INTERVAL
        set_natural_parameters(w, n, beta=True, alpha=True, nu=True)
        evaluate(w, n, entry, intervals, cure_form=NO_CURE_COMPONENT, background=False, carried=False, upcoming=w[:0])
        for k, slot in enumerate(_RESULT_SLOTS):
            copy(out[k, start:], w[slot:], n)
    return 0.0
