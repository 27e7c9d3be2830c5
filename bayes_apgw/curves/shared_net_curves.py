"""Merges the members of a population that differ only in their background hazard, so that they share one net curve."""

from typing import NamedTuple, Self

import numpy as np

# Merging members takes time too, so it is done only if it cuts the number of curves by at least this factor.
_LEAST_SAVING = 1.5


class SharedNetCurves(NamedTuple):
    """A population's members, sorted into sets that have the same net curve, so that each curve is computed only once.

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
        """The sets, from the number of each member's set. The result is None if merging would save too little."""
        order = np.argsort(set_numbers, kind="stable")
        _, starts = np.unique(set_numbers[order], return_index=True)
        return cls(order, starts) if _LEAST_SAVING * len(starts) <= len(order) else None

    def one_of_each(self, predictors: np.ndarray) -> np.ndarray:
        """The input of `kernels.averaging` for one member of each set, from that for all the members.

        The last of the inputs is the weight. It becomes 1, since `summed` takes the members' weights into account.
        """
        merged = np.ascontiguousarray(predictors[..., self.order[self.starts]])
        merged[-1] = 1.0
        return merged

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The sum of the members' values within each set. The last axis is the members, and in the result the sets."""
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)
