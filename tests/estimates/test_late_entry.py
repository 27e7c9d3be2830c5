"""Who came to be observed, against simulated truths."""

import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.assessment.overlays import fitted_curves
from bayes_apgw.inference.geometry import choose_geometry
from bayes_apgw.inference.log_density import LogDensity
from tests.examples import assert_holds, quick_fit, with_draws
from tests.seeds import shifted

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIBULL = {"time": "time", "event": "event", "entry": "entry", "fixed": {"kappa": 1}}


def marginal_survival(rate, sd, time):
    return WEIGHTS @ np.exp(-rate * np.exp(sd * NODES) * time) / WEIGHTS.sum()


def survivors(count, slope, earliest, seed):
    rng = np.random.default_rng(shifted(seed))
    table = pd.DataFrame({"x": rng.normal(size=count), "entry": rng.uniform(earliest, 5, count)})
    lifetime = rng.exponential(1 / (0.3 * np.exp(slope * table["x"])))
    return table.assign(time=np.minimum(lifetime, 10), event=lifetime < 10)[lifetime > table["entry"]]


# Three equally common values of x. An unbounded x would give the weights for late entry an infinite variance.
LEVELS = np.array([-2, 0, 1])


def population_survival(time, levels=LEVELS):
    return np.exp(-0.3 * np.exp(1.2 * levels) * time).mean()


@pytest.fixture(scope="module")
def selected():
    """A fit to those who lived until their entry, of whom too few have a high x.

    The weights add an error that the posterior doesn't show. So the tests that use this fit allow 4 times each
    estimate's SD over 600 simulated studies.
    """
    rng = np.random.default_rng(shifted(0))
    table = pd.DataFrame({"x": np.tile(LEVELS, 2000), "entry": rng.uniform(0, 4, 6000)})
    lifetime = rng.exponential(1 / (0.3 * np.exp(1.2 * table["x"])))
    table = table.assign(time=np.minimum(lifetime, 10), event=lifetime < 10)[lifetime > table["entry"]]
    return quick_fit(apgw.Model(table, **WEIBULL, beta="x"), draws=500)


@pytest.mark.filterwarnings("ignore:A few subjects")
def test_standardising_gives_the_population_at_time_0(selected):
    estimate = selected.survival(times=3, standardize=True)
    assert estimate.summary()["mean"].item() == pytest.approx(population_survival(3), abs=4 * 0.021)
    assert "population at time 0" in estimate.notes[0]
    as_seen = selected.survival(selected.model._data[["x"]], 3, standardize=True)
    assert as_seen.summary()["mean"].item() == pytest.approx(population_survival(3) + 0.172, abs=4 * 0.0083)
    assert "no allowance for late entry" in as_seen.notes[0]

    landmark = selected.survival(times=5, given=2, standardize=True)
    assert landmark.summary()["mean"].item() == pytest.approx(
        population_survival(5) / population_survival(2), abs=4 * 0.0065
    )
    (plotted,) = fitted_curves(selected._ensemble, selected._strata([]), "survival", np.array([3.0])).values()
    assert plotted.mean() == pytest.approx(estimate.summary()["mean"].item(), abs=0.005)


def test_the_weights_are_each_draws_own_and_come_from_the_real_covariates():
    table = pd.DataFrame(
        {"arm": [0, 1] * 6, "x": np.linspace(-1, 1, 12), "entry": np.linspace(0, 2, 12), "time": 3, "n": [1, 2, 3] * 4}
    )
    background = apgw.PiecewiseHazard([0], [0.1])
    model = apgw.Model(
        table,
        time="time",
        entry="entry",
        weights="n",
        beta="arm + x",
        time_scale=1,
        fixed={"kappa": 1, "gamma": 1},
        background=background,
    )
    theta = np.array([[-1, 0.5, 1], [0, -0.5, 0.3]])
    found = with_draws(model, theta).contrast("survival", "arm", (0, 1), times=2).draws.values.ravel()
    for (level, effect, slope), value in zip(theta, found, strict=True):
        rate = np.exp(level + slope * table["x"])
        weights = table["n"] * np.exp((rate * np.exp(effect * table["arm"]) + 0.1) * table["entry"])
        assert value == pytest.approx(
            np.average(np.exp(-2 * rate * np.exp(effect)) - np.exp(-2 * rate), weights=weights)
        )


