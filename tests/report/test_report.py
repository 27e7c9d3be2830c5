import html
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.report.stand_ins import with_binned_covariates


def page_of(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def headings(page):
    return re.findall("<h2>(.*)</h2>", page)


def short_fit(data, **arguments):
    model = apgw.Model(data, time="time", event="event", **arguments)
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        return model.fit(30, tune=100, chains=2, random_seed=1, progressbar=False)


def test_the_page_is_self_contained_and_reproduces_its_fit(ridge_fit, melanoma, tmp_path):
    figures = plt.get_fignums()
    page = page_of(ridge_fit, tmp_path)
    assert plt.get_fignums() == figures
    assert {"Contrasts", "Cure and follow-up", "The tau-beta ridge", "Model check"} <= set(headings(page))
    assert "Left out" not in page
    assert page.count("<img") == 5
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]*)', page))
    with pytest.warns(apgw.AssumptionWarning) as caught:
        assert f">{ridge_fit.cure().summary()['mean'][1]:.3f}<" in page
    assert str(caught[0].message) in html.unescape(page)

    recipe, command = map(html.unescape, re.findall("<pre>(.*?)</pre>", page, re.DOTALL)[-2:])
    (tmp_path / "model.toml").write_text(recipe, encoding="utf-8")
    seed = int(re.search(r"--seed (\d+)", command)[1])
    again = apgw.Model.from_toml(tmp_path / "model.toml", melanoma).fit(random_seed=seed, progressbar=False)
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
    rng, n = np.random.default_rng(0), 3000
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
        same = short_fit(melanoma, fixed={"kappa": 1, "gamma": 1})
    assert "Sensitivity" not in headings(page_of(fit, tmp_path, sensitivity=None))
    assert "Sensitivity" in headings(page_of(same, tmp_path, overwrite=True, sensitivity=result))
    with pytest.raises(apgw.DataError, match="sensitivity= must be"):
        fit.report(tmp_path / "other.html", sensitivity=True)
