"""One gradient for each draw, where the data are many and the posterior is all but normal.

nutpie can follow a normal density's trajectories exactly, and correct only for the difference. A quarter of such an
orbit ends at an independent draw, so one step will do.
"""

import numpy as np

from .geometry import Geometry
from .log_density import LogDensity
from .optimise import value_at
from .posterior import Posterior

# With fewer, gradients are cheap, and whole trajectories give more effective draws.
_FEWEST_ROWS = 2000
# So many SDs out, the log density may be this far from a normal's.
_REACH = 3.0
_MOST_DEPARTURE = 1.0
_LEAST_EFFICIENCY = 0.4


def will_suit(density: LogDensity, geometry: Geometry) -> bool:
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
    checks = posterior.diagnostics
    efficiency = min(checks.ess_bulk, checks.ess_tail) / len(posterior.flat)
    return checks.divergences == 0 and efficiency >= _LEAST_EFFICIENCY
