"""The compiled part of the log prior: the normal priors, and the normal distribution of the group effects."""

import math

import numpy as np

from .layouts import COEFFICIENT, GROUP_TERM, REGRESSION
from .native import Pointer, kernel, record, record_count, section
from .vectors import add_scaled, dot


@kernel
def log_prior(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """The log density of the normal priors and of the group effects at ``theta``, up to a constant.

    The data vector ``packed`` holds the normal priors as rows ``(weights, target)``, each of which contributes
    ``-(weights @ theta - target)^2 / 2``. Each group effect is normal with mean 0 and an SD that is also in ``theta``.
    The gradient is added to ``gradient``. The result is 0 if ``packed`` holds no prior.
    """
    prior = section(packed, REGRESSION.prior)
    if len(prior) == 0:
        return 0.0
    group_terms = section(packed, REGRESSION.group_terms)
    sd_count = record_count(group_terms, GROUP_TERM)
    top_level = record_count(section(packed, REGRESSION.coefficients), COEFFICIENT) + sd_count

    result = 0.0
    for start in range(0, len(prior), top_level + 1):
        weights = prior[start:]
        target = prior[start + top_level]
        residual = dot(weights, theta, top_level) - target
        result -= 0.5 * residual * residual
        add_scaled(gradient, -residual, weights, top_level)

    for g in range(sd_count):
        group_term = record(group_terms, GROUP_TERM, g)
        sd_position = int(group_term[GROUP_TERM.sd_position])
        first_effect = int(group_term[GROUP_TERM.first_effect])
        levels = int(group_term[GROUP_TERM.levels])
        sd = theta[sd_position]
        effects = theta[first_effect:]
        sum_of_squares = dot(effects, effects, levels) / (sd * sd)
        result -= 0.5 * sum_of_squares + levels * math.log(sd)
        gradient[sd_position] += (sum_of_squares - levels) / sd
        add_scaled(gradient[first_effect:], -1.0 / (sd * sd), effects, levels)
    return result
