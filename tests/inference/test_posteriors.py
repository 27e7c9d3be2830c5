import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import bayes_apgw as apgw
from tests.examples import arms, quick_fit
from tests.oracles import MELANOMA, assert_matches_reference, assert_same_mean
from tests.seeds import shifted

ARMS = pd.DataFrame({"treatment": [0, 1]})
pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")


@pytest.mark.parametrize("name", MELANOMA)
def test_melanoma_matches_importance_sampling(name, shipped_fit):
    if name == "M(tau,beta)":
        fit = quick_fit(apgw.Model.from_toml("melanoma_ridge", tau="treatment"))
    else:
        fit = shipped_fit(name.removeprefix("M(").removesuffix(")").replace(",", "_"))
    reference = MELANOMA[name]
    for label, figures in reference["posterior"].items():
        component, column = label.removesuffix("]").split("[")
        assert_matches_reference(fit.idata.posterior[component].sel({f"{component}_coef": column}), figures, label)
    cure = fit.cure(ARMS)
    assert_matches_reference(cure.draws.sel(row=0), reference["cure"]["control"])
    assert_matches_reference(cure.draws.sel(row=1), reference["cure"]["treated"])
    assert_matches_reference(fit.contrast("cure", "treatment", (0, 1)).draws, reference["cure"]["difference"])
    p = reference["prob_kappa_negative_control"]
    error = np.sqrt(p * (1 - p) / fit.diagnostics.ess_tail)
    assert cure.summary()["prob_any_cure"][0] == pytest.approx(p, abs=4.5 * error + 1e-3)
    assert fit.diagnostics.ess_bulk >= 2000


def test_ridge_diagnostic(ridge_fit, melanoma_fit):
    ridge = ridge_fit.ridge()
    assert ridge.correlation == pytest.approx(-0.98, abs=0.01)
    assert ridge.across < 0.1 < 0.25 < ridge.along < 0.5
    with pytest.raises(apgw.DataError, match="both scales"):
        melanoma_fit.ridge()


def test_the_data_say_nothing_along_an_exact_ridge():
    model = apgw.Model.from_toml("melanoma_ridge", fixed={"kappa": 1, "gamma": 1}, priors=None)
    assert quick_fit(model).ridge().along == pytest.approx(1, abs=0.1)


def test_arviz_takes_the_tree_as_it_is(melanoma_fit):
    ours, theirs = melanoma_fit.summary(), az.summary(melanoma_fit.idata, round_to="none")
    for column in ("mean", "sd", "ess_bulk", "r_hat"):
        np.testing.assert_allclose(ours[column], theirs.loc[ours.index, column], rtol=1e-3)


def test_a_seed_repeats_exactly(melanoma_fit):
    assert quick_fit(melanoma_fit.model).idata.equals(quick_fit(melanoma_fit.model).idata)
    unseeded = melanoma_fit.model.fit(random_seed=np.random.default_rng(shifted(0)), progressbar=False)
    assert not unseeded.idata.posterior.equals(melanoma_fit.idata.posterior)
    assert melanoma_fit.model.fit(random_seed=unseeded.random_seed, progressbar=False).idata.equals(unseeded.idata)


@pytest.mark.parametrize("formulas", [{"beta": "treatment"}, {"tau": "1", "beta": "treatment"}])
def test_days_and_years_give_the_same_cure_posterior(melanoma, formulas):
    years, days = (
        quick_fit(
            apgw.Model(melanoma.assign(time=melanoma["time"] * unit), time="time", event="event", **formulas),
            seed=seed,
        )
        for seed, unit in enumerate((1, 365.25))
    )
    assert_same_mean(years.cure(ARMS).draws.sel(row=1), days.cure(ARMS).draws.sel(row=1))


