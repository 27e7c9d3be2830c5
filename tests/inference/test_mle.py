import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.density.packing import total_log_likelihood
from tests.examples import arms, every_kind
from tests.oracles import MELANOMA
from tests.seeds import shifted

# Burke, Jones and Noufaily's melanoma tables: log-likelihoods, and standard errors where they give them.
PAPER = {
    "beta": (-368.8, [0.16, 0.14, 0.07, 0.11]),
    "tau": (-368.0, [0.14, 0.20, 0.08, 0.05]),
    "beta_alpha": (-367.7, None),
    "tau_alpha": (-367.9, None),
    "beta_nu": (-368.2, None),
    "tau_nu": (-366.6, [0.15, 0.19, 0.08, 0.05, 0.08]),
}


@pytest.mark.parametrize("name", PAPER)
def test_melanoma(name):
    result, reference = (
        apgw.Model.from_toml(f"melanoma_{name}").mle(),
        MELANOMA[f"M({name.replace('_', ',')})"]["mle"],
    )
    assert dict(result.params) | {"loglik": result.loglik} == pytest.approx(reference, abs=6e-4)
    loglik, errors = PAPER[name]
    assert round(result.loglik, 1) == loglik
    assert errors is None or list(result.se) == pytest.approx(errors, abs=0.0051)


def test_information_criteria():
    assert round(apgw.Model.from_toml("melanoma_tau_nu").mle().aic, 1) == 743.2
    assert round(apgw.Model.from_toml("melanoma_tau").mle().bic, 1) == 758.6


@pytest.mark.parametrize(("time_scale", "loglik"), [("auto", -367.83), (1 / 12, -368.57), (1 / 365.25, -406.19)])
def test_the_pinned_time_scale_changes_the_model(time_scale, loglik):
    assert apgw.Model.from_toml("melanoma_beta", time_scale=time_scale).mle().loglik == pytest.approx(loglik, abs=0.006)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*weights.*")
@pytest.mark.parametrize(("fitter", "kappa"), [("WeibullAFTFitter", 1), ("LogLogisticAFTFitter", 0)])
@pytest.mark.parametrize("case", ["right", "entry", "weights", "left", "interval"])
def test_agrees_with_lifelines(fitter, kappa, case):
    theirs, table = getattr(pytest.importorskip("lifelines"), fitter)(), every_kind(200)
    table = table if case == "interval" else table.drop(columns="upper")
    if case == "interval":
        theirs.fit_interval_censoring(table.assign(lower=table["lower"] + 1e-30), "lower", "upper", formula="x + z")
        arguments = {"time": "lower", "time_upper": "upper"}
    elif case == "left":
        theirs.fit_left_censoring(table, "time", "event", formula="x + z")
        table["lower"] = table["time"] * table["event"]
        arguments = {"time": "lower", "time_upper": "time"}
    else:
        extra = {"entry": {"entry": "entry"}, "weights": {"weights": "weight"}}.get(case, {})
        theirs.fit(table, "time", "event", formula="x + z", **{f"{key}_col": name for key, name in extra.items()})
        arguments = {"time": "time", "event": "event"} | extra
    model = apgw.Model(table, tau="x + z", fixed={"kappa": kappa}, **arguments)
    ours = model.mle()
    # lifelines stops a little short of the maximum, so the likelihoods are compared at its estimates.
    estimates = theirs.params_.to_numpy() * [-1, -1, -1, 1]
    there = total_log_likelihood(model._spec.structure, model._spec.rows, estimates[None])[0]
    assert there == pytest.approx(theirs.log_likelihood_, abs=1e-7)
    assert 0 <= ours.loglik - there < 1e-3
    np.testing.assert_allclose(ours.params, estimates, atol=2e-3)
    np.testing.assert_allclose(ours.se, theirs.standard_errors_, rtol=3e-3)


def test_gompertz_agrees_with_scipy():
    times = stats.gompertz(0.2, scale=30).rvs(400, random_state=shifted(0))
    ours = apgw.Model({"t": times}, time="t", tau="1", beta="1", fixed={"gamma": 1, "kappa": math.inf})
    found = ours.mle()
    shape, _, scale = stats.gompertz.fit(times, 0.2, scale=30, floc=0)
    np.testing.assert_allclose(np.exp(found.params), [1 / scale, shape], rtol=1e-3)


def test_a_ridge_is_reported(melanoma):
    with pytest.warns(apgw.ConvergenceWarning, match=r"ridge \(correlation -0.9"):
        assert -368.8 < apgw.Model.from_toml("melanoma_ridge").mle().loglik < -360
    with pytest.warns(apgw.ConvergenceWarning, match="ridge"):
        exact = apgw.Model.from_toml("melanoma_ridge", fixed={"kappa": 1}, priors=None).mle()
    assert np.isinf(exact.se[["tau[Intercept]", "beta[Intercept]"]]).all()
    weibull = apgw.Model(melanoma, time="time", event="event", beta="treatment", fixed={"kappa": 1}).mle()
    assert exact.loglik == pytest.approx(weibull.loglik)
    assert exact.se["beta[treatment]"] == pytest.approx(weibull.se["beta[treatment]"], rel=1e-4)


def test_an_infinite_kappa_is_reported():
    model = apgw.Model({"t": np.linspace(0.01, 1, 200)}, time="t")
    with pytest.warns(apgw.ConvergenceWarning, match="kappa = infinity"):
        found = model.mle()
    assert found.loglik == pytest.approx(model.update(fixed={"kappa": math.inf}).mle().loglik, abs=1e-4)
    assert found.se["nu[Intercept]"] == np.inf


def test_a_level_without_events_is_reported():
    table = apgw.simulate(arms(100), alpha=0, nu=0.7, random_seed=shifted(0))
    with pytest.warns(apgw.DataWarning, match="No row with x = 1 has an event"):
        model = apgw.Model(table.assign(event=1 - table["x"]), time="time", event="event", beta="x", fixed={"kappa": 1})
    with pytest.warns(apgw.ConvergenceWarning, match=r"flat in beta\[x\]:"):
        model.mle()


def test_a_mixture_on_its_bound_is_reported():
    table = apgw.simulate(2000, alpha=0.7, nu=-0.3, follow_up=3, random_seed=shifted(0))
    table = pd.concat([table, table.assign(time=3.0, event=0)])
    with pytest.warns(apgw.ConvergenceWarning, match="kappa = 0"):
        assert (
            apgw.Model(table, time="time", event="event", cure="1", fixed={"gamma": 4}).mle().params["nu[Intercept]"]
            == 0
        )


def test_splitting_subjects_changes_nothing(melanoma):
    whole = melanoma.assign(id=melanoma.index, start=0.0)
    split = pd.concat([whole.assign(time=whole["time"] / 3, event=0), whole.assign(start=whole["time"] / 3)])
    for extra in ({}, {"cure": "treatment", "fixed": {"kappa": 1}}):
        one, other = (
            apgw.Model(table, time="time", event="event", entry="start", subject="id", beta="treatment", **extra).mle()
            for table in (whole, split)
        )
        assert (other.loglik, other.bic) == pytest.approx((one.loglik, one.bic), abs=1e-8)
