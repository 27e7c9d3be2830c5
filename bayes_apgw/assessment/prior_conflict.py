"""Default priors that the data contradict, and that therefore move the answer."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..inference.posterior import Posterior

# A prior is named if the likelihood lies this many SDs of their difference away from it,
_SURPRISE = 2.0
# and it pulls the posterior by this many of the posterior's SDs.
_PULL = 0.5
# Where the data leave more of the prior's variance than this, the ratio is too noisy to divide by.
_MOST_LEFT = 0.75
_WIDER = 4


class _Default(NamedTuple):
    """The prior of one coefficient, or for an intercept, of its predictor at the covariates' means.

    ``draws`` are the posterior's, and ``wider`` is a wider prior for the coefficient, as a user would write it.
    """

    position: int
    mean: float
    sd: float
    draws: np.ndarray
    wider: str


def contradicted_defaults(posterior: Posterior) -> list[str]:
    """By a normal approximation to the prior and the likelihood of each coefficient."""
    structure = posterior.spec.structure
    found = []
    for default in _defaults(posterior):
        distance = abs(default.draws.mean() - default.mean) / default.sd
        left = min(default.draws.var() / default.sd**2, _MOST_LEFT)
        surprise = distance / math.sqrt(1 - left)
        pull = distance * math.sqrt(left) / (1 - left)
        if surprise > _SURPRISE and pull > _PULL:
            label = structure.labels[default.position]
            component, _, column = label.removesuffix("]").partition("[")
            prior = f'{{"{column}": {default.wider}}}' if column else default.wider
            found.append(
                f"The data contradict the default prior of {label}, which pulls it by roughly {pull:.1f} posterior SDs "
                f'or more. Give it a wider one, such as priors={{"{component}": {prior}}}.'
            )
    return found


def _defaults(posterior: Posterior) -> Iterator[_Default]:
    spec = posterior.spec
    prior = spec.prior
    theta = posterior.flat[:, : prior.size]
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
            yield _Default(k, loadings @ prior.target, float(np.linalg.norm(loadings)), theta @ weights, wider)
    for k, description in prior.own.items():
        if prior.texts[k].endswith("default"):  # These are bounded below by 0.
            mean = description.get("mu", 0.0)
            sd = description["sigma"]
            yield _Default(k, mean, sd, theta[:, k], f"preliz.TruncatedNormal({mean:g}, {_WIDER * sd:g}, lower=0)")
