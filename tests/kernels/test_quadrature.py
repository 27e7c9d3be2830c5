import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayes_apgw.kernels.quadrature import gauss_rule, recurrence
from tests.seeds import shifted


def test_a_fine_normal_grid_gives_hermites_rule():
    values = np.linspace(-14, 14, 4001)
    weights = np.exp(-(values**2) / 2)
    points, shares = gauss_rule(recurrence(values[None] + 3, weights / weights.sum(), 16), 12)
    wanted_points, wanted_shares = np.polynomial.hermite_e.hermegauss(12)
    order = np.argsort(points[0])
    assert_allclose(points[0, order], wanted_points + 3, atol=1e-10)
    assert_allclose(shares[0, order], wanted_shares / wanted_shares.sum(), rtol=1e-8)


@given(seed=st.integers(0, 10**6), distinct=st.sampled_from([1, 2, 7, 40, 500]), count=st.sampled_from([12, 32, 64]))
def test_a_rule_keeps_smooth_averages_despite_ties_and_outliers(seed, distinct, count):
    rng = np.random.default_rng(shifted(seed))
    values = rng.choice(np.clip(0.3 * rng.standard_t(2, distinct), -3, 3), (2, 500))
    weights = rng.dirichlet(np.full(500, 0.3))
    points, shares = gauss_rule(recurrence(values, weights, count), count)
    assert np.all(shares >= 0)
    for function in (np.exp, np.cos, np.ones_like):
        assert_allclose(np.sum(shares * function(points), axis=1), function(values) @ weights, atol=1e-11)
