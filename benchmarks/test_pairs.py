"""Each pair of features that the manual says works, against a simulated truth. Run ``make pairs``."""

import pytest

from tests import world
from tests.examples import assert_holds
from tests.test_feature_pairs import WORKS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
PAIRS = sorted(sorted(pair) for pair, works in WORKS.items() if works)


@pytest.mark.parametrize("pair", PAIRS, ids=", ".join)
def test_the_answer_holds_the_truth(pair):
    assert_holds(world.answer(set(pair), seed=PAIRS.index(pair)), world.true_survival(set(pair)))
