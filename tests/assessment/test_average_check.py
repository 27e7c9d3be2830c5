"""An average's residuals, against leave-one-out predictions by quadrature."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.studies.pooling import Weighting
from tests.examples import quick_fit

TIMES = np.array([0.1, 0.3, 0.4, 0.7, 0.9, 1.1, 1.6, 2.9])
PRIORS = {"low": pz.Normal(-0.7, 0.15), "high": pz.Normal(0.6, 0.15)}
LOG_RATES = np.linspace(-3, 3, 2001)


def joint(name, times):
    """The prior times the exponential likelihood, on the grid of log rates."""
    return PRIORS[name].pdf(LOG_RATES) * np.exp(len(times) * LOG_RATES - np.exp(LOG_RATES) * times.sum())


@pytest.fixture(scope="module")
def fits():
    model = apgw.Model(pd.DataFrame({"t": TIMES}), time="t", beta="1", fixed={"kappa": 1, "gamma": 1}, time_scale=1)
    return {name: quick_fit(model.update(priors={"beta": prior}), 4000) for name, prior in PRIORS.items()}


@pytest.mark.parametrize("kind", ["evidence", "fixed"])
def test_each_residual_is_the_mixtures_prediction_without_its_row(fits, kind):
    evidence = pd.Series({name: joint(name, TIMES).sum() for name in PRIORS})
    weights = evidence / evidence.sum()
    wanted = []
    for row, time in enumerate(TIMES):
        others = np.array([joint(name, np.delete(TIMES, row)) for name in PRIORS])
        if kind == "fixed":
            others *= (weights.to_numpy() / others.sum(axis=1))[:, None]
        wanted.append(np.average(-np.expm1(-np.exp(LOG_RATES) * time), weights=others.sum(axis=0)))
    average = apgw.ModelAverage(fits, Weighting(kind, weights))
    # A row's probability has a posterior SD of at most 0.06 in each model, and there are over 2,500 effective draws.
    # The two kinds of weight differ by up to 0.1.
    assert_allclose(average.check().residuals, wanted, atol=4 * 0.06 / np.sqrt(2500))


def test_an_average_with_all_its_weight_on_one_fit_has_that_fits_check(shipped_fit):
    fits = {"PH": shipped_fit("beta"), "AFT": shipped_fit("tau")}
    check = apgw.ModelAverage(fits, {"PH": 1, "AFT": 0}).check(by="sex")
    pd.testing.assert_frame_equal(check.table, fits["PH"].check(by="sex").table)
