"""`Model.forecast` and the average behind it, on simulated studies whose truth is known."""

import warnings

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy.special import expit

import bayes_apgw as apgw
from bayes_apgw.assessment.prior_conflict import contradictions_by_parameter
from bayes_apgw.studies.cure_structures import cure_structures
from bayes_apgw.studies.refits import fingerprint
from tests.examples import assert_holds, evenly_spread, quick_fit
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
OUTCOME = {"time": "time", "event": "event"}
SHORT = {"draws": 300, "tune": 150, "chains": 2, "random_seed": shifted(1), "progressbar": False}


def cure_study(cured, ends, scale=1.3):
    """Subjects followed until ``ends``. The share ``cured`` never has the event, and the rest are Weibull."""
    share_of_uncured = evenly_spread(len(ends)) / (1 - cured)
    with np.errstate(invalid="ignore"):
        lifetime = np.where(share_of_uncured < 1, scale * (-np.log1p(-share_of_uncured)) ** (1 / 1.3), np.inf)
    return pd.DataFrame({"time": np.minimum(lifetime, ends), "event": lifetime <= ends})


@pytest.fixture(scope="module")
def unequal_arms():
    arm = np.repeat([0, 1], 300)
    return apgw.Model(cure_study(0.4, np.where(arm == 0, 10.0, 2.0)).assign(arm=arm), **OUTCOME, tau="arm", cure="arm")


def test_an_arm_with_less_follow_up_is_named_and_gets_no_false_difference(unequal_arms):
    for make in (lambda: unequal_arms.forecast(**SHORT), lambda: quick_fit(unequal_arms).forecast()):
        with pytest.warns(apgw.AssumptionWarning, match="ends early in part of the study: at time 2 for arm = 1"):
            forecast = make()
        difference = forecast.contrast("survival", "arm", (0, 1), times=[10, 25]).summary()
        assert np.all((difference["lower"] < 0) & (difference["upper"] > 0) & (difference["median"].abs() < 0.05))


def test_an_export_gives_each_arms_own_follow_up(unequal_arms):
    best = unequal_arms.mle()
    by_arm, pooled = (best.cycles(by, length=1, until=12)._table.facts["Follow-up"] for by in ("arm", None))
    unit = "units of the column 'time'"
    assert f"to 10 {unit} for arm = 0, to 2 {unit} for arm = 1" in by_arm
    assert f"to 10 {unit} for the whole study, to 2 {unit} for arm = 1" in pooled


def test_a_factor_of_noise_leaves_a_plateau_alone():
    rng = np.random.default_rng(shifted(0))
    data = cure_study(0.35, rng.uniform(0, 12, 1000)).assign(site=rng.integers(30, size=1000))
    plain, noisy = (
        quick_fit(apgw.Model(data, **OUTCOME, tau=formula, cure="1"), 300)
        .forecast()
        .survival(times=20, standardize=True)
        for formula in ("1", "C(site)")
    )
    assert_holds(noisy, 0.35)
    assert abs(noisy.draws.median() - plain.draws.median()) < 0.02


def test_it_is_the_forecast_of_the_average_and_leaves_short_follow_up_in_doubt():
    model = apgw.Model(cure_study(0.3, np.full(300, 2.0)), **OUTCOME)
    forecast = model.forecast(True, **SHORT)
    average = model.average_structures(**SHORT)
    assert forecast.survival(times=8).draws.equals(average.forecast(True).survival(times=8).draws)
    assert forecast.survival(times=2).draws.equals(average.survival(times=2).draws)
    with pytest.warns(apgw.AssumptionWarning, match="Follow-up is too short to show cure"):
        cure = average.forecast().cure().summary().iloc[0]
    assert cure["lower"] == 0
    assert cure["upper"] > 0.3


