import inspect
import pickle
import shlex

import pytest

import bayes_apgw as apgw
from bayes_apgw.cli import parser
from bayes_apgw.cli.messages import for_shell
from bayes_apgw.errors import Message, message_of, paragraph, with_remedy
from bayes_apgw.prediction.quantities import QUANTITIES
from bayes_apgw.reading.source import option
from bayes_apgw.storage import plain
from bayes_apgw.studies.checkpoint import decode, encode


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

    assert arguments(apgw.Model) - {"data", "priors", "borrow", "external"} == set(parser.OUTCOME | parser.STRUCTURE)
    assert arguments(apgw.read_data) - {"path"} == set(parser.READING)
    assert list(QUANTITIES) == parser.QUANTITIES


def test_a_message_keeps_both_wordings_when_joined_or_pickled():
    message = "Then " + Message("use fit()", "use bayes-apgw fit") + " with draws=."
    error = pickle.loads(pickle.dumps(apgw.DataError(paragraph(["No.", message]))))
    assert str(error) == "No. Then use fit() with draws=."
    assert for_shell(message_of(error)) == "No. Then use bayes-apgw fit with --draws."


def shell_error(action):
    with pytest.raises(apgw.DataError) as caught:
        action()
    return for_shell(message_of(caught.value))


def test_the_librarys_remedies_are_reworded_for_the_shell(melanoma, tmp_path):
    def model(data=melanoma, **arguments):
        return apgw.Model(data, time="time", event="event", **arguments)

    (parquet := tmp_path / "data.csv").write_bytes(b"PAR1" + bytes(50))
    earlier = apgw.priors.PowerPrior(melanoma.drop(columns="event"), 1)
    by_column = model(melanoma.assign(rate=0.01), background="rate").sample_prior(10)
    errors = {
        "bayes-apgw mle doesn't integrate over group effects. Use bayes-apgw fit": model(groups={"beta": "sex"}).mle,
        "in the model file's priors:": lambda: model(priors={"beta": None}),
        "In the earlier study that the model file borrows:": lambda: model(borrow=earlier),
        "a column of rates, a table.": lambda: model(background=1),
        "Give --background-table, or a life table": lambda: by_column.survival(times=1, all_cause=True),
        "written by bayes-apgw fit": lambda: apgw.load(parquet),
        "don't name it in --as-is": lambda: model(melanoma.astype({"age": str}), beta="age"),
        "Save it as CSV": lambda: apgw.read_data(parquet),
    }
    for wording, action in errors.items():
        assert wording in shell_error(action)


def test_a_remedy_stays_apart_from_its_finding_through_joining_pickling_and_saving():
    message = "In arm A: " + with_remedy("It failed.", "Call " + Message("fit()", "the command fit") + ".")
    joined = paragraph([message, "That matters."])
    for again in (joined, pickle.loads(pickle.dumps(joined)), plain.loads(plain.dumps(joined)), decode(encode(joined))):
        assert again == "In arm A: It failed. Call fit(). That matters."
        assert (again.finding, again.remedy) == ("In arm A: It failed. That matters.", "Call fit().")
        assert for_shell(again) == "In arm A: It failed. Call the command fit. That matters."
