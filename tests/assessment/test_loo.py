from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.seeds import shifted


def held_out_density(fit, row):
    """The log predictive density of one melanoma row, from the NumPy family; and its Monte Carlo error."""
    beta, alpha, nu = (fit.idata.posterior[name].to_numpy() for name in ("beta", "alpha", "nu"))
    lifetime = apgw.Lifetime(beta=beta[..., 0] + beta[..., 1] * row.treatment, alpha=alpha[..., 0], nu=nu[..., 0])
    terms = lifetime.logp(row.time) if row.event else lifetime.logccdf(row.time)
    density = np.exp(terms - terms.max())
    return logsumexp(terms) - np.log(terms.size), az.mcse(density) / density.mean()


def test_loo_is_arvizs(melanoma_fit):
    fit = quick_fit(melanoma_fit.model)
    ours, theirs = fit.loo(), az.loo(fit.add_log_densities(), pointwise=True)
    assert (ours.elpd, ours.se, ours.p) == pytest.approx((theirs.elpd, theirs.se, theirs.p), abs=1e-3)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=0.02)


def test_loo_agrees_with_refits(melanoma, melanoma_fit):
    pointwise = melanoma_fit.loo().elpd_i.to_numpy()
    for k in [*np.random.default_rng(shifted(0)).choice(284, 6, replace=False), pointwise.argmin()]:
        expected, error = held_out_density(
            quick_fit(melanoma_fit.model.update(melanoma.drop(index=k)), seed=2), melanoma.loc[k]
        )
        assert pointwise[k] == pytest.approx(expected, abs=4.5 * np.sqrt(2) * error)


def test_an_influential_row_is_refitted(melanoma, melanoma_fit):
    table = pd.concat([melanoma.head(30), melanoma.head(1).assign(time=1e-7)], ignore_index=True)
    fit = quick_fit(melanoma_fit.model.update(table))
    with pytest.warns(apgw.ConvergenceWarning, match="unreliable for rows 30"):
        assert fit.loo(max_refits=0).warning
    expected, error = held_out_density(quick_fit(fit.model.update(table.head(30)), seed=2), table.loc[30])
    assert not fit.loo().warning
    assert fit.loo().elpd_i[30] == pytest.approx(expected, abs=4.5 * np.sqrt(2) * error)


def test_subjects_are_left_out_whole(melanoma, melanoma_fit):
    whole = melanoma.assign(id=melanoma.index, start=0.0)
    split = pd.concat([whole.assign(time=whole["time"] / 3, event=0), whole.assign(start=whole["time"] / 3)])
    found = quick_fit(melanoma_fit.model.update(split, entry="start", subject="id")).loo()
    assert found.elpd_i.sizes == {"subject": 284}
    # A term's posterior SD is at most 0.4, and each fit has over 3,000 effective draws.
    np.testing.assert_allclose(found.elpd_i, melanoma_fit.loo().elpd_i, atol=4.5 * 0.4 * np.sqrt(2 / 3000))


def test_counts_are_the_same_as_repeated_rows(melanoma, melanoma_fit):
    table = melanoma.assign(count=1 + melanoma["sex"])
    weighted = quick_fit(melanoma_fit.model.update(table, weights="count"))
    model = melanoma_fit.model.update(table.loc[table.index.repeat(table["count"])])
    # Both use the same draws, because rounding would soon send two runs of the sampler apart.
    repeated = apgw.Fit(model, replace(weighted._posterior, spec=model._spec))
    np.testing.assert_allclose(weighted.loo().elpd_i, repeated.loo().elpd_i, atol=1e-6)
