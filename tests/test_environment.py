"""Threads, containers, read-only installs and signals."""

import gc
import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import preliz as pz
import pytest
from threadpoolctl import threadpool_info

import bayes_apgw as apgw
from bayes_apgw.cli.main import main
from bayes_apgw.common import machine
from bayes_apgw.common.threads import one_blas_thread
from bayes_apgw.kernels.native import Native
from bayes_apgw.report import sections
from tests.examples import quick_fit
from tests.seeds import shifted


def process_state():
    return list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()], gc.isenabled()


def test_threads_give_the_same_draws_and_leave_the_process_as_it_was(melanoma_fit, tmp_path):
    model = melanoma_fit.model.update(priors={"beta": pz.StudentT(4, 0, 2)})

    def work(number):
        quick_fit(model, draws=500, seed=number % 2).save(tmp_path / f"{number}.nc")
        return apgw.load(tmp_path / f"{number}.nc").survival(times=1).draws

    alone = [work(8), work(9)]
    before = process_state()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(8)))
    assert process_state() == before
    assert all(draws.equals(alone[number % 2]) for number, draws in enumerate(together))
    with pytest.warns(apgw.ConvergenceWarning):
        quick_fit(model, draws=20)


def test_blas_is_let_go_by_the_last_thread_though_another_held_it_first():
    before = process_state()
    first = one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with one_blas_thread():
            other.submit(first.__exit__, None, None, None).result()
            assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
    assert process_state() == before


def test_the_draws_do_not_depend_on_the_cores(melanoma_fit):
    for cores in (1, 4):
        again = melanoma_fit.model.fit(random_seed=shifted(1), progressbar=False, cores=cores)
        assert again.summary().equals(melanoma_fit.summary())
    with pytest.raises(apgw.DataError, match="cores= must be"):
        melanoma_fit.model.fit(cores=0)


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "50000 100000", "memory.max": "1000000000"},
        {
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1000000000",
        },
    ],
)
def test_a_containers_limits_count(files, tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    (tmp_path / "cpu.max").write_text("max 100000")
    assert machine.usable_cores() == 3
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.usable_cores() == 1
    with pytest.raises(apgw.DataError, match=r"at most 0\.3 GB"):
        machine.require_memory(1e8, "This", "")


def test_a_kernel_runs_where_it_cannot_be_cached():
    def first_doubled(size, x, packed, out):
        return 2 * x[0]

    # Numba finds no folder for a function whose file isn't there, as for one whose folders are read-only.
    first_doubled.__code__ = first_doubled.__code__.replace(co_filename="/no/such/folder/kernel.py")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(first_doubled)
    assert Native(first_doubled)(np.array([1.5]), np.zeros(1), 1)[0] == 3


def test_a_report_that_is_terminated_leaves_no_file(melanoma_fit, tmp_path, monkeypatch):
    melanoma_fit.save(tmp_path / "fit.nc")
    seen = []

    def terminate(*_):
        seen.extend(path.name for path in tmp_path.iterdir())
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(sections, "data", terminate)
    assert main(["report", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "report.html")]) == 143
    assert seen == [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_fit_with_the_default_priors_imports_only_what_it_needs():
    code = (
        "import sys, bayes_apgw as apgw\n"
        "apgw.Model(apgw.datasets.melanoma(), time='time', event='event', beta='treatment').fit(progressbar=False)\n"
        "print(sorted({'preliz', 'bayes_apgw.plots', 'bayes_apgw.report'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
