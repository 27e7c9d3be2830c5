"""Condensing: replacing the many members of a standard population by a few weighted ones that give the same answers.

Under proportional hazards or an accelerated failure time, the members differ in one linear predictor only, and every
quantity is a smooth function of that predictor. A Gaussian quadrature rule for its distribution over the members then
needs only a few dozen points, however many members there are. The rule is found for each draw, and its answer is
checked against that of a smaller rule.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..family.arrays import ignoring_float_errors
from ..kernels.layouts import Predictors
from ..kernels.quadrature import gauss_rule, recurrence
from .curve import Curve
from .population import Population

# The numbers of points in the pairs of quadrature rules that are tried in turn. The larger rule of a pair gives the
# answer, and the smaller one checks it.
_RULE_SIZES = ((12, 16), (24, 32), (48, 64))
# The relative difference within which the two rules of a pair must agree. It is far tighter than the answers need, so
# that two wrong answers hardly ever agree by chance.
_TOLERANCE = 5e-9
# Finding a rule takes time too, so a rule is used only if it cuts the number of members by at least this factor.
_LEAST_SAVING = 4
# To bound memory, draws that need every member are computed in batches of at most this many draws times members.
_EXACT_CELLS = 200_000

type ValuesByName = Mapping[str, np.ndarray]
# A function from a population to named results, each with shape (draws, rows, points).
type Compute = Callable[[Population], ValuesByName]


@dataclass(frozen=True)
class Blocks:
    """A division of a population's members into blocks, within which they differ in only one linear predictor.

    Attributes
    ----------
    along
        The name of that linear predictor: "beta" or "tau".
    numbers
        The block to which each member belongs, counted from 0, with shape (members,).
    make_curve
        The model's function from linear predictors, by component, to its net curves.
    """

    along: str
    numbers: np.ndarray
    make_curve: Callable[[Mapping[str, np.ndarray]], Curve]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The positions of the members of each block, as one array for each block."""
        return np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(np.bincount(self.numbers))[:-1])

    def saves_enough(self, points: int = _RULE_SIZES[0][1]) -> bool:
        """Whether replacing each block by at most ``points`` members shrinks the population enough to be useful."""
        return _LEAST_SAVING * np.minimum(np.bincount(self.numbers), points).sum() <= len(self.numbers)


@ignoring_float_errors
def condensed_results(population: Population, blocks: Blocks, compute: Compute) -> ValuesByName:
    """The results of ``compute(population)``, found from a few weighted members in place of each block where possible.

    Each draw is tried with larger and larger quadrature rules until two agree. If none do, or a larger rule would save
    too little, that draw is computed from all the members. The population must have one row, and the same weights in
    every draw.
    """
    subsets = _Subsets(population, blocks)
    results: dict[str, np.ndarray] = {}

    def keep(draws: np.ndarray, computed: ValuesByName) -> None:
        for name, values in computed.items():
            results.setdefault(name, np.empty((population.shape[0], *values.shape[1:])))[draws] = values

    unsettled = np.arange(population.shape[0])
    for fewer, more in _RULE_SIZES:
        if not (len(unsettled) and blocks.saves_enough(more)):
            break
        rough, fine = map(compute, subsets.condensed(unsettled, (fewer, more)))
        keep(unsettled, fine)
        agree = [np.isclose(rough[name], fine[name], rtol=_TOLERANCE, atol=0).all(axis=(1, 2)) for name in fine]
        unsettled = unsettled[~np.all(agree, axis=0)]
    step = max(1, _EXACT_CELLS // population.members)
    for first in range(0, len(unsettled), step):
        draws = unsettled[first : first + step]
        keep(draws, compute(subsets.exact(draws)))
    return results


class _Subsets:
    """Builds populations from chosen draws of one population, with either all its members or a condensed few."""

    def __init__(self, population: Population, blocks: Blocks) -> None:
        self._population = population
        self._blocks = blocks
        values = population.net_curve.kernel_predictors() or []
        self._predictors = dict(zip(Predictors._fields, values, strict=True))

    def exact(self, draws: np.ndarray) -> Population:
        """The population under the chosen ``draws``, with all its members."""
        return self._population_of(draws, np.arange(self._population.members), {}, self._population.weights)

    def condensed(self, draws: np.ndarray, counts: tuple[int, ...]) -> list[Population]:
        """One population for each number in ``counts``, with every block condensed to at most that many members."""
        by_block = [self._rules(draws, block, counts) for block in self._blocks.members]
        populations = []
        for rules in zip(*by_block, strict=True):
            sources, points, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
            populations.append(
                self._population_of(draws, sources, {self._blocks.along: points[:, None]}, weights[:, None])
            )
        return populations

    def _rules(self, draws: np.ndarray, block: np.ndarray, counts: tuple[int, ...]) -> list[tuple[np.ndarray, ...]]:
        """One quadrature rule for each number of points in ``counts``, to replace the members listed in ``block``.

        A rule is three arrays: for each point, a member of the block from which to copy everything but the varying
        linear predictor; the points, which are values of that predictor; and their weights. The last two have shape
        (draws, points). A block no larger than the largest count keeps its own members as the points.
        """
        values = self._population.by_member(self._predictors[self._blocks.along])[draws, 0].take(block, axis=1)
        weights = self._population.weights[block]
        block_weight = weights.sum()
        if len(block) <= max(counts):
            return [(block, values, np.broadcast_to(weights, values.shape))] * len(counts)
        terms = recurrence(values, weights / block_weight, max(counts))
        rules = [gauss_rule(terms, count) for count in counts]
        return [(block[: points.shape[1]], points, block_weight * parts) for points, parts in rules]

    def _population_of(
        self, draws: np.ndarray, sources: np.ndarray, changed: dict[str, np.ndarray], weights: np.ndarray
    ) -> Population:
        """A population under the chosen ``draws`` whose members are copies of those at the positions ``sources``.

        ``changed`` holds, by name, any linear predictors that replace the copied ones.
        """
        population = self._population

        def selected(values: np.ndarray) -> np.ndarray:
            if values.size == 1:
                return values
            members = sources if values.shape[-1] > 1 else np.zeros(1, int)
            return population.by_member(values)[np.ix_(draws, [0], members)]

        kept = {name: selected(values) for name, values in self._predictors.items() if name not in changed}
        background = population.background
        if background is not None:
            background = replace(background, schedules=background.schedules.take(sources), members=len(sources))
        curve = self._blocks.make_curve(kept | changed)
        return Population((len(draws), 1, len(sources)), curve, weights, background, selected(population.horizons))
