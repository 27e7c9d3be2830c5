"""A forecast's drift, given outside evidence about the times after follow-up.

A forecast replaces the fit's tail, and would lose what that evidence had put there. So each draw's drift is drawn
again, from its usual distribution times the evidence's density on the forecast curve. The fit's draws stay as they are.
"""

from collections.abc import Callable

import numpy as np

from ..coding.rows import Rows
from ..common.streams import stream
from ..curves.curve import Curve
from ..family.arrays import ignoring_float_errors
from ..outside.source import Spans
from ..prediction.batch import Batch, CodedTarget
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from ..prediction.target import Target
from ..specification.specification import Specification

# From a batch to its curves as a function of the drift, which is by draw and standard normal.
type _Curves = Callable[[Batch], Callable[[np.ndarray], Curve]]
type _LogDensity = Callable[[np.ndarray], np.ndarray]

_STEPS = 250
_SMALLEST_MOVE = 0.02


def sources_about_later_times(spec: Specification) -> list[tuple[Rows, Spans]]:
    return [
        (source.rows, source.spans)
        for source in spec.outside_sources
        if source.spans is not None
        and source.has_weight
        and np.any(source.rows.outcome.time > spec.horizons.drift_starts(source.rows.frame))
    ]


@ignoring_float_errors
def drift_given_outside_sources(ensemble: Ensemble, curves: _Curves, drift: np.ndarray) -> np.ndarray:
    informed = drift.copy()
    rng = stream(ensemble.seed, "forecast: evidence")
    for part in ensemble.parts:
        terms = [_log_density(part, rows, spans, curves) for rows, spans in sources_about_later_times(part.spec)]
        if terms and len(part.theta):
            informed[part.positions] = _walked(drift[part.positions], terms, rng)
    return informed


def _log_density(part: Draws, rows: Rows, spans: Spans, curves: _Curves) -> _LogDensity:
    """One curve serves all the spans that have the same covariates."""
    target = Target(rows.frame[part.spec.structure.columns], None, all_cause=False, group="known")
    pattern, first = target.patterns()
    distinct = Target(target.frame.iloc[first], None, all_cause=False, group="known")
    curve_under = curves(Batch(CodedTarget(part, distinct), slice(None), slice(None), ()))
    outcome = rows.outcome
    times, (start, stop) = np.unique([outcome.entry, outcome.time], return_inverse=True)

    def log_density(drift: np.ndarray) -> np.ndarray:
        totals = np.broadcast_to(curve_under(drift).cumulative_hazard(times), (len(drift), len(first), len(times)))
        gains = totals[:, pattern, stop] - totals[:, pattern, start]
        return spans.log_density(np.where(np.isnan(gains), np.inf, np.maximum(gains, 0.0))) @ outcome.weights

    return log_density


def _walked(drift: np.ndarray, terms: list[_LogDensity], rng: np.random.Generator) -> np.ndarray:
    """A Metropolis chain for each draw. Its moves, of all sizes, keep a standard normal (Cotter et al. 2013)."""
    current = sum(term(drift) for term in terms)
    for _ in range(_STEPS):
        size = _SMALLEST_MOVE ** rng.random((len(drift), 1))
        proposed = np.sqrt(1 - size**2) * drift + size * rng.standard_normal(drift.shape)
        value = sum(term(proposed) for term in terms)
        accepted = value > current - rng.standard_exponential(len(drift))
        drift = np.where(accepted[:, None], proposed, drift)
        current = np.where(accepted, value, current)
    return drift
