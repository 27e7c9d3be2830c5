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

# The usual limit on the size of a batch (the draws and rows computed at once), which bounds its memory. Size is counted
# in cells: roughly the draws, times the survival curves under each draw, times the periods of constant covariates.
_BATCH_CELLS = 200_000
# The limit on the size of a batch (roughly draws times subjects) when a few weighted curves stand in for all the
# subjects of a standardised prediction. It is higher than usual, because so few curves are then computed.
_CONDENSED_CELLS = 2_000_000
# Draws aren't split between cores into batches smaller than this, in roughly draws times subjects.
_LEAST_SPLIT_CELLS = 50_000
# To use several cores, a standardised prediction splits its draws into at least this many batches, if it is big enough.
_FEWEST_BATCHES = 4
# The most parameter draws whose predictions are computed at once, in one batch.
_MOST_BATCH_DRAWS = 2000


class _Task(NamedTuple):
    """One batch of draws and rows to predict for, with all that a thread needs to compute its results.

    Attributes
    ----------
    panels
        The background hazards of all the rows to predict for, or None if the background is left out.
    entry_weights
        The weights that correct a standardised prediction for late entry, or None if it needs none.
    blocks
        The blocks of similar subjects that a few weighted curves can each stand in for, or None to compute every curve.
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
    """The values of a function of the survival curves, for every draw and row, with shape (draws, rows, points).

    ``ensemble`` has the draws, and ``target`` the rows to predict for, which give one row if they are averaged.
    ``compute`` is called on the curves of some draws and rows at a time, and gives ``points`` values for each, such as
    one for each time. ``schedules``, if given, has a background hazard for each row, to replace the models' own.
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
    """Several named functions of the survival curves, for every draw in ``ensemble`` and row in ``target``.

    This is `evaluate` for several results in one pass. ``compute`` maps the curves to arrays by name, and ``points``
    gives the length of each array's last axis, such as the number of times. Each result has shape (draws, rows,
    points). ``schedules``, if given, has a background hazard for each row, to replace the models' own.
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
    """Whether, under every model, a few weighted curves can stand in for all the rows that ``target`` averages over.

    If so, the standardised prediction is quick however many rows there are.
    """
    target = target.merged()
    for part in ensemble.parts:
        if _blocks(ensemble, CodedTarget(part, target), _model_schedules(part, target)) is None:
            return False
    return True


def _model_schedules(part: Draws, target: Target) -> Schedules | None:
    """The background hazard of each row to predict for, in the model of the draws ``part``; None unless all-cause."""
    return part.spec.arguments.schedules(target.frame) if target.all_cause else None


def _blocks(ensemble: Ensemble, coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """The blocks of similar subjects that a few weighted curves can each stand in for, in a standardised prediction.

    The result is None if there is no such shortcut, as is always so under a forecast or waning.
    """
    return None if ensemble.wrappers else find_blocks(coded, schedules)


def _tasks(
    ensemble: Ensemble, part: Draws, target: Target, points: int, schedules: Schedules | None
) -> Iterator[_Task]:
    """Split one model's draws (``part``) and the rows to predict for into batches, and yield a thread's task for each.

    ``points`` is the total number of results for each draw and row. ``schedules``, if given, replaces the model's own
    background hazards.
    """
    coded = CodedTarget(part, target)
    if schedules is None:
        schedules = _model_schedules(part, target)
    entry_weights = None if target.entrants is None else EntryWeights(part, target.entrants)
    members = coded.members if target.entrants is None else max(coded.members, len(target.entrants.entry))
    # The cost of one predicted row under one draw: 1 for each curve averaged into the row in each period of constant
    # covariates, and an eighth for each value returned.
    cells_per_draw = members * len(coded.periods.starts) + points / 8
    panels = None if schedules is None else BackgroundPanels(schedules)
    blocks = _blocks(ensemble, coded, schedules)
    most_cells: float = _BATCH_CELLS
    if blocks is not None:
        most_cells = _CONDENSED_CELLS
    elif schedules is not None:
        # A row's background hazard is evaluated again in every batch of draws, so larger batches of draws are faster.
        most_cells = 4 * _BATCH_CELLS
    if target.standardised:
        # A standardised prediction averages its rows, so they can't be split between cores. Split its draws instead.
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
