"""From draws, a quantity and a target to an `Estimate`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from ..caveats import assumptions as caveats
from ..caveats import paths_and_entry as time_caveats
from ..caveats.assumptions import AVERAGE
from ..caveats.maturity import Maturity, misses_plateau
from ..common.cells import Annotations
from ..common.inputs import Level
from ..common.labels import Part
from ..common.summaries import is_summarised
from ..curves.population import Population
from ..data.covariate_path import CovariatePath
from ..errors import AssumptionWarning, DataError, warn
from ..family.arrays import ignoring_float_errors
from ..prediction.discounting import rate_in_a_label, rate_in_words
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate_several
from ..prediction.quantities import Quantity, unseen_share
from ..prediction.target import Target
from ..specification.description import time_label
from .estimate import Estimate, Origin

_GROUP_NOTES = {
    "new": "For a new group, whose effect is drawn from the distribution of groups.",
    "average": "Averaged over the distribution of groups.",
}

# A standard population's follow-up is that of the share of it which is worst off.
_WORST_SHARE = 0.1


@dataclass(frozen=True)
class _Arm:
    """A quantity for one target, with whichever measures say how far to trust it.

    Attributes
    ----------
    values
        By draw, row and point.
    start, horizon
        By row and one point: when its follow-up starts and ends.
    late_share
        By row: how much of its group's survival curve fell late in follow-up.
    checks
        By name, each by draw, row and one point.
    """

    values: np.ndarray
    start: np.ndarray
    horizon: np.ndarray
    late_share: np.ndarray
    checks: dict[str, np.ndarray]

    @classmethod
    def joined(cls, arms: list[Self]) -> Self:
        """Their rows, one after another."""
        if len(arms) == 1:
            return arms[0]
        return cls(
            values=np.concatenate([arm.values for arm in arms], axis=1),
            start=np.concatenate([arm.start for arm in arms]),
            horizon=np.concatenate([arm.horizon for arm in arms]),
            late_share=np.concatenate([arm.late_share for arm in arms]),
            checks={name: np.concatenate([arm.checks[name] for arm in arms], axis=1) for name in arms[0].checks},
        )

    def mean_of(self, check: str) -> np.ndarray:
        return self.checks[check].mean(axis=0)


@dataclass(frozen=True)
class Question:
    """A quantity for a target, put to an ensemble. With ``by``, the target takes each level of that column in turn."""

    ensemble: Ensemble
    quantity: Quantity
    target: Target
    progressbar: bool
    by: str | None = None

    def __post_init__(self) -> None:
        if self.quantity.about_cure and self.ensemble.is_forecast:
            raise DataError(
                "A forecast says nothing of cure: its hazard drifts, and never ends. For cure, ask " + AVERAGE + "."
            )

    def predict(self) -> Estimate:
        targets = [self.target]
        compared = caveats.varying_columns(self.target)
        if self.by is not None:
            time_caveats.refuse_unknown_paths(self.ensemble, self.quantity, self.target, self.by)
            targets = [self.target.with_value(self.by, level) for level in self.ensemble.spec.few_levels[self.by]]
            compared = [self.by]
        arm = _Arm.joined([self._evaluate(target) for target in targets])
        annotations = Annotations(is_time=self.quantity.is_time, unit=self._unit, columns=self._columns([arm]))
        said = self._caveats(compared, [arm])
        said += time_caveats.frozen_caveats(self.ensemble, self.quantity, targets)
        return self._estimate(arm.values, self._label(), said, annotations, [arm], Question.predict)

    @ignoring_float_errors
    def contrast(self, variable: str, levels: Sequence[Level | CovariatePath], ratio: bool) -> Estimate:
        reference_level, other_level = levels
        time_caveats.refuse_unknown_paths(self.ensemble, self.quantity, self.target, variable)
        targets = [self.target.with_value(variable, level) for level in levels]
        arms = [self._evaluate(target) for target in targets]
        reference, other = (arm.values for arm in arms)
        values = other / reference if ratio else other - reference
        change = np.sign(other - reference)
        if ratio and self.quantity.is_hazard and not self.target.all_cause:
            at_zero = self.quantity.points == 0
            if np.any(at_zero):
                limit = self._ratio_at_zero(targets)
                values[..., at_zero] = limit
                change[..., at_zero] = np.sign(limit - 1)

        defined = ~np.isnan(values)
        columns = self._chances(change, defined) | self._columns(arms)
        said = self._caveats([variable], arms)
        net_of_background = self.ensemble.has_background and not (self.target.all_cause or self.quantity.about_cure)
        said += caveats.undefined_caveats(1 - defined.mean(axis=0).min(), ratio, net_of_background)
        said += time_caveats.frozen_caveats(self.ensemble, self.quantity, targets)
        said += time_caveats.one_arm_drifts_caveats(self.ensemble, self.quantity, targets)
        kind = "ratio of" if ratio else "difference in"
        label = f"{kind} {self._label()}, {variable} = {other_level} against {reference_level}"
        annotations = Annotations(
            null=1.0 if ratio else 0.0,
            unit=None if ratio else self._unit,
            compared=(Part.of(variable, reference_level), Part.of(variable, other_level)),
            columns=columns,
        )
        again = partial(Question.contrast, variable=variable, levels=levels, ratio=ratio)
        return self._estimate(values, label, said, annotations, arms, again)

    def _chances(self, change: np.ndarray, defined: np.ndarray) -> dict[str, np.ndarray]:
        """``change`` is the sign of the other level's value minus the reference's."""

        def share(draws: np.ndarray) -> np.ndarray:
            return np.where(is_summarised(defined), (draws & defined).sum(axis=0) / defined.sum(axis=0), np.nan)

        gain = change if self.quantity.more_is_better else -change
        chances = {"prob_benefit": share(gain > 0)}
        # With ties, the probability of benefit alone would be read as if the rest were harm.
        tie = share(gain == 0)
        if self.quantity.about_cure or np.any((tie > 0) & (tie < 1)):
            chances |= {"prob_harm": share(gain < 0), "prob_tie": tie}
        return chances

    def _evaluate(self, target: Target) -> _Arm:
        quantity = self.quantity
        if self.ensemble.is_forecast:
            time_caveats.refuse_changes_in_a_forecast(self.ensemble, target)
        points = {"values": quantity.point_count}
        if quantity.about_cure:
            points |= {"curable": 1, "unseen": 1}
        if target.all_cause:
            points["outliving"] = 1
        if quantity.lifelong and self.ensemble.is_forecast:
            points["untested"] = 1

        def compute(population: Population) -> dict[str, np.ndarray]:
            found = {"values": quantity.compute(population)}
            if "curable" in points:
                found["curable"] = population.can_be_cured()[..., None]
                found["unseen"] = unseen_share(population, population.horizons)
            if "outliving" in points:
                reach = _furthest_time(quantity, found["values"])
                found["outliving"] = caveats.outliving(population, reach, of_the_public=quantity.name == "life_lost")
            if "untested" in points:
                found["untested"] = population.survival_at_own(caveats.TESTED_REACH * population.horizons)
            return found

        checks = evaluate_several(self.ensemble, target, compute, points, self.progressbar and self.ensemble.warns)
        horizons = self.ensemble.spec.horizons

        def by_row(values: np.ndarray, share: float) -> np.ndarray:
            if not target.standardised:
                return values
            return np.quantile(values, [share], weights=target.weights, method="inverted_cdf")

        return _Arm(
            values=checks.pop("values"),
            start=by_row(horizons.starts(target.frame), 1 - _WORST_SHARE)[:, None],
            horizon=by_row(horizons.ends(target.frame), _WORST_SHARE)[:, None],
            late_share=by_row(horizons.late_shares(target.frame), 1 - _WORST_SHARE),
            checks=checks,
        )

    def _ratio_at_zero(self, targets: list[Target]) -> np.ndarray:
        def onset(population: Population) -> dict[str, np.ndarray]:
            return population.onset()._asdict()

        points = {"log_gamma": 1, "log_c": 1}
        reference, other = (evaluate_several(self.ensemble, target, onset, points) for target in targets)
        steeper = other["log_gamma"] - reference["log_gamma"]
        same_power = np.abs(steeper) < 1e-12
        return np.select([same_power, steeper > 0], [np.exp(other["log_c"] - reference["log_c"]), 0.0], np.inf)

    def _label(self) -> str:
        words = []
        if self.target.standardised and len(self.target.frame.columns):
            words.append("standardised")
        if self.ensemble.has_background and not (self.quantity.about_cure or self.quantity.is_crude):
            words.append(self._scale)
        return " ".join([*words, self.quantity.label]) + rate_in_a_label(self.quantity.discount_rate)

    @property
    def _unit(self) -> str | None:
        unit = self.ensemble.spec.arguments.time_unit
        if unit is not None and self.quantity.name == "hazard":
            return f"per {unit.removesuffix('s')}"
        return unit if self.quantity.is_time else None

    @property
    def _scale(self) -> str:
        if self.quantity.is_crude:
            return "crude"
        return "all-cause" if self.target.all_cause else "net"

    def _columns(self, arms: list[_Arm]) -> dict[str, np.ndarray]:
        """Each broadcasts to row and point."""
        quantity = self.quantity
        columns: dict[str, np.ndarray] = {}
        if quantity.about_cure:
            columns["prob_any_cure"] = np.any([arm.checks["curable"] for arm in arms], axis=0).mean(axis=0)
        if quantity.lifelong:
            columns["extrapolated"] = np.array(True)
        elif quantity.times is not None or quantity.is_time:
            columns["extrapolated"] = np.any([self._beyond(arm, reach=1) | self._before(arm) for arm in arms], axis=0)
        if self.ensemble.has_background:
            columns["scale"] = np.array(self._scale)
        return columns

    def _beyond(self, arm: _Arm, reach: float) -> np.ndarray:
        """By row and point: whether the time, or the estimated time, is past this multiple of the follow-up."""
        if self.quantity.times is not None:
            return self.quantity.times > reach * arm.horizon
        return (arm.values > reach * arm.horizon).mean(axis=0) > 0.5

    def _before(self, arm: _Arm) -> np.ndarray:
        return time_caveats.before_observation(self.quantity, arm.start, arm.horizon)

    def _caveats(self, compared: list[str], arms: list[_Arm]) -> list[str]:
        said = []
        if self.ensemble.warns:
            said += time_caveats.weight_caveats(self.ensemble, self.quantity, self.target)
            said += time_caveats.history_caveats(self.ensemble, self.target.is_fitted and self.target.standardised)
        if self.quantity.about_cure:
            lasting = [column for column in compared if column not in self.ensemble.waned]
            said += caveats.structure_caveats(self.ensemble.parts, lasting)
            if self.ensemble.warns and any(spec.structure.allows_cure for spec in self.ensemble.specs):
                maturity = Maturity(
                    horizons=np.ravel([arm.horizon for arm in arms]),
                    unseen=np.ravel([arm.mean_of("unseen") for arm in arms]),
                    late_shares=np.ravel([arm.late_share for arm in arms]),
                    misfit=misses_plateau(self.ensemble.parts),
                )
                said += maturity.caveats()
        if self.target.all_cause:
            said += caveats.table_caveats(max(float(arm.mean_of("outliving").max()) for arm in arms))
        if self.ensemble.is_forecast and self.quantity.lifelong:
            said += caveats.untested_lifetime_caveats(max(float(arm.mean_of("untested").max()) for arm in arms))
        elif self.ensemble.is_forecast and any(self._beyond(arm, caveats.TESTED_REACH).any() for arm in arms):
            said.append(caveats.UNTESTED_TIMES)
        return said

    def _remarks(self, arms: list[_Arm]) -> list[str]:
        """What the reader should know, though nothing is amiss."""
        ensemble = self.ensemble
        remarks = time_caveats.population_remarks(ensemble, self.target)
        if self.target.group in _GROUP_NOTES and any(spec.structure.groups for spec in ensemble.specs):
            remarks.append(_GROUP_NOTES[self.target.group])
        if not ensemble.warns:
            return remarks
        if self.quantity.about_cure:
            remarks += caveats.cure_assumption(ensemble.specs)
        elif not ensemble.is_forecast and (self.quantity.lifelong or any(self._beyond(arm, 1).any() for arm in arms)):
            remarks.append(caveats.POINTER_TO_FORECAST)
        if any(self._before(arm).any() for arm in arms):
            remarks.append(time_caveats.unseen_start_remark(max(arm.start.max() for arm in arms)))
        return remarks

    def _estimate(
        self,
        values: np.ndarray,
        label: str,
        said: list[str],
        annotations: Annotations,
        arms: list[_Arm],
        again: Callable[["Question"], Estimate],
    ) -> Estimate:
        """``again`` gives the same estimate for another question."""
        ensemble = self.ensemble
        warned = tuple(said) if ensemble.warns else ()
        for caveat in warned:
            warn(caveat, AssumptionWarning)
        notes = (*ensemble.notes, *self._remarks(arms), *said)
        horizon = np.min([arm.horizon for arm in arms], axis=0)

        rows = None if self.target.standardised else self.target.frame
        if self.by is not None:
            rows = pd.DataFrame({self.by: ensemble.spec.few_levels[self.by]})
        axes = {} if rows is None else {"row": np.arange(len(rows))}
        if self.quantity.axis is not None and self.quantity.points is not None:
            axes[self.quantity.axis] = self.quantity.points
        cell_shape = tuple(map(len, axes.values()))
        if rate := self.quantity.discount_rate:
            words = rate_in_words(rate, ensemble.spec.arguments.time_unit)
            annotations = replace(
                annotations, discounting=words, title=label.replace(rate_in_a_label(rate), f", {words}")
            )
        annotations = replace(
            annotations,
            follow_up=float(horizon.max()),
            row_follow_ups=horizon.ravel(),
            time_label=time_label(ensemble.spec),
            time_unit=ensemble.spec.arguments.time_unit,
            time_scale=ensemble.time_scale_line,
            about_cure=self.quantity.about_cure,
            levels=ensemble.spec.few_levels,
            warned=warned,
            columns={
                name: np.broadcast_to(column, values[0].shape).reshape(cell_shape)
                for name, column in annotations.columns.items()
            },
        )
        draws = _labelled_draws(ensemble, values, axes).rename(self.quantity.name)
        origin = Origin(ensemble, lambda other: again(replace(self, ensemble=other)))
        return Estimate(draws, label, rows, notes, annotations, origin)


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
    draws = _labelled_draws(ensemble, values, axes)
    return Estimate(draws, label, rows, ensemble.notes, annotations, Origin(ensemble, under=None))
