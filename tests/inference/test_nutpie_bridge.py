"""The parts of nutpie that we use and that its manual doesn't describe."""

import contextlib
import ctypes
import dataclasses
import math
import sys
import threading

import numba
import numpy as np
import nutpie
import pyarrow as pa
import pytest
from nutpie import compile_pymc

import bayes_apgw as apgw
from bayes_apgw.common.machine import usable_cores
from bayes_apgw.inference import nutpie_bridge
from bayes_apgw.inference.nutpie_bridge import nutpie_model, run_nuts
from bayes_apgw.kernels.native import Native
from tests.seeds import shifted

SIZE = 3
SETTINGS = {"draws": 500, "thinning": 1, "tune": 200, "chains": 2, "cores": 2, "seed": shifted(1), "target_accept": 0.8}
SETTINGS |= {"in_single_steps": False, "progressbar": False}


def changed(what):
    return (
        f"nutpie {nutpie.__version__} has changed {what}. Update bayes_apgw/inference/nutpie_bridge.py before "
        "widening nutpie's versions in pyproject.toml."
    )


@Native
def normal(size, x, packed, out):
    """Independent normals with mean packed[0]. If x[0] is above packed[1], the density is 0."""
    value = 0.0
    for k in range(size):
        out[k] = packed[0] - x[k]
        value -= out[k] ** 2 / 2
    return -math.inf if x[0] > packed[1] else value


def run(mean=5.0, limit=np.inf, **changes):
    return run_nuts(nutpie_model(normal, np.array([mean, limit]), SIZE), **SETTINGS | changes)


def test_the_compiled_model_has_the_fields_that_we_fill():
    fields = {field.name for field in dataclasses.fields(compile_pymc.CompiledPyMCModel)}
    assert fields == {
        *("compiled_logp_func", "compiled_expand_func", "initial_point_func", "user_data", "logp_func", "expand_func"),
        *("shared_data", "shared_var_keys", "n_expanded", "shape_info", "dims", "_n_dim", "_shapes", "_coords"),
        *("reparameterized_names", "_transform_adapt_args"),
    }, changed("the fields of CompiledPyMCModel")


def test_our_callbacks_have_nutpies_signatures(monkeypatch):
    """A wrong signature would crash the process, so compare with the callbacks that nutpie would build."""
    message = changed("its C callbacks")
    try:
        monkeypatch.setattr(compile_pymc, "make_extraction_fn", lambda *_: None)
        _, density = compile_pymc._make_c_logp_func(SIZE, None, np.zeros(()), [], {})
        _, record = compile_pymc._make_c_expand_func(SIZE, SIZE, None, np.zeros(()), [], {})
    except (AttributeError, TypeError):
        pytest.fail(message)
    for theirs, ours in [(density, nutpie_bridge._DENSITY_SIGNATURE), (record, nutpie_bridge._RECORD_SIGNATURE)]:
        assert theirs == ours.return_type(*ours.args[:-1], numba.types.voidptr), message


def test_the_raw_trace_has_the_columns_that_we_read():
    model = nutpie_model(normal, np.array([0, np.inf]), SIZE)
    raw = nutpie.sample(model, draws=20, tune=30, chains=1, progress_bar=False, return_raw_trace=True)
    message = changed("its raw trace")
    assert hasattr(raw, "get_arrow_trace"), message
    draws, stats = (pa.record_batch(batches[0]) for batches in raw.get_arrow_trace())
    assert draws.schema.names == ["u"], message
    assert set(nutpie_bridge._STATS) <= set(stats.schema.names), message
    assert stats.column("tuning").to_pylist() == [True] * 30 + [False] * 20, message


def test_the_data_reach_the_density():
    u = run().u
    assert u.shape == (2, 500, SIZE)
    assert (u.mean(), u.std()) == pytest.approx((5, 1), abs=0.15), changed("how it calls the density")


def test_a_density_of_zero_is_a_divergence_and_is_refused_at_the_start():
    u, stats = run(mean=0.0, limit=0.0)
    assert u[..., 0].max() <= 0
    assert stats["diverging"].any(), changed("the meaning of the callback's return codes")
    with pytest.raises(apgw.DataError, match="wherever sampling could start"):
        run(limit=-np.inf)


def test_one_step_is_nearly_exact_for_a_normal():
    message = changed("the options in ONE_STEP_OPTIONS")
    try:
        _, stats = run(in_single_steps=True)
    except (AttributeError, TypeError, ValueError):
        pytest.fail(message)
    assert (stats["n_steps"] == 1).all(), message
    assert stats["step_size"].max() <= nutpie_bridge.ONE_STEP_OPTIONS["max_step_size"] * 1.2, message
    assert stats["acceptance_rate"].mean() > 0.95, message


@pytest.mark.skipif(sys.platform == "win32", reason="needs usleep")
def test_the_chains_run_while_python_is_blocked():
    model = nutpie_model(normal, np.array([0, np.inf]), SIZE)
    started = threading.Event()
    start = model.initial_point_func
    model = dataclasses.replace(model, initial_point_func=lambda seed: (started.set(), start(seed))[1])
    sampler = nutpie.sample(model, draws=2000, chains=1, progress_bar=False, return_raw_trace=True, blocking=False)
    started.wait()
    # A call through PyDLL keeps Python's global lock. A chain that needed the lock for each of its thousands of
    # gradients would get it only between these few calls.
    sleep = ctypes.PyDLL(None).usleep
    for _ in range(40):
        sleep(250_000)
        with contextlib.suppress(TimeoutError):
            sampler.wait(timeout=0.001)
            return
    sampler.cancel()
    pytest.fail("The chain didn't finish in 10 seconds, so it seems to need Python's lock.")


@pytest.mark.parametrize("cores", [None, 1, 3])
def test_a_fit_asks_for_its_cores(cores, melanoma_fit, monkeypatch):
    asked = []
    sample = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda model, **kw: asked.append(kw["cores"]) or sample(model, **kw))
    melanoma_fit.model.fit(random_seed=shifted(1), progressbar=False, cores=cores)
    assert asked == [cores or min(usable_cores(), 4)]
