"""Weights that correct a standardised estimate for late entry.

Subjects who enter late are seen only because they survived until then. To represent the population at time 0, each is
weighted by 1 over its probability of surviving to its entry time.
"""

import numpy as np
from scipy import sparse

from ..family.arrays import ignoring_float_errors
from .batch import Batch, CodedTarget
from .draws import Draws
from .ensemble import Ensemble
from .target import Entrants, Target

# Whether a few subjects dominate the weights for late entry is judged from about this many draws, to save time.
_CHECKED_DRAWS = 50
# The floor on a subject's log weight for late entry, relative to the largest. A weight that underflowed to 0 would give
# NaN when multiplied by an infinite value, such as an infinite mean.
_LOWEST_LOG_WEIGHT = -300.0


class EntryWeights:
    """Computes each subject's weight for late entry, 1 / P(surviving to its entry), under the draws of one model."""

    def __init__(self, draws: Draws, entrants: Entrants) -> None:
        self._entrants = entrants
        self._coded = CodedTarget(draws, Target(entrants.frame, weights=None, all_cause=False, group="known"))

    @ignoring_float_errors
    def by_entrant(self, draws: slice, landmark: float = 0.0) -> np.ndarray:
        """Each subject's weight in the population that is event-free at ``landmark``, with shape (draws, subjects).

        The weight corrects for late entry. It is the subject's own weight in the data, times its survival to the time
        ``landmark`` without the background hazard, over its probability of surviving to entry. If a group is seen only
        when all its subjects survive to entry, that probability is the whole group's. Only ratios within a draw have
        meaning.
        """
        entrants = self._entrants
        batch = Batch(self._coded, draws, slice(None), changes=())
        curve = batch.curve()
        log_weights = np.broadcast_to(curve.cumulative_hazard(entrants.entry[None, :, None]), batch.shape)[..., 0]
        log_weights = log_weights + entrants.background
        if entrants.cluster is not None:
            log_weights = _sum_by_code(log_weights * entrants.weights, entrants.cluster)[:, entrants.cluster]
        if landmark:
            log_weights = log_weights - curve.cumulative_hazard(np.array([landmark]))[..., 0]
        log_weights = np.nan_to_num(log_weights)
        relative = np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), _LOWEST_LOG_WEIGHT)
        return entrants.weights * np.exp(relative)

    def by_row(self, draws: slice) -> np.ndarray:
        """The weight for late entry of each row that a standardised estimate averages, with shape (draws, 1, rows).

        Subjects with the same covariates may share a row, whose weight is then the sum of theirs.
        """
        return _sum_by_code(self.by_entrant(draws), self._entrants.row)[:, None]


def _sum_by_code(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Add up the columns of ``values`` that have the same code. Column k of the result is the sum for code k."""
    return values @ sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def effective_share(ensemble: Ensemble, entrants: Entrants, landmark: float) -> float:
    """The effective sample size under the weights for late entry, as a share of the number of subjects.

    The share is 1 if all subjects weigh the same, and near 0 if a few dominate. The weights are for the population that
    is event-free at ``landmark``. The result is the median over some draws of the model with the most draws.
    """
    largest_part = max(ensemble.parts, key=lambda part: len(part.theta))
    checked_draws = slice(None, None, max(1, len(largest_part.theta) // _CHECKED_DRAWS))
    weights = EntryWeights(largest_part, entrants).by_entrant(checked_draws, landmark)
    effective_sizes = weights.sum(axis=1) ** 2 / (weights**2 / entrants.weights).sum(axis=1)
    return float(np.median(effective_sizes) / entrants.weights.sum())
