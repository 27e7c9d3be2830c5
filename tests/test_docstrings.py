"""The public interface is documented in full, and its examples give the output that they show."""

import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayes_apgw as apgw
from tests.quoting import FigureChecker
from tests.seeds import with_shifted_seeds

REFERENCE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def listed_in_the_reference():
    for path in re.findall(r"^::: (\S+)", REFERENCE, re.M):
        module, _, name = path.rpartition(".")
        found = getattr(import_module(module), name)
        if inspect.ismodule(found):
            yield from ((member, getattr(found, member)) for member in found.__all__)
        else:
            yield name, found


def with_members(name, found):
    yield name, found
    for member, value in vars(found).items() if inspect.isclass(found) else ():
        value = getattr(value, "__func__", value)
        is_code = inspect.isfunction(value) or isinstance(value, property | cached_property)
        if is_code and not member.startswith("_") and member != "rv_op":
            yield f"{name}.{member}", value


PUBLIC = dict(pair for name, found in listed_in_the_reference() for pair in with_members(name, found))
EXAMPLES = [name for name, found in PUBLIC.items() if ">>>" in (found.__doc__ or "")]


def test_the_reference_lists_every_export():
    assert set(apgw.__all__) - {"priors", "datasets"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_result_is_described(name):
    found = PUBLIC[name]
    text = inspect.cleandoc(found.__doc__ or "")
    assert text
    is_built_by_users = inspect.isclass(found) and "\nParameters\n" in text
    if not (inspect.isfunction(found) or is_built_by_users):
        return
    signature = inspect.signature(found)
    described = {
        word.strip("* ") for line in re.findall(r"^([\w*, ]+?)(?: :.*)?\n    ", text, re.M) for word in line.split(",")
    }
    assert set(signature.parameters) - {"self", "cls"} <= described
    if inspect.isfunction(found) and signature.return_annotation is not None:
        assert "\nReturns\n-------\n" in text


def test_the_checker_can_fail():
    accepts = FigureChecker(from_draws=True).check_output
    assert accepts("a  0.30", "a 0.29", 0)
    assert not any(accepts("a 0.30", other, 0) for other in ("a 0.28", "b 0.30", "a 0.30 0.30", ""))
    assert not FigureChecker(from_draws=False).check_output("a 0.30", "a 0.29", 0)


@pytest.mark.parametrize(
    ("shown", "computed", "is_accepted"),
    [
        ("[0.1, 0.1]", "[0.0, 0.2]", False),
        ("[0.01, 0.01]", "[0.0, 0.02]", False),
        ("[6.0, 5.0]", "[6.0, 4.0]", False),
        ("745.6 0.4", "745.6 0.5", False),
        ("0.7 (0.5, 0.9)", "0.7 (0.5, 1.0)", False),
        ("0.13 (0.03, 0.23)", "0.13 (0.05, 0.23)", False),
        ("0.13 (0.03, 0.23)", "0.13 (0.02, 0.24)", True),
        ("[0.3, -0.0]", "[0.29, 0.0]", True),
    ],
)
def test_a_last_digit_may_differ_only_where_it_is_small_against_the_figure(shown, computed, is_accepted):
    assert FigureChecker(from_draws=True).check_output(shown, computed, 0) == is_accepted


@pytest.mark.long
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_gives_its_output(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(with_shifted_seeds(PUBLIC[name].__doc__), {}, name, None, None)
    checker = FigureChecker(from_draws=any("random_seed" in step.source for step in example.examples))
    report = []
    try:
        result = doctest.DocTestRunner(checker=checker).run(example, out=report.append)
    finally:
        plt.close("all")
    assert not result.failed, "".join(report)
