"""Splits the text of a CSV, TSV or similar file into cells, and finds its delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ..errors import DataError
from .grid import SAMPLE_ROWS, Grid, build_grid, is_datum
from .notation import trim

# The delimiters to try. The earlier one wins a tie, and the comma is last because it also occurs within numbers.
_DELIMITERS = "\t;|,"
# A first line such as "sep=;", which tells Excel the file's delimiter.
_EXCEL_HINT = re.compile(r'"?sep=(?P<delimiter>[^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


class _DelimiterScore(NamedTuple):
    """Three signs that a character is a text file's delimiter. Scores compare as tuples, so the first counts most.

    When the file is split at that character: a row of column names (one without numbers or dates) has the commonest
    number of fields; most rows have that number of fields; and most rows hold a number or a date.
    """

    names_have_usual_width: bool = False
    most_rows_have_usual_width: bool = False
    most_rows_hold_data: bool = False


def read_delimited(text: str, delimiter: str | None) -> Grid:
    """Split a file's text into a grid of cells. If ``delimiter`` is None, it is worked out from the text."""
    if re.match(r'\s*(<[?!]|<html|<table|\[\s*\{|\{\s*")', text, re.IGNORECASE):
        raise DataError("The file holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
        delimiter = delimiter or hint["delimiter"]
    delimiter = delimiter or _find_delimiter(text[:1_000_000])
    if delimiter != " " and '" ' in text:
        # Remove any spaces between a closing quote and the end of its field, which the strict CSV parser would refuse.
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    return build_grid(_rows(text, delimiter, strict=True), delimiter)


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number at which each non-blank row starts, and the row's fields.

    With ``strict``, a misplaced or unpaired quotation mark is an error.
    """
    # The text is wrapped as UTF-8 bytes to save memory: StringIO would take four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline=None)
    source = map(str.strip, lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            if strict and reader.line_num > line and _swallows_records(row, delimiter):
                raise csv.Error(f"a quoted value runs on to line {reader.line_num}")
            if trim("".join(row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {line} can't be split into fields at {delimiter!r}: {error}. Look there for a quotation "
            "mark without its partner, or give the right delimiter=."
        ) from error


def _swallows_records(row: list[str], delimiter: str) -> bool:
    """Whether a cell of ``row`` seems to hold whole rows of data, because they lay between two stray quotes."""
    for cell in row:
        if "\n" in cell or delimiter == " ":
            fields = cell.replace("\n", delimiter).split(delimiter)
            if len(fields) > len(row) and sum(map(is_datum, fields)) >= min(2, len(row) - 1):
                return True
    return False


def _find_delimiter(start: str) -> str:
    """The delimiter that best splits the header and most rows into the same number of fields.

    ``start`` is the first part of the file's text. If no usual delimiter scores at all, the result is a space where
    that fits well, and otherwise a comma.
    """
    scores = {delimiter: _score(start, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if any(scores[best]):
        return best
    return " " if all(_score(start, " ")) else ","


def _score(start: str, delimiter: str) -> _DelimiterScore:
    """How well ``delimiter`` splits the first rows of a file, whose text begins with ``start``."""
    rows: list[list[str]] = []
    with suppress(DataError):
        rows.extend(row for _, row in islice(_rows(start, delimiter, strict=False), SAMPLE_ROWS))
    # The usual number of fields in a row is judged from the later half of the rows, as the first rows may be titles.
    second_half = rows[len(rows) // 2 :]
    counts = Counter(map(len, second_half))
    width = max(counts, key=lambda n: (counts[n], n), default=1)
    if width == 1:
        return _DelimiterScore()
    with_data = sum(any(map(is_datum, row)) for row in second_half)
    return _DelimiterScore(
        names_have_usual_width=any(len(row) == width and not any(map(is_datum, row)) for row in rows),
        most_rows_have_usual_width=counts[width] >= len(second_half) / 2,
        most_rows_hold_data=with_data >= len(second_half) / 2,
    )
