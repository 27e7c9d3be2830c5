"""The normal priors of a packed regression."""

import math

import numpy as np

from .layouts import COEFFICIENT, GROUP_TERM, REGRESSION
from .native import Pointer, kernel, record, record_count, section
from .vectors import add_scaled, dot


@kernel
def log_prior(theta: np.ndarray, packed: Pointer, gradient: np.ndarray) -> float:
    """The normal part of the prior, up to a constant, and the distribution of the group effects.

    Their derivatives are added to ``gradient``.
    """
    prior = section(packed, REGRESSION.prior)
    if len(prior) == 0:
        return 0.0
    terms = section(packed, REGRESSION.group_terms)
    sd_count = record_count(terms, GROUP_TERM)
    top_level = record_count(section(packed, REGRESSION.coefficients), COEFFICIENT) + sd_count

    result = 0.0
    for start in range(0, len(prior), top_level + 1):
        weights = prior[start:]
        target = prior[start + top_level]
        residual = dot(weights, theta, top_level) - target
        result -= 0.5 * residual * residual
        add_scaled(gradient, -residual, weights, top_level)

    for g in range(sd_count):
        term = record(terms, GROUP_TERM, g)
        sd_position = int(term[GROUP_TERM.sd_position])
        first = int(term[GROUP_TERM.first_effect])
        levels = int(term[GROUP_TERM.levels])
        sd = theta[sd_position]
        effects = theta[first:]
        squares = dot(effects, effects, levels) / (sd * sd)
        result -= 0.5 * squares + levels * math.log(sd)
        gradient[sd_position] += (squares - levels) / sd
        add_scaled(gradient[first:], -1.0 / (sd * sd), effects, levels)
    return result
