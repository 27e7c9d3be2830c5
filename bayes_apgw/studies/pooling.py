"""Several models' posteriors, with weights, as one set of draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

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
class Pool:
    """What a `ModelAverage` holds.

    Attributes
    ----------
    prior_weights
        None unless the weights came from the posteriors' evidence.
    notes
        Said of every estimate.
    """

    posteriors: dict[str, Posterior]
    weights: pd.Series
    prior_weights: pd.Series | None
    notes: tuple[str, ...]

    @property
    def seed(self) -> int:
        return next(iter(self.posteriors.values())).seed

    @property
    def unconverged(self) -> list[str]:
        """Of weights that were given any counts, and of those from the evidence, a notable one."""
        counts = self.weights > 0 if self.prior_weights is None else self.weights >= NOTABLE_WEIGHT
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
        shares = np.split(np.random.default_rng(self.seed).permutation(total), ends[:-1])
        parts = []
        for posterior, positions in zip(self.posteriors.values(), shares, strict=True):
            size = len(posterior.flat)
            chosen = positions if size == total else np.arange(len(positions)) * size // max(len(positions), 1)
            parts.append(Draws(posterior.spec, posterior.flat[chosen], positions, self.seed))

        used = "; ".join(f"{name} ({weight:.2f})" for name, weight in self.weights.items() if weight >= NOTABLE_WEIGHT)
        notes = [f"Averaged over {used}.", *self.notes]
        notes += [f"{name!r} did not converge. See fits[{name!r}].diagnostics." for name in self.unconverged]
        return Ensemble(tuple(parts), (chains, draws), tuple(notes))
