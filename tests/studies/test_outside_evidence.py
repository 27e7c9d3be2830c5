"""Fits with outside evidence, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_apgw as apgw
from tests.examples import assert_holds, evenly_spread, quick_fit
from tests.seeds import shifted

pytestmark = pytest.mark.long

CONTROL = {"arm": 0}
YEARS = np.arange(3, 15)


def true_survival(time):
    """Of controls. The hazard is 0.3 during the trial, and only the registry sees it fall to 0.1 at time 3."""
    return np.exp(-0.3 * np.minimum(time, 3) - 0.1 * np.maximum(time - 3, 0))


def trial(seed, size=400, ratio=1.0):
    """Returns a trial with almost no sampling error, so that it conflicts with a source only where the truths do."""
    arm = np.arange(size) % 2
    lifetime = -np.log(evenly_spread(size, seed)) / (0.3 * ratio * 0.7**arm)
    return pd.DataFrame({"arm": arm, "time": np.minimum(lifetime, 3), "event": lifetime < 3})


def registry(rate):
    survivors = np.random.default_rng(shifted(5)).binomial(300, np.exp(-rate), len(YEARS))
    return apgw.SurvivorCounts({"start": YEARS, "stop": YEARS + 1, "at_risk": 300, "survivors": survivors} | CONTROL)


def width(estimate):
    table = estimate.summary()
    return (table["upper"] - table["lower"]).item()


@pytest.fixture(scope="module")
def model():
    return apgw.Model(trial(0), time="time", event="event", beta="arm")


@pytest.fixture(scope="module")
def alone(model):
    return quick_fit(model)


@pytest.fixture(scope="module")
def with_registry(model):
    return quick_fit(model.update(external=registry(0.1)))


def test_a_forecast_heeds_the_registry_and_is_the_fit_within_follow_up(with_registry, alone):
    forecast = with_registry.forecast()
    late = forecast.survival(CONTROL, 14, given=3)
    assert_holds(late, true_survival(14) / true_survival(3))
    assert width(late) < 0.1 < width(alone.forecast().survival(CONTROL, 14, given=3))
    assert "Outside evidence about later times has updated" in " ".join(late.notes)
    assert forecast.survival(CONTROL, 2).draws.equals(with_registry.survival(CONTROL, 2).draws)


def test_a_vague_opinion_changes_nothing(model, alone):
    vague = quick_fit(model.update(external=apgw.Opinion(12, (0, 1), at=CONTROL)))
    for one, other in [(vague, alone), (vague.forecast(), alone.forecast())]:
        first, second = (each.survival(CONTROL, 12).draws.to_numpy().ravel()[::4] for each in (one, other))
        assert stats.ks_2samp(first, second).pvalue > 0.0005


def test_a_tight_opinion_is_met_by_the_fit_and_its_forecast(model):
    hopeful = model.update(external=apgw.Opinion(12, (0.099, 0.101), at=CONTROL))
    fit = quick_fit(hopeful)
    for predictor in (fit, fit.forecast()):
        found = predictor.survival(CONTROL, 12).summary()
        assert_allclose(found[["lower", "upper"]].to_numpy().ravel(), [0.099, 0.101], atol=2e-4)


# With a vague prior and an opinion but no data, the coefficients have long tails, and some runs rightly warn of that.
# This test is of the survival probability that the opinion is about, which must be right even then.
@pytest.mark.filterwarnings("ignore:The draws from the prior")
def test_a_prior_includes_the_opinion(model):
    opinion = apgw.Opinion(2, (0.4, 0.7), at=CONTROL)
    plain = model.sample_prior(40_000, random_seed=shifted(0)).survival(CONTROL, 2).draws.to_numpy().ravel()
    (expert,) = opinion._stated.pooled.experts
    wanted = np.average(plain, weights=plain ** (expert["alpha"] - 1) * (1 - plain) ** (expert["beta"] - 1))
    found = model.update(external=opinion).sample_prior(12_000, random_seed=shifted(0)).survival(CONTROL, 2).summary()
    assert abs(found["mean"].item() - wanted) < 4 * found["sd"].item() / np.sqrt(400)


def test_conflict_is_found_where_there_is_some_and_only_there(model):
    opinions = [apgw.Opinion(2, limits, at=CONTROL) for limits in [(0.5, 0.6), (0.8, 0.9)]]
    early = [apgw.SurvivorCounts({"start": 0, "stop": 2, "at_risk": 200, "survivors": r} | CONTROL) for r in (110, 60)]
    weightless = apgw.priors.PowerPrior(trial(1, ratio=2), 0)
    conflict = quick_fit(model.update(external=[*opinions, *early], borrow=weightless)).conflict()
    assert conflict.table["conflict"].to_dict() == {
        **{"borrowed": True, "opinion_1": False, "opinion_2": True},
        **{"counts_1": False, "counts_2": True},
    }
    assert "counts_2 evidence conflicts with the study" in " ".join(str(conflict).split())
    line = conflict.table.loc["counts_2"]
    assert line["observed"] == 0.3
    assert line["lower"] < true_survival(2) < line["upper"]


def test_borrowing_backs_off_from_a_study_with_twice_the_hazard(model, alone):
    def error(borrow):
        fit = quick_fit(model.update(borrow=borrow))
        return abs(fit.survival(CONTROL, 2).draws.mean() - alone.survival(CONTROL, 2).draws.mean()), fit

    earlier = trial(1, ratio=2)
    pooled, _ = error(apgw.priors.PowerPrior(earlier, 1))
    backed_off, fit = error(apgw.priors.CommensuratePrior(earlier))
    assert backed_off < pooled / 3
    assert_holds(fit.coefficient("beta_shift"), np.log(2))
    assert fit.model.mle().params.equals(model.mle().params)


def test_borrowing_from_a_study_that_agrees_narrows_the_interval_and_is_saved(model, alone, tmp_path):
    fit = quick_fit(model.update(borrow=apgw.priors.CommensuratePrior(trial(1))))
    assert width(fit.survival(CONTROL, 2)) < 0.9 * width(alone.survival(CONTROL, 2))
    fit.save(tmp_path / "fit.nc")
    loaded = apgw.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.conflict().table["p_value"].item() > 0.05


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_sensitivity_leaves_the_counts_out_and_the_report_says_so(model, alone, tmp_path):
    with_registry = model.update(external=registry(0.1)).fit(400, chains=2, random_seed=shifted(1), progressbar=False)
    result = with_registry.sensitivity(lambda fit: fit.survival(CONTROL, 12), progressbar=False)
    lines = result.table.set_index("variant")
    wanted = alone.survival(CONTROL, 12).summary().iloc[0]
    assert abs(lines.loc["counts evidence left out", "mean"] - wanted["mean"]) < 4 * wanted["sd"] * np.sqrt(2 / 400)
    assert "counts evidence at half its weight" in lines.index
    gain = with_registry.waning("arm", 0, start=3).contrast("rmst", "arm", (0, 1), times=12)
    with_registry.report(tmp_path / "report.html", estimates={"Gain with waning": gain})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ["counts evidence left out", "[[external]]", "The effect of arm ends at"])
    assert "conflicts with the study" in page


@pytest.mark.parametrize("include_data", [True, False])
def test_a_saved_fit_keeps_its_counts(with_registry, include_data, tmp_path):
    with_registry.save(tmp_path / "fit.nc", include_data=include_data)
    (source,) = apgw.load(tmp_path / "fit.nc")._spec.outside_sources
    assert source.spans.known.survivors.tolist() == registry(0.1).table["survivors"].tolist()
    assert source.rows.outcome.time.tolist() == list(YEARS + 1)


def test_the_counts_are_drawn_from_the_models_own_survival(with_registry):
    shares = registry(0.1).table["survivors"] / 300
    start = with_registry.survival(CONTROL, 3).summary()["median"].item()
    for ax, wanted in [
        (with_registry.plot_survival(), start * shares.cumprod()),
        (with_registry.plot_hazard(), -np.log(shares)),
    ]:
        (line,) = [line for line in ax.lines if line.get_gid() == "outside counts"]
        assert_allclose(line.get_ydata(), wanted, rtol=0.02)
        assert line.get_color() == next(line for line in ax.lines if line.get_label() == "arm = 0").get_color()
        assert ax.get_xlim()[1] > 15
