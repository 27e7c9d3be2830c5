"""A stratum's fitted curves, on the footing of its nonparametric ones."""

import numpy as np

from ..estimates.evaluation import Source, evaluate
from ..estimates.quantities import hazard, survival
from ..estimates.target import fitted_target

_MOST_DRAWS = 1000


def fitted_curves(source: Source, strata: dict[str, np.ndarray], kind: str, times: np.ndarray) -> dict[str, np.ndarray]:
    """``"survival"`` or ``"hazard"`` by draw and time, standardised over each stratum's rows.

    Like the data's own curves they are all-cause, and survival is conditional on the stratum's first entry.
    """
    spec, schedules = source.spec, source.spec.row_schedules()
    theta = source.theta[:: -(-len(source.theta) // _MOST_DRAWS)]
    thinned, curves = Source(spec, theta, np.arange(len(theta)), source.seed), {}
    for label, positions in strata.items():
        rows = spec.rows.take(positions)
        start = float(rows.outcome.entry.min())
        quantity = (
            survival(spec.facts.follow_up, times, start) if kind == "survival" else hazard(spec.facts.follow_up, times)
        )
        own = None if schedules is None else schedules.take(positions[rows.first_rows(spec.arguments.subject)])
        curves[label] = evaluate([thinned], fitted_target(spec, positions), quantity.compute, len(times), True, own)[
            :, 0
        ]
    return curves
