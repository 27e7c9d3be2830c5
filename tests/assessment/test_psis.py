import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from bayes_apgw.assessment.psis import log_sum_exp, smoothed
from tests.seeds import shifted


@pytest.mark.parametrize(("draws", "efficiency"), [(4000, 1.3), (4000, 0.2), (200, 1.0), (30, 1.0)])
def test_it_agrees_with_arviz(draws, efficiency):
    rng = np.random.default_rng(shifted(0))
    spreads = np.geomspace(1e-4, 30, 20)[:, None]
    ratios = np.vstack([spreads * rng.normal(size=(20, draws)), spreads * rng.exponential(size=(20, draws))])
    log_weights, pareto_k = smoothed(ratios, efficiency)
    with np.errstate(all="ignore"):
        wanted_weights, wanted_k = array_stats.psislw(-ratios, r_eff=efficiency)
    assert_allclose(pareto_k, np.nan_to_num(wanted_k, nan=np.inf, posinf=np.inf), atol=1e-7)
    assert_allclose(log_weights, wanted_weights, atol=1e-7)


def test_ratios_that_cannot_be_smoothed_are_flagged_and_constant_ones_are_not():
    ratios = np.zeros((4, 400))
    ratios[1, 0] = np.inf
    ratios[2, 0] = np.nan
    ratios[3, 200:] = 1.0
    log_weights, pareto_k = smoothed(ratios)
    assert pareto_k.tolist() == [0, np.inf, np.inf, np.inf]
    assert_allclose(np.exp(log_weights).sum(axis=1), 1)
    assert smoothed(np.random.default_rng(shifted(0)).normal(size=(1, 20)))[1].item() == np.inf


def test_log_sum_exp_is_scipys():
    values = np.array([[-1000.0, -1001.0], [-np.inf, -np.inf], [np.inf, 0.0], [-np.inf, 2.0]])
    assert_allclose(log_sum_exp(values), logsumexp(values, axis=1))
