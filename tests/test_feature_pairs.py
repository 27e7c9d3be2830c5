"""The manual's table of features that go together. `benchmarks/test_pairs.py` fits each pair on its own."""

from itertools import combinations
from pathlib import Path

import pytest

from bayes_apgw import DataError
from bayes_apgw.studies.cure_structures import cure_structures
from tests import world

# Where nobody is cured, the cure models in an average rightly find that their prior expects too much cure.
EXPECTED_WARNINGS = pytest.mark.filterwarnings(
    "ignore::bayes_apgw.ConvergenceWarning", r"ignore:The data contradict the default prior of cure\[Intercept"
)
pytestmark = EXPECTED_WARNINGS


def table_in_the_manual():
    """Whether each pair works."""
    page = (Path(__file__).parents[1] / "docs" / "combining.md").read_text(encoding="utf-8")
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines() if line.startswith("|")]
    (_, *columns), _, *rows = lines
    return {
        frozenset([row, column]): cell != "refused"
        for row, *cells in rows
        for column, cell in zip(columns, cells, strict=True)
        if cell
    }


WORKS = table_in_the_manual()
# A model has one earlier study and one form of cure, so the two forms of each make no pair.
ALTERNATIVES = [("borrowing", "commensurate"), ("mixture", "non-mixture")]
PAIRS = [frozenset(pair) for pair in combinations(world.FEATURES, 2) if pair not in ALTERNATIVES]


def test_the_table_has_every_pair():
    assert set(WORKS) == set(PAIRS)


def test_exactly_the_pairs_that_it_names_are_refused():
    def is_built(pair):
        try:
            model = world.study(pair, size=400, seed=0)
            if "average" in pair:
                cure_structures(model._spec)
        except DataError:
            return False
        return True

    assert {pair: is_built(pair) for pair in PAIRS} == WORKS


@pytest.mark.long
@pytest.mark.parametrize("alone", ["joint entry", "non-mixture", None])
def test_all_that_go_together_hold_the_truth_at_once(alone):
    if alone is None:
        features = set(world.FEATURES) - {"joint entry", "commensurate", "non-mixture"}
    else:
        features = {alone, *(other for other in world.FEATURES if WORKS.get(frozenset([alone, other])))}
    if alone == "non-mixture":  # The average would fit other structures in its place.
        features -= {"commensurate", "average"}
    world.assert_finds_the_truth(features, size=800, draws=300)


# Each feature is in one of these pairs. `make pairs` fits all pairs with a free kappa.
QUICK_PAIRS = [("late entry", "mixture"), ("intervals", "background"), ("after()", "waning"), ("paths", "non-mixture")]
SLOW_PAIRS = [
    *[("paths", "joint entry"), ("groups", "opinion"), ("weights", "commensurate")],
    *[("borrowing", "average"), ("forecast", "counts")],
]


def test_every_feature_meets_a_free_kappa():
    assert {feature for pair in QUICK_PAIRS + SLOW_PAIRS for feature in pair} == set(world.FEATURES)


@pytest.mark.parametrize(
    "pair", [*QUICK_PAIRS, *(pytest.param(pair, marks=pytest.mark.long) for pair in SLOW_PAIRS)], ids=", ".join
)
def test_a_pair_holds_the_truth_with_a_free_kappa(pair):
    world.assert_finds_the_truth(set(pair), draws=300, free_kappa=True)
