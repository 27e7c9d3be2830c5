"""How numbers and missing values are written."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime

import numpy as np

# Missing wherever they stand. All of these sets are matched in lower case.
ALWAYS_MISSING = frozenset({"", ".", "nan", "nat", "<na>", "#n/a", "#na", "#null!", "\\n"})
# Missing as a rule, but North America, "not applicable" and a null genotype are levels.
USUALLY_MISSING = frozenset({"na", "n/a", "n.a.", "null"})
# Missing among numbers, though some people write zero this way.
MISSING_OR_ZERO = frozenset({"none", "-", "--", "\N{EN DASH}", "\N{EM DASH}"})
MISSING_AMONG_NUMBERS = (
    ALWAYS_MISSING
    | USUALLY_MISSING
    | MISSING_OR_ZERO
    | {"?", "missing", "unknown"}
    | {f".{tag}" for tag in "_abcdefghijklmnopqrstuvwxyz"}
)

DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}\b.*")

_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        # After any sign: plain digits with perhaps an exponent, or digits in groups of three, or infinity.
        rf"[-+\u2212]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+\u2212]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
        r"|(?a:inf(?:inity)?))",
        re.IGNORECASE,
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _SPACERS, ""))
    for mark, other in OTHER_MARK.items()
}
_PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"


def trim(text: str) -> str:
    """Text without the spaces around it, visible or not."""
    return text.strip(_PADDING)


def canonical(text: str) -> str:
    """One spelling for texts that look the same, so that they make one level."""
    return unicodedata.normalize("NFC", trim(text)).replace("\N{NO-BREAK SPACE}", " ")


def fits(text: str, decimal: str) -> bool:
    """Whether the text is a number when written with this decimal mark."""
    return _NUMBER[decimal].fullmatch(text) is not None


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return fits(trim(cell), ".") or fits(trim(cell), ",")
    return isinstance(cell, int | float)


def plain(text: str, decimal: str) -> str:
    """A number that `fits` the decimal mark, as Python writes it."""
    return text.translate(_TO_PYTHON[decimal])


def readings(texts: list[str]) -> dict[str, np.ndarray]:
    """The value of each text under either decimal mark, or NaN where it is no number."""
    joined = "\n".join(texts)
    return {mark: _read(texts, joined, mark) for mark in OTHER_MARK}


def _read(texts: list[str], joined: str, decimal: str) -> np.ndarray:
    other = OTHER_MARK[decimal]
    # Matching each text is the slow step, and the next two cases need little of it.
    if not re.search(rf"[^-+0-9eE\n{decimal}]", joined):
        with suppress(ValueError):
            pointed = texts if decimal == "." else [text.replace(",", ".") for text in texts]
            return np.array(pointed, dtype=object).astype(float)
    if decimal not in joined:
        # The other mark can then only be between thousands, so three digits follow it.
        texts = [text if other not in text or text[-4:-3] == other else "" for text in texts]
    return np.array([float(plain(text, decimal)) if text and fits(text, decimal) else np.nan for text in texts])


def numbers_among(texts: tuple[str, ...]) -> list[float]:
    """The values of those texts that are numbers, so that "-99" also matches -99.0."""
    numbers = []
    for text in texts:
        mark = "." if fits(text, ".") else ","
        if fits(text, mark):
            numbers.append(float(plain(text, mark)))
    return numbers


def dates_among(texts: tuple[str, ...]) -> list[datetime]:
    """The values of those texts that are dates such as "9999-12-31", so that they match cells typed as dates."""
    dates = []
    for text in filter(DATE.fullmatch, texts):
        with suppress(ValueError):
            dates.append(datetime.fromisoformat(text).replace(tzinfo=None))
    return dates
