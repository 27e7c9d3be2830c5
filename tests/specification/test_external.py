"""Survivor counts and opinions: their densities, and what is refused."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime

import bayes_apgw as apgw
from bayes_apgw.density.packing import outside_log_density, pack_posterior
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.storage.model_file import model_toml
from tests.examples import arms, with_draws
from tests.seeds import shifted

STUDY = apgw.simulate(arms(80), beta={"x": -0.5}, alpha=0, nu=0.5, follow_up=3, random_seed=shifted(0))
PLAIN = apgw.Model(STUDY, time="time", event="event", beta="x", time_scale=1)
REGISTRY = pd.DataFrame(
    {"start": [0, 2, 4], "stop": [2, 4, 9], "at_risk": [90, 40, 7], "survivors": [31, 25, 0], "x": [0, 1, 0]}
)
BACKGROUND = apgw.PiecewiseHazard([0, 3], [0.02, 0.06])
MODELS = {
    "plain": PLAIN,
    "mixture, background": PLAIN.update(cure="x", background=BACKGROUND, smr=2),
    "mixture, after()": PLAIN.update(cure="x", beta="x + x:after(1)"),
}


def draws_for(model):
    return np.random.default_rng(shifted(0)).uniform(0.05, 0.5, (4, model._spec.structure.size)) - 0.04


def conditional_survival(model, theta, x, start, stop, hazard_ratio=1):
    predictor = with_draws(model, theta)
    net, whole = (
        predictor.survival({"x": x}, stop, given=start, all_cause=all_cause).draws.to_numpy().ravel()
        for all_cause in (False, model._spec.arguments.background is not None)
    )
    return whole * net ** (hazard_ratio - 1)


def assert_adds(model, source, theta, wanted):
    """To the sampled density up to a constant, with the right gradient, and to the log prior."""
    spec = model.update(external=source)._spec
    density = LogDensity(spec)
    added = density.values(theta) - LogDensity(model._spec).values(theta)
    assert_allclose(added - added[0], wanted - wanted[0], atol=1e-4, rtol=1e-5)
    _, gradient = density(theta[0])
    assert_allclose(gradient, approx_fprime(theta[0], lambda point: density(point)[0], 1e-7), rtol=1e-4, atol=1e-3)
    assert_allclose(outside_log_density(spec.structure, spec.outside_sources[0], theta), wanted, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("weight", "hazard_ratio"), [(1, 1), (0.4, 1.7)])
def test_the_counts_likelihood_is_scipys_binomial(name, weight, hazard_ratio):
    model = MODELS[name]
    theta = draws_for(model)
    wanted = sum(
        stats.binom.logpmf(
            row.survivors, row.at_risk, conditional_survival(model, theta, row.x, row.start, row.stop, hazard_ratio)
        )
        for row in REGISTRY.itertuples()
    )
    assert_adds(model, apgw.SurvivorCounts(REGISTRY, weight=weight, hazard_ratio=hazard_ratio), theta, weight * wanted)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("pool", ["linear", "log"])
def test_an_opinions_density_is_that_of_its_pool(name, pool):
    model = MODELS[name]
    theta = draws_for(model)
    survival = conditional_survival(model, theta, 1, 0.5, 2)
    first = stats.truncnorm(-0.2 / 0.15, 0.8 / 0.15, 0.2, 0.15).pdf(survival)
    second = stats.beta(8, 6).pdf(survival)
    wanted = np.log(0.25 * first + 0.75 * second if pool == "linear" else first**0.25 * second**0.75)
    experts = [pz.Normal(0.2, 0.15), pz.Beta(8, 6)]
    opinion = apgw.Opinion(2, experts, given=0.5, at={"x": 1}, pool=pool, expert_weights=[1, 3])
    assert_adds(model, opinion, theta, wanted)


def test_pymc_has_the_same_terms():
    sources = [apgw.SurvivorCounts(REGISTRY, hazard_ratio=1.3), apgw.Opinion(4, [(0.2, 0.5), (0.1, 0.3)], at={"x": 0})]
    earlier = apgw.priors.CommensuratePrior(STUDY[:30])
    model = PLAIN.update(background=BACKGROUND, external=sources, borrow=earlier)
    spec = model._spec
    theta = draws_for(model)[:1]
    point = {name: theta[0, place] for name, place in spec.structure.slices.items()} | {"beta_shift": theta[0, -1]}
    pymc = model.to_pymc()
    terms = pymc.compile_logp(pymc.potentials, sum=False, mode="FAST_COMPILE")(point)
    assert_allclose(
        terms, [outside_log_density(spec.structure, each, theta).item() for each in spec.outside_sources], 1e-5
    )


def test_an_earlier_studys_hazard_is_shifted_and_the_new_ones_is_not():
    model = PLAIN.update(fixed={"gamma": 1, "kappa": 1}, beta="1")
    density = LogDensity(
        model.update(borrow=apgw.priors.CommensuratePrior(STUDY[:30]), priors={"beta_shift": pz.Normal(0, 2)})._spec
    )
    events, exposure = STUDY[:30][["event", "time"]].sum()
    theta = np.array([[-0.3, 0.0], [-0.3, 0.7], [0.2, -0.4]])
    log_rate = theta.sum(axis=1)
    wanted = events * log_rate - exposure * np.exp(log_rate) - theta[:, 1] ** 2 / 8
    assert_allclose(np.diff(density.values(theta) - LogDensity(model._spec).values(theta[:, :1])), np.diff(wanted))


def test_two_experts_pool_logarithmically_to_the_published_interval():
    opinion = apgw.Opinion(10, [pz.Normal(0.1, 0.005), pz.StudentT(3, 0.12, 0.005)], pool="log")
    assert opinion.interval() == pytest.approx((0.090, 0.118), abs=5e-4)


@settings(max_examples=15, deadline=None)
@given(st.floats(0.05, 0.85), st.floats(0.002, 0.1), st.sampled_from([0.8, 0.95]))
def test_an_interval_comes_back_as_it_was_given(lower, width, ci_prob):
    found = apgw.Opinion(1, (lower, lower + width), ci_prob=ci_prob).interval(ci_prob)
    assert found == pytest.approx((lower, lower + width), abs=0.005 * width)


def test_a_very_narrow_interval_comes_back_as_it_was_given():
    assert apgw.Opinion(1, (0.213, 0.215)).interval() == pytest.approx((0.213, 0.215), abs=0.005 * 0.002)


def test_a_limit_of_0_leaves_the_density_finite():
    assert apgw.Opinion(1, (0, 0.1)).interval() == pytest.approx((0, 0.1), abs=0.001)


def test_counts_are_no_subjects():
    spec = PLAIN.update(external=apgw.SurvivorCounts(REGISTRY))._spec
    assert (spec.facts.counts, spec.facts.follow_up, len(spec.rows)) == (PLAIN._spec.facts.counts, 3, 80)
    assert spec.horizons.overall == PLAIN._spec.horizons.overall


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survivors": [31, 41, 0]}, "'survivors' is above 'at_risk' in row 1"),
        ({"survivors": [0.3, 0.6, 0]}, "'survivors' is not a count in rows 0, 1"),
        ({"at_risk": [90, 40, 0]}, "'at_risk' is 0 in row 2"),
        ({"stop": [2, 2, 9]}, "'stop' is not after 'start' in row 1"),
        ({"start": [-1, 2, 4]}, "'start' is negative in row 0"),
        ({"x": [0, None, 0]}, "column 'x' in row 1"),
        ({"start": 0, "at_risk": 90, "x": 0}, "same people from the same start again in rows 1, 2"),
    ],
)
def test_bad_counts_are_named(changes, message):
    with pytest.raises(apgw.DataError, match=message):
        PLAIN.update(external=apgw.SurvivorCounts(REGISTRY.assign(**changes)))


@pytest.mark.parametrize(
    ("opinions", "message"),
    [
        (lambda: apgw.Opinion(5, [(0.1, 0.2), (10, 20)], at={"x": 0}), "expert 2.*probabilities"),
        (lambda: apgw.Opinion(5, pz.Normal(15, 3), at={"x": 0}), "not a percentage"),
        (lambda: apgw.Opinion(5, pz.Uniform(0.1, 0.2), at={"x": 0}), r"interval, such as \(0.1, 0.2\)"),
        (lambda: apgw.Opinion(5, pz.Beta(0.5, 3), at={"x": 0}), "infinite density"),
        (lambda: apgw.Opinion(5, (0.1, 0.2), given=5), "given < time"),
        (lambda: apgw.Opinion(5, (0.1, 0.2)), "needs to know 'x'. Give it in at="),
        (lambda: apgw.Opinion(5, (0.1, 0.2), at={"x": 0, "z": 1}), "apart by 'z'"),
        (lambda: apgw.Opinion(30, (0.4, 0.5), at={"x": 0}), "background hazard alone leaves 0.186"),
        (lambda: [apgw.Opinion(2, (0.1, 0.2), at={"x": 0}), apgw.Opinion(5, (0.3, 0.4), at={"x": 0})], "can't rise"),
    ],
)
def test_impossible_opinions_are_refused(opinions, message):
    with pytest.raises(apgw.DataError, match=message):
        PLAIN.update(background=BACKGROUND, external=opinions())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: apgw.SurvivorCounts(REGISTRY.assign(start=0, x=0)), "overlap another period in rows 1, 2"),
        (lambda: apgw.SurvivorCounts(REGISTRY.iloc[[0, 0]].reset_index()), "repeat or overlap another period in row 1"),
        (lambda: apgw.SurvivorCounts(REGISTRY.assign(start=[24, 48, 60], stop=[48, 60, 90])), "same unit"),
        (lambda: apgw.Opinion(5, [(0.02, 0.08), (0.4, 0.6)], pool="log", at={"x": 0}), "each of them rejects"),
    ],
)
def test_doubtful_sources_warn(source, message):
    with pytest.warns(UserWarning, match=message):
        PLAIN.update(external=source())


def test_attained_ages_are_warned_of():
    table = apgw.LifeTable({"age": [50, 70, 90], "rate": [0.005, 0.03, 0.2]}, rate="rate", rate_per="years")
    model = PLAIN.update(STUDY.assign(age=60), background=table, time_unit="years")
    model.update(external=apgw.SurvivorCounts(REGISTRY.assign(age=60)))
    with pytest.warns(apgw.DataWarning, match="aged twice"):
        model.update(external=apgw.SurvivorCounts(REGISTRY.assign(age=60 + REGISTRY["start"])))


def test_counts_with_fewer_deaths_than_the_background_are_warned_of():
    with pytest.warns(apgw.DataWarning, match="every cause"):
        PLAIN.update(background=BACKGROUND, external=apgw.SurvivorCounts(REGISTRY.assign(at_risk=500, survivors=499)))


def test_a_model_file_holds_every_kind_of_source(tmp_path):
    REGISTRY.to_csv(tmp_path / "registry.csv", index=False)
    STUDY[:30].to_csv(tmp_path / "earlier.csv", index=False)
    lines = [
        *('time = "time"', 'event = "event"', 'beta = "x"', "time_scale = 1"),
        'borrow = { data = "earlier.csv", commensurate = true }',
        *("[[external]]", 'table = "registry.csv"', "weight = 0.5"),
        *(
            "[[external]]",
            "time = 6",
            'survival = [[0.1, 0.3], { dist = "Beta", alpha = 2, beta = 9 }]',
            "at = { x = 1 }",
        ),
    ]
    (tmp_path / "model.toml").write_text("\n".join(lines))
    sources = [apgw.SurvivorCounts(REGISTRY, weight=0.5), apgw.Opinion(6, [(0.1, 0.3), pz.Beta(2, 9)], at={"x": 1})]
    wanted = PLAIN.update(external=sources, borrow=apgw.priors.CommensuratePrior(STUDY[:30]))
    assert str(apgw.Model.from_toml(tmp_path / "model.toml", STUDY)) == str(wanted)
    (tmp_path / "again.toml").write_text(model_toml(wanted._spec.arguments))
    assert_allclose(
        pack_posterior(apgw.Model.from_toml(tmp_path / "again.toml", STUDY)._spec), pack_posterior(wanted._spec)
    )


def test_a_warning_about_prior_draws_names_no_argument_that_sample_prior_lacks():
    model = PLAIN.update(beta="1", external=apgw.Opinion(10, (0.1, 0.3)))
    with pytest.warns(apgw.ConvergenceWarning, match="draws from the prior") as caught:
        model.sample_prior(20, random_seed=shifted(1))
    assert "=" not in str(caught[0].message)
