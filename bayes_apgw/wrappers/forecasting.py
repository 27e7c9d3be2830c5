"""Adding a forecast to the draws of a fit or an average, if their models allow one."""

from dataclasses import replace

import numpy as np

from ..coding.coded_periods import code_periods
from ..common.display import time_text
from ..common.streams import stream
from ..curves.forecast import Drift, LateHazard
from ..data.covariate_path import path_columns, periods_of
from ..errors import AssumptionWarning, DataError, listing, warn, with_remedy
from ..family.arrays import ignoring_float_errors
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from ..prediction.target import pattern_frame
from ..specification.horizons import Horizons
from ..specification.specification import Specification
from .forecast import TESTED_REACH, Forecast, standard_normals
from .informed import informed_by_later_evidence
from .later_evidence import later_evidence
from .plateau import Belief, checked_curable

# A forecast damps any trend in the hazard, so it overstates survival if the hazard keeps rising, as with ageing or
# wear. There is a warning if the hazard at the end of follow-up is more than this many times its mean over the second
# half of follow-up. For a Weibull with shape 2 that ratio is 1.33.
_STEEP_RISE = 1.3
# A model that rules out cure has no plateau to believe. These log odds make all its draws drift, unless curable=1.
_NO_PLATEAU = -1000.0
# To find the groups whose hazard is rising steeply, about this many draws are enough, and this many rows.
_DRAWS_FOR_RISE = 100
_ROWS_FOR_RISE = 1000


def forecast(ensemble: Ensemble, curable: object = None) -> Ensemble:
    """The same draws as a forecast: beyond follow-up, each either keeps its fitted tail or has a drifting hazard.

    ``curable`` is the user's argument of that name.
    """
    require_forecastable(ensemble.specs)
    if ensemble.drawn_from == "prior":
        raise DataError("A forecast carries on from what the data show, so a prior has none. Use model.forecast().")
    if ensemble.tail_wrapper is not None:
        raise DataError(
            f"This is a {ensemble.tail_wrapper.label} already. Predict from it as it is or, for another curable=, use "
            ".fitted.forecast()."
        )
    belief = Belief()
    support = belief.support(fitted_trend(ensemble)) if ensemble.allows_cure else _NO_PLATEAU
    wrapper = Forecast(
        horizons=ensemble.horizons,
        drift=Drift(),
        belief=belief,
        curable=checked_curable(curable),
        support=np.full(ensemble.size, support),
        shared=np.column_stack([standard_normals(ensemble.seed, name, ensemble.size) for name in ("level", "slope")]),
        seed=ensemble.seed,
        unit=ensemble.spec.arguments.time_unit,
    )
    notes = []
    caveats = [*_short_follow_up_caveats(ensemble), *_wear_out_caveats(ensemble)]
    if wrapper.curable and not ensemble.allows_cure:
        caveats.append(
            with_remedy(
                "This model rules out cure, so its forecast has none, however curable the disease is.",
                "Use model.forecast(), which fits cure models too.",
            )
        )
    if ensemble.has_background:
        notes.append("Only the excess hazard drifts. No real study with a background hazard was among the tests.")
    if any(later_evidence(spec) for spec in ensemble.specs):
        wrapper, unused = informed_by_later_evidence(ensemble, wrapper)
        caveats += unused
        if not unused:
            notes.append("Outside evidence about later times has updated both the choice of tail and the drift.")
    if any(source.stored_rows is None for spec in ensemble.specs for source in spec.outside_sources):
        caveats.append(
            with_remedy(
                "This fit was saved without the earlier study's rows, so the forecast can't use any later follow-up "
                "that it had.",
                "Make the forecast before saving.",
            )
        )
    notes += _late_change_notes(ensemble)
    notes.append(f"Forecasts have been tested up to {TESTED_REACH} times the follow-up.")
    if ensemble.warns:
        for caveat in caveats:
            warn(caveat, AssumptionWarning)
    return ensemble.wrapped([replace(wrapper, remarks=(*notes, *caveats))])


def require_forecastable(specs: list[Specification]) -> None:
    """Raise a `DataError` if these models of one study can't be forecast beyond follow-up.

    A forecast starts from the mean hazard in the second half of follow-up. So enough subjects must have entered by the
    middle of follow-up, and no ``after()`` term (an effect that starts at a set time) may start later than that.
    """
    follow_up = specs[0].horizons.overall
    if follow_up.start > follow_up.end / 2:
        raise DataError(
            f"A forecast starts from the hazard in the second half of follow-up, but few were at risk before time "
            f"{follow_up.start:.4g}, and follow-up ends at {follow_up.end:.4g}. If time is age, count "
            "it from entry instead, with the age at entry as a covariate."
        )
    last_cut = max((cut for spec in specs for cut in spec.structure.cuts), default=0.0)
    if last_cut > follow_up.end / 2:
        raise DataError(
            f"A forecast starts from the mean hazard in the second half of follow-up, and after({last_cut:g}) changes "
            "the hazard later than that. Predict from the fit itself."
        )


