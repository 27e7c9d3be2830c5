"""Draws from the normal approximation to the distribution of maximum likelihood estimates."""

import numpy as np
from scipy import stats

from ..coding.structure import Structure
from .mle import Maximum


def normal_draws(structure: Structure, maximum: Maximum, count: int, rng: np.random.Generator) -> np.ndarray:
    """Parameter vectors from the normal distribution around a regular maximum, with shape (count, parameters).

    In a mixture, nu can't be below 0, which would cure some of the uncured. There the normal is truncated at 0.
    """
    mean = maximum.params.to_numpy()
    covariance = maximum.covariance.to_numpy()
    sd = np.sqrt(np.diag(covariance))
    # Coefficients can differ hugely in scale, so the factorisation is of their correlations.
    standard = rng.multivariate_normal(np.zeros(len(mean)), covariance / np.outer(sd, sd), count, method="eigh")
    theta = mean + sd * standard
    if structure.mixture and "nu" in structure.designs:
        nu = structure.slices["nu"].start
        truncated = stats.truncnorm.rvs(-mean[nu] / sd[nu], np.inf, mean[nu], sd[nu], count, random_state=rng)
        # Moving each draw along the regression on nu keeps the other parameters' distribution given nu.
        theta += np.outer(truncated - theta[:, nu], covariance[nu] / covariance[nu, nu])
        theta[:, nu] = truncated
    return theta
