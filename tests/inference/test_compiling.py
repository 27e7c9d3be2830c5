"""A seed gives the same draws whichever way the model reaches nutpie."""

import faulthandler
from collections import Counter

import numpy as np
import preliz as pz
import pytest

from bayes_apgw.inference import compiling
from tests.examples import quick_fit


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(compiling, "_draws_so_far", Counter())


def test_nutpies_compilation_takes_over_and_changes_no_draw(ridge_fit, monkeypatch):
    def draws():
        fit = ridge_fit.model.fit(target_accept=0.2, random_seed=1, progressbar=False)
        assert "divergences" in fit.diagnostics.notes[0]
        return fit._posterior.theta

    with monkeypatch.context() as patch:
        patch.setattr(compiling, "_compiled_by_nutpie", None)
        through_python = draws()
    monkeypatch.setattr(compiling, "_DRAWS_WORTH_COMPILING", compiling._draws_so_far.total())
    monkeypatch.setattr(compiling, "_through_python", None)
    assert np.array_equal(draws(), through_python)


def test_other_data_priors_and_sizes_compile_nothing(melanoma, melanoma_fit, monkeypatch):
    student = melanoma_fit.model.update(priors={"beta": pz.StudentT(3, 0, 1)})
    quick_fit(student), quick_fit(melanoma_fit.model)
    monkeypatch.setattr(compiling.nutpie, "compile_pymc_model", None)
    monkeypatch.setattr(compiling.pm, "compile", None)
    quick_fit(melanoma_fit.model.update(melanoma.head(200), beta="age + sex", priors={"nu": pz.Normal(0, 2)}))
    tight = quick_fit(student.update(priors={"beta": pz.StudentT(30, 0.5, 0.01)}))
    assert tight.summary().loc["beta[treatment]", "mean"] == pytest.approx(0.5, abs=0.02)


def test_the_chains_leave_no_thread_state_behind(melanoma_fit, tmp_path):
    def states():
        with (tmp_path / "threads").open("w") as file:
            faulthandler.dump_traceback(file, all_threads=True)
        return (tmp_path / "threads").read_text().count("<no Python frame>")

    before = states()
    quick_fit(melanoma_fit.model)
    assert states() == before
