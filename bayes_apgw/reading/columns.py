"""Converts one column of a text file or worksheet to numbers, dates, durations or text."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import repeat

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, warn
from . import notation
from .grid import Grid
from .notation import OTHER_MARK, python_spelling, trim
from .source import Options, option

# What Excel and LibreOffice show in a cell in place of a value that they can't calculate or display.
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|CALC!|#{2,})|Err:5\d\d")
# Above this size, a float can't hold every whole number exactly.
_LARGEST_EXACT = 2.0**53


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    """The numbers as integers if all are whole and none is missing or too large, and otherwise unchanged.

    A factor's level is then 1 and not 1.0, whichever program wrote the file.
    """
    whole = (np.abs(numbers) < _LARGEST_EXACT).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


@dataclass(frozen=True)
class DecimalMarks:
    """The decimal marks, "." or ",", that are seen in the numeric columns of a whole file.

    Attributes
    ----------
    decimals
        The marks that some number needs as its decimal mark, as 1,5 needs the comma.
    grouped
        The decimal marks of numbers that also have the other mark between thousands: "." for 1,234.5.
    """

    decimals: set[str]
    grouped: set[str]


class Column:
    """One column of a text file or worksheet, with each distinct value classed as a number, missing or a word.

    Every mask below has one element for each distinct value. Index it with ``codes`` to get one for each row.

    Attributes
    ----------
    values, codes
        The column's distinct values, and the position of each row's value among them.
    as_is
        Whether the user listed the column in `read_data`'s ``as_is``, so that it stays text.
    declared_missing
        A mask of the values that are empty or, unless the column is ``as_is``, listed in ``na_values``.
    has_text
        A mask of the values that are strings and are not declared missing.
    readings, is_number_with
        The values read as numbers with each decimal mark (NaN where that fails), and masks of where it succeeds.
    is_number
        A mask of the values that are numbers with at least one of the two decimal marks.
    is_word
        A mask of the values that are neither numbers nor a way to write a missing number. Dates count as words.
    numeric
        Whether the column is to be read as numbers: more rows hold numbers than words, and it is not ``as_is``.
    """

    def __init__(self, name: str, position: int, body: Grid, options: Options) -> None:
        self.name = name
        self.body = body
        self.options = options
        self.as_is = options.keeps(name)
        self.codes, distinct = pd.factorize(body.cells[:, position])
        # Only a worksheet has cells that are numbers or dates already.
        is_text = np.fromiter(map(isinstance, distinct, repeat(str)), bool, len(distinct))
        self.values = distinct.copy()
        self.values[is_text] = list(map(trim, distinct[is_text]))
        self.declared_missing = self._declared_missing()
        self.has_text = is_text & ~self.declared_missing
        self.readings = self._readings(is_text)
        self.is_number_with = {mark: ~np.isnan(numbers) for mark, numbers in self.readings.items()}
        self.is_number = self.is_number_with["."] | self.is_number_with[","]
        self.is_word = ~self.is_number & ~self._spelled_as(notation.MISSING_AMONG_NUMBERS) & ~self.declared_missing
        self.numeric = not self.as_is and self.is_number[self.codes].sum() > self.is_word[self.codes].sum()

    def _declared_missing(self) -> np.ndarray:
        """A mask of the column's distinct values that are empty, or that the user listed as missing in ``na_values``.

        ``na_values`` doesn't apply if the user asked to keep the column unconverted (``as_is``).
        """
        declared = self.values == ""
        if not self.as_is:
            for value in (*self.options.na_values, *notation.dates_among(self.options.na_values)):
                declared |= self.values == value
        return declared

    def _readings(self, is_text: np.ndarray) -> dict[str, np.ndarray]:
        """The column's distinct values read as numbers with each decimal mark ("." and ","), or NaN where that fails.

        ``is_text`` marks the values that are strings. Numbers that a worksheet stores as such are taken as they are.
        """
        stored_numbers = np.full(len(self.values), np.nan)
        stored_numbers[~is_text] = [
            value if isinstance(value, int | float) else np.nan for value in self.values[~is_text]
        ]
        readings = {}
        for mark, numbers in notation.readings(self.values[self.has_text].tolist()).items():
            readings[mark] = stored_numbers.copy()
            readings[mark][self.has_text] = numbers
        return readings

    def _spelled_as(self, spellings: frozenset[str]) -> np.ndarray:
        """A mask of the column's distinct values that are text and, in lower case, are among ``spellings``."""
        matches = self.has_text & ~self.is_number
        matches[matches] = [text.lower() in spellings for text in self.values[matches]]
        return matches

    def _first_example(self, which: np.ndarray) -> str:
        """The value and place of the column's first cell of some kind, for a message, as in "'abc' on line 7".

        ``which`` is a mask of the column's distinct values that are of that kind.
        """
        row = int(which[self.codes].argmax())
        return f"{self.values[self.codes[row]]!r} on {self.body.place(row)}"

    def _needs_mark(self, mark: str) -> np.ndarray:
        """A mask of the column's distinct values that are numbers only if ``mark`` ("." or ",") is the decimal mark."""
        return self.is_number_with[mark] & ~self.is_number_with[OTHER_MARK[mark]]

    def _na_values_option(self, which: np.ndarray) -> str:
        """The text ``na_values=[...]`` for a message to suggest, so that more values would be read as missing.

        It lists the user's values so far, and the column's distinct values that are in the mask ``which``.
        """
        return option("na_values", [*self.options.na_values, *self.values[which]])

    def decimals(self) -> set[str]:
        """The decimal marks that this column's numbers prove to be in use, as 1,5 proves the comma.

        The set is empty if the column isn't numeric.
        """
        return {mark for mark in OTHER_MARK if self.numeric and self._needs_mark(mark).any()}

    def grouped(self) -> set[str]:
        """The decimal marks of this column's numbers that contain both marks: "." for 1,234.5, and "," for 1.234,5."""
        return {mark for mark in self.decimals() if OTHER_MARK[mark] in "".join(self.values[self._needs_mark(mark)])}

    def convert(self, marks: DecimalMarks) -> pd.Series:
        """The column as numbers, dates, durations or text. ``marks`` are the decimal marks seen in the whole file."""
        if self.as_is:
            return self._text(self.values, self.declared_missing)
        self._refuse_spreadsheet_errors()
        if self.numeric:
            return self._numbers(self._decimal_mark(marks))
        if self._holds_only(datetime):
            return self._times("datetime64[us]")
        if self._holds_only(timedelta):
            return self._times("timedelta64[us]")
        return self._levels()

    def _holds_only(self, kind: type) -> bool:
        """Whether the column has some values that aren't missing, and all of those are of the type ``kind``."""
        words = self.values[self.is_word]
        return len(words) > 0 and not self.is_number.any() and all(isinstance(value, kind) for value in words)

    def _times(self, dtype: str) -> pd.Series:
        """A worksheet's column of dates or durations as a Series of ``dtype``, with NaT for missing values."""
        times = pd.Series(self.values).where(self.is_word).astype(dtype)
        return pd.Series(times.to_numpy()[self.codes])

    def _levels(self) -> pd.Series:
        """The column as text, in which values that look the same are spelled the same, and missing values are NaN.

        Warns if a value such as "NA", which could be a real level, is read as missing.
        """
        doubtful = self._spelled_as(notation.USUALLY_MISSING)
        missing = self.declared_missing | doubtful | self._spelled_as(notation.ALWAYS_MISSING)
        if missing.all():
            return pd.Series(np.full(len(self.codes), np.nan))
        if not all(notation.DATE.fullmatch(str(value)) for value in self.values[~missing]):
            self._warn_read_as_missing(doubtful, f"If it is a real level, give {self.options.as_is_option(self.name)}")
        values = self.values.copy()
        values[self.has_text] = list(map(notation.canonical, values[self.has_text]))
        return self._text(values, missing)

    def _text(self, values: np.ndarray, missing: np.ndarray) -> pd.Series:
        """The column as text, with one entry for each row. A date at midnight is written without its time.

        ``values`` has one entry for each of the column's distinct values, and ``missing`` marks those to become NaN.
        """
        texts = np.array([str(value).removesuffix(" 00:00:00") for value in values], dtype=object)
        texts[self.has_text] = values[self.has_text]
        texts[missing] = np.nan
        return pd.Series(texts[self.codes])

    def _warn_read_as_missing(self, doubtful: np.ndarray, otherwise: str) -> None:
        """Warn that the column's distinct values in the mask ``doubtful``, if there are any, were read as missing.

        ``otherwise`` tells the user what to do if they are real values.
        """
        if doubtful.any():
            warn(
                f"In column {self.name!r}, {listing(self.values[doubtful])} was read as missing (first: "
                f"{self._first_example(doubtful)}). {otherwise}; if it is missing, confirm that with "
                f"{self._na_values_option(doubtful)}.",
                DataWarning,
            )

    def _refuse_spreadsheet_errors(self) -> None:
        errors = self.is_word & self.has_text
        errors[errors] = [bool(_SPREADSHEET_ERROR.fullmatch(text)) for text in self.values[errors]]
        if errors.any():
            raise DataError(
                f"Column {self.name!r} holds the spreadsheet error {self._first_example(errors)}. "
                f"Correct it, or read it as missing with {self._na_values_option(errors)}."
            )

    def _decimal_mark(self, marks: DecimalMarks) -> str:
        """The decimal mark with which to read this column. Raises a `DataError` if it is contradicted or in doubt.

        The user's ``decimal=`` comes first, then the mark that this column's numbers need, then the one that the other
        columns need. Failing those, a comma-separated file is taken to use points.
        """
        in_column = self.decimals()
        given = self.options.decimal
        or_text = self._or_as_text()
        if len(in_column) == 2:
            raise DataError(
                f"Column {self.name!r} mixes decimal marks: {self._first_example(self._needs_mark('.'))} and "
                f"{self._first_example(self._needs_mark(','))}. Correct the file, {or_text}"
            )
        if given:
            if in_column - {given}:
                raise DataError(
                    f"Column {self.name!r} holds {self._first_example(self._needs_mark(*in_column))}, which "
                    f"contradicts {option('decimal', given)}. Correct the file, {or_text}"
                )
            return given
        if in_column == {","} and self.body.delimiter == ",":
            raise DataError(
                f"Column {self.name!r} holds {self._first_example(self._needs_mark(','))}, maybe a list of codes. "
                f"Give {option('decimal', ',')} for a number, {or_text}"
            )
        possible = in_column or marks.decimals
        if not possible and self.body.delimiter == ",":
            possible = {"."}
        decimal = next(iter(possible)) if len(possible) == 1 else None
        self._refuse_two_readings(decimal, marks)
        return decimal or "."

    def _refuse_two_readings(self, decimal: str | None, marks: DecimalMarks) -> None:
        """Refuse a value such as 1,234 if it is unclear whether its mark is decimal or separates thousands.

        ``decimal`` is the column's decimal mark, or None if that is unknown. The other mark is taken to separate
        thousands only if the file also has a number with both marks, such as 1,234.5.
        """
        if decimal in marks.grouped:
            return
        ambiguous = self.is_number_with["."] & self.is_number_with[","] & (self.readings["."] != self.readings[","])
        # A value that can be read in two ways, such as 1,234, has one mark, before its last three digits. It is
        # accepted if that mark is the column's known decimal mark.
        ambiguous[ambiguous] = [text[-4] != decimal for text in self.values[ambiguous]]
        if ambiguous.any():
            text = self.values[ambiguous][0]
            readings = ", ".join(f"{option('decimal', mark)} for {python_spelling(text, mark)}" for mark in OTHER_MARK)
            raise DataError(
                f"Column {self.name!r} holds {self._first_example(ambiguous)}, which can be read in two ways. "
                f"Give {readings}, {self._or_as_text()}"
            )

    def _or_as_text(self) -> str:
        """The end of an error message about this column, which suggests keeping it as text with ``as_is=``."""
        return f"or keep the column as text with {self.options.as_is_option(self.name)}."

    def _numbers(self, decimal: str) -> pd.Series:
        """The column as numbers, read with the decimal mark ``decimal``.

        If it also holds words, or identifiers too long for a float, it is returned as text instead, with its numbers
        spelled as in Python.
        """
        numbers = self.readings[decimal].copy()
        numbers[np.isin(numbers, notation.numbers_among(self.options.na_values))] = np.nan
        self._warn_read_as_missing(self._spelled_as(notation.MISSING_OR_ZERO), "If it means zero, write 0 in the file")
        # Floats would drop the last digits of long identifiers, so that different ones could become equal.
        has_long_ids = any(str(value).isdecimal() for value in self.values[np.abs(numbers) >= _LARGEST_EXACT])
        if self.is_word.any() or has_long_ids:
            values = self.values.copy()
            number_as_text = self.has_text & self.is_number
            values[number_as_text] = [python_spelling(text, decimal) for text in values[number_as_text]]
            return self._text(values, np.isnan(numbers) & ~self.is_word)
        return pd.Series(whole_if_possible(numbers)[self.codes])
