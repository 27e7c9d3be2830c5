import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bayes_apgw as apgw
from tests.examples import arms, with_draws
from tests.seeds import shifted

AGES = np.arange(50, 111, 10)
RATES = 2e-5 * np.exp(0.1 * AGES)
TABLE = apgw.LifeTable({"age": AGES, "rate": RATES}, rate="rate", rate_per="years")
PEOPLE = arms(12).assign(age=np.linspace(51, 84, 12))
STUDY = apgw.simulate(PEOPLE, beta={"x": -0.5}, alpha=0, nu=0.5, follow_up=4, random_seed=shifted(0))
MODEL = apgw.Model(STUDY, time="time", event="event", beta="x", time_scale=1, time_unit="years", background=TABLE)
THETA = [[-1.0, -0.5, 0.4, -0.6], [-2.0, 0.3, -0.5, 0.8]]


def values(estimate):
    return estimate.draws.to_numpy().squeeze()


def by_quadrature(theta, x, age, end, smr=1, discount_rate=0.0):
    """The two crude probabilities, and the life lost."""
    net = apgw.Lifetime(beta=theta[0] + theta[1] * x, alpha=theta[2], nu=theta[3])
    edges = np.append(np.maximum(AGES - age, 0), np.inf)

    def background(time):
        return np.exp(-smr * RATES @ np.diff(np.minimum(edges, time)))

    def other_causes(time):
        return smr * RATES[np.searchsorted(AGES, age + time, side="right") - 1]

    def integral(function):
        return quad(function, 0, end, points=edges[(edges > 0) & (edges < end)], limit=200, epsabs=1e-10)[0]

    return [
        integral(lambda time: background(time) * net.survival(time) * net.hazard(time)),
        integral(lambda time: background(time) * net.survival(time) * other_causes(time)),
        integral(lambda time: background(time) * (1 - net.survival(time)) * np.exp(-discount_rate * time)),
    ]


@pytest.mark.parametrize(("time", "end"), [(12.0, 12.0), (np.inf, 90.0)])
def test_they_agree_with_quadrature_draw_by_draw(time, end):
    predictor = with_draws(MODEL.update(smr=1.5), THETA)
    patient = {"x": 1, "age": 63.5}
    disease, other = (values(predictor.crude_probability(patient, time, cause=cause)) for cause in ("disease", "other"))
    lost = values(predictor.life_lost(patient, None if time == np.inf else time, discount_rate=0.03))
    wanted = [by_quadrature(theta, 1, 63.5, end, smr=1.5, discount_rate=0.03) for theta in THETA]
    assert_allclose(np.column_stack([disease, other, lost]), wanted, rtol=1e-6)
    assert_allclose(disease + other + values(predictor.survival(patient, time, all_cause=True)), 1)


def test_a_standard_population_averages_its_rows_and_can_be_contrasted():
    predictor = with_draws(MODEL, THETA[:1] * 2)
    control, treated = (np.mean([by_quadrature(THETA[0], x, age, 8) for age in PEOPLE["age"]], axis=0) for x in (0, 1))
    other = predictor.contrast("crude_probability", "x", (0, 1), times=8, cause="other")
    lost = predictor.contrast("life_lost", "x", (0, 1), times=8)
    assert_allclose([values(other)[0], values(lost)[0]], (treated - control)[1:], rtol=1e-6)
    assert lost.summary()[["prob_benefit", "scale"]].to_numpy().tolist() == [[1, "crude"]]


def test_where_the_background_stops_the_disease_takes_all_who_are_not_cured():
    model = MODEL.update(background=apgw.PiecewiseHazard([0, 2], [0.1, 0]), fixed={"gamma": 1, "kappa": 1})
    other = with_draws(model, [[np.log(0.3), 0]]).crude_probability({"x": 0}, [0, np.inf], cause="other")
    assert_allclose(values(other), [0, 0.25 * -np.expm1(-0.8)], atol=1e-9)


def test_life_lost_needs_a_table_that_outlasts_the_public_though_no_patient_does():
    predictor = with_draws(MODEL.update(background=apgw.PiecewiseHazard([0, 5], [0.01, 0.02])), [[0.5, 0, 0, 0.7]] * 2)
    assert "outlive" not in " ".join(predictor.mean({"x": 0}, all_cause=True).notes)
    assert "86% are predicted to outlive" in " ".join(predictor.life_lost({"x": 0}).notes)


@pytest.mark.parametrize("quantity", ["crude_probability", "life_lost"])
def test_they_need_a_background(quantity):
    with pytest.raises(apgw.DataError, match="needs a model with background="):
        getattr(with_draws(MODEL.update(background=None), THETA), quantity)()


@pytest.mark.parametrize(
    "scaled", [lambda k: apgw.PiecewiseHazard([0, 2], [0.02 * k, 0.05 * k]), lambda k: f"times {k}"]
)
def test_a_mortality_ratio_is_a_background_so_many_times_as_high(scaled):
    model = MODEL.update(STUDY.assign(**{"times 1": 0.02, "times 3": 0.06}), fixed={"kappa": 1})
    with_ratio = model.update(background=scaled(1), smr=3)
    assert with_ratio.mle().loglik == pytest.approx(model.update(background=scaled(3)).mle().loglik)
    assert "+ 3 times" in str(with_ratio)


@pytest.mark.parametrize(("changes", "message"), [({"smr": 0}, "above 0"), ({"smr": 2, "background": None}, "needs")])
def test_a_bad_mortality_ratio_is_refused(changes, message):
    with pytest.raises(apgw.DataError, match=message):
        MODEL.update(**changes)


@pytest.mark.parametrize(("cure", "theta"), [(None, THETA[0]), ("1", [*THETA[1], 0.0])], ids=["kappa < 0", "mixture"])
def test_one_row_whose_background_ends_at_0_leaves_the_other_rows_means_finite(cure, theta):
    rates = {"age": [50, 110] * 2, "x": [0, 0, 1, 1], "rate": [0.02, 0.02, 0.02, 0]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = apgw.LifeTable(rates, rate="rate", rate_per="years", by="x")
        predictor = with_draws(MODEL.update(background=table, cure=cure), [theta])
        together = values(predictor.mean({"age": [60, 60], "x": [0, 1]}, all_cause=True))

    def survival(time):
        return values(predictor.survival({"age": 60, "x": 0}, times=time)) * np.exp(-0.02 * time)

    nodes, weights = np.polynomial.legendre.leggauss(400)
    roots = 25 * (nodes + 1)  # Time is the square of these, and runs to 2,500.
    assert_allclose(together, [25 * weights @ (2 * roots * survival(roots**2)), np.inf], rtol=1e-5)
