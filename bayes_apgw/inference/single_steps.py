"""Deciding whether the sampler can take one step, and so one gradient, for each draw.

nutpie can follow the Hamiltonian trajectory of a normal density exactly, and correct only for the posterior's
difference from that normal. The trajectory is an ellipse, and a quarter of the way round it lies an independent draw.
So one step is enough when the data are large and the posterior is very nearly normal.
"""

import numpy as np

from .geometry import Geometry
from .log_density import LogDensity
from .optimise import value_at
from .posterior import Posterior

# Sampling with one step for each draw is tried only on data with at least this many rows. With fewer, gradients are
# cheap, and whole NUTS trajectories give more effective draws.
_FEWEST_ROWS = 2000
# The posterior is normal enough to sample with one step for each draw if, at _REACH SDs from the mode, its log density
# is within _MOST_DEPARTURE of a normal's.
_REACH = 3.0
_MOST_DEPARTURE = 1.0
# A run with one sampler step for each draw is kept only if its effective sample size is at least this share of its
# draws.
_LEAST_EFFICIENCY = 0.4


def will_suit(density: LogDensity, geometry: Geometry) -> bool:
    """Whether the data are large enough, and the posterior normal enough, to try one Hamiltonian step for each draw."""
    spec = density.spec
    if geometry.curved or len(geometry.modes) > 1 or spec.structure.groups or len(spec.rows) < _FEWEST_ROWS:
        return False
    coordinates = geometry.coordinates
    objective = density.over(coordinates)
    along_parameters = coordinates.basis / np.linalg.norm(coordinates.basis, axis=1, keepdims=True)
    points = np.vstack([along_parameters, -along_parameters]) * _REACH / coordinates.scale
    drops = value_at(objective, np.zeros(coordinates.size)) - np.array([value_at(objective, u) for u in points])
    return bool(np.all(np.abs(drops - _REACH**2 / 2) < _MOST_DEPARTURE))


def went_well(posterior: Posterior) -> bool:
    """Whether a run with one step for each draw had no divergences and enough effective draws to be kept."""
    checks = posterior.diagnostics
    efficiency = min(checks.ess_bulk, checks.ess_tail) / len(posterior.flat)
    return checks.divergences == 0 and efficiency >= _LEAST_EFFICIENCY
