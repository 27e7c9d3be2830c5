import math
import warnings

import numpy as np
import preliz as pz
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.density.packing import total_log_likelihood
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.prior import preliz_bridge
from bayes_apgw.prior.joint import support
from tests.seeds import shifted

DRAWS = 40_000


def melanoma_model(melanoma, **arguments):
    return apgw.Model(melanoma, time="time", event="event", **{"beta": "treatment"} | arguments)


@pytest.mark.long
def test_every_family_has_one_density_and_support_in_preliz_and_pymc():
    values = {
        "lower": 0.1,
        "upper": 2.9,
        "c": 0.8,
        "m": 0.2,
        "mu": 0.4,
        "sigma": 1.3,
        "nu": 3.5,
        "alpha": 1.7,
        "a": 2.2,
    }
    described = [
        {"dist": family} | {n: values.get(n, 1.4) for n in names} for family, names in preliz_bridge.PARAMETERS.items()
    ]
    truncated = [{"dist": "Truncated", "of": each, "lower": 0.25, "upper": 0.95} for each in described]
    described += [
        *truncated,
        {"dist": "Truncated", "of": described[4], "lower": 0.0, "upper": math.inf},
        {"dist": "Mixture", "of": [described[0], described[4]], "weights": [0.8, 0.2]},
        {"dist": "Mixture", "of": [described[0], truncated[4]], "weights": [0.8, 0.2]},
    ]
    x = pt.dscalar()
    points = np.array([-0.5, 0.3, 0.9, 3.5])
    with np.errstate(all="ignore"):
        mode = pytensor.compile.Mode("py", "fast_compile")
        graphs = [preliz_bridge.log_density(preliz_bridge.with_log_masses(d), pt.as_tensor(points)) for d in described]
        gradients = [pt.grad(preliz_bridge.log_density(preliz_bridge.with_log_masses(d), x), x) for d in described]
        densities = pytensor.function([], graphs, mode=mode)()
        assert np.isfinite(pytensor.function([x], gradients, mode=mode)(0.9)).all()
    for description, density in zip(described, densities, strict=True):
        dist = preliz_bridge.to_preliz(description)
        assert preliz_bridge.describe(dist) == description
        lower, upper = support(dist)
        inside = (points > lower) & (points < upper)
        assert np.array_equal(np.isfinite(density), inside), description
        np.testing.assert_allclose(dist.logpdf(points[inside]), density[inside], rtol=1e-6, err_msg=str(description))


def test_default_priors_are_about_the_predictor_whatever_the_coding(melanoma):
    def predictor_moments(table, formula):
        spec = melanoma_model(table, beta=formula)._spec
        place, prior = spec.structure.slices["beta"], spec.prior
        root = spec.rows.matrices["beta"] @ np.linalg.inv(prior.matrix[place, place])
        return root @ root.T

    plain = predictor_moments(melanoma, "treatment * age")
    recoded = melanoma.assign(age=7 * melanoma["age"] + 300, treatment=melanoma["treatment"].map({0: "b", 1: "a"}))
    np.testing.assert_allclose(predictor_moments(recoded, "treatment * age"), plain, atol=1e-9)
    np.testing.assert_allclose(predictor_moments(recoded, "0 + treatment + treatment:age"), plain, atol=1e-9)
    assert plain.mean() == pytest.approx(2.5**2)


