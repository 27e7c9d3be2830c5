"""Updating a forecast's random drift in the hazard with survivor counts or expert opinions about later times.

A forecast replaces the fitted curve beyond follow-up, so it would lose what those outside sources had said about that
part. To keep it, each draw's drift is drawn again, from its usual distribution times the sources' likelihood under the
forecast curve. The draws of the model's parameters stay as they are.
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

# The type of `Forecast.curve_by_drift`. Given a batch of draws and rows, it returns a function from the drift to their
# survival curves. The drift is the random step and slope of the log hazard beyond follow-up, on a standard normal
# scale, with shape (draws, 2).
type _CurveByDrift = Callable[[Batch], Callable[[np.ndarray], Curve]]
# A function from the drift (the log hazard's step and slope beyond follow-up, with shape (draws, 2)) to the
# log-likelihood of one set of outside survivor counts or opinions, with shape (draws,).
type _LogDensity = Callable[[np.ndarray], np.ndarray]

# The length of the Metropolis chain that updates each draw's random drift in the hazard with outside evidence.
_METROPOLIS_STEPS = 250
# Each Metropolis proposal has a random step size, log-uniform between this and 1, so that none has to be tuned.
_SMALLEST_STEP_SIZE = 0.02


def sources_about_later_times(spec: Specification) -> list[tuple[Rows, Spans]]:
    """The model's outside survivor counts and expert opinions that reach past follow-up, to where a forecast drifts.

    Each source is a pair: its rows (covariates and intervals of time), and what it says of survival over those
    intervals. Sources with no weight are left out.
    """
    return [
        (source.rows, source.spans)
        for source in spec.outside_sources
        if source.spans is not None
        and source.has_weight
        and np.any(source.rows.outcome.time > spec.horizons.drift_starts(source.rows.frame))
    ]


@ignoring_float_errors
def drift_given_outside_sources(ensemble: Ensemble, curves: _CurveByDrift, drift: np.ndarray) -> np.ndarray:
    """Draw a forecast's drift again, conditional on outside survivor counts and opinions about times after follow-up.

    ``drift`` has each draw's step and slope of the log hazard beyond follow-up, on a standard normal scale, with shape
    (draws, 2), and so has the result. ``curves`` gives the survival curves for any drift. The draws of a model with no
    such outside evidence keep their drift.
    """
    informed = drift.copy()
    rng = stream(ensemble.seed, "forecast: evidence")
    for part in ensemble.parts:
        terms = [_log_density(part, rows, spans, curves) for rows, spans in sources_about_later_times(part.spec)]
        if terms and len(part.theta):
            informed[part.positions] = _run_metropolis(drift[part.positions], terms, rng)
    return informed


def _log_density(part: Draws, rows: Rows, spans: Spans, curves: _CurveByDrift) -> _LogDensity:
    """The function from a forecast's drift to the weighted log-likelihood of one outside source, for each draw.

    The drift is the log hazard's step and slope beyond follow-up, and ``curves`` turns it into survival curves under
    one model's draws, ``part``. The source is survivor counts or an opinion: ``rows`` has its covariates and intervals
    of time, and ``spans`` what it says of them. Rows with the same covariates share one curve, which is computed once.
    """
    target = Target(rows.frame[part.spec.structure.columns], None, all_cause=False, group="known")
    pattern, first = target.patterns()
    distinct = Target(target.frame.iloc[first], None, all_cause=False, group="known")
    curve_for = curves(Batch(CodedTarget(part, distinct), slice(None), slice(None), ()))
    outcome = rows.outcome
    times, (start, stop) = np.unique([outcome.entry, outcome.time], return_inverse=True)

    def log_density(drift: np.ndarray) -> np.ndarray:
        cum_hazards = np.broadcast_to(curve_for(drift).cumulative_hazard(times), (len(drift), len(first), len(times)))
        over_spans = cum_hazards[:, pattern, stop] - cum_hazards[:, pattern, start]
        return spans.log_density(np.where(np.isnan(over_spans), np.inf, np.maximum(over_spans, 0.0))) @ outcome.weights

    return log_density


def _run_metropolis(drift: np.ndarray, terms: list[_LogDensity], rng: np.random.Generator) -> np.ndarray:
    """Run a Metropolis chain for each draw, starting from its ``drift``, and return the chains' last states.

    ``drift`` has each draw's step and slope of the log hazard beyond follow-up, with shape (draws, 2). The chains
    sample a standard normal prior times the likelihood whose log is the sum of ``terms``. The proposals are
    preconditioned Crank-Nicolson (Cotter et al. 2013): they preserve the standard normal, so acceptance depends on the
    likelihood alone.
    """
    log_likelihood = sum(term(drift) for term in terms)
    for _ in range(_METROPOLIS_STEPS):
        step_size = _SMALLEST_STEP_SIZE ** rng.random((len(drift), 1))
        proposed = np.sqrt(1 - step_size**2) * drift + step_size * rng.standard_normal(drift.shape)
        proposed_log_likelihood = sum(term(proposed) for term in terms)
        accepted = proposed_log_likelihood > log_likelihood - rng.standard_exponential(len(drift))
        drift = np.where(accepted[:, None], proposed, drift)
        log_likelihood = np.where(accepted, proposed_log_likelihood, log_likelihood)
    return drift
