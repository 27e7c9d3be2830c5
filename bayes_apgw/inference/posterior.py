"""What sampling gives: a model's draws, with the sampler's record of them."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from ..errors import DataError
from ..specification.specification import Specification
from .diagnostics import Diagnostics
from .marginal_likelihood import LogEvidence, Path


@dataclass(frozen=True)
class Settings:
    """What it takes to repeat a fit."""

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
    """A specification with its draws.

    Attributes
    ----------
    theta, stats
        The parameters and the sampler's statistics, by chain and draw.
    path
        The same draws in the sampler's coordinates, which aren't saved.
    log_evidence
        If it has been worked out.
    """

    spec: Specification
    theta: np.ndarray
    stats: xr.Dataset
    diagnostics: Diagnostics
    settings: Settings
    path: Path | None = None
    log_evidence: LogEvidence | None = None

    @property
    def flat(self) -> np.ndarray:
        """By draw and parameter."""
        return self.theta.reshape(-1, self.spec.structure.size)

    @property
    def seed(self) -> int:
        return self.settings.random_seed


def unsampled(spec: Specification, theta: np.ndarray, seed: int) -> Posterior:
    """Chosen parameter vectors, by draw, in the form of a posterior. No check applies to them."""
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
