import math

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc import testing

from bayes_apgw import APGW, CensoredAPGW, DataError, Lifetime
from bayes_apgw.family.parameters import Links
from bayes_apgw.family.row_op import TENSORS
from tests import oracles
from tests.oracles import HARD_POINTS, LINKS
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore:(divide by zero|invalid value) encountered in log:RuntimeWarning")


def hard_reference(name):
    return HARD_POINTS[[name, *(f"d_{name}_d_{link}" for link in LINKS)]].to_numpy().T


def compiled_at_hard_points(expression, mode="NUMBA"):
    time, links = pt.dvector("t"), [pt.dvector(name) for name in LINKS]
    value = expression(time, dict(zip(LINKS, links, strict=True)))
    function = pytensor.function([time, *links], [value, *pt.grad(value.sum(), links)], mode=mode)
    return np.array(function(*HARD_POINTS[["t", *LINKS]].to_numpy().T))


def assert_exact(result, reference):
    scale = np.maximum(1, np.maximum(np.abs(reference[0]), np.abs(reference)))
    assert np.all(np.abs(result - reference) <= 1e-9 * scale)


def log_hazard_as_a_row(time, links):
    """An event at the moment of entry contributes the log hazard alone."""
    return pm.logp(CensoredAPGW.dist(**links, entry=time), time)


@pytest.mark.parametrize("mode", ["NUMBA", pytest.param("JAX", marks=pytest.mark.long)])
def test_hard_points(mode):
    log_hazard, cumulative = hard_reference("log_hazard"), hard_reference("cumulative_hazard")
    assert_exact(compiled_at_hard_points(lambda t, p: -pm.logccdf(APGW.dist(**p), t), mode), cumulative)
    assert_exact(compiled_at_hard_points(lambda t, p: pm.logp(APGW.dist(**p), t), mode), log_hazard - cumulative)
    assert_exact(compiled_at_hard_points(log_hazard_as_a_row, mode), log_hazard)


def test_symbolic_formulas_survive_fast_math():
    result = compiled_at_hard_points(lambda t, p: pt.exp(TENSORS.log_increment(-1e100, pt.log(t), Links(**p))))
    assert_exact(result, hard_reference("cumulative_hazard"))


POSITIVE = testing.Domain([0, 0.3, 1, 2.5, np.inf])
DOMAINS = {
    "phi": POSITIVE,
    "lam": POSITIVE,
    "gamma": testing.Domain([0, 0.5, 1, 1.4, np.inf]),
    "kappa": testing.Domain([-1, -0.5, 0, 1, 2, np.inf]),
}


def exact(function, value, phi, lam, gamma, kappa):
    links = (math.log(phi), math.log(lam), math.log(gamma), math.log1p(kappa))
    return function(float(value), *links)


def test_pymc_checks():
    def log_survival(**point):
        return -float(exact(oracles.cumulative_hazard, **point))

    def logp(**point):
        return math.log(exact(oracles.hazard, **point)) + log_survival(**point)

    def icdf(q, phi, lam, gamma, kappa):
        gain = -math.log1p(-q) / lam
        base = 1 + gain * kappa / (kappa + 1)
        if base <= 0:
            return math.inf
        return ((kappa + 1) * (base ** (1 / kappa) - 1) if kappa else math.expm1(gain)) ** (1 / gamma) / phi

    testing.check_logp(APGW, POSITIVE, DOMAINS, logp)
    testing.check_logccdf(APGW, POSITIVE, DOMAINS, log_survival)
    testing.check_logcdf(APGW, POSITIVE, DOMAINS, lambda **point: math.log(-math.expm1(log_survival(**point))))
    # PyMC's tolerance is absolute, so keep the quantiles small.
    testing.check_icdf(APGW, DOMAINS | {"lam": testing.Domain([0, 1, 2.5, np.inf])}, icdf)


def test_support_point_is_the_median_of_the_uncured():
    with pm.Model() as model:
        APGW("x", gamma=1, kappa=[1, -0.5], shape=(3, 2))
    uncured_median = Lifetime(gamma=1, kappa=-0.5).quantile((1 - math.exp(-1)) / 2)
    testing.assert_support_point_is_expected(model, np.tile([math.log(2), uncured_median], (3, 1)))


