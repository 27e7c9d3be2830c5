"""The report of a forecast or a waned predictor, and the sections for other analyses."""

import html
import re
import warnings

import pytest

import bayes_apgw as apgw
from tests.report.pages import assert_shows, cells_under, headings, page_of
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning", "ignore::bayes_apgw.ConvergenceWarning")
BACKGROUND = apgw.PiecewiseHazard([0, 10, 20], [0.01, 0.05, 0.3])
FEW_DRAWS = {"draws": 30, "chains": 2, "progressbar": False}


@pytest.fixture(scope="module")
def model(melanoma):
    return apgw.Model(melanoma, time="time", event="event", beta="treatment", time_unit="years")


def test_a_forecasts_report_shows_its_own_numbers(model, tmp_path):
    forecast = model.forecast(random_seed=shifted(1), **FEW_DRAWS)
    page = page_of(forecast, tmp_path)
    assert headings(page)[:4] == [
        *("How many are cured?", "What is the effect?"),
        *("What happens beyond follow-up?", "What is assumed beyond follow-up?"),
    ]
    assert "At 20 years, from the average over 6 models, with forecast" in page
    survival, restricted_mean = cells_under("What happens beyond follow-up?", page)["treatment = 1"]
    assert_shows(survival, forecast.survival(times=20))
    assert_shows(restricted_mean, forecast.rmst(times=20))
    assert_shows(cells_under("How many are cured?", page)["treatment = 1"][0], forecast.cure())
    assert "The chance that the curve levels off is" in page
    assert "exactly right" not in page


@pytest.mark.long
def test_a_waned_report_has_the_waned_gain_and_claims_no_constant_ratio(model, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        fit = model.update(background=BACKGROUND).fit(random_seed=shifted(1), **FEW_DRAWS)
    waned = fit.waning("treatment", 0, start=1, end=2)
    page = page_of(waned, tmp_path)
    gain, _ = cells_under("What is gained over a lifetime?", page)["gain with treatment = 1"]
    assert_shows(gain, waned.contrast("mean", "treatment", (0, 1), all_cause=True))
    assert_shows(cells_under("How many are cured?", page)["treatment = 1"][0], waned.cure())
    for claim in ("no waning", "without waning", "hazard ratio, for"):
        assert claim not in page
    call = html.unescape(re.search("<pre>(fitted.*?)</pre>", page)[1])
    assert eval(call, {"fitted": fit}).mean(all_cause=True).draws.equals(waned.mean(all_cause=True).draws)


@pytest.mark.long
def test_a_conflict_and_a_backtest_have_their_place_and_saved_remedies_stay_folded(model, tmp_path):
    hopeful = model.update(external=apgw.Opinion(10, (0.7, 0.8), at={"treatment": 0}))
    hopeful.fit(random_seed=shifted(1), **FEW_DRAWS).save(tmp_path / "fit.nc")
    fit = apgw.load(tmp_path / "fit.nc")
    analyses = {"Conflict": fit.conflict(), "Back-test": model.backtest(2.5, random_seed=shifted(1), **FEW_DRAWS)}
    page = html.unescape(page_of(fit, tmp_path, sensitivity=analyses))
    assert "conflicts with the study (p < 0.001)" in page
    assert "the forecast's intervals held what happened" in page
    assert "For the analyst</summary>Raise draws=." in page
    in_view = re.sub(r"<details.*?</details>|<pre>.*?</pre>|<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)
    assert re.findall(r"\S*(?:\w\(\)|\w=|\w\[')\S*", in_view) == []
