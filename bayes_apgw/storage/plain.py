"""Converts nested values, including NumPy arrays, to JSON and back, so that saving a fit needs no pickle."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import Message

# The key that marks a JSON object as a NumPy array.
_ARRAY_KEY = "__array__"
# The key that marks a JSON object as a mapping stored as (key, value) pairs. That form is used if a key of the mapping
# isn't a string, since JSON would make it one, or starts with "__" and so could be mistaken for a marker.
_PAIRS_KEY = "__pairs__"
# The key that marks a JSON object as a `Message`: a string with other wordings for the command line and for reports.
_MESSAGE_KEY = "__message__"


def dumps(value: object) -> str:
    """The value as JSON text. `loads` gives arrays back as arrays of floats, and tuples, sets and ranges as lists."""
    return json.dumps(_plain(value))


def loads(text: str) -> Any:
    """The value that `dumps` wrote as JSON text."""
    return json.loads(text, object_hook=_restored)


def _plain(value: object) -> object:
    """The value with its arrays, NumPy scalars, mappings and collections replaced by types that JSON can hold."""
    # The commonest types are tested first for speed, because a life table has many thousands of values.
    if type(value) in (float, int, str):
        return value
    if isinstance(value, Message):
        return {_MESSAGE_KEY: value.parts()}
    if isinstance(value, np.ndarray):
        return {_ARRAY_KEY: value.astype(float).ravel().tolist(), "shape": value.shape}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("__") for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {_PAIRS_KEY: [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple | set | frozenset | range):
        return list(map(_plain, value))
    return value


def _restored(value: dict[str, Any]) -> object:
    """The array, mapping or `Message` that a JSON object stands for, if it has a marker key such as "__array__".

    Any other object is returned unchanged.
    """
    if _ARRAY_KEY in value:
        return np.array(value[_ARRAY_KEY], dtype=float).reshape(value["shape"])
    if _MESSAGE_KEY in value:
        return Message(*value[_MESSAGE_KEY])
    if _PAIRS_KEY in value:
        return dict(value[_PAIRS_KEY])
    return value
