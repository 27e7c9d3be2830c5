"""Averages of models that differ in their covariates or background hazard. No answer may depend on their order."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
BOTH_ORDERS = pytest.mark.parametrize("order", [list, reversed], ids=["in order", "reversed"])


@pytest.fixture(scope="module")
def model():
    """A Weibull model of a trial in which arm 1 was followed to time 2, and arm 0 to time 5."""
    subjects = pd.DataFrame({"arm": [0, 1] * 150, "sex": [0] * 150 + [1] * 150})
    trial = apgw.simulate(subjects, beta=-1.5, alpha=0, nu=np.log(2), follow_up=5, random_seed=shifted(1))
    cut_short = (trial["arm"] == 1) & (trial["time"] > 2)
    trial.loc[cut_short, ["time", "event"]] = 2, 0
    return apgw.Model(trial, time="time", event="event", beta="arm", fixed={"kappa": 1})


@pytest.fixture(scope="module")
def fits(model):
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        return {
            "arm": quick_fit(model, 250),
            "sex": quick_fit(model.update(beta="sex"), 250),
            "net": quick_fit(model.update(background=apgw.PiecewiseHazard([0], [0.1])), 250),
        }


def average_of(fits, names):
    return apgw.ModelAverage({name: fits[name] for name in names}, dict.fromkeys(names, 1))


@BOTH_ORDERS
def test_follow_up_ends_where_any_of_the_models_says_it_does(fits, order, tmp_path):
    with pytest.warns(apgw.AssumptionWarning, match="at time 2 for arm = 1"):
        forecast = average_of(fits, list(order(["arm", "sex"]))).forecast()
    estimate = forecast.survival({"arm": [0, 1], "sex": [0, 0]}, times=3.5)
    assert estimate.summary()["extrapolated"].tolist() == [False, True]
    forecast.save(tmp_path / "forecast.nc")
    loaded = apgw.load(tmp_path / "forecast.nc").survival({"arm": [0, 1], "sex": [0, 0]}, times=3.5)
    assert_allclose(loaded.draws, estimate.draws)


@BOTH_ORDERS
def test_a_covariate_of_only_one_model_can_wane_and_name_the_arms(fits, order):
    average = average_of(fits, list(order(["arm", "sex"])))
    ratio = average.waning("sex", 0, start=1).contrast("hazard", "sex", (0, 1), "ratio", newdata={"arm": 0}, times=1.5)
    assert_allclose(ratio.draws, 1)
    assert "sex" in str(average.cycles("sex", newdata={"arm": [0]}, length=1, until=2))


@BOTH_ORDERS
def test_a_plot_adds_to_each_model_its_own_background(fits, order):
    average = average_of(fits, list(order(["arm", "net"])))
    ax = average.plot_survival("arm", until=2)
    plotted = [
        line.get_ydata()[-1] for line in ax.lines if line.get_drawstyle() == "default" and len(line.get_xdata()) > 20
    ]
    assert_allclose(plotted, average.survival(times=2, all_cause=True).summary()["median"])


@pytest.mark.parametrize("method", ["follow_up", "summary"])
def test_cure_is_not_assessed_if_only_some_models_have_a_background(fits, method):
    with pytest.raises(apgw.DataError, match="Only some of these models have a background hazard"):
        getattr(average_of(fits, ["arm", "net"]), method)()


@pytest.mark.filterwarnings("ignore:Follow-up ends early", "ignore::bayes_apgw.ConvergenceWarning")
def test_outside_evidence_steers_its_own_models_forecast_though_it_lacks_anothers_covariate(model, fits):
    informed = quick_fit(model.update(external=apgw.Opinion(10, (0.2, 0.22), at={"arm": 0})), 250)
    forecast = apgw.ModelAverage({"informed": informed, "sex": fits["sex"]}, {"informed": 1, "sex": 0}).forecast()
    assert forecast.survival({"arm": 0, "sex": 0}, 10).draws.median() == pytest.approx(0.21, abs=0.02)
