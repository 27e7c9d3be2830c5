"""Adding a forecast (a hazard that drifts at random beyond follow-up) to a fit's draws, if its models allow one."""

from dataclasses import replace

import numpy as np

from ..curves.forecast import Drift
from ..errors import AssumptionWarning, DataError, listing, warn, with_remedy
from ..family.arrays import ignoring_float_errors
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from .forecast import TESTED_REACH, Forecast, standard_normals
from .informed_drift import drift_given_outside_sources, sources_about_later_times

_NOTE = (
    "A forecast: the fit within each group's follow-up, and beyond it a damped trend with random drift in the log "
    f"hazard. It has been tested up to {TESTED_REACH} times the follow-up"
)
# A forecast beyond follow-up damps any trend in the hazard, so it overstates survival if the hazard keeps rising, as
# with ageing or wear. There is a warning if the hazard at the end of follow-up is more than this many times its mean
# over the second half of follow-up. For a Weibull with shape 2 that ratio is 1.33.
_STEEP_RISE = 1.3
# A forecast beyond follow-up can't use what an earlier study saw at those times. There is a warning of that loss if the
# earlier study followed at least _ENOUGH_AT_RISK rows beyond _MUCH_LONGER times this study's follow-up.
_MUCH_LONGER = 1.5
_ENOUGH_AT_RISK = 10


def forecast(ensemble: Ensemble, drift: Drift | None = None) -> Ensemble:
    """The same draws, with their survival curves beyond follow-up replaced by a forecast with a drifting hazard.

    ``drift`` replaces the usual constants, such as the SDs of the random drift, so that they can be tuned.
    """
    _require_forecastable(ensemble)
    note = f"{_NOTE}, but never with a background hazard." if ensemble.has_background else f"{_NOTE}."
    shared = np.column_stack([standard_normals(ensemble.seed, purpose, ensemble.size) for purpose in ("step", "slope")])
    wrapper = Forecast(ensemble.horizons, drift or Drift(), ensemble.seed, shared)
    if any(sources_about_later_times(spec) for spec in ensemble.specs):
        shared = drift_given_outside_sources(ensemble, wrapper.curve_by_drift, shared)
        note += " Its drift heeds the outside evidence about later times, which was no part of those tests."
    caveats = _caveats(ensemble)
    if ensemble.warns:
        for caveat in caveats:
            warn(caveat, AssumptionWarning)
    return ensemble.wrapped([replace(wrapper, shared=shared, notes=(note, *caveats))])


def _require_forecastable(ensemble: Ensemble) -> None:
    """Raise a `DataError` if these draws can't be forecast beyond follow-up, as a prior's or a forecast's can't.

    A forecast starts from the mean hazard in the second half of follow-up. So enough subjects must have entered by the
    middle of follow-up, and no ``after()`` term (an effect that starts at a set time) may start later than that.
    """
    if ensemble.drawn_from == "prior":
        raise DataError(
            "A forecast carries on from what the data show, so a prior has none. Use model.fit().forecast()."
        )
    if ensemble.tail_wrapper is not None:
        raise DataError(f"This is a {ensemble.tail_wrapper.label} already. Predict from it as it is.")
    horizons = ensemble.horizons
    if horizons.overall.start > horizons.overall.end / 2:
        raise DataError(
            f"A forecast starts from the hazard in the second half of follow-up, but few were at risk before time "
            f"{horizons.overall.start:.4g}, and follow-up ends at {horizons.overall.end:.4g}. If time is age, count "
            "it from entry instead, with the age at entry as a covariate."
        )
    for spec in ensemble.specs:
        lacking = [column for column in horizons.levels if column not in spec.structure.columns]
        if lacking and sources_about_later_times(spec):
            raise DataError(
                f"The forecast differs by {listing(lacking)}, but a model with outside evidence about later times "
                "lacks that covariate, so the evidence can't steer it. Forecast each fit on its own, or average "
                "models that have the same covariates."
            )
    last_cut = max((cut for spec in ensemble.specs for cut in spec.structure.cuts), default=0.0)
    if last_cut > min(group.end for group in horizons.each) / 2:
        raise DataError(
            f"A forecast starts from the mean hazard in the second half of follow-up, and after({last_cut:g}) changes "
            "the hazard later than that. Predict from the fit itself."
        )


def _caveats(ensemble: Ensemble) -> list[str]:
    """The warnings about forecasting these draws beyond follow-up at all, whatever is then predicted.

    They say that the hazard is still rising steeply, or that an earlier study's longer follow-up goes unused.
    """
    end = ensemble.horizons.overall.end
    caveats: list[str] = []
    if np.median(np.concatenate([_late_rise(part, end) for part in ensemble.parts])) > _STEEP_RISE:
        caveats.append(
            with_remedy(
                "The fitted hazard is still rising steeply when follow-up ends, and a forecast damps that. If the "
                "cause is ageing or wear, the forecast overstates survival.",
                "Predict from the fit itself, or put ageing in background=.",
            )
        )
    for source in ensemble.spec.outside_sources:
        is_study = source.spans is None and source.stored_rows is not None and source.has_weight
        if is_study and np.count_nonzero(source.rows.outcome.last_seen > _MUCH_LONGER * end) >= _ENOUGH_AT_RISK:
            caveats.append(
                with_remedy(
                    "The earlier study was followed for longer than this one, and a forecast takes nothing from those "
                    "later times.",
                    f"To use them, censor it at {end:.4g} and give the rest as SurvivorCounts.",
                )
            )
    return caveats


@ignoring_float_errors
def _late_rise(part: Draws, horizon: float) -> np.ndarray:
    """The ratio of the hazard at ``horizon`` to its mean over the second half of follow-up, with shape (draws,).

    ``horizon`` is the time at which follow-up ends, and ``part`` has one model's draws. The hazard is that of a subject
    with the mean covariates.
    """
    structure = part.spec.structure
    means = {name: values[None] for name, values in part.spec.facts.means.items()}
    curve = structure.constant_predictor_curve(structure.predictors(part.theta, means, {}))
    end = np.array([horizon])
    late_mean = (curve.cumulative_hazard(end) - curve.cumulative_hazard(end / 2)) / (end / 2)
    return np.nan_to_num(curve.hazard(end) / late_mean).ravel()
