"""The studies of coverage, small enough for CI. They catch a gross fault, and measure nothing."""

from itertools import islice

import pytest
from scipy import stats

import bayes_apgw as apgw
from tests.seeds import shifted

from . import cure, forecast_designs, forecasts, real_studies

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")


def fewest_plausible(cases, coverage):
    return stats.binom.ppf(0.001, cases, coverage)


def test_the_forecast_holds_cure_and_its_absence_where_one_structure_misses(monkeypatch):
    run_many = apgw.run_many

    def with_a_shifted_seed(*arguments, random_seed, **options):
        return run_many(*arguments, random_seed=shifted(random_seed), **options)

    monkeypatch.setattr(apgw, "run_many", with_a_shifted_seed)
    results = cure.run(["30%; exponential", "none; log-normal", "none and 30%"], studies=4, draws=500)
    covered = {name: [hit for result in results for hit in result[name]["covered"]] for name in ("stated", "forecast")}
    assert sum(covered["forecast"]) >= fewest_plausible(len(covered["forecast"]), 0.93) > sum(covered["stated"])


def test_forecasts_hold_the_cohorts_later_survival():
    lines = forecasts.run(islice(real_studies.cohorts(), 12))
    by_predictor = lines.groupby("predictor")
    ours = by_predictor.get_group("forecast")
    assert len(ours) >= 10
    assert ours["covered"].sum() >= fewest_plausible(len(ours), 0.93)
    scores = by_predictor["score"].mean()
    assert scores["forecast"] < scores[["plain fit", "average", "lowest AIC"]].min()


def test_unequal_follow_up_seldom_gives_a_false_difference():
    assert forecast_designs.run(forecast_designs.unequal_follow_up, 3).any(axis=1).sum() < 3
