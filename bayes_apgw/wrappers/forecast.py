"""The forecast: a model's own survival curves within follow-up, and beyond it their own tails or a drifting hazard."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from ..caveats.assumptions import NOTABLE_SHARE_ALIVE
from ..common.display import time_text
from ..common.streams import stream
from ..curves.curve import Curve
from ..curves.forecast import Drift, ForecastCurve, LateHazard
from ..curves.population import Population
from ..data.covariate_path import path_columns, periods_of, with_paths_at
from ..errors import DataError
from ..family.arrays import ignoring_float_errors
from ..prediction.answer import Answer, Measure
from ..prediction.batch import Batch
from ..prediction.quantities import Quantity
from ..prediction.target import Target, joint_horizons
from ..prediction.wrapper import Wrapper
from ..specification.horizons import Horizons
from ..specification.specification import Specification
from .plateau import Belief, Curable

# Forecasts were tested against real trials up to this multiple of the length of follow-up, so an estimate beyond it
# gets a warning.
TESTED_REACH = 5
# By default, a forecast is plotted to this multiple of the follow-up.
_PLOTTED_REACH = 2.5
_UNTESTED_TIMES = (
    f"This reaches beyond {TESTED_REACH} times the follow-up, and forecasts have been tested only that far. "
    "The intervals there are an assumption."
)


def standard_normals(seed: int, purpose: str, draws: int) -> np.ndarray:
    """One standard normal number for each draw, for the random drift of a forecast's hazard beyond follow-up.

    Each ``purpose``, such as "level" or "slope", has an independent random stream.
    """
    return stream(seed, f"forecast: {purpose}").standard_normal(draws)


@dataclass(frozen=True, eq=False)
class Forecast(Wrapper):
    """The change to a model's survival curves that allows for their tails to be wrong.

    Beyond follow-up each draw either keeps its fitted tail, with any cure in it, or has a hazard that drifts at random
    and never ends. A draw makes the same choice for all rows and in every call, so all its predictions come from one
    set of curves.

    Attributes
    ----------
    horizons
        The study's follow-up. Every row's forecast starts where the whole study's follow-up ends.
    drift, belief
        The constants of the drifting hazard, and of the choice between it and the fitted tail.
    curable
        What the user said about cure in this disease.
    support
        The log odds that the data and any outside evidence add to keeping the fitted tail, with shape (draws,).
    shared
        The random level and the part of the slope that all rows share, on a standard normal scale, with shape
        (draws, 2).
    seed
        The seed for the choice of tail, and for the part of the slope that differs between rows.
    unit
        The model's unit of time, if it is known.
    remarks
        The notes that follow the description of the forecast, such as the warnings that making it raised.
    """

    label: ClassVar[str] = "forecast"
    replaces_tail: ClassVar[bool] = True
    horizons: Horizons
    drift: Drift
    belief: Belief
    curable: Curable
    support: np.ndarray
    shared: np.ndarray
    seed: int
    unit: str | None
    remarks: tuple[str, ...] = ()

    @property
    def horizon(self) -> float:
        return self.horizons.overall.end

    @cached_property
    def keeps_tail(self) -> np.ndarray:
        """Whether each draw keeps its fitted tail, with shape (draws,)."""
        # Evenly spaced thresholds in a random order make the share that keeps its tail free of Monte Carlo error.
        size = len(self.support)
        thresholds = (stream(self.seed, "forecast: tail").permutation(size) + 0.5) / size
        return thresholds < expit(self.belief.log_odds_beforehand(self.curable) + self.support)

    @property
    def notes(self) -> tuple[str, ...]:
        kept = round(100 * self.keeps_tail.mean())
        description = (
            f"A forecast{self._given_text}. Up to {time_text(self.horizon, self.unit)}, where follow-up ends, the "
            f"curves are the fitted ones. After that, {kept}% of the draws go on as fitted, with any cure. In the "
            f"other {100 - kept}% the hazard drifts at random and nobody is cured."
        )
        return (description, *self.remarks)

    @property
    def _given_text(self) -> str:
        if self.curable is None:
            return ""
        if isinstance(self.curable, bool):
            return f" for a disease in which cure is {'' if self.curable else 'not '}known to occur"
        return f" in which the fitted tail has the probability {self.curable:g} beforehand"

    def curve(self, batch: Batch) -> Curve:
        drifts = ~self.keeps_tail[batch.original_positions]
        if not drifts.any():
            return batch.curve()
        curves = self.curve_by_drift(batch)(self.shared[batch.original_positions])
        return replace(curves, drifts=drifts[:, None, None])

    @ignoring_float_errors
    def curve_by_drift(self, batch: Batch) -> Callable[[np.ndarray], ForecastCurve]:
        """A function from the random drift to the curves of a batch of draws and rows, if all their hazards drift.

        The drift is a level and a slope of the log hazard for each of the batch's draws, on a standard normal scale,
        with shape (draws, 2). It is the part that all rows share; the curves add each arm's or subgroup's own part.
        """
        inner = batch.curve()
        late = self._late_hazard(batch, inner)
        factor_count = len(self.horizons.levels)
        # The log hazard has a random slope beyond follow-up. This share of its variance is drawn separately for the
        # levels of each factor, such as the arm, and the rest is common to all rows.
        share_per_factor = min(self.drift.own_share, 1 / max(factor_count, 1))
        group_slopes = batch.by_member(np.sqrt(share_per_factor) * self._group_slopes(batch)[..., None])

        def curve_for(shared: np.ndarray) -> ForecastCurve:
            level, shared_slope = shared.T[..., None, None]
            slope = np.sqrt(1 - share_per_factor * factor_count) * shared_slope + group_slopes
            return ForecastCurve(inner, self.horizon, np.array(True), late, level, slope, self.drift)

        return curve_for

    def _late_hazard(self, batch: Batch, inner: Curve) -> LateHazard:
        """The hazard late in follow-up of a batch's fitted curves, ``inner``, at the covariates that rows end with.

        A subject who switched treatment shortly before the horizon goes on with the new treatment's hazard, and not
        with a mean of the two.
        """
        if not path_columns(batch.frame):
            return LateHazard.of(inner, self.horizon)
        held = batch.with_paths_at(np.nextafter(self.horizon, 0)).curve()
        late = LateHazard.of(held, self.horizon)
        # In a cure model the hazard depends on the earlier covariates too, through who is still event-free.
        end = np.array([self.horizon])
        gap = inner.log_hazard(end) - held.log_hazard(end)
        level = late.level * np.exp(gap)
        return late._replace(level=np.where(np.isfinite(level) & (level > 0), level, late.level))

    def _group_slopes(self, batch: Batch) -> np.ndarray:
        """The part of the log hazard's random slope beyond follow-up that differs between subgroups, such as arms.

        Each level of each factor has a standard normal number, and a row gets the sum for its levels. So the drift of a
        contrast between two levels doesn't depend on which other factors are in the model. The result broadcasts to the
        batch's (draws, rows).
        """
        frame = with_paths_at(batch.frame, self.horizon)
        slopes = np.zeros((len(batch.positions), 1))
        for column, fitted_levels in self.horizons.levels.items():
            # All values of this factor that weren't in the fitted data count as one more level. So do all the rows of
            # an outside source that lacks the factor, as it may in an average of models with different covariates.
            codes = np.full(len(frame), len(fitted_levels))
            for code, level in enumerate(fitted_levels if column in frame else ()):
                codes[frame[column].isin([level])] = code
            present, of_row = np.unique(codes, return_inverse=True)
            by_level = [standard_normals(self.seed, f"slope of {column} {code}", len(self.shared)) for code in present]
            slopes = slopes + np.column_stack(by_level)[batch.original_positions][:, of_row]
        return slopes

    def refuse_target(self, target: Target) -> None:
        if target.is_fitted or not path_columns(target.frame):
            return
        if np.any(periods_of(target.frame, ()).start >= self.horizon):
            raise DataError(
                f"A forecast carries on from the covariates at {time_text(self.horizon, self.unit)}, where follow-up "
                "ends, and this path changes after that. Predict from the fit itself, or use waning()."
            )

    def measures(self, quantity: Quantity) -> dict[str, Measure]:
        """The function that computes the share still event-free at the latest time for which forecasts were tested.

        The share decides whether to warn about a quantity over a whole lifetime, such as the mean. For other quantities
        the result is empty.
        """

        def alive_beyond_the_tests(population: Population, values: np.ndarray) -> np.ndarray:
            return population.survival(np.array([TESTED_REACH * self.horizon]))

        return {"untested": alive_beyond_the_tests} if quantity.lifelong else {}

    def caveats(self, answer: Answer) -> list[str]:
        """A warning if the estimate ``answer`` depends on times further beyond follow-up than forecasts were tested.

        An estimate about cure has its own check of the follow-up, and gets no such warning.
        """
        if answer.quantity.about_cure:
            return []
        if not answer.quantity.lifelong:
            return [_UNTESTED_TIMES] if answer.is_beyond(TESTED_REACH * self.horizon).any() else []
        alive = answer.highest_mean("untested")
        if alive <= NOTABLE_SHARE_ALIVE:
            return []
        return [
            f"Where survival is highest, about {alive:.0%} are forecast to be event-free at {TESTED_REACH} times the "
            "follow-up, and forecasts have been tested only that far. The mean rests on what is assumed beyond it; "
            "rmst to that time doesn't."
        ]

    def simulation_caveats(self, last_time: float) -> list[str]:
        if last_time <= TESTED_REACH * self.horizon:
            return []
        return [
            f"These data reach beyond {TESTED_REACH} times the follow-up, and forecasts have been tested only that "
            "far. The times there are an assumption."
        ]

    def last_change(self) -> float:
        return self.horizon

    def plot_end(self) -> float:
        return _PLOTTED_REACH * self.horizon

    def alternatives(self) -> dict[str, Wrapper]:
        choices: list[Curable] = [False, None, True]
        if isinstance(self.curable, float):
            choices.append(self.curable)
        return {f"curable={choice}": replace(self, curable=choice) for choice in choices}

    def call(self) -> str:
        return "forecast()" if self.curable is None else f"forecast(curable={self.curable})"

    def record(self) -> dict[str, Any]:
        return {
            "drift": asdict(self.drift),
            "belief": asdict(self.belief),
            "curable": self.curable,
            "support": self.support,
            "shared": self.shared,
            "seed": self.seed,
            "remarks": self.remarks,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any], specs: list[Specification]) -> Self:
        return cls(
            horizons=joint_horizons(specs),
            drift=Drift(**record["drift"]),
            belief=Belief(**record["belief"]),
            curable=record["curable"],
            support=record["support"],
            shared=record["shared"],
            seed=record["seed"],
            unit=specs[0].arguments.time_unit,
            remarks=tuple(record["remarks"]),
        )