@ignoring_float_errors
def fitted_trend(ensemble: Ensemble) -> float:
    """The posterior median of the hazard's trend (see `LateHazard`), for a subject with the mean covariates."""
    horizon = ensemble.horizons.overall.end
    trends = [_late_hazard(part, _mean_covariates(part.spec), horizon).trend.ravel() for part in ensemble.parts]
    return float(np.median(np.concatenate(trends)))


def _mean_covariates(spec: Specification) -> dict[str, np.ndarray]:
    """Each component's design matrix for one subject who has the mean covariates."""
    return {name: values[None] for name, values in spec.facts.means.items()}


def _late_hazard(part: Draws, matrices: dict[str, np.ndarray], horizon: float) -> LateHazard:
    """The late hazard under one model's draws, with shape (draws, rows), for rows with these design ``matrices``."""
    structure = part.spec.structure
    return LateHazard.of(structure.constant_predictor_curve(structure.predictors(part.theta, matrices, {})), horizon)


def _short_follow_up_caveats(ensemble: Ensemble) -> list[str]:
    """A warning that names any arms, or other groups, that were followed for much less time than the whole study."""
    horizons = ensemble.horizons
    if not horizons.cut_short:
        return []
    unit = ensemble.spec.arguments.time_unit
    ends = "; ".join(f"at {time_text(group.end, unit)} for {group.label}" for group in horizons.cut_short)
    return [
        f"Follow-up ends early in part of the study: {ends}. From then until {time_text(horizons.overall.end, unit)}, "
        "the forecast for those subjects rests on the model, and on the others who were followed for longer."
    ]


@ignoring_float_errors
def _wear_out_caveats(ensemble: Ensemble) -> list[str]:
    """A warning if the hazard is still rising steeply when follow-up ends, in the whole study or in any group of it."""
    thinned = ensemble.thinned(max(1, ensemble.size // _DRAWS_FOR_RISE))
    horizons = ensemble.horizons
    rises = np.concatenate([_rise_by_group(part, horizons) for part in thinned.parts if len(part.theta)])
    is_steep = np.median(rises, axis=0) > np.log(_STEEP_RISE)
    rising = [group.label for group, steep in zip(horizons.each, is_steep, strict=True) if steep]
    if not rising:
        return []
    where = "" if len(rising) == len(horizons.each) else f" for {listing(rising)}"
    return [
        with_remedy(
            f"The fitted hazard is still rising steeply{where} when follow-up ends, and a forecast damps that. If the "
            "cause is ageing or wear, the forecast overstates survival.",
            "Predict from the fit itself, or put ageing in background=.",
        )
    ]


def _rise_by_group(part: Draws, horizons: Horizons) -> np.ndarray:
    """The hazard's late rise (see `LateHazard`) in each group, such as an arm, with shape (one model's draws, groups).

    A group's rise is the mean over some of its rows. It is the mean subject's if the model doesn't tell the group
    apart, or was saved without its rows.
    """
    spec = part.spec
    end = horizons.overall.end
    rises = np.tile(_late_hazard(part, _mean_covariates(spec), end).rise, len(horizons.each))
    if not spec.structure.covariates or (spec.facts.patterns is None and spec.stored_rows is None):
        return rises
    frame = spec.rows.frame if spec.facts.patterns is None else pattern_frame(spec)
    if len(frame) > _ROWS_FOR_RISE:
        frame = frame.iloc[stream(part.seed, "forecast: rows").choice(len(frame), _ROWS_FOR_RISE, replace=False)]
    matrices = {name: by_period[-1] for name, by_period in code_periods(spec.structure, frame, {}).matrices.items()}
    by_row = np.broadcast_to(_late_hazard(part, matrices, end).rise, (len(rises), len(frame)))
    for k, group in enumerate(horizons.each):
        if set(group.values) <= set(spec.structure.covariates) and (members := group.members(frame)).any():
            rises[:, k] = by_row[:, members].mean(axis=1)
    return rises


def _late_change_notes(ensemble: Ensemble) -> list[str]:
    """A note if some fitted subjects' covariates change after follow-up ends, which a drifting hazard doesn't heed."""
    spec = ensemble.spec
    if spec.stored_rows is None or not spec.facts.varying or not path_columns(spec.subjects.frame):
        return []
    periods = periods_of(spec.subjects.frame, ())
    count = len(np.unique(periods.owner[periods.start >= ensemble.horizons.overall.end]))
    if count == 0:
        return []
    return [
        f"The covariates of {count:,} of the subjects change after follow-up ends. Where the hazard drifts, those "
        "subjects keep the values that they had at that end."
    ]
