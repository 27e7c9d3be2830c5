"""Measures how well the data tell the two scale components, tau and beta, apart.

The data often fix one combination of the two much better than either, so that the posterior is a long, narrow ridge.
"""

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
    from matplotlib.axes import Axes

    from ..plots.ridge import Scales

# The number of prior draws that are used to compare the prior's spread of tau and beta with the posterior's.
_PRIOR_DRAWS = 20_000


@dataclass(frozen=True, repr=False)
class Ridge(Displayed):
    """How well the data tell the time scale ``tau`` from the hazard scale ``beta``, each at the covariates' means.

    The data often fix one combination of the two much better than either, so that the posterior is a narrow ridge.

    Attributes
    ----------
    correlation : float
        The posterior correlation of ``tau`` and ``beta``.
    along, across : float
        The posterior's spread as a share of the prior's, along the ridge and across it. A value of 1 means that the
        data said nothing about that direction. The two directions are the posterior's principal axes, and spread is the
        width of the central 68% of the draws.
    """

    correlation: float
    along: float
    across: float
    _tree: xr.DataTree = field(compare=False)
    _prior: np.ndarray = field(compare=False)
    _is_cured: np.ndarray | None = field(compare=False)

    def plot(self, **kwargs: Any) -> "PlotMatrix":
        """ArviZ's pair plot of tau, beta and the other linear predictors at the covariates' means.

        Divergences are marked. The panel of ``tau`` against ``beta`` also shows their prior draws, their correlation
        and any line where cure vanishes, as in `plot_scales`.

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

        return plot_ridge(self._tree, self._scales(), **kwargs)

    def plot_scales(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the posterior's draws of ``tau`` and ``beta`` over the prior's, with their correlation.

        A line marks where cure vanishes: it best separates the draws that have cure at the covariates' means from those
        that don't. There is no line if neither scale tells those draws apart.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.ridge import plot_scales

        return plot_scales(self._scales(), ax)

    def _scales(self) -> "Scales":
        from ..plots.ridge import Scales

        tau, beta = (self._tree["posterior"][name].to_numpy().ravel() for name in ("tau", "beta"))
        return Scales(tau, beta, self._is_cured, self._prior, self.correlation)

    def _display(self) -> list[str | pd.DataFrame]:
        return [*ridge_sentences(self)]


def ridge_sentences(ridge: Ridge) -> list[str]:
    return [
        f"tau-beta correlation: {ridge.correlation:.3f}",
        f"The data leave {ridge.along:.0%} of the prior's spread along the ridge and {ridge.across:.0%} across it.",
    ]


def measure_ridge(posterior: Posterior) -> Ridge:
    """Compare the posterior's spread of tau and beta with the prior's, along the posterior's two principal axes."""
    spec = posterior.spec
    structure = spec.structure
    if not structure.has_ridge:
        raise DataError('Only a model that estimates both scales has a ridge, as with tau="1", beta="treatment".')

    def at_means(theta: np.ndarray, name: str) -> np.ndarray:
        return theta[..., structure.slices[name]] @ spec.facts.means[name]

    def scales(theta: np.ndarray) -> np.ndarray:
        return np.column_stack([at_means(theta, "tau"), at_means(theta, "beta")])

    prior = scales(spec.prior.sample(_PRIOR_DRAWS, stream(posterior.seed, "ridge")))
    prior_width = _width(prior)
    scaled_prior = prior / prior_width
    scaled_posterior = scales(posterior.flat) / prior_width
    _, axes = np.linalg.eigh(np.cov(scaled_posterior.T))
    across, along = _width(scaled_posterior @ axes) / _width(scaled_prior @ axes)

    centres = {name: (("chain", "draw"), at_means(posterior.theta, name)) for name in structure.designs}
    groups = {"posterior": xr.Dataset(centres, posterior.stats.coords), "sample_stats": posterior.stats}
    is_cured = (
        at_means(posterior.flat, "nu") < 0 if "nu" in structure.designs and not structure.has_cure_component else None
    )
    correlation = float(np.corrcoef(scaled_posterior.T)[0, 1])
    return Ridge(correlation, float(along), float(across), xr.DataTree.from_dict(groups), prior, is_cured)


def _width(values: np.ndarray) -> np.ndarray:
    """The width of the central 68% of each column of draws, which is 2 SDs for a normal distribution."""
    lower, upper = np.quantile(values, [0.16, 0.84], axis=0)
    return upper - lower
