"""Whether code that was written against a release still works. Additions are allowed, so this isn't equality."""

import inspect
import math
from inspect import Parameter

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parse_signature(text):
    """From parameters as Python writes them. A default of ``...`` promises only that there is one."""
    return inspect.signature(eval(f"lambda {text}: None", {"inf": math.inf}))


def signature_breaks(released, current):
    """Each way in which a call that suited ``released`` could fail, or mean something else, under ``current``."""
    breaks = []
    for position, old in enumerate(released.parameters.values()):
        if problem := _parameter_break(old, position, current):
            breaks.append(f"{old.name} {problem}")
    for new in current.parameters.values():
        required = new.default is Parameter.empty and new.kind not in VARIADIC
        if required and new.name not in released.parameters:
            breaks.append(f"{new.name} is new and required")
    return breaks


def _parameter_break(old, position, current):
    if old.kind in VARIADIC:
        if old.kind not in [new.kind for new in current.parameters.values()]:
            return "is gone"
        return None
    if old.kind in POSITIONAL:
        names = [new.name for new in current.parameters.values() if new.kind in POSITIONAL]
        if names[position : position + 1] != [old.name]:
            return "lost its position"
    try:
        current.bind_partial(**{old.name: None})
    except TypeError:
        return "is refused as a keyword"
    # A keyword that goes into **options has no default to read.
    if old.name not in current.parameters:
        return None
    return _default_break(old.default, current.parameters[old.name].default)


def _default_break(old, new):
    if old is Parameter.empty:
        return None
    if new is Parameter.empty:
        return "became required"
    if old is not Ellipsis and new != old:
        return f"defaults to {new!r}, not {old!r}"
    return None


def keeps_order(released, current):
    """Whether all the released names are there, in their order, whatever has come between them."""
    return [name for name in current if name in released] == list(released)
