"""Densities are compiled once for each set of prior families, and the disk cache never serves a wrong one."""

import subprocess
import sys

import numpy as np
import preliz as pz
import pymc as pm
import pytensor
import pytest
from numba.core.caching import CacheImpl

from bayes_apgw.inference import compiling, nutpie_bridge
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.prior.preliz_bridge import FAMILIES, PARAMETERS, to_preliz
from tests.examples import quick_fit
from tests.seeds import shifted, with_shifted_seeds

SECOND_PROCESS = with_shifted_seeds("""
import preliz as pz, pytensor, pymc as pm, bayes_apgw as apgw
from numba.core import event

data = apgw.datasets.melanoma().head(200)
plain = apgw.Model(data, time="time", event="event", beta="age + sex", priors={"nu": pz.Normal(0, 2)})
student = plain.update(beta="treatment", priors={"beta": pz.StudentT(30, 0.5, 0.01)})
pm.compile = pytensor.function = None
with event.install_recorder("numba:run_pass") as recorder:
    plain.fit(random_seed=1, progressbar=False)
    fit = student.fit(random_seed=1, progressbar=False)
print(sorted({record.data["qualname"] for _, record in recorder.buffer}))
print(round(fit.summary().loc["beta[treatment]", "mean"], 1))
""")


@pytest.fixture
def student(melanoma_fit):
    return melanoma_fit.model.update(priors={"beta": pz.StudentT(3, 0, 1)})


@pytest.fixture
def as_in_a_new_process():
    caches = (compiling._entry_point, nutpie_bridge._callbacks)

    def forget():
        for cache in caches:
            cache.cache_clear()

    yield forget
    forget()


def assert_has_its_own_prior(model):
    """The compiled density of the priors that aren't normal changes between two points as PreliZ's does."""
    prior = model._spec.prior
    function, packed = compiling.compiled_prior(LogDensity(model._spec).prior_graph, prior.size)
    points = np.full((2, prior.size), [[0.3], [0.6]])
    values, _ = function.each(points, packed, prior.size)
    expected = prior.log_density(points)[:, list(prior.non_normal)].sum(axis=1)
    assert np.diff(values) == pytest.approx(np.diff(expected), rel=1e-8)


def test_a_second_process_compiles_nothing_for_other_data_formulas_and_prior_parameters(student):
    quick_fit(student)
    printed = subprocess.check_output([sys.executable, "-c", SECOND_PROCESS], text=True)
    assert printed.splitlines() == ["[]", "0.5"]


def test_another_family_or_another_parameter_gets_its_own_density(student):
    for priors in ({"beta": pz.StudentT(3, 0, 1)}, {"beta": pz.Laplace(0, 2)}, {"nu": pz.StudentT(5, 1, 2)}):
        assert_has_its_own_prior(student.update(priors=priors))


def test_the_cache_entry_changes_with_the_library_and_with_pymc(monkeypatch):
    digests = [compiling._digest("posterior", "{}")]
    for module, name in [(compiling, "_LIBRARY_DIGEST"), (pm, "__version__"), (pytensor, "__version__")]:
        monkeypatch.setattr(module, name, "another")
        digests.append(compiling._digest("posterior", "{}"))
    assert len(set(digests)) == 4


def test_the_draws_are_the_same_where_nothing_can_be_cached(melanoma_fit, as_in_a_new_process, monkeypatch):
    # Numba then finds no folder for our files, as when all of them are read-only. PyTensor has its own folder.
    locators = [locator for locator in CacheImpl._locator_classes if "pytensor" in locator.__module__]
    monkeypatch.setattr(CacheImpl, "_locator_classes", locators)
    as_in_a_new_process()
    assert np.array_equal(quick_fit(melanoma_fit.model)._posterior.theta, melanoma_fit._posterior.theta)
    assert [callback.cache_hits for callback in nutpie_bridge._callbacks()] == [0, 0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning", "ignore::bayes_apgw.AssumptionWarning")
@pytest.mark.parametrize("part", range(3))
def test_every_family_is_sampled_from_the_disk_cache(part, melanoma_fit, melanoma, as_in_a_new_process, monkeypatch):
    def example(family):
        if family == "Truncated":
            return pz.Truncated(pz.Logistic(0, 1), -1, 2)
        if family == "Mixture":
            return pz.Mixture([pz.Normal(0, 1), pz.Normal(0.5, 2)], [0.5, 0.5])
        values = {"lower": -1, "upper": 2, "c": 0.1, "m": 0.1, "mu": 0.2}
        return to_preliz({"dist": family} | {name: values.get(name, 3) for name in PARAMETERS[family]})

    priors = {family: example(family) for family in FAMILIES[part::3]}
    rng = np.random.default_rng(shifted(0))
    data = melanoma.assign(**{family: rng.normal(0, 0.1, len(melanoma)) for family in priors})
    model = melanoma_fit.model.update(data, beta=" + ".join(priors), priors={"beta": priors})
    assert_has_its_own_prior(model)
    first = quick_fit(model, draws=100)._posterior.flat
    as_in_a_new_process()
    monkeypatch.setattr(pm, "compile", None)
    second = quick_fit(model, draws=100)._posterior.flat
    assert np.all(np.abs(second.mean(axis=0) - first.mean(axis=0)) < first.std(axis=0))
