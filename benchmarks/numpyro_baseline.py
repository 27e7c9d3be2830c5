"""The fastest peer: M(tau, alpha) in NumPyro, with a dense metric, float64 and a formula in logs."""

import time

import jax
import jax.numpy as jnp
import numpyro
from arviz_stats.base import array_stats
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_uniform

from .baseline import PRIORS

CHAINS = 4


def model(covariate, log_time, event):
    tau, alpha = (numpyro.sample(name, distributions.Normal(*PRIORS[name]).expand([2])) for name in ("tau", "alpha"))
    (nu,) = numpyro.sample("nu", distributions.Normal(*PRIORS["nu"]).expand([1]))
    log_gamma = alpha[0] + alpha[1] * covariate
    log_z = jnp.exp(log_gamma) * (tau[0] + tau[1] * covariate + log_time)
    kappa = jnp.expm1(nu)
    soft = jax.nn.softplus(log_z - nu)
    log_hazard = log_gamma + log_z - log_time + (kappa - 1) * soft
    numpyro.factor("likelihood", jnp.sum(event * log_hazard - jnp.exp(nu) * jnp.expm1(kappa * soft) / kappa))


def fit(table, seed):
    """The seconds, compilation included, and the smallest bulk ESS. Call it first in a process."""
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    covariate, times, event = (jnp.asarray(table[name].to_numpy(float)) for name in ("x0", "time", "event"))
    start = time.perf_counter()
    # From its default starts, within 2 of 0, a chain can crawl for many minutes.
    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_uniform(radius=0.5))
    sampler = MCMC(kernel, num_warmup=400, num_samples=1000, num_chains=CHAINS, progress_bar=False)
    sampler.run(jax.random.key(seed), covariate, jnp.log(times), event)
    draws = jax.device_get(jnp.concatenate(list(sampler.get_samples(group_by_chain=True).values()), axis=2))
    return {"seconds": time.perf_counter() - start, "ess": float(array_stats.ess(draws.transpose(2, 0, 1)).min())}
