"""The baseline: the model's formula typed into PyMC as it stands, sampled by nutpie with its defaults."""

import logging
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm

logging.getLogger("pymc").setLevel(logging.ERROR)

# A chain that starts where the plain formula overflows can crawl for many minutes.
PATIENCE_SECONDS = 120
PRIORS = {"tau": (0, 2.5), "beta": (0, 2.5), "alpha": (0, 1), "nu": (0.35, 1), "cure": (0, 1.5)}


def plain_model(table, covariates, priors=PRIORS, background=None, groups=None):
    """``covariates`` lists the columns of each component that is estimated."""
    times, event = table["time"].to_numpy(), table["event"].to_numpy()
    with pm.Model() as model:
        predictors = {"tau": 0.0, "beta": 0.0}
        for name, columns in ({"alpha": [], "nu": []} | covariates).items():
            if name == "nu" and "cure" in covariates:
                coefficients = pm.TruncatedNormal(name, *priors[name], lower=0, shape=1)
            else:
                coefficients = pm.Normal(name, *priors[name], shape=1 + len(columns))
            predictors[name] = coefficients[0] + (table[columns].to_numpy(float) @ coefficients[1:] if columns else 0)
        if groups:
            codes = table[groups].to_numpy()
            effects = pm.HalfNormal("beta_sd", 1) * pm.Normal("standardised", shape=int(codes.max()) + 1)
            predictors["beta"] += pm.Deterministic("beta_group", effects)[codes]

        phi, lam, gamma = (pm.math.exp(predictors[name]) for name in ("tau", "beta", "alpha"))
        kappa = pm.math.exp(predictors["nu"]) - 1
        z = (phi * times) ** gamma
        cumulative = lam * (kappa + 1) / kappa * ((1 + z / (kappa + 1)) ** kappa - 1)
        hazard = lam * gamma * z / times * (1 + z / (kappa + 1)) ** (kappa - 1)
        if "cure" in covariates:
            cured = pm.math.sigmoid(predictors["cure"])
            uncured = (1 - cured) * pm.math.exp(-cumulative)
            hazard, cumulative = hazard * uncured / (cured + uncured), -pm.math.log(cured + uncured)
            hazard = pm.math.switch(event, hazard, 1.0)
        if background:
            hazard += table[background].to_numpy()
        pm.Potential("likelihood", (event * pm.math.log(hazard) - cumulative).sum())
    return model


def sample(model, seed):
    return pm.sample(model=model, chains=4, cores=2, nuts_sampler="nutpie", random_seed=seed, progressbar=False)


def ess_per_second(model, seed):
    """And the seconds spent compiling. A run that is cut off is credited with a perfect 4,000 effective draws."""

    def cut_off(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, cut_off)
    signal.alarm(PATIENCE_SECONDS)
    start = time.perf_counter()
    try:
        trace = sample(model, seed)
    except TimeoutError:
        return 4000 / PATIENCE_SECONDS, np.nan
    finally:
        signal.alarm(0)
    sampling = trace.posterior.attrs["sampling_time"]
    compiling = time.perf_counter() - start - sampling
    return smallest_ess(trace) / sampling, compiling


def smallest_ess(idata):
    return min(float(values.min()) for values in az.ess(idata).values())


def standardised_survival(draws, covariate, times):
    """Of M(tau, alpha) with one covariate, in NumPy on two threads. Ten times at once keep its arrays in cache."""
    log_times = np.log(times)[:, None]

    def curve(draw):
        tau, tau_slope, alpha, alpha_slope, nu = draw
        kappa = np.expm1(nu)
        gamma = np.exp(alpha + alpha_slope * covariate)
        log_phi = tau + tau_slope * covariate
        pieces = []
        for start in range(0, len(times), 10):
            z = np.exp(gamma * (log_phi + log_times[start : start + 10]))
            pieces.append(np.exp(-(kappa + 1) / kappa * ((1 + z / (kappa + 1)) ** kappa - 1)).mean(axis=1))
        return np.concatenate(pieces)

    with ThreadPoolExecutor(2) as threads:
        return np.array(list(threads.map(curve, draws)))
