"""Outside evidence about later times must move a forecast's choice of tail the way that it points."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_apgw as apgw
from bayes_apgw.wrappers.forecasting import forecast
from tests.examples import assert_holds, evenly_spread, quick_fit, with_draws
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning", "ignore::bayes_apgw.ConvergenceWarning")
END = 2.0
CURED = 0.35


def plateau(time):
    return CURED + (1 - CURED) * np.exp(-time)


def no_plateau(time):
    """The same curve up to the trial's end, and from then on the hazard that it had there."""
    last_hazard = 1 - CURED / plateau(END)
    return plateau(np.minimum(time, END)) * np.exp(-last_hazard * np.maximum(time - END, 0))


def study(survival, size, end, seed=0):
    grid = np.linspace(0, end, 2001)
    lifetime = np.interp(1 - evenly_spread(size, seed), 1 - survival(grid), grid, right=np.inf)
    noise = np.random.default_rng(shifted(seed)).normal(size=size)
    return pd.DataFrame({"time": np.minimum(lifetime, end), "event": lifetime < end, "z": noise})


def counts(survival):
    start = np.array([2.0, 4.0, 6.0])
    survivors = np.round(200 * survival(start + 2) / survival(start))
    return {
        "external": apgw.SurvivorCounts({"start": start, "stop": start + 2, "at_risk": 200, "survivors": survivors})
    }


def pooled_study(survival):
    return {"borrow": apgw.priors.PowerPrior(study(survival, 500, 8, seed=1), 1)}


def similar_study_with_a_covariate(survival):
    return {"borrow": apgw.priors.CommensuratePrior(study(survival, 500, 8, seed=1)), "cure": "z"}


def chance_of_cure(predictor):
    return predictor.cure(standardize=True).summary()["prob_any_cure"].item()


@pytest.fixture(scope="module")
def model():
    return apgw.Model(study(plateau, 300, END), time="time", event="event", tau="1", cure="1")


@pytest.mark.parametrize("source", [counts, pooled_study, similar_study_with_a_covariate])
def test_a_later_plateau_is_believed_and_later_deaths_are_not_called_cure(model, source):
    level, falling = (quick_fit(model.update(**source(truth)), 300).forecast() for truth in (plateau, no_plateau))
    assert 0.5 < chance_of_cure(quick_fit(model, 300).forecast()) < 0.7
    assert chance_of_cure(level) > 0.9
    assert chance_of_cure(falling) < 0.5
    assert_holds(level.survival(times=8, standardize=True), plateau(8))
    assert_holds(falling.survival(times=8, standardize=True), no_plateau(8), np.log)


def test_the_bayes_factor_between_the_tails_is_that_of_plain_simulation(model):
    """With few counts, averaging their likelihood over the draws of a fit without them is accurate enough."""
    source = apgw.SurvivorCounts({"start": 3, "stop": 6, "at_risk": 20, "survivors": 18})
    without = with_draws(model, quick_fit(model, 2500)._posterior.flat)._ensemble

    def log_evidence(curable):
        chance = apgw.Predictor(forecast(without, curable)).survival(times=6, given=3).draws.to_numpy()
        return logsumexp(18 * np.log(chance) + 2 * np.log1p(-chance))

    (informed,) = quick_fit(model.update(external=source)).forecast()._ensemble.wrappers
    assert informed.support[0] == pytest.approx(log_evidence(1) - log_evidence(0), abs=0.25)


@pytest.mark.parametrize("source", [counts, pooled_study])
def test_without_its_rows_a_fit_says_what_the_evidence_could_not_update(model, source, tmp_path):
    fit = quick_fit(model.update(**source(plateau)), 300)
    fit.save(tmp_path / "fit.nc", include_data=False)
    with pytest.warns(apgw.AssumptionWarning, match="Make the forecast before saving"):
        apgw.load(tmp_path / "fit.nc").forecast()
    fit.forecast().save(tmp_path / "forecast.nc", include_data=False)
    assert apgw.load(tmp_path / "forecast.nc").cure().draws.equals(fit.forecast().cure().draws)
