"""Measurements that need a process of their own: start-up time and peak memory."""

import json
import resource
import subprocess
import sys
import time


def run(name, *arguments):
    """The function's figures, with the process's whole run time and its peak memory in GB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", __name__, name, *map(str, arguments)]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output) | {"process_seconds": time.perf_counter() - start}


def first_fit(seed):
    import bayes_apgw as apgw

    apgw.Model.from_toml("melanoma_beta").fit(random_seed=seed, progressbar=False)


def first_plain_fit(seed):
    from SurvSet.data import SurvLoader

    from . import baseline

    table = SurvLoader().load_dataset("e1684")["df"]
    baseline.sample(baseline.plain_model(table.assign(x=table["fac_trt"].astype(int)), {"beta": ["x"]}), seed)


def large_fit(rows, seed):
    from .problems import our_fit, regression, timed

    covariates = {"tau": [f"x{k}" for k in range(5)], "alpha": ["x0"]}
    our_fit(regression(300, 5), covariates, 0)  # Compiles.
    fit, seconds = timed(our_fit, regression(rows, 5), covariates, seed)
    return {"seconds": seconds, "ess": fit.diagnostics.ess_bulk}


def standardised_survival():
    import numpy as np

    from . import baseline
    from .problems import our_fit, regression, timed

    table, times = regression(10_000, continuous=True), np.linspace(0.03, 3, 100)
    fit = our_fit(table, {"tau": ["x0"], "alpha": ["x0"]}, 0)
    fit.survival(times=1, standardize=True)  # Compiles.
    ours, seconds = timed(fit.survival, times=times, standardize=True)
    draws = np.concatenate([fit.idata.posterior[name].to_numpy() for name in ("tau", "alpha", "nu")], axis=2)
    theirs, plain_seconds = timed(baseline.standardised_survival, draws.reshape(-1, 5), table["x0"].to_numpy(), times)
    np.testing.assert_allclose(ours.draws.to_numpy().reshape(theirs.shape), theirs, rtol=1e-9)
    return {"seconds": seconds, "plain_seconds": plain_seconds}


def large_loo():
    from .problems import our_fit, regression, timed

    return {"seconds": timed(our_fit(regression(100_000), {"tau": ["x0"], "alpha": ["x0"]}, 0).loo)[1]}


def many_groups(groups):
    import numpy as np

    import bayes_apgw as apgw

    from .problems import our_model, timed

    table = apgw.simulate(
        {"centre": np.arange(50_000) % groups},
        alpha=0.2,
        nu=0.41,
        groups={"beta": ("centre", 0.5)},
        random_seed=0,
    )
    fit, seconds = timed(our_model(table, {"beta": []}, groups="centre").fit, random_seed=0, progressbar=False)
    return {"seconds": seconds, "ess": fit.diagnostics.ess_bulk}


if __name__ == "__main__":
    figures = globals()[sys.argv[1]](*map(int, sys.argv[2:])) or {}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(figures | {"peak_gb": peak / 1e9}))
