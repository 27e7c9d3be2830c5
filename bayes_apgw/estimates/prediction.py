"""From draws, a quantity and a target to an `Estimate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ..common.cells import Annotations
from ..common.inputs import Level
from ..curves.population import Population
from ..errors import AssumptionWarning, warn
from ..family.arrays import with_limits
from ..specification.description import time_label
from . import caveats
from .ensemble import Ensemble
from .estimate import Estimate
from .evaluation import evaluate_several
from .quantities import Quantity, unseen_share
from .target import Target

_GROUP_NOTES = {
    "new": "For a new group, whose effect is drawn from the distribution of groups.",
    "average": "Averaged over the distribution of groups.",
}

# By name: ``values``, and whichever of ``curable``, ``unseen`` and ``outliving`` say how far to trust them.
# Each is by draw, row and point.
type _Found = dict[str, np.ndarray]


@dataclass(frozen=True)
class Question:
    """A quantity for a target, put to an ensemble."""

    ensemble: Ensemble
    quantity: Quantity
    target: Target
    progressbar: bool

    def predict(self) -> Estimate:
        found = self._evaluate(self.target)
        annotations = Annotations(is_time=self.quantity.is_time, columns=self._columns([found]))
        said = self._caveats(caveats.varying_columns(self.target), [found])
        return self._estimate(found["values"], self._label(), said, annotations)

    @with_limits
    def contrast(self, variable: str, levels: Sequence[Level], ratio: bool) -> Estimate:
        reference_level, other_level = levels
        arms = [self.target.with_value(variable, level) for level in levels]
        found = [self._evaluate(arm) for arm in arms]
        reference, other = (arm["values"] for arm in found)
        values = other / reference if ratio else other - reference
        better = other > reference if self.quantity.more_is_better else other < reference
        if ratio and self.quantity.is_hazard and not self.target.all_cause:
            at_zero = self.quantity.points == 0
            if np.any(at_zero):
                limit = self._ratio_at_zero(arms)
                values[..., at_zero] = limit
                better[..., at_zero] = limit < 1

        defined = ~np.isnan(values)
        columns = {"prob_benefit": (better & defined).sum(axis=0) / defined.sum(axis=0)} | self._columns(found)
        said = self._caveats([variable], found) + caveats.undefined_caveats(1 - defined.mean(axis=0).min(), ratio)
        kind = "ratio of" if ratio else "difference in"
        label = f"{kind} {self._label()}, {variable} = {other_level} against {reference_level}"
        return self._estimate(values, label, said, Annotations(null=1.0 if ratio else 0.0, columns=columns))

    def _evaluate(self, target: Target) -> _Found:
        quantity = self.quantity
        points = {"values": quantity.point_count}
        if quantity.about_cure:
            points |= {"curable": 1, "unseen": 1}
        elif target.all_cause:
            points["outliving"] = 1

        def compute(population: Population) -> _Found:
            found = {"values": quantity.compute(population)}
            if quantity.about_cure:
                found["curable"] = population.can_be_cured()[..., None]
                found["unseen"] = unseen_share(population, self.ensemble.follow_up)
            elif target.all_cause:
                found["outliving"] = caveats.outliving(population, _furthest_time(quantity, found["values"]))
            return found

        return evaluate_several(self.ensemble, target, compute, points, self.progressbar and self.ensemble.warns)

    def _ratio_at_zero(self, arms: list[Target]) -> np.ndarray:
        def onset(population: Population) -> _Found:
            return population.onset()._asdict()

        reference, other = (evaluate_several(self.ensemble, arm, onset, {"log_gamma": 1, "log_c": 1}) for arm in arms)
        steeper = other["log_gamma"] - reference["log_gamma"]
        same_power = np.abs(steeper) < 1e-12
        return np.select([same_power, steeper > 0], [np.exp(other["log_c"] - reference["log_c"]), 0.0], np.inf)

    def _label(self) -> str:
        words = []
        if self.target.standardised and len(self.target.frame.columns):
            words.append("standardised")
        if self.ensemble.has_background and not self.quantity.about_cure:
            words.append(self._scale)
        return " ".join([*words, self.quantity.label])

    @property
    def _scale(self) -> str:
        return "all-cause" if self.target.all_cause else "net"

    def _columns(self, arms: list[_Found]) -> dict[str, np.ndarray]:
        """Each broadcasts to row and point."""
        quantity = self.quantity
        follow_up = self.ensemble.follow_up
        columns: dict[str, np.ndarray] = {}
        if quantity.about_cure:
            columns["prob_any_cure"] = np.any([arm["curable"] for arm in arms], axis=0).mean(axis=0)
        if quantity.times is not None:
            columns["extrapolated"] = quantity.times > follow_up
        elif quantity.lifelong:
            columns["extrapolated"] = np.array(True)
        elif quantity.is_time:
            columns["extrapolated"] = np.any([(arm["values"] > follow_up).mean(axis=0) > 0.5 for arm in arms], axis=0)
        if self.ensemble.has_background:
            columns["scale"] = np.array(self._scale)
        return columns

    def _caveats(self, compared: list[str], arms: list[_Found]) -> list[str]:
        def worst(name: str) -> float:
            return max(float(arm[name].mean(axis=0).max()) for arm in arms)

        if self.quantity.about_cure:
            unseen = worst("unseen") if self.ensemble.warns else 0.0
            return caveats.cure_caveats(self.ensemble.specs, compared, unseen)
        if self.target.all_cause:
            return caveats.table_caveats(worst("outliving"))
        return []

    def _estimate(self, values: np.ndarray, label: str, said: list[str], annotations: Annotations) -> Estimate:
        ensemble = self.ensemble
        if ensemble.warns:
            for caveat in said:
                warn(caveat, AssumptionWarning)
        notes = list(ensemble.notes)
        if self.target.group in _GROUP_NOTES and any(spec.structure.groups for spec in ensemble.specs):
            notes.append(_GROUP_NOTES[self.target.group])

        rows = None if self.target.standardised else self.target.frame
        axes = {} if rows is None else {"row": np.arange(len(rows))}
        if self.quantity.axis is not None and self.quantity.points is not None:
            axes[self.quantity.axis] = self.quantity.points
        cell_shape = tuple(map(len, axes.values()))
        annotations = replace(
            annotations,
            follow_up=ensemble.follow_up,
            time_label=time_label(ensemble.spec),
            time_unit=ensemble.spec.arguments.time_unit,
            time_scale=ensemble.time_scale_line,
            about_cure=self.quantity.about_cure,
            columns={
                name: np.broadcast_to(column, values[0].shape).reshape(cell_shape)
                for name, column in annotations.columns.items()
            },
        )
        draws = _labelled_draws(ensemble, values, axes).rename(self.quantity.name)
        return Estimate(draws, label, rows, (*notes, *said), annotations)


def _furthest_time(quantity: Quantity, values: np.ndarray) -> float:
    """How far a prediction reaches."""
    if quantity.times is not None:
        return float(quantity.times.max())
    if quantity.axis == "q":
        return float(np.median(values[..., -1]))
    return np.inf


def _labelled_draws(ensemble: Ensemble, values: np.ndarray, axes: dict[str, np.ndarray]) -> xr.DataArray:
    chains, draws = ensemble.shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **axes}
    return xr.DataArray(values.reshape(tuple(map(len, coords.values()))), coords, tuple(coords))


def parameter_estimate(
    ensemble: Ensemble, values: np.ndarray, label: str, rows: pd.DataFrame | None, annotations: Annotations
) -> Estimate:
    """Of values by draw and row that are no prediction, such as coefficients."""
    axes = {} if rows is None else {"row": np.arange(len(rows))}
    annotations = replace(annotations, time_scale=ensemble.time_scale_line)
    return Estimate(_labelled_draws(ensemble, values, axes), label, rows, ensemble.notes, annotations)
