import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayes_apgw import Lifetime
from tests import oracles
from tests.oracles import HARD_POINTS, LINKS
from tests.seeds import shifted

SPECIAL_CASES = [
    (Lifetime(phi=0.5, gamma=1.7, kappa=1), stats.weibull_min(1.7, scale=2)),
    (Lifetime(phi=0.5, gamma=1.7, kappa=0), stats.fisk(1.7, scale=2)),
    (Lifetime(lam=3, gamma=0.8, kappa=0), stats.burr12(0.8, 3)),
    (Lifetime(phi=0.5, lam=0.3, gamma=1, kappa=np.inf), stats.gompertz(0.3, scale=2)),
    (Lifetime(phi=0.5, lam=0.3, gamma=1, kappa=1e14), stats.gompertz(0.3, scale=2)),
    (Lifetime(gamma=0.6, kappa=np.inf), stats.exponpow(0.6)),
]


@pytest.mark.parametrize(("ours", "theirs"), SPECIAL_CASES)
def test_special_cases_agree_with_scipy(ours, theirs):
    times, q = np.array([1e-6, 0.3, 1, 6]), np.array([0, 1e-6, 0.5, 0.999, 1])
    np.testing.assert_allclose(ours.logp(times), theirs.logpdf(times), rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(ours.logcdf(times), theirs.logcdf(times), rtol=1e-9)
    np.testing.assert_allclose(ours.survival(times), theirs.sf(times), rtol=1e-10)
    np.testing.assert_allclose(ours.quantile(q), theirs.ppf(q), rtol=1e-9)
    assert ours.mean() == pytest.approx(theirs.mean(), rel=1e-7)
    assert ours.cure() == 0


def test_hard_points():
    lifetime = Lifetime(**HARD_POINTS[LINKS])
    np.testing.assert_allclose(lifetime.cumulative_hazard(HARD_POINTS.t), HARD_POINTS.cumulative_hazard, rtol=1e-11)
    np.testing.assert_allclose(np.log(lifetime.hazard(HARD_POINTS.t)), HARD_POINTS.log_hazard, rtol=1e-11, atol=1e-11)


@settings(deadline=None)
@given(st.floats(-3, 3), st.floats(-1, 3), st.floats(-1, 2), st.floats(-3, 50), st.floats(1e-12, 0.99))
def test_quantile_inverts_the_distribution_function(tau, beta, alpha, nu, share):
    lifetime = Lifetime(tau=tau, beta=beta, alpha=alpha, nu=nu)
    q = share * (1 - lifetime.cure())
    assert np.exp(lifetime.logcdf(lifetime.quantile(q))) == pytest.approx(q, rel=1e-9)


def test_cure_makes_late_quantiles_and_the_mean_infinite():
    lifetime = Lifetime(lam=2, gamma=1.5, kappa=-0.5)
    assert lifetime.cure() == pytest.approx(math.exp(-2))
    assert np.isinf(lifetime.quantile([0.86, 0.87])).tolist() == [False, True]
    assert lifetime.mean() == np.inf


def test_mean_near_the_edge_of_existence():
    gamma = np.array([0.9, 1, 1.001, 1.1])
    expected = np.where(gamma > 1, special.beta(1 + 1 / gamma, np.maximum(1 - 1 / gamma, 1e-9)), np.inf)
    np.testing.assert_allclose(Lifetime(gamma=gamma, kappa=0).mean(), expected, rtol=1e-8)


@pytest.mark.parametrize("links", [(0, -1, -0.5, 0.01), (1, 0, 0, 1e-4), (0, 5, 2, 0.3), (-3, -8, -1.5, 2)])
def test_mean_of_heavy_and_light_tails(links):
    mp = oracles.mp

    def log_integrand(s):
        return s - oracles.cumulative_hazard(mp.exp(s), *links)

    grid = [s / 2 for s in range(-60, 60)] + list(range(30, 1500, 10))
    peak = max(map(log_integrand, grid))
    useful = [s for s in grid if log_integrand(s) > peak - 200]
    with mp.workdps(20):
        expected = mp.quad(lambda s: mp.exp(log_integrand(s)), useful, method="gauss-legendre", maxdegree=3)
    assert Lifetime(**dict(zip(LINKS, links, strict=True))).mean() == pytest.approx(float(expected), rel=1e-7)


@pytest.mark.parametrize(
    ("gamma", "kappa", "shape", "ends"),
    [
        (1, 1, "constant", (1, 1)),
        (0.5, 2, "decreasing", (np.inf, 0.5 / 3)),
        (1, -0.5, "decreasing", (1, 0)),
        (2, 0.5, "increasing", (0, 2 * 1.5**0.5)),
        (2, 0.2, "up-then-down", (0, 0)),
        (0.5, 4, "down-then-up", (np.inf, np.inf)),
        (0.5, np.inf, "down-then-up", (np.inf, np.inf)),
    ],
)
def test_hazard_shapes(gamma, kappa, shape, ends):
    lifetime = Lifetime(gamma=gamma, kappa=kappa)
    assert lifetime.hazard_shape() == shape
    np.testing.assert_allclose(lifetime.hazard([0, np.inf]), ends)
    times = np.linspace(0.01, 10, 10_000)
    slope = np.diff(lifetime.hazard(times))
    turns = times[1:-1][slope[1:] * slope[:-1] < -1e-28]
    assert lifetime.turning_point() == pytest.approx(turns[0] if len(turns) else np.nan, abs=2e-3, nan_ok=True)


def test_draws_are_conditional_on_entry():
    draws = Lifetime(phi=0.1, gamma=2, kappa=1).draw(5000, entry=300, random_seed=shifted(1))
    assert stats.kstest((draws / 10) ** 2 - 900, "expon").pvalue > 0.001


def test_bad_values_are_refused():
    with pytest.raises(ValueError, match="kappa must be above -1"):
        Lifetime(gamma=1, kappa=-1)
    with pytest.raises(ValueError, match="0 or more"):
        Lifetime(gamma=1, kappa=1).survival([1, -1])
    with pytest.raises(ValueError, match="not dates or durations"):
        Lifetime(gamma=1, kappa=1).survival(np.timedelta64(3, "D"))
    with pytest.raises(ValueError, match="can't hold"):
        Lifetime(gamma=[1, 2], kappa=1).draw(1)
