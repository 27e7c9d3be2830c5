import html
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.report.stand_ins import with_binned_covariates
from tests.report.pages import assert_shows, cells_under, headings, page_of
from tests.seeds import shifted


def short_fit(data, **arguments):
    model = apgw.Model(data, time="time", event="event", **arguments)
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        return model.fit(30, tune=100, chains=2, random_seed=shifted(1), progressbar=False)


def test_the_page_is_self_contained_and_reproduces_its_fit(ridge_fit, melanoma, tmp_path):
    figures = plt.get_fignums()
    page = page_of(ridge_fit, tmp_path)
    assert plt.get_fignums() == figures
    assert {"Contrasts", "Cure and follow-up", "The tau-beta ridge", "Model check"} <= set(headings(page))
    assert "Left out" not in page
    assert page.count("<img") == 5
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]*)', page))
    with pytest.warns(apgw.AssumptionWarning) as caught:
        assert_shows(cells_under("How many are cured?", page)["treatment = 1"][0], ridge_fit.cure())
    finding, _, advice = str(caught[0].message).rpartition(". ")
    assert html.unescape(page).count(finding) == 1
    assert f"For the analyst</summary>{advice}" in page

    recipe, command = map(html.unescape, re.findall("<pre>(.*?)</pre>", page, re.DOTALL)[-2:])
    (tmp_path / "model.toml").write_text(recipe, encoding="utf-8")
    random_seed = int(re.search(r"--seed (\d+)", command)[1])
    again = apgw.Model.from_toml(tmp_path / "model.toml", melanoma).fit(random_seed=random_seed, progressbar=False)
    pd.testing.assert_frame_equal(again.summary(), ridge_fit.summary())
    with pytest.raises(apgw.DataError, match="exists"):
        ridge_fit.report(tmp_path / "report.html")


def test_every_feature_at_once_with_awkward_labels(melanoma, tmp_path):
    data = melanoma.assign(
        arm=melanoma["treatment"].map({0: "<b>$1", 1: r"$\x$ & co"}), centre=melanoma.index % 4, age=60
    )
    life = apgw.LifeTable({"age": [0, 50, 60], "rate": [0.001, 0.005, 0.01]}, rate="rate", rate_per="years")
    fit = short_fit(data, cure="arm", groups={"tau": "centre"}, background=life, time_unit="years")
    page = page_of(fit, tmp_path, title="<script>x</script>")
    assert {"Net survival", "All-cause survival", "Group effects"} <= set(headings(page))
    assert "Left out" not in page
    assert "did not converge" in page.partition("<main>")[0]
    assert re.search('class="warning">[^<]*outlive the background table', page)
    assert "&lt;b&gt;$1" in page
    assert not re.search("<b>|<script>", page)


@pytest.mark.parametrize(("formula", "predicts"), [("treatment", True), ("treatment + age", False)])
def test_a_fit_without_its_rows(melanoma, tmp_path, formula, predicts):
    short_fit(melanoma, beta=formula).save(tmp_path / "fit.nc", include_data=False)
    with pytest.warns(apgw.ConvergenceWarning):
        page = page_of(apgw.load(tmp_path / "fit.nc"), tmp_path)
    assert "saved without its rows" in page
    assert ("Difference in cure proportion" in page) == predicts


def test_pooling_subjects_is_within_a_tenth_of_a_posterior_sd():
    rng, n = np.random.default_rng(shifted(0)), 3000
    data = pd.DataFrame({"arm": rng.integers(2, size=n), "x": rng.normal(size=n), "w": rng.integers(1, 4, n)})
    time = rng.weibull(1.3, n) * np.exp(0.4 * data["arm"] + 0.6 * data["x"])
    data = data.assign(time=time.clip(upper=3), event=time < 3)
    proportional = short_fit(data, beta="arm + x", weights="w")._ensemble
    assert with_binned_covariates(proportional, ["arm"]) is proportional
    fit = short_fit(data, beta="arm + x", alpha="x", weights="w")
    binned = with_binned_covariates(fit._ensemble, ["arm"])
    pooled = apgw.Predictor(binned)
    assert binned.spec.rows.frame["x"].nunique() < 400
    exact, close = (f.survival(times=[0.3, 1, 3], standardize=True).summary() for f in (fit, pooled))
    assert ((exact["mean"] - close["mean"]).abs() < 0.1 * exact["sd"]).all()