def test_shifting_and_rescaling_a_covariate_changes_no_prediction(melanoma):
    moved = melanoma.assign(age=melanoma["age"] * 365 + 2e4, treatment=melanoma["treatment"] + 1)
    one, other = (
        quick_fit(apgw.Model(table.head(60), time="time", event="event", beta="treatment * age"), seed=seed).survival(
            table.head(1), 2
        )
        for seed, table in enumerate((melanoma, moved))
    )
    assert_same_mean(one.draws[..., 0, 0], other.draws[..., 0, 0])


def test_heavily_tied_times_converge():
    rng = np.random.default_rng(shifted(0))
    table = pd.DataFrame(rng.normal(size=(3000, 5)), columns=list("abcde"))
    table = table.assign(time=rng.integers(1, 12, 3000), event=rng.random(3000) > 0.3)
    assert quick_fit(apgw.Model(table, time="time", event="event", tau="a + b + c + d + e")).diagnostics.ok


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (pz.StudentT(3, -1, 0.3), stats.t(3, -1, 0.3)),
        (pz.Laplace(0.2, 0.1), stats.laplace(0.2, 0.1)),
        (pz.Uniform(-0.2, 0.1), stats.uniform(-0.2, 0.3)),
        (pz.Gamma(2, 4), stats.gamma(2, scale=0.25)),
        (pz.TruncatedNormal(0, 1, upper=-0.1), stats.truncnorm(-np.inf, -0.1)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_priors_apply_exactly(prior, exact):
    times = np.linspace(0.1, 1.5, 8)
    model = apgw.Model(
        {"t": times}, time="t", beta="1", fixed={"gamma": 1, "kappa": 1}, time_scale=1, priors={"beta": prior}
    )
    grid = np.linspace(-4, 3, 70_001)
    density = exact.pdf(grid) * np.exp(len(times) * grid - np.exp(grid) * times.sum())
    density /= density.sum()
    mean = density @ grid
    low, high = np.interp([0.025, 0.975], np.cumsum(density), grid)
    reference = {"mean": mean, "sd": np.sqrt(density @ (grid - mean) ** 2), "q025": low, "q975": high}
    assert_matches_reference(quick_fit(model).idata.posterior["beta"][..., 0], reference)


def test_a_zero_background_gives_the_plain_fit(melanoma, melanoma_fit):
    for background in ("rate", apgw.PiecewiseHazard([0], [0])):
        fit = quick_fit(melanoma_fit.model.update(melanoma.assign(rate=0.0), background=background))
        assert fit.idata.posterior.equals(melanoma_fit.idata.posterior)


def test_a_power_prior_of_weight_one_pools_the_studies(melanoma, melanoma_fit):
    model = melanoma_fit.model.update(melanoma[::2], borrow=apgw.priors.PowerPrior(melanoma[1::2], 1))
    assert_matches_reference(
        quick_fit(model).coefficient("beta[treatment]").draws,
        MELANOMA["M(beta)"]["posterior"]["beta[treatment]"],
    )
    prior_sds = [
        model.update(borrow=apgw.priors.PowerPrior(melanoma, weight))
        .sample_prior(random_seed=shifted(1))
        .coefficient("beta[treatment]")
        .draws.std()
        for weight in (1, 0.25)
    ]
    assert prior_sds[1] / prior_sds[0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(("rows", "sd"), [(60, 0.0), (3000, 1.0)])
def test_groups_converge_with_little_data_and_with_much(rows, sd):
    table = apgw.simulate(
        arms(rows),
        beta={"x": -0.4},
        alpha=0.2,
        nu=0.7,
        groups={"beta": ("centre", sd)},
        censoring=0.2,
        random_seed=shifted(0),
    )
    fit = quick_fit(apgw.Model(table, time="time", event="event", beta="x", groups={"beta": "centre"}))
    assert fit.diagnostics.ess_bulk > 1000
    effects = fit.group_effects().summary()
    assert list(effects["centre"]) == list(range(6))
    if rows > 1000:  # With so much data the groups are hardly shrunk.
        apart = fit.model.update(beta="x + C(centre)", groups=None).mle().params.filter(like="centre")
        np.testing.assert_allclose(effects["mean"][1:] - effects["mean"][0], apart, atol=0.05)
