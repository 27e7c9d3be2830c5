"""Merges subjects who differ only in their background hazard, so that their modelled curve is computed only once."""

from typing import NamedTuple, Self

import numpy as np

# Subjects who differ only in their background hazard can share one modelled curve. Merging them takes time too, so it
# is done only if it cuts the number of curves by at least this factor.
_LEAST_SAVING = 1.5


class SharedNetCurves(NamedTuple):
    """The members (subjects who are averaged), sorted into sets that differ only in their background hazard.

    Each set's net curve, which leaves out that hazard, is then computed only once. If a group effect is averaged over
    too, each pair of a subject and a quadrature node of the effect is a member.

    Attributes
    ----------
    order
        The positions of the members, listed one set after another.
    starts
        The position in ``order`` at which each set starts.
    """

    order: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, set_numbers: np.ndarray) -> Self | None:
        """Sorts subjects into sets that share one survival curve, given the number of each subject's set.

        The result is None if computing one curve for each set would save too little.
        """
        order = np.argsort(set_numbers, kind="stable")
        _, starts = np.unique(set_numbers[order], return_index=True)
        return cls(order, starts) if _LEAST_SAVING * len(starts) <= len(order) else None

    def one_of_each(self, predictors: np.ndarray) -> np.ndarray:
        """The slice of ``predictors`` for one subject from each set of subjects who share a survival curve.

        ``predictors`` stacks the linear predictors and then the weights, with the subjects on its last axis. The
        weights become 1, since the caller adds up each set's weights with `summed`.
        """
        merged = np.ascontiguousarray(predictors[..., self.order[self.starts]])
        merged[-1] = 1.0
        return merged

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The sum of ``values`` within each set of subjects who share a survival curve.

        The last axis of ``values`` lists the subjects, and that of the result lists the sets.
        """
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)
