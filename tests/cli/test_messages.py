import ast
import inspect
import shlex
from pathlib import Path

import pytest

import bayes_apgw as apgw
from bayes_apgw.cli import messages, parser
from bayes_apgw.cli.messages import for_shell
from bayes_apgw.estimates.quantities import QUANTITIES
from bayes_apgw.reading.source import option


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Name it with event_value=; all others", "Name it with --event-value; all others"),
        ('out with missing="drop".', "out with --missing drop."),
        ("time: left_censor_zeros=1e-05.", "time: --left-censor-zeros 1e-05."),
        ('Give decimal="," or decimal=".".', "Give --decimal ',' or --decimal '.'."),
        ('Give skip_rows=["2-3", 24].', "Give --skip-rows 2-3 24."),
        ("give header_row=.", "give --header-row."),
        ("pass overwrite=True.", "pass --overwrite."),
        ('Consider fixed={"kappa": math.inf}.', "Consider --fixed kappa=inf."),
        ("random_seed= must be", "--seed must be"),
        ("Column 'a time=3' isn't in event=1/data.csv", "Column 'a time=3' isn't in event=1/data.csv"),
        ("outside the levels= that it lists", "outside the levels= that it lists"),
    ],
)
def test_options_become_flags(python, shell):
    assert for_shell(python) == shell


@pytest.mark.parametrize("values", [["-99"], ["n/a", "-x", "-"], ["it's", 'a "b"', "$HOME", "x]"]])
def test_a_suggestion_can_be_pasted(values):
    pasted = shlex.split(for_shell(option("na_values", values)))
    assert parser.parse(["mle", "data.csv", *pasted]).na_values == values


def test_flags_keep_up_with_the_library():
    def arguments(function):
        return set(inspect.signature(function).parameters)

    assert arguments(apgw.Model) - {"data", "priors", "borrow"} == set(parser.OUTCOME | parser.STRUCTURE)
    assert arguments(apgw.read_data) - {"path"} == set(parser.READING)
    assert list(QUANTITIES) == parser.QUANTITIES


def test_every_reworded_phrase_is_still_in_a_message():
    sources = [path for path in Path(apgw.__file__).parent.rglob("*.py") if path != Path(messages.__file__)]
    nodes = (node for path in sources for node in ast.walk(ast.parse(path.read_text())))
    text = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    for python, shell in messages._PHRASES.items():
        assert python in text
        text = text.replace(python, shell)
