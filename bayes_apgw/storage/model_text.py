"""A model's arguments as the TOML file that builds it again."""

import json
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..specification.arguments import Arguments
from .model_file import FORMAT_VERSION
from .records import to_record


def model_toml(arguments: Arguments) -> str:
    """A life table and an earlier study stand as the names of files, which the reader supplies."""
    defaults = {field.name: field.default for field in fields(Arguments)}
    record = {name: value for name, value in to_record(arguments).items() if value != defaults[name]}
    notes = []
    if isinstance(background := record.get("background"), Mapping) and "table" in background:
        record["background"] = {**background, "table": "life_table.csv"}
        notes.append("# Put the life table beside this file, as life_table.csv.")
    if arguments.borrow is not None:
        record["borrow"] = {"data": "earlier.csv", "weight": arguments.borrow.weight}
        notes.append("# Put the earlier study beside this file, as earlier.csv.")
    tables = {name: record.pop(name) for name in list(record) if isinstance(record[name], Mapping)}
    lines = [*notes, *_pairs({"format": FORMAT_VERSION} | record)]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_pairs(table)]
    return "\n".join(lines)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
