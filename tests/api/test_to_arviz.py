import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from tests.examples import quick_fit

# ArviZ raises the second itself.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning", "ignore:Dataset.to_array:FutureWarning")

OF_VARIABLES = [
    *("plot_autocorr", "plot_convergence_dist", "plot_dgof", "plot_dgof_dist", "plot_dist", "plot_ess"),
    *("plot_ess_evolution", "plot_forest", "plot_mcse", "plot_pair", "plot_parallel", "plot_prior_posterior"),
    *("plot_psense_dist", "plot_psense_quantities", "plot_rank", "plot_rank_dist", "plot_ridge", "plot_trace"),
    "plot_trace_dist",
]
OTHER_PLOTS = {
    "energy": az.plot_energy,
    "pair_focus": lambda tree: az.plot_pair_focus(tree, "gain", var_names=["cure"]),
    "bf": lambda tree: az.plot_bf(tree, var_names=["gain"]),
    "khat": lambda tree: az.plot_khat(az.loo(tree, pointwise=True)),
    "ppc_censored": lambda tree: az.plot_ppc_censored(tree, extrapolation_factor=None, num_samples=5),
}


@pytest.fixture(scope="module")
def fit(melanoma_fit):
    return quick_fit(melanoma_fit.model, draws=900)


@pytest.fixture(scope="module")
def tree(fit):
    return fit.to_arviz({"cure": fit.cure(), "gain": fit.contrast("rmst", "treatment", (0, 1), times=5)})


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", OF_VARIABLES)
def test_a_plot_of_variables_draws_cure(tree, name):
    plots = getattr(az, name)(tree, var_names=["cure", "alpha_"], backend="matplotlib")
    assert any(ax.has_data() for ax in plots.viz["figure"].item().axes)


@pytest.mark.parametrize("plot", OTHER_PLOTS.values(), ids=OTHER_PLOTS)
def test_the_other_plots_run(tree, plot):
    assert any(ax.has_data() for ax in plot(tree).viz["figure"].item().axes)


def test_the_statistics_are_ours(fit, tree):
    summary = az.summary(tree, round_to="none")
    assert_allclose(summary.loc[["cure[treatment = 0]", "cure[treatment = 1]"], "mean"], fit.cure().summary()["mean"])
    assert az.loo(tree).elpd == pytest.approx(fit.loo().elpd, abs=0.05)
    assert {"cure[treatment = 0]", "alpha_[Intercept]"} <= set(az.psense_summary(tree).index)
    for statistic in (az.ess, az.rhat, az.mcse):
        assert np.isfinite(statistic(tree)["cure"]).all()
    summed = fit.to_arviz({"cure": fit.cure()}, pointwise=False)
    assert_allclose(*(az.psense(each, group="likelihood")["cure"] for each in (tree, summed)))
    assert set(fit.idata.children) == {"posterior", "sample_stats", "observed_data", "constant_data"}


def test_the_prior_of_an_estimate_follows_from_the_priors_coefficients(tree):
    prior = tree["prior"]
    nu = prior["nu"].to_numpy().ravel()
    lam = np.exp(prior["beta"].sel(beta_coef="Intercept").to_numpy().ravel())
    wanted = np.where(nu < 0, np.exp(-lam * np.exp(nu) / np.abs(np.expm1(nu))), 0)
    assert_allclose(prior["cure"].sel(cure_row="treatment = 0").to_numpy().ravel(), wanted, atol=1e-12)


def test_a_mixtures_coefficient_makes_way_and_a_forecast_has_no_prior(fit):
    mixture = quick_fit(fit.model.update(cure="treatment", priors=None))
    estimates = {"cure": mixture.cure(), "later": mixture.forecast().survival(times=20)}
    tree = mixture.to_arviz(estimates, pointwise=False)
    assert np.array_equal(tree["posterior"]["cure_"], mixture.idata.posterior["cure"])
    assert set(tree["posterior"].data_vars) - set(tree["prior"].data_vars) == {"later"}


def test_estimates_of_other_draws_or_with_arvizs_names_are_refused(fit, melanoma_fit):
    with pytest.raises(apgw.DataError, match="isn't known to be from this fit's draws"):
        fit.to_arviz({"cure": melanoma_fit.cure()})
    with pytest.raises(apgw.DataError, match="can't take 'alpha'"):
        fit.to_arviz({"alpha": fit.cure()})
    with pytest.raises(apgw.DataError, match="must be a dict"):
        fit.to_arviz(fit.cure())
