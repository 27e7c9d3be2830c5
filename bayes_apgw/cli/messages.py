"""The library's messages, reworded for a shell: ``missing="drop"`` becomes ``--missing drop``."""

import ast
import re
import shlex
import sys

from ..errors import as_message
from .parser import flags

_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_VALUE = rf"{_TEXT}|\[(?:{_TEXT}|[^]\"'])*\]|\{{(?:{_TEXT}|[^}}\"'])*\}}|True|False|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# Quoted text is matched first and kept, since it is the user's own.
_OPTION = re.compile(rf"(?<![\w=])(?:{_TEXT})|(?<![^\s(])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?(?=[.,;:?)]*(?:\s|$))")
_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+")


class Note(UserWarning):
    """Something to bear in mind, though nothing is amiss."""


def say(message: str) -> None:
    """Tell the user, on standard error."""
    print(f"bayes-apgw: {for_shell(message)}", file=sys.stderr)


def for_shell(message: str) -> str:
    return _OPTION.sub(_as_flag, as_message(message).shell)


def _as_flag(match: re.Match[str]) -> str:
    flag = flags().get(match["name"])
    if flag is None:
        return match[0]
    if match["value"] in (None, "True"):
        return flag
    if match["value"] == "False":
        return f"--no-{flag.removeprefix('--')}"
    try:
        value = ast.literal_eval(match["value"].replace("math.inf", "1e999"))
    except (ValueError, SyntaxError):
        return f"{flag} {match['value']}"
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    words = [str(item) for item in (value if isinstance(value, list) else [value])]
    if any(word.startswith("-") and not _NEGATIVE_NUMBER.fullmatch(word) for word in words):
        # Apart from its flag, such a word would be taken for another flag.
        return " ".join(f"{flag}={_quoted(word)}" for word in words)
    return " ".join([flag, *map(_quoted, words)])


def _quoted(word: str) -> str:
    """Punctuation is quoted even where a shell wouldn't mind, to tell it from the sentence's own."""
    return f"'{word}'" if word in (",", ".", ":") else shlex.quote(word)
