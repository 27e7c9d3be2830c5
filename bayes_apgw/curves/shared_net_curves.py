"""Merges the members of a population that differ only in their background hazard, so that they share one net curve."""

from typing import NamedTuple, Self

import numpy as np

# Merging members takes time too, so it is done only if it cuts the number of curves by at least this factor.
_LEAST_SAVING = 1.5
# Linear predictors that differ by no more than this count as equal, because a matrix product can round equal rows of
# covariates differently.
_ROUNDING = 1e-12
# Linear predictors are clipped to this size before they are rounded and sorted into sets of equal values.
_LARGEST_PREDICTOR = 1e6


class SharedNetCurves(NamedTuple):
    """A population's members, sorted into sets that have the same net curve, so that each curve is computed only once.

    Attributes
    ----------
    predictors
        The input of `kernels.averaging` for one member of each set, with shape (6, draws, 1, sets): five linear
        predictors, then a weight of 1.
    weights
        The weights of all the original members, with shape (members,).
    order
        The positions of the members, listed one set after another.
    starts
        The position in ``order`` at which each set starts.
    """

    predictors: np.ndarray
    weights: np.ndarray
    order: np.ndarray
    starts: np.ndarray

    @classmethod
    def among(cls, predictors: np.ndarray, weights: np.ndarray) -> Self | None:
        """Finds the sets of members whose linear predictors are equal in every draw.

        ``predictors`` holds five linear predictors and then the weights, for a population of one row, with shape (6,
        draws, 1, members). The result is None if merging would save too little, or if members that are equal in the
        first draw differ in another.
        """
        linear_predictors = predictors[:-1]
        first_draw = np.clip(linear_predictors[:, 0, 0], -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR).round(9)
        _, first, sets = np.unique(first_draw, axis=1, return_index=True, return_inverse=True)
        sets = sets.ravel()
        if _LEAST_SAVING * len(first) > len(sets):
            return None
        if not np.allclose(linear_predictors[..., first[sets]], linear_predictors, rtol=0, atol=_ROUNDING):
            return None
        merged = np.ascontiguousarray(predictors[..., first])
        merged[-1] = 1.0
        order = np.argsort(sets, kind="stable")
        return cls(merged, weights, order, np.searchsorted(sets[order], np.arange(len(first))))

    def summed(self, factors: np.ndarray) -> np.ndarray:
        """The sum, within each set, of the members' weights times their ``factors``.

        The last axis is the members in ``factors``, and the sets in the result.
        """
        return np.add.reduceat((factors * self.weights)[..., self.order], self.starts, axis=-1)
