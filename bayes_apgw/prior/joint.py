"""The joint prior of a model's top-level parameters."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.stats import truncnorm

from ..errors import WARNING_FILTERS, DataError
from ..family.formulas import ARRAYS
from .preliz_bridge import Description, Distribution, to_preliz
from .statements import Statements
from .widths import widened

# Up to a constant and within their bounds, these families are normal densities, which the kernel handles.
_NORMAL_LIKE = ("Normal", "HalfNormal", "TruncatedNormal", "Uniform")
_CHECKED_DRAWS = 100_000
_LEAST_POSSIBLE_SHARE = 0.01


@dataclass(frozen=True)
class Prior:
    """Some parameters have a distribution of their own, and some follow from statements. The rest are jointly normal.

    Attributes
    ----------
    own
        `preliz_bridge.describe` of the distribution, by the parameter's position.
    matrix, target
        One row for each jointly normal parameter, in order: ``matrix @ theta - target`` is standard normal.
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
    statements: Statements | None = None

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def stated_places(self) -> dict[str, int]:
        return {} if self.statements is None else self.statements.places

    @cached_property
    def joint(self) -> list[int]:
        """The positions of the jointly normal parameters."""
        return [k for k in range(self.size) if k not in self.own and k not in self.stated_places.values()]

    @cached_property
    def distributions(self) -> dict[int, Distribution]:
        return {k: to_preliz(description) for k, description in self.own.items()}

    @cached_property
    def stated(self) -> dict[str, Distribution]:
        priors = {} if self.statements is None else self.statements.priors
        return {quantity: to_preliz(description) for quantity, description in priors.items()}

    @cached_property
    def non_normal(self) -> dict[int, Description]:
        return {k: description for k, description in self.own.items() if description["dist"] not in _NORMAL_LIKE}

    @property
    def is_normal(self) -> bool:
        """Whether the kernel has all of it."""
        return not self.non_normal and self.statements is None

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bounds, as two rows."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        for k, dist in self.distributions.items():
            bounds[:, k] = support(dist)
        if self.statements is not None:
            for k, upper in self.statements.upper_bounds().items():
                bounds[1, k] = min(bounds[1, k], upper)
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

    def widened(self, factor: float, positive: set[int]) -> Self:
        """With each distribution so many times as wide, where its family allows. Those in ``positive`` stay above 0."""
        own = {
            k: widened(description, factor, 0.0 if k in positive else -np.inf) for k, description in self.own.items()
        }
        statements = self.statements
        if statements is not None:
            priors = {
                name: widened(each, factor, *support(self.stated[name])) for name, each in statements.priors.items()
            }
            statements = replace(statements, priors=priors)
        return replace(self, own=own, matrix=self.matrix / factor, target=self.target / factor, statements=statements)

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """By draw and parameter; each jointly normal one is conditional on others, so that the terms add up."""
        theta = theta[:, : self.size]
        result = np.empty(theta.shape)
        precision = np.abs(np.diag(self.matrix[:, self.joint]))
        result[:, self.joint] = _standard_normal(theta @ self.matrix.T - self.target) + np.log(precision)
        for k, own in self.own.items():
            if own["dist"] == "Normal":  # PreliZ would first compile its density.
                result[:, k] = _standard_normal((theta[:, k] - own["mu"]) / own["sigma"]) - math.log(own["sigma"])
            elif own["dist"] == "TruncatedNormal":
                lower, upper = (np.array(support(self.distributions[k])) - own["mu"]) / own["sigma"]
                result[:, k] = truncnorm.logpdf(theta[:, k], lower, upper, own["mu"], own["sigma"])
            else:
                result[:, k] = _log_pdf(self.distributions[k], theta[:, k])
        if self.statements is not None:
            with np.errstate(all="ignore"):
                terms = self.statements.log_terms(ARRAYS, theta, lambda name, x: _log_pdf(self.stated[name], x))
            for quantity, k in self.stated_places.items():
                result[:, k] = terms[quantity] - math.log(self._possible_share) / len(terms)
        return result

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.statements is None:
            return self._proposals(count, rng)
        kept = np.empty((0, self.size))
        while len(kept) < count:
            theta = self._proposals(math.ceil(count / self._possible_share) + 10, rng)
            kept = np.vstack([kept, theta[np.isfinite(theta).all(axis=1)]])
        return kept[:count]

    @cached_property
    def _possible_share(self) -> float:
        """Of the proposals. A stated median rules out the other intercepts' values that would cure half."""
        share = np.isfinite(self._proposals(_CHECKED_DRAWS, np.random.default_rng(0))).all(axis=1).mean()
        if share < _LEAST_POSSIBLE_SHARE:
            raise DataError("The stated median and the other priors don't agree: with half cured there is no median.")
        return float(share)

    def _proposals(self, count: int, rng: np.random.Generator) -> np.ndarray:
        theta = np.zeros((count, self.size))
        for k, dist in self.distributions.items():
            own = self.own[k]
            if own["dist"] == "Normal":
                theta[:, k] = rng.normal(own["mu"], own["sigma"], count)
            else:
                theta[:, k] = _draws(dist, count, rng)
        residuals = self.target - theta @ self.matrix.T + rng.standard_normal((count, len(self.joint)))
        theta[:, self.joint] = np.linalg.solve(self.matrix[:, self.joint], residuals.T).T
        if self.statements is None:
            return theta
        return self.statements.solved(theta, {name: _draws(dist, count, rng) for name, dist in self.stated.items()})


def _log_pdf(dist: Distribution, values: np.ndarray) -> np.ndarray:
    with WARNING_FILTERS:  # PreliZ compiles, and shares what it has compiled.
        return dist.logpdf(values)


def _draws(dist: Distribution, count: int, rng: np.random.Generator) -> np.ndarray:
    """PreliZ returns a mixture's draws one component after another."""
    with WARNING_FILTERS:
        return rng.permutation(np.atleast_1d(dist.rvs(count, random_state=rng)))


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
