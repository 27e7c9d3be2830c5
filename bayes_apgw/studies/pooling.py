"""Several models' posteriors, with weights, as one set of draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..common.streams import unnamed_stream
from ..errors import with_remedy
from ..inference.posterior import Posterior
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble

# A model with less weight than this can't move a 95% interval, and goes unmentioned.
NOTABLE_WEIGHT = 0.005


def evidence_weights(prior_weights: np.ndarray, log_evidence: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return softmax(np.log(prior_weights) + log_evidence)


def pooled(values: Sequence[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the models' values by draw and cell, and each draw's weight in their average."""
    by_draw = [np.full(len(own), weight / len(own)) for own, weight in zip(values, weights, strict=True)]
    return np.vstack(values), np.concatenate(by_draw)


@dataclass(frozen=True)
class Weighting:
    """The weights of an average's models, and where they came from.

    Attributes
    ----------
    kind
        "evidence" if the weights are the models' posterior probabilities, and "fixed" if the user or stacking set them.
    weights
        Each model's weight, by its name. They sum to 1.
    prior_weights
        For the kind "evidence", each model's probability before the data were seen. Otherwise None.
    notes
        Sentences about the average that every estimate carries.
    """

    kind: Literal["evidence", "fixed"]
    weights: pd.Series
    prior_weights: pd.Series | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pool:
    """Several models' posteriors, by name, with their weights. A `ModelAverage` holds one pool."""

    posteriors: dict[str, Posterior]
    weighting: Weighting

    @property
    def weights(self) -> pd.Series:
        return self.weighting.weights

    @property
    def seed(self) -> int:
        return next(iter(self.posteriors.values())).seed

    @property
    def unconverged(self) -> list[str]:
        """Of weights that were given any counts, and of those from the evidence, a notable one."""
        counts = self.weights >= NOTABLE_WEIGHT if self.weighting.kind == "evidence" else self.weights > 0
        return [name for name, posterior in self.posteriors.items() if counts[name] and not posterior.diagnostics.ok]

    def with_one_seed(self) -> dict[str, Posterior]:
        """So that a new group is the same one under every model."""
        return {
            name: replace(posterior, settings=replace(posterior.settings, random_seed=self.seed))
            for name, posterior in self.posteriors.items()
        }

    @cached_property
    def ensemble(self) -> Ensemble:
        """As many draws as the largest posterior has. A smaller one repeats its draws if its share needs more."""
        chains, draws, _ = max(self.posteriors.values(), key=lambda posterior: len(posterior.flat)).theta.shape
        total = chains * draws
        ends = np.round(np.cumsum(self.weights.to_numpy()) * total).astype(int)
        shares = np.split(unnamed_stream(self.seed).permutation(total), ends[:-1])
        parts = []
        for posterior, positions in zip(self.posteriors.values(), shares, strict=True):
            size = len(posterior.flat)
            chosen = positions if size == total else np.arange(len(positions)) * size // max(len(positions), 1)
            parts.append(Draws(posterior.spec, posterior.flat[chosen], positions, self.seed))

        used = "; ".join(f"{name} ({weight:.2f})" for name, weight in self.weights.items() if weight >= NOTABLE_WEIGHT)
        notes = [f"Averaged over {used}.", *self.weighting.notes]
        for name in self.unconverged:
            notes.append(with_remedy(f"{name!r} did not converge.", f"See fits[{name!r}].diagnostics."))
        return Ensemble(tuple(parts), (chains, draws), tuple(notes))
