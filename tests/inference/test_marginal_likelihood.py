import numpy as np
import preliz as pz
import pytest
from scipy import stats
from scipy.cluster.vq import kmeans2
from scipy.special import expit, logsumexp

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.seeds import shifted

EXPONENTIAL = {"time": "time", "event": "event", "beta": "1", "fixed": {"gamma": 1, "kappa": 1}, "time_scale": 1}
GRID = np.linspace(-6, 4, 4001)


def log_integral(log_values):
    return logsumexp(log_values, axis=-1) + np.log(GRID[1] - GRID[0])


def exponential_log_likelihood(table, log_rate):
    return table["event"].sum() * log_rate - table["time"].sum() * np.exp(log_rate)


def assert_agrees(evidence, exact, its_error=0.0):
    assert evidence.mcse < 0.03
    assert evidence.value == pytest.approx(exact, abs=4.5 * np.hypot(evidence.mcse, its_error))
    assert evidence.value == pytest.approx(exact, abs=0.1)


def melanoma_log_density(data, tau, beta, alpha, nu, cure=None):
    """The likelihood as the paper writes it; each argument is by point and arm."""
    time, event, arm = (data[name].to_numpy() for name in ("time", "event", "treatment"))
    lam, gamma, kappa = np.exp(beta)[:, arm], np.exp(alpha), np.expm1(nu)
    z = (np.exp(tau)[:, arm] * time) ** gamma
    log_base = np.log1p(z / (kappa + 1))
    survival = np.exp(-lam * (kappa + 1) / kappa * np.expm1(kappa * log_base))
    density = lam * gamma * z / time * np.exp((kappa - 1) * log_base) * survival
    cured = 0 if cure is None else expit(cure)[:, arm]
    return np.log(np.where(event, (1 - cured) * density, cured + (1 - cured) * survival)).sum(axis=1)


def importance_sampling(fit, log_density):
    """From a mixture of Student t distributions over clusters of the draws: the log integral, and its error."""
    draws = fit._posterior.flat
    _, cluster = kmeans2(stats.zscore(draws), 12, seed=shifted(0), minit="++")
    parts = [stats.multivariate_t(draws[cluster == k].mean(0), np.cov(draws[cluster == k].T), df=5) for k in range(12)]
    points = np.vstack([part.rvs(2000, random_state=shifted(k)) for k, part in enumerate(parts)])
    with np.errstate(all="ignore"):
        log_weights = np.nan_to_num(log_density(points), nan=-np.inf)
    log_weights -= logsumexp([part.logpdf(points) for part in parts], axis=0) - np.log(len(parts))
    weights = np.exp(log_weights - log_weights.max())
    return log_weights.max() + np.log(weights.mean()), stats.variation(weights) / np.sqrt(len(weights))


def by_arm(intercept, slope=0.0):
    return np.column_stack([intercept, intercept + slope])


def test_the_melanoma_ridge(ridge_fit, melanoma):
    def log_density(points):
        tau, beta, slope, alpha, nu = points.T
        prior = stats.norm.logpdf(points, [0, 0, 0, 0, 0.35], [2.5, 2.5, 2.5, 1, 1]).sum(axis=1)
        return prior + melanoma_log_density(melanoma, by_arm(tau), by_arm(beta, slope), alpha[:, None], nu[:, None])

    assert_agrees(ridge_fit.log_evidence(), *importance_sampling(ridge_fit, log_density))


def test_a_melanoma_mixture(melanoma):
    priors = {"tau": pz.Normal(0, 2.5), "cure": pz.Normal(0, 1.5)}
    fit = quick_fit(apgw.Model(melanoma, time="time", event="event", tau="treatment", cure="treatment", priors=priors))

    def log_density(points):
        tau, tau_slope, alpha, nu, cure, cure_slope = points.T
        prior = stats.norm.logpdf(np.delete(points, 3, axis=1), 0, [2.5, 2.5, 1, 1.5, 1.5]).sum(axis=1)
        prior += stats.truncnorm.logpdf(nu, -0.35, np.inf, 0.35, 1)
        predictors = by_arm(tau, tau_slope), by_arm(0 * tau), alpha[:, None], nu[:, None], by_arm(cure, cure_slope)
        return prior + melanoma_log_density(melanoma, *predictors)

    assert_agrees(fit.log_evidence(), *importance_sampling(fit, log_density))


@pytest.mark.long
def test_its_error_is_the_spread_over_seeds(melanoma):
    model = apgw.Model(melanoma[:15], **EXPONENTIAL)
    exact = log_integral(exponential_log_likelihood(melanoma[:15], GRID) + stats.norm.logpdf(GRID, 0, 2.5))
    found = [quick_fit(model, seed=seed).log_evidence() for seed in range(12)]
    squares = sum(((each.value - exact) / each.mcse) ** 2 for each in found)
    assert stats.chi2.ppf(0.0005, 12) < squares < stats.chi2.ppf(0.9995, 12)


def test_a_borrowed_study_counts_to_its_power_under_any_prior(melanoma):
    borrow = apgw.priors.PowerPrior(melanoma[30:60], 0.5)
    fit = quick_fit(apgw.Model(melanoma[:30], **EXPONENTIAL, borrow=borrow, priors={"beta": pz.StudentT(4, 0, 1)}))
    both = exponential_log_likelihood(melanoma[:30], GRID) + 0.5 * exponential_log_likelihood(melanoma[30:60], GRID)
    assert_agrees(fit.log_evidence(), log_integral(both + stats.t.logpdf(GRID, 4)))


def test_group_effects_are_integrated_out(melanoma):
    table = melanoma[:60].assign(site=np.arange(60) % 3)
    fit = quick_fit(apgw.Model(table, **EXPONENTIAL, groups={"beta": "site"}))
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    sds = np.arange(0.025, 4, 0.05)
    means = GRID[::20]
    log_rates = means[:, None, None] + sds[:, None] * nodes
    log_density = stats.norm.logpdf(means, 0, 2.5)[:, None] + stats.halfnorm.logpdf(sds)
    for _, site in table.groupby("site"):
        log_density += logsumexp(exponential_log_likelihood(site, log_rates), b=weights / weights.sum(), axis=2)
    assert_agrees(fit.log_evidence(), logsumexp(log_density) + np.log(0.05 * 0.05))


def test_a_saved_fit_keeps_its_evidence_or_finds_it_again(melanoma_fit, tmp_path):
    fit = quick_fit(melanoma_fit.model)
    fit.save(tmp_path / "before.nc")
    evidence = fit.log_evidence()
    fit.save(tmp_path / "after.nc", include_data=False)
    assert apgw.load(tmp_path / "after.nc").log_evidence() == evidence
    assert apgw.load(tmp_path / "before.nc").log_evidence().value == pytest.approx(evidence.value, abs=1e-9)


def test_the_time_unit_shifts_it_by_the_jacobian(melanoma):
    years, days = (
        quick_fit(apgw.Model(melanoma.assign(time=melanoma["time"] * unit), time="time", event="event"))
        for unit in (1, 365.25)
    )
    shifted = years.log_evidence().value - melanoma["event"].sum() * np.log(365.25)
    assert_agrees(days.log_evidence(), shifted, years.log_evidence().mcse)