def test_the_sensitivity_in_a_report_can_be_chosen(melanoma, tmp_path):
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        fit = short_fit(melanoma, fixed={"kappa": 1, "gamma": 1})
        result = fit.sensitivity()
        scaled = fit.power_scale(parts="prior")
        same = short_fit(melanoma, fixed={"kappa": 1, "gamma": 1})
    assert "Sensitivity" not in headings(page_of(fit, tmp_path, sensitivity=None))
    assert "Sensitivity" in headings(page_of(same, tmp_path, overwrite=True, sensitivity=result))
    with pytest.raises(apgw.DataError, match="sensitivity= must be"):
        fit.report(tmp_path / "other.html", sensitivity=True)
    page = page_of(fit, tmp_path, overwrite=True, sensitivity={"All": result, "Scaled": scaled})
    assert {"All", "Scaled"} <= set(re.findall("<h3>(.*)</h3>", page))
    assert {"priors twice as wide", "prior ^ 2"} <= set(cells_under("Sensitivity", page))


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_it_opens_with_adjusted_answers_against_the_reference(melanoma, tmp_path):
    arm = np.where(melanoma["treatment"] == 0, "placebo", np.where(melanoma.index % 2, "high", "low"))
    data = melanoma.assign(arm=arm, time=12 * melanoma["time"])
    background = apgw.PiecewiseHazard([0, 240], [0.001, 0.02])
    fit = short_fit(data, beta="sex + arm", reference={"arm": "placebo"}, background=background, time_unit="months")
    page = page_of(fit, tmp_path, by="arm")
    assert headings(page)[:3] == ["How many are cured?", "What is the effect?", "What is gained over a lifetime?"]
    assert "Left out" not in page

    def gain(quantity, **options):
        return fit.contrast(quantity, "arm", ("placebo", "low"), **options)

    cure, effect, lifetime = (cells_under(heading, page) for heading in headings(page)[:3])
    assert next(iter(cure)) == "placebo (the reference)"
    assert_shows(cure["gain with low"][0], gain("cure"))
    time = float(re.search(r"At (\d+) months", page)[1])
    assert time <= fit.follow_up().table["horizon"].min()
    assert_shows(effect["gain with low"][1], gain("rmst", times=time, all_cause=True))
    assert "discounted at 3.5% a year" in page
    discounted = gain("mean", all_cause=True, discount_rate=np.log(1.035) / 12)
    assert_shows(lifetime["gain with low"][1], discounted)
    ratio = re.search(r"Excess hazard ratio, for arm = low against the reference: (.*\))", page)[1]
    assert_shows(ratio, gain("hazard", kind="ratio", newdata={"sex": 0}, times=1))

    visible = re.sub("<details.*?</details>|<pre>.*?</pre>|<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)
    assert re.findall(r"\w+\(\)|\w+=", visible) == []
    with pytest.raises(apgw.DataError, match="discount_rate= must be"):
        page_of(fit, tmp_path, overwrite=True, discount_rate=-1)


def test_an_average_of_net_and_all_cause_models_reports_no_cure(melanoma, tmp_path):
    backgrounds = {"net": apgw.PiecewiseHazard([0], [0.02]), "all": None}
    fits = {name: short_fit(melanoma, beta="treatment", background=each) for name, each in backgrounds.items()}
    with pytest.warns(apgw.ConvergenceWarning):
        page = page_of(apgw.ModelAverage(fits, {"net": 1, "all": 1}), tmp_path)
    assert cells_under("How many are cured?", page) == {}
    assert "Left out: Only some of these models have a background hazard" in page
