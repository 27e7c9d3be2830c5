"""The forecast: a model's own survival curves within follow-up, and a hazard that drifts at random beyond it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..caveats.assumptions import AVERAGE, NOTABLE_SHARE_ALIVE
from ..common.streams import stream
from ..curves.forecast import Drift, ForecastCurve
from ..curves.population import Population
from ..data.covariate_path import path_columns, periods_of, with_paths_at
from ..errors import DataError, with_remedy
from ..prediction.answer import Answer, Measure
from ..prediction.batch import Batch
from ..prediction.quantities import Quantity
from ..prediction.target import Target, joint_horizons
from ..prediction.wrapper import Wrapper
from ..specification.horizons import Horizons
from ..specification.specification import Specification

# Forecasts (extrapolation with a randomly drifting hazard) were tested against real trials up to this multiple of the
# length of follow-up, so an estimate beyond it gets a warning.
TESTED_REACH = 5
# By default, a forecast (survival extrapolated with a drifting hazard) is plotted to this multiple of the follow-up.
_PLOTTED_REACH = 2.5
_UNTESTED_TIMES = (
    f"This reaches beyond {TESTED_REACH} times the follow-up, and forecasts have been tested only that far. "
    "The intervals there are an assumption."
)


def standard_normals(seed: int, purpose: str, draws: int) -> np.ndarray:
    """One standard normal number for each draw, for the random drift of a forecast's hazard beyond follow-up.

    Each ``purpose``, such as "step" or "slope", has an independent random stream.
    """
    return stream(seed, f"forecast: {purpose}").standard_normal(draws)


@dataclass(frozen=True, eq=False)
class Forecast(Wrapper):
    """The change to a model's survival curves that replaces them beyond follow-up with a randomly drifting hazard.

    There the log hazard follows a damped trend with a random drift: a step where follow-up ends, and a slope against
    log time. A draw has the same step and slope in every call, so all its predictions come from one curve.

    Attributes
    ----------
    horizons
        The time at which follow-up ends in each follow-up group (a subgroup of the study, such as an arm).
    drift
        The constants that set the sizes of the step and the slope, and how much of the fitted trend the slope keeps.
    seed
        The seed for the part of the slope that differs between follow-up groups.
    shared
        The step and the part of the slope that all follow-up groups share, on a standard normal scale, with shape
        (draws, 2).
    """

    label: ClassVar[str] = "forecast"
    replaces_tail: ClassVar[bool] = True
    horizons: Horizons
    drift: Drift
    seed: int
    shared: np.ndarray
    notes: tuple[str, ...] = ()

    def curve(self, batch: Batch) -> ForecastCurve:
        return self.curve_by_drift(batch)(self.shared[batch.original_positions])

    def curve_by_drift(self, batch: Batch) -> Callable[[np.ndarray], ForecastCurve]:
        """A function from the random drift beyond follow-up to the forecast curves of a batch of draws and rows.

        The drift is a step and a slope in the log hazard for each of the batch's draws, on a standard normal scale,
        with shape (draws, 2). It is the part that all rows share; the curves add each arm's or subgroup's own part.
        """
        inner = batch.curve()
        horizon = batch.by_member(self.horizons.drift_starts(batch.frame)[None, :, None])
        factor_count = len(self.horizons.levels)
        # The log hazard has a random slope beyond follow-up. This share of its variance is drawn separately for the
        # levels of each factor, such as the arm, and the rest is common to all rows.
        share_per_factor = min(self.drift.own_share, 1 / max(factor_count, 1))
        group_slopes = batch.by_member(np.sqrt(share_per_factor) * self._group_slopes(batch)[..., None])

        def curve_for(shared: np.ndarray) -> ForecastCurve:
            step, slope = shared.T[..., None, None]
            return ForecastCurve(
                inner, horizon, step, np.sqrt(1 - share_per_factor * factor_count) * slope + group_slopes, self.drift
            )

        return curve_for

    def _group_slopes(self, batch: Batch) -> np.ndarray:
        """The part of the log hazard's random slope beyond follow-up that differs between subgroups, such as arms.

        Each level of each factor has a standard normal number, and a row gets the sum for its levels. So the drift of a
        contrast between two levels doesn't depend on which other factors are in the model. The result broadcasts to the
        batch's (draws, rows).
        """
        frame = with_paths_at(batch.frame, np.inf)
        slopes = np.zeros((len(batch.positions), 1))
        for column, fitted_levels in self.horizons.levels.items():
            # All values of this factor that weren't in the fitted data count as one more level.
            codes = np.full(len(batch.frame), len(fitted_levels))
            for code, level in enumerate(fitted_levels):
                codes[frame[column].isin([level])] = code
            present, of_row = np.unique(codes, return_inverse=True)
            by_level = [standard_normals(self.seed, f"slope of {column} {code}", len(self.shared)) for code in present]
            slopes = slopes + np.column_stack(by_level)[batch.original_positions][:, of_row]
        return slopes

    def refuse_quantity(self, quantity: Quantity) -> None:
        if quantity.about_cure:
            finding = "A forecast says nothing of cure: its hazard drifts, and never ends."
            raise DataError(with_remedy(finding, "For cure, ask " + AVERAGE + "."))

    def refuse_target(self, target: Target) -> None:
        if target.is_fitted or not path_columns(target.frame):
            return
        periods = periods_of(target.frame, ())
        if np.any(periods.start > self.horizons.ends(target.frame)[periods.owner] / 2):
            raise DataError(
                "A forecast starts from the mean hazard in the second half of follow-up, and this path changes later "
                "than that. Predict from the fit itself."
            )

    def measures(self, quantity: Quantity) -> dict[str, Measure]:
        """The function that computes the share still event-free at the latest time for which forecasts were tested.

        The share decides whether to warn about a quantity over a whole lifetime, such as the mean. For other quantities
        the result is empty.
        """

        def alive_beyond_the_tests(population: Population, values: np.ndarray) -> np.ndarray:
            return population.survival_at_member_times(TESTED_REACH * population.horizons)

        return {"untested": alive_beyond_the_tests} if quantity.lifelong else {}

    def caveats(self, answer: Answer) -> list[str]:
        return self._untested_caveats(answer) + self._one_arm_drifts_caveats(answer)

    def simulation_caveats(self, last_time: float) -> list[str]:
        if last_time <= TESTED_REACH * min(group.end for group in self.horizons.each):
            return []
        return [
            f"These data reach beyond {TESTED_REACH} times the follow-up, and forecasts have been tested only that "
            "far. The times there are an assumption."
        ]

    def _untested_caveats(self, answer: Answer) -> list[str]:
        """A warning if the estimate ``answer`` depends on times further beyond follow-up than forecasts were tested."""
        if not answer.quantity.lifelong:
            return [_UNTESTED_TIMES] if answer.is_beyond(TESTED_REACH).any() else []
        alive = answer.highest_mean("untested")
        if alive <= NOTABLE_SHARE_ALIVE:
            return []
        return [
            f"Where survival is highest, about {alive:.0%} are forecast to be event-free at {TESTED_REACH} times the "
            "follow-up, and forecasts have been tested only that far. The mean rests on what is assumed beyond it; "
            "rmst to that time doesn't."
        ]

    def _one_arm_drifts_caveats(self, answer: Answer) -> list[str]:
        """A warning if ``answer`` contrasts two arms' hazards at a time when only one of them is a forecast.

        A forecast takes over when an arm's follow-up ends, which may be earlier in one arm than in the other.
        """
        times = answer.quantity.times
        if answer.contrast is None or not answer.quantity.is_rate or times is None:
            return []
        first, last = np.sort([self.horizons.drift_starts(target.frame) for target in answer.targets], axis=0)
        between = ((first[:, None] < times) & (times <= last[:, None])).any(axis=1)
        if not between.any():
            return []
        return [
            f"From time {first[between].min():.4g} to {last[between].max():.4g} one arm's hazard is forecast and the "
            "other's is still fitted, so their contrast there reflects the lengths of follow-up. For the effect on the "
            "hazard, ask the fit itself."
        ]

    def last_change(self) -> float:
        return self.horizons.overall.end

    def plot_end(self) -> float:
        return _PLOTTED_REACH * self.horizons.overall.end

    def tables(self) -> list[pd.DataFrame]:
        groups = self.horizons.each
        columns = {"follow-up ends": [group.end for group in groups], "drift starts": self.horizons.shared_ends}
        return [pd.DataFrame(columns, index=[group.label for group in groups])]

    def call(self) -> str:
        return "forecast()"

    def record(self) -> dict[str, Any]:
        return {"drift": asdict(self.drift), "seed": self.seed, "shared": self.shared, "notes": self.notes}

    @classmethod
    def from_record(cls, record: dict[str, Any], specs: list[Specification]) -> Self:
        drift = Drift(**record["drift"])
        return cls(joint_horizons(specs), drift, record["seed"], record["shared"], tuple(record["notes"]))
