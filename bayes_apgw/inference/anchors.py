"""Choosing anchors: the rows at which the sampler measures the overall level of the cumulative hazard H.

The data may not fix beta, because the other parameters can make up for a change in it. They do fix the level of log H
where the events are. So the sampler works with that level in place of beta, and beta is worked out from it.
"""

from dataclasses import replace

import numpy as np

from ..coding.rows import Rows
from ..family import arrays
from ..family.formulas import ARRAYS
from ..family.parameters import Links
from ..kernels.layouts import Anchor
from ..specification.specification import Specification
from .coordinates import Anchors, Coordinates

# Anchors are the rows whose log cumulative hazard is sampled in place of beta. The number that are spread evenly over
# the data is _BASE_COUNT, plus _COUNT_PER_COEFFICIENT for each coefficient of beta.
_BASE_COUNT = 24
_COUNT_PER_COEFFICIENT = 2
# Each covariate gets one extra anchor (a row whose log cumulative hazard is sampled in place of beta), in case it is
# rare. This is that row's least-squares weight, where an ordinary anchor's is 1.
_RARE_WEIGHT = 0.01
# Rows are picked as anchors for the sampler in proportion to their expected number of events. This cap on the log of
# that number keeps one row from being picked every time.
_MOST_LOG_EVENTS = 2.0


def with_anchors(spec: Specification, coordinates: Coordinates, theta: np.ndarray) -> Coordinates:
    """A copy of ``coordinates`` with anchors: rows whose log cumulative hazard is sampled in place of beta.

    The rows are picked evenly, in proportion to their expected events under the parameter vector ``theta``.
    """
    structure = spec.structure
    log_start = arrays.floored_log(spec.rows.outcome.entry)
    log_end = arrays.floored_log(spec.rows.outcome.midpoint)
    expected = _expected_events(spec, theta, log_start, log_end)
    chosen, weights = _choose_rows(spec.rows, expected, log_end)

    def offsets(name: str) -> np.ndarray:
        return np.full(len(chosen), structure.offsets[name])

    def design(name: str) -> np.ndarray:
        matrix = np.zeros((len(chosen), len(structure.labels)))
        if name in structure.designs:
            matrix[:, structure.slices[name]] = spec.rows.matrices[name][chosen]
        return matrix

    anchors = Anchors(
        rows=Anchor(
            log_start=log_start[chosen],
            log_end=log_end[chosen],
            tau_offset=offsets("tau"),
            alpha_offset=offsets("alpha"),
            nu_offset=offsets("nu"),
        ),
        tau_design=design("tau"),
        alpha_design=design("alpha"),
        nu_design=design("nu"),
        projection=_projection(spec, coordinates, chosen, weights),
    )
    return replace(coordinates, anchors=anchors)


def _expected_events(spec: Specification, theta: np.ndarray, log_start: np.ndarray, log_end: np.ndarray) -> np.ndarray:
    """Each row's expected number of events, with shape (rows,).

    That is the row's weight times its cumulative hazard between the log times ``log_start`` and ``log_end``, capped.
    """
    rows = spec.rows
    predictors = spec.structure.predictors(theta[None], rows.matrices, rows.codes)
    links = Links.among({name: values[0] for name, values in predictors.items()})
    log_increment = ARRAYS.log_increment(log_start, log_end, links)
    return np.where(
        log_end > log_start, rows.outcome.weights * np.exp(np.minimum(log_increment, _MOST_LOG_EVENTS)), 0.0
    )


def _choose_rows(rows: Rows, expected: np.ndarray, log_end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and weights of the anchors: the rows whose log cumulative hazard is sampled in place of beta.

    Rows are picked in proportion to their ``expected`` events, in order of first covariate and of ``log_end``, the log
    of the time at which they end.
    """
    design = rows.matrices["beta"]
    coefficients = design.shape[1]
    first_covariate = design[:, min(1, coefficients - 1)]
    order = np.lexsort((log_end, first_covariate))
    count = _BASE_COUNT + _COUNT_PER_COEFFICIENT * coefficients
    levels = (np.arange(count) + 0.5) / count * expected.sum()
    spaced = order[np.searchsorted(np.cumsum(expected[order]), levels)]

    # Picking rows evenly could miss a rare level of a covariate. So each column of the design matrix but the first,
    # which is the intercept, gets one more row of little weight: the row that says most about that column.
    leverage = np.abs(design - rows.covariate_means("beta")) * expected[:, None]
    rare = np.argmax(leverage, axis=0)[1:]
    weights = np.concatenate([np.ones(count), np.full(len(rare), _RARE_WEIGHT)])
    return np.concatenate([spaced, rare]), weights


def _projection(spec: Specification, coordinates: Coordinates, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that turns the log cumulative hazards of the rows ``chosen`` into a shift of beta's coefficients.

    The shift is their weighted least-squares fit on beta's design matrix. The shape is (chosen rows, parameters other
    than group effects).
    """
    beta = spec.structure.slices["beta"]
    basis = coordinates.basis[beta, beta]
    design = spec.rows.matrices["beta"][chosen]
    solver = basis @ np.linalg.pinv(weights[:, None] * design @ basis, rtol=1e-6) * weights
    projection = np.zeros((len(chosen), len(spec.structure.labels)))
    projection[:, beta] = solver.T
    return projection
