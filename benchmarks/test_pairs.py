"""Each pair of features that the manual says works, against a simulated truth. Run ``make pairs``."""

import pytest

from tests import world
from tests.test_feature_pairs import EXPECTED_WARNINGS, WORKS

pytestmark = EXPECTED_WARNINGS
PAIRS = sorted(sorted(pair) for pair, works in WORKS.items() if works)


@pytest.mark.parametrize("pair", PAIRS, ids=", ".join)
@pytest.mark.parametrize("free_kappa", [False, True], ids=["fixed kappa", "free kappa"])
def test_the_answer_holds_the_truth(pair, free_kappa):
    world.assert_finds_the_truth(set(pair), seed=PAIRS.index(pair), free_kappa=free_kappa)
