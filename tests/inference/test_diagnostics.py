import numpy as np
import pytest
from arviz_stats.base import array_stats

from bayes_apgw.inference.diagnostics import convergence
from tests.seeds import shifted


@pytest.mark.parametrize(("chains", "length"), [(4, 200), (3, 101), (2, 10), (1, 101)])
def test_the_figures_are_exactly_those_of_arviz(chains, length):
    smooth, tied, constant, missing = draws = np.random.default_rng(shifted(0)).normal(size=(4, chains, length))
    smooth[:] = smooth.cumsum(axis=1)
    tied[:] = tied.round()
    constant[:] = 1
    missing[0, 1] = np.nan
    compared = draws if chains > 1 else draws[..., :-1].reshape(4, 2, -1)
    with np.errstate(all="ignore"):
        expected = {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(compared),
        }
    np.testing.assert_equal(convergence(np.moveaxis(draws, 0, -1)), expected)
