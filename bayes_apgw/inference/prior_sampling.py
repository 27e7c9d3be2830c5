"""Draws from a model's prior, updated by any outside sources (earlier studies, survivor counts or opinions)."""

from dataclasses import replace

import numpy as np

from ..common.streams import stream
from ..errors import ConvergenceWarning, as_message, warn
from ..specification.specification import Specification
from .nuts import sample
from .posterior import Settings
from .prior_draws import prior_draws


def outside_sources_alone(spec: Specification) -> Specification | None:
    """A model that learns from ``spec``'s outside sources but not from its data, so its posterior is ``spec``'s prior.

    An outside source is an earlier study, survivor counts or an opinion. The result is None if none has any weight.
    """
    counted = [source for source in spec.outside_sources if source.has_weight]
    if not counted:
        return None
    first, *others = counted
    # The first outside source is survivor counts or an opinion. So keep the user's own rows, without their outcomes, to
    # guide the choice of sampling coordinates.
    if first.spans is not None:
        return replace(spec, uses_outcomes=False)
    return replace(spec, stored_rows=first.rows, outside_sources=tuple(others))


def sample_prior(spec: Specification, settings: Settings) -> np.ndarray:
    """Draws from the prior, with shape (chains, draws, parameters).

    If the model has outside sources (earlier studies, survivor counts or opinions), they update the prior, and NUTS is
    used. Otherwise the draws are independent and form one chain.
    """
    outside = outside_sources_alone(spec)
    if outside is None:
        return prior_draws(spec, settings.draws, stream(settings.random_seed, "prior"))[None]
    posterior = sample(outside, settings)
    if not posterior.diagnostics.ok:
        # The remedies name arguments of `fit` that `sample_prior` doesn't have, so they are left out.
        findings = " ".join(as_message(problem).finding for problem in posterior.diagnostics.problems)
        warn(f"The draws from the prior, updated by the outside sources, are in doubt. {findings}", ConvergenceWarning)
    return posterior.theta
