"""The usual practice: of six standard families, fitted by lifelines, the one with the lowest AIC."""

import warnings
from typing import ClassVar

import autograd.numpy as anp
import lifelines
import numpy as np
from lifelines.exceptions import ConvergenceError
from lifelines.fitters import ParametricUnivariateFitter
from scipy import special

_DRAWS = 4000


class GompertzFitter(ParametricUnivariateFitter):
    _fitted_parameter_names: ClassVar = ["rate_", "shape_"]
    _bounds: ClassVar = [(0, None), (None, None)]

    def _cumulative_hazard(self, params, times):
        rate, shape = params
        return rate * anp.expm1(shape * times) / shape

    def _create_initial_point(self, *_):
        return np.array([0.5, 0.1])


def _generalised_gamma(time, mu_, ln_sigma_, lambda_):
    u = np.exp(lambda_ * (np.log(time) - mu_) / np.exp(ln_sigma_)) / lambda_**2
    return np.where(lambda_ > 0, special.gammaincc(lambda_**-2, u), special.gammainc(lambda_**-2, u))


# Each fitter's survival function, and its positive parameters, which are drawn on the log scale.
_FAMILIES = {
    lifelines.ExponentialFitter: (lambda t, lambda_: np.exp(-t / lambda_), ["lambda_"]),
    lifelines.WeibullFitter: (lambda t, lambda_, rho_: np.exp(-((t / lambda_) ** rho_)), ["lambda_", "rho_"]),
    lifelines.LogNormalFitter: (lambda t, mu_, sigma_: special.ndtr((mu_ - np.log(t)) / sigma_), ["sigma_"]),
    lifelines.LogLogisticFitter: (lambda t, alpha_, beta_: 1 / (1 + (t / alpha_) ** beta_), ["alpha_", "beta_"]),
    lifelines.GeneralizedGammaFitter: (_generalised_gamma, []),
    GompertzFitter: (lambda t, rate_, shape_: np.exp(-rate_ * t * special.exprel(shape_ * t)), ["rate_"]),
}


def survival_draws(outcome, time, rng):
    """From the normal approximation at the maximum. A family that can't be fitted is passed over."""
    unit = outcome.time.max()
    fits = [fit for family in _FAMILIES if (fit := _fitted(family, outcome, unit)) is not None]
    best = min(fits, key=lambda fit: fit.AIC_)
    survival, positive = _FAMILIES[type(best)]
    names = list(best.params_.index)
    centre = best.params_.to_numpy()
    steps = rng.multivariate_normal(np.zeros(len(names)), best.variance_matrix_.to_numpy(), _DRAWS)
    with np.errstate(all="ignore"):
        draws = np.where(np.isin(names, positive), centre * np.exp(steps / centre), centre + steps)
        return np.nan_to_num(survival(time / unit, **dict(zip(names, draws.T, strict=True))))


def _fitted(family, outcome, unit):
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = family().fit(outcome.time / unit, outcome.event, weights=outcome.weights, timeline=[1.0])
        except (ConvergenceError, ValueError, np.linalg.LinAlgError):
            return None
    variance = fit.variance_matrix_.to_numpy()
    return fit if np.isfinite(variance).all() and np.linalg.eigvalsh(variance).min() > 0 else None