def test_a_users_prior_is_the_marginal_of_its_coefficient(melanoma):
    table = melanoma.assign(age=melanoma["age"] + 50)
    for column in ("Intercept", "age"):
        model = melanoma_model(table, beta="treatment + age", priors={"beta": {column: pz.Normal(1, 0.2)}})
        draws = model.sample_prior(random_seed=shifted(0)).coefficient(f"beta[{column}]").draws
        assert stats.kstest(draws[0], stats.norm(1, 0.2).cdf).pvalue > 0.0005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"betta": pz.Normal(0, 1)}}, "Did you mean 'beta'"),
        ({"priors": {"tau": pz.Normal(0, 1)}}, "Choose from: 'beta', 'alpha', 'nu'"),
        ({"priors": {"beta": {"trt": pz.Normal(0, 1)}}}, "Choose from: 'Intercept', 'treatment'"),
        ({"priors": {"beta": stats.norm(0, 1)}}, "must be a PreliZ distribution"),
        ({"priors": {"beta": pz.Poisson(1)}}, "Unknown family"),
        ({"priors": {"beta": pz.Normal(0)}}, "needs values"),
        ({"priors": {"beta": pz.Normal(0, -1)}}, "invalid parameters"),
        ({"priors": {"beta": pz.Normal([0, 1], 1)}}, "array parameters"),
        ({"priors": {"nu": pz.Normal(0, 1)}, "cure": "1"}, "TruncatedNormal"),
        ({"priors": {"beta_sd": pz.Normal(0, 1)}, "groups": {"beta": "sex"}}, "An SD is positive"),
    ],
)
def test_bad_priors_are_refused(melanoma, arguments, message):
    with pytest.raises(apgw.DataError, match=message):
        melanoma_model(melanoma, **arguments)


def assert_gives_back(draws, interval):
    tolerance = 4.5 * math.sqrt(0.025 * 0.975 / DRAWS)
    assert [np.mean(draws < interval[0]), np.mean(draws > interval[1])] == pytest.approx([0.025, 0.025], abs=tolerance)


STRUCTURES = [
    {},
    {"beta": None, "tau": "treatment"},
    {"tau": "1"},
    {"cure": "treatment"},
    {"fixed": {"kappa": -0.5}, "tau": "1"},
]
STATED = [{"median": (1, 3)}, {"cure": (0.1, 0.4)}, {"median": (1, 3), "cure": (0.1, 0.4)}]


