from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from bayes_apgw.errors import ConvergenceWarning, DataError
from bayes_apgw.nonparametric import turnbull
from bayes_apgw.nonparametric.estimators import at_risk, binned_hazard, maller_zhou, survival_curve
from tests.seeds import shifted

INF = np.inf


def outcome(time, upper, entry=0.0, weights=1.0):
    entry, time, upper, weights = np.array(np.broadcast_arrays(entry, time, upper, weights), dtype=float)
    return SimpleNamespace(entry=entry, time=time, upper=upper, weights=weights)


def simulated(seed, n, *, interval=0.0, delayed=0.0, weighted=False, decimals=12):
    """Unit exponential lifetimes, a share of them seen only at visits."""
    rng = np.random.default_rng(shifted(seed))
    entry = np.round(rng.uniform(0, 1, n) * (rng.random(n) < delayed), decimals)
    death, gap = rng.exponential(size=n), rng.uniform(0.3, 1.2, n)
    visited = rng.random(n) < interval
    follow_up = np.where(visited, gap * rng.integers(1, 5, n), rng.uniform(0.2, 4, n))
    time = np.where(visited, np.floor(death / gap) * gap, death + 0.1**decimals)
    upper = np.where(death > follow_up, INF, np.where(visited, time + gap, time))
    time = np.where(death > follow_up, follow_up, time)
    weights = rng.uniform(0.2, 3, n) if weighted else 1.0
    return outcome(np.round(entry + time, decimals), np.round(entry + upper, decimals), entry, weights)


class TestKaplanMeier:
    def test_matches_scipy_with_ties(self):
        data = simulated(0, 300, decimals=1)
        censored = stats.CensoredData.right_censored(data.time, np.isinf(data.upper))
        grid = np.concatenate([data.time, data.time - 0.01, [0, 99]])
        curve = survival_curve(data)
        assert_allclose(curve(grid), stats.ecdf(censored).sf.evaluate(grid), atol=1e-12)
        assert (curve.method, curve.last_time, curve.collapsed) == ("Kaplan-Meier", data.time.max(), False)

    @pytest.mark.filterwarnings("ignore:.*weights are not integers")
    def test_matches_lifelines_with_entry_and_weights(self):
        lifelines = pytest.importorskip("lifelines")
        data = simulated(1, 300, delayed=0.7, weighted=True, decimals=1)
        # Eighths add up exactly. With other weights, lifelines can miss the last death through rounding.
        data.weights = np.round(8 * data.weights) / 8
        fitted = lifelines.KaplanMeierFitter().fit(
            data.time, np.isfinite(data.upper), entry=data.entry, weights=data.weights
        )
        assert_allclose(survival_curve(data)(data.time), fitted.predict(data.time), atol=1e-12)

    def test_an_event_at_entry_is_at_risk_but_another_entrant_is_not(self):
        data = outcome([1, 2, 3, 3], [1, INF, INF, INF], entry=[1, 0, 0, 1])
        assert_allclose(survival_curve(data)([0.999, 1]), [1, 2 / 3])
        assert_array_equal(at_risk(data, [0, 0.999, 1, 1.001, 3, 3.001]), [2, 2, 3, 3, 2, 0])

    def test_an_event_at_time_zero_is_one_of_everyone(self):
        assert survival_curve(outcome([0, 1, 2, 3], [0, 1, 2, 3]))(0) == 0.75

    def test_no_events_and_missing_times(self):
        assert_array_equal(survival_curve(outcome([1, 2], INF))([0, 5, np.nan]), [1, 1, np.nan])

    def test_rows_of_no_weight_are_absent(self):
        curve = survival_curve(outcome([1, 2, 3], [1, INF, 4], weights=[1, 1, 0]))
        assert (curve.method, curve.last_time, curve(9)) == ("Kaplan-Meier", 2, 0.5)
        with pytest.raises(DataError, match="positive weight"):
            survival_curve(outcome([1], [1], weights=0))


@pytest.mark.parametrize("first_upper", [1, 1.5])
def test_a_curve_that_dies_out_before_others_enter_says_so(first_upper):
    data = outcome([1, 3, 4], [first_upper, 3, INF], entry=[0, 2, 2], weights=[0.1, 0.2, 0.7])
    curve = survival_curve(data)
    assert curve.collapsed
    assert curve(2) == 0
    assert not survival_curve(outcome([1, 3], [first_upper, 3])).collapsed


