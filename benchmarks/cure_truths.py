"""Simulated studies whose cure proportions are known. None of their distributions is an APGW."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit


class Arm(NamedTuple):
    """A share is cured, and the rest have this quantile function. Censoring is uniform on 0.6 to 1 of follow-up."""

    cure: float | np.ndarray
    latency: Callable[[np.ndarray], np.ndarray]
    follow_up: float


def weibull(shape, scale=1.0):
    return stats.weibull_min(shape, scale=scale).ppf


def log_normal(sigma, median=1.0):
    return stats.lognorm(sigma, scale=median).ppf


def gamma(shape, scale, hazard_ratio=1.0):
    return lambda p: stats.gamma(shape, scale=scale).isf((1 - p) ** (1 / hazard_ratio))


def slow_tail(p):
    """60% have an exponential lifetime with mean 0.6, and 40% one with mean 8."""
    return np.where(p < 0.6, weibull(1, 0.6)(p / 0.6), weibull(1, 8)((p - 0.6) / 0.4))


ARMS = {
    "none; log-normal": [Arm(0, log_normal(1.2), 5)],
    "none; log-logistic": [Arm(0, stats.fisk(1.3).ppf, 5)],
    "none; Weibull": [Arm(0, weibull(0.7, 1.6), 5)],
    "none; slow tail": [Arm(0, slow_tail, 5)],
    "30%; Weibull": [Arm(0.3, weibull(1.4), 6)],
    "30%; exponential": [Arm(0.3, weibull(1), 7)],
    "30%; log-normal": [Arm(0.3, log_normal(0.9, 0.8), 8)],
    "60%; gamma": [Arm(0.6, gamma(2, 0.5), 6)],
    "30%; short follow-up": [Arm(0.3, weibull(1.4), 2)],
    "25% and 45%; same latency": [Arm(0.25, weibull(1.4), 6), Arm(0.45, weibull(1.4), 6)],
    "30% in both; one arm slower": [Arm(0.3, log_normal(0.8, 0.7), 8), Arm(0.3, log_normal(0.8, 1.2), 8)],
    "40% and 25%; curves cross": [Arm(0.4, weibull(1, 0.6), 7), Arm(0.25, weibull(1, 1.3), 7)],
    "none; proportional hazards": [Arm(0, gamma(0.8, 2), 5), Arm(0, gamma(0.8, 2, hazard_ratio=0.65), 5)],
    "none and 30%": [Arm(0, log_normal(0.9), 7), Arm(0.3, log_normal(0.9), 7)],
    "30% and 40%; other shapes": [Arm(0.3, weibull(0.9, 0.8), 6), Arm(0.4, weibull(2, 1.5), 6)],
    "30% and 40%; one arm short": [Arm(0.3, weibull(1.4), 2), Arm(0.4, weibull(1.4), 7)],
}


def proportional_hazards(arm, risk):
    """Non-mixture cure, in which the cumulative hazard rises exponentially to ``total``."""
    total = np.exp(0.2 - 0.4 * arm + 0.7 * risk)
    return Arm(np.exp(-total), lambda p: -np.log1p(np.log1p(p * np.expm1(-total)) / total), 6)


# In each of these, the function takes each subject's arm and risk score.
WITH_COVARIATES = {
    "covariates; proportional hazards": proportional_hazards,
    "covariates; effects on cure only": lambda arm, risk: Arm(expit(-0.7 + 0.6 * arm - risk), log_normal(0.8, 0.8), 8),
    "covariates; the arm delays but cures fewer": lambda arm, risk: Arm(
        expit(-0.3 - 0.6 * arm - risk), weibull(1.3, 0.7 * np.exp(0.7 * arm)), 7
    ),
    "covariates; none cured": lambda arm, risk: Arm(
        np.zeros(len(arm)), log_normal(1.1, np.exp(0.3 * arm - 0.6 * risk)), 5
    ),
    "covariates; short follow-up": lambda arm, risk: Arm(
        expit(-0.7 + 0.6 * arm - risk), weibull(1.4, np.exp(-0.2 * risk)), 2
    ),
}
TRUTHS = [*ARMS, *WITH_COVARIATES]


class Simulated(NamedTuple):
    """A simulated study, the formula of its covariates, and each arm's true cure proportion.

    With covariates, an arm's cure proportion is that of all the study's subjects if they were put in that arm.
    """

    data: pd.DataFrame
    formula: str
    cures: list[float]


def simulate(truth, rng):
    """One group of 400 or two arms of 250; with covariates, 450 subjects."""
    if truth in WITH_COVARIATES:
        return _with_covariates(WITH_COVARIATES[truth], rng)
    arms = ARMS[truth]
    size = 400 if len(arms) == 1 else 250
    data = pd.concat([_outcomes(arm, size, rng).assign(arm=k) for k, arm in enumerate(arms)], ignore_index=True)
    return Simulated(data, "1" if len(arms) == 1 else "arm", [arm.cure for arm in arms])


def _with_covariates(subjects, rng, size=450):
    """Age and nodes make up the risk score, and sex has no effect."""
    covariates = {
        "arm": np.arange(size) % 2,
        "age": rng.standard_normal(size),
        "nodes": rng.binomial(1, 0.6, size),
        "sex": rng.binomial(1, 0.4, size),
    }
    risk = 0.4 * covariates["age"] + 0.7 * (covariates["nodes"] - 0.6)
    data = _outcomes(subjects(covariates["arm"], risk), size, rng).assign(**covariates)
    cures = [float(subjects(np.full(size, arm), risk).cure.mean()) for arm in (0, 1)]
    return Simulated(data, "arm + age + nodes + sex", cures)


def _outcomes(subjects, size, rng):
    lifetime = np.where(rng.random(size) < subjects.cure, np.inf, subjects.latency(rng.random(size)))
    end = subjects.follow_up * rng.uniform(0.6, 1, size)
    return pd.DataFrame({"time": np.minimum(lifetime, end), "event": lifetime <= end})
