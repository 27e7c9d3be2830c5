"""Updating a forecast with outside evidence about later times: its choice of tail, and its drift.

The fit has already used that evidence, but only on the assumption that the fitted tail is right. So the two kinds of
tail are compared by how well each predicts the evidence from a refit without it. The drift is drawn again, from its
usual distribution times the evidence's likelihood. The draws of the model's parameters stay as they are.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..common.streams import stream
from ..curves.curve import Curve
from ..errors import with_remedy
from ..family.arrays import ignoring_float_errors
from ..inference.marginal_likelihood import bridge
from ..inference.nuts import sample
from ..inference.posterior import Settings
from ..prediction.batch import Batch, CodedTarget
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from .forecast import Forecast
from .later_evidence import LaterEvidence, as_spans, later_evidence, without_later_evidence

# A function from the drift to the log-likelihood of outside evidence, with shape (draws,). The drift is the random
# level and slope of the log hazard beyond follow-up, on a standard normal scale, with shape (draws, 2).
type _LogLikelihood = Callable[[np.ndarray], np.ndarray]

# The length of the Metropolis chain that updates each draw's random drift in the hazard with outside evidence.
_METROPOLIS_STEPS = 250
# Each Metropolis proposal has a random step size, log-uniform between this and 1, so that none has to be tuned.
_SMALLEST_STEP_SIZE = 0.02
# The refit without the later evidence has two chains of this many draws.
_REFIT_DRAWS = 500
# The evidence's probability under a drifting hazard is averaged over this many drifts for each draw of that refit.
_DRIFTS_PER_DRAW = 100
_NEEDS_ROWS = with_remedy(
    "The outside evidence about later times has updated the drift, but not the chance that the curve levels off. That "
    "needs the rows, and this fit was saved without them.",
    "Make the forecast before saving.",
)


@ignoring_float_errors
def informed_by_later_evidence(ensemble: Ensemble, forecast: Forecast) -> tuple[Forecast, list[str]]:
    """A ``forecast`` of these draws after updating it with their models' outside evidence, and any caveat about that.

    The draws of a model with no evidence about later times are left as they are.
    """
    support = forecast.support.copy()
    shared = forecast.shared.copy()
    rng = stream(ensemble.seed, "forecast: evidence")
    caveats: list[str] = []
    for part in ensemble.parts:
        if not len(part.theta):
            continue
        evidence = [as_spans(source, part.spec, part.theta) for source in later_evidence(part.spec)]
        if not evidence:
            continue
        shared[part.positions] = _run_metropolis(shared[part.positions], _if_drifting(part, evidence, forecast), rng)
        if part.spec.stored_rows is None:
            caveats = [_NEEDS_ROWS]
        else:
            support[part.positions] += _log_bayes_factor(part, evidence, forecast, rng)
    return replace(forecast, support=support, shared=shared), caveats


def _log_bayes_factor(
    part: Draws, evidence: list[LaterEvidence], forecast: Forecast, rng: np.random.Generator
) -> float:
    """The log of the later evidence's probability under one model's own tail, over that under a drifting hazard.

    ``part`` has the model's draws given the evidence.
    """
    refit = sample(without_later_evidence(part.spec), Settings(part.seed, _REFIT_DRAWS, chains=2))
    size = len(refit.flat)
    before = replace(part, theta=refit.flat, positions=np.arange(size) % len(forecast.shared))
    as_fitted, _ = bridge(np.resize(_as_fitted(part, evidence), (1, size)), _as_fitted(before, evidence))
    log_likelihood_of = _if_drifting(before, evidence, forecast)
    by_drift = np.array([log_likelihood_of(rng.standard_normal((size, 2))) for _ in range(_DRIFTS_PER_DRAW)])
    return float(as_fitted - (logsumexp(by_drift) - np.log(by_drift.size)))


def _as_fitted(part: Draws, evidence: list[LaterEvidence]) -> np.ndarray:
    """The log-likelihood of the later evidence under the fitted tail of each of one model's draws."""
    total = np.zeros(len(part.theta))
    for source in evidence:
        batch, log_likelihood_under = _prepared(part, source)
        total += log_likelihood_under(batch.curve())
    return total


def _if_drifting(part: Draws, evidence: list[LaterEvidence], forecast: Forecast) -> _LogLikelihood:
    """The function from a forecast's drift to the log-likelihood of the later evidence, for one model's draws."""
    prepared = [_prepared(part, source) for source in evidence]
    terms = [(forecast.curve_by_drift(batch), log_likelihood_under) for batch, log_likelihood_under in prepared]

    def log_likelihood_of(drift: np.ndarray) -> np.ndarray:
        return np.sum([log_likelihood_under(curve_for(drift)) for curve_for, log_likelihood_under in terms], axis=0)

    return log_likelihood_of


def _prepared(part: Draws, source: LaterEvidence) -> tuple[Batch, Callable[[Curve], np.ndarray]]:
    """One model's draws with an outside source's distinct rows, and the source's log-likelihood under their curves.

    Rows with the same covariates share one curve, which is computed once.
    """
    pattern, first = source.target.patterns()
    distinct = replace(source.target, frame=source.target.frame.iloc[first])
    times, (start, stop) = np.unique([source.start, source.stop], return_inverse=True)
    counted = source.weights > 0

    def log_likelihood_under(curve: Curve) -> np.ndarray:
        cum_hazards = np.broadcast_to(curve.cumulative_hazard(times), (len(part.theta), len(first), len(times)))
        over_spans = cum_hazards[:, pattern, stop] - cum_hazards[:, pattern, start]
        by_span = source.spans.log_density(np.where(np.isnan(over_spans), np.inf, np.maximum(over_spans, 0.0)))
        return by_span[:, counted] @ source.weights[counted]

    return Batch(CodedTarget(part, distinct), slice(None), slice(None), ()), log_likelihood_under


def _run_metropolis(drift: np.ndarray, log_likelihood_of: _LogLikelihood, rng: np.random.Generator) -> np.ndarray:
    """Run a Metropolis chain for each draw, starting from its ``drift``, and return the chains' last states.

    ``drift`` has each draw's level and slope of the log hazard beyond follow-up, with shape (draws, 2). The chains
    sample a standard normal prior times the likelihood of the outside evidence. The proposals are
    preconditioned Crank-Nicolson (Cotter et al. 2013): they preserve the standard normal, so acceptance depends on the
    likelihood alone.
    """
    log_likelihood = log_likelihood_of(drift)
    for _ in range(_METROPOLIS_STEPS):
        step_size = _SMALLEST_STEP_SIZE ** rng.random((len(drift), 1))
        proposed = np.sqrt(1 - step_size**2) * drift + step_size * rng.standard_normal(drift.shape)
        proposed_log_likelihood = log_likelihood_of(proposed)
        accepted = proposed_log_likelihood > log_likelihood - rng.standard_exponential(len(drift))
        drift = np.where(accepted[:, None], proposed, drift)
        log_likelihood = np.where(accepted, proposed_log_likelihood, log_likelihood)
    return drift
