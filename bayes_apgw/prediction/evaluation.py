"""Computing a function of the survival curves for all draws and rows, in batches that bound the memory used."""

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

# The usual limit on the size of a batch, which bounds its memory. Size is counted in cells: roughly the batch's draws,
# times its predicted rows, times the members of each row, times their periods.
_BATCH_CELLS = 200_000
# The limit on a batch's cells if its population will be condensed. It is higher because few members' curves are then
# computed.
_CONDENSED_CELLS = 2_000_000
# To share a standard population between cores, its draws are split into at least _FEWEST_BATCHES batches, unless that
# would leave a batch with fewer than _LEAST_SPLIT_CELLS cells.
_LEAST_SPLIT_CELLS = 50_000
_FEWEST_BATCHES = 4
# The most draws in one batch.
_MOST_BATCH_DRAWS = 2000


class _Task(NamedTuple):
    """One batch, with all that a thread needs to compute its results.

    Attributes
    ----------
    panels
        The background hazards of the target's rows, or None for a net prediction.
    entry_weights
        The weights that correct a standard population for late entry, or None if it needs none.
    blocks
        The blocks of members by which to condense the population, or None to compute every member's curve.
    """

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
    """The values of ``compute`` for all the ensemble's draws and the target's rows, with shape (draws, rows, points).

    ``compute`` is called on each batch's `Population`, and gives ``points`` values for each draw and row. A
    standardised target gives one row. If ``schedules`` is given, it has a background hazard for each of the target's
    rows, which is used in place of the models' own.
    """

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
    """Several named results for all the draws and rows, from one pass over the curves. See `evaluate` for one result.

    ``compute`` returns a mapping from names to arrays, and ``points`` gives the length of each array's last axis. Each
    result has shape (draws, rows, points).
    """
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
    """Whether every model can compute this standard population quickly, from a few weighted members in its place."""
    target = target.merged()
    for part in ensemble.parts:
        if _blocks(ensemble, CodedTarget(part, target), _model_schedules(part, target)) is None:
            return False
    return True


def _model_schedules(part: Draws, target: Target) -> Schedules | None:
    """The model's background hazard for each of the target's rows, or None for a net prediction."""
    return part.spec.arguments.schedules(target.frame) if target.all_cause else None


def _blocks(ensemble: Ensemble, coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """The blocks of members by which to condense the population, or None. Wrapped curves are never condensed."""
    return None if ensemble.wrappers else find_blocks(coded, schedules)


def _tasks(
    ensemble: Ensemble, part: Draws, target: Target, points: int, schedules: Schedules | None
) -> Iterator[_Task]:
    """Split one model's draws and the target's rows into batches, and yield a task for each.

    ``points`` is the total number of results for each draw and row. ``schedules``, if given, replaces the model's own
    background hazards.
    """
    coded = CodedTarget(part, target)
    if schedules is None:
        schedules = _model_schedules(part, target)
    entry_weights = None if target.entrants is None else EntryWeights(part, target.entrants)
    members = coded.members if target.entrants is None else max(coded.members, len(target.entrants.entry))
    # The size of one predicted row under one draw. A result counts as an eighth of a cell.
    cells_per_draw = members * len(coded.periods.starts) + points / 8
    panels = None if schedules is None else BackgroundPanels(schedules)
    blocks = _blocks(ensemble, coded, schedules)
    most_cells: float = _BATCH_CELLS
    if blocks is not None:
        most_cells = _CONDENSED_CELLS
    elif schedules is not None:
        # Each row's background hazard is evaluated once in each batch, so many draws and few rows are fastest.
        most_cells = 4 * _BATCH_CELLS
    if target.standardised:
        # A standard population's rows can't be split between cores, so its draws must be.
        most_cells = min(
            most_cells, max(_LEAST_SPLIT_CELLS, math.ceil(len(part.theta) / _FEWEST_BATCHES) * cells_per_draw)
        )
    draw_step = int(np.clip(most_cells / cells_per_draw, 1, _MOST_BATCH_DRAWS))
    row_step = max(1, int(_BATCH_CELLS / (cells_per_draw * draw_step)))
    row_slices = [slice(None)]
    if not target.standardised:
        row_slices = [slice(first, first + row_step) for first in range(0, len(target.frame), row_step)]
    for first in range(0, len(part.theta), draw_step):
        for rows in row_slices:
            batch = Batch(coded, slice(first, first + draw_step), rows, ensemble.curve_changes)
            yield _Task(batch, panels, entry_weights, blocks)
