"""Coordinates in which to optimise or sample: the settings of `kernels.transport`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logit

from ..kernels.native import pack
from ..kernels.transport import transport


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Coordinates:
    """``scale * u`` is bent to ``v``; ``w = origin + basis @ v``; bounds and anchors then give the parameters.

    Attributes
    ----------
    size
        The number of parameters, group effects included.
    knots, spine
        The first knot, the spacing and the number of pieces; cubic coefficients by piece and function.
    anchors, projection
        Rows at which log H is evaluated, and how much of each comes off each coefficient.
    groups
        The quadratic approximation to the likelihood of each group effect.
    """

    size: int
    origin: np.ndarray
    basis: np.ndarray
    bounds: np.ndarray
    groups: np.ndarray
    scale: float = 1.0
    knots: np.ndarray = field(default_factory=_nothing)
    spine: np.ndarray = field(default_factory=_nothing)
    anchors: np.ndarray = field(default_factory=_nothing)
    projection: np.ndarray = field(default_factory=_nothing)

    @cached_property
    def packed(self) -> np.ndarray:
        constant = np.linalg.slogdet(self.basis)[1] + self.size * np.log(self.scale)
        steps = [self.knots, self.spine, self.origin, self.basis, self.bounds, self.anchors, self.projection]
        return pack([[self.size, self.scale, constant], *steps, self.groups])

    def forward(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The log Jacobian and the parameters."""
        return transport(u, self.packed, self.size)

    def backward(self, u: np.ndarray, by_theta: np.ndarray) -> np.ndarray:
        """The gradient by u of a function of the parameters plus the log Jacobian."""
        return transport(np.concatenate([u, by_theta, [1.0]]), self.packed, 2 * self.size)[1][self.size :]

    def padded(self, top: np.ndarray) -> np.ndarray:
        """Top-level coordinates, with every group effect at the centre of its conditional distribution."""
        return top if len(top) == self.size else np.concatenate([top, np.zeros(self.size - len(top))])


def unbounded(theta: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The w that gives these parameters or, for those near or beyond a bound, a point well inside it."""
    w = theta.copy()
    for k, (lower, upper) in enumerate(bounds.T):
        if np.isfinite(lower) and np.isfinite(upper):
            w[k] = logit(np.clip((theta[k] - lower) / (upper - lower), 0.1, 0.9))
        elif np.isfinite(lower) or np.isfinite(upper):
            distance = max(theta[k] - lower if np.isfinite(lower) else upper - theta[k], 0.1)
            w[k] = distance + np.log(-np.expm1(-distance))
    return w
