import math

import numpy as np
import preliz as pz
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayes_apgw as apgw
from bayes_apgw.specification import preliz_bridge
from bayes_apgw.specification.prior import support

DRAWS = 40_000


def melanoma_model(melanoma, **arguments):
    return apgw.Model(melanoma, time="time", event="event", **{"beta": "treatment"} | arguments)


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
    described += [
        {"dist": "Truncated", "of": described[4], "lower": 0.0, "upper": math.inf},
        {"dist": "Mixture", "of": [described[0], described[4]], "weights": [0.8, 0.2]},
    ]
    points = np.array([-0.5, 0.3, 0.9, 3.5])
    with np.errstate(all="ignore"):
        mode = pytensor.compile.Mode("py", "fast_compile")
        densities = pytensor.function([], [pm.logp(preliz_bridge.to_pymc(d), points) for d in described], mode=mode)()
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
        draws = model.sample_prior(random_seed=0).coefficient(f"beta[{column}]").draws
        assert stats.kstest(draws[0], stats.norm(1, 0.2).cdf).pvalue > 0.001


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
    # Besides Monte Carlo error, the solver matches each tail to within a tenth of its size.
    tolerance = 4.5 * math.sqrt(0.025 * 0.975 / DRAWS) + 0.0025
    assert [np.mean(draws < interval[0]), np.mean(draws > interval[1])] == pytest.approx([0.025, 0.025], abs=tolerance)


@pytest.mark.parametrize(
    "structure", [{}, {"beta": None, "tau": "treatment"}, {"tau": "1"}, {"cure": "treatment"}], ids=str
)
@pytest.mark.filterwarnings("ignore:To meet median=")
@pytest.mark.parametrize(
    "stated", [{"median": (1, 3)}, {"cure": (0.1, 0.4)}, {"median": (1, 3), "cure": (0.1, 0.4)}], ids=str
)
def test_elicited_priors_give_back_the_intervals(melanoma, structure, stated):
    model = melanoma_model(melanoma, **structure)
    prior = model.update(priors=apgw.priors.elicit(model, **stated)).sample_prior(DRAWS, random_seed=0)
    for name, interval in stated.items():
        assert_gives_back({"median": prior.quantile, "cure": prior.cure}[name]({"treatment": 0}).draws, interval)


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
            DRAWS, random_seed=0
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
    table = melanoma_model(melanoma).sample_prior(DRAWS, random_seed=0).summary()
    assert table["prob_any_cure"].iloc[-1] == pytest.approx(
        stats.norm(0.35, 1).cdf(0), abs=4.5 * 0.5 / math.sqrt(DRAWS)
    )


def test_a_median_that_all_but_rules_out_cure_says_so(melanoma):
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment")
    with pytest.warns(apgw.AssumptionWarning, match="any cure goes from 36%"):
        assert apgw.priors.elicit(model, median=(1, 3))["nu"]["Intercept"].cdf(0) < 0.18
