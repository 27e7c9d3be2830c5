"""Predictions averaged over models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..common.display import Displayed
from ..data.table import require_one_spelling
from ..errors import DataError, listing
from ..estimates.draws import Draws
from ..estimates.ensemble import Ensemble
from ..estimates.predictor import Predictor, ensemble_of
from .comparison import compare, require_fits
from .fit import Fit, posterior_of


class ModelAverage(Predictor, Displayed):
    """Predictions averaged over models: each draw comes from one of them, in proportion to its weight.

    Parameters
    ----------
    fits : mapping
        Fits of the same data, by name.
    weights : mapping, optional
        By name. By default, the stacking weights of `compare`. Those are chosen to predict within the follow-up,
        and say little about which model extrapolates best.
    progressbar : bool, default True
        Show progress while the default weights are found.

    Attributes
    ----------
    weights : Series
        By name; they sum to 1.
    """

    def __init__(
        self, fits: Mapping[str, Fit], weights: Mapping[str, float] | None = None, *, progressbar: bool = True
    ) -> None:
        require_fits(fits)
        specs = [posterior_of(fit).spec for fit in fits.values()]
        columns = [column for spec in specs for column in spec.structure.columns]
        for spec in specs:  # A contrast would set only one of two spellings.
            require_one_spelling(spec.rows.frame, columns)
        given = compare(fits, progressbar=progressbar)["weight"] if weights is None else pd.Series(weights, dtype=float)
        if set(given.index) != set(fits) or not (np.isfinite(given).all() and given.min() >= 0 and given.sum() > 0):
            raise DataError(f"weights= needs a number of 0 or more for each of {listing(fits)}, and not all 0.")
        self.weights = given[list(fits)] / given.sum()

        chains, draws = np.min([ensemble_of(fit).shape for fit in fits.values()], axis=0).tolist()
        seed = next(iter(fits.values())).random_seed
        total = chains * draws
        ends = np.round(np.cumsum(self.weights.to_numpy()) * total).astype(int)
        shares = np.split(np.random.default_rng(seed).permutation(total), ends[:-1])
        parts = []
        for fit, positions in zip(fits.values(), shares, strict=True):
            posterior = posterior_of(fit)
            theta = posterior.theta[:chains, :draws].reshape(total, -1)
            parts.append(Draws(posterior.spec, theta[positions], positions, seed))
        used = ", ".join(f"{name} ({weight:.2f})" for name, weight in self.weights.items() if weight >= 0.005)
        notes = (f"Averaged over {used}.", *{note for fit in fits.values() for note in ensemble_of(fit).notes})
        super().__init__(Ensemble(tuple(parts), (chains, draws), notes))

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Model average", self.weights.to_frame("weight")]
