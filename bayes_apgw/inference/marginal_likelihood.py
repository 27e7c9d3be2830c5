"""The marginal likelihood, by bridge sampling (Meng and Wong 1996) in the sampling coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from ..common.display import Displayed
from ..common.streams import unnamed_stream
from ..common.threads import one_blas_thread
from ..density.packing import outside_log_density, total_log_likelihood
from ..errors import WARNING_FILTERS
from ..specification.specification import Specification
from .coordinates import Coordinates
from .log_density import LogDensity

# Roughly how many posterior draws bridge sampling uses. It uses the same number of draws from the proposal.
_POINTS = 1000
# Joined to the fit's seed, this number gives bridge sampling's proposal its own random numbers. A change to it would
# change every seeded result.
_STREAM = 1996


@dataclass(frozen=True, repr=False)
class LogEvidence(Displayed):
    """The log marginal likelihood of a model, as `Fit.log_evidence` returns it.

    Attributes
    ----------
    value : float
        The log of the data's probability density under the model and its priors. Only differences between models
        of the same data mean anything: they are log Bayes factors.
    mcse : float
        The Monte Carlo standard error of ``value``.
    """

    value: float
    mcse: float

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"Log evidence {self.value:.2f} (Monte Carlo error {self.mcse:.2g})"]


@dataclass(frozen=True)
class RawDraws:
    """Draws in sampling coordinates, as NUTS made them, with the map that turns them into parameter vectors.

    ``u`` has shape (chains, draws, parameters), and its distribution is nearly normal.
    """

    coordinates: Coordinates
    u: np.ndarray


@dataclass(frozen=True)
class _Normal:
    """The normal proposal of bridge sampling, in sampling coordinates.

    The group effects' coordinates are independent, each with SD ``group_sd``. ``top_root`` is the Cholesky factor of
    the covariance of all the other coordinates.
    """

    centre: np.ndarray
    top_root: np.ndarray
    group_sd: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        top, groups = np.split(rng.standard_normal((count, len(self.centre))), [len(self.top_root)], axis=1)
        return self.centre + np.hstack([top @ self.top_root.T, groups * self.group_sd])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        top, groups = np.split(points - self.centre, [len(self.top_root)], axis=1)
        top_terms = stats.norm.logpdf(np.linalg.solve(self.top_root, top.T)).sum(axis=0)
        group_terms = stats.norm.logpdf(groups, scale=self.group_sd).sum(axis=1)
        return top_terms - np.log(np.diag(self.top_root)).sum() + group_terms


def log_evidence(spec: Specification, raw: RawDraws, seed: int) -> LogEvidence:
    """Estimate the log marginal likelihood from a fit's draws, by bridge sampling.

    A normal proposal is fitted to the first half of each chain, and the second half is compared with it.
    """
    density = LogDensity(spec)
    chains, draws, size = raw.u.shape
    early = raw.u[:, : draws // 2].reshape(-1, size)
    late = raw.u[:, draws // 2 :: max(1, chains * draws // 2 // _POINTS)].reshape(-1, size)

    def log_ratios(points: np.ndarray, proposal: _Normal) -> np.ndarray:
        log_jacobians, theta = raw.coordinates.forward_each(points)
        values = density.values(theta) + log_jacobians
        return np.where(np.isfinite(values), values, -np.inf) - proposal.log_density(points)

    with one_blas_thread():
        proposal = _proposal(early, len(spec.structure.labels), raw.coordinates.scale)
        at_draws = log_ratios(late, proposal)
        at_proposed = log_ratios(proposal.draw(len(late), unnamed_stream([seed, _STREAM])), proposal)
    value, mcse = bridge(at_draws.reshape(chains, -1), at_proposed)
    return LogEvidence(value + _missing_constant(density, raw.coordinates.parameters_at(late[0])), mcse)


def _proposal(points: np.ndarray, top: int, scale: float) -> _Normal:
    """Bridge sampling's normal proposal, with the mean and covariance of the first ``top`` columns of ``points``.

    The other coordinates are group effects. They have mean 0 and SD ``1 / scale`` by construction, and estimating
    their many moments would only add noise.
    """
    centre = np.zeros(points.shape[1])
    centre[:top] = points[:, :top].mean(axis=0)
    # The covariance if the sampling coordinates were perfect. The estimate is shrunk a little towards it, so that even
    # a short run gives a positive definite matrix.
    ideal = np.eye(top) / scale**2
    covariance = (len(points) * np.cov(points[:, :top].T) + top * ideal) / (len(points) + top)
    return _Normal(centre, np.linalg.cholesky(covariance), 1 / scale)


def bridge(at_draws: np.ndarray, at_proposed: np.ndarray) -> tuple[float, float]:
    """The bridge estimate of the log normalising constant, and its standard error after Frühwirth-Schnatter (2004).

    Both arguments are logs of the unnormalised posterior density over the proposal's density. ``at_draws`` is at the
    posterior's draws, with shape (chains, draws), and ``at_proposed`` is at as many draws from the proposal.
    """

    def imbalance(log_constant: float) -> float:
        return expit(at_proposed - log_constant).sum() - expit(log_constant - at_draws).sum()

    both = np.append(at_draws, at_proposed[np.isfinite(at_proposed)])
    log_constant = brentq(imbalance, max(both.min(), at_draws.min() - 500) - 50, both.max() + 50)
    proposed_terms = expit(at_proposed - log_constant)
    draw_terms = expit(log_constant - at_draws)
    with np.errstate(all="ignore"), WARNING_FILTERS:
        effective = np.fmin(float(array_stats.ess(draw_terms, method="mean")), draw_terms.size)
    variance = proposed_terms.var() / proposed_terms.mean() ** 2 / len(at_proposed)
    variance += draw_terms.var() / draw_terms.mean() ** 2 / effective
    return float(log_constant), float(np.sqrt(variance))


def _missing_constant(density: LogDensity, theta: np.ndarray) -> float:
    """The constant that the sampled log density leaves out.

    It is the full log prior plus log-likelihood, minus the sampled log density, at any one parameter vector ``theta``.
    """
    spec = density.spec
    structure = spec.structure
    whole = spec.prior.log_density(theta[None]).sum()
    whole += total_log_likelihood(structure, spec.rows, theta[None]).item()
    for source in spec.outside_sources:
        whole += outside_log_density(structure, source, theta[None]).item()
    for name in structure.groups:
        effects = theta[structure.slices[f"{name}_group"]]
        whole += stats.norm.logpdf(effects, scale=theta[structure.slices[f"{name}_sd"]]).sum()
    # The full log density `whole` lacks the term for the entry times, which has no missing constant. So drop that term
    # from the sampled density too.
    if spec.arguments.joint_entry:
        density = LogDensity(replace(spec, arguments=replace(spec.arguments, joint_entry=False)))
    value, _ = density(theta)
    return float(whole - value)
