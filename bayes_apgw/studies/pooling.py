"""Combines several models' posteriors, with weights, into one set of draws for a model average."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..common.streams import unnamed_stream
from ..errors import DataError, listing, with_remedy
from ..inference.posterior import Posterior
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble

# A model with very little weight can't move a model average's 95% interval, so the notes on the average's estimates
# don't mention it. This is the least weight at which a model is mentioned.
NOTABLE_WEIGHT = 0.005


def evidence_weights(prior_weights: np.ndarray, log_evidence: np.ndarray) -> np.ndarray:
    """Each model's posterior probability, from its prior probability and its log marginal likelihood."""
    with np.errstate(divide="ignore"):
        return softmax(np.log(prior_weights) + log_evidence)


def normalised_weights(argument: str, weights: Mapping[str, float], names: list[str]) -> pd.Series:
    """Check the user's weights for a model average, and return them scaled to sum to 1.

    ``names`` are the models' names, in the order wanted. ``argument`` is the keyword under which the weights were
    given, for the error message.
    """
    error = DataError(f"{argument}= needs a number of 0 or more for each of {listing(names)}, and not all 0.")
    try:
        given = pd.Series(weights, dtype=float)
    except (TypeError, ValueError):
        raise error from None
    if set(given.index) != set(names) or not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
        raise error
    return given[names] / given.sum()


def pooled(values: Sequence[np.ndarray], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Several models' draws of an estimate as one array, and the weight of each draw in the models' average.

    ``values`` has an array for each model, with a line for each draw and a column for each estimated value. ``weights``
    has each model's weight.
    """
    draw_weights = [np.full(len(draws), weight / len(draws)) for draws, weight in zip(values, weights, strict=True)]
    return np.vstack(values), np.concatenate(draw_weights)


@dataclass(frozen=True)
class Weighting:
    """The weights of the models in a model average, and where those weights came from.

    Attributes
    ----------
    kind
        "evidence" if the weights are the models' posterior probabilities, and "fixed" if the user or stacking set them.
    weights
        Each model's weight, by its name. They sum to 1.
    prior_weights
        For the kind "evidence", each model's probability before the data were seen. Otherwise None.
    notes
        Sentences about the average, which are shown with every estimate made from it.
    """

    kind: Literal["evidence", "fixed"]
    weights: pd.Series
    prior_weights: pd.Series | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pool:
    """Several models' posteriors, by name, with their weights: the contents of a `ModelAverage`."""

    posteriors: dict[str, Posterior]
    weighting: Weighting

    @property
    def weights(self) -> pd.Series:
        return self.weighting.weights

    @property
    def seed(self) -> int:
        """The random seed of a whole model average, which is its first model's."""
        return next(iter(self.posteriors.values())).seed

    @property
    def unconverged(self) -> list[str]:
        """The names of the models in a model average that did not converge and have enough weight to matter.

        A weight that the user or stacking set matters if it is above 0. A weight that is a posterior probability
        matters if it is at least `NOTABLE_WEIGHT`.
        """
        matters = self.weights >= NOTABLE_WEIGHT if self.weighting.kind == "evidence" else self.weights > 0
        return [name for name, posterior in self.posteriors.items() if matters[name] and not posterior.diagnostics.ok]

    @property
    def convergence_problems(self) -> list[str]:
        """The convergence problems of the models in `unconverged`, each preceded by its model's name."""
        return [
            f"{name}: " + problem for name in self.unconverged for problem in self.posteriors[name].diagnostics.problems
        ]

    def with_one_seed(self) -> dict[str, Posterior]:
        """The posteriors of the models in a model average, by name, all given the same random seed.

        A prediction for a new group, such as a new centre, then uses the same random numbers for the group's effect
        under every model.
        """
        return {
            name: replace(posterior, settings=replace(posterior.settings, random_seed=self.seed))
            for name, posterior in self.posteriors.items()
        }

    @cached_property
    def ensemble(self) -> Ensemble:
        """The draws from which a model average predicts. Each model supplies a share of them equal to its weight.

        There are as many in all as the largest posterior has. A smaller posterior repeats its draws if its share needs
        more than it has.
        """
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
