import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.specification.specification import respecify
from bayes_apgw.studies.backtest import censored_at
from tests.examples import every_kind
from tests.plots.artists import drawn
from tests.seeds import shifted


@pytest.fixture(scope="module")
def model(melanoma):
    return apgw.Model(melanoma, time="time", event="event", beta="treatment")


@pytest.fixture(scope="module")
def result(model):
    return model.backtest([2.5, 50], random_seed=shifted(1), progressbar=False)


def test_it_is_a_fit_to_data_cut_short_by_hand(model, result, melanoma):
    lifelines = pytest.importorskip("lifelines")
    table = result.table.set_index(["group", "predictor"])
    horizon = min(np.sort(arm["time"])[-20] for _, arm in melanoma.groupby("treatment"))
    cut = horizon / 2.5
    assert_allclose(table[["cut", "horizon"]], [[cut, horizon]] * 6)

    seen = melanoma.assign(time=melanoma["time"].clip(upper=cut), event=melanoma["event"] * (melanoma["time"] <= cut))
    fit = model.update(seen).fit(random_seed=shifted(2), progressbar=False)
    treated = melanoma[melanoma["treatment"] == 1]
    curve = lifelines.KaplanMeierFitter().fit(treated["time"], treated["event"])
    later = curve.event_table.loc[cut:horizon]
    noise = np.sqrt((later["observed"] / (later["at_risk"] * (later["at_risk"] - later["observed"]))).sum())
    forecast = fit.model.forecast(random_seed=shifted(2), progressbar=False)
    for name, predictor in {"fit": fit, "forecast": forecast}.items():
        draws = predictor.survival({"treatment": 1}, horizon).draws.to_numpy().ravel()
        draws = draws * np.exp(np.random.default_rng(shifted(0)).normal(0, noise, len(draws)))
        line = table.loc["treatment = 1", name]
        assert line["observed"] == pytest.approx(curve.predict(horizon))
        for column, level in {"lower": 0.025, "median": 0.5, "upper": 0.975}.items():
            assert np.mean(draws < line[column]) == pytest.approx(
                level, abs=4.5 * np.sqrt(2 * level * (1 - level) / 1500)
            )
    assert table.loc["difference", "fit"]["observed"] == np.diff(table.xs("fit", level=1)["observed"][:2]).item()


def test_nothing_after_the_cut_reaches_the_priors(model, melanoma):
    seen = melanoma.assign(time=melanoma["time"].clip(upper=1), event=melanoma["event"] * (melanoma["time"] <= 1))
    rows = model._spec.rows.with_outcome(censored_at(model._spec.rows.outcome, 1), None)
    assert respecify(model._spec, rows).structure.time_scale == model.update(seen).time_scale != model.time_scale


def test_a_miss_is_scored_and_the_forecast_holds_it():
    rng = np.random.default_rng(shifted(0))
    early = rng.exponential(1 / 0.2, 4000)
    lifetime = np.where(early < 2, early, 2 + rng.exponential(1 / 0.3, 4000))
    data = {"time": np.minimum(lifetime, 5), "event": lifetime < 5}
    result = apgw.Model(data, time="time", event="event", fixed={"kappa": 1}).backtest(2.5, random_seed=shifted(1))
    fit, forecast = result.table.itertuples()
    assert (fit.covered, forecast.covered) == (False, True)
    assert fit.score == pytest.approx(fit.upper - fit.lower + 40 * (fit.lower - fit.observed))
    assert "the forecast's intervals held what happened in 1, and the fit's in 0" in " ".join(repr(result).split())


def test_a_reach_with_too_few_events_is_named_and_the_rest_is_plotted(result):
    assert set(result.table["reach"]) == {2.5}
    assert "Reach 50 is skipped" in result.notes[0]
    ax = result.plot()
    assert drawn(ax, "cut")[0].get_xdata()[0] == result.table["cut"][0]
    assert (len(drawn(ax, "band")), len(drawn(ax, "fit")), len(drawn(ax, "data"))) == (2, 4, 2)
    plt.close("all")


def test_the_reach_that_a_refusal_offers_is_the_furthest_that_works(model, melanoma):
    with pytest.raises(apgw.DataError, match="allow up to") as refusal:
        model.backtest(500)
    reach = float(str(refusal.value).rstrip(".").split()[-1])
    assert set(model.backtest([reach, reach + 0.1], random_seed=shifted(1)).table["reach"]) == {reach}
    with pytest.raises(apgw.DataError, match="too few events for a back-test at any reach"):
        model.update(melanoma[:50]).backtest(1.1, by=[])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"entry": "entry"}, {}, "late entry"),
        ({"time": "lower", "time_upper": "upper", "event": None}, {}, "interval-censored"),
        ({"weights": "rate"}, {}, "aren't counts"),
        ({"background": "rate"}, {}, "only at each row's exit"),
        ({}, {"reach": 1}, "above 1"),
        ({}, {"reach": 100}, "smaller reach="),
        ({}, {"by": ["centre", "x"]}, r"by=\[\] takes everyone"),
    ],
)
def test_what_it_cannot_judge_is_refused(arguments, options, message):
    model = apgw.Model(every_kind(), **{"time": "time", "event": "event"} | arguments)
    with pytest.raises(apgw.DataError, match=message):
        model.backtest(**options)


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_the_difference_is_named_in_the_order_in_which_it_is_taken(model, melanoma):
    """The reference level here is the later of the two in alphabetical order."""
    named = melanoma.assign(arm=melanoma["treatment"].map({0: "Obs", 1: "IFN"}))
    result = model.update(named, beta="arm", reference={"arm": "Obs"}).backtest(2.5, draws=20, random_seed=shifted(1))
    observed = result.table.drop_duplicates("group").set_index("group")["observed"]
    assert observed["difference"] == observed["arm = IFN"] - observed["arm = Obs"]
    assert "The difference is arm = IFN minus arm = Obs." in repr(result)
