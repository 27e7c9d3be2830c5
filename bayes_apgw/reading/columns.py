"""From a column of cells to numbers, dates or text."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import repeat

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, warn
from . import notation
from .grid import Grid
from .notation import OTHER_MARK, plain, trim
from .source import Options, option

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|CALC!|#{2,})|Err:5\d\d")
_LARGEST_EXACT = 2.0**53


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, so that a level is 1 and not 1.0 whatever wrote the file."""
    whole = (np.abs(numbers) < _LARGEST_EXACT).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


@dataclass(frozen=True)
class Marks:
    """What the whole file shows about its decimal mark."""

    decimals: set[str]
    grouped: set[str]  # the decimal marks seen with the other mark between thousands


class Column:
    """A column's distinct values, sorted into numbers, missing values and words.

    Attributes
    ----------
    values, codes
        The distinct values, and each row's position among them. The masks below are over ``values``.
    kept
        Whether the user asked for the column as it is.
    declared, written
        Masks: empty or in ``na_values``, and any other text.
    readings, fit
        By decimal mark: what each value would be, and a mask of those that would be numbers.
    number, word
        Masks: a number under either mark, and neither a number nor missing.
    numeric
        Whether the column is to be read as numbers.
    """

    def __init__(self, name: str, position: int, body: Grid, options: Options) -> None:
        self.name = name
        self.body = body
        self.options = options
        self.kept = options.keeps(name)
        self.codes, distinct = pd.factorize(body.cells[:, position])
        # Only a worksheet has cells that are numbers or dates already.
        is_text = np.fromiter(map(isinstance, distinct, repeat(str)), bool, len(distinct))
        self.values = distinct.copy()
        self.values[is_text] = list(map(trim, distinct[is_text]))
        self.declared = self._declared_missing()
        self.written = is_text & ~self.declared
        self.readings = self._readings(is_text)
        self.fit = {mark: ~np.isnan(numbers) for mark, numbers in self.readings.items()}
        self.number = self.fit["."] | self.fit[","]
        self.word = ~self.number & ~self._spelled(notation.MISSING_AMONG_NUMBERS) & ~self.declared
        self.numeric = not self.kept and self.number[self.codes].sum() > self.word[self.codes].sum()

    def _declared_missing(self) -> np.ndarray:
        declared = self.values == ""
        if not self.kept:
            for value in (*self.options.na_values, *notation.dates_among(self.options.na_values)):
                declared |= self.values == value
        return declared

    def _readings(self, is_text: np.ndarray) -> dict[str, np.ndarray]:
        typed = np.full(len(self.values), np.nan)
        typed[~is_text] = [value if isinstance(value, int | float) else np.nan for value in self.values[~is_text]]
        readings = {}
        for mark, numbers in notation.readings(self.values[self.written].tolist()).items():
            readings[mark] = typed.copy()
            readings[mark][self.written] = numbers
        return readings

    def _spelled(self, spellings: frozenset[str]) -> np.ndarray:
        found = self.written & ~self.number
        found[found] = [text.lower() in spellings for text in self.values[found]]
        return found

    def _first(self, which: np.ndarray) -> str:
        row = int(which[self.codes].argmax())
        return f"{self.values[self.codes[row]]!r} on {self.body.place(row)}"

    def _only(self, mark: str) -> np.ndarray:
        return self.fit[mark] & ~self.fit[OTHER_MARK[mark]]

    def _as_missing(self, which: np.ndarray) -> str:
        return option("na_values", [*self.options.na_values, *self.values[which]])

    def decimals(self) -> set[str]:
        """The decimal marks that this column's numbers prove."""
        return {mark for mark in OTHER_MARK if self.numeric and self._only(mark).any()}

    def grouped(self) -> set[str]:
        """Those of `decimals` that come with the other mark between thousands, as in 1,234.5."""
        return {mark for mark in self.decimals() if OTHER_MARK[mark] in "".join(self.values[self._only(mark)])}

    def convert(self, marks: Marks) -> pd.Series:
        """The column in its final type."""
        if self.kept:
            return self._text(self.values, self.declared)
        self._refuse_errors()
        if self.numeric:
            return self._numbers(self._decimal(marks))
        if self._holds_only(datetime):
            return self._times("datetime64[us]")
        if self._holds_only(timedelta):
            return self._times("timedelta64[us]")
        return self._levels()

    def _holds_only(self, kind: type) -> bool:
        words = self.values[self.word]
        return len(words) > 0 and not self.number.any() and all(isinstance(value, kind) for value in words)

    def _times(self, dtype: str) -> pd.Series:
        times = pd.Series(self.values).where(self.word).astype(dtype)
        return pd.Series(times.to_numpy()[self.codes])

    def _levels(self) -> pd.Series:
        """Text, with one spelling for each level."""
        doubtful = self._spelled(notation.USUALLY_MISSING)
        missing = self.declared | doubtful | self._spelled(notation.ALWAYS_MISSING)
        if missing.all():
            return pd.Series(np.full(len(self.codes), np.nan))
        if not all(notation.DATE.fullmatch(str(value)) for value in self.values[~missing]):
            self._announce(doubtful, f"If it is a real level, give {self.options.keeping(self.name)}")
        values = self.values.copy()
        values[self.written] = list(map(notation.canonical, values[self.written]))
        return self._text(values, missing)

    def _text(self, values: np.ndarray, missing: np.ndarray) -> pd.Series:
        texts = np.array([str(value).removesuffix(" 00:00:00") for value in values], dtype=object)
        texts[self.written] = values[self.written]
        texts[missing] = np.nan
        return pd.Series(texts[self.codes])

    def _announce(self, doubtful: np.ndarray, otherwise: str) -> None:
        if doubtful.any():
            warn(
                f"In column {self.name!r}, {listing(self.values[doubtful])} was read as missing (first: "
                f"{self._first(doubtful)}). {otherwise}; if it is missing, confirm that with "
                f"{self._as_missing(doubtful)}.",
                DataWarning,
            )

    def _refuse_errors(self) -> None:
        errors = self.word & self.written
        errors[errors] = [bool(_SPREADSHEET_ERROR.fullmatch(text)) for text in self.values[errors]]
        if errors.any():
            raise DataError(
                f"Column {self.name!r} holds the spreadsheet error {self._first(errors)}. "
                f"Correct it, or read it as missing with {self._as_missing(errors)}."
            )

    def _decimal(self, marks: Marks) -> str:
        """The column's decimal mark, where the file leaves no doubt of it."""
        own = self.decimals()
        given = self.options.decimal
        or_text = self._or_as_text()
        if len(own) == 2:
            raise DataError(
                f"Column {self.name!r} mixes decimal marks: {self._first(self._only('.'))} and "
                f"{self._first(self._only(','))}. Correct the file, {or_text}"
            )
        if given:
            if own - {given}:
                raise DataError(
                    f"Column {self.name!r} holds {self._first(self._only(*own))}, which contradicts "
                    f"{option('decimal', given)}. Correct the file, {or_text}"
                )
            return given
        if own == {","} and self.body.delimiter == ",":
            raise DataError(
                f"Column {self.name!r} holds {self._first(self._only(','))}, maybe a list of codes. "
                f"Give {option('decimal', ',')} for a number, {or_text}"
            )
        shown = own or marks.decimals
        if not shown and self.body.delimiter == ",":
            shown = {"."}
        decimal = next(iter(shown)) if len(shown) == 1 else None
        self._refuse_two_readings(decimal, marks)
        return decimal or "."

    def _refuse_two_readings(self, decimal: str | None, marks: Marks) -> None:
        """1,234 is taken for thousands only where the file has the like of 1,234.5."""
        if decimal in marks.grouped:
            return
        doubtful = self.fit["."] & self.fit[","] & (self.readings["."] != self.readings[","])
        # Each has one mark, before its last three digits. All is well if that is the decimal mark.
        doubtful[doubtful] = [text[-4] != decimal for text in self.values[doubtful]]
        if doubtful.any():
            text = self.values[doubtful][0]
            readings = ", ".join(f"{option('decimal', mark)} for {plain(text, mark)}" for mark in OTHER_MARK)
            raise DataError(
                f"Column {self.name!r} holds {self._first(doubtful)}, which can be read in two ways. "
                f"Give {readings}, {self._or_as_text()}"
            )

    def _or_as_text(self) -> str:
        return f"or keep the column as text with {self.options.keeping(self.name)}."

    def _numbers(self, decimal: str) -> pd.Series:
        numbers = self.readings[decimal].copy()
        numbers[np.isin(numbers, notation.numbers_among(self.options.na_values))] = np.nan
        self._announce(self._spelled(notation.MISSING_OR_ZERO), "If it means zero, write 0 in the file")
        # Long identifiers would lose their last digits, and merge, as floats.
        has_long_ids = any(str(value).isdecimal() for value in self.values[np.abs(numbers) >= _LARGEST_EXACT])
        if self.word.any() or has_long_ids:
            values = self.values.copy()
            written = self.written & self.number
            values[written] = [plain(text, decimal) for text in values[written]]
            return self._text(values, np.isnan(numbers) & ~self.word)
        return pd.Series(whole_if_possible(numbers)[self.codes])
