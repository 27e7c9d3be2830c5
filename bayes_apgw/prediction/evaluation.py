"""Running a function of a population over all draws and rows, in batches of bounded size."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..common.machine import require_memory
from ..common.threads import run_on_all_cores
from ..curves.condensing import Blocks, Compute, ValuesByName, condensed_results
from ..curves.panels import BackgroundPanels
from ..curves.population import Population
from ..data.schedules import Schedules
from .batch import Batch, CodedTarget
from .blocks import find_blocks
from .draws import Draws
from .ensemble import Ensemble
from .entry_weights import EntryWeights
from .target import Target

_BATCH_CELLS = 200_000
_CONDENSED_CELLS = 2_000_000
_LEAST_CELLS = 50_000
_FEWEST_BATCHES = 4
_MOST_BATCH_DRAWS = 2000


class _Task(NamedTuple):
    batch: Batch
    panels: BackgroundPanels | None
    entry_weights: EntryWeights | None
    blocks: Blocks | None

    def results(self, compute: Compute) -> ValuesByName:
        weights = self.batch.coded.target.weights
        if self.entry_weights is not None:
            weights = self.entry_weights.by_row(self.batch.draws)
        population = self.batch.population(self.panels, weights)
        if self.blocks is None:
            return compute(population)
        return condensed_results(population, self.blocks, compute)


def evaluate(
    ensemble: Ensemble,
    target: Target,
    compute: Callable[[Population], np.ndarray],
    points: int,
    progressbar: bool = False,
    schedules: Schedules | None = None,
) -> np.ndarray:
    """``compute``'s values by draw, row and point. ``schedules`` override the models' own backgrounds."""

    def named(population: Population) -> dict[str, np.ndarray]:
        return {"values": compute(population)}

    return evaluate_several(ensemble, target, named, {"values": points}, progressbar, schedules)["values"]


def evaluate_several(
    ensemble: Ensemble,
    target: Target,
    compute: Compute,
    points: Mapping[str, int],
    progressbar: bool = False,
    schedules: Schedules | None = None,
) -> dict[str, np.ndarray]:
    """As `evaluate`, for results by name."""
    if schedules is None:
        target = target.merged()
    rows = 1 if target.standardised else len(target.frame)
    all_points = sum(points.values())
    require_memory(
        float(ensemble.size) * rows * all_points,
        f"{ensemble.size:,} draws for {rows:,} rows at {all_points:,} points",
        "Average over the rows with standardize=True, or ask for fewer rows or times at once.",
    )
    results = {name: np.empty((ensemble.size, rows, count)) for name, count in points.items()}

    def run(task: _Task) -> None:
        for name, values in task.results(compute).items():
            results[name][task.batch.positions, task.batch.rows] = values

    tasks: list[_Task] = []
    for part in ensemble.parts:
        if len(part.theta):
            tasks += _tasks(ensemble, part, target, all_points, schedules)
    run_on_all_cores(run, tasks, "Predicting", progressbar)
    return results


def condenses(ensemble: Ensemble, target: Target) -> bool:
    """Whether a few dozen members will stand in for this population, under every model."""
    target = target.merged()
    for part in ensemble.parts:
        if _blocks(ensemble, CodedTarget(part, target), _own_schedules(part, target)) is None:
            return False
    return True


def _own_schedules(part: Draws, target: Target) -> Schedules | None:
    """The model's background hazard for each of the target's rows, or None for a net prediction."""
    return part.spec.arguments.schedules(target.frame) if target.all_cause else None


def _blocks(ensemble: Ensemble, coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """The blocks by which to condense the population, or None. Only a model's own curves can be condensed."""
    return None if ensemble.wrappers else find_blocks(coded, schedules)


def _tasks(
    ensemble: Ensemble, part: Draws, target: Target, points: int, schedules: Schedules | None
) -> Iterator[_Task]:
    coded = CodedTarget(part, target)
    if schedules is None:
        schedules = _own_schedules(part, target)
    entry_weights = None if target.entrants is None else EntryWeights(part, target.entrants)
    members = coded.members if target.entrants is None else max(coded.members, len(target.entrants.entry))
    cells = members * len(coded.periods.starts) + points / 8
    panels = None if schedules is None else BackgroundPanels(schedules)
    blocks = _blocks(ensemble, coded, schedules)
    room: float = _BATCH_CELLS
    if blocks is not None:
        room = _CONDENSED_CELLS
    elif schedules is not None:  # Their hazards are worked out once per batch, which so takes many draws and few rows.
        room = 4 * _BATCH_CELLS
    if target.standardised:  # Its rows can't be shared between cores, so its draws must be.
        room = min(room, max(_LEAST_CELLS, math.ceil(len(part.theta) / _FEWEST_BATCHES) * cells))
    draw_step = int(np.clip(room / cells, 1, _MOST_BATCH_DRAWS))
    row_step = max(1, int(_BATCH_CELLS / (cells * draw_step)))
    row_slices = [slice(None)]
    if not target.standardised:
        row_slices = [slice(first, first + row_step) for first in range(0, len(target.frame), row_step)]
    for first in range(0, len(part.theta), draw_step):
        for rows in row_slices:
            batch = Batch(coded, slice(first, first + draw_step), rows, ensemble.curve_changes)
            yield _Task(batch, panels, entry_weights, blocks)
