"""The likelihood of subjects with several rows, of effects that change, and of groups that enter together."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_apgw as apgw
from bayes_apgw.density.packing import pack_likelihood, pointwise_log_likelihood
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.kernels.likelihood import regression
from tests import oracles
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore:Column .z. changes over time")
CUT = 0.7
RATE = 0.07


def start_stop_rows(subjects, rng):
    """Shuffled, with late entry, gaps, and last rows that are exact, censored or intervals."""
    rows = []
    for subject in range(subjects):
        time = rng.choice([0, rng.uniform(0.1, 1)])
        for period in range(count := rng.integers(1, 4)):
            stop = time + rng.uniform(0.1, 0.6)
            upper = rng.choice([np.inf, stop, stop + 0.2 * (stop > CUT)]) if period == count - 1 else np.inf
            rows.append((subject, time, stop, upper, subject % 2, rng.normal(), rng.uniform(0.5, 2)))
            time = stop + rng.choice([0, 0.3])
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "upper", "x", "z", "weight"])
    return table.sample(frac=1, random_state=shifted(0)).reset_index(drop=True)


def exact_terms(table, p, mixture):
    """From each subject's whole survival curve, in high precision."""

    def links(row, time):
        return p[0] + p[1] * row.z, p[2] + p[3] * row.x * (time > CUT), p[4], p[5]

    terms = {}
    for _, own in table.sort_values("start").groupby("id"):
        rows = list(own.itertuples())
        cured = 1 / (1 + mp.exp(-p[6] - p[7] * rows[0].x)) if mixture else 0

        def uncured(time, rows=rows, cured=cured):
            edges = sorted({0, time, *(edge for edge in [CUT, *(row.start for row in rows[1:])] if edge < time)})
            total = 0
            for low, high in pairwise(edges):
                row = [rows[0], *(row for row in rows if row.start <= low)][-1]
                at_low, at_high = (oracles.cumulative_hazard(mp.mpf(t), *links(row, high)) for t in (low, high))
                total += at_high - at_low
            return (1 - cured) * mp.exp(-total - RATE * time)

        def survival(time, cured=cured, uncured=uncured):
            return cured * mp.exp(-RATE * mp.mpf(time)) + uncured(time)

        for row in rows:
            chance = survival(row.stop) - (survival(row.upper) if row.upper < np.inf else 0)
            if row.upper == row.stop:
                hazard = oracles.hazard(mp.mpf(row.stop), *links(row, row.stop))
                chance = hazard * uncured(row.stop) + RATE * survival(row.stop)
            terms[row.Index] = row.weight * mp.log(chance / survival(row.start))
    return [terms[k] for k in table.index]


def changing_model(table, cure):
    return apgw.Model(
        table,
        **{"time": "stop", "time_upper": "upper", "entry": "start", "subject": "id", "weights": "weight"},
        **{"tau": "z", "beta": f"x:after({CUT})", "cure": cure},
        background=apgw.PiecewiseHazard([0], [RATE]),
    )


@pytest.mark.parametrize("cure", [None, "x"])
def test_a_subject_is_one_lifetime_along_its_path(cure):
    table = start_stop_rows(14, np.random.default_rng(shifted(0)))
    spec = changing_model(table, cure)._spec
    theta = np.random.default_rng(shifted(1)).uniform(0.1, 0.6, spec.structure.size)
    expected = np.array(exact_terms(table, theta, cure), dtype=float)
    np.testing.assert_allclose(
        pointwise_log_likelihood(spec.structure, spec.rows, theta[None])[0], expected, rtol=1e-10
    )
    value, gradient = regression(theta, pack_likelihood(spec.structure, spec.rows), len(theta))
    assert value == pytest.approx(expected.sum(), rel=1e-12)
    exact_gradient = oracles.gradient(lambda p: sum(exact_terms(table, p, cure)), theta)
    np.testing.assert_allclose(gradient, exact_gradient, rtol=1e-9, atol=1e-10)


def test_hazard_carries_over_from_one_block_of_rows_to_the_next():
    table = start_stop_rows(150, np.random.default_rng(shifted(2)))
    spec = changing_model(table, "x")._spec
    theta = np.random.default_rng(shifted(1)).uniform(0.1, 0.6, (1, spec.structure.size))
    together = pointwise_log_likelihood(spec.structure, spec.rows, theta)[0]
    for _, own in table.groupby("id"):
        alone = pointwise_log_likelihood(spec.structure, spec.rows.take(own.index.to_numpy()), theta)[0]
        np.testing.assert_allclose(together[own.index], alone, rtol=1e-12)


def test_pymc_has_the_same_terms():
    table = start_stop_rows(14, np.random.default_rng(shifted(0)))
    model = changing_model(table, "x")
    theta = np.random.default_rng(shifted(1)).uniform(0.1, 0.6, 8)
    pymc = model.to_pymc()
    point = {
        "tau": theta[:2],
        "beta": theta[2:4],
        "alpha": theta[4:5],
        "nu_interval__": np.log(theta[5:6]),
        "cure": theta[6:],
    }
    (terms,) = pymc.compile_logp(pymc.observed_RVs, sum=False, mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(terms, np.array(exact_terms(table, theta, True), dtype=float), rtol=1e-9)


@pytest.mark.parametrize("sd", [0.05, 0.8, 2.0])
def test_joint_entry_conditions_the_frailty_on_the_groups_survival(sd):
    rng = np.random.default_rng(shifted(0))
    table = pd.DataFrame({"pair": np.arange(12) // 2, "x": np.arange(12) % 2, "entry": rng.uniform(0, 4, 12)})
    table = table.assign(entry=table["entry"].where(table["pair"] > 0, 0), time=table["entry"] + 1, n=1 + table["x"])
    arguments = {"time": "time", "entry": "entry", "weights": "n", "beta": "x", "groups": {"beta": "pair"}}
    joint, apart = (apgw.Model(table, **arguments, time_scale=1, joint_entry=choice) for choice in (True, False))
    densities = [LogDensity(model._spec) for model in (joint, apart)]

    def correction(theta):
        lifetime = apgw.Lifetime(beta=theta[0] + theta[1] * table["x"], alpha=theta[2], nu=theta[3])
        totals = (table["n"] * lifetime.cumulative_hazard(table["entry"])).groupby(table["pair"]).sum()
        chances = [
            integrate.quad(lambda z, h=h: stats.norm.pdf(z) * np.exp(-h * np.exp(theta[4] * z)), -12, 12, epsabs=0)[0]
            for h in totals
        ]
        return np.sum(-totals * np.exp(theta[5:]) - np.log(chances))

    theta = np.array([0.3, 0.7, 0.2, 0.5, sd, *rng.normal(0, sd, 6)])
    (with_value, with_gradient), (value, gradient) = (density(theta) for density in densities)
    assert with_value - value == pytest.approx(correction(theta), abs=1e-6)
    numeric = [(correction(theta + step) - correction(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    np.testing.assert_allclose(with_gradient - gradient, numeric, atol=1e-4, rtol=1e-6)

    pymc = joint.to_pymc()
    point = {
        "beta": theta[:2],
        "alpha": theta[2:3],
        "nu": theta[3:4],
        "beta_sd_log__": np.log(sd),
        "beta_standardised": theta[5:] / sd,
    }
    assert pymc.compile_logp(pymc.potentials, mode="FAST_COMPILE")(point) == pytest.approx(correction(theta), abs=1e-6)
