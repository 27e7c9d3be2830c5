"""Recognises the ways in which files write numbers, dates and missing values."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime

import numpy as np

# Spellings that mean a missing value in a column of any type. A cell is put in lower case before it is matched.
ALWAYS_MISSING = frozenset({"", ".", "nan", "nat", "<na>", "#n/a", "#na", "#null!", "\\n"})
# Spellings that usually mean missing. In a column of text they are read as missing with a warning, because they can be
# real levels: North America, "not applicable", or a null genotype.
USUALLY_MISSING = frozenset({"na", "n/a", "n.a.", "null"})
# Spellings that are read as missing in a column of numbers, with a warning, because some people write zero this way.
MISSING_OR_ZERO = frozenset({"none", "-", "--", "\N{EN DASH}", "\N{EM DASH}"})
# Every spelling that is read as missing in a column of numbers, including SAS's and Stata's codes such as ".a".
MISSING_AMONG_NUMBERS = (
    ALWAYS_MISSING
    | USUALLY_MISSING
    | MISSING_OR_ZERO
    | {"?", "missing", "unknown"}
    | {f".{tag}" for tag in "_abcdefghijklmnopqrstuvwxyz"}
)

# Text that looks like a date, such as 2020-01-31, 31/1/20 or 31-Jan-2020, perhaps followed by a time.
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}\b.*")

# The spaces and apostrophes that may separate thousands, whichever the decimal mark is.
_THOUSANDS_SEPARATORS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
# Maps each decimal mark to the other mark, which may then separate thousands.
OTHER_MARK = {".": ",", ",": "."}
# Maps each decimal mark, "." or ",", to the regular expression for a number that is written with it.
_NUMBER = {
    mark: re.compile(
        # A number is an optional sign and then one of: digits with perhaps an exponent, digits with separators between
        # thousands, or infinity.
        rf"[-+\u2212]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+\u2212]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other}{_THOUSANDS_SEPARATORS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
        r"|(?a:inf(?:inity)?))",
        re.IGNORECASE,
    )
    for mark, other in OTHER_MARK.items()
}
# Maps each decimal mark to a `str.translate` table that turns a number written with it into text that `float` reads.
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _THOUSANDS_SEPARATORS, ""))
    for mark, other in OTHER_MARK.items()
}
# The kinds of white space, including zero-width characters, that are stripped from both ends of a cell.
_PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"


def trim(text: str) -> str:
    """The text without any white space or zero-width spaces at its ends."""
    return text.strip(_PADDING)


def canonical(text: str) -> str:
    """The text in a standard form, so that texts that look the same become the same level of a factor.

    It is trimmed, its accents are encoded in one way (Unicode NFC), and no-break spaces become ordinary spaces.
    """
    return unicodedata.normalize("NFC", trim(text)).replace("\N{NO-BREAK SPACE}", " ")


def is_number_with(text: str, decimal: str) -> bool:
    """Whether the text is a valid number if ``decimal`` is taken to be the decimal mark."""
    return _NUMBER[decimal].fullmatch(text) is not None


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return is_number_with(trim(cell), ".") or is_number_with(trim(cell), ",")
    return isinstance(cell, int | float)


def python_spelling(text: str, decimal: str) -> str:
    """The text of a number whose decimal mark is ``decimal``, rewritten for `float`: "1.234,5" becomes "1234.5"."""
    return text.translate(_TO_PYTHON[decimal])


def readings(texts: list[str]) -> dict[str, np.ndarray]:
    """Map each decimal mark, "." and ",", to the texts read as numbers with it, with NaN for any that is not one."""
    joined = "\n".join(texts)
    return {mark: _read(texts, joined, mark) for mark in OTHER_MARK}


def _read(texts: list[str], joined: str, decimal: str) -> np.ndarray:
    """The texts read as numbers with the decimal mark ``decimal``, with NaN for any that is not a number.

    ``joined`` is all the texts joined by newlines, so that they can be searched at once.
    """
    other = OTHER_MARK[decimal]
    # A shortcut, because matching each text against a regular expression is slow: if only digits, signs, exponents and
    # the decimal mark occur, NumPy can convert all the texts at once.
    if not re.search(rf"[^-+0-9eE\n{decimal}]", joined):
        with suppress(ValueError):
            with_points = texts if decimal == "." else [text.replace(",", ".") for text in texts]
            return np.array(with_points, dtype=object).astype(float)
    if decimal not in joined:
        # A shortcut for when no text has the decimal mark. A text with the other mark ("," or ".") can then be a number
        # only if that mark separates thousands, and so comes before the last three digits. Texts that fail this test
        # are blanked, which skips the slow regular expression.
        texts = [text if other not in text or text[-4:-3] == other else "" for text in texts]
    return np.array(
        [float(python_spelling(text, decimal)) if text and is_number_with(text, decimal) else np.nan for text in texts]
    )


def numbers_among(texts: tuple[str, ...]) -> list[float]:
    """The values of those texts that are numbers, so that "-99" in ``na_values`` also matches the number -99.0."""
    numbers = []
    for text in texts:
        mark = "." if is_number_with(text, ".") else ","
        if is_number_with(text, mark):
            numbers.append(float(python_spelling(text, mark)))
    return numbers


def dates_among(texts: tuple[str, ...]) -> list[datetime]:
    """The values of those texts that are ISO dates, so that "9999-12-31" in ``na_values`` matches a stored date."""
    dates = []
    for text in filter(DATE.fullmatch, texts):
        with suppress(ValueError):
            dates.append(datetime.fromisoformat(text).replace(tzinfo=None))
    return dates
