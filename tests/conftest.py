import os
from functools import cache

import hypothesis
import matplotlib as mpl
import pytest

import bayes_apgw as apgw
from tests.seeds import SEED_SHIFT, shifted

mpl.use("Agg")
# Without a shift, Hypothesis takes each test's seed from the test's code. `pytest_configure` gives it any other seed.
hypothesis.settings.register_profile("repeatable", derandomize=not SEED_SHIFT, database=None, deadline=None)
hypothesis.settings.load_profile("repeatable")


def pytest_report_header():
    return f"SEED_SHIFT: {SEED_SHIFT}"


@pytest.hookimpl(tryfirst=True)  # Hypothesis reads its seed in a hook of the same name.
def pytest_configure(config):
    if SEED_SHIFT:
        config.option.hypothesis_seed = SEED_SHIFT
    # A late import raises the limit, and Hypothesis objects if one of its tests is the first to cause that import.
    config.addinivalue_line("filterwarnings", "ignore:The recursion limit will not be reset")
    # Each worker gets its share of the cores. Workers whose threads compete for all of them are hardly faster.
    worker = getattr(config, "workerinput", None)
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(os.getppid()))
        number = int(worker["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[number :: worker["workercount"]] or cores)


@pytest.fixture(scope="session")
def melanoma():
    return apgw.datasets.melanoma()


@pytest.fixture(scope="session")
def shipped_fit():
    """Fits a model in models/ on first use, and shares the fit."""
    return cache(lambda name: apgw.Model.from_toml(f"melanoma_{name}").fit(random_seed=shifted(1), progressbar=False))


@pytest.fixture(scope="session")
def melanoma_fit(shipped_fit):
    return shipped_fit("beta")


@pytest.fixture(scope="session")
def ridge_fit(shipped_fit):
    return shipped_fit("ridge")