def test_at_risk_is_a_weighted_count():
    data = simulated(2, 100, interval=0.3, delayed=0.5, weighted=True, decimals=1)
    times = np.arange(1, 60)[:, None] / 10
    expected = ((data.entry < times) & (times <= data.time)) @ data.weights
    assert_allclose(at_risk(data, times[:, 0]), expected, atol=1e-12)


def log_likelihood(data, survival):
    """For times on a grid no finer than 0.1."""
    left = np.where(data.upper == data.time, data.time - 0.01, data.time)
    beyond = np.where(np.isinf(data.upper), 0, survival(data.upper))
    return data.weights @ np.log((survival(left) - beyond) / survival(data.entry))


class TestTurnbull:
    def test_small_case_by_hand(self):
        # With mass p on (0, 1] and the rest on (2, 3], the likelihood is p (1 - p)^2.
        curve = survival_curve(outcome([0, 2, 2, 0], [1, 3, 4, 5]))
        assert (curve.method, curve.last_time) == ("Turnbull", 5)
        assert_allclose(curve([0.9, 1, 2.9, 3]), [1, 2 / 3, 2 / 3, 0], atol=1e-6)

    def test_current_status_data_give_the_isotonic_regression(self):
        rng = np.random.default_rng(shifted(3))
        visit, weights = np.sort(rng.uniform(0, 3, 3000)), rng.uniform(0.5, 2, 3000)
        dead = rng.exponential(size=3000) < visit
        data = outcome(np.where(dead, 0, visit), np.where(dead, visit, INF), weights=weights)
        expected = 1 - optimize.isotonic_regression(dead, weights=weights).x
        assert_allclose(survival_curve(data)(visit), expected, atol=1e-5)

    def test_narrow_intervals_give_kaplan_meier(self):
        data = simulated(4, 500, delayed=0.6, weighted=True, decimals=2)
        narrow = outcome(data.time - 1e-4 * np.isfinite(data.upper), data.upper, data.entry, data.weights)
        assert_allclose(survival_curve(narrow)(data.time), survival_curve(data)(data.time), atol=1e-6)

    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.parametrize("delayed", [0, 0.6])
    def test_matches_a_direct_search_over_every_time(self, seed, delayed):
        data = simulated(seed, 50, interval=0.8, delayed=delayed, weighted=True, decimals=1)
        grid = np.unique([data.entry, data.time, data.upper])[1:-1]

        def loss(jumps):
            survival = np.exp(-np.append(0, np.cumsum(jumps)))
            return -log_likelihood(data, lambda t: survival[np.searchsorted(grid, t, side="right")])

        bounds, options = [(1e-10, 15)] * len(grid), {"ftol": 1e-11, "maxiter": 500}
        best = optimize.minimize(loss, np.full(len(grid), 0.1), method="SLSQP", bounds=bounds, options=options)
        assert -1e-8 < log_likelihood(data, survival_curve(data)) + best.fun < 1e-3

    def test_warns_if_it_stops_short(self, monkeypatch):
        monkeypatch.setattr(turnbull, "_MOST_ITERATIONS", 2)
        with pytest.warns(ConvergenceWarning, match="Turnbull"):
            survival_curve(simulated(5, 200, interval=0.8))


