"""Some of one model's draws and some of a target's rows, and their survival curves."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..coding.coded_periods import code_periods
from ..common.inputs import Level
from ..common.streams import stream
from ..curves.composition import MemberBackground
from ..curves.curve import Curve
from ..curves.panels import BackgroundPanels
from ..curves.population import Population
from ..curves.shared_net_curves import SharedNetCurves
from .draws import Draws
from .target import Target

# Gauss-Hermite nodes per grouped component, by the number of such components.
_NODES = {1: 61, 2: 21, 3: 9, 4: 5, 5: 5}

# A wrapper's `curve` method. It takes a batch, whose `Batch.curve` is the curve so far, and returns the changed curve.
type CurveChange = Callable[["Batch"], Curve]


class _NewEffects(NamedTuple):
    """Standard normal effects by draw and new group, and the group of each row."""

    standard: np.ndarray
    of_row: np.ndarray


class CodedTarget:
    """A target's rows as one model reads them, worked out once for all batches."""

    def __init__(self, draws: Draws, target: Target) -> None:
        self.draws = draws
        self.target = target
        structure = draws.spec.structure
        self.periods = code_periods(structure, target.frame, draws.spec.group_levels if target.group == "known" else {})
        self.new_effects: dict[str, _NewEffects] = {}
        if target.group == "new":
            for name, grouping in structure.groups.items():
                self.new_effects[name] = self._draw_new_effects(name, grouping.column)
        averaged = list(structure.groups) if target.group == "average" else []
        self.nodes, self.node_weights = _group_nodes(averaged)
        self.node_count = len(self.node_weights)
        self.members = self.node_count * (len(target.frame) if target.standardised else 1)

    @cached_property
    def horizons(self) -> np.ndarray:
        """The time at which each row's follow-up ends, with shape (rows,)."""
        return self.draws.spec.horizons.ends(self.target.frame)

    @cached_property
    def shared_net_curves(self) -> SharedNetCurves | None:
        """The sets of a standard population's members that have the same net curve, if there are few enough sets."""
        if not self.target.standardised or len(self.periods.starts) > 1:
            return None
        new_groups = [effects.of_row for effects in self.new_effects.values()]
        by_row = self.number_alike_rows(new_groups)
        return SharedNetCurves.of((by_row[:, None] * self.node_count + np.arange(self.node_count)).ravel())

    def number_alike_rows(self, also_alike_in: list[np.ndarray], apart_from: str | None = None) -> np.ndarray:
        """A number for each row, which rows share if they have the same covariates and groups in the first period.

        They must also have the same values in each array of ``also_alike_in``. The component ``apart_from`` is ignored.
        """
        by_component = [*self.periods.matrices.items(), *self.periods.codes.items()]
        columns = [*also_alike_in, *(values[0] for name, values in by_component if name != apart_from)]
        table = pd.DataFrame(np.column_stack(columns))
        return table.groupby(list(table.columns), sort=False).ngroup().to_numpy()

    def _draw_new_effects(self, component: str, column: str) -> _NewEffects:
        frame = self.target.frame
        labels = frame[column].astype(str) if column in frame else np.full(len(frame), "")
        distinct, of_row = np.unique(np.asarray(labels, dtype=str), return_inverse=True)
        effects = []
        for label in distinct:
            # Seeded by label, so that a new group is the same one in every call.
            rng = stream(self.draws.seed, f"{component}:{label}")
            effects.append(rng.standard_normal(len(self.draws.theta)))
        return _NewEffects(np.array(effects).T, of_row)


@dataclass(frozen=True)
class Batch:
    """A standard population is never split: its batches have all its rows, as the members of one."""

    coded: CodedTarget
    draws: slice
    rows: slice
    changes: tuple[CurveChange, ...]

    @property
    def frame(self) -> pd.DataFrame:
        """The covariates of its rows."""
        return self.coded.target.frame.iloc[self.rows]

    @property
    def positions(self) -> np.ndarray:
        """Of its draws among all."""
        return self.coded.draws.positions[self.draws]

    @property
    def original_positions(self) -> np.ndarray:
        """As they were before any thinning."""
        return self.positions * self.coded.draws.stride

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of draws, predicted rows and members."""
        rows = 1 if self.coded.target.standardised else len(self._row_numbers)
        return len(self.positions), rows, self.coded.members

    def with_value(self, column: str, value: Level) -> "Batch":
        """The same subjects, had they all this value of a covariate."""
        return replace(self, coded=CodedTarget(self.coded.draws, self.coded.target.with_value(column, value)))

    def by_member(self, values: np.ndarray) -> np.ndarray:
        """Values by draw, row of the frame and group node, laid out as a curve's are. Any axis may have length 1."""
        if not self.coded.target.standardised or values[0].size == 1:
            return values
        whole = np.broadcast_to(values, (len(values), len(self._row_numbers), self.coded.node_count))
        return whole.reshape(len(values), 1, -1)

    def curve(self) -> Curve:
        """Net of any background hazard."""
        if self.changes:
            *earlier, last = self.changes
            return last(replace(self, changes=tuple(earlier)))
        periods = self.coded.periods
        theta = self.coded.draws.theta[self.draws]
        predictors = [self._with_group_effects(by_row, theta) for by_row in periods.predictors(theta, self.rows)]
        starts = [self.by_member(start[None, self.rows, None]) for start in periods.starts]
        return periods.structure.curve(predictors, starts)

    def population(self, panels: BackgroundPanels | None, weights: np.ndarray | None) -> Population:
        """``panels`` are for all the target's rows. A standard population has ``weights``, perhaps by draw too."""
        background = None
        if panels is not None:
            _, rows, members = self.shape
            own = panels.schedules.take(self._row_numbers.repeat(self.coded.node_count))
            background = MemberBackground(own, rows, members, panels)
        member_weights = self.coded.node_weights
        if weights is not None:
            shares = weights / weights.sum(axis=-1, keepdims=True)
            member_weights = (shares[..., None] * member_weights).reshape(*shares.shape[:-1], -1)
        horizons = self.by_member(self.coded.horizons[None, self.rows, None])
        shared = None
        if background is not None and member_weights.ndim == 1 and not self.changes:
            shared = self.coded.shared_net_curves
        return Population(self.shape, self.curve(), member_weights, background, horizons, shared)

    @property
    def _row_numbers(self) -> np.ndarray:
        return np.arange(*self.rows.indices(len(self.coded.target.frame)))

    def _with_group_effects(self, by_row: dict[str, np.ndarray], theta: np.ndarray) -> dict[str, np.ndarray]:
        """Those of new or averaged groups, laid out by member."""
        coded = self.coded
        structure = coded.draws.spec.structure
        predictors = {name: values[..., None] for name, values in by_row.items()}
        for name in structure.groups:
            sd = theta[:, structure.slices[f"{name}_sd"], None]
            if name in coded.new_effects:
                standard, of_row = coded.new_effects[name]
                predictors[name] = predictors[name] + sd * standard[self.draws][:, of_row[self.rows], None]
            elif name in coded.nodes:
                predictors[name] = predictors[name] + sd * coded.nodes[name]
        return {name: self.by_member(values) for name, values in predictors.items()}


def _group_nodes(components: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A product rule for independent standard normal effects."""
    if not components:
        return {}, np.ones(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[len(components)])
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=len(components))))
    products = (weights / weights.sum())[grid].prod(axis=1)
    kept = products > 1e-14
    return dict(zip(components, nodes[grid[kept]].T, strict=True)), products[kept] / products[kept].sum()
