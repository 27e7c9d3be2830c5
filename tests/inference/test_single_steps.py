import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats
from scipy.special import digamma, polygamma

import bayes_apgw as apgw
from bayes_apgw.inference import nutpie_bridge
from tests.seeds import shifted

TABLE = pd.DataFrame({"time": np.random.default_rng(shifted(0)).exponential(size=3000)})
TABLE = TABLE.assign(arm=TABLE.index % 10 == 0, rare=TABLE.index < 3)


def exponential(beta):
    """With flat priors, each level's hazard has a gamma posterior."""
    flat = {"beta": pz.Normal(0, 1000)}
    return apgw.Model(TABLE, time="time", beta=beta, fixed={"gamma": 1, "kappa": 1}, priors=flat, time_scale=1)


def assert_exact(fit, column):
    for level, rows in TABLE.groupby(column):
        hazards = fit.hazard({column: level}, 1).draws.to_numpy().ravel()
        exact = stats.gamma(len(rows), scale=1 / rows["time"].sum())
        effective = min(fit.diagnostics.ess_bulk, fit.diagnostics.ess_tail)
        error = np.sqrt(polygamma(1, len(rows)) / effective)
        assert np.log(hazards).mean() == pytest.approx(digamma(len(rows)) - np.log(rows["time"].sum()), abs=4 * error)
        for share in (0.025, 0.975):
            assert np.mean(hazards < exact.ppf(share)) == pytest.approx(share, abs=4 * np.sqrt(0.025 / effective))


def steps(fit):
    return fit.idata.sample_stats["n_steps"].mean().item()


def test_a_normal_posterior_takes_one_gradient_a_draw_and_is_exact():
    fit = exponential("arm").fit(5000, random_seed=shifted(1), progressbar=False)
    assert (steps(fit), fit.diagnostics.ok, fit.diagnostics.notes) == (1, True, ())
    assert_exact(fit, "arm")


def test_one_skewed_coefficient_or_a_target_accept_keeps_whole_trajectories():
    fit = exponential("rare").fit(random_seed=shifted(1), progressbar=False)
    assert steps(fit) > 2
    assert fit.diagnostics.notes == ()
    assert_exact(fit, "rare")
    assert steps(exponential("arm").fit(target_accept=0.8, random_seed=shifted(1), progressbar=False)) > 2


def test_single_steps_that_mix_poorly_give_way(monkeypatch):
    monkeypatch.setitem(nutpie_bridge.ONE_STEP_OPTIONS, "max_step_size", 0.3)
    fit = exponential("arm").fit(random_seed=shifted(1), progressbar=False)
    assert "sampled again with whole trajectories" in fit.diagnostics.notes[0]
    assert steps(fit) > 2
    assert_exact(fit, "arm")
