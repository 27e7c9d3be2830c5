"""Running a function of a population over all draws and rows, in batches of bounded size."""

import itertools
import os
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..common.memory import require_memory
from ..common.progress import progress
from ..common.threads import one_blas_thread
from ..curves.population import Population
from ..data.background import Schedules
from ..data.covariates import level_codes
from ..family.parameters import Links
from ..specification.specification import Specification
from .target import Target

_BATCH_CELLS = 200_000
_MOST_THREADS = 8
# Gauss-Hermite nodes per grouped component, by the number of such components.
_NODES = {1: 61, 2: 21, 3: 9, 4: 5, 5: 5}


@dataclass(frozen=True)
class Source:
    """One model's parameters by draw, and the ``positions`` of those draws among all."""

    spec: Specification
    theta: np.ndarray
    positions: np.ndarray
    seed: int


class _Populations:
    """Builds the population of any batch of one source's draws and the target's rows."""

    def __init__(self, source: Source, target: Target, schedules: Schedules | None) -> None:
        self.source, self.target = source, target
        structure, frame = source.spec.structure, target.frame
        self.matrices = {name: design.matrix(frame) for name, design in structure.designs.items()}
        background = source.spec.arguments.background
        if schedules is None and target.all_cause and not isinstance(background, str | None):
            arguments = source.spec.arguments
            schedules = background._schedules(frame, arguments.time_unit, arguments.date_format)
        self.schedules = schedules

        self.codes, self.new_effects = {}, {}
        self.nodes, self.node_weights = _group_nodes(list(structure.groups) if target.group == "average" else [])
        for name, grouping in structure.groups.items():
            if target.group == "known":
                remedy = 'For a group that was not fitted, pass group="new".'
                self.codes[name] = level_codes(frame[grouping.column], grouping.levels, remedy)
            elif target.group == "new":
                labels = frame[grouping.column].astype(str) if grouping.column in frame else np.full(len(frame), "")
                distinct, index = np.unique(np.asarray(labels, dtype=str), return_inverse=True)
                # Seeded by label, so that a new group is the same one in every call.
                seeds = ([source.seed, zlib.crc32(f"{name}:{label}".encode())] for label in distinct)
                draws = [np.random.default_rng(seed).standard_normal(len(source.theta)) for seed in seeds]
                self.new_effects[name] = np.array(draws).T, index

    @property
    def members(self) -> int:
        return len(self.node_weights) * (1 if self.target.weights is None else len(self.target.weights))

    def __call__(self, draws: slice, rows: slice) -> Population:
        structure, theta, weights = self.source.spec.structure, self.source.theta[draws], self.target.weights
        rows = rows if weights is None else slice(None)
        count, nodes = len(self.target.frame.index[rows]), len(self.node_weights)
        matrices = {name: matrix[rows] for name, matrix in self.matrices.items()}
        predictors = structure.predictors(theta, matrices, {name: codes[rows] for name, codes in self.codes.items()})
        shape = (len(theta), count, nodes) if weights is None else (len(theta), 1, count * nodes)

        for name, values in predictors.items():
            values = values[..., None]
            if name in self.new_effects:
                standard, index = self.new_effects[name]
                values = (
                    values + (theta[:, structure.slices[f"{name}_sd"]] * standard[draws][:, index[rows]])[..., None]
                )
            if name in self.nodes:
                values = values + theta[:, structure.slices[f"{name}_sd"], None] * self.nodes[name]
            if weights is not None and values[0].size > 1:
                values = np.broadcast_to(values, (len(theta), count, nodes)).reshape(shape)
            predictors[name] = values

        return Population(
            shape,
            Links(*(predictors[name] for name in Links._fields)),
            predictors["cure"] if structure.mixture else None,
            self.node_weights if weights is None else np.outer(weights / weights.sum(), self.node_weights).ravel(),
            None
            if self.schedules is None
            else self.schedules.take(np.arange(len(self.target.frame))[rows].repeat(nodes)),
        )


def _group_nodes(components: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A product rule for independent standard normal effects."""
    if not components:
        return {}, np.ones(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[len(components)])
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=len(components))))
    products = (weights / weights.sum())[grid].prod(axis=1)
    kept = products > 1e-14
    return dict(zip(components, nodes[grid[kept]].T, strict=True)), products[kept] / products[kept].sum()


def evaluate(
    sources: list[Source],
    target: Target,
    compute: Callable[[Population], np.ndarray],
    points: int,
    progressbar: bool = False,
    schedules: Schedules | None = None,
) -> np.ndarray:
    """``compute``'s values by draw, row and point. ``schedules`` override the model's own background."""
    target = target if schedules is not None else target.merged()
    rows, draws = len(target.frame) if target.weights is None else 1, sum(len(s.theta) for s in sources)
    require_memory(
        float(draws) * rows * points,
        f"{draws:,} draws for {rows:,} rows at {points:,} points",
        "Average over the rows with standardize=True, or ask for fewer rows or times at once.",
    )
    result = np.empty((draws, rows, points))

    def run(populations: _Populations, by_draw: slice, by_row: slice) -> None:
        result[populations.source.positions[by_draw], by_row] = compute(populations(by_draw, by_row))

    batches = []
    for source in (source for source in sources if len(source.theta)):
        populations = _Populations(source, target, schedules)
        cells = populations.members + points / 8
        # Background hazards are worked out once per batch, so batches with them take many draws and few rows.
        draw_step = int(np.clip(_BATCH_CELLS * (4 if populations.schedules else 1) / cells, 1, 2000))
        row_step = max(1, int(_BATCH_CELLS / (cells * draw_step)))
        starts = itertools.product(range(0, len(source.theta), draw_step), range(0, rows, row_step))
        batches += [(populations, slice(d, d + draw_step), slice(r, r + row_step)) for d, r in starts]

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        with progress(len(batches), "Predicting", progressbar) as bar, one_blas_thread():
            for _ in pool.map(lambda batch: run(*batch), batches):
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return result
