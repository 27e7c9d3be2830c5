"""Finds the default priors that the data contradict, and that therefore move the posterior."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import Message, with_remedy
from ..inference.posterior import Posterior

# A default prior is reported only if it both disagrees with the data and moves the posterior. It disagrees if its mean
# and the likelihood's peak are further apart than this many SDs of their difference.
_SURPRISE = 2.0
# A default prior that disagrees with the data is reported only if it pulls the posterior mean more than this many
# posterior SDs from the likelihood's peak.
_PULL = 0.5
# The check for conflict between a prior and the data divides by 1 minus the ratio of the posterior variance to the
# prior's, which is too noisy when the ratio is near 1. The ratio is capped at this value.
_LARGEST_VARIANCE_RATIO = 0.75
# When the data contradict a default prior, the warning suggests a prior that is this many times as wide.
_WIDER = 4


class _DefaultPrior(NamedTuple):
    """The default prior of one parameter, with the posterior draws to compare it with.

    For an intercept, ``mean``, ``sd`` and ``draws`` describe the linear predictor at the covariates' means.

    Attributes
    ----------
    position
        The parameter's position in the parameter vector.
    mean, sd
        The mean and SD of the normal prior, before any truncation.
    draws
        The posterior draws, with shape (draws,).
    wider
        A wider prior for the parameter, as the code that a user would write.
    """

    position: int
    mean: float
    sd: float
    draws: np.ndarray
    wider: str


def contradicted_defaults(posterior: Posterior) -> list[str]:
    """A warning's text for each parameter whose default prior is contradicted by the data and moves the posterior."""
    return list(contradictions_by_parameter(posterior).values())


def contradictions_by_parameter(posterior: Posterior) -> dict[str, Message]:
    """The warnings of `contradicted_defaults`, by the label of the parameter.

    Each parameter's prior and likelihood are taken to be normal, so that the likelihood's peak and width follow from
    the prior's and the posterior's means and variances.
    """
    structure = posterior.spec.structure
    messages = {}
    for default in _defaults(posterior):
        distance = abs(default.draws.mean() - default.mean) / default.sd
        variance_ratio = min(default.draws.var() / default.sd**2, _LARGEST_VARIANCE_RATIO)
        surprise = distance / math.sqrt(1 - variance_ratio)
        pull = distance * math.sqrt(variance_ratio) / (1 - variance_ratio)
        if surprise > _SURPRISE and pull > _PULL:
            label = structure.labels[default.position]
            component, _, column = label.removesuffix("]").partition("[")
            prior = f'{{"{column}": {default.wider}}}' if column else default.wider
            messages[label] = with_remedy(
                f"The data contradict the default prior of {label}, which pulls it by roughly {pull:.1f} posterior "
                "SDs or more.",
                f'Give it a wider one, such as priors={{"{component}": {prior}}}.',
            )
    return messages


def _defaults(posterior: Posterior) -> Iterator[_DefaultPrior]:
    """Yield each parameter's default prior with its posterior draws, for a check of whether the data contradict it.

    The coefficients with a joint normal prior come first, and then the parameters that are bounded below by 0.
    """
    spec = posterior.spec
    prior = spec.prior
    theta = posterior.flat[:, : prior.size]
    # Make the matrix `root` for which the parameters with a joint normal prior are distributed as
    # `root @ (prior.target + z)`, where z is standard normal. Their prior covariance is then `root @ root.T`.
    root = np.zeros((prior.size, len(prior.joint)))
    root[prior.joint] = np.linalg.inv(prior.matrix[:, prior.joint])
    for name, design in spec.structure.designs.items():
        place = spec.structure.slices[name]
        for k in sorted(set(prior.joint) & set(range(place.start, place.stop))):
            weights = np.zeros(prior.size)
            weights[k] = 1.0
            if k == place.start and design.has_intercept:
                weights[place] = spec.facts.means[name]
            loadings = weights @ root
            wider = f"preliz.Normal({root[k] @ prior.target + 0.0:.2g}, {_WIDER * np.linalg.norm(root[k]):.2g})"
            yield _DefaultPrior(k, loadings @ prior.target, float(np.linalg.norm(loadings)), theta @ weights, wider)
    for k, description in prior.own.items():
        # A default prior outside the joint normal prior is a normal that is truncated below at 0.
        if prior.texts[k].endswith("default"):
            mean = description.get("mu", 0.0)
            sd = description["sigma"]
            yield _DefaultPrior(k, mean, sd, theta[:, k], f"preliz.TruncatedNormal({mean:g}, {_WIDER * sd:g}, lower=0)")
