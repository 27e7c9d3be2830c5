"""An ensemble's forecast: its own curves within each group's follow-up, and drifting ones beyond."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..caveats.assumptions import TESTED_REACH
from ..common.streams import stream
from ..curves.composition import steady_curve
from ..curves.forecast import Drift, ForecastCurve
from ..data.covariate_path import as_at
from ..errors import AssumptionWarning, DataError, warn
from ..family.arrays import ignoring_float_errors
from ..prediction.batch import Batch
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from ..specification.horizons import Horizons
from .informed_drift import drift_given_outside_sources, sources_about_later_times

NOTE = (
    "A forecast: the fit within each group's follow-up, and beyond it a damped trend with random drift in the log "
    f"hazard. It has been tested up to {TESTED_REACH} times the follow-up"
)
# The hazard at the horizon over its mean in the second half of follow-up. A Weibull of shape 2 has 1.33.
_STEEP_RISE = 1.3
_MUCH_LONGER = 1.5
_ENOUGH_AT_RISK = 10


@dataclass(frozen=True)
class _Drifting:
    """Wraps each batch's curves. A draw has the same drift in every batch and call, so its curves are coherent."""

    horizons: Horizons
    drift: Drift
    seed: int
    shared: np.ndarray  # By draw: the standard step and slope that all groups have.

    def __call__(self, batch: Batch) -> ForecastCurve:
        return self.curves(batch)(self.shared[batch.original_positions])

    def curves(self, batch: Batch) -> Callable[[np.ndarray], ForecastCurve]:
        """The batch's curves, as a function of its draws' shared step and slope."""
        inner = batch.curve()
        horizon = batch.by_member(self.horizons.drift_starts(batch.frame)[None, :, None])
        factors = len(self.horizons.levels)
        own_share = min(self.drift.own_share, 1 / max(factors, 1))
        own_slopes = batch.by_member(np.sqrt(own_share) * self._own_slopes(batch)[..., None])

        def under(shared: np.ndarray) -> ForecastCurve:
            step, slope = shared.T[..., None, None]
            return ForecastCurve(
                inner, horizon, step, np.sqrt(1 - own_share * factors) * slope + own_slopes, self.drift
            )

        return under

    def _own_slopes(self, batch: Batch) -> np.ndarray:
        """By draw and row. Each factor has its own share, so a contrast drifts alike whatever else is in the model."""
        levels = self.horizons.levels
        frame = as_at(batch.frame, np.inf)
        slopes = np.zeros((len(batch.positions), 1))
        for column, known in levels.items():
            # Values that weren't fitted count as one more level.
            codes = np.full(len(batch.frame), len(known))
            for code, level in enumerate(known):
                codes[frame[column].isin([level])] = code
            present, of_row = np.unique(codes, return_inverse=True)
            own = [_normals(self.seed, f"slope of {column} {code}", len(self.shared)) for code in present]
            slopes = slopes + np.column_stack(own)[batch.original_positions][:, of_row]
        return slopes


def _normals(seed: int, purpose: str, draws: int) -> np.ndarray:
    return stream(seed, f"forecast: {purpose}").standard_normal(draws)


def forecast(ensemble: Ensemble, drift: Drift | None = None) -> Ensemble:
    horizons = ensemble.spec.horizons
    if horizons.overall.start > horizons.overall.end / 2:
        raise DataError(
            f"A forecast starts from the hazard in the second half of follow-up, but few were at risk before time "
            f"{horizons.overall.start:.4g}, and follow-up ends at {horizons.overall.end:.4g}. If time is age, count "
            "it from entry instead, with the age at entry as a covariate."
        )
    last_cut = max((cut for spec in ensemble.specs for cut in spec.structure.cuts), default=0.0)
    if last_cut > min(group.end for group in horizons.each) / 2:
        raise DataError(
            f"A forecast starts from the mean hazard in the second half of follow-up, and after({last_cut:g}) changes "
            "the hazard later than that. Predict from the fit itself."
        )
    seed = ensemble.parts[0].seed
    note = f"{NOTE}, but never with a background hazard." if ensemble.has_background else f"{NOTE}."
    shared = np.column_stack([_normals(seed, purpose, ensemble.size) for purpose in ("step", "slope")])
    drifting = _Drifting(horizons, drift or Drift(), seed, shared)
    if any(sources_about_later_times(spec) for spec in ensemble.specs):
        drifting = replace(drifting, shared=drift_given_outside_sources(ensemble, drifting.curves, shared))
        note += " Its drift heeds the outside evidence about later times, which was no part of those tests."
    wrapped = ensemble.wrapped(drifting, note)
    said = _caveats(ensemble)
    if ensemble.warns:
        for caveat in said:
            warn(caveat, AssumptionWarning)
    return replace(wrapped, notes=(*wrapped.notes, *said), is_forecast=True)


def _caveats(ensemble: Ensemble) -> list[str]:
    end = ensemble.spec.horizons.overall.end
    said = []
    if np.median(np.concatenate([_rise(part, end) for part in ensemble.parts])) > _STEEP_RISE:
        said.append(
            "The fitted hazard is still rising steeply when follow-up ends, and a forecast damps that. If the cause "
            "is ageing or wear, the forecast overstates survival: predict from the fit itself, or put ageing in "
            "background=."
        )
    for source in ensemble.spec.outside_sources:
        is_study = source.spans is None and source.stored_rows is not None and source.has_weight
        if is_study and np.count_nonzero(source.rows.outcome.last_seen > _MUCH_LONGER * end) >= _ENOUGH_AT_RISK:
            said.append(
                "The earlier study was followed for longer than this one, and a forecast takes nothing from those "
                f"later times. To use them, censor it at {end:.4g} and give the rest as SurvivorCounts."
            )
    return said


@ignoring_float_errors
def _rise(part: Draws, horizon: float) -> np.ndarray:
    """By draw, for a subject at the covariates' means."""
    structure = part.spec.structure
    means = {name: values[None] for name, values in part.spec.facts.means.items()}
    curve = steady_curve(structure.predictors(part.theta, means, {}), structure.mixture)
    end = np.array([horizon])
    late_mean = (curve.cumulative_hazard(end) - curve.cumulative_hazard(end / 2)) / (end / 2)
    return np.nan_to_num(curve.hazard(end) / late_mean).ravel()
