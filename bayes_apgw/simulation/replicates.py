"""Data sets that a model could have produced, observed as the real one was."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.memory import require_memory
from ..curves.composition import draw_lifetimes
from ..data.outcome import Outcome
from ..data.schedules import Schedules
from ..errors import DataError
from ..nonparametric.estimators import survival_curve
from ..specification.rows import Rows
from ..specification.specification import Specification
from ..specification.structure import Structure


def _lifetimes(
    structure: Structure, rows: Rows, schedules: Schedules | None, theta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    by_draw = structure.predictors(theta[None], rows.matrices, rows.codes)
    predictors = {name: values[0] for name, values in by_draw.items()}
    return draw_lifetimes(predictors, structure.mixture, rows.outcome.entry, schedules, rng)


def predictive_lifetimes(spec: Specification, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By draw and fitted row, before censoring."""
    schedules = spec.row_schedules()
    return np.array([_lifetimes(spec.structure, spec.rows, schedules, draw, rng) for draw in theta])


def unit_rows(rows: Rows) -> np.ndarray:
    """Positions, each repeated by its weight if weights are counts."""
    weights = rows.outcome.weights
    if not rows.outcome.weights_are_counts:
        return np.flatnonzero(weights > 0)
    require_memory(20 * weights.sum(), f"{weights.sum():,.0f} weighted rows, one by one,", "Use a sample of the data.")
    return np.repeat(np.arange(len(rows)), weights.astype(int))


class Replicator:
    """Simulates the study again. A row with a whole-number weight becomes that many rows."""

    def __init__(self, spec: Specification) -> None:
        self.structure = spec.structure
        self.origin = unit_rows(spec.rows)
        rows = spec.rows.take(self.origin)
        schedules = spec.row_schedules()
        self.rows = rows.weighted(np.ones(len(rows))) if rows.outcome.weights_are_counts else rows
        self.schedules = None if schedules is None else schedules.take(self.origin)

        # An event hides when its row would have been censored; the reverse Kaplan-Meier curve estimates that.
        outcome = self.rows.outcome
        stay = outcome.last_seen - outcome.entry
        reverse = Outcome(np.zeros(len(stay)), stay, np.where(outcome.event, np.inf, stay), outcome.weights)
        curve = survival_curve(reverse)
        self._uncensored_so_far = curve(np.nextafter(stay, -np.inf))
        self._stays = np.append(curve.times, stay.max())
        self._uncensored = curve.survival

    def outcome(self, theta: np.ndarray, rng: np.random.Generator) -> Outcome:
        real = self.rows.outcome
        times = _lifetimes(self.structure, self.rows, self.schedules, theta, rng)
        level = rng.random(len(times)) * self._uncensored_so_far
        stay = self._stays[np.searchsorted(-self._uncensored, -level)]
        end = np.where(real.event, np.maximum(real.entry + stay, real.last_seen), real.time)
        time = np.minimum(times, end)
        upper = np.where(times <= end, times, np.inf)
        if real.interval.any():
            time, upper = _at_visits(real, times, end, time, upper, rng)
        return replace(real, time=time, upper=upper)

    def outcomes(self, theta: np.ndarray, count: int, rng: np.random.Generator) -> Iterator[Outcome]:
        """Each from another of the draws ``theta``."""
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise DataError(f"replicates= must be a whole number of at least 1, not {count!r}.")
        return (self.outcome(theta[k], rng) for k in rng.choice(len(theta), count, replace=count > len(theta)))


def _at_visits(
    real: Outcome,
    times: np.ndarray,
    end: np.ndarray,
    time: np.ndarray,
    upper: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Interval-censor at visits as far apart as the row's own bounds or, if it had no event, another row's."""
    widths = (real.upper - real.time)[real.event]
    gap = np.where(real.event, real.upper - real.time, rng.choice(widths, len(times)))
    visited = gap > 0
    gap = np.where(visited, gap, 1.0)

    def visit_before(moment: np.ndarray) -> np.ndarray:
        return real.time + np.floor((moment - real.time) / gap + 1e-9) * gap

    last = visit_before(end)
    previous = visit_before(np.minimum(times, end))
    seen = times <= last
    start = np.maximum(np.where(seen, previous, last), real.entry)
    return np.where(visited, start, time), np.where(visited, np.where(seen, previous + gap, np.inf), upper)


def replicate_table(spec: Specification, theta: np.ndarray, count: int, rng: np.random.Generator) -> pd.DataFrame:
    replicator = Replicator(spec)
    size = len(replicator.rows)
    shown = spec.structure.columns
    if spec.arguments.subject is not None and spec.arguments.subject not in shown:
        shown = [*shown, spec.arguments.subject]
    outcomes = replicator.outcomes(theta, count, rng)
    require_memory(float(count) * size * (7 + len(shown)), f"{count:,} replicates of {size:,} rows", "Ask for fewer.")
    parts = [
        {
            "replicate": np.full(size, k),
            "row": replicator.origin,
            "entry": outcome.entry,
            "time": outcome.time,
            "time_upper": outcome.upper,
            "event": outcome.event.astype(int),
        }
        for k, outcome in enumerate(outcomes)
    ]
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    covariates = spec.rows.frame[shown].iloc[table["row"]].reset_index(drop=True)
    return table.join(covariates.rename(columns={name: f"{name}_" for name in table}))


def replicate_curves(
    spec: Specification,
    theta: np.ndarray,
    strata: dict[str, np.ndarray],
    times: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Each stratum's Kaplan-Meier or Turnbull curves, by replicate and time."""
    replicator = Replicator(spec)
    members = {label: np.isin(replicator.origin, positions) for label, positions in strata.items()}
    curves = [
        [survival_curve(outcome.take(mask))(times) for mask in members.values()]
        for outcome in replicator.outcomes(theta, count, rng)
    ]
    return dict(zip(strata, np.swapaxes(curves, 0, 1), strict=True))
