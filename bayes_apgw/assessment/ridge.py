"""How well the data tell the two scales apart."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..common.display import Displayed
from ..common.streams import stream
from ..errors import DataError
from ..inference.posterior import Posterior

if TYPE_CHECKING:
    from arviz_plots import PlotMatrix

_PRIOR_DRAWS = 20_000


@dataclass(frozen=True, repr=False)
class Ridge(Displayed):
    """How well the data tell ``tau`` from ``beta``, each taken at the covariates' means.

    Attributes
    ----------
    correlation : float
        Their posterior correlation.
    along, across : float
        The share of the prior's spread that is left along the ridge and across it: 1 means that the data said
        nothing. Spread is the width of the central 68%, on the posterior's principal axes.
    """

    correlation: float
    along: float
    across: float
    _tree: xr.DataTree = field(compare=False)

    def plot(self, **kwargs: Any) -> "PlotMatrix":
        """ArviZ's pair plot of each component at the covariates' means, with divergences marked.

        Parameters
        ----------
        **kwargs
            Passed to `arviz.plot_pair`.

        Returns
        -------
        arviz.PlotMatrix
            It has ``savefig``.
        """
        from ..plots.ridge import plot_ridge

        return plot_ridge(self._tree, **kwargs)

    def _display(self) -> list[str | pd.DataFrame]:
        return [*ridge_sentences(self)]


def ridge_sentences(ridge: Ridge) -> list[str]:
    return [
        f"tau-beta correlation: {ridge.correlation:.3f}",
        f"The data leave {ridge.along:.0%} of the prior's spread along the ridge and {ridge.across:.0%} across it.",
    ]


def measure_ridge(posterior: Posterior) -> Ridge:
    spec = posterior.spec
    structure = spec.structure
    if not structure.has_ridge:
        raise DataError('Only a model that estimates both scales has a ridge, as with tau="1", beta="treatment".')

    def at_means(theta: np.ndarray, name: str) -> np.ndarray:
        return theta[..., structure.slices[name]] @ spec.facts.means[name]

    def scales(theta: np.ndarray) -> np.ndarray:
        return np.column_stack([at_means(theta, "tau"), at_means(theta, "beta")])

    before = scales(spec.prior.sample(_PRIOR_DRAWS, stream(posterior.seed, "ridge")))
    unit = _width(before)
    before = before / unit
    after = scales(posterior.flat) / unit
    _, axes = np.linalg.eigh(np.cov(after.T))
    across, along = _width(after @ axes) / _width(before @ axes)

    centres = {name: (("chain", "draw"), at_means(posterior.theta, name)) for name in structure.designs}
    groups = {"posterior": xr.Dataset(centres, posterior.stats.coords), "sample_stats": posterior.stats}
    return Ridge(float(np.corrcoef(after.T)[0, 1]), float(along), float(across), xr.DataTree.from_dict(groups))


def _width(values: np.ndarray) -> np.ndarray:
    lower, upper = np.quantile(values, [0.16, 0.84], axis=0)
    return upper - lower
