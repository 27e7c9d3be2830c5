"""Reads and writes model files, which hold the arguments of `Model` as TOML."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from .. import datasets
from ..common.inputs import column_list
from ..data.covariates import levels_of
from ..data.formula import parse
from ..data.life_table import LifeTable
from ..errors import DataError, message_of, require_known, unknown_name
from ..reading.read import read_data
from ..specification.arguments import Arguments
from ..specification.specification import Specification
from .argument_records import RECORDED, SeparateTable, from_record, to_record
from .life_table_file import read_life_table
from .migrations import Record

# The version of the format of TOML model files, which a file states with the key ``format``. The format of saved fits
# is numbered separately.
FORMAT_VERSION = 1
# The size of the largest TOML model file that is read. A larger file is probably the data, given by mistake.
_MAX_BYTES = 1_000_000
_PACKAGE = Path(__file__).parents[1]
# The keys of a model file's entry ``background`` when it names published life tables. "published" gives the tables'
# files, and the other keys are options of `read_life_table`.
_PUBLISHED_KEYS = ["published", "period", "match", "sexes", "rate", "rate_per", "probability"]
_LIFE_TABLE = SeparateTable("background", "life_table.csv", "the life table, from its to_frame(),")


class ModelFile(NamedTuple):
    """A model file's contents: the keyword arguments for `Model`, and the name of its example data set, if any."""

    arguments: dict[str, Any]
    dataset: str | None


def shipped_models() -> dict[str, Path]:
    """The paths of the example model files that come with the library, by name.

    An installed wheel has them inside the package, and a checkout of the source has them beside it.
    """
    folder = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_data(name: str) -> pd.DataFrame:
    """The example data set that the function ``name`` in `datasets` returns."""
    if name not in datasets.__all__:
        raise unknown_name("dataset", name, datasets.__all__)
    return getattr(datasets, name)()


def read_model_file(source: str | Path) -> ModelFile:
    """Read a TOML model file, given its path or the name of an example model that comes with the library."""
    path = Path(source)
    if not path.is_file():
        if path.suffix or str(source) not in shipped_models():
            raise unknown_name("model file or name", str(source), shipped_models())
        path = shipped_models()[str(source)]
    try:
        return _interpret(_parse(path), path.parent)
    except DataError as error:
        raise DataError(f"{path.name}: " + message_of(error)) from None


def _parse(path: Path) -> Record:
    """The contents of a TOML file as a dict. The file may be UTF-8 or UTF-16, with any kind of line ending."""
    if path.stat().st_size > _MAX_BYTES:
        raise DataError(f"a model file is at most {_MAX_BYTES:,} bytes. Is this the data?")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads("\n".join(text.splitlines()) if "\r" in text else text)
    except UnicodeDecodeError:
        raise DataError("it isn't UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"it isn't valid TOML: {error}.") from None


def _interpret(record: Record, folder: Path) -> ModelFile:
    """Check a TOML model file's keys and format version, and build the arguments for `Model` from its contents.

    ``record`` is the parsed file. The names of any other files in it are relative to ``folder``.
    """
    require_known("key", record, [*RECORDED, "dataset", "format"])
    version = record.pop("format", FORMAT_VERSION)
    if not isinstance(version, int):
        raise DataError(f"format must be a whole number without quotes, as in format = {FORMAT_VERSION}.")
    if version != FORMAT_VERSION:
        raise DataError(f"it has format {version!r}, and this version reads {FORMAT_VERSION}. Upgrade bayes_apgw.")
    dataset = record.pop("dataset", None)
    try:
        background = record.get("background")
        if isinstance(background, Mapping) and "published" in background:
            record["background"] = _published_table(background, folder)
        return ModelFile(from_record(record, lambda name: read_data(folder / name)), dataset)
    except (TypeError, AttributeError, KeyError) as error:
        raise DataError(f"a value has the wrong form: {error}.") from None


def _published_table(record: Mapping[str, Any], folder: Path) -> LifeTable:
    """Read the published life table that a TOML model file names as its background hazard.

    ``record`` is the file's entry ``background``. Its key "published" names files in ``folder``, and its other keys are
    options of `read_life_table`.
    """
    require_known("key of a published life table", record, _PUBLISHED_KEYS)
    options = dict(record)
    return read_life_table([folder / name for name in column_list(options.pop("published"))], **options)


def with_level_orders(spec: Specification) -> Arguments:
    """The model's arguments, with factors' levels added to ``reference`` so that a refit from CSV codes them alike.

    A CSV file has no categorical type. So levels that aren't in sorted order would lose their order, and a factor with
    numeric levels would be read as a number, unless a formula declares it a factor. Only such factors are added.
    """
    structure = spec.structure
    declared = {column for design in structure.designs.values() for column in parse(design.formula).as_factor}
    orders = {}
    factors = {grouping.column: grouping.levels for grouping in structure.groups.values()} | structure.factor_levels
    for column, levels in factors.items():
        reads_as_number = (
            column in structure.factor_levels and column not in declared and not isinstance(levels[0], str)
        )
        if reads_as_number or levels != levels_of(pd.Series(levels, dtype=object)):
            orders[column] = levels
    references = {**(spec.arguments.reference or {}), **orders}
    return replace(spec.arguments, reference=references or None)


def model_toml(arguments: Arguments) -> str:
    """The text of a TOML model file with these arguments, leaving out those that have their default values.

    An earlier study or a life table appears only as a file's name, with a comment that asks the user to supply it.
    """
    comments = []

    def refer_to(table: SeparateTable) -> str:
        comments.append(f"# Put {table.description} beside this file, as {table.file}.\n")
        return table.file

    defaults = {field.name: field.default for field in fields(Arguments)}
    record = {name: value for name, value in to_record(arguments, refer_to).items() if value != defaults[name]}
    background = record.get("background")
    if isinstance(background, Mapping) and "table" in background:
        record["background"] = {**background, "table": refer_to(_LIFE_TABLE)}
    return "".join(comments) + tomli_w.dumps(_for_toml({"format": FORMAT_VERSION} | record)).rstrip()


def _for_toml(value: Any) -> Any:
    """The value with NumPy types made Python's, which the TOML writer needs, and without keys whose value is None."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _for_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_for_toml, value))
    return value
