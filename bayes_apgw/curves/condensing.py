"""A large population as a few members that give the same answers.

Under proportional hazards or an accelerated failure time, members differ in one number, of which every quantity is a
smooth function. Gauss's rule for the distribution of that number then needs a few dozen points, however many members
there are. It is found for each draw, and checked against a smaller rule.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..family.arrays import ignoring_float_errors
from ..kernels.layouts import Predictors
from ..kernels.quadrature import gauss_rule, recurrence
from .composition import steady_curve
from .population import Population

# The points of a rule, and of the one that checks it.
_RULES = ((12, 16), (24, 32), (48, 64))
# Far tighter than is needed, so that two wrong answers hardly ever agree by chance.
_TOLERANCE = 5e-9
_LEAST_SAVING = 4
_EXACT_CELLS = 200_000

type ValuesByName = Mapping[str, np.ndarray]
type Compute = Callable[[Population], ValuesByName]


@dataclass(frozen=True)
class Blocks:
    """Members with the same block number differ only in the predictor ``along``."""

    along: str
    numbers: np.ndarray
    mixture: bool

    @cached_property
    def members(self) -> list[np.ndarray]:
        """By block."""
        return np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(np.bincount(self.numbers))[:-1])

    def pay_off(self, points: int = _RULES[0][1]) -> bool:
        """Whether a rule of so many points leaves few enough members."""
        return _LEAST_SAVING * np.minimum(np.bincount(self.numbers), points).sum() <= len(self.numbers)


@ignoring_float_errors
def condensed_results(population: Population, blocks: Blocks, compute: Compute) -> ValuesByName:
    """What ``compute`` gives for a population of one row, whose weights are the same in every draw."""
    whole = _Members(population, blocks)
    results: dict[str, np.ndarray] = {}

    def keep(draws: np.ndarray, found: ValuesByName) -> None:
        for name, values in found.items():
            results.setdefault(name, np.empty((population.shape[0], *values.shape[1:])))[draws] = values

    unsettled = np.arange(population.shape[0])
    for fewer, more in _RULES:
        if not (len(unsettled) and blocks.pay_off(more)):
            break
        rough, fine = map(compute, whole.condensed(unsettled, (fewer, more)))
        keep(unsettled, fine)
        agree = [np.isclose(rough[name], fine[name], rtol=_TOLERANCE, atol=0).all(axis=(1, 2)) for name in fine]
        unsettled = unsettled[~np.all(agree, axis=0)]
    step = max(1, _EXACT_CELLS // population.members)
    for first in range(0, len(unsettled), step):
        draws = unsettled[first : first + step]
        keep(draws, compute(whole.exact(draws)))
    return results


class _Members:
    """Makes populations from some of one population's draws."""

    def __init__(self, population: Population, blocks: Blocks) -> None:
        self._population = population
        self._blocks = blocks
        values = population.net_curve.kernel_predictors() or []
        self._predictors = dict(zip(Predictors._fields, values, strict=True))

    def exact(self, draws: np.ndarray) -> Population:
        return self._made_of(draws, np.arange(self._population.members), {}, self._population.weights)

    def condensed(self, draws: np.ndarray, counts: tuple[int, ...]) -> list[Population]:
        """One for each number of points."""
        by_block = [self._rules(draws, block, counts) for block in self._blocks.members]
        populations = []
        for rules in zip(*by_block, strict=True):
            sources, points, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
            populations.append(self._made_of(draws, sources, {self._blocks.along: points[:, None]}, weights[:, None]))
        return populations

    def _rules(self, draws: np.ndarray, block: np.ndarray, counts: tuple[int, ...]) -> list[tuple[np.ndarray, ...]]:
        """For each count: the members whom the points resemble, and the points and their weights by draw."""
        values = self._population.by_member(self._predictors[self._blocks.along])[draws, 0].take(block, axis=1)
        weights = self._population.weights[block]
        share = weights.sum()
        if len(block) <= max(counts):
            return [(block, values, np.broadcast_to(weights, values.shape))] * len(counts)
        terms = recurrence(values, weights / share, max(counts))
        rules = [gauss_rule(terms, count) for count in counts]
        return [(block[: points.shape[1]], points, share * parts) for points, parts in rules]

    def _made_of(
        self, draws: np.ndarray, sources: np.ndarray, changed: dict[str, np.ndarray], weights: np.ndarray
    ) -> Population:
        population = self._population

        def taken(values: np.ndarray) -> np.ndarray:
            if values.size == 1:
                return values
            members = sources if values.shape[-1] > 1 else np.zeros(1, int)
            return population.by_member(values)[np.ix_(draws, [0], members)]

        kept = {name: taken(values) for name, values in self._predictors.items() if name not in changed}
        background = population.background
        if background is not None:
            background = replace(background, schedules=background.schedules.take(sources), members=len(sources))
        curve = steady_curve(kept | changed, self._blocks.mixture)
        return Population((len(draws), 1, len(sources)), curve, weights, background, taken(population.horizons))