def test_it_doesnt_matter_where_the_user_put_the_arm(melanoma):
    def structures(**formulas):
        spec = apgw.Model(melanoma, **OUTCOME, **formulas)._spec
        return {name: fingerprint(each.spec) for name, each in cure_structures(spec).items()}

    assert structures(beta="treatment") == structures(tau="treatment") == structures(tau="1", cure="treatment")
    assert len(set(structures(beta="treatment").values())) == 6


def test_weights_for_the_first_three_structures_give_their_average_alone(melanoma):
    model = apgw.Model(melanoma, **OUTCOME)
    three = {"APGW": 1, "mixture": 1, "mixture, both scales": 2}
    average = model.average_structures(prior_weights=three, **SHORT)
    assert average.table["prior_weight"].to_dict() == {name: weight / 4 for name, weight in three.items()}
    assert "weren't fitted: 'non-mixture'" in " ".join(average.survival(times=1).notes)
    with pytest.raises(apgw.DataError, match=r"needs a number.*'mixture, both scales', 'non-mixture'"):
        model.average_structures(prior_weights=three | {"nonmixture": 1})


def test_an_informative_prior_that_the_average_defeats_is_warned_of(melanoma):
    sceptical = {"beta": {"treatment": pz.Normal(0, 0.114)}}
    model = apgw.Model(melanoma, **OUTCOME, beta="treatment", priors=sceptical)
    with pytest.warns(apgw.AssumptionWarning, match=r"Your prior for beta\[treatment\] doesn't hold in this average"):
        model.forecast(**SHORT)
    # The remedy is a forecast from the fit, in which the prior does hold.
    ratio = quick_fit(model).forecast().contrast("hazard", "treatment", (0, 1), "ratio", times=0.25)
    assert 0.8 < ratio.draws.median() < 0.95


def test_a_structures_warning_about_a_default_prior_reaches_the_user_with_a_remedy_that_works():
    temperature = np.repeat([0.0, 1, 2, 3], 10)
    lifetime = np.exp(-temperature) * (-np.log(evenly_spread(40))) ** (1 / 6)
    model = apgw.Model({"time": lifetime, "temp": temperature}, time="time", beta="temp", fixed={"kappa": 1})
    with warnings.catch_warnings(record=True, action="always") as caught:
        average = model.average_structures(**SHORT)
    messages = [str(each.message) for each in caught if "contradict the default prior" in str(each.message)]
    weighty = {name: fit for name, fit in average.fits.items() if average.weights[name] > 0.005}
    assert messages
    for name, fit in weighty.items():
        for label in contradictions_by_parameter(fit._posterior):
            assert sum(f"prior of {label}," in message and repr(name) in message for message in messages) == 1
    name = next(name for name in weighty if f".fits[{name!r}]" in messages[0])
    priors = eval(messages[0].partition("priors=")[2].partition(". Pass")[0], {"preliz": pz})
    with warnings.catch_warnings(record=True, action="always") as again:
        weighty[name].model.update(priors=priors).average_structures(**SHORT)
    finding = messages[0].partition(", which pulls")[0]
    assert not [each for each in again if finding in str(each.message) and repr(name) in str(each.message)]


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
def test_a_cure_contrast_that_reverses_the_effect_seen_is_warned_of():
    arm = np.repeat([0, 1], 1500)
    data = cure_study(expit(-1.5 + 1.2 * arm), np.full(3000, 3.0), scale=np.where(arm == 0, 4.0, 0.7)).assign(arm=arm)
    model = apgw.Model(data, **OUTCOME, tau="arm", cure="arm", fixed={"kappa": 1, "gamma": 1.3})
    with pytest.warns(apgw.AssumptionWarning, match="The effect of arm on cure is the reverse of its effect within"):
        quick_fit(model, 300).contrast("cure", "arm", (0, 1))
    followed_long = model.update(
        cure_study(expit(-1.5 + 1.2 * arm), np.full(3000, 30.0), 4 - 3.3 * arm).assign(arm=arm)
    )
    notes = quick_fit(followed_long, 300).contrast("cure", "arm", (0, 1)).notes
    assert "reverse" not in " ".join(notes)
