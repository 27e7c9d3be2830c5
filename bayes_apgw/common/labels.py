"""The names of groups and rows, and what a user wants shown for them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ..errors import DataError, listing
from .inputs import Level

# What to show, by a level, a tuple of levels, or the default text of either.
type ByLevel[T] = Mapping[Any, T]
# As Matplotlib takes it.
type Colour = str | tuple[float, float, float] | tuple[float, float, float, float]


class Part(NamedTuple):
    """One column's share of a label. ``levels`` are all that it was fitted with, if they are few."""

    column: str
    value: object
    text: str
    levels: Sequence[Level] = ()

    @classmethod
    def of(cls, column: str, value: object, levels: Sequence[Level] = ()) -> Self:
        text = f"{column} = {value:.4g}" if isinstance(value, float) else f"{column} = {value}"
        return cls(column, value, text, levels)


class Label(str):
    """Such as ``treat = Control, sex = F``, with the levels that it stands for."""

    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, parts: Iterable[Part]) -> Self:
        parts = tuple(parts)
        label = cls(", ".join(part.text for part in parts))
        label.parts = parts
        return label


def parts_of(label: str) -> tuple[Part, ...]:
    return label.parts if isinstance(label, Label) else ()


def rank_of(label: str) -> int | None:
    """Its place among all combinations of its columns' levels, which is the same in every plot."""
    known = [part for part in parts_of(label) if part.value in part.levels]
    if not known:
        return None
    strides = [math.prod(len(later.levels) for later in known[k + 1 :]) for k in range(len(known))]
    return sum(part.levels.index(part.value) * stride for part, stride in zip(known, strides, strict=True))


def in_order_of_levels(labels: Iterable[str]) -> list[str]:
    """With the reference level first."""
    return sorted(labels, key=lambda label: rank_of(label) or 0)


class Styling(NamedTuple):
    """A plot's ``labels=`` and ``colors=``."""

    labels: ByLevel[str] | None = None
    colors: ByLevel[Colour] | None = None


def renamed(defaults: Sequence[str], labels: ByLevel[str] | None) -> list[str]:
    """Each whole label, or else each of its parts, as the user has it."""
    if labels is None:
        return list(defaults)
    _check("labels", labels, defaults)
    names = []
    for default in defaults:
        name = _for_whole(default, labels)
        if name is None and parts_of(default):
            own = [(_for_part(part, labels), part.text) for part in parts_of(default)]
            name = ", ".join(text if given is None else str(given) for given, text in own)
        names.append(default if name is None else str(name))
    return names


def chosen_colours(defaults: Sequence[str], colors: ByLevel[Colour] | None) -> list[Colour | None]:
    """That of each whole label, or else of its first part that has one."""
    if colors is None:
        return [None] * len(defaults)
    _check("colors", colors, defaults)
    colours = []
    for default in defaults:
        options = [_for_whole(default, colors), *(_for_part(part, colors) for part in parts_of(default))]
        colours.append(next((colour for colour in options if colour is not None), None))
    return colours


def _for_whole[T](label: str, given: ByLevel[T]) -> T | None:
    return given.get(label, given.get(tuple(part.value for part in parts_of(label))))


def _for_part[T](part: Part, given: ByLevel[T]) -> T | None:
    return given.get(part.text, given.get(part.value))


def _check(argument: str, given: ByLevel[object], defaults: Sequence[str]) -> None:
    """Some keys may be absent from a plot, so that one mapping serves them all."""
    parts = [part for default in defaults for part in parts_of(default)]
    shown = listing(dict.fromkeys(str(default) for default in defaults if default))
    if not isinstance(given, Mapping):
        raise DataError(f"{argument}= must be a dict by level, not a {type(given).__name__}. Shown here: {shown}.")
    for key in given:
        meanings = {part.text: part.column for part in parts if part.value == key}
        if len(set(meanings.values())) > 1:
            raise DataError(f"In {argument}=, {key!r} could mean {listing(meanings)}. Use such a text as the key.")
    used = [*(_for_whole(default, given) for default in defaults), *(_for_part(part, given) for part in parts)]
    if given and any(defaults) and all(value is None for value in used):
        raise DataError(f"No key of {argument}= ({listing(given)}) is a level that is shown here: {shown}.")
