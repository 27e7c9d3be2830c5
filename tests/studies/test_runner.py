import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from bayes_apgw.common import threads
from bayes_apgw.errors import DataError
from bayes_apgw.studies import runner
from tests.seeds import shifted

run_many = partial(runner.run_many, progressbar=False)
TASKS = {f"task {i}": i for i in range(8)}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def draw(task, random_seed):
    return [task, random_seed, np.random.default_rng(random_seed).normal()]


def never(task, seed):
    raise AssertionError("a finished task ran again")


def fussy(task, seed):
    if task == 3:
        raise ValueError("no threes")
    return draw(task, seed)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_seeds_depend_on_the_seed_and_name_alone():
    whole = run_many(draw, TASKS, random_seed=shifted(1)).values
    part = run_many(draw, {"task 5": 5, "task 2": 2}, random_seed=shifted(np.int64(1))).values
    assert list(part.items()) == [(name, whole[name]) for name in ("task 5", "task 2")]
    others = [run_many(draw, TASKS, random_seed=random_seed).values for random_seed in (shifted(2), None, None)]
    assert len({value[1] for run in [whole, *others] for value in run.values()}) == 4 * len(TASKS)


def test_a_failure_is_recorded_and_the_rest_go_on():
    results = run_many(fussy, TASKS)
    assert results.failures == {"task 3": "ValueError: no threes"}
    assert [value[0] for value in results.values.values()] == [0, 1, 2, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tasks": [1]}, "dict from names"),
        ({"tasks": {1: 1}}, "must be strings"),
        ({"tasks": TASKS, "random_seed": shifted(1.5)}, "whole number"),
        ({"tasks": TASKS, "client": 4}, "distributed.Client"),
    ],
)
def test_refuses_bad_arguments(arguments, message):
    with pytest.raises(DataError, match=message):
        run_many(draw, **arguments)


@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_stops_the_run_and_keeps_no_partial_fit(tmp_path, swallowed):
    def sampler(task, seed):
        if task == 2:
            with contextlib.suppress(*[KeyboardInterrupt] * swallowed):
                signal.raise_signal(signal.SIGINT)
        return task

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_many(sampler, TASKS, checkpoint=tmp_path / "run")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert run_many(never, TASKS, checkpoint=tmp_path / "run").values == {"task 0": 0, "task 1": 1}


