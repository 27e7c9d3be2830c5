"""Condensing: averaging over a few weighted subjects in place of a large standard population, with the same answers.

Under proportional hazards or an accelerated failure time, the subjects differ in one linear predictor only, and every
quantity is a smooth function of that predictor. A Gaussian quadrature rule for its distribution over the subjects then
needs only a few dozen points, however many subjects there are. The rule is found for each draw, and its answer is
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
# The relative difference within which a smaller and a larger quadrature rule must agree. It is far tighter than the
# answers need, so that two wrong answers hardly ever agree by chance.
_TOLERANCE = 5e-9
# A quadrature rule can stand in for the many subjects that are averaged, but finding it takes time too. So a rule is
# used only if it cuts the number of curves by at least this factor.
_LEAST_SAVING = 4
# Draws for which no quadrature rule will do are averaged over every subject. To bound memory, at most this many curves
# (draws times subjects) are computed at once.
_EXACT_CELLS = 200_000

type ValuesByName = Mapping[str, np.ndarray]
# A function from a population's survival curves to named results, each with shape (draws, rows, times or
# probabilities).
type Compute = Callable[[Population], ValuesByName]


@dataclass(frozen=True)
class Blocks:
    """A division of the members (subjects who are averaged) into blocks, each varying in only one linear predictor.

    If a group effect is averaged over too, each pair of a subject and a quadrature node of the effect is a member.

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
        """The subjects' positions, as one array for each block of subjects who differ in only one linear predictor."""
        return np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(np.bincount(self.numbers))[:-1])

    def saves_enough(self, points: int = _RULE_SIZES[0][1]) -> bool:
        """Whether a quadrature rule of ``points`` nodes would be enough faster than averaging over every subject.

        There is one rule for each block, which is a set of subjects who differ in only one linear predictor.
        """
        return _LEAST_SAVING * np.minimum(np.bincount(self.numbers), points).sum() <= len(self.numbers)


@ignoring_float_errors
def condensed_results(population: Population, blocks: Blocks, compute: Compute) -> ValuesByName:
    """The results of ``compute(population)``, with quadrature in place of the average over subjects where possible.

    ``blocks`` sorts the subjects into sets that differ in only one linear predictor, and each set gets its own rule.
    Each draw is tried with larger and larger rules until two agree. If none do, or a larger rule would save too little,
    that draw is computed from all the subjects. The population must have one row, and the same weights in every draw.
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
    """Builds copies of a population under chosen draws, with all its subjects or a few quadrature nodes instead."""

    def __init__(self, population: Population, blocks: Blocks) -> None:
        self._population = population
        self._blocks = blocks
        values = population.net_curve.kernel_predictors() or []
        self._predictors = dict(zip(Predictors._fields, values, strict=True))

    def exact(self, draws: np.ndarray) -> Population:
        """The population under the chosen ``draws``, with every subject kept and none replaced by quadrature nodes."""
        return self._population_of(draws, np.arange(self._population.members), {}, self._population.weights)

    def condensed(self, draws: np.ndarray, counts: tuple[int, ...]) -> list[Population]:
        """The population under the chosen ``draws``, with quadrature nodes for subjects: a copy for each of ``counts``.

        Each set of subjects who differ in only one linear predictor is replaced by at most that count of nodes.
        """
        by_block = [self._rules(draws, block, counts) for block in self._blocks.members]
        populations = []
        for rules in zip(*by_block, strict=True):
            sources, points, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
            populations.append(
                self._population_of(draws, sources, {self._blocks.along: points[:, None]}, weights[:, None])
            )
        return populations

    def _rules(self, draws: np.ndarray, block: np.ndarray, counts: tuple[int, ...]) -> list[tuple[np.ndarray, ...]]:
        """One quadrature rule for each number of nodes in ``counts``, to replace the subjects listed in ``block``.

        Those subjects differ in only one linear predictor. A rule is three arrays: for each node, a subject from whom
        to copy everything else; the nodes, which are values of that predictor; and their weights. The last two have
        shape (draws, nodes). If there are no more subjects than the largest count, they themselves are the nodes.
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
        """A population under the chosen ``draws``, made of copies of the subjects at the positions ``sources``.

        The copies are averaged with ``weights``. ``changed`` holds, by name, any linear predictors that replace the
        copied ones.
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
