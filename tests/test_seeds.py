"""``SEED_SHIFT`` reaches every seed in the tests, and changes what they draw."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayes_apgw as apgw
from tests import seeds
from tests.examples import arms, every_kind, quick_fit

ROOT = Path(__file__).parents[1]
# These made released files, so their data must never change.
RELEASED = {*ROOT.glob("tests/storage/version_*.py")}
CHECKED = sorted({*ROOT.glob("tests/**/*.py"), *ROOT.glob("benchmarks/test_*.py")} - RELEASED - {Path(__file__)})
SEED_ARGUMENTS = {"random_seed", "random_state", "rng", "seed"}
GENERATORS = {"default_rng", "RandomState", "SeedSequence", "Random", "PRNGKey", "seed"}
# These take a seed as ``seed=``, and shift it themselves.
SHIFTING_HELPERS = {
    "quick_fit",
    "arms",
    "every_kind",
    "evenly_spread",
    "study",
    "assert_finds_the_truth",
    "survivors",
    "given",
}


def called_name(node):
    """Returns the last part of the name of the function that a call runs, or None if the node is not a call."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else None


def seeds_given_by(node):
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return [value for key, value in pairs if getattr(key, "value", None) == "random_seed"]
    if not isinstance(node, ast.Call) or called_name(node) in SHIFTING_HELPERS:
        return []
    by_position = node.args if called_name(node) in GENERATORS else []
    return [*by_position, *(keyword.value for keyword in node.keywords if keyword.arg in SEED_ARGUMENTS)]


def follows_the_switch(seed):
    """Whether the expression is a shifted seed, the way out, a generator, or the seed that a fit recorded."""
    is_from_elsewhere = ast.unparse(seed).rpartition(".")[2] in ("rng", "random_seed", "None")
    return is_from_elsewhere or called_name(seed) in ("shifted", "unshifted", "default_rng")


def seeds_that_escape(code):
    """Returns each place in the code where a seed would stay the same under a shift."""
    nodes = list(ast.walk(ast.parse(code)))
    escaping = [seed for node in nodes for seed in seeds_given_by(node) if not follows_the_switch(seed)]
    escaping += [node for node in nodes if isinstance(node, ast.keyword) and ast.unparse(node) == "derandomize=True"]
    shifted_texts = {part for node in nodes if called_name(node) == "with_shifted_seeds" for part in ast.walk(node)}
    texts = [node for node in nodes if isinstance(node, ast.Constant) and node not in shifted_texts]
    escaping += [text for text in texts if seeds.SEED_IN_TEXT.search(str(text.value))]
    return [f"line {node.lineno}: {ast.unparse(node)}" for node in escaping]


def test_every_seed_follows_the_switch():
    escaping = [
        f"{path.relative_to(ROOT)}, {place}"
        for path in CHECKED
        for place in seeds_that_escape(path.read_text(encoding="utf-8"))
    ]
    assert not escaping, "\n".join(["Wrap these in shifted() or with_shifted_seeds(), from tests/seeds.py:", *escaping])


@pytest.mark.parametrize(
    "code",
    [
        "np.random.default_rng(0)",
        "model.fit(random_seed=1)",
        "[model.fit(random_seed=number) for number in range(3)]",
        "table.sample(random_state=0)",
        "kmeans2(draws, 3, seed=0)",
        "options = {'random_seed': 1}",
        "run('fit trial.csv --seed 1')",
        "script = 'model.fit(random_seed=1)'",
        "settings(derandomize=True)",
    ],
)
def test_a_forgotten_seed_is_found(code):
    assert seeds_that_escape(code)


def test_a_shift_changes_data_draws_and_seeds_in_text(monkeypatch):
    model = apgw.Model({"time": np.linspace(0.1, 3, 40)}, time="time", fixed={"gamma": 1, "kappa": 1})

    def drawn_under(shift):
        monkeypatch.setattr(seeds, "SEED_SHIFT", shift)
        return arms(20)["z"], every_kind(20)["time"], quick_fit(model)._posterior.flat

    for plain, moved, again in zip(drawn_under(0), drawn_under(3), drawn_under(3), strict=True):
        assert not np.array_equal(plain, moved)
        np.testing.assert_array_equal(moved, again)
    assert seeds.with_shifted_seeds("fit(9, random_seed=1) --seed 2") == "fit(9, random_seed=3001) --seed 3002"
    assert seeds.unshifted(1, because="it is the way out") == 1
    monkeypatch.setattr(seeds, "SEED_SHIFT", 0)
    assert seeds.shifted(1) == 1


UNDER_A_SHIFT_OF_3 = """
import numpy as np
from hypothesis import given, seed, strategies as st
from tests.examples import arms

def test_hypothesis():
    by_default, by_hand = [], []
    given(st.integers())(lambda number: by_default.append(number))()
    seed(3)(given(st.integers())(lambda number: by_hand.append(number)))()
    assert by_default == by_hand

def test_data():
    assert arms(3)["z"].tolist() == np.random.default_rng(3000).normal(size=3).tolist()
"""


@pytest.mark.long
def test_the_variable_reaches_the_header_the_data_and_hypothesis(tmp_path):
    (tmp_path / "test_shifted.py").write_text(UNDER_A_SHIFT_OF_3, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"SEED_SHIFT": "3"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "SEED_SHIFT: 3\n" in done.stdout
