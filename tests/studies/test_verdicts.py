"""What the library says must be true of the numbers."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.api.comparison import _stacking_weights
from bayes_apgw.cli.main import main
from bayes_apgw.estimates.estimate import cells_of
from bayes_apgw.prior.preliz_bridge import describe, to_preliz
from bayes_apgw.prior.widths import widened
from bayes_apgw.storage.model_file import model_toml, with_level_orders
from bayes_apgw.studies.distances import largest_gap, percentiles
from bayes_apgw.studies.power_scaling import other_widths
from bayes_apgw.studies.refits import Run, Variant, VariantEstimate
from bayes_apgw.studies.sensitivity import _other_outside_weights
from bayes_apgw.studies.sensitivity_sentences import _verdict
from tests.examples import assert_no_misfit, quick_fit, with_draws
from tests.seeds import shifted

HERE = Run(None, None, progressbar=False)


def test_distance_is_kolmogorovs():
    rng = np.random.default_rng(shifted(0))
    one, other = np.maximum(rng.normal([[[0]], [[0.6]]], size=(2, 4000, 1)), 0) ** 20
    expected = stats.ks_2samp(one.ravel(), other.ravel()).statistic
    assert largest_gap(percentiles(one, None), percentiles(other, None)).item() == pytest.approx(expected, abs=0.01)


def test_a_heavy_tail_hides_no_move(melanoma_fit):
    study = melanoma_fit._original_estimate(lambda fit: fit.time_to_cure({"treatment": 0}))
    changed = quick_fit(melanoma_fit.model.update(time_scale=0.4))._original_estimate(
        lambda fit: fit.time_to_cure({"treatment": 0})
    )
    fitted, moved = (study.lines("", VariantEstimate(each.base_figures, True, "")) for each in (study, changed))
    assert moved["median"].item() > 2 * fitted["median"].item()
    assert moved["shift"].item() > 0.5
    assert _verdict(moved, fitted.set_index("estimate"), cells_of(melanoma_fit.cure())) != "barely moves"


@pytest.mark.parametrize(("before", "after", "verdict"), [(0.01, 0.2, "moves somewhat"), (1e-7, 1e-6, "barely moves")])
def test_an_interval_that_grows_from_0_has_moved_unless_it_is_still_nothing(before, after, verdict, melanoma_fit):
    fitted = pd.DataFrame({"lower": [0.0], "upper": [before]}, ["cure"])
    moved = pd.DataFrame({"estimate": ["cure"], "distance": 0.08, "lower": 0.0, "upper": after})
    assert _verdict(moved, fitted, cells_of(melanoma_fit.cure())) == verdict


@pytest.mark.parametrize(
    "dist",
    [pz.Uniform(-0.5, 0.5), pz.Triangular(0, 1, 3), pz.Laplace(1, 2), pz.Gamma(9, 3), pz.TruncatedNormal(0, 1, -1, 2)],
    ids=str,
)
def test_twice_as_wide_doubles_the_sd(dist):
    assert to_preliz(widened(describe(dist), 2, -np.inf)).std() == pytest.approx(2 * dist.std())


def test_a_uniform_prior_is_widened_too(melanoma):
    model = apgw.Model(
        melanoma, time="time", event="event", beta="treatment", time_scale=1, priors={"nu": pz.Uniform(-0.5, 0.5)}
    )
    study = quick_fit(model)._original_estimate(lambda fit: fit.cure({"treatment": 0}))
    variant = other_widths(study, {"wider": 2})["wider"].to_refit
    assert variant.prior.own[3] == describe(pz.Uniform(-1, 1))
    assert study.base_figures["mean"].item() == pytest.approx(0.10, abs=0.01)
    assert study.refit({"wider": Variant(variant)}, HERE)["wider"].figures["mean"].item() == pytest.approx(
        0.18, abs=0.01
    )


def test_borrowing_is_named_and_varied_apart_from_the_priors(melanoma):
    earlier = apgw.priors.PowerPrior(melanoma[1::2], 0.5)
    fit = quick_fit(apgw.Model(melanoma[::2], time="time", event="event", beta="treatment", borrow=earlier))
    assert "an earlier study, to the power 0.5" in repr(fit)
    study = fit._original_estimate(lambda fit: fit.coefficient("beta[treatment]"))
    narrower = other_widths(study, {"narrower": 0.5})["narrower"].reweighted
    assert narrower.figures["sd"].item() == pytest.approx(study.base_figures["sd"].item(), rel=0.05)
    weights = {
        name: variant.spec.outside_sources[0].rows.outcome.weights[0]
        for name, variant in _other_outside_weights(fit._spec).items()
    }
    assert weights == {"borrowed evidence left out": 0, "borrowed evidence at half its weight": 0.25}


@pytest.mark.parametrize("structure", [{"alpha": "x", "nu": "x"}, {"nu": "x"}, {"cure": "x"}], ids=str)
def test_time_dependence_counts_every_component(structure):
    truth = (
        {"cure": {"Intercept": -3, "x": 3}, "nu": 0.69}
        if "cure" in structure
        else {"nu": {"Intercept": 0.7, "x": -1.2}}
    )
    data = apgw.simulate({"x": [0, 1] * 300}, beta={"x": 0.3}, alpha=0, **truth, follow_up=8, random_seed=shifted(0))
    fit = quick_fit(apgw.Model(data, time="time", event="event", beta="x", time_scale=1, **structure))
    early, late = fit.contrast("hazard", "x", (0, 1), "ratio", times=[0.1, 3]).summary()["median"]
    assert early > 2 * late
    assert (
        fit.time_dependence().loc["x", "reading"]
        == "against proportional hazards: the hazard ratio falls over follow-up"
    )


def test_scales_that_are_correlated_but_precise_are_no_ridge():
    ages = np.log1p(np.random.default_rng(shifted(0)).standard_exponential(500) * 0.1 / 2e-5) / 0.1
    best = apgw.Model({"age": ages}, time="age", tau="1", beta="1", fixed={"kappa": np.inf, "gamma": 1}).mle()
    assert best.ok
    assert abs(best.params["tau[Intercept]"] - np.log(0.1)) < 4 * best.se["tau[Intercept]"]


def test_a_sliver_of_defined_draws_is_not_summarised(melanoma):
    model = apgw.Model(
        melanoma, time="time", event="event", beta="treatment", background=apgw.PiecewiseHazard([0], [0.01])
    )
    predictor = with_draws(model, [[0, -0.3, 0, nu] for nu in [-0.5] * 9 + [0.5]])
    gain = predictor.contrast("mean", "treatment", (0, 1))
    line = gain.summary().iloc[0]
    assert line[["mean", "median", "lower", "upper", "prob_benefit"]].isna().all()
    assert line["prob_undefined"] == 0.9
    assert "all_cause=True" in gain.notes[-1]
    assert predictor.contrast("mean", "treatment", (0, 1), all_cause=True).summary()["prob_benefit"].item() == 1


def test_the_seed_of_the_data_may_be_that_of_the_fit():
    uniform = np.random.default_rng(shifted(1)).random(600)
    data = pd.DataFrame({"time": np.minimum(-np.log(uniform), 0.7), "event": -np.log(uniform) < 0.7})
    fit = quick_fit(apgw.Model(data, time="time", event="event"), seed=1)
    assert_no_misfit(fit.check(progressbar=False))
    simulated = apgw.simulate(600, alpha=0, nu=np.log(2), random_seed=shifted(1))["time"]
    assert abs(stats.spearmanr(simulated, np.random.default_rng(shifted(1)).exponential(size=600)).statistic) < 0.2


def test_stacking_survives_large_weights(melanoma):
    data = melanoma.assign(weight=np.random.default_rng(shifted(0)).uniform(100, 300, len(melanoma)))
    results = {}
    for name, fit in {"PH": {"beta": "treatment"}, "AFT": {"tau": "treatment"}}.items():
        results[name] = quick_fit(apgw.Model(melanoma, time="time", event="event", time_scale=1, **fit)).loo(
            progressbar=False
        )
        results[name].elpd_i = results[name].elpd_i * data["weight"].to_numpy()
    first, second = (result.elpd_i.to_numpy() for result in results.values())
    grid = np.linspace(0.001, 0.999, 999)[:, None]
    best = grid[np.logaddexp(np.log(grid) + first, np.log1p(-grid) + second).sum(axis=1).argmax()].item()
    assert _stacking_weights(results)["PH"] == pytest.approx(best, abs=0.005)


def test_arviz_loo_is_warned_off_rows_that_stand_for_several(melanoma):
    fit = quick_fit(apgw.Model(melanoma.assign(n=1 + melanoma["sex"]), time="time", event="event", weights="n"))
    with pytest.warns(apgw.AssumptionWarning, match=r"Use fit.loo\(\)"):
        fit.add_log_densities()


def test_a_reports_recipe_keeps_the_order_of_levels(melanoma, tmp_path, capsys):
    arm = pd.Categorical(melanoma["treatment"].map({0: "Observation", 1: "Interferon"}), ["Observation", "Interferon"])
    data = melanoma.assign(arm=arm, band=pd.Categorical(melanoma.index % 3))
    model = apgw.Model(data, time="time", event="event", beta="arm + band")
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.toml").write_text(model_toml(with_level_orders(model._spec)))
    assert repr(apgw.Model.from_toml(tmp_path / "model.toml", apgw.read_data(tmp_path / "data.csv"))) == repr(model)
    flags = ["--time", "time", "--event", "event", "--beta", "arm", "--reference", "arm=Observation"]
    assert main(["mle", str(tmp_path / "data.csv"), *flags]) == 0
    assert "beta[arm[T.Interferon]]" in capsys.readouterr().out
