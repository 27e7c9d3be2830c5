"""Nested values as JSON and back, without pickle."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_ARRAY = "__array__"
# For a mapping whose keys JSON would turn into text, or which could be mistaken for these marks.
_PAIRS = "__pairs__"


def dumps(value: object) -> str:
    return json.dumps(_plain(value))


def loads(text: str) -> Any:
    return json.loads(text, object_hook=_restored)


def _plain(value: object) -> object:
    if type(value) in (float, int, str):  # A life table has many thousands.
        return value
    if isinstance(value, np.ndarray):
        return {_ARRAY: value.astype(float).ravel().tolist(), "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("__") for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {_PAIRS: [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple | set | frozenset | range):
        return list(map(_plain, value))
    return value


def _restored(value: dict[str, Any]) -> object:
    if _ARRAY in value:
        return np.array(value[_ARRAY], dtype=float).reshape(value["shape"])
    if _PAIRS in value:
        return dict(value[_PAIRS])
    return value
