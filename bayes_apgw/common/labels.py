"""Labels for predicted rows and strata, such as ``sex = F``, and the names and colours that a user chooses for them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ..errors import DataError, listing
from .inputs import Level

# The type of a plot's labels= or colors=, which map to a name or a colour. Each key is a covariate's level ("F"), a
# tuple of levels, or the default text of a label ("sex = F").
type ByLevel[T] = Mapping[Any, T]
# A colour in a form that Matplotlib accepts: a name or code, or an RGB or RGBA tuple.
type Colour = str | tuple[float, float, float] | tuple[float, float, float, float]


class Part(NamedTuple):
    """The part of a label that gives one column's value, such as ``sex = F`` in ``treat = Control, sex = F``.

    ``text`` is what is shown by default. ``levels`` are all the levels that the column had in the fitted data, and are
    empty if it had many values or they are not known.
    """

    column: str
    value: object
    text: str
    levels: Sequence[Level] = ()

    @classmethod
    def of(cls, column: str, value: object, levels: Sequence[Level] = ()) -> Self:
        text = f"{column} = {value:.4g}" if isinstance(value, float) else f"{column} = {value}"
        return cls(column, value, text, levels)


class Label(str):
    """A label such as ``treat = Control, sex = F``: a string that also keeps its columns and values, in ``parts``."""

    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, parts: Iterable[Part]) -> Self:
        parts = tuple(parts)
        label = cls(", ".join(part.text for part in parts))
        label.parts = parts
        return label


def parts_of(label: str) -> tuple[Part, ...]:
    """The parts of a label such as ``treat = Control, sex = F``, one for each column. A plain string has none."""
    return label.parts if isinstance(label, Label) else ()


def rank_of(label: str) -> int | None:
    """The position of a label, such as ``treat = Control, sex = F``, among all combinations of its columns' levels.

    The levels are those of the fitted data, and the result is None if the label names none of them. The position
    doesn't depend on which other labels are shown, so a level can have the same colour in every plot.
    """
    known = [part for part in parts_of(label) if part.value in part.levels]
    if not known:
        return None
    strides = [math.prod(len(later.levels) for later in known[k + 1 :]) for k in range(len(known))]
    return sum(part.levels.index(part.value) * stride for part, stride in zip(known, strides, strict=True))


def in_order_of_levels(labels: Iterable[str]) -> list[str]:
    """Labels such as ``sex = F``, sorted in the order of the fitted levels, so that the reference level comes first."""
    return sorted(labels, key=lambda label: rank_of(label) or 0)


class Styling(NamedTuple):
    """The names and colours that the user chose for a plot's levels, with ``labels=`` and ``colors=``."""

    labels: ByLevel[str] | None = None
    colors: ByLevel[Colour] | None = None


def renamed(defaults: Sequence[str], labels: ByLevel[str] | None) -> list[str]:
    """The text that a plot shows for each of its default labels, after the renaming in the user's ``labels=``.

    A key that matches a whole label, such as ``treat = Control, sex = F``, replaces all of it. Otherwise each column's
    part, such as ``sex = F``, is replaced if a key matches its text or its level.
    """
    if labels is None:
        return list(defaults)
    _check_keys("labels", labels, defaults)
    names = []
    for default in defaults:
        name = _choice_for_label(default, labels)
        if name is None and parts_of(default):
            choices = [(_choice_for_part(part, labels), part.text) for part in parts_of(default)]
            name = ", ".join(text if given is None else str(given) for given, text in choices)
        names.append(default if name is None else str(name))
    return names


def chosen_colours(defaults: Sequence[str], colors: ByLevel[Colour] | None) -> list[Colour | None]:
    """The colour that the user's ``colors=`` gives to each of a plot's default labels, or None where it gives none.

    A key that matches a whole label, such as ``treat = Control, sex = F``, is used first. Otherwise the colour is that
    of the label's first part, such as ``sex = F``, whose text or level is a key.
    """
    if colors is None:
        return [None] * len(defaults)
    _check_keys("colors", colors, defaults)
    colours = []
    for default in defaults:
        options = [_choice_for_label(default, colors), *(_choice_for_part(part, colors) for part in parts_of(default))]
        colours.append(next((colour for colour in options if colour is not None), None))
    return colours


def _choice_for_label[T](label: str, given: ByLevel[T]) -> T | None:
    """The name or colour that the user's mapping ``given`` has for a whole label, or None if it has none.

    The key may be the label's text, ``"treat = Control, sex = F"``, or the tuple of its levels, ``("Control", "F")``.
    """
    return given.get(label, given.get(tuple(part.value for part in parts_of(label))))


def _choice_for_part[T](part: Part, given: ByLevel[T]) -> T | None:
    """The name or colour that the user's mapping ``given`` has for one column's part of a label, or else None.

    The key may be the part's text, ``"sex = F"``, or its level, ``"F"``.
    """
    return given.get(part.text, given.get(part.value))


def _check_keys(argument: str, given: ByLevel[object], defaults: Sequence[str]) -> None:
    """Raise if a plot's ``labels=`` or ``colors=`` is not a mapping, has an ambiguous key, or matches nothing shown.

    ``argument`` says which of the two it is, ``given`` is its value, and ``defaults`` are the plot's own labels. Some
    of the keys may match nothing, so that the user can pass one mapping to every plot.
    """
    parts = [part for default in defaults for part in parts_of(default)]
    shown = listing(dict.fromkeys(str(default) for default in defaults if default))
    if not isinstance(given, Mapping):
        raise DataError(f"{argument}= must be a dict by level, not a {type(given).__name__}. Shown here: {shown}.")
    for key in given:
        meanings = {part.text: part.column for part in parts if part.value == key}
        if len(set(meanings.values())) > 1:
            raise DataError(f"In {argument}=, {key!r} could mean {listing(meanings)}. Use such a text as the key.")
    used = [
        *(_choice_for_label(default, given) for default in defaults),
        *(_choice_for_part(part, given) for part in parts),
    ]
    if given and any(defaults) and all(value is None for value in used):
        raise DataError(f"No key of {argument}= ({listing(given)}) is a level that is shown here: {shown}.")
