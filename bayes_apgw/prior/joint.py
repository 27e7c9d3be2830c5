"""The joint prior of all of a model's parameters but the group (random) effects."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.stats import truncnorm

from ..common.streams import unnamed_stream
from ..errors import WARNING_FILTERS, DataError
from ..family.formulas import ARRAYS
from .preliz_bridge import Description, Distribution, to_preliz
from .statements import Statements
from .widths import widened

# The families whose log density, within their bounds, is quadratic or constant like a normal's. The compiled likelihood
# evaluates priors of these families itself, so they need no extra compilation.
_NORMAL_LIKE = ("Normal", "HalfNormal", "TruncatedNormal", "Uniform")
# If the median or the cure proportion has a prior, the joint prior is sampled by rejection. This many proposals are
# drawn to estimate the share that is accepted.
_DRAWS_FOR_ACCEPTANCE_RATE = 100_000
# The lowest acceptance rate allowed when the prior is sampled by rejection. Below it, an error says that the prior on
# the median contradicts the other priors.
_LEAST_ACCEPTANCE_RATE = 0.01


@dataclass(frozen=True)
class Prior:
    """The joint prior of all of a model's parameters but the group effects.

    Each parameter is of one of three kinds. It has a distribution of its own, or it is an intercept that follows from a
    prior on the median or the cure proportion, or it is one of the rest, which are jointly normal.

    Attributes
    ----------
    own
        The parameters' own distributions as plain dicts (see `preliz_bridge.describe`), keyed by the parameter's
        position in the parameter vector.
    matrix, target
        The prior of the jointly normal parameters: ``matrix @ theta - target`` is standard normal. Both have one row
        for each such parameter, in order, and ``matrix`` has a column for every parameter but the group effects.
    texts
        Each parameter's prior in words.
    powers
        For a sensitivity analysis by power-scaling, the power to which a parameter's term of the prior is raised, keyed
        by the parameter's position. A parameter that is left out has the power 1.
    statements
        The priors on the median survival time and the cure proportion, or None if there are none.
    """

    own: dict[int, Description]
    matrix: np.ndarray
    target: np.ndarray
    texts: list[str]
    powers: dict[int, float] = field(default_factory=dict)
    statements: Statements | None = None

    @property
    def size(self) -> int:
        """The number of parameters that the prior covers: all but the group effects."""
        return self.matrix.shape[1]

    @property
    def stated_places(self) -> dict[str, int]:
        """For each prior on the median or cure proportion, the position of the intercept whose prior it replaces."""
        return {} if self.statements is None else self.statements.places

    @cached_property
    def joint(self) -> list[int]:
        """The positions, in the parameter vector, of the parameters whose prior is the default joint normal."""
        return [k for k in range(self.size) if k not in self.own and k not in self.stated_places.values()]

    @cached_property
    def distributions(self) -> dict[int, Distribution]:
        """The PreliZ prior of each parameter that has a separate one, keyed by position in the parameter vector.

        The other parameters share the default joint normal, or follow from a prior on the median or cure proportion.
        """
        return {k: to_preliz(description) for k, description in self.own.items()}

    @cached_property
    def stated(self) -> dict[str, Distribution]:
        """The PreliZ distributions of any priors on the median and the cure proportion, keyed by quantity."""
        priors = {} if self.statements is None else self.statements.priors
        return {quantity: to_preliz(description) for quantity, description in priors.items()}

    @cached_property
    def non_normal(self) -> dict[int, Description]:
        """The priors of single parameters that the compiled likelihood can't evaluate, keyed by parameter position.

        They are those of any family but the normal, half-normal, truncated normal and uniform.
        """
        return {k: description for k, description in self.own.items() if description["dist"] not in _NORMAL_LIKE}

    @property
    def is_normal(self) -> bool:
        """Whether every prior is normal (perhaps truncated) or uniform, so the compiled likelihood can evaluate it.

        It is False if the median or the cure proportion has a prior.
        """
        return not self.non_normal and self.statements is None

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of each parameter, with shape (2, parameters); infinite where it has none."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        for k, dist in self.distributions.items():
            bounds[:, k] = support(dist)
        if self.statements is not None:
            for k, upper in self.statements.upper_bounds().items():
                bounds[1, k] = min(bounds[1, k], upper)
        return bounds

    @cached_property
    def normal_rows(self) -> np.ndarray:
        """The normal part of the prior as one matrix for the compiled likelihood, with shape (terms, parameters + 1).

        Each row holds weights ``w`` and then a constant ``t``, and adds ``-(w @ theta - t) ** 2 / 2`` to the log
        density. There is a row for each jointly normal parameter, then one for each parameter with its own normal,
        half-normal or truncated normal prior. If a prior is raised to a power, its row is scaled to match.
        """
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
        """A copy of the prior with each distribution ``factor`` times as wide, where its family allows that.

        ``positive`` has the positions of the parameters whose lower bound must not move below 0.
        """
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
        """Each parameter's term of the log prior density at the draws ``theta``, with shape (draws, parameters).

        The term of a jointly normal parameter is conditional on other parameters, so that the terms add up to the joint
        log density. Group effects in ``theta`` are ignored, and so are any powers to which the prior is raised for
        power-scaling.
        """
        theta = theta[:, : self.size]
        result = np.empty(theta.shape)
        inverse_sds = np.abs(np.diag(self.matrix[:, self.joint]))
        result[:, self.joint] = _standard_normal_log_pdf(theta @ self.matrix.T - self.target) + np.log(inverse_sds)
        for k, description in self.own.items():
            # The normal log density is written out, because PreliZ would first have to compile its own.
            if description["dist"] == "Normal":
                result[:, k] = _standard_normal_log_pdf(
                    (theta[:, k] - description["mu"]) / description["sigma"]
                ) - math.log(description["sigma"])
            elif description["dist"] == "TruncatedNormal":
                lower, upper = (np.array(support(self.distributions[k])) - description["mu"]) / description["sigma"]
                result[:, k] = truncnorm.logpdf(theta[:, k], lower, upper, description["mu"], description["sigma"])
            else:
                result[:, k] = _log_pdf(self.distributions[k], theta[:, k])
        if self.statements is not None:
            with np.errstate(all="ignore"):
                terms = self.statements.log_terms(ARRAYS, theta, lambda name, x: _log_pdf(self.stated[name], x))
            for quantity, k in self.stated_places.items():
                result[:, k] = terms[quantity] - math.log(self._acceptance_rate) / len(terms)
        return result

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws from the prior, with shape (count, parameters). Any power-scaling of it is ignored."""
        if self.statements is None:
            return self._proposals(count, rng)
        kept = np.empty((0, self.size))
        while len(kept) < count:
            theta = self._proposals(math.ceil(count / self._acceptance_rate) + 10, rng)
            kept = np.vstack([kept, theta[np.isfinite(theta).all(axis=1)]])
        return kept[:count]

    @cached_property
    def _acceptance_rate(self) -> float:
        """The share of proposed prior draws for which some intercepts give the median and cure proportion drawn.

        A prior on the median survival time rules out any values of the other intercepts with which half or more are
        cured. The share is estimated by simulation, with a fixed seed, and normalises the prior density.
        """
        share = np.isfinite(self._proposals(_DRAWS_FOR_ACCEPTANCE_RATE, unnamed_stream(0))).all(axis=1).mean()
        if share < _LEAST_ACCEPTANCE_RATE:
            raise DataError("The stated median and the other priors don't agree: with half cured there is no median.")
        return float(share)

    def _proposals(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Candidate draws from the prior, with shape (count, parameters).

        If the median or the cure proportion has a prior, it is drawn and an intercept is solved for to match it. A draw
        with no solution has a value that is not finite, and must be rejected.
        """
        theta = np.zeros((count, self.size))
        for k, dist in self.distributions.items():
            description = self.own[k]
            if description["dist"] == "Normal":
                theta[:, k] = rng.normal(description["mu"], description["sigma"], count)
            else:
                theta[:, k] = _draws(dist, count, rng)
        residuals = self.target - theta @ self.matrix.T + rng.standard_normal((count, len(self.joint)))
        theta[:, self.joint] = np.linalg.solve(self.matrix[:, self.joint], residuals.T).T
        if self.statements is None:
            return theta
        return self.statements.solved(theta, {name: _draws(dist, count, rng) for name, dist in self.stated.items()})


def _log_pdf(dist: Distribution, values: np.ndarray) -> np.ndarray:
    # PreliZ compiles on first use. All threads share what it has compiled, and the warning filters that compiling
    # briefly changes, so this lock lets in one thread at a time.
    with WARNING_FILTERS:
        return dist.logpdf(values)


def _draws(dist: Distribution, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws from a PreliZ distribution, shuffled because PreliZ returns a mixture's draws one part after another."""
    with WARNING_FILTERS:
        return rng.permutation(np.atleast_1d(dist.rvs(count, random_state=rng)))


def support(dist: Distribution) -> tuple[float, float]:
    """The lower and the upper bound of a PreliZ distribution.

    PreliZ moves some bounds of 0 and 1 inwards by a rounding error, which is undone here.
    """
    lower, upper = (float(np.squeeze(bound)) for bound in dist.support)
    if 0 < lower < 1e-15:
        lower = 0.0
    if 1 - 1e-15 < upper < 1:
        upper = 1.0
    return lower, upper


def _standard_normal_log_pdf(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z * z + math.log(2 * math.pi))