class TestBinnedHazard:
    def test_small_case_by_hand(self):
        data = outcome([1, 2, 3, 4, 6], [1, 2, 3, 4, INF], entry=[0, 0, 1, 3, 0], weights=[1, 1, 1, 1, 2])
        table = binned_hazard(data, bins=2, ci_prob=0.9)
        assert list(table) == ["start", "end", "events", "exposure", "hazard", "lower", "upper"]
        assert_allclose(table.iloc[:, :5], [[0, 2, 2, 8, 0.25], [2, 6, 2, 10, 0.2]])
        assert_allclose(stats.poisson.sf(1, table.lower * table.exposure), 0.05)
        assert_allclose(stats.poisson.cdf(2, table.upper * table.exposure), 0.05)

    @pytest.mark.parametrize("decimals", [0, 12])
    def test_bins_share_out_all_events_and_exposure(self, decimals):
        data = simulated(6, 500, delayed=0.5, weighted=True, decimals=decimals)
        table = binned_hazard(data)
        assert_allclose(table.events.sum(), data.weights @ np.isfinite(data.upper))
        assert_allclose(table.exposure.sum(), data.weights @ (data.time - data.entry))
        assert table.events.min() > 0
        if decimals:
            assert np.ptp(table.events) <= 2 * data.weights.max()

    def test_no_events(self):
        table = binned_hazard(outcome([1, 3], INF))
        assert_allclose(table, [[0, 3, 0, 4, 0, 0, -np.log(0.025) / 4]])

    def test_events_at_entry_are_counted(self):
        table = binned_hazard(outcome([0, 1, 2, 5], [0, 1, 2, 5], entry=[0, 0, 0, 5]), bins=4)
        assert (table.events.sum(), table.exposure.sum()) == (4, 3)
        assert np.isfinite(table.upper).all()

    @pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
    def test_one_visit_gives_the_binomial_estimate(self, unit):
        row = binned_hazard(outcome([0, unit], [unit, INF], weights=[30, 70])).iloc[0]
        assert_allclose(row.hazard * unit, -np.log(0.7), rtol=1e-6)
        dying = -np.expm1(-unit * np.array([row.lower, row.upper]))
        deviance = 2 * (stats.binom.logpmf(30, 100, 0.3) - stats.binom.logpmf(30, 100, dying))
        assert_allclose(deviance, stats.chi2.ppf(0.95, 1), rtol=1e-3)
        assert row.lower < row.hazard < row.upper

    def test_intervals_match_a_direct_search(self):
        data = simulated(7, 300, interval=0.8, delayed=0.5, weighted=True)
        table = binned_hazard(data, bins=3)
        start, end, exact = table.start.to_numpy(), table.end.to_numpy(), data.upper == data.time

        def loss(log_hazard):
            entry, time, upper = (
                np.exp(-(np.clip(t[:, None], start, end) - start) @ np.exp(log_hazard))
                for t in (data.entry, data.time, data.upper)
            )
            density = time * np.exp(log_hazard)[np.searchsorted(end, data.time)]
            chance = np.where(exact, density, time - upper * np.isfinite(data.upper))
            return -data.weights @ np.log(chance / entry)

        best = optimize.minimize(loss, np.zeros(3))
        assert_allclose(table.hazard, np.exp(best.x), rtol=1e-4)
        assert_allclose(table.events.sum(), data.weights @ np.isfinite(data.upper))
        for limit in np.log([table.lower[1], table.upper[1]]):
            profile = optimize.minimize(lambda x, held=limit: loss([x[0], held, x[1]]), np.zeros(2))
            assert_allclose(2 * (profile.fun - best.fun), stats.chi2.ppf(0.95, 1), rtol=2e-3)

    @pytest.mark.parametrize(("name", "value"), [("bins", 0), ("bins", 2.5), ("ci_prob", 95)])
    def test_refuses_bad_settings(self, name, value):
        with pytest.raises(DataError, match=name):
            binned_hazard(outcome([1], [1]), **{name: value})

    def test_refuses_data_with_no_exposure(self):
        with pytest.raises(DataError, match="event-free"):
            binned_hazard(outcome(0, [1, 2]))


class TestMallerZhou:
    @pytest.mark.parametrize("unit", [1, 0.1, 0.7, 1 / 365.25])
    def test_counts_events_in_the_half_open_window(self, unit):
        # The window is (5, 7]: the event at 5 and the censored row at 6 are not counted.
        time, upper = np.array([[1, 5, 6, 6, 7, 9], [1, 5, 6, INF, 7, INF]]) * unit
        test = maller_zhou(outcome(time, upper, weights=[1, 1, 2, 1, 1, 4]))
        assert_allclose([test.statistic, test.p_value], [0.3, 0.7**10])

    def test_no_plateau_is_no_evidence(self):
        test = maller_zhou(outcome([1, 2, 3], [1, INF, 3]))
        assert (test.statistic, test.p_value) == (0, 1)

    @pytest.mark.parametrize(
        "data", [outcome([1, 2], [1, 3]), outcome([1, 2], [1, INF], entry=[0, 1]), outcome([1, 2], INF)]
    )
    def test_does_not_apply(self, data):
        assert maller_zhou(data) is None
