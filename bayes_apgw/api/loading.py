"""`load`, which opens a saved fit or model average, with any changes to its survival curves such as waning."""

from pathlib import Path

import pandas as pd

from ..errors import ConvergenceWarning, paragraph, warn
from ..estimates.predictor import ensemble_of
from ..storage.fit_file import SavedAverage, read_file
from ..storage.fit_tree import SavedFit
from ..studies.pooling import Weighting
from .average import ModelAverage
from .fit import Fit
from .model import Model
from .study_predictor import WrappedPredictor


def load(path: str | Path) -> Fit[Model] | ModelAverage | WrappedPredictor:
    """Open a fit, average, forecast or waned predictor that was saved by this release or an earlier one.

    Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        The netCDF file that ``save`` wrote.

    Returns
    -------
    Fit, ModelAverage or WrappedPredictor
        The object that was saved, with the same draws, priors and predictions as it had then.

    Raises
    ------
    DataError
        If the file is damaged, was not written by this package, or is from a newer version of it.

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
    saved, wrappers = read_file(path)
    fitted = _restored_average(saved) if isinstance(saved, SavedAverage) else _restored_fit(saved)
    if isinstance(fitted, Fit) and not fitted.diagnostics.ok:
        warn(paragraph(["This fit did not converge.", *fitted.diagnostics.problems]), ConvergenceWarning)
    return WrappedPredictor(fitted, ensemble_of(fitted).wrapped(wrappers)) if wrappers else fitted


def _restored_average(saved: SavedAverage) -> ModelAverage:
    fits = {name: _restored_fit(saved_fit) for name, saved_fit in saved.fits.items()}
    prior_weights = None if saved.prior_weights is None else pd.Series(saved.prior_weights)
    return ModelAverage(fits, Weighting(saved.kind, pd.Series(saved.weights), prior_weights, saved.notes))


def _restored_fit(saved: SavedFit) -> Fit[Model]:
    spec = saved.posterior.spec
    fit = Fit(Model(spec, time=spec.arguments.time), saved.posterior, saved.versions)
    fit.idata = saved.tree
    return fit
