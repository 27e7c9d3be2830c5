"""Building the survival curves of a batch: the draws of one model and the rows that are computed at once."""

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
from ..data.covariate_path import with_paths_at
from .draws import Draws
from .target import Target

# Averages over random group effects use Gauss-Hermite quadrature. This maps the number of components (such as beta)
# that have group effects to the number of nodes for each. Every combination of nodes is used, so more components must
# have fewer nodes each.
_NODES_PER_COMPONENT = {1: 61, 2: 21, 3: 9, 4: 5, 5: 5}

# A function that changes survival curves, as a forecast or a waning effect does. It takes a batch (the draws and rows
# computed at once), whose `Batch.curve` gives the curves before the change, and returns the changed curves.
type CurveChange = Callable[["Batch"], Curve]


class _NewEffects(NamedTuple):
    """The random effects on one component, such as beta, of groups that were not in the fitted data.

    Attributes
    ----------
    standard
        The effects as standard normal numbers, before they are multiplied by the SD, with shape (draws, new groups).
    of_row
        The position of each row's group among the new groups, with shape (rows,).
    """

    standard: np.ndarray
    of_row: np.ndarray


class CodedTarget:
    """The rows to predict for, coded as one model's design matrices and group effects.

    The coding is done once, and is shared by all the batches of draws and rows in which a prediction is computed.

    Attributes
    ----------
    periods
        The rows' design matrices, in each period in which their covariates are constant.
    new_effects
        The random effects of new groups, by component (such as beta). Empty unless the prediction is for new groups.
    nodes, node_weights
        The quadrature rule for averaging over group effects: each component's standard normal nodes, and their weights.
        Without such an average, ``nodes`` is empty and there is one weight, of 1.
    members
        The number of curves that are averaged into each predicted row: the number of quadrature nodes, times the number
        of rows if the prediction is standardised (averaged over its rows).
    """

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
        """The time at which follow-up ends for subjects like each row to predict for, with shape (rows,)."""
        return self.draws.spec.horizons.ends(self.target.frame)

    @cached_property
    def shared_net_curves(self) -> SharedNetCurves | None:
        """The curves of a standardised prediction, sorted into sets that are the same but for the background hazard.

        Each set's net curve is then computed only once. The result is None if that would save too little, if the rows
        aren't averaged, or if covariates change with time.
        """
        if not self.target.standardised or len(self.periods.starts) > 1:
            return None
        new_groups = [effects.of_row for effects in self.new_effects.values()]
        row_labels = self.number_alike_rows(new_groups)
        return SharedNetCurves.of((row_labels[:, None] * self.node_count + np.arange(self.node_count)).ravel())

    def number_alike_rows(self, also_alike_in: list[np.ndarray], apart_from: str | None = None) -> np.ndarray:
        """Number the rows to predict for, so that rows with the same covariates and groups at time 0 share a number.

        The numbers start from 0. To share one, rows must also have the same value in each array of ``also_alike_in``.
        They may differ in the covariates and groups of the component, such as "beta", named by ``apart_from``.
        """
        by_component = [*self.periods.matrices.items(), *self.periods.codes.items()]
        columns = [*also_alike_in, *(values[0] for name, values in by_component if name != apart_from)]
        table = pd.DataFrame(np.column_stack(columns))
        return table.groupby(list(table.columns), sort=False).ngroup().to_numpy()

    def _draw_new_effects(self, component: str, column: str) -> _NewEffects:
        """Draw a standard normal effect on ``component`` (such as "beta") for each new group and each parameter draw.

        ``column`` is the column that gives the group of each row to predict for. If the rows don't have that column,
        they are all in one new group.
        """
        frame = self.target.frame
        labels = frame[column].astype(str) if column in frame else np.full(len(frame), "")
        distinct, of_row = np.unique(np.asarray(labels, dtype=str), return_inverse=True)
        effects = []
        for label in distinct:
            # The seed depends on the group's label, so that a new group has the same effect in every prediction.
            rng = stream(self.draws.seed, f"{component}:{label}")
            effects.append(rng.standard_normal(len(self.draws.theta)))
        return _NewEffects(np.array(effects).T, of_row)


