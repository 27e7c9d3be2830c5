"""Rewords the library's messages for the command line: ``missing="drop"`` becomes ``--missing drop``."""

import ast
import re
import shlex
import sys

from ..errors import as_message
from .parser import flag_names

# Matches a Python string in double or single quotes.
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# Matches a Python value in the text of an error or a warning: a string, list, dict, boolean or number.
_LITERAL = (
    rf"{_STRING}|\[(?:{_STRING}|[^]\"'])*\]|\{{(?:{_STRING}|[^}}\"'])*\}}|True|False|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
)
# Matches a keyword argument, ``name=`` or ``name=value``, in a message, so that it can be reworded as a flag. It also
# matches any other quoted string, without the group "name", so that text quoted from the user's own input is passed
# over and never reworded.
_KEYWORD_ARGUMENT = re.compile(
    rf"(?<![\w=])(?:{_STRING})|(?<![^\s(])(?P<name>[a-z_]+)=(?P<value>{_LITERAL})?(?=[.,;:?)]*(?:\s|$))"
)
_NEGATIVE_NUMBER = re.compile(r"-\d*\.?\d+")


class Note(UserWarning):
    """A warning category for information that signals no problem. The command line prints it as "note:"."""


def say(message: str) -> None:
    """Print a message on standard error, after the program's name and reworded for the command line."""
    print(f"bayes-apgw: {for_shell(message)}", file=sys.stderr)


def for_shell(message: str) -> str:
    """The message in its wording for the command line, with Python's keyword arguments rewritten as flags."""
    return _KEYWORD_ARGUMENT.sub(_as_flag, as_message(message).shell)


def _as_flag(match: re.Match[str]) -> str:
    """The command-line flag and values for a Python keyword argument, ``name=value``, that was matched in a message.

    If the match is not an argument that has a flag, its text is returned unchanged.
    """
    flag = flag_names().get(match["name"])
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
        # A value that starts with a dash would be taken for another flag, unless it is joined to its flag by "=".
        return " ".join(f"{flag}={_quoted(word)}" for word in words)
    return " ".join([flag, *map(_quoted, words)])


def _quoted(word: str) -> str:
    """One value of a flag that a message suggests typing, quoted if a shell needs that.

    A lone comma, full stop or colon is quoted too, so that it isn't read as the punctuation of the message.
    """
    return f"'{word}'" if word in (",", ".", ":") else shlex.quote(word)
