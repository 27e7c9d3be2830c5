"""A model's arguments as plain data, the same in a TOML file and in a saved fit."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..data.background import LifeTable, PiecewiseHazard
from ..errors import DataError, unknown_name
from ..specification import preliz_bridge
from ..specification.arguments import Arguments

ARGUMENT_NAMES = [field.name for field in fields(Arguments)]
_LIFE_TABLE_KEYS = ["table", "rate", "rate_per", "age", "year", "by", "match"]


def to_record(arguments: Arguments) -> dict[str, Any]:
    """All but ``borrow``, which holds rows."""
    record = {name: getattr(arguments, name) for name in ARGUMENT_NAMES if name != "borrow"}
    if arguments.event_value is not None and not np.isscalar(arguments.event_value):
        record["event_value"] = list(arguments.event_value)
    if arguments.priors is not None:
        record["priors"] = {
            name: {c: preliz_bridge.describe(d) for c, d in choice.items()}
            if isinstance(choice, Mapping)
            else preliz_bridge.describe(choice)
            for name, choice in arguments.priors.items()
        }
    if not isinstance(arguments.background, str | None):
        record["background"] = arguments.background._arguments()
    return record


def from_record(record: Mapping[str, Any], read_table: Callable[[Any], Any] = lambda table: table) -> dict[str, Any]:
    """Keyword arguments for `Model`. ``read_table`` turns what stands for a life table into one."""
    require_known("key", record, ARGUMENT_NAMES)
    arguments = dict(record)
    if (priors := record.get("priors")) is not None:
        if not isinstance(priors, Mapping):
            raise DataError("priors must be a table by component.")
        arguments["priors"] = {name: _prior(name, choice) for name, choice in priors.items()}
    if isinstance(background := record.get("background"), Mapping):
        if "table" in background:
            require_known("key of a life table", background, _LIFE_TABLE_KEYS, required=["rate", "rate_per"])
            arguments["background"] = LifeTable(**{**background, "table": read_table(background["table"])})
        else:
            require_known("key of background", background, ["times", "rates", "table"], required=["times", "rates"])
            arguments["background"] = PiecewiseHazard(**background)
    return arguments


def require_known(what: str, given: Mapping[str, Any], known: list[str], required: list[str] | None = None) -> None:
    for name in given:
        if name not in known:
            raise unknown_name(what, name, known)
    for name in required or ():
        if name not in given:
            raise DataError(f"The {what} {name!r} is needed.")


def _prior(name: str, choice: Any) -> Any:
    if isinstance(choice, Mapping) and isinstance(choice.get("dist"), str):
        return preliz_bridge.to_preliz(dict(choice))
    if isinstance(choice, Mapping) and all(isinstance(part, Mapping) for part in choice.values()):
        return {column: preliz_bridge.to_preliz(dict(part)) for column, part in choice.items()}
    raise DataError(
        f'Write the prior of {name} as {{ dist = "Normal", mu = 0, sigma = 1 }}, or as one such table per coefficient.'
    )
