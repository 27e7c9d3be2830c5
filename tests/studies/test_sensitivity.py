import re

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from distributed import Client, LocalCluster

import bayes_apgw as apgw
from bayes_apgw.prediction.target import pattern_frame
from bayes_apgw.studies.structures import alternatives
from tests.examples import arms, quick_fit
from tests.seeds import shifted

QUIET = {"progressbar": False}
TREATED = "treatment = 1"


@pytest.mark.long
def test_melanoma_cure_moves_with_the_structure_and_not_the_priors(melanoma_fit):
    found = quick_fit(melanoma_fit.model).sensitivity(**QUIET)
    table = found.table[found.table["estimate"] == TREATED].set_index("variant")
    assert table["ok"].all()
    assert table.loc[table["analysis"] == "prior", "mean"].to_numpy() == pytest.approx(0.296, abs=0.015)
    assert table.loc["both scales free", "mean"] == pytest.approx(0.1331, abs=4.5 * 0.113 / np.sqrt(2000))
    assert table.loc["cure ruled out", "upper"] == 0
    assert table.loc[table["analysis"] == "structure", "elpd"].notna().all()
    means = found.table.pivot_table("mean", "estimate", "variant")[["as fitted", "both scales free"]]
    text = " ".join(found.sentences)
    # The priors' largest distance has a mean of 0.118 and an SD of 0.0063 between runs, so it falls on either side of
    # the threshold between the two phrases.
    distance = found.table.loc[found.table["analysis"] == "prior", "distance"].max()
    assert distance == pytest.approx(0.118, abs=4.5 * 0.0063)
    assert f"{'barely moves' if distance < 0.12 else 'moves somewhat'} with the priors' scales" in text
    assert "moves a lot with the model's structure" in text
    # The sentence is about the arm that moves furthest, and the two arms move about as far.
    before, after, arm = re.search(
        r"With both scales free it goes from (\S+) to (\S+) \(.*?\) for (.*?);", text
    ).groups()
    assert [before, after] == [f"{mean:.3f}" for mean in means.loc[arm]]
    assert "conflict" not in text
    # Without cure but with a free time scale, the model fits as well.
    assert "the data don't establish cure" in text
    assert table.loc["cure ruled out", "elpd_diff"] > -2 * table.loc["cure ruled out", "dse"]
    average = melanoma_fit.model.average_structures(random_seed=shifted(1), **QUIET)
    error = 4.5 * 0.12 * np.sqrt(2 / 1500)
    assert table.loc["averaged by evidence", "mean"] == pytest.approx(average.summary()["mean"].iloc[-1])
    for curable in (False, None, True):
        with pytest.warns(apgw.AssumptionWarning):
            cure = average.forecast(curable).cure().summary()["mean"].iloc[-1]
        assert table.loc[f"forecast, curable={curable}", "mean"] == pytest.approx(cure, abs=error)
    assert "with curable=False it goes from" in text
    assert "Averaged over the ways to have cure or none" in text


# With this prior and both scales free, the posterior has two modes.
@pytest.mark.long
# A run so short is not lengthened when an R-hat is too high by chance, so the fit itself may warn too.
@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_a_conflicting_prior_is_flagged(melanoma_fit):
    # Few draws, since under this prior the variants with both scales would run for minutes to converge.
    fit = quick_fit(melanoma_fit.model.update(priors={"nu": pz.Normal(1, 0.1)}), draws=450)
    found = fit.sensitivity(lambda f: f.contrast("rmst", "treatment", (0, 1), times=5), **QUIET)
    assert found.conflicts.loc["nu[Intercept]", "diagnosis"] == "possible prior-data conflict"
    assert "nu[Intercept]: possible prior-data conflict" in " ".join(found.sentences)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, ["both scales free", "scale in beta", "cure ruled out", "mixture cure"]),
        (
            {"tau": "x", "beta": "1", "fixed": {"kappa": 1}},
            ["effect in tau alone", "effect in beta alone", "mixture cure"],
        ),
        (
            {"tau": "x", "cure": "x", "groups": {"cure": "centre"}},
            ["both scales free", "effect in beta", "cure from kappa < 0", "cure ruled out"],
        ),
    ],
)
def test_the_structures_suit_the_model(arguments, expected):
    table = apgw.simulate(arms(60), alpha=0, nu=0.5, random_seed=shifted(0))
    assert list(alternatives(apgw.Model(table, time="time", **arguments)._spec)) == expected


