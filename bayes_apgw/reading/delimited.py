"""CSV, TSV and their kin."""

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

# The comma comes last because it also occurs within numbers.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=(?P<delimiter>[^"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


class _Merit(NamedTuple):
    """The signs that a delimiter is the right one, the weightiest first."""

    names_have_usual_width: bool = False
    most_rows_have_usual_width: bool = False
    most_rows_hold_data: bool = False


def read_delimited(text: str, delimiter: str | None) -> Grid:
    """Split text into cells."""
    if re.match(r'\s*(<[?!]|<html|<table|\[\s*\{|\{\s*")', text, re.IGNORECASE):
        raise DataError("The file holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
        delimiter = delimiter or hint["delimiter"]
    delimiter = delimiter or _find_delimiter(text[:1_000_000])
    if delimiter != " " and '" ' in text:
        # The strict parser would refuse spaces after a closing quote.
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    return build_grid(_rows(text, delimiter, strict=True), delimiter)


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that isn't blank, with the line on which it starts."""
    # StringIO would take four bytes for each character.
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
    """Whether two stray quotes have made one cell of the records between them."""
    for cell in row:
        if "\n" in cell or delimiter == " ":
            pieces = cell.replace("\n", delimiter).split(delimiter)
            if len(pieces) > len(row) and sum(map(is_datum, pieces)) >= min(2, len(row) - 1):
                return True
    return False


def _find_delimiter(start: str) -> str:
    """The delimiter that splits most rows alike, the header among them."""
    merits = {delimiter: _merit(start, delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    if any(merits[best]):
        return best
    return " " if all(_merit(start, " ")) else ","


def _merit(start: str, delimiter: str) -> _Merit:
    rows: list[list[str]] = []
    with suppress(DataError):
        rows.extend(row for _, row in islice(_rows(start, delimiter, strict=False), SAMPLE_ROWS))
    # Titles are in the first half.
    lower = rows[len(rows) // 2 :]
    counts = Counter(map(len, lower))
    width = max(counts, key=lambda n: (counts[n], n), default=1)
    if width == 1:
        return _Merit()
    with_data = sum(any(map(is_datum, row)) for row in lower)
    return _Merit(
        names_have_usual_width=any(len(row) == width and not any(map(is_datum, row)) for row in rows),
        most_rows_have_usual_width=counts[width] >= len(lower) / 2,
        most_rows_hold_data=with_data >= len(lower) / 2,
    )
