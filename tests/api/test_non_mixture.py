"""Non-mixture cure, against the Gompertz with a negative shape, which it is when the latency is exponential."""

import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.differentiate import jacobian

import bayes_apgw as apgw
from bayes_apgw.density.packing import pointwise_log_likelihood
from bayes_apgw.storage.model_file import model_toml
from bayes_apgw.studies.cure_structures import cure_structures
from bayes_apgw.studies.structures import alternatives
from tests.examples import every_kind, with_draws
from tests.report.pages import page_of
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning", "ignore::bayes_apgw.ConvergenceWarning")
EXPONENTIAL = {"kappa": 1, "gamma": 1}


def gompertz_cumulative_hazard(time, rate, shape):
    return rate / shape * np.expm1(shape * time)


@pytest.fixture(scope="module")
def gompertz(melanoma):
    return apgw.Model(melanoma, time="time", event="event", cure="treatment", mixture=False, fixed=EXPONENTIAL)


@pytest.fixture(scope="module")
def fit(melanoma):
    model = apgw.Model(melanoma, time="time", event="event", tau="sex", cure="treatment", mixture=False)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(100, chains=2, random_seed=shifted(1), progressbar=False)


def test_the_maximum_is_that_of_a_gompertz_written_from_its_hazard(gompertz, melanoma):
    time, event, treated = melanoma[["time", "event", "treatment"]].to_numpy(dtype=float).T

    def minus_log_likelihood(p):
        rate = np.exp(p[0] + p[1] * treated)
        return gompertz_cumulative_hazard(time, rate, p[2]).sum() - event @ (np.log(rate) + p[2] * time)

    wanted = optimize.minimize(minus_log_likelihood, [0, 0, -0.5], method="Nelder-Mead", tol=1e-10)
    best = gompertz.mle()
    assert best.loglik == pytest.approx(-wanted.fun, abs=1e-6)
    assert -best.params["cure[treatment]"] == pytest.approx(wanted.x[1], abs=1e-5)
    assert -np.exp(best.params["tau[Intercept]"]) == pytest.approx(wanted.x[2], abs=1e-5)


def test_every_quantity_is_the_gompertzs(gompertz):
    predictor = with_draws(gompertz, [[np.log(0.7), -0.3, 0.4]])
    rate, shape = 0.7 * np.exp(-0.1), -0.7
    times = np.array([0, 0.5, 3, 60])

    def found(quantity, **options):
        return getattr(predictor, quantity)({"treatment": 1}, **options).draws.to_numpy().ravel()

    def survival(time):
        return np.exp(-gompertz_cumulative_hazard(time, rate, shape))

    assert_allclose(found("survival", times=times), survival(times), rtol=1e-12)
    assert_allclose(found("hazard", times=times), rate * np.exp(shape * times), rtol=1e-12)
    assert_allclose(found("cure"), np.exp(rate / shape), rtol=1e-12)
    assert_allclose(found("rmst", times=5), integrate.quad(survival, 0, 5)[0], rtol=1e-7)
    median, never = found("quantile", q=[0.5, 0.7])
    assert (survival(median), never, found("mean").item()) == (pytest.approx(0.5), np.inf, np.inf)
    ratio = predictor.contrast("hazard", "treatment", (0, 1), "ratio", times=times)
    assert_allclose(ratio.draws.to_numpy().ravel(), np.exp(-0.4), rtol=1e-12)


@pytest.mark.parametrize("formulas", [{"cure": "age"}, {"cure": "age", "tau": "age"}], ids=["condensed", "whole"])
def test_a_standardised_curve_is_the_mean_of_the_rows_own(melanoma, formulas):
    prior = apgw.Model(melanoma, time="time", event="event", mixture=False, **formulas).sample_prior(
        10, random_seed=shifted(1)
    )
    times = [1e-6, 0.5, 4]
    survival, hazard = (getattr(prior, name)(melanoma, times).draws.to_numpy()[0] for name in ("survival", "hazard"))
    assert_allclose(prior.survival(times=times, standardize=True).draws[0], survival.mean(axis=1), rtol=1e-7)
    weighted = (survival * hazard).sum(axis=1) / survival.sum(axis=1)
    assert_allclose(prior.hazard(times=times, standardize=True).draws[0], weighted, rtol=1e-7, atol=1e-300)


def test_simulated_lifetimes_are_the_gompertzs_given_entry():
    """The test has a false alarm once in 10,000 runs."""
    subjects = pd.DataFrame({"entry": np.linspace(0, 2, 5000)})
    settings = {"tau": np.log(0.7), "alpha": 0, "nu": np.log(2), "cure": -0.3, "mixture": False}
    study = apgw.simulate(subjects, **settings, entry="entry", follow_up=30, random_seed=shifted(1))
    at_entry, at_exit = gompertz_cumulative_hazard(study[["entry", "time"]].to_numpy().T, 0.7 * np.exp(0.3), -0.7)
    by_exit = -np.expm1(at_entry - at_exit)
    later = np.random.default_rng(shifted(2)).uniform(by_exit, 1)
    assert stats.kstest(np.where(study["event"], by_exit, later), "uniform").pvalue > 1e-4


