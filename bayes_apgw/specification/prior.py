"""The joint prior of a model's top-level parameters."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .preliz_bridge import Description, Distribution, to_preliz

# Up to a constant and within their bounds, these families are normal densities, which the kernel handles.
_NORMAL_LIKE = ("Normal", "HalfNormal", "TruncatedNormal", "Uniform")


@dataclass(frozen=True)
class Prior:
    """Some parameters have a distribution of their own. Given those, the rest are jointly normal.

    Attributes
    ----------
    own
        `preliz_bridge.describe` of the distribution, by the parameter's position.
    matrix, target
        One row for each other parameter, in order: ``matrix @ theta - target`` is standard normal.
    texts
        Each parameter's prior in words.
    powers
        For power-scaling: the power to which a parameter's term is raised, where it isn't 1.
    """

    own: dict[int, Description]
    matrix: np.ndarray
    target: np.ndarray
    texts: list[str]
    powers: dict[int, float] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def joint(self) -> list[int]:
        """The positions of the parameters without a distribution of their own."""
        return [k for k in range(self.size) if k not in self.own]

    @cached_property
    def distributions(self) -> dict[int, Distribution]:
        return {k: to_preliz(description) for k, description in self.own.items()}

    @cached_property
    def non_normal(self) -> dict[int, Description]:
        return {k: description for k, description in self.own.items() if description["dist"] not in _NORMAL_LIKE}

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bounds, as two rows."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        for k, dist in self.distributions.items():
            bounds[:, k] = support(dist)
        return bounds

    @cached_property
    def normal_rows(self) -> np.ndarray:
        """``matrix`` beside ``target``, with further rows for the normal-like distributions in ``own``."""
        roots = np.sqrt([self.powers.get(k, 1.0) for k in range(self.size)])
        rows = [np.column_stack([self.matrix, self.target]) * roots[self.joint, None]]
        for k, description in self.own.items():
            if k not in self.non_normal and "sigma" in description:
                row = np.zeros(self.size)
                row[k] = 1 / description["sigma"]
                target = description.get("mu", 0) / description["sigma"]
                rows.append(np.append(row, target)[None] * roots[k])
        return np.concatenate(rows)

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """By draw and parameter; each jointly normal one is conditional on others, so that the terms add up."""
        theta = theta[:, : self.size]
        result = np.empty(theta.shape)
        precision = np.abs(np.diag(self.matrix[:, self.joint]))
        result[:, self.joint] = _standard_normal(theta @ self.matrix.T - self.target) + np.log(precision)
        for k, own in self.own.items():
            if own["dist"] == "Normal":  # PreliZ would first compile its density.
                result[:, k] = _standard_normal((theta[:, k] - own["mu"]) / own["sigma"]) - math.log(own["sigma"])
            else:
                result[:, k] = self.distributions[k].logpdf(theta[:, k])
        return result

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        theta = np.zeros((count, self.size))
        for k, dist in self.distributions.items():
            own = self.own[k]
            if own["dist"] == "Normal":
                theta[:, k] = rng.normal(own["mu"], own["sigma"], count)
            else:
                theta[:, k] = dist.rvs(count, random_state=rng)
        residuals = self.target - theta @ self.matrix.T + rng.standard_normal((count, len(self.joint)))
        theta[:, self.joint] = np.linalg.solve(self.matrix[:, self.joint], residuals.T).T
        return theta


def support(dist: Distribution) -> tuple[float, float]:
    """PreliZ moves some bounds inwards by a rounding error, which is undone here."""
    lower, upper = (float(np.squeeze(bound)) for bound in dist.support)
    if 0 < lower < 1e-15:
        lower = 0.0
    if 1 - 1e-15 < upper < 1:
        upper = 1.0
    return lower, upper


def _standard_normal(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z * z + math.log(2 * math.pi))