def test_limits_of_the_support():
    cured, times = APGW.dist(lam=2, gamma=1, kappa=-0.5), np.array([-1, 0, np.inf])
    results = pytensor.function([], [f(cured, times) for f in (pm.logp, pm.logccdf, pm.logcdf)])()
    expected = [[-np.inf, math.log(2), -2], [0, 0, -2], [-np.inf, -np.inf, math.log(-math.expm1(-2))]]
    np.testing.assert_allclose(results, expected)


def test_draws_invert_the_cumulative_hazard_with_cure_and_late_entry():
    def draw(family, **parameters):
        return pm.draw(family.dist(**parameters, size=2000), random_seed=shifted(1))

    # One seed gives all three the same exponential variates.
    gain = draw(pm.Exponential, lam=1)
    cured = draw(APGW, lam=2, gamma=1.5, kappa=-0.5)
    np.testing.assert_allclose(2 * (1 - (1 + 2 * cured**1.5) ** -0.5), np.minimum(gain, 2), rtol=1e-9)
    assert np.array_equal(np.isinf(cured), gain > 2)
    np.testing.assert_allclose(draw(CensoredAPGW, gamma=1, kappa=1, entry=800), 800 + gain, rtol=1e-13)


@pytest.fixture(scope="module", params=["NUMBA", "JAX"])
def weibull_row(request):
    inputs = pt.dscalars("time", "event", "entry", "upper", "shape")
    time, event, entry, upper, shape = inputs
    value = pm.logp(CensoredAPGW.dist(gamma=shape, kappa=1, event=event, entry=entry, upper=upper), time)
    function = pytensor.function(inputs, [value, pt.grad(value, shape)], mode=request.param)
    return lambda *row: np.array(function(*row))


@pytest.mark.parametrize(
    ("time", "event", "entry", "upper", "expected"),
    [
        (50, 0, 0, np.inf, -50),
        (800, 1, 0, np.nan, -800),
        (800, 1, 0, 801, -800.4586751),
        (0, 1, 0, 1, -0.4586751),
        (1, 1, 1, 2, -0.4586751),
        (0, 1, 1, 2, -0.4586751),
        (802, 1, 800, 802, -2),
        (0, 0, 0, np.inf, 0),
        (0, 1, 0, 1e-300, math.log(1e-300)),
    ],
)
def test_exponential_rows(weibull_row, time, event, entry, upper, expected):
    value, slope = weibull_row(time, event, entry, upper, 1)
    assert value == pytest.approx(expected, abs=1e-7)
    step = 1e-6
    above, below = (weibull_row(time, event, entry, upper, 1 + by)[0] for by in (step, -step))
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-6, abs=1e-8)


def test_derivative_far_in_the_tail(weibull_row):
    assert weibull_row(50, 0, 0, np.inf, 1)[1] == pytest.approx(-195.601, abs=5e-4)


def test_censored_wrapper_agrees_with_censored_rows():
    time = np.array([0.2, 1.0, 3.0, 3.0])
    with pm.Model(coords={"row": range(4)}) as model:
        nu = pm.Normal("nu")
        pm.Censored("wrapped", APGW.dist(gamma=1.3, nu=nu), lower=0.2, upper=3.0, observed=time, dims="row")
        CensoredAPGW("rows", gamma=1.3, nu=nu, upper=[0.2, 1, np.inf, np.inf], observed=[0, 1.0, 3, 3], dims="row")
    wrapped, rows = model.compile_logp([model["wrapped"], model["rows"]], sum=False)({"nu": -0.4})
    assert rows.shape == (4,)
    np.testing.assert_allclose(wrapped, rows, rtol=1e-13)


@pytest.mark.long
def test_derivative_by_the_value_and_second_derivatives():
    time, nu = pt.dscalars("time", "nu")
    value = pm.logp(APGW.dist(gamma=math.e, nu=nu), time)
    result = pytensor.function([time, nu], [pt.grad(value, time), pt.grad(pt.grad(value, nu), nu)])(0.8, 0.3)

    def logp(t, nu):
        return oracles.row_log_likelihood(0, t, t, (0, 0, 1, nu))

    expected = [oracles.mp.diff(logp, (0.8, 0.3), order) for order in [(1, 0), (0, 2)]]
    np.testing.assert_allclose(result, np.array(expected, dtype=float), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"gamma": 1, "alpha": 0, "kappa": 1}, ValueError, "gamma or alpha, not both"),
        ({"gamma": 1}, ValueError, "kappa, or nu"),
        ({"gamma": 1, "kappa": 1, "event": [1, 2, 2]}, DataError, "positions 1, 2 hold 2"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        CensoredAPGW.dist(**arguments)