def test_the_pymc_model_has_the_kernels_likelihood():
    columns = {"time": "lower", "time_upper": "upper", "entry": "entry", "weights": "weight"}
    table = every_kind(24)
    model = apgw.Model(table, **columns, tau="x", cure="z", mixture=False)
    pymc = model.to_pymc()
    point = {name: np.full_like(value, 0.3) for name, value in pymc.initial_point().items()}
    (terms,) = pymc.compile_logp(pymc.observed_RVs, sum=False, mode="FAST_COMPILE")(point)
    theta = np.full((1, 6), 0.3)
    theta[0, model._spec.structure.slices["nu"]] = np.exp(0.3)  # PyMC samples the log of a parameter that is above 0.
    assert_allclose(terms, pointwise_log_likelihood(model._spec.structure, model._spec.rows, theta)[0], rtol=1e-10)


def test_stated_priors_hold_for_the_cure_proportion_and_the_median(melanoma):
    stated = {"cure_proportion": pz.Uniform(0.1, 0.4), "median": pz.LogNormal(0.3, 0.4)}
    model = apgw.Model(melanoma, time="time", event="event", cure="1", mixture=False, fixed=EXPONENTIAL, priors=stated)

    def quantities(theta):
        rate, final = np.exp(theta[0]), np.exp(-theta[1])
        return np.array([np.exp(-final), -np.log1p(-np.log(2) / final) / rate])

    theta = np.array([-0.6, -0.4])
    cure, median = quantities(theta)
    density = stated["cure_proportion"].logpdf(cure) + stated["median"].logpdf(median)
    log_jacobian = np.log(abs(np.linalg.det(jacobian(quantities, theta, initial_step=0.01).df)))
    assert model._spec.prior.log_density(theta[None]).sum() == pytest.approx(density + log_jacobian, abs=1e-7)
    # Each of these tests has a false alarm once in 10,000 runs.
    prior = model.sample_prior(2000, random_seed=shifted(1))
    assert stats.kstest(prior.cure().draws.to_numpy().ravel(), stats.uniform(0.1, 0.3).cdf).pvalue > 1e-4
    assert stats.kstest(np.log(prior.quantile().draws.to_numpy().ravel()), stats.norm(0.3, 0.4).cdf).pvalue > 1e-4


def test_the_ratios_in_its_table_are_those_of_its_predictions(fit):
    table = fit.table(decimals=5)
    hazard = fit.contrast("hazard", "treatment", (0, 1), "ratio", {"sex": 0}, times=2)
    time = fit.contrast("quantile", "sex", (0, 1), "ratio", {"treatment": 0}, q=0.2)
    for coefficient, name, estimate in [("cure[treatment]", "hazard ratio", hazard), ("tau[sex]", "time ratio", time)]:
        assert table.loc[coefficient].tolist()[1:] == [name, estimate.table(decimals=5).iloc[0, 0]]


def test_an_effect_in_cure_alone_is_not_tested_for_a_change_that_it_cannot_have(fit, melanoma):
    with pytest.raises(apgw.DataError, match="put it in alpha as well"):
        fit.time_dependence()
    both = fit.model.update(tau=None, beta="treatment").fit(20, chains=1, random_seed=shifted(1), progressbar=False)
    assert set(both.table()["ratio"]) == {""}
    early, late = both.contrast("hazard", "treatment", (0, 1), "ratio", times=[0.2, 2]).draws.to_numpy()[0].T
    assert both.time_dependence().loc["treatment", "prob_rising"] == np.mean(late > early)


def test_it_is_saved_printed_and_reported_as_what_it_is(fit, melanoma, tmp_path):
    fit.save(tmp_path / "fit.nc", include_data=False)
    xr.testing.assert_identical(apgw.load(tmp_path / "fit.nc").cure().draws, fit.cure().draws)
    (tmp_path / "model.toml").write_text(model_toml(fit.model._spec.arguments))
    assert repr(apgw.Model.from_toml(tmp_path / "model.toml", melanoma)) == repr(fit.model)
    assert "S(t) = p ^ (1 - exp(-H(t)))" in repr(fit.model)
    page = page_of(fit, tmp_path)
    assert "a non-mixture cure model, which takes cure for granted" in page
    assert "odds ratio" not in page


def test_its_exported_parameters_give_its_curve(gompertz):
    cycles = gompertz.sample_prior(10, random_seed=shifted(1)).cycles("treatment", length=2, until=2)
    parameters = cycles.parameters
    assert parameters["mixture_cure"].isna().all()
    survival = parameters["non_mixture_cure"] ** -np.expm1(-2 * parameters["phi"])
    assert_allclose(survival, cycles.to_frame()["survival"], rtol=1e-10)


def test_a_prior_on_its_cure_predictor_does_not_pass_to_a_mixtures(gompertz):
    spec = gompertz.update(priors={"cure": {"treatment": pz.Normal(0.3, 0.01)}})._spec
    others = [alternatives(spec)["mixture cure"], cure_structures(spec)["mixture"].spec]
    for other in others:
        assert other.arguments.mixture
        assert not other.arguments.priors


def test_the_choice_needs_a_cure_formula_and_goes_when_that_does(gompertz):
    with pytest.raises(apgw.DataError, match='needs a formula for cure, such as cure="1"'):
        gompertz.update(cure=None).update(mixture=False)
    with pytest.raises(apgw.DataError, match="must be True or False"):
        gompertz.update(mixture="no")
