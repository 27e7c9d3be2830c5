"""From draws, a quantity and a target to an `Estimate`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..common.cells import Annotations
from ..curves.population import Population
from ..errors import AssumptionWarning, warn
from ..family.arrays import with_limits
from ..specification.description import time_label, time_scale_line
from ..specification.specification import Specification
from . import caveats
from .estimate import Estimate
from .evaluation import Source, evaluate
from .quantities import Quantity, unseen_share
from .target import Target

_GROUP_NOTES = {
    "new": "For a new group, whose effect is drawn from the distribution of groups.",
    "average": "Averaged over the distribution of groups.",
}


@dataclass(frozen=True)
class _Values:
    """``values`` are by draw, row and point; the rest says how far to trust them."""

    values: np.ndarray
    curable: np.ndarray
    unseen: float
    outliving: float


@dataclass(frozen=True)
class Engine:
    """Draws from one model, or from several in a model average.

    Attributes
    ----------
    shape
        The numbers of chains and draws.
    notes
        Said of every estimate.
    warns
        Whether caveats are raised as warnings too, and progress is shown: not for a prior, or among many refits.
    """

    sources: list[Source]
    shape: tuple[int, int]
    notes: tuple[str, ...] = ()
    warns: bool = True

    @classmethod
    def of(cls, spec: Specification, theta: np.ndarray, seed: int, **options: Any) -> "Engine":
        """``theta`` is by chain, draw and parameter."""
        flat = theta.reshape(-1, theta.shape[2])
        return cls([Source(spec, flat, np.arange(len(flat)), seed)], theta.shape[:2], **options)

    @property
    def specs(self) -> list[Specification]:
        return [source.spec for source in self.sources]

    @property
    def follow_up(self) -> float:
        return self.specs[0].facts.follow_up

    def predict(self, quantity: Quantity, target: Target, progressbar: bool) -> Estimate:
        found = self._values(quantity, target, progressbar)
        columns = self._common_columns(quantity, target, [found])
        said = self._caveats(quantity, caveats.varying_columns(target), [found])
        reading = Annotations(is_time=quantity.is_time)
        return self._estimate(found.values, quantity, self._label(quantity, target), target, columns, said, reading)

    @with_limits
    def contrast(
        self,
        quantity: Quantity,
        target: Target,
        variable: str,
        levels: tuple[Any, Any],
        ratio: bool,
        progressbar: bool,
    ) -> Estimate:
        arms = [target.with_value(variable, level) for level in levels]
        first, second = found = [self._values(quantity, arm, progressbar) for arm in arms]
        values = second.values / first.values if ratio else second.values - first.values
        better = second.values > first.values if quantity.more_is_better else second.values < first.values
        if ratio and "hazard" in quantity.name and not target.all_cause and np.any(at_zero := quantity.points == 0):
            values[..., at_zero] = limit = self._ratio_at_zero(arms)
            better[..., at_zero] = limit < 1

        defined = ~np.isnan(values)
        benefit = (better & defined).sum(axis=0) / defined.sum(axis=0)
        columns = {"prob_benefit": benefit} | self._common_columns(quantity, target, found)
        said = self._caveats(quantity, [variable], found)
        if (undefined := 1 - defined.mean(axis=0).min()) > 0:
            said.append(
                f"In up to {undefined:.0%} of draws both arms' values are {'0 or ' * ratio}infinite, so the contrast "
                "is undefined. The summary leaves those draws out; contrast survival or rmst at a finite time instead."
            )
        label = (
            f"{'ratio of' if ratio else 'difference in'} {self._label(quantity, target)}, "
            f"{variable} = {levels[1]} against {levels[0]}"
        )
        return self._estimate(values, quantity, label, target, columns, said, Annotations(null=float(ratio)))

    def labelled(self, values: np.ndarray, label: str, rows: pd.DataFrame | None, reading: Annotations) -> Estimate:
        """Of values by draw and row that are no prediction, such as coefficients."""
        shape = self.shape if rows is None else (*self.shape, len(rows))
        dims = ("chain", "draw", "row")[: len(shape)]
        draws = xr.DataArray(values.reshape(shape), {dim: np.arange(n) for dim, n in zip(dims, shape, strict=True)})
        return Estimate(draws, label, rows, self.notes, replace(reading, time_scale=self._time_scale))

    @property
    def _time_scale(self) -> str:
        return "; ".join(dict.fromkeys(map(time_scale_line, self.specs)))

    def _values(self, quantity: Quantity, target: Target, progressbar: bool) -> _Values:
        count = 1 if quantity.points is None else len(quantity.points)
        horizon = float(quantity.points.max()) if quantity.axis == "time" and quantity.points is not None else np.inf

        def compute(population: Population) -> np.ndarray:
            parts = [quantity.compute(population)]
            if quantity.about_cure:
                parts += [population.can_be_cured()[..., None], unseen_share(population, self.follow_up)]
            elif target.all_cause:
                last = np.median(parts[0][..., -1]) if quantity.axis == "q" else horizon
                parts.append(caveats.outliving(population, float(last)))
            return np.concatenate(parts, axis=2)

        extra = 2 if quantity.about_cure else int(target.all_cause)
        result = evaluate(self.sources, target, compute, count + extra, progressbar and self.warns)
        last = float(result[..., -1].mean(axis=0).max())
        if quantity.about_cure:
            return _Values(result[..., :count], result[..., count, None] > 0, last, 0.0)
        return _Values(result[..., :count], np.empty(0), 0.0, last if target.all_cause else 0.0)

    @with_limits
    def _ratio_at_zero(self, arms: list[Target]) -> np.ndarray:
        first, second = (evaluate(self.sources, arm, Population.onset, 2) for arm in arms)
        steeper, log_ratio = np.split(second - first, 2, axis=2)
        return np.where(np.abs(steeper) < 1e-12, np.exp(log_ratio), np.where(steeper > 0, 0.0, np.inf))

    def _has_background(self) -> bool:
        return any(spec.arguments.background is not None for spec in self.specs)

    def _label(self, quantity: Quantity, target: Target) -> str:
        scale = ("all-cause " if target.all_cause else "net ") * (self._has_background() and not quantity.about_cure)
        averaged = target.weights is not None and len(target.frame.columns) > 0
        return f"{'standardised ' * averaged}{scale}{quantity.label}"

    def _common_columns(self, quantity: Quantity, target: Target, found: list[_Values]) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        if quantity.about_cure:
            columns["prob_any_cure"] = np.logical_or.reduce([arm.curable for arm in found]).mean(axis=0)
        if quantity.axis == "time" and quantity.points is not None:
            columns["extrapolated"] = quantity.points > self.follow_up
        elif quantity.name == "mean":
            columns["extrapolated"] = np.array(True)
        elif quantity.is_time:
            columns["extrapolated"] = np.logical_or.reduce(
                [(arm.values > self.follow_up).mean(axis=0) > 0.5 for arm in found]
            )
        if self._has_background():
            columns["scale"] = np.array("all-cause" if target.all_cause else "net")
        return columns

    def _caveats(self, quantity: Quantity, compared: list[str], found: list[_Values]) -> list[str]:
        if quantity.about_cure:
            return caveats.cure_caveats(self.specs, compared, max(arm.unseen for arm in found) * self.warns)
        return caveats.table_caveats(max(arm.outliving for arm in found))

    def _estimate(
        self,
        values: np.ndarray,
        quantity: Quantity,
        label: str,
        target: Target,
        columns: dict[str, Any],
        said: list[str],
        reading: Annotations,
    ) -> Estimate:
        for caveat in said if self.warns else ():
            warn(caveat, AssumptionWarning)
        coords: dict[str, Any] = {"chain": np.arange(self.shape[0]), "draw": np.arange(self.shape[1])}
        if target.weights is None:
            coords["row"] = np.arange(values.shape[1])
        if quantity.axis is not None:
            coords[quantity.axis] = quantity.points
        shape = tuple(map(len, coords.values()))
        draws = xr.DataArray(values.reshape(shape), coords, tuple(coords), quantity.name)
        columns = {name: np.broadcast_to(extra, values.shape[1:]).reshape(shape[2:]) for name, extra in columns.items()}

        grouped = any(spec.structure.groups for spec in self.specs) and target.group in _GROUP_NOTES
        notes = (*self.notes, *([_GROUP_NOTES[target.group]] if grouped else []), *said)
        reading = replace(
            reading,
            follow_up=self.follow_up,
            time_label=time_label(self.specs[0]),
            time_unit=self.specs[0].arguments.time_unit,
            time_scale=self._time_scale,
            columns=columns,
        )
        return Estimate(draws, label, target.frame if target.weights is None else None, notes, reading)