@pytest.mark.parametrize(
    "arguments",
    [
        {"cure": "treatment"},
        {"tau": "sex", "beta": "treatment"},
        {"beta": "treatment", "alpha": "sex"},
        {"beta": "sex", "cure": "treatment"},
        {"tau": "treatment", "cure": "sex"},
        {"tau": "treatment", "nu": "sex"},
    ],
    ids=str,
)
def test_every_structure_predicts_for_the_same_rows(melanoma, arguments):
    spec = apgw.Model(melanoma, time="time", event="event", **arguments)._spec
    variants = alternatives(spec)
    assert len(variants) >= 4
    for variant in variants.values():
        assert set(variant.structure.covariates) == set(arguments.values())
        pd.testing.assert_frame_equal(pattern_frame(variant), pattern_frame(spec))


def test_a_structure_that_cannot_be_built_is_named(melanoma):
    model = apgw.Model(melanoma, time="time", event="event", tau="sex", beta="C(sex)", fixed={"kappa": 1})
    with pytest.warns(apgw.DataWarning, match="can't be built, and is left out.*collinear"):
        assert alternatives(model._spec) == {}


def test_a_refit_for_other_rows_is_not_passed_off_as_the_same(melanoma_fit):
    def shifting(fit):
        narrow = fit.coefficient("beta[treatment]").draws.std() < 0.05
        return fit.cure({"treatment": [1, 0] if narrow else [0, 1]})

    with pytest.warns(apgw.ConvergenceWarning):
        table = melanoma_fit.vary_priors({"narrow": {"beta": {"treatment": pz.Normal(0, 0.01)}}}, shifting, **QUIET)
    assert table["mean"].isna().all()
    assert "other rows" in table["problem"][0]


def test_a_misspelt_option_is_refused_without_a_refit(melanoma_fit):
    with pytest.raises(TypeError, match="power"):
        melanoma_fit.power_scale(power=[9])


@pytest.fixture(scope="module")
def informed(melanoma_fit):
    priors = {"beta": pz.Normal(0, 0.3), "alpha": pz.Normal(0, 1), "nu": pz.Normal(0, 0.4)}
    return quick_fit(melanoma_fit.model.update(priors=priors))


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
@pytest.mark.parametrize(("part", "power"), [("prior", 0.5), ("nu", 2), ("prior", 50), ("likelihood", 1.5)])
def test_power_scaling_agrees_with_real_refits(melanoma, informed, part, power):
    scaled = informed.power_scale(parts=part, powers=power, **QUIET)
    assert set(scaled["method"]) == {"refitted" if power == 50 else "reweighted"}
    if part == "likelihood":
        model = informed.model.update(melanoma.assign(power=power), weights="power")
    else:
        own = informed._spec.arguments.priors
        model = informed.model.update(
            priors=own | {n: pz.Normal(0, d.sigma / power**0.5) for n, d in own.items() if part in (n, "prior")}
        )
    real = quick_fit(model, seed=2).cure().summary()
    # Reweighting keeps over 1,000 effective draws here, and the refit has over 3,000.
    error = real["sd"] * np.sqrt(1 / 1000 + 1 / 3000)
    assert np.all(np.abs(scaled[["mean", "sd"]] - real[["mean", "sd"]]).max(axis=1) < 4.5 * error)


def test_a_prior_that_is_not_normal_can_be_scaled(melanoma_fit):
    fit = quick_fit(melanoma_fit.model.update(priors={"nu": pz.Laplace(0, 2)}))
    scaled = fit.power_scale(lambda f: f.coefficient("nu[Intercept]"), parts="nu", powers=40, **QUIET).iloc[0]
    real = quick_fit(fit.model.update(priors={"nu": pz.Laplace(0, 0.05)}), seed=2).summary().loc["nu[Intercept]"]
    assert scaled["mean"] == pytest.approx(real["mean"], abs=4.5 * real["sd"] * np.sqrt(2 / real["ess_bulk"]))