def assert_identical(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert_identical(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_identical(*pair)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert repr(found) == repr(expected)


class TestCheckpoint:
    def test_keeps_types_and_values(self, tmp_path):
        value = {
            "numbers": [1, 1.0, -0.0, 0.1 + 0.2, 10**30, np.inf, -np.inf, np.nan, True, None],
            "numpy": (np.float64(np.nan), np.float32(0.1), np.int8(3), np.True_, np.str_("é\n")),
            "arrays": [np.eye(3, dtype="f4")[:2].T, np.empty((0, 2)), np.array(2), np.array(["a", "bc"])],
            (1, "key"): {"tuple": [1], "array": "é\n", 2: {}},
        }
        for function in (lambda task, seed: value, never):
            results = run_many(function, {"a\nb": 0}, checkpoint=tmp_path / "new" / "run")
            assert_identical(results.values, {"a\nb": value})

    @pytest.mark.parametrize("value", [{1}, np.array([None]), np.ma.masked_array([1], mask=[True])])
    def test_other_results_are_failures(self, tmp_path, value):
        results = run_many(lambda task, seed: value, {"a": 0}, checkpoint=tmp_path / "run")
        assert results.failures["a"].startswith("DataError: A checkpoint can't hold")
        assert run_many(lambda task, seed: value, {"a": 0}).values["a"] is value

    def test_retries_failures_under_the_seed_it_drew(self, tmp_path):
        seeds = []

        def failing(task, seed):
            seeds.append(seed)
            return fussy(task, seed)

        first = run_many(failing, TASKS, checkpoint=tmp_path / "run")
        second = run_many(lambda task, seed: seed, TASKS, checkpoint=tmp_path / "run")
        assert second.values == {**first.values, "task 3": seeds[3]}
        assert list(second.values) == list(TASKS)
        assert not second.failures

    def test_a_record_torn_at_any_byte_is_redone(self, tmp_path):
        path, tasks = tmp_path / "run", {"a": 0, "b": 1}
        expected = run_many(draw, tasks, checkpoint=path)
        whole = path.read_bytes()
        for length in range(whole.rindex(b"\n"), len(whole)):
            path.write_bytes(whole[:length])
            assert run_many(lambda *job: (draw if job[0] else never)(*job), tasks, checkpoint=path) == expected
            assert run_many(never, tasks, checkpoint=path) == expected

    def test_a_kill_before_the_header_leaves_a_usable_file(self, tmp_path):
        (tmp_path / "run").touch()
        expected = run_many(draw, TASKS, checkpoint=tmp_path / "run")
        assert run_many(never, TASKS, checkpoint=tmp_path / "run") == expected

    @pytest.mark.parametrize(
        ("change", "message"),
        [({"fingerprint": "b"}, "other data"), ({"random_seed": shifted(1)}, f"={shifted(0)}, not {shifted(1)}")],
    )
    def test_refuses_another_run(self, tmp_path, change, message):
        settings = {"checkpoint": tmp_path / "run", "fingerprint": "a", "random_seed": shifted(0)}
        run_many(draw, TASKS, **settings)
        before = (tmp_path / "run").read_bytes()
        with pytest.raises(DataError, match=message):
            run_many(draw, TASKS, **settings | change)
        assert (tmp_path / "run").read_bytes() == before

    @pytest.mark.parametrize("content", [b"time,event\n1,0\n", b"{", b'{"seed": 1}', b"[1]", b"\x89HDF\xff"])
    def test_refuses_a_foreign_file(self, tmp_path, content):
        (tmp_path / "run").write_bytes(content)
        with pytest.raises(DataError, match="not a checkpoint"):
            run_many(draw, TASKS, checkpoint=tmp_path / "run")
        assert (tmp_path / "run").read_bytes() == content

    def test_refuses_a_folder(self, tmp_path):
        with pytest.raises(DataError, match="path of a file"):
            run_many(draw, TASKS, checkpoint=tmp_path)

    @posix_only
    def test_resumes_after_sigkill(self, tmp_path):
        script = f"""
import os, signal, sys
from bayes_apgw.studies.runner import run_many
def fit(task, seed):
    assert "distributed" not in sys.modules
    if task == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return ["before", seed]
run_many(fit, {TASKS}, random_seed={shifted(4)}, checkpoint=sys.argv[1])
"""
        child = subprocess.run([sys.executable, "-c", script, tmp_path / "run"], cwd=Path(__file__).parents[2])
        assert child.returncode == -signal.SIGKILL
        resumed = run_many(lambda task, seed: ["after", seed], TASKS, checkpoint=tmp_path / "run")
        fresh = run_many(lambda task, seed: ["before" if task < 5 else "after", seed], TASKS, random_seed=shifted(4))
        assert resumed == fresh


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


@posix_only
class TestCluster:
    def test_gives_the_local_results(self, client, tmp_path):
        expected = run_many(fussy, TASKS, random_seed=shifted(1))
        for checkpoint in (None, tmp_path / "run", tmp_path / "run"):
            found = run_many(fussy, TASKS, random_seed=shifted(1), client=client, checkpoint=checkpoint)
            assert_identical(vars(found), vars(expected))

    def test_tasks_arrive_untouched_and_any_picklable_result_returns(self, client):
        tasks = {"call": (len, "abc"), "lock": None}
        results = run_many(lambda task, seed: task or threading.Lock(), tasks, client=client)
        assert results.values == {"call": (len, "abc")}
        assert "pickle" in results.failures["lock"]

    def test_a_large_function_is_sent_once_and_used_by_every_worker(self, client, tmp_path):
        sent = []

        class Table:
            def __reduce__(self):
                sent.append(True)
                return np.array, (np.ones(2_000_000),)

        def fit(table, task, seed):
            (tmp_path / str(os.getpid())).touch()
            if task == 0:
                wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
            return table.sum()

        results = run_many(partial(fit, Table()), TASKS, client=client)
        assert results.values == dict.fromkeys(TASKS, 2e6)
        assert len(sent) == 1

    def test_ctrl_c_cancels_what_is_outstanding(self, client, tmp_path):
        def fit(task, seed):
            (tmp_path / str(task)).touch()
            wait_for((tmp_path / "go").exists)

        def press():
            wait_for(lambda: any(tmp_path.iterdir()))
            os.kill(os.getpid(), signal.SIGINT)

        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=press).start()
        try:
            with pytest.raises(KeyboardInterrupt) as held:
                run_many(fit, TASKS, client=client)
            # The traceback keeps the futures alive, as it would in a notebook.
            wait_for(lambda: held and not any(client.processing().values()))
            assert len(list(tmp_path.iterdir())) <= 2
        finally:
            signal.signal(signal.SIGINT, previous)
            (tmp_path / "go").touch()

    def test_a_killed_worker_loses_nothing(self, client, tmp_path):
        def fit(task, seed):
            if task == 4 and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return draw(task, seed)

        assert run_many(fit, TASKS, random_seed=shifted(2), client=client) == run_many(
            draw, TASKS, random_seed=shifted(2)
        )
        assert (tmp_path / "killed").exists()

    def test_a_task_that_always_kills_its_worker_fails_alone(self, client):
        def fit(task, seed):
            if task == 4:
                os.kill(os.getpid(), signal.SIGKILL)
            return task

        results = run_many(fit, TASKS, client=client)
        assert list(results.failures) == ["task 4"]
        assert results.failures["task 4"].startswith("KilledWorker")
        assert list(results.values.values()) == [0, 1, 2, 3, 5, 6, 7]


def test_overlapping_tasks_take_turns_and_stop_when_abandoned():
    running = []
    interrupted = []

    def never(timeout):
        time.sleep(0.01)
        raise TimeoutError

    def task(waits_for_ever):
        running.append(waits_for_ever)
        assert len(running) == 1
        time.sleep(0.01)
        running.pop()
        try:
            return threads.wait_for(never) if waits_for_ever else "done"
        except KeyboardInterrupt:
            interrupted.append(True)
            raise

    results = threads.overlapping(task, {"slow": True, "also slow": True, "quick": False}, threads=3)
    assert next(results) == ("quick", "done")
    time.sleep(0.1)
    results.close()
    assert len(interrupted) == 2