@dataclass(frozen=True)
class Batch:
    """A share of one model's draws and of the rows to predict for, whose survival curves are computed at once.

    The rows of a standardised prediction are never split between batches, because they are averaged into one result.

    Attributes
    ----------
    coded
        All the model's draws and all the rows to predict for.
    draws, rows
        The slices of those draws and rows that are in this batch.
    changes
        The changes to the model's curves, such as a forecast or waning, in the order in which they apply.
    """

    coded: CodedTarget
    draws: slice
    rows: slice
    changes: tuple[CurveChange, ...]

    @property
    def frame(self) -> pd.DataFrame:
        """The covariates of the rows that are predicted in this batch (the draws and rows computed at once)."""
        return self.coded.target.frame.iloc[self.rows]

    @property
    def positions(self) -> np.ndarray:
        """The positions of the draws that this batch computes, among all the draws of all the prediction's models."""
        return self.coded.draws.positions[self.draws]

    @property
    def original_positions(self) -> np.ndarray:
        """The positions that the draws computed in this batch had among all the models' draws, before any thinning."""
        return self.positions * self.coded.draws.stride

    @property
    def shape(self) -> tuple[int, int, int]:
        """The batch's numbers of draws, of predicted rows, and of the curves that are averaged into each such row."""
        rows = 1 if self.coded.target.standardised else len(self._row_numbers)
        return len(self.positions), rows, self.coded.members

    def with_value(self, column: str, value: Level) -> "Batch":
        """The same batch of draws and rows, but with the covariate ``column`` set to ``value`` in every row."""
        return replace(self, coded=CodedTarget(self.coded.draws, self.coded.target.with_value(column, value)))

    def with_paths_at(self, time: float) -> "Batch":
        """The same batch, but with each covariate that changes over time held at its value just after ``time``."""
        target = self.coded.target
        return replace(
            self, coded=CodedTarget(self.coded.draws, replace(target, frame=with_paths_at(target.frame, time)))
        )

    def by_member(self, values: np.ndarray) -> np.ndarray:
        """Reshape ``values`` from (draws, rows, nodes) to (draws, predicted rows, curves averaged into each such row).

        The nodes are those of the quadrature over group effects. Only a standardised prediction needs any change: it
        has one predicted row, which averages a curve for each pair of a row and a node. Any axis of ``values`` may have
        length 1, to be broadcast.
        """
        if not self.coded.target.standardised or values[0].size == 1:
            return values
        whole = np.broadcast_to(values, (len(values), len(self._row_numbers), self.coded.node_count))
        return whole.reshape(len(values), 1, -1)

    def curve(self) -> Curve:
        """The survival curves of the batch's draws and rows, with any forecast or waning but no background hazard."""
        if self.changes:
            *earlier, last = self.changes
            return last(replace(self, changes=tuple(earlier)))
        periods = self.coded.periods
        theta = self.coded.draws.theta[self.draws]
        predictors = [self._with_group_effects(by_row, theta) for by_row in periods.predictors(theta, self.rows)]
        starts = [self.by_member(start[None, self.rows, None]) for start in periods.starts]
        return periods.structure.curve(predictors, starts)

    def population(self, panels: BackgroundPanels | None, weights: np.ndarray | None) -> Population:
        """The survival curves of this batch of draws and rows, with the weights by which to average them.

        ``panels`` holds the background hazards of all the prediction's rows, not only this batch's, and is None if the
        background is left out. ``weights`` has the rows' weights in a standardised prediction, with shape (rows,) or
        (draws, 1, rows), and is None if the rows aren't averaged.
        """
        background = None
        if panels is not None:
            _, rows, members = self.shape
            schedules = panels.schedules.take(self._row_numbers.repeat(self.coded.node_count))
            background = MemberBackground(schedules, rows, members, panels)
        member_weights = self.coded.node_weights
        if weights is not None:
            shares = weights / weights.sum(axis=-1, keepdims=True)
            member_weights = (shares[..., None] * member_weights).reshape(*shares.shape[:-1], -1)
        horizons = self.by_member(self.coded.horizons[None, self.rows, None])
        shared_net_curves = None
        if background is not None and member_weights.ndim == 1 and not self.changes:
            shared_net_curves = self.coded.shared_net_curves
        return Population(self.shape, self.curve(), member_weights, background, horizons, shared_net_curves)

    @property
    def _row_numbers(self) -> np.ndarray:
        """The positions of the rows that this batch computes, among all the rows to predict for."""
        return np.arange(*self.rows.indices(len(self.coded.target.frame)))

    def _with_group_effects(self, by_row: dict[str, np.ndarray], theta: np.ndarray) -> dict[str, np.ndarray]:
        """The linear predictors ``by_row``, plus any shifts and the effects of new groups or of quadrature nodes.

        The effects of fitted groups are already in ``by_row``. ``theta`` has the parameter draws, which give the SDs of
        the effects. Each result broadcasts to (draws, predicted rows, curves averaged into each such row).
        """
        coded = self.coded
        structure = coded.draws.spec.structure
        predictors = {name: values[..., None] for name, values in by_row.items()}
        for name in structure.shifts if coded.target.shifted else ():
            predictors[name] = predictors[name] + theta[:, structure.slices[f"{name}_shift"], None]
        for name in structure.groups:
            sd = theta[:, structure.slices[f"{name}_sd"], None]
            if name in coded.new_effects:
                standard, of_row = coded.new_effects[name]
                predictors[name] = predictors[name] + sd * standard[self.draws][:, of_row[self.rows], None]
            elif name in coded.nodes:
                predictors[name] = predictors[name] + sd * coded.nodes[name]
        return {name: self.by_member(values) for name, values in predictors.items()}


def _group_nodes(components: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The Gauss-Hermite product rule for averaging over an independent standard normal group effect on each component.

    ``components`` has names such as "beta". Returns each component's value at each node, and the nodes' weights, which
    sum to 1. Nodes of negligible weight are left out.
    """
    if not components:
        return {}, np.ones(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES_PER_COMPONENT[len(components)])
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=len(components))))
    products = (weights / weights.sum())[grid].prod(axis=1)
    kept = products > 1e-14
    return dict(zip(components, nodes[grid[kept]].T, strict=True)), products[kept] / products[kept].sum()
