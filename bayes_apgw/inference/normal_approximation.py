"""Draws from the normal approximation to the distribution of maximum likelihood estimates."""

import numpy as np
from scipy import stats

from ..coding.structure import Structure
from .mle import Maximum


def normal_draws(structure: Structure, maximum: Maximum, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws from the normal approximation at a maximum likelihood estimate, with shape (count, parameters).

    The maximum must be a regular one. Beside a cure component, the shape nu is truncated at 0, because a negative value
    would cure some of the uncured.
    """
    mean = maximum.params.to_numpy()
    covariance = maximum.covariance.to_numpy()
    sd = np.sqrt(np.diag(covariance))
    # Coefficients can differ hugely in scale, so the factorisation is of their correlations.
    standard = rng.multivariate_normal(np.zeros(len(mean)), covariance / np.outer(sd, sd), count, method="eigh")
    theta = mean + sd * standard
    if structure.has_cure_component and "nu" in structure.designs:
        nu = structure.slices["nu"].start
        truncated = stats.truncnorm.rvs(-mean[nu] / sd[nu], np.inf, mean[nu], sd[nu], count, random_state=rng)
        # The parameter nu is redrawn as `truncated`. Moving the others along their regression on nu keeps their
        # distribution given nu.
        theta += np.outer(truncated - theta[:, nu], covariance[nu] / covariance[nu, nu])
        theta[:, nu] = truncated
    return theta
