"""Opening what was saved."""

from pathlib import Path

from ..errors import ConvergenceWarning, warn
from ..storage.fit_file import read_fit
from .fit import Fit
from .model import Model
from .specified import from_specification


def load(path: str | Path) -> Fit[Model]:
    """Open a fit that `Fit.save` wrote, in this release or any earlier one. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        The netCDF file.

    Returns
    -------
    Fit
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
    saved = read_fit(path)
    fit = Fit(from_specification(Model, saved.posterior.spec), saved.posterior, saved.versions)
    fit.idata = saved.tree
    if not fit.diagnostics.ok:
        warn(f"This fit did not converge. {' '.join(fit.diagnostics.problems)}", ConvergenceWarning)
    return fit
