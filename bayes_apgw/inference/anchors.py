"""Sampling the level of log H where the events are, which the data fix, in place of beta, which they may not."""

from dataclasses import replace

import numpy as np

from ..family import arrays
from ..family.formulas import ARRAYS
from ..family.parameters import Links
from ..specification.specification import Specification
from .coordinates import Coordinates

_COUNT = 24


def with_anchors(spec: Specification, coordinates: Coordinates, theta: np.ndarray) -> Coordinates:
    """Anchors are rows drawn evenly from the expected events under the parameters ``theta``."""
    structure, rows = spec.structure, spec.rows
    outcome, design, size = rows.outcome, rows.matrices["beta"], len(structure.labels)
    start, end = arrays.floored_log(outcome.entry), arrays.floored_log(outcome.midpoint)
    predictors = structure.predictors(theta[None], rows.matrices, rows.codes)
    log_gain = ARRAYS.log_increment(start, end, Links(*(predictors[name][0] for name in Links._fields)))
    expected = np.where(end > start, outcome.weights * np.exp(np.minimum(log_gain, 2.0)), 0.0)

    order = np.lexsort((end, design[:, min(1, design.shape[1] - 1)]))
    count = _COUNT + 2 * design.shape[1]
    spaced = order[np.searchsorted(np.cumsum(expected[order]), (np.arange(count) + 0.5) / count * expected.sum())]
    # A rare level needs an anchor too, though one of little weight.
    rare = np.argmax(np.abs(design - rows.covariate_means("beta")) * expected[:, None], axis=0)[1:]
    chosen, weights = (
        np.concatenate([spaced, rare]),
        np.concatenate([np.ones(count), np.full(len(rare), 0.01)]),
    )

    projection = np.zeros((len(chosen), size))
    basis = coordinates.basis[structure.slices["beta"], structure.slices["beta"]]
    solver = basis @ np.linalg.pinv(weights[:, None] * design[chosen] @ basis, rtol=1e-6) * weights
    projection[:, structure.slices["beta"]] = solver.T
    covariates = np.zeros((len(chosen), 3, size))
    for k, name in enumerate(("tau", "alpha", "nu")):
        if name in structure.designs:
            covariates[:, k, structure.slices[name]] = rows.matrices[name][chosen]
    offsets = np.tile([structure.offsets[name] for name in ("tau", "alpha", "nu")], (len(chosen), 1))
    anchors = np.column_stack([start[chosen], end[chosen], offsets, covariates.reshape(len(chosen), -1)])
    return replace(coordinates, anchors=anchors, projection=projection)
