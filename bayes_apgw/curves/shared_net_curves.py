"""Members of a population that differ only in their background hazard, and so can share one net curve."""

from typing import NamedTuple, Self

import numpy as np

_LEAST_SAVING = 1.5
# A matrix product rounds equal rows differently.
_ROUNDING = 1e-12
_FAR = 1e6


class SharedNetCurves(NamedTuple):
    """``predictors`` are the kernel's, for one member of each set. ``order`` lists the members set after set."""

    predictors: np.ndarray
    weights: np.ndarray
    order: np.ndarray
    starts: np.ndarray

    @classmethod
    def among(cls, predictors: np.ndarray, weights: np.ndarray) -> Self | None:
        """``predictors`` are the kernel's, of one row. None if too few members have a twin."""
        of_curves = predictors[:-1]
        first_draw = np.clip(of_curves[:, 0, 0], -_FAR, _FAR).round(9)
        _, first, sets = np.unique(first_draw, axis=1, return_index=True, return_inverse=True)
        sets = sets.ravel()
        if _LEAST_SAVING * len(first) > len(sets):
            return None
        if not np.allclose(of_curves[..., first[sets]], of_curves, rtol=0, atol=_ROUNDING):
            return None
        merged = np.ascontiguousarray(predictors[..., first])
        merged[-1] = 1.0
        order = np.argsort(sets, kind="stable")
        return cls(merged, weights, order, np.searchsorted(sets[order], np.arange(len(first))))

    def summed(self, factors: np.ndarray) -> np.ndarray:
        """The members' weights times their factors, by set. Members are on the last axis."""
        return np.add.reduceat((factors * self.weights)[..., self.order], self.starts, axis=-1)
