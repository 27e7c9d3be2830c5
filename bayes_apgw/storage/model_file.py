"""Models as TOML files."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from ..errors import DataError, unknown_name
from ..reading.read import read_data
from ..specification.arguments import PowerPrior
from .records import ARGUMENT_NAMES, from_record, require_known

FORMAT_VERSION = 1
_MAX_BYTES = 1_000_000
_PACKAGE = Path(__file__).parents[1]


def shipped_models() -> dict[str, Path]:
    """A wheel has them inside the package, a checkout beside it."""
    folder = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_model_file(source: str | Path) -> tuple[dict[str, Any], str | None]:
    """The keyword arguments for `Model`, and the name of the example data set if the file gives one."""
    path = Path(source)
    if not path.is_file():
        if path.suffix or str(source) not in shipped_models():
            raise unknown_name("model file or name", str(source), shipped_models())
        path = shipped_models()[str(source)]
    try:
        return _arguments(_parse(path), path.parent)
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None


def example_data(name: str) -> pd.DataFrame:
    if name not in datasets.__all__:
        raise unknown_name("dataset", name, datasets.__all__)
    return getattr(datasets, name)()


def _parse(path: Path) -> dict[str, Any]:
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


def _arguments(record: dict[str, Any], folder: Path) -> tuple[dict[str, Any], str | None]:
    require_known("key", record, [*ARGUMENT_NAMES, "dataset", "format"])
    if not isinstance(version := record.pop("format", FORMAT_VERSION), int):
        raise DataError(f"format must be a whole number without quotes, as in format = {FORMAT_VERSION}.")
    if version != FORMAT_VERSION:
        raise DataError(f"it has format {version!r}, and this version reads {FORMAT_VERSION}. Upgrade bayes_apgw.")
    dataset, borrow = record.pop("dataset", None), record.pop("borrow", None)

    def table(value: Any) -> Any:
        return read_data(folder / value) if isinstance(value, str) else value

    try:
        arguments = from_record(record, table)
    except (TypeError, AttributeError, KeyError) as error:
        raise DataError(f"a value has the wrong form: {error}.") from None
    if borrow is not None:
        if not isinstance(borrow, dict):
            raise DataError('write borrow as { data = "earlier.csv", weight = 0.5 }.')
        require_known("key of borrow", borrow, ["data", "weight"], required=["data", "weight"])
        arguments["borrow"] = PowerPrior(table(borrow["data"]), borrow["weight"])
    return arguments, dataset
