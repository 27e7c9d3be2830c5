import os
from functools import cache

import matplotlib as mpl
import pytest

import bayes_apgw as apgw

mpl.use("Agg")


def pytest_configure(config):
    """Gives each worker its share of the cores. Workers whose threads compete for all of them are hardly faster."""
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
    return cache(lambda name: apgw.Model.from_toml(f"melanoma_{name}").fit(random_seed=1, progressbar=False))


@pytest.fixture(scope="session")
def melanoma_fit(shipped_fit):
    return shipped_fit("beta")


@pytest.fixture(scope="session")
def ridge_fit(shipped_fit):
    return shipped_fit("ridge")
