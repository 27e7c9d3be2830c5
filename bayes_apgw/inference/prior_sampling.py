"""Draws from a model's prior, outside evidence included."""

from dataclasses import replace

import numpy as np

from ..common.streams import stream
from ..errors import ConvergenceWarning, warn
from ..specification.specification import Specification
from .nuts import sample
from .posterior import Settings
from .prior_draws import prior_draws


def outside_sources_alone(spec: Specification) -> Specification | None:
    """The model whose posterior is this one's prior; None if no outside evidence counts."""
    counted = [source for source in spec.outside_sources if source.has_weight]
    if not counted:
        return None
    first, *others = counted
    if first.spans is not None:  # The study's rows still guide the search for coordinates.
        return replace(spec, uses_outcomes=False)
    return replace(spec, stored_rows=first.rows, outside_sources=tuple(others))


def sample_prior(spec: Specification, settings: Settings) -> np.ndarray:
    """By chain, draw and parameter."""
    outside = outside_sources_alone(spec)
    if outside is None:
        return prior_draws(spec, settings.draws, stream(settings.random_seed, "prior"))[None]
    posterior = sample(outside, settings)
    if not posterior.diagnostics.ok:
        warn(" ".join(posterior.diagnostics.problems), ConvergenceWarning)
    return posterior.theta
