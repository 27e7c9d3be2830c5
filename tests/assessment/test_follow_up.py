import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.caveats.maturity import Maturity
from tests.examples import evenly_spread, quick_fit, with_draws
from tests.seeds import shifted

MIXTURE = {"time": "time", "event": "event", "cure": "1", "fixed": {"gamma": 1, "kappa": 1}}


def study(follow_up, cure=0.3, background=0.0):
    """Returns a study with almost no sampling error, in which the uncured have exponential lifetimes with mean 1."""
    rng = np.random.default_rng(shifted(0))
    count = len(follow_up)
    lifetime = np.nan_to_num(stats.expon.ppf(evenly_spread(count) / (1 - cure)), nan=np.inf)
    if background:
        lifetime = np.minimum(lifetime, -np.log(evenly_spread(count, step=2**0.5)) / background)
    columns = {"time": np.minimum(lifetime, follow_up), "event": lifetime <= follow_up}
    return pd.DataFrame(columns).assign(arm=np.arange(count) % 2, age=rng.normal(size=count))


def warnings_of(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return " ".join(str(warning.message) for warning in caught)


def assert_holds(line, truth):
    assert line["unseen"] == pytest.approx(truth, abs=line["upper"] - line["lower"])


@pytest.mark.parametrize("formula", ["arm", "arm + age"])
def test_each_arm_is_judged_by_its_own_follow_up(formula, tmp_path):
    fit = quick_fit(apgw.Model(study(np.tile([0.75, 15], 500)), **MIXTURE | {"cure": formula}))
    table = fit.follow_up().table
    assert table.loc[["arm = 0", "arm = 1"], "horizon"].tolist() == [0.75, 15]
    assert_holds(table.loc["arm = 0"], np.exp(-0.75))
    assert not fit.follow_up().sufficient

    fit.save(tmp_path / "bare.nc", include_data=False)
    rows = pd.DataFrame({"arm": [0, 1], "age": 0.0})
    for each in (fit, apgw.load(tmp_path / "bare.nc")):
        assert each.survival(rows, [0.5, 5]).summary()["extrapolated"].tolist() == [False, True, False, False]
        assert "too short" in warnings_of(lambda each=each: each.cure(rows[:1]))
        assert warnings_of(lambda each=each: each.cure(rows[1:])) == ""
    assert fit.contrast("survival", "arm", (0, 1), times=5).summary()["extrapolated"].all()
    assert "arm = 0 is beyond follow-up from time 0.75" in fit.survival(rows).plot().get_title("left")


def test_one_long_stay_is_no_follow_up():
    table = study(np.full(600, 1.5))
    table.loc[table["event"].idxmin(), "time"] = 15
    fit = quick_fit(apgw.Model(table, **MIXTURE))
    (line,) = (line for _, line in fit.follow_up().table.iterrows())
    assert (line["horizon"], line["last_time"]) == (1.5, 15)
    assert_holds(line, np.exp(-1.5))
    assert fit.survival(times=2).summary()["extrapolated"].all()


def horizon_of(table, **arguments):
    return apgw.Model(table, time="time", event="event", **arguments)._spec.horizons.overall.end


def test_a_group_that_events_have_thinned_was_followed_to_the_end():
    table = study(np.full(40, np.inf), cure=0)
    assert horizon_of(table) == table["time"].max()


def test_splitting_or_merging_rows_moves_no_horizon():
    table = study(np.random.default_rng(shifted(1)).uniform(1, 8, 300).round(1)).reset_index(names="id")
    split = pd.concat(
        [table.assign(entry=0.0, time=table["time"] / 2, event=False), table.assign(entry=table["time"] / 2)]
    )
    merged = table.groupby(["time", "event"], as_index=False).size()
    at_risk = (table["time"].to_numpy() >= horizon_of(table)).sum()
    assert 15 <= at_risk < 20
    assert horizon_of(split, entry="entry", subject="id") == horizon_of(merged, weights="size") == horizon_of(table)


def test_the_bound_is_kaplan_meiers(melanoma, melanoma_fit):
    lifelines = pytest.importorskip("lifelines")
    line = melanoma_fit.follow_up().table.loc["treatment = 1"]
    treated = melanoma[melanoma["treatment"] == 1]
    curve = lifelines.KaplanMeierFitter().fit(treated["time"], treated["event"])
    assert line["survival"] == pytest.approx(curve.predict(line["horizon"]))
    assert line["survival_upper"] == pytest.approx(curve.confidence_interval_.loc[: line["horizon"]].iloc[-1, 1])
    assert line["at_risk"] == (treated["time"] >= line["horizon"]).sum()


def test_with_a_background_the_bound_and_the_plateau_are_net_of_it():
    background = apgw.PiecewiseHazard([0, 20], [0.05, 0.05])
    fit = quick_fit(apgw.Model(study(np.full(5000, 10.0), background=0.05), **MIXTURE, background=background))
    found = fit.follow_up()
    # About 900 are left, so even with independent lifetimes the curve's own error would be 3%.
    assert found.table["survival"].item() == pytest.approx(0.3, rel=4.5 * 0.03)
    assert found.sufficient
    assert not found.misfit


def test_a_misfit_to_a_plateau_is_not_blamed_on_follow_up():
    model = apgw.Model(study(np.linspace(4.2, 7, 1000)), time="time", event="event", beta="1")
    fit = quick_fit(model)
    with pytest.warns(apgw.AssumptionWarning, match="misses the data's plateau.*too low") as caught:
        assert fit.cure().summary()["upper"].item() < 0.3
    assert len(caught) == 1
    found = fit.follow_up()
    assert (found.misfit, found.sufficient, found.table["unseen"].item() > 0.1) == (True, True, True)
    assert "extrapolation" not in repr(found)


def test_a_mixture_is_warned_by_a_curve_that_is_still_falling():
    lifetime = -np.log(np.concatenate([evenly_spread(600), evenly_spread(400)])) * np.repeat([0.6, 8], [600, 400])
    fit = quick_fit(apgw.Model({"time": np.minimum(lifetime, 5), "event": lifetime < 5}, **MIXTURE))
    with pytest.warns(apgw.AssumptionWarning, match="curve is still falling"):
        estimate = fit.cure()
    assert estimate.summary()["lower"].item() > 0.1
    assert "takes cure for granted" in estimate.notes[0]


def test_a_stated_model_says_what_it_assumes(melanoma_fit):
    (note,) = melanoma_fit.cure().notes
    assert "tail goes on for ever as fitted" in note
    assert "model.forecast()" in note


def test_equal_cure_is_said_column_by_column(melanoma):
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment", cure="sex")
    estimate = with_draws(model, np.full((2, 6), 0.1)).cure()
    (note,) = estimate.notes
    assert "forces equal cure proportions whatever the value of treatment:" in note
    assert np.ptp(estimate.draws[0, 0].to_numpy()[estimate.rows["sex"] == 1]) == 0


@pytest.mark.parametrize("change", ["none", "one left-censored", "all in intervals", "a column of rates"])
def test_a_slow_tail_is_warned_of_however_it_was_recorded(change):
    share = evenly_spread(400)
    lifetime = -np.where(share < 0.6, 0.6, 8) * np.log(evenly_spread(400, step=2**0.5))
    data = pd.DataFrame({"lower": np.minimum(lifetime, 5), "upper": np.where(lifetime < 5, lifetime, np.inf)})
    options = {"background": "rate"} if change == "a column of rates" else {}
    if change == "one left-censored":
        data.loc[data["lower"].idxmin(), "lower"] = 0.0
    if change == "all in intervals":
        data = data.assign(lower=np.floor(4 * data["lower"]) / 4, upper=np.ceil(4 * data["upper"]) / 4)
    fit = quick_fit(apgw.Model(data.assign(rate=0.002), time="lower", time_upper="upper", tau="1", **options), 500)
    with pytest.warns(apgw.AssumptionWarning, match="Follow-up is too short to show cure"):
        fit.cure()
    survival = 0.6 * np.exp(-np.array([2.5, 5]) / 0.6) + 0.4 * np.exp(-np.array([2.5, 5]) / 8)
    line = fit.follow_up().table.iloc[0]
    assert line["late_share"] == pytest.approx(-np.diff(survival).item() / (1 - survival[1]), abs=0.03)


def test_an_unknown_late_share_passes_no_check():
    maturity = Maturity(np.array([5.0, 5.0]), np.zeros(2), np.array([0.0, np.nan]), misfit=False)
    assert not maturity.sufficient
    assert "can't say whether it has levelled off" in maturity.caveats()[0]
