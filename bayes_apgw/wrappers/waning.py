"""An ensemble in which the effect of one covariate wanes."""

from dataclasses import dataclass, replace

import numpy as np

from ..caveats.assumptions import unfitted_value_caveats
from ..common.display import time_text
from ..common.inputs import Level, is_number
from ..curves.waning import WaningCurve
from ..data.table import model_spelling
from ..errors import AssumptionWarning, DataError, unknown_name, warn
from ..prediction.batch import Batch
from ..prediction.ensemble import Ensemble


@dataclass(frozen=True)
class _Waning:
    """Wraps each row's own curve, so that any average over rows comes afterwards."""

    variable: str
    reference: Level
    start: float
    end: float

    def __call__(self, batch: Batch) -> WaningCurve:
        reference = batch.with_value(self.variable, self.reference)
        return WaningCurve(batch.curve(), reference.curve(), self.start, self.end)


def waning(ensemble: Ensemble, variable: str, reference: Level, start: float, end: float | None) -> Ensemble:
    variable = model_spelling(variable, [column for spec in ensemble.specs for column in spec.structure.covariates])
    if variable in ensemble.waned:
        raise DataError(f"The effect of {variable!r} wanes already. Call waning() on the fit itself.")
    _check_reference(ensemble, variable, reference)
    for caveat in unfitted_value_caveats(ensemble.spec, variable, [reference]):
        warn(caveat, AssumptionWarning)
    end = start if end is None else end
    if not (is_number(start) and is_number(end) and 0 <= start <= end < np.inf):
        raise DataError(
            f"Waning needs finite times with 0 <= start <= end, in the model's unit, not {start!r} and {end!r}."
        )
    unit = ensemble.spec.arguments.time_unit
    hazard = "excess hazard" if ensemble.has_background else "hazard"
    if start == end:
        course = f"ends at {time_text(start, unit)}: from then on each row has the {hazard}"
    else:
        course = f"wanes from {time_text(start, unit)} to {time_text(end, unit)}: each row's log {hazard} moves "
        course += "linearly to the one"
    note = f"The effect of {variable} {course} that it would have with {variable} = {reference}."
    if start < ensemble.spec.horizons.overall.end:
        note += " That starts within follow-up, where it overrides what the data show."
    wrapped = ensemble.wrapped(_Waning(variable, reference, float(start), float(end)), note)
    return replace(wrapped, waned=(*ensemble.waned, variable))


def _check_reference(ensemble: Ensemble, variable: str, reference: Level) -> None:
    for spec in ensemble.specs:
        levels = spec.structure.factor_levels.get(variable)
        if levels is not None and reference not in levels:
            raise unknown_name(f"level of {variable}", reference, levels)
        is_numeric = levels is None and variable in spec.structure.covariates
        if is_numeric and not (isinstance(reference, bool) or is_number(reference)):
            raise DataError(f"{variable!r} is a number in this model, so its reference can't be {reference!r}.")
