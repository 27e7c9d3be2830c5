"""From flags to tables, models and fits."""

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
from .parser import LIFE_TABLE, OUTCOME, READING, STRUCTURE, given

FIT_FILE = "fit.nc"
AVERAGE_FILE = "average.nc"


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Messages name rows by their index, and a file's user counts from 1."""
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))


def build_model(options: Namespace) -> Model:
    in_file, dataset = ModelFile({}, None) if options.model is None else read_model_file(options.model)
    arguments = _overridden(in_file, options)
    if options.data is not None:
        data = read_data(options.data, **given(options, READING))
    elif dataset is None:
        raise DataError(
            "Name the data file, before the flags. Only a model file that names an example dataset needs none."
        )
    elif reading := given(options, READING):
        raise DataError(f"{next(iter(reading))}= is for reading DATA, and none was given.")
    else:
        data = example_data(dataset)
    if "time" not in arguments:
        raise DataError(f"Name the column of times with time=. The columns are {list(data.columns)[:30]}.")
    if "event" not in arguments and "time_upper" not in arguments:
        say("note: Without event= every row counts as an event, and none as censored.")
    return Model(_chosen_rows(numbered(data), options.where or []), **arguments)


def _chosen_rows(data: pd.DataFrame, pairs: list[tuple[str, str]]) -> pd.DataFrame:
    """A column that is named twice may have either value."""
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


def _overridden(in_file: dict[str, Any], options: Namespace) -> dict[str, Any]:
    arguments = in_file | given(options, OUTCOME | STRUCTURE)
    for name in ("fixed", "groups", "reference"):
        if pairs := getattr(options, name):
            earlier = in_file.get(name)
            arguments[name] = (earlier if isinstance(earlier, dict) else {}) | _by_name(name, pairs)
    held = dict(options.fixed or ())
    for component, natural in NATURAL_NAME.items():
        if {component, natural} & held.keys() and arguments.get("priors", {}).pop(component, None) is not None:
            say(f"note: {natural} is fixed, so the model file's prior for {component} is not used.")
    if options.background_table is not None:
        if options.background is not None:
            raise DataError("Give background= or background_table=, not both.")
        arguments["background"] = _background_table(options.background_table)
    if life_table := given(options, LIFE_TABLE):
        if options.background is not None or options.background_table is not None:
            raise DataError("Give only one of background=, background_table= and life_table=.")
        arguments["background"] = _life_table(life_table)
    return arguments


def _by_name(argument: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise DataError(f"{argument}= gives {name} twice. Keep one.")
    return values


def _background_table(path: Path) -> PiecewiseHazard:
    try:
        table = select(read_data(path), ["time", "rate"])
        return PiecewiseHazard(table["time"], table["rate"])
    except DataError as error:
        raise DataError(
            "In background_table=: " + message_of(error) + " That file takes no reading options: it is a plain table "
            "with the columns time and rate."
        ) from None


def _life_table(flags: dict[str, Any]) -> LifeTable:
    if "life_table" not in flags:
        raise DataError(f"{next(iter(flags))}= is for life_table=, and none was given.")
    match = _by_name("match", flags.pop("match", ()))
    sexes = {
        sex: int(text) if text.isdecimal() else text for sex, text in _by_name("sexes", flags.pop("sexes", ())).items()
    }
    return read_life_table(flags.pop("life_table"), match=match, sexes=sexes, **flags)


def load_saved(path: Path) -> Fit[Model] | ModelAverage | WrappedPredictor:
    return load(path / FIT_FILE if path.is_dir() else path)


def load_fit(path: Path) -> Fit[Model]:
    saved = load_saved(path)
    if isinstance(saved, WrappedPredictor):
        raise DataError(f"{path} holds a forecast or waning, and this command needs a file with one fit alone.")
    if isinstance(saved, ModelAverage):
        raise DataError(
            f"{path} is an average of models, and this command needs one fit, such as the {FIT_FILE} beside it."
        )
    return saved
