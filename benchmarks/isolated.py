"""Measurements that need a process of their own: start-up time, peak memory, and those of the first release."""

import compileall
import io
import json
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "642f647"


@cache
def source(released):
    """A folder with the library and these benchmarks. It has bytecode, as an installed package does."""
    folder = ROOT
    if released:
        folder = Path(tempfile.gettempdir()) / f"bayes_apgw_{FIRST_RELEASE}"
        if not folder.exists():
            archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "bayes_apgw"], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
        shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    compileall.compile_dir(folder / "bayes_apgw", quiet=1)
    return folder


def run(name, *arguments, released=False):
    """The function's figures, with the process's whole run time and its peak memory in GB."""
    folder = source(released)
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", __name__, name, json.dumps(arguments)], cwd=folder)
    return json.loads(output.splitlines()[-1]) | {"process_seconds": time.perf_counter() - start}


def first_fit(seed):
    import bayes_apgw as apgw

    apgw.Model.from_toml("melanoma_beta").fit(random_seed=seed, progressbar=False)


def first_plain_fit(seed):
    from SurvSet.data import SurvLoader

    from . import baseline

    table = SurvLoader().load_dataset("e1684")["df"]
    baseline.sample(baseline.plain_model(table.assign(x=table["fac_trt"].astype(int)), {"beta": ["x"]}), seed)


def melanoma_sensitivity(seed):
    import bayes_apgw as apgw

    from .problems import timed

    model = apgw.Model.from_toml("melanoma_beta")
    fit = model.fit(random_seed=seed, progressbar=False)
    _, seconds = timed(fit.sensitivity, progressbar=False)
    return {"seconds": seconds, "refit": timed(model.fit, random_seed=seed, progressbar=False)[1]}


def questions(copies, seed, asked=True):
    """Seconds for each, on so many copies of the Rotterdam breast cancer cohort."""
    from .problems import rotterdam_model, timed

    first_fit(seed)  # So that this fit compiles only what a model of a new size needs.
    model = rotterdam_model(copies)
    fit, first = timed(model.fit, random_seed=seed, progressbar=False)
    seconds = {"first fit": first, "refit": timed(model.fit, random_seed=seed, progressbar=False)[1]}
    if asked:
        contrast = {"variable": "fac_hormon", "levels": ["no", "yes"], "standardize": True, "progressbar": False}
        seconds["standardised RMST contrast"] = timed(fit.contrast, "rmst", **contrast)[1]
        seconds["standardised median contrast"] = timed(fit.contrast, "quantile", **contrast)[1]
        seconds["LOO"] = timed(fit.loo, progressbar=False)[1]
        seconds["check"] = timed(fit.check, progressbar=False)[1]
        with tempfile.TemporaryDirectory() as folder:
            seconds["report"] = timed(fit.report, Path(folder) / "report.html")[1]
    return seconds


def colon_command(data_folder, seed):
    from bayes_apgw.cli.main import main

    from .problems import COLON_MODEL

    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "model.toml"
        model.write_text(COLON_MODEL.format(table=(Path(data_folder) / "cuRe_survexp_dk.csv").as_posix()))
        data = Path(data_folder) / "cuRe_colonDC_600.csv"
        status = main(["fit", str(data), "--model", str(model), "--seed", str(seed), "--out", f"{folder}/results"])
    assert status == 0


def regression_fit(seed):
    from .problems import our_model, regression, timed

    model = our_model(regression(10_000), {"tau": ["x0"], "alpha": ["x0"]})
    fit, seconds = timed(model.fit, random_seed=seed, progressbar=False)
    return {"seconds": seconds, "ess": fit.diagnostics.ess_bulk}


def regression_in_numpyro(seed):
    from . import numpyro_baseline
    from .problems import regression

    return numpyro_baseline.fit(regression(10_000), seed)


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
    fit.survival(times=1, standardize=True, progressbar=False)  # Compiles.
    ours, seconds = timed(fit.survival, times=times, standardize=True, progressbar=False)
    draws = np.concatenate([fit.idata.posterior[name].to_numpy() for name in ("tau", "alpha", "nu")], axis=2)
    theirs, plain_seconds = timed(baseline.standardised_survival, draws.reshape(-1, 5), table["x0"].to_numpy(), times)
    np.testing.assert_allclose(ours.draws.to_numpy().reshape(theirs.shape), theirs, rtol=1e-9)
    return {"seconds": seconds, "plain_seconds": plain_seconds}


def large_loo():
    from .problems import our_fit, regression, timed

    fit = our_fit(regression(100_000), {"tau": ["x0"], "alpha": ["x0"]}, 0)
    return {"seconds": timed(fit.loo, progressbar=False)[1]}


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
    warnings.simplefilter("ignore")
    figures = globals()[sys.argv[1]](*json.loads(sys.argv[2])) or {}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(figures | {"peak_gb": peak / 1e9}))
