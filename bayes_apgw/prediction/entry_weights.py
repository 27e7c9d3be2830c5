"""Standardising under late entry. Those who were seen are survivors, so each counts 1 / P(reaching its entry)."""

import numpy as np
from scipy import sparse

from ..family.arrays import ignoring_float_errors
from .batch import Batch, CodedTarget
from .draws import Draws
from .ensemble import Ensemble
from .target import Entrants, Target

_CHECKED_DRAWS = 50
# Keeps every member's weight above 0, whose product with an infinite value would be NaN.
_LOWEST_LOG_WEIGHT = -300.0


class EntryWeights:
    """For one model's draws."""

    def __init__(self, draws: Draws, entrants: Entrants) -> None:
        self._entrants = entrants
        self._coded = CodedTarget(draws, Target(entrants.frame, weights=None, all_cause=False, group="known"))

    @ignoring_float_errors
    def by_entrant(self, draws: slice, landmark: float = 0.0) -> np.ndarray:
        """By draw and entrant: its part in the population that is event-free at the landmark."""
        entrants = self._entrants
        batch = Batch(self._coded, draws, slice(None), changes=())
        curve = batch.curve()
        log_weights = np.broadcast_to(curve.cumulative_hazard(entrants.entry[None, :, None]), batch.shape)[..., 0]
        log_weights = log_weights + entrants.background
        if entrants.cluster is not None:
            log_weights = _summed(log_weights * entrants.weights, entrants.cluster)[:, entrants.cluster]
        if landmark:
            log_weights = log_weights - curve.cumulative_hazard(np.array([landmark]))[..., 0]
        log_weights = np.nan_to_num(log_weights)
        relative = np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), _LOWEST_LOG_WEIGHT)
        return entrants.weights * np.exp(relative)

    def by_row(self, draws: slice) -> np.ndarray:
        """By draw, 1, and row of the standard population."""
        return _summed(self.by_entrant(draws), self._entrants.row)[:, None]


def _summed(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Over the columns that share a code."""
    return values @ sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def effective_share(ensemble: Ensemble, entrants: Entrants, landmark: float) -> float:
    """Of the subjects, under a typical draw: 1 if all weigh alike."""
    main = max(ensemble.parts, key=lambda part: len(part.theta))
    some = slice(None, None, max(1, len(main.theta) // _CHECKED_DRAWS))
    weights = EntryWeights(main, entrants).by_entrant(some, landmark)
    effective = weights.sum(axis=1) ** 2 / (weights**2 / entrants.weights).sum(axis=1)
    return float(np.median(effective) / entrants.weights.sum())
