"""Reads the data, models and saved fits that the command line's flags name."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..api.average import ModelAverage
from ..api.fit import Fit
from ..api.loading import load
from ..api.model import Model
from ..api.study_predictor import WrappedPredictor
from ..data.events import spelling
from ..data.life_table import LifeTable
from ..data.piecewise_hazard import PiecewiseHazard
from ..data.table import distinct, select
from ..errors import DataError, message_of, unknown_name
from ..family.parameters import NATURAL_NAME
from ..reading.read import read_data
from ..storage.life_table_file import read_life_table
from ..storage.model_file import ModelFile, example_data, read_model_file
from .messages import say
from .parser import LIFE_TABLE, OUTCOME, READING, STRUCTURE, given_flags

# The name of the file in which ``bayes-apgw fit`` saves the fit, in its output folder.
FIT_FILE = "fit.nc"
# The name of the file in which ``bayes-apgw fit --average`` saves the model average, in its output folder.
AVERAGE_FILE = "average.nc"
# The name of the file in which ``bayes-apgw fit --forecast`` saves the forecast, in its output folder.
FORECAST_FILE = "forecast.nc"


def numbered_from_one(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the index 1, 2, 3, ..., so that messages number its rows as someone reading the file would."""
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def build_model(options: Namespace) -> Model:
    """The `Model` that the flags and any ``--model`` file describe, with its data read from a file or an example."""
    file_arguments, dataset = ModelFile({}, None) if options.model is None else read_model_file(options.model)
    arguments = _model_arguments(file_arguments, options)
    if options.data is not None:
        data = read_data(options.data, **given_flags(options, READING))
    elif dataset is None:
        raise DataError(
            "Name the data file, before the flags. Only a model file that names an example dataset needs none."
        )
    elif reading := given_flags(options, READING):
        raise DataError(f"{next(iter(reading))}= is for reading DATA, and none was given.")
    else:
        data = example_data(dataset)
    if "time" not in arguments:
        raise DataError(f"Name the column of times with time=. The columns are {list(data.columns)[:30]}.")
    if "event" not in arguments and "time_upper" not in arguments:
        say("note: Without event= every row counts as an event, and none as censored.")
    return Model(_chosen_rows(numbered_from_one(data), options.where or []), **arguments)


def _chosen_rows(data: pd.DataFrame, pairs: list[tuple[str, str]]) -> pd.DataFrame:
    """The rows of the data that ``--where`` keeps. ``pairs`` holds its conditions as (column, value).

    A row must match in every column that is named. If a column is named more than once, any of its values will do.
    """
    wanted: dict[str, list[str]] = {}
    for name, value in pairs:
        wanted.setdefault(name, []).append(value)
    kept = np.ones(len(data), dtype=bool)
    for name, values in wanted.items():
        column = select(data, [name])[name]
        present = {spelling(level): level for level in distinct(column)}
        for value in values:
            if spelling(value) not in present:
                raise unknown_name(f"value of {name} in where=", value, present.values())
        keys = set(map(spelling, values))
        kept &= column.isin([level for level in distinct(column) if spelling(level) in keys]).to_numpy()
    if wanted:
        say(f"note: where= keeps {kept.sum():,} of the {len(data):,} rows.")
    return data[kept] if wanted else data


def _model_arguments(file_arguments: dict[str, Any], options: Namespace) -> dict[str, Any]:
    """The keyword arguments for `Model`: those from the model file, overridden by any flags that the user gave.

    The flags ``--fixed``, ``--groups`` and ``--reference`` override the file entry by entry, and keep its other
    entries.
    """
    arguments = file_arguments | given_flags(options, OUTCOME | STRUCTURE)
    for name in ("fixed", "groups", "reference"):
        if pairs := getattr(options, name):
            from_file = file_arguments.get(name)
            arguments[name] = (from_file if isinstance(from_file, dict) else {}) | _pairs_as_dict(name, pairs)
    fixed_by_flag = dict(options.fixed or ())
    for component, natural in NATURAL_NAME.items():
        if {component, natural} & fixed_by_flag.keys() and arguments.get("priors", {}).pop(component, None) is not None:
            say(f"note: {natural} is fixed, so the model file's prior for {component} is not used.")
    if options.background_table is not None:
        if options.background is not None:
            raise DataError("Give background= or background_table=, not both.")
        arguments["background"] = _background_table(options.background_table)
    if life_table := given_flags(options, LIFE_TABLE):
        if options.background is not None or options.background_table is not None:
            raise DataError("Give only one of background=, background_table= and life_table=.")
        arguments["background"] = _life_table(life_table)
    return arguments


def _pairs_as_dict(argument: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A flag's NAME=VALUE pairs as a dict. A name with two different values raises a `DataError`.

    ``argument`` is the flag's name in Python, for that error's message.
    """
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise DataError(f"{argument}= gives {name} twice. Keep one.")
    return values


def _background_table(path: Path) -> PiecewiseHazard:
    """The background hazard in the file given as ``--background-table``, which has the columns time and rate."""
    try:
        table = select(read_data(path), ["time", "rate"])
        return PiecewiseHazard(table["time"], table["rate"])
    except DataError as error:
        raise DataError(
            "In background_table=: " + message_of(error) + " That file takes no reading options: it is a plain table "
            "with the columns time and rate."
        ) from None


def _life_table(flags: dict[str, Any]) -> LifeTable:
    """Read the life table that ``--life-table`` and its related flags describe.

    ``flags`` holds the value of each of those flags that the user gave, under its name in Python.
    """
    if "life_table" not in flags:
        raise DataError(f"{next(iter(flags))}= is for life_table=, and none was given.")
    match = _pairs_as_dict("match", flags.pop("match", ()))
    sexes = {
        sex: int(text) if text.isdecimal() else text
        for sex, text in _pairs_as_dict("sexes", flags.pop("sexes", ())).items()
    }
    return read_life_table(flags.pop("life_table"), match=match, sexes=sexes, **flags)


def load_saved(path: Path) -> Fit[Model] | ModelAverage | WrappedPredictor:
    """Load whatever is saved in a file, or the fit in a folder that ``bayes-apgw fit`` wrote."""
    return load(path / FIT_FILE if path.is_dir() else path)


def load_fit(path: Path) -> Fit[Model]:
    """Load a single fit from a file, or from a folder that ``bayes-apgw fit`` wrote.

    A saved model average, or a fit whose curves were changed by a forecast or waning, raises a `DataError`.
    """
    saved = load_saved(path)
    if isinstance(saved, WrappedPredictor):
        raise DataError(f"{path} holds a forecast or waning, and this command needs a file with one fit alone.")
    if isinstance(saved, ModelAverage):
        raise DataError(
            f"{path} is an average of models, and this command needs one fit, such as the {FIT_FILE} beside it."
        )
    return saved
