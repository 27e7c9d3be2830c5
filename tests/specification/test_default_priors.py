"""Defaults must not decide the answer, and where they do, the fit must say so."""

import math
import re

import numpy as np
import pandas as pd
import preliz
import pytest
from scipy import stats

import bayes_apgw as apgw
from tests.examples import evenly_spread, quick_fit
from tests.seeds import shifted


@pytest.mark.parametrize("structure", [{}, {"fixed": {"kappa": 1}}, {"beta": "1", "fixed": {"kappa": 1}}], ids=str)
def test_ten_failures_in_a_large_fleet_show_no_wear_out(structure):
    fleet = pd.DataFrame(
        {"hours": [*range(50, 1000, 100), 1000], "failed": [1] * 10 + [0], "units": [1] * 10 + [99_990]}
    )
    fit = quick_fit(apgw.Model(fleet, time="hours", event="failed", weights="units", **structure))
    # With a flat prior on the log rate and the log shape, the shape is Gamma(10) over the sum of log(1000 / t).
    shape = stats.gamma(10, scale=1 / np.log(1000 / fleet["hours"]).sum())
    found = np.exp(fit.coefficient("alpha[Intercept]").draws)
    assert np.log(found.median()) == pytest.approx(np.log(shape.median()), abs=0.1)
    assert found.std() == pytest.approx(shape.std(), rel=0.2)
    assert 100_000 * (1 - fit.survival(times=5000).summary()["median"].item()) == pytest.approx(50, rel=0.25)


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
def test_three_patients_cannot_prove_an_effect(melanoma):
    data = melanoma.assign(rare=melanoma.index.isin(melanoma.index[melanoma["event"] == 1][:3]).astype(int))
    model = apgw.Model(data, time="time", event="event", cure="rare")
    assert model.sample_prior(random_seed=shifted(0)).coefficient("cure[rare]").draws.std() == pytest.approx(
        2.5, rel=0.05
    )
    assert quick_fit(model).contrast("cure", "rare", (0, 1)).summary()["upper"].item() > 0


@pytest.mark.parametrize("formula", ["C(kind)", "I(age > 28)", "flag * sex"])
def test_no_rare_level_has_an_enormous_effect_beforehand(melanoma, formula):
    data = melanoma.assign(
        kind=np.where(melanoma.index < 3, "a", melanoma["sex"].astype(str).radd("s")), flag=melanoma.index % 40 < 3
    )
    spec = apgw.Model(data, time="time", event="event", cure=formula)._spec
    place = spec.structure.slices["cure"]
    centred = spec.rows.matrices["cure"] - spec.rows.covariate_means("cure")
    assert np.linalg.norm(centred @ np.linalg.pinv(spec.prior.matrix[:, place]), axis=1).max() < 3


def test_a_rare_level_is_held_back_in_a_scale_only_while_it_has_few_subjects(melanoma):
    def prior_sd(members):
        data = melanoma.assign(rare=(melanoma.index < members).astype(int))
        prior = apgw.Model(data, time="time", event="event", beta="rare").sample_prior(random_seed=shifted(0))
        return prior.coefficient("beta[rare]").draws.std()

    assert prior_sd(3) < 3
    share = 30 / len(melanoma)
    assert prior_sd(30) == pytest.approx(1.25 / math.sqrt(share * (1 - share)), rel=0.05)


def with_the_remedy(model, warning):
    return model.update(priors=eval(re.search(r"priors=(\{.*\})\.", str(warning.message))[1], {"preliz": preliz}))


def test_a_strong_effect_is_named_and_the_remedy_frees_it():
    heat = np.repeat([150, 170, 190, 220], 10)
    lifetime = 1e4 * (np.tile(-np.log(evenly_spread(10)), 4) / np.exp(0.14 * (heat - 160))) ** (1 / 3)
    data = pd.DataFrame({"heat": heat, "time": np.minimum(lifetime, 8000), "event": lifetime < 8000})
    model = apgw.Model(data, time="time", event="event", beta="heat", fixed={"kappa": 1})
    best = model.mle()
    with pytest.warns(apgw.AssumptionWarning, match=r"contradict the default prior of beta\[heat\]") as caught:
        pulled = quick_fit(model)
    assert "contradict" in repr(pulled)
    freed = quick_fit(with_the_remedy(model, caught[0]))
    gaps = [abs(fit.summary().loc["beta[heat]", "mean"] - best.params["beta[heat]"]) for fit in (pulled, freed)]
    assert gaps[0] > best.se["beta[heat]"] / 2 > gaps[1]


def test_a_gompertz_tail_is_named():
    lifetime = apgw.Lifetime(tau=0.8, alpha=0.2, nu=math.inf).quantile(evenly_spread(1000))
    end = np.random.default_rng(shifted(0)).exponential(1, 1000)
    data = {"time": np.minimum(lifetime, end), "event": lifetime < end}
    with pytest.warns(apgw.AssumptionWarning, match=r"contradict the default prior of nu\[Intercept\]"):
        quick_fit(apgw.Model(data, time="time", event="event"))


def test_one_mixture_prior_on_two_coefficients_leaves_them_independent(melanoma):
    prior = preliz.Mixture([preliz.Normal(-3, 0.5), preliz.Normal(3, 0.5)], [0.5, 0.5])
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment + sex", priors={"beta": prior})
    sample = model.sample_prior(random_seed=shifted(0))
    one, other = (sample.coefficient(f"beta[{name}]").draws[0] for name in ("treatment", "sex"))
    assert abs(np.corrcoef(one, other)[0, 1]) < 4 / math.sqrt(4000)


@pytest.mark.parametrize(
    "change", [{"age": lambda t: t["age"] + 47}, {"age": lambda t: t["age"] / 13}, {"sex": lambda t: t["sex"] + 1}]
)
def test_an_earlier_study_that_codes_a_covariate_otherwise_is_warned_of(melanoma, change):
    model = apgw.Model(melanoma[::2], time="time", event="event", beta="age + sex")
    model.update(borrow=apgw.priors.PowerPrior(melanoma[1::2], 0.5))
    with pytest.warns(apgw.DataWarning, match=f"Column '{next(iter(change))}' runs from"):
        model.update(borrow=apgw.priors.PowerPrior(melanoma[1::2].assign(**change), 0.5))
