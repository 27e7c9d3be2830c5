"""All that a prediction is made from: the draws of one or more models, and any wrappers of their curves."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..inference.posterior import Posterior
from ..specification.description import time_scale_line
from ..specification.specification import Specification
from .batch import Wrapper
from .draws import Draws
from .target import widest


@dataclass(frozen=True)
class Ensemble:
    """A `Predictor` is the public face of one.

    Attributes
    ----------
    parts
        One for each model; a model average has several.
    shape
        The numbers of chains and draws.
    notes
        Said of every estimate.
    warns
        Whether caveats are raised as warnings too, and progress is shown: not for a prior, or among many refits.
    wrappers
        Each changes the net survival curves that those before it give.
    waned
        The covariates whose effects a wrapper makes wane.
    """

    parts: tuple[Draws, ...]
    shape: tuple[int, int]
    notes: tuple[str, ...] = ()
    warns: bool = True
    wrappers: tuple[Wrapper, ...] = ()
    is_forecast: bool = False
    waned: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, spec: Specification, theta: np.ndarray, seed: int, notes: tuple[str, ...] = (), warns: bool = True
    ) -> Self:
        """``theta`` is by chain, draw and parameter."""
        chains, draws, size = theta.shape
        part = Draws(spec, theta.reshape(-1, size), np.arange(chains * draws), seed)
        return cls((part,), (chains, draws), notes, warns)

    @classmethod
    def of_posterior(cls, posterior: Posterior, warns: bool = True) -> Self:
        notes = () if posterior.diagnostics.ok else ("The fit did not converge; see its diagnostics.",)
        return cls.of(posterior.spec, posterior.theta, posterior.seed, notes, warns)

    @property
    def size(self) -> int:
        chains, draws = self.shape
        return chains * draws

    @property
    def specs(self) -> list[Specification]:
        return [part.spec for part in self.parts]

    @property
    def spec(self) -> Specification:
        """That of the model which reads most columns, for what all share: their outcomes, unit and follow-up."""
        return widest(self.specs)

    @property
    def follow_up(self) -> float:
        return self.spec.facts.follow_up

    @property
    def has_background(self) -> bool:
        return any(spec.arguments.background is not None for spec in self.specs)

    @property
    def time_scale_line(self) -> str:
        return "; ".join(dict.fromkeys(map(time_scale_line, self.specs)))

    def wrapped(self, wrapper: Wrapper, note: str) -> Self:
        """The same draws with other curves. Every quantity, contrast and standardisation then uses those."""
        return replace(self, wrappers=(*self.wrappers, wrapper), notes=(*self.notes, note))

    def thinned(self, step: int) -> Self:
        """Every so many draws, as one chain."""
        parts = []
        for part in self.parts:
            kept = part.positions % step == 0
            positions = part.positions[kept] // step
            parts.append(replace(part, theta=part.theta[kept], positions=positions, stride=part.stride * step))
        return replace(self, parts=tuple(parts), shape=(1, math.ceil(self.size / step)))