def test_it_warns_when_a_few_weights_dominate_and_a_landmark_mends_that():
    table = survivors(600, 1.0, earliest=4, seed=1)
    table.loc[table.index[0], ["x", "entry", "time"]] = [2.0, 4.5, 4.6]
    fit = quick_fit(apgw.Model(table, **WEIBULL | {"fixed": {"kappa": 1, "gamma": 1}}, beta="x"))
    with pytest.warns(apgw.AssumptionWarning, match=r"dominate this average.*given="):
        fit.survival(times=6, standardize=True)
    assert not fit.survival(times=6, given=4.5, standardize=True).summary()["extrapolated"].item()


def test_the_time_before_anyone_entered_is_extrapolation():
    model = apgw.Model(survivors(2000, 0, earliest=1, seed=2), **WEIBULL)
    predictor = with_draws(model, [[-1.2, 0], [-1.1, 0]])
    assert predictor.survival(times=[0.5, 3]).summary()["extrapolated"].all()
    assert predictor.hazard(times=[0.5, 3]).summary()["extrapolated"].tolist() == [True, False]
    assert not predictor.survival(times=3, given=2).summary()["extrapolated"].item()


def pairs_seen_together(seed):
    rng = np.random.default_rng(shifted(seed))
    table = pd.DataFrame({"pair": np.arange(2400) // 2, "x": np.arange(2400) % 2})
    table["entry"] = rng.uniform(0, 5, 1200)[table["pair"]]
    lifetime = rng.exponential(1 / (0.2 * np.exp(rng.normal(size=1200)[table["pair"]] + 0.7 * table["x"])))
    seen = pd.Series(lifetime > table["entry"]).groupby(table["pair"]).transform("all")
    return table.assign(time=np.minimum(lifetime, 15), event=lifetime < 15)[seen].iloc[:600]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_a_frailty_is_conditioned_on_the_groups_survival_to_entry_when_asked():
    arguments = WEIBULL | {"beta": "x", "groups": {"beta": "pair"}, "fixed": {"kappa": 1, "gamma": 1}}
    with pytest.warns(apgw.AssumptionWarning, match="small and enter late.*joint_entry=True"):
        model = apgw.Model(pairs_seen_together(0), **arguments)
    fit = model.update(joint_entry=True).fit(500, chains=2, tune=200, random_seed=shifted(1), progressbar=False)
    assert fit.diagnostics.r_hat < 1.05
    estimate = fit.survival({"x": 0}, 5)
    # Without joint entry the estimate is about 0.15 too high, which is over 6 of that fit's posterior SDs.
    assert_holds(estimate, marginal_survival(0.2, 1, 5))
    assert estimate.summary()["sd"].item() < 0.05
    with pytest.raises(apgw.DataError, match="can't be used with cure="):
        model.update(joint_entry=True, cure="1")


def test_each_arm_is_censored_as_it_was():
    rng = np.random.default_rng(shifted(0))
    arm = np.arange(600) % 2
    lifetime = rng.exponential(3, 600)
    end = np.where(arm, 1, 8)
    data = pd.DataFrame({"arm": arm, "time": np.minimum(lifetime, end), "event": lifetime < end})
    studies = (
        apgw.Model(data, time="time", event="event", beta="arm")
        .sample_prior(50, random_seed=shifted(0))
        .replicate(20, random_seed=shifted(0))
    )
    assert studies[studies["event"] == 0].groupby("arm")["time"].agg(set).tolist() == [{8}, {1}]


@pytest.mark.parametrize("design", ["ends at 5", "follows each for 2"])
def test_late_entrants_are_censored_as_the_study_was(design):
    table = survivors(1000, 0, earliest=0, seed=3)
    end = 5 if design == "ends at 5" else table["entry"] + 2
    table = table.assign(time=np.minimum(table["time"], end), event=table["time"] < end)
    studies = (
        apgw.Model(table, **WEIBULL).sample_prior(50, random_seed=shifted(0)).replicate(20, random_seed=shifted(0))
    )
    censored = studies[studies["event"] == 0]
    expected = 5 if design == "ends at 5" else np.minimum(censored["entry"] + 2, table["time"].max())
    np.testing.assert_allclose(censored["time"], expected)


@pytest.mark.filterwarnings("ignore:A few subjects")
def test_rows_of_newdata_that_enter_late_are_weighted_as_the_fitted_ones(selected):
    table = selected.model._data
    fitted, given = (selected.survival(rows, 3, standardize=True).draws for rows in (None, table))
    np.testing.assert_allclose(given, fitted)
    subgroup = selected.survival(table[table["x"] < 0.5], 3, standardize=True).summary()["mean"].item()
    assert subgroup == pytest.approx(population_survival(3, LEVELS[LEVELS < 0.5]), abs=4 * 0.0123)


def switching_entrants(cured):
    """60% switch at time 1, from a rate of 1.2 to one of 0.3, and 75% enter at 1.5. Rows of weight 0 are history."""
    rng = np.random.default_rng(shifted(0))
    count = 4000
    switches = rng.random(count) < 0.6
    lifetime = rng.exponential(1 / 1.2, count)
    lifetime = np.where(switches & (lifetime > 1), 1 + 4 * (lifetime - 1), lifetime)
    lifetime[rng.random(count) < cured] = np.inf
    entry = np.where(rng.random(count) < 0.75, 1.5, 0)
    table = pd.DataFrame({"id": range(count), "switches": switches, "lifetime": lifetime, "enters": entry})
    rows = table[lifetime > entry].merge(pd.DataFrame({"entry": [0, 1, 1.5], "end": [1, 1.5, 25]}), how="cross")
    return rows.query("entry < lifetime").assign(
        s=lambda rows: 1 * (rows["switches"] & (rows["entry"] >= 1)),
        time=lambda rows: np.minimum(rows["lifetime"], rows["end"]),
        event=lambda rows: rows["lifetime"] <= rows["end"],
        weight=lambda rows: 1 * (rows["entry"] >= rows["enters"]),
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
@pytest.mark.parametrize("cured", [0, 0.4])
def test_unknown_covariates_before_entry_warn_and_rows_of_weight_0_supply_them(cured):
    rows = switching_entrants(cured)
    arguments = WEIBULL | {"subject": "id", "weights": "weight", "beta": "s", "cure": "1" if cured else None}
    truth = cured + (1 - cured) * np.exp(-1.2) * (0.6 * np.exp(-0.3) + 0.4 * np.exp(-1.2))
    with pytest.warns(apgw.AssumptionWarning, match="taken to have had their first value"):
        blind = quick_fit(apgw.Model(rows.query("weight > 0"), **arguments), 400).survival(times=2, standardize=True)
    assert blind.summary()["lower"].item() > truth
    assert "first value" in " ".join(blind.notes)
    fit = quick_fit(apgw.Model(rows, **arguments), 400)
    assert_holds(fit.survival(times=2, standardize=True), truth)
    with pytest.warns(apgw.AssumptionWarning, match="they are survivors|keeps one value"):
        assert "they are survivors" in " ".join(fit.survival(rows, 2, standardize=True).notes)


def test_sampling_starts_near_the_frailty_though_most_pairs_were_never_seen():
    rng = np.random.default_rng(shifted(0))
    table = pd.DataFrame({"pair": np.arange(3000) // 2, "entry": rng.choice([0.25, 1.5, 2.5], 3000)})
    lifetime = (rng.standard_exponential(3000) / np.exp(rng.normal(-1, 1, 1500)[table["pair"]])) ** (1 / 1.3)
    table = table.assign(time=np.minimum(lifetime, 7), event=lifetime < 7)
    table = table[(table["time"] > table["entry"]).groupby(table["pair"]).transform("all")]
    spec = apgw.Model(table, time="time", event="event", entry="entry", groups={"beta": "pair"}, joint_entry=True)._spec
    start = choose_geometry(LogDensity(spec)).coordinates.parameters_at(np.zeros(len(spec.structure.labels)))
    assert 0.5 < start[spec.structure.labels.index("beta_sd")] < 1.5
