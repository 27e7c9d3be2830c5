"""The marginal likelihood, by bridge sampling (Meng and Wong 1996) in the sampler's own coordinates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from ..common.display import Displayed
from ..common.threads import one_blas_thread
from ..density.packing import outside_log_density, total_log_likelihood
from ..errors import WARNING_FILTERS
from ..specification.specification import Specification
from .coordinates import Coordinates
from .log_density import LogDensity

# So many draws cross the bridge, and as many points from the proposal.
_POINTS = 1000
_STREAM = 1996


@dataclass(frozen=True, repr=False)
class LogEvidence(Displayed):
    """The result of `Fit.log_evidence`.

    Attributes
    ----------
    value : float
        The log of the data's probability density under the model and its priors. Only differences between models
        of the same data mean anything: they are log Bayes factors.
    mcse : float
        Its Monte Carlo standard error.
    """

    value: float
    mcse: float

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"Log evidence {self.value:.2f} (Monte Carlo error {self.mcse:.2g})"]


@dataclass(frozen=True)
class Path:
    """Draws as the sampler made them: ``u`` is by chain, draw and coordinate, and is nearly normal."""

    coordinates: Coordinates
    u: np.ndarray


@dataclass(frozen=True)
class _Normal:
    centre: np.ndarray
    top_root: np.ndarray
    group_sd: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        top, groups = np.split(rng.standard_normal((count, len(self.centre))), [len(self.top_root)], axis=1)
        return self.centre + np.hstack([top @ self.top_root.T, groups * self.group_sd])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        top, groups = np.split(points - self.centre, [len(self.top_root)], axis=1)
        of_top = stats.norm.logpdf(np.linalg.solve(self.top_root, top.T)).sum(axis=0)
        of_groups = stats.norm.logpdf(groups, scale=self.group_sd).sum(axis=1)
        return of_top - np.log(np.diag(self.top_root)).sum() + of_groups


def log_evidence(spec: Specification, path: Path, seed: int) -> LogEvidence:
    """The first half of each chain fits a normal proposal, and the second half is compared with it."""
    density = LogDensity(spec)
    chains, draws, size = path.u.shape
    early = path.u[:, : draws // 2].reshape(-1, size)
    late = path.u[:, draws // 2 :: max(1, chains * draws // 2 // _POINTS)].reshape(-1, size)

    def log_ratios(points: np.ndarray, proposal: _Normal) -> np.ndarray:
        log_jacobians, theta = path.coordinates.forward_each(points)
        values = density.values(theta) + log_jacobians
        return np.where(np.isfinite(values), values, -np.inf) - proposal.log_density(points)

    with one_blas_thread():
        proposal = _proposal(early, len(spec.structure.labels), path.coordinates.scale)
        of_draws = log_ratios(late, proposal)
        of_fresh = log_ratios(proposal.draw(len(late), np.random.default_rng([seed, _STREAM])), proposal)
    value, mcse = _bridge(of_draws.reshape(chains, -1), of_fresh)
    return LogEvidence(value + _left_out(density, path.coordinates.parameters_at(late[0])), mcse)


def _proposal(points: np.ndarray, top: int, scale: float) -> _Normal:
    """Group effects are standardised by construction, and estimating their many moments would only add noise."""
    centre = np.zeros(points.shape[1])
    centre[:top] = points[:, :top].mean(axis=0)
    # As if a few draws had shown the ideal covariance, so that a short run still gives a proposal.
    ideal = np.eye(top) / scale**2
    covariance = (len(points) * np.cov(points[:, :top].T) + top * ideal) / (len(points) + top)
    return _Normal(centre, np.linalg.cholesky(covariance), 1 / scale)


def _bridge(of_draws: np.ndarray, of_fresh: np.ndarray) -> tuple[float, float]:
    """The log normalising constant, and its standard error after Frühwirth-Schnatter (2004)."""

    def imbalance(log_constant: float) -> float:
        return expit(of_fresh - log_constant).sum() - expit(log_constant - of_draws).sum()

    both = np.append(of_draws, of_fresh[np.isfinite(of_fresh)])
    log_constant = brentq(imbalance, max(both.min(), of_draws.min() - 500) - 50, both.max() + 50)
    fresh_terms = expit(of_fresh - log_constant)
    draw_terms = expit(log_constant - of_draws)
    with np.errstate(all="ignore"), WARNING_FILTERS:
        effective = np.fmin(float(array_stats.ess(draw_terms, method="mean")), draw_terms.size)
    variance = fresh_terms.var() / fresh_terms.mean() ** 2 / len(of_fresh)
    variance += draw_terms.var() / draw_terms.mean() ** 2 / effective
    return float(log_constant), float(np.sqrt(variance))


def _left_out(density: LogDensity, theta: np.ndarray) -> float:
    """The constant that the sampled density lacks, from the whole log prior and log-likelihood at one point."""
    spec = density.spec
    structure = spec.structure
    whole = spec.prior.log_density(theta[None]).sum()
    whole += total_log_likelihood(structure, spec.rows, theta[None]).item()
    for source in spec.outside_sources:
        whole += outside_log_density(structure, source, theta[None]).item()
    for name in structure.groups:
        effects = theta[structure.slices[f"{name}_group"]]
        whole += stats.norm.logpdf(effects, scale=theta[structure.slices[f"{name}_sd"]]).sum()
    if spec.arguments.joint_entry:  # That term is whole in the sampled density, and isn't in the sum above.
        density = LogDensity(replace(spec, arguments=replace(spec.arguments, joint_entry=False)))
    value, _ = density(theta)
    return float(whole - value)
