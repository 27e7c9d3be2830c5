"""Every quantity, draw by draw, against the textbook formulas, SciPy's quadrature and its root finder."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

import bayes_apgw as apgw
from tests.examples import with_draws

TIMES = np.array([0, 1e-9, 0.4, 3, 60, np.inf])
TABLE = pd.DataFrame({"t": np.arange(1.0, 11), "x": np.linspace(0, 1, 10), "centre": ["a", "b"] * 5})
STEPS = np.array([0, 1.5, 20.0]), np.array([0.02, 0.05, 0.1])
SHAPES = list(itertools.product([-0.5, 0.6], [-0.8, 0, 0.4, 3]))


class Textbook:
    """The average over covariate values ``x``, for parameters (tau, beta, beta[x], alpha, nu, [cure])."""

    def __init__(self, theta, x, background):
        self.theta, self.x, self.background = theta, np.atleast_1d(x), background

    def parts(self, t):
        tau, beta, slope, alpha, nu, *cure = self.theta
        lam, gamma, kappa, cured = (
            np.exp(beta + slope * self.x),
            math.exp(alpha),
            math.expm1(nu),
            expit(cure[0]) if cure else 0,
        )
        with np.errstate(all="ignore"):
            z = (math.exp(tau) * np.float64(t)) ** gamma
            total = lam * ((kappa + 1) / kappa * np.expm1(kappa * np.log1p(z / (kappa + 1))) if kappa else np.log1p(z))
            hazard = lam * gamma * z / t * (1 + z / (kappa + 1)) ** (kappa - 1)
        return total, hazard, cured

    def other_causes(self, t):
        return float(np.diff(np.minimum([*STEPS[0], np.inf], t)) @ STEPS[1]) if self.background else 0.0

    def cumulative_hazard(self, t):
        total, _, cured = self.parts(t)
        with np.errstate(all="ignore"):
            if total.max() < 1:
                return -np.log1p(np.mean((1 - cured) * np.expm1(-total))) + self.other_causes(t)
            return (
                np.log(len(total))
                - np.logaddexp.reduce(np.logaddexp(np.log(cured), np.log1p(-cured) - total))
                + self.other_causes(t)
            )

    def survival(self, t):
        return math.exp(-self.cumulative_hazard(t))

    def hazard(self, t):
        total, hazard, cured = self.parts(t)
        alive = np.exp(-total) if cured else np.exp(total.min() - total)
        return (1 - cured) * (alive @ hazard) / np.sum(cured + (1 - cured) * alive) + self.background * STEPS[1][
            np.sum(t >= STEPS[0]) - 1
        ]

    def area(self, end, rate=0.0):
        edges = (
            np.log(np.unique(np.minimum([*np.geomspace(1e-20, 1e4, 9), 1e20, 1e80, *STEPS[0][1:]], end))) if end else []
        )
        pieces = [
            quad(
                lambda s: self.survival(math.exp(s)) * math.exp(s - rate * math.exp(s)),
                a,
                b,
                epsabs=1e-25,
                epsrel=1e-8,
                limit=200,
            )[0]
            for a, b in itertools.pairwise(edges)
        ]
        return sum(pieces)

    def time_at(self, gain):
        if self.cumulative_hazard(np.inf) <= gain:
            return np.inf
        return math.exp(brentq(lambda s: min(self.cumulative_hazard(math.exp(s)), 1e9) - gain, -60, 200, xtol=1e-12))


@pytest.fixture(
    scope="module",
    params=itertools.product([False, True], repeat=3),
    ids="mixture={0[0]},standardised={0[1]},all_cause={0[2]}".format,
)
def case(request):
    mixture, standardised, all_cause = request.param
    model = apgw.Model(
        TABLE,
        time="t",
        tau="1",
        beta="x",
        cure="1" if mixture else None,
        background=apgw.PiecewiseHazard(*STEPS),
    )
    theta = [[-0.3, 0.8, 0.5, alpha, nu, *[-1.0] * mixture] for alpha, nu in SHAPES if nu >= 0 or not mixture]
    rows = TABLE if standardised else TABLE.iloc[[3]]
    predictor = with_draws(model, theta)

    def predict(name, all_cause=all_cause, **arguments):
        draws = getattr(predictor, name)(rows, standardize=standardised, all_cause=all_cause, **arguments).draws
        return draws.to_numpy().reshape(len(theta), -1)

    return predict, [Textbook(draw, rows["x"].to_numpy(), all_cause) for draw in theta]


def agree(found, expected):
    np.testing.assert_allclose(found, np.reshape(expected, found.shape), rtol=1e-6, atol=1e-300)


@pytest.mark.parametrize("name", ["survival", "cumulative_hazard"])
@pytest.mark.parametrize("times", [TIMES, TIMES[:-1]], ids=["with inf", "finite"])
def test_curves(case, name, times):
    predict, books = case
    agree(predict(name, times=times), [[getattr(book, name)(t) for t in times] for book in books])


def test_hazard_and_its_limits(case):
    predict, books = case
    agree(predict("hazard", times=TIMES[1:-1]), [[book.hazard(t) for t in TIMES[1:-1]] for book in books])
    limits = []
    for book in books:
        _, _, _, alpha, nu, *cure = book.theta
        rising = math.exp(alpha) * math.expm1(nu) > 1 and not cure
        limits.append([np.inf if alpha < 0 else 0, np.inf if rising else 0] + book.background * STEPS[1][[0, -1]])
    agree(predict("hazard", times=[0, np.inf]), limits)


def test_conditional_survival(case):
    predict, books = case
    expected = [
        [math.exp(book.cumulative_hazard(0.4) - book.cumulative_hazard(max(t, 0.4))) for t in TIMES] for book in books
    ]
    agree(predict("survival", times=TIMES, given=0.4), expected)


def test_quantiles(case):
    predict, books = case
    q = [1e-6, 0.5, 0.9]
    agree(
        predict("quantile", q=[0, *q, 1]),
        [[0, *(book.time_at(-math.log1p(-p)) for p in q), np.inf] for book in books],
    )


def test_restricted_and_discounted_means(case):
    predict, books = case
    agree(predict("rmst", times=[60, 0, 0.4]), [[book.area(t) for t in (60, 0, 0.4)] for book in books])
    agree(predict("mean", discount_rate=0.035), [book.area(np.inf, 0.035) for book in books])


def test_mean(case):
    predict, books = case
    expected = [np.inf if book.survival(np.inf) > 0 else book.area(np.inf) for book in books]
    agree(predict("mean"), expected)
    agree(predict("rmst", times=np.inf), expected)


def test_cure_quantities(case):
    predict, books = case
    books = [Textbook(book.theta, book.x, False) for book in books]
    cured = [book.survival(np.inf) for book in books]
    agree(predict("cure", False), cured)
    agree(
        predict("cure_given_survival", False, times=TIMES),
        [[c and c / b.survival(t) for t in TIMES] for b, c in zip(books, cured, strict=True)],
    )
    agree(
        predict("time_to_cure", False, level=0.9),
        [b.time_at(math.log(0.9 / c)) if c else np.inf for b, c in zip(books, cured, strict=True)],
    )


def test_a_mixture_with_exponential_lifetimes():
    model = apgw.Model(TABLE, time="t", cure="1", fixed={"gamma": 1, "kappa": 1})
    known = with_draws(model, [[0, math.log(0.3 / 0.7)]])
    found = [
        known.quantile(),
        known.quantile(q=0.8),
        known.rmst(times=10),
        known.survival(times=np.inf),
        known.mean(),
    ]
    assert [estimate.draws.item() for estimate in found] == pytest.approx(
        [1.25276, np.inf, 3.69997, 0.3, np.inf], abs=5e-6
    )


def test_a_tail_too_heavy_has_an_infinite_mean():
    known = with_draws(apgw.Model(TABLE, time="t", fixed={"kappa": 0}), [[0, -0.1], [0, math.log(2)]])
    summary = known.mean().summary()
    np.testing.assert_allclose(known.mean().draws.squeeze(), [np.inf, math.pi / 2])
    assert summary[["mean", "upper", "prob_infinite"]].iloc[0].tolist() == [np.inf, np.inf, 0.5]


def test_known_new_and_average_groups():
    model = apgw.Model(
        TABLE, time="t", beta="1", groups={"beta": "centre"}, fixed={"gamma": 1, "kappa": 1}, time_scale=1
    )
    known = with_draws(model, [[0.2, 0.8, -0.5, 0.3]] * 20_000)
    np.testing.assert_allclose(known.hazard({"centre": ["b", "a"]}, 1).draws[0, 0, :, 0], np.exp([0.5, -0.3]))
    average = quad(lambda b: math.exp(-math.exp(0.2 + 0.8 * b) - b * b / 2) / math.sqrt(2 * math.pi), -10, 10)[0]
    assert known.survival(times=1).draws[0, 0].item() == pytest.approx(average, rel=1e-6)
    new = known.survival({"centre": ["c", "d", "c"]}, 1, group="new").draws[0, :, :, 0].to_numpy()
    assert new[:, 0].mean() == pytest.approx(average, abs=4.5 * new[:, 0].std() / math.sqrt(len(new)))
    assert (np.array_equal(new[:, 0], new[:, 2]), np.array_equal(new[:, 0], new[:, 1])) == (True, False)
    with pytest.raises(apgw.DataError, match='group="new"'):
        known.survival({"centre": "c"}, 1)
