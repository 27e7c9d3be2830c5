"""Estimates by arm, and as tables for a paper."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.api.fit import Fit
from bayes_apgw.common.interval_text import interval_texts
from bayes_apgw.inference.posterior import unsampled
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")


def at_one_draw(melanoma, **formulas):
    model = apgw.Model(melanoma, time="time", event="event", **formulas)
    theta = np.random.default_rng(shifted(0)).uniform(0.005, 0.02, model._spec.structure.size)
    return Fit(model, unsampled(model._spec, np.tile(theta, (10, 1)), seed=shifted(0)))


@pytest.mark.parametrize("quantity", ["survival", "hazard", "rmst", "quantile", "cure"])
def test_by_gives_everyone_each_arm_in_turn(melanoma, quantity):
    prior = apgw.Model(melanoma, time="time", event="event", beta="treatment + age").sample_prior(
        20, random_seed=shifted(0)
    )
    found = getattr(prior, quantity)(by="treatment")
    assert found.summary()["treatment"].unique().tolist() == [0, 1]
    for arm in (0, 1):
        wanted = getattr(prior, quantity)(melanoma.assign(treatment=arm), standardize=True)
        assert_allclose(found.draws.sel(row=arm), wanted.draws, rtol=1e-7)


def test_by_needs_a_covariate_with_few_values(melanoma):
    fit = at_one_draw(melanoma, beta="treatment + age")
    with pytest.raises(apgw.DataError, match="too many values for by="):
        fit.cure(by="age")
    with pytest.raises(apgw.DataError, match="Unknown variable of the model 'sex'"):
        fit.cure(by="sex")


def test_the_frame_has_every_draw_beside_its_covariates(melanoma_fit):
    estimate = melanoma_fit.survival(times=[1, 5])
    frame = estimate.to_frame()
    line = frame.query("chain == 2 and draw == 7 and treatment == 1 and time == 5")
    assert line["value"].item() == estimate.draws.sel(chain=2, draw=7, row=1, time=5)
    assert_allclose(frame.groupby(["treatment", "time"])["value"].mean(), estimate.summary()["mean"])
    assert pickle.loads(pickle.dumps(estimate)).to_frame().equals(frame)


def test_the_table_has_the_summarys_figures(melanoma_fit):
    estimate = melanoma_fit.survival(times=[1, 5])
    table = estimate.table(0.9, decimals=3, labels={0: "Observation"})
    line = estimate.summary(0.9).iloc[1]
    assert table.loc["Observation", "5 years"] == f"{line['median']:.3f} ({line['lower']:.3f}, {line['upper']:.3f})"
    assert table.attrs["caption"] == "survival, median (90% CrI)"
    for each in (table, melanoma_fit.table()):
        assert "%" not in each.to_latex(escape=True).replace("\\%", "")


@pytest.mark.parametrize(
    ("ends", "texts"),
    [
        ([[0.01, 0.41], [0, 1e-9]], ["0.21 (0.01, 0.41)", "0.00 (0.00, 0.00)"]),
        ([[1e-5, 3e-5]], ["0.000020 (0.000010, 0.000030)"]),
        ([[-0.001, 0.401]], ["0.20 (-0.00, 0.40)"]),
        ([[900, 1500]], ["1200 (900, 1500)"]),
    ],
)
def test_digits_follow_the_width(ends, texts):
    draws = np.array([[low] * 10 + [(low + high) / 2] + [high] * 10 for low, high in ends]).T
    assert interval_texts(draws, 0.95, None) == texts


@pytest.mark.parametrize(
    ("component", "name", "quantity", "point"),
    [("beta", "hazard ratio", "hazard", {"times": 2}), ("tau", "time ratio", "quantile", {"q": 0.3})],
)
def test_a_ratio_is_that_of_the_predictions(melanoma, component, name, quantity, point):
    fit = at_one_draw(melanoma, **{component: "treatment + age"})
    ratio = fit.contrast(quantity, "treatment", (0, 1), "ratio", {"age": 40}, **point).summary()["median"].item()
    _, kind, text = fit.table(decimals=6).loc[f"{component}[treatment]"]
    assert (kind, text.split()[0]) == (name, f"{ratio:.6f}")


@pytest.mark.parametrize(
    ("formulas", "kinds"),
    [
        ({"beta": "2:age + treatment"}, {"beta[treatment]": "hazard ratio"}),
        ({"beta": "C(sex):C(treatment)"}, {}),
        ({"beta": "C(sex, contr.treatment(1))"}, {"beta[C(sex, contr.treatment(1))[T.0]]": "hazard ratio"}),
        ({"beta": "treatment + age", "alpha": "treatment"}, {"beta[age]": "hazard ratio"}),
        ({"beta": "treatment * age"}, {}),
        ({"beta": "age + I(age**2)"}, {}),
        (
            {"beta": "treatment", "cure": "treatment"},
            {"beta[treatment]": "hazard ratio, among the uncured", "cure[treatment]": "odds ratio of cure"},
        ),
    ],
)
def test_no_ratio_is_given_that_does_not_hold(melanoma, formulas, kinds):
    found = at_one_draw(melanoma, **formulas).table()["ratio"]
    assert found[found != ""].to_dict() == kinds


def test_a_results_table_has_each_arm_and_the_contrasts(melanoma_fit):
    ratio = melanoma_fit.contrast("hazard", "treatment", (0, 1), "ratio", times=1)
    survival = melanoma_fit.survival(by="treatment", times=[5, 20])
    estimates = {"HR": ratio, "S": survival, "Mean": melanoma_fit.rmst(times=5)}
    table = apgw.results_table(estimates, decimals=3, labels={0: "A", 1: "B"})
    assert list(table.index) == ["HR (ratio)", "S, 5 years", "S, 20 years (extrapolated)", "Mean (years)"]
    assert table.iloc[0].tolist() == ["", "", ratio.table(decimals=3).iloc[0, 0]]
    assert table.iloc[1, :2].tolist() == survival.table(decimals=3)["5 years"].tolist()
    gain = melanoma_fit.contrast("rmst", "treatment", (0, 1), times=5)
    assert table.loc["Mean (years)", "B against A"] == gain.table(decimals=3).iloc[0, 0]
    with pytest.raises(apgw.DataError, match="'All' is for no arm"):
        apgw.results_table(estimates | {"All": melanoma_fit.cure(standardize=True)})
    with pytest.raises(apgw.DataError, match="It sets treatment = 0 against treatment = 1"):
        apgw.results_table(estimates | {"Reversed": melanoma_fit.contrast("cure", "treatment", (1, 0))})


def test_a_results_table_says_what_is_net_and_what_is_discounted(melanoma):
    fit = at_one_draw(melanoma, beta="treatment", background=apgw.PiecewiseHazard([0], [0.02]), time_unit="months")
    mean = fit.rmst(times=5, all_cause=True, discount_rate=np.log(1.035) / 12)
    table = apgw.results_table({"S": fit.survival(times=5), "Mean": mean})
    assert list(table.index) == ["S (net)", "Mean (all-cause, months, discounted at 3.5% a year)"]


def test_a_difference_of_infinite_times_says_how_often_it_is_undefined(melanoma_fit):
    late = melanoma_fit.quantile(by="treatment", q=0.8)
    both = np.isinf(late.draws).all("row").mean().item()
    assert 0 < both < 0.5
    assert apgw.results_table({"Late": late}).iloc[0, 2].endswith(f"; {both:.1%} undefined")