def elicited(model, **stated):
    """The model with those priors, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        priors = apgw.priors.elicit(model, **stated)
    return model.update(priors=priors), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@pytest.mark.parametrize("stated", STATED, ids=str)
def test_elicited_priors_give_back_the_intervals_and_leave_the_shapes_vague(melanoma, structure, stated):
    default = melanoma_model(melanoma, **structure)
    model, said = elicited(default, **stated)
    before, prior = (each.sample_prior(DRAWS, random_seed=shifted(0)) for each in (default, model))
    for name, interval in stated.items():
        assert_gives_back({"median": prior.quantile, "cure": prior.cure}[name]({"treatment": 0}).draws, interval)

    def spread_left(shape):
        return (
            prior.coefficient(f"{shape}[Intercept]").draws.std() / before.coefficient(f"{shape}[Intercept]").draws.std()
        )

    assert spread_left("alpha") == pytest.approx(1, abs=4.5 / math.sqrt(DRAWS))
    if "fixed" not in structure:
        assert (spread_left("nu") < 0.7) == ("narrow the prior SD of nu" in said)
        assert "cure" in stated or not said


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
@pytest.mark.parametrize("stated", STATED, ids=str)
def test_the_density_of_stated_priors_is_that_of_their_draws(melanoma, structure, stated):
    no_covariates = {
        name: "1" if value == "treatment" else value for name, value in ({"beta": "1"} | structure).items()
    }
    prior = elicited(melanoma_model(melanoma, **no_covariates), **stated)[0]._spec.prior
    draws = prior.sample(DRAWS, np.random.default_rng(shifted(0)))
    centre = draws[np.argmin(np.abs(stats.rankdata(draws, axis=0) - DRAWS / 2).max(axis=1))]
    # A small box about a typical draw: its share of the draws is its volume times the mean density in it.
    half_widths = np.diff(np.quantile(draws, [0.35, 0.65], axis=0), axis=0)[0]
    inside = np.all(np.abs(draws - centre) < half_widths, axis=1).mean()
    points = centre + half_widths * np.random.default_rng(shifted(1)).uniform(-1, 1, (DRAWS, prior.size))
    density = np.exp(np.nan_to_num(prior.log_density(points).sum(axis=1), nan=-np.inf)) * np.prod(2 * half_widths)
    assert density.mean() == pytest.approx(
        inside, abs=4.5 * np.hypot(density.std(), math.sqrt(inside)) / math.sqrt(DRAWS)
    )


@pytest.mark.long
def test_a_vague_statement_leaves_the_posterior_where_it_was_and_is_saved(melanoma, tmp_path):
    default = melanoma_model(melanoma, time_scale=1)
    model, said = elicited(default, median=(0.3, 5), cure=(0.05, 0.5))
    assert "upper limit of cure= is taken as 0.49" in said
    fit = model.fit(random_seed=shifted(1), progressbar=False)
    assert fit.cure().summary()["mean"].to_numpy() == pytest.approx([0.18, 0.30], abs=0.02)
    assert np.isfinite(fit.log_evidence().value)
    fit.save(tmp_path / "fit.nc")
    assert repr(apgw.load(tmp_path / "fit.nc").model) == repr(model)

    # The compiled density, that of `to_pymc` and NumPy's are one.
    theta = fit._posterior.flat[:2]
    likelihood = total_log_likelihood(model._spec.structure, model._spec.rows, theta)
    expected = likelihood + model._spec.prior.log_density(theta).sum(axis=1)
    assert np.diff(LogDensity(model._spec).values(theta)) == pytest.approx(np.diff(expected))
    logp = model.to_pymc().compile_logp(mode="FAST_COMPILE")
    points = [{"beta[Intercept]": b, "beta_default": [x], "alpha": [a], "nu[Intercept]": n} for b, x, a, n in theta]
    assert list(map(logp, points)) == pytest.approx(expected)


def test_elicited_ratios_give_back_the_intervals(melanoma):
    hazards, times = (
        melanoma_model(melanoma),
        melanoma_model(melanoma, beta=None, tau="treatment", fixed={"kappa": 1}),
    )
    for model, argument, quantity, point in [
        (hazards, "hazard_ratio", "hazard", {"times": 0}),
        (times, "time_ratio", "quantile", {}),
    ]:
        prior = model.update(priors=apgw.priors.elicit(model, **{argument: {"treatment": (0.5, 3)}})).sample_prior(
            DRAWS, random_seed=shifted(0)
        )
        assert_gives_back(prior.contrast(quantity, "treatment", (0, 1), "ratio", **point).draws, (0.5, 3))


def test_impossible_statements_are_refused(melanoma):
    with pytest.raises(apgw.DataError, match="agree"):
        apgw.priors.elicit(melanoma_model(melanoma), median=(1, 3), cure=(0.6, 0.7))
    with pytest.raises(apgw.DataError, match=r"center\(age\)"):
        apgw.priors.elicit(melanoma_model(melanoma.assign(age=melanoma["age"] + 50), beta="age"), median=(1, 3))


def test_sceptical_and_enthusiastic_priors():
    sceptic, enthusiast = apgw.priors.sceptical(0.7), apgw.priors.enthusiastic(0.7)
    assert (sceptic.mu, stats.norm(*sceptic.params).cdf(math.log(0.7))) == pytest.approx((0, 0.05))
    assert (enthusiast.mu, stats.norm(*enthusiast.params).sf(0)) == pytest.approx((math.log(0.7), 0.05))


def test_prior_summary_has_the_probability_of_cure(melanoma):
    table = melanoma_model(melanoma).sample_prior(DRAWS, random_seed=shifted(0)).summary()
    assert table["prob_any_cure"].iloc[-1] == pytest.approx(
        stats.norm(0.35, 1).cdf(0), abs=4.5 * 0.5 / math.sqrt(DRAWS)
    )
