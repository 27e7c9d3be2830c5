"""Independent answers to test against: the textbook formulas in high precision, and stored references."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

REFERENCE = Path(__file__).parent / "reference"
# Read through text, since pandas 2 would lose a last digit.
HARD_POINTS = pd.read_csv(REFERENCE / "kernel.csv", dtype=str).map(float)
MELANOMA = json.loads((REFERENCE / "melanoma.json").read_text())
LINKS = ["tau", "beta", "alpha", "nu"]

mp.mp.dps = 80


def cumulative_hazard(t, tau, beta, alpha, nu):
    z, kappa = (mp.exp(tau) * t) ** mp.exp(alpha), mp.expm1(nu)
    if kappa == 0:
        return mp.exp(beta) * mp.log1p(z)
    return mp.exp(beta) * mp.exp(nu) / kappa * mp.expm1(kappa * mp.log1p(z / mp.exp(nu)))


def hazard(t, tau, beta, alpha, nu):
    z, kappa = (mp.exp(tau) * t) ** mp.exp(alpha), mp.expm1(nu)
    return mp.exp(beta) * mp.exp(alpha) * z / t * (1 + z / mp.exp(nu)) ** (kappa - 1)


def row_log_likelihood(entry, time, upper, links, cure=None, background=0, mixture=True):
    """From survival probabilities as they stand. ``cure`` is the cure predictor, ``background`` a constant hazard."""
    cured = 0
    if cure is not None:
        cured = 1 / (1 + mp.exp(-cure)) if mixture else mp.exp(-mp.exp(-cure))
    entry, time, upper = map(mp.mpf, (entry, time, upper))

    def survival(t):
        inner = mp.exp(-cumulative_hazard(t, *links))
        net = cured + (1 - cured) * inner if mixture else cured ** (1 - inner)
        return net * mp.exp(-background * t)

    if upper == time:
        inner_density = hazard(time, *links) * mp.exp(-cumulative_hazard(time, *links))
        factor = (1 - cured) * mp.exp(-background * time) if mixture else -mp.log(cured) * survival(time)
        probability = factor * inner_density + background * survival(time)
    else:
        probability = survival(time) - (0 if upper == mp.inf else survival(upper))
    return mp.log(probability / survival(entry))


def gradient(function, point):
    """By central differences, which in high precision are exact to a float's digits."""
    point, step = [mp.mpf(x) for x in point], mp.mpf(10) ** -20

    def moved(k, by):
        return function([x + by * (j == k) for j, x in enumerate(point)])

    return [float((moved(k, step) - moved(k, -step)) / (2 * step)) for k in range(len(point))]


def assert_matches_reference(draws, reference, label=""):
    """Mean, SD and tail points of draws by chain, within 4.5 Monte Carlo errors and the reference's own error."""
    draws = np.asarray(draws)
    # The reference has an effective size above 175,000 and four decimals; tail points are 3 times less precise.
    slack = 3 * reference["sd"] / np.sqrt(175_000) + 1e-4
    for key, value in {"mean": draws.mean(), "sd": draws.std()}.items():
        error = array_stats.mcse(draws, method=key) if np.ptp(draws) else 0
        assert abs(value - reference[key]) <= 4.5 * np.nan_to_num(error) + slack, (label, key, value)
    # A tail point's error is measured in probability. Its error in the value would be estimated from a few draws, and
    # is often half of the true one.
    for key, prob in {"q025": 0.025, "q975": 0.975}.items():
        size = array_stats.ess(draws, method="quantile", prob=prob) if np.ptp(draws) else draws.size
        margin = 4.5 * np.sqrt(prob * (1 - prob) / np.nan_to_num(size, nan=draws.size))
        lower, upper = np.quantile(draws, np.clip([prob - margin, prob + margin], 0, 1))
        assert lower - 3 * slack <= reference[key] <= upper + 3 * slack, (label, key, lower, upper)


def assert_same_mean(one, other):
    """Of two independent sets of draws by chain."""
    error = np.hypot(*(array_stats.mcse(np.asarray(draws), method="mean") for draws in (one, other)))
    assert abs(np.mean(one) - np.mean(other)) < 4.5 * error
