"""Opening what was saved."""

from pathlib import Path

import pandas as pd

from ..errors import ConvergenceWarning, warn
from ..storage.fit_file import SavedAverage, read_file
from ..storage.fit_tree import SavedFit
from .average import ModelAverage, assembled
from .fit import Fit
from .model import Model
from .specified import from_specification


def load(path: str | Path) -> Fit[Model] | ModelAverage:
    """Open a fit or an average, saved by this release or an earlier one. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        The netCDF file.

    Returns
    -------
    Fit or ModelAverage
        With the same draws, priors and predictions as when it was saved.

    Raises
    ------
    DataError
        If the file is damaged, foreign, or from a newer version.

    Warns
    -----
    ConvergenceWarning
        If the fit had not converged.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
    >>> fit.save("melanoma.nc")
    >>> apgw.load("melanoma.nc").summary().equals(fit.summary())
    True
    """
    saved = read_file(path)
    if isinstance(saved, SavedAverage):
        fits = {name: _fit(member) for name, member in saved.fits.items()}
        prior_weights = None if saved.prior_weights is None else pd.Series(saved.prior_weights)
        return assembled(fits, pd.Series(saved.weights), prior_weights, saved.notes)
    fit = _fit(saved)
    if not fit.diagnostics.ok:
        warn(f"This fit did not converge. {' '.join(fit.diagnostics.problems)}", ConvergenceWarning)
    return fit


def _fit(saved: SavedFit) -> Fit[Model]:
    fit = Fit(from_specification(Model, saved.posterior.spec), saved.posterior, saved.versions)
    fit.idata = saved.tree
    return fit
