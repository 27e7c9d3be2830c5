import numpy as np
from scipy.special import expit

import bayes_apgw as apgw
from bayes_apgw.family.components import COMPONENTS
from bayes_apgw.kernels.averaging import sum_over_members
from bayes_apgw.kernels.block import MIXTURE_CURE
from bayes_apgw.kernels.layouts import Predictors
from tests.seeds import shifted


def test_the_kernels_know_every_component():
    assert set(Predictors._fields) == set(COMPONENTS)


def test_sums_over_members_match_the_family():
    rng = np.random.default_rng(shifted(0))
    draws, rows, members, times = 2, 3, 130, np.array([0.2, 1, 2, 4])
    predictors = rng.normal(0, 0.5, (6, draws, rows, members))
    predictors[-1] = rng.random((draws, rows, members))
    tau, beta, alpha, nu, cure, share = predictors[:, :, :, None, :]
    lifetime = apgw.Lifetime(tau=tau, beta=beta, alpha=alpha, nu=nu)
    survival = share * (expit(cure) + expit(-cure) * lifetime.survival(times[:, None]))
    density = share * expit(-cure) * np.exp(lifetime.logp(times[:, None]))

    for weights in (rng.random(members), rng.random((rows, len(times), members))):
        survival_sums, density_sums = sum_over_members(predictors, np.log(times), weights, True, MIXTURE_CURE)
        np.testing.assert_allclose(survival_sums, (weights * survival).sum(axis=-1), rtol=1e-12)
        np.testing.assert_allclose(density_sums, times * (weights * density).sum(axis=-1), rtol=1e-12)
