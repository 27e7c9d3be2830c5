"""Waning: a change to the predicted survival curves that makes one covariate's effect fade out over time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..caveats.assumptions import unfitted_value_caveats
from ..common.display import time_text
from ..common.inputs import Level, is_number
from ..curves.waning import WaningCurve
from ..data.table import model_spelling
from ..errors import AssumptionWarning, DataError, unknown_name, warn
from ..prediction.batch import Batch
from ..prediction.ensemble import Ensemble
from ..prediction.wrapper import Wrapper
from ..specification.specification import Specification


@dataclass(frozen=True)
class Waning(Wrapper):
    """The change to survival curves that makes one covariate's effect fade out between times ``start`` and ``end``.

    Between those times, each row's log hazard moves linearly to the one that it would have with ``variable`` at the
    ``reference`` level. Each row's own curve is changed first, and any average over rows is taken afterwards.
    """

    label: ClassVar[str] = "waning"
    variable: str
    reference: Level
    start: float
    end: float
    description: str

    @property
    def notes(self) -> tuple[str, ...]:
        return (self.description,)

    def curve(self, batch: Batch) -> WaningCurve:
        untreated = batch.with_value(self.variable, self.reference)
        return WaningCurve(batch.curve(), untreated.curve(), self.start, self.end)

    def ends_effect_of(self, column: str) -> bool:
        return column == self.variable

    def last_change(self) -> float:
        return self.end

    def call(self) -> str:
        return f"waning({self.variable!r}, {self.reference!r}, start={self.start!r}, end={self.end!r})"

    def record(self) -> dict[str, Any]:
        return {
            "variable": self.variable,
            "reference": self.reference,
            "start": self.start,
            "end": self.end,
            "description": self.description,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], specs: list[Specification]) -> Self:
        return cls(record["variable"], record["reference"], record["start"], record["end"], record["description"])


def waning(ensemble: Ensemble, variable: str, reference: Level, start: float, end: float | None) -> Ensemble:
    """The same draws, with the effect of ``variable`` on the hazard fading out from time ``start`` to ``end``.

    Each row's hazard moves to the one that it would have at the ``reference`` level, and does so at once if ``end`` is
    None. The user's arguments are checked first.
    """
    variable = model_spelling(variable, [column for spec in ensemble.specs for column in spec.structure.covariates])
    if any(wrapper.ends_effect_of(variable) for wrapper in ensemble.wrappers):
        raise DataError(f"The effect of {variable!r} wanes already. Call waning() on the fit itself.")
    _check_reference(ensemble, variable, reference)
    for caveat in unfitted_value_caveats(ensemble.spec_with(variable), variable, [reference]):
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
    if start < ensemble.horizons.overall.end:
        note += " That starts within follow-up, where it overrides what the data show."
    if isinstance(reference, np.generic):
        reference = reference.item()
    return ensemble.wrapped([Waning(variable, reference, float(start), float(end), note)])


def _check_reference(ensemble: Ensemble, variable: str, reference: Level) -> None:
    """Raise a `DataError` unless ``reference`` is a level of a factor ``variable``, or a number for a numeric one."""
    for spec in ensemble.specs:
        levels = spec.structure.factor_levels.get(variable)
        if levels is not None and reference not in levels:
            raise unknown_name(f"level of {variable}", reference, levels)
        is_numeric = levels is None and variable in spec.structure.covariates
        if is_numeric and not (isinstance(reference, bool) or is_number(reference)):
            raise DataError(f"{variable!r} is a number in this model, so its reference can't be {reference!r}.")
