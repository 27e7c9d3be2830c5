"""The settings and the result of sampling: a model's draws, with the sampler's statistics and checks."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from ..errors import DataError
from ..specification.specification import Specification
from .diagnostics import Diagnostics
from .marginal_likelihood import LogEvidence, RawDraws


@dataclass(frozen=True)
class Settings:
    """The sampler's settings, which with the model are enough to repeat a fit. `Model.fit` describes each one."""

    random_seed: int
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    target_accept: float | None = None

    def __post_init__(self) -> None:
        for name, least in {"draws": 10, "tune": 10, "chains": 1}.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise DataError(f"{name}= must be a whole number of at least {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise DataError(f"target_accept= must lie between 0 and 1, not {self.target_accept!r}.")


@dataclass(frozen=True)
class Posterior:
    """A model with its data and priors (``spec``), and its posterior draws with their convergence checks.

    Attributes
    ----------
    theta
        The parameter vectors, with shape (chains, draws, parameters).
    stats
        The sampler's statistics, each with shape (chains, draws).
    raw
        The same draws in sampling coordinates. They aren't saved, so this is None for a fit from a file or a cluster.
    log_evidence
        The log marginal likelihood, if it was stored with the draws.
    """

    spec: Specification
    theta: np.ndarray
    stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Settings
    raw: RawDraws | None = None
    log_evidence: LogEvidence | None = None

    @property
    def flat(self) -> np.ndarray:
        """The parameter vectors of all chains together, with shape (chains * draws, parameters)."""
        return self.theta.reshape(-1, self.spec.structure.size)

    @property
    def seed(self) -> int:
        return self.settings.random_seed


def unsampled(spec: Specification, theta: np.ndarray, seed: int) -> Posterior:
    """Wrap given parameter vectors, with shape (draws, parameters), as a one-chain posterior that fails no check."""
    checks = Diagnostics(
        r_hat=np.nan,
        ess_bulk=np.nan,
        ess_tail=np.nan,
        bfmi=np.nan,
        divergences=0,
        max_depth_hits=0,
        problems=(),
        notes=(),
    )
    return Posterior(spec, theta[None], xr.Dataset(), checks, Settings(seed))