def test_sensitivity_is_arvizs_psense(informed):
    ours = informed.power_scale(lambda f: f.coefficient("beta[treatment]"), powers=1.1, **QUIET)["sensitivity"]
    tree = informed.add_log_densities()
    theirs = [az.psense(tree, group=group)["beta"].sel(beta_coef="treatment") for group in ("prior", "likelihood")]
    np.testing.assert_allclose(ours, theirs, rtol=0.02)


def test_power_scaling_copes_with_atoms_and_infinities(ridge_fit):
    cure, late = (ridge_fit.power_scale(ask, parts="prior", **QUIET) for ask in (None, lambda f: f.quantile(q=0.8)))
    assert (cure["lower"] == 0).all()
    assert np.isinf(late["upper"]).all()
    for table in (cure, late):
        assert np.isfinite(table[["median", "sensitivity", "shift"]]).all(axis=None)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_grid_gives_one_tidy_table_wherever_it_runs(melanoma_fit):
    grid = apgw.priors.grid(
        {"beta[treatment]": [pz.Normal(0, 0.01), pz.Normal(0, 1)], "nu": [pz.Normal(0, 1), pz.Normal(0, 2)]}
    )

    def run(**options):
        return melanoma_fit.vary_priors(grid, lambda f: f.contrast("cure", "treatment", (0, 1)), **QUIET, **options)

    table = run()
    assert table["variant"][1] == "beta[treatment] ~ Normal(0, 0.01), nu ~ Normal(0, 2)"
    np.testing.assert_allclose(table["mean"], [0, 0, 0.117, 0.117], atol=0.005)
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pd.testing.assert_frame_equal(run(client=client), table, check_exact=True)


def test_a_failed_refit_is_recorded_and_the_rest_kept(melanoma_fit):
    def fragile(fit):
        if fit.coefficient("beta[treatment]").draws.std() < 0.05:
            raise RuntimeError("too narrow")
        return fit.cure({"treatment": 1})

    with pytest.warns(apgw.ConvergenceWarning, match="'narrow'"):
        table = melanoma_fit.vary_priors({"narrow": {"beta": pz.Normal(0, 0.01)}, "same": {}}, fragile, **QUIET)
    assert (table["ok"].tolist(), table["mean"].notna().tolist()) == ([False, True], [False, True])
    assert "too narrow" in table["problem"][0]


@pytest.mark.long
def test_the_tipping_point_is_where_the_interval_touches_zero(melanoma_fit, shipped_fit):
    sd = melanoma_fit.tipping_point("beta[treatment]").sd
    priors = melanoma_fit._spec.arguments.priors | {
        "beta": {"Intercept": pz.Normal(0, 2.5), "treatment": pz.Normal(0, sd)}
    }
    effect = (
        quick_fit(melanoma_fit.model.update(priors=priors), draws=4000, seed=2).coefficient("beta[treatment]").draws
    )
    assert float((effect > 0).mean()) == pytest.approx(0.025, abs=4.5 * np.sqrt(2 * 0.025 / 10_000))
    assert shipped_fit("tau_alpha").tipping_point("alpha[treatment]").sd == np.inf


def test_a_studys_callback_gets_each_variant_as_a_fit(melanoma):
    fit = quick_fit(
        apgw.Model(melanoma.assign(site=melanoma.index % 3), time="time", event="event", groups={"tau": "site"})
    )
    seen = []

    def effects(variant):
        seen.append(
            (type(variant), type(variant.model), variant.diagnostics.ok, variant.idata.posterior["tau_sd"].mean())
        )
        return variant.group_effects()

    table = fit.vary_priors({"alike": {"tau_sd": pz.HalfNormal(0.01)}}, effects)
    assert table["estimate"].tolist() == ["site = 0", "site = 1", "site = 2"]
    assert table["sd"].max() < 0.02 < fit.group_effects().summary()["sd"].min()
    assert seen[-1] == (apgw.Fit, apgw.Model, True, pytest.approx(0.008, abs=0.002))
