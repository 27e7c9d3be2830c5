"""`read_data`: checks the options and hands the file to its reader."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from ..errors import DataError
from . import readstat, rfiles
from .decoding import decode
from .delimited import read_delimited
from .notation import trim
from .source import MOST_BYTES, Options, check_bytes, option
from .table import to_frame
from .workbook import read_workbook

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF document. Save the table as CSV or xlsx",
    b"PAR1": "a Parquet file. Read it with pandas.read_parquet",
}


def read_data(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int | str] = (),
    sheet: str | None = None,
    na_values: Sequence[str] = (),
    as_is: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, SAS, SPSS, Stata or R file.

    Most files need no options. Where a file can be read in two ways, the error names the option
    that settles it.

    Parameters
    ----------
    path
        The file. SAS (.sas7bdat, .xpt), SPSS (.sav, .zsav), Stata (.dta) and R (.rds, .rda, .RData)
        files are known by their extension, workbooks and text by their content.
    encoding
        The encoding of the file's text, such as "cp1252". A byte-order mark outranks it.
    delimiter
        The character between fields. "tab" also means a tab, and " " any run of spaces.
    decimal
        The decimal mark, "." or ",". The other one may then separate thousands.
    header_row
        The line or row of the column names, counted from 1 as an editor or Excel shows it.
    skip_rows
        Lines or rows to leave out, counted likewise: numbers, or ranges such as "290-295".
    sheet
        The name of a workbook's sheet, or of a data frame in an R file.
    na_values
        Values that mean missing, besides the usual spellings, in every column not in `as_is`.
    as_is
        Columns to leave as the file has them: text stays text, "NA" stays a level, and codes don't
        become their value labels.

    Returns
    -------
    pandas.DataFrame
        One row per record, with a RangeIndex.

    Raises
    ------
    DataError
        If the file is absent, damaged, ambiguous or too large, or its reader isn't installed.

    Warns
    -----
    DataWarning
        If a code page was guessed, a value that may be real was read as missing, or only some of
        a column's codes have labels.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"Give {option('decimal', '.')} or {option('decimal', ',')}, not {decimal!r}.")
    if header_row is not None and (type(header_row) is not int or header_row < 1):
        raise DataError(f"header_row= takes a whole number, counted from 1, not {header_row!r}.")
    options = Options(
        encoding=_checked_encoding(encoding),
        delimiter=_checked_delimiter(delimiter),
        decimal=decimal,
        header_row=header_row,
        skip_rows=tuple(map(_span, _strings(skip_rows))),
        sheet=None if sheet is None else str(sheet),
        na_values=_strings(na_values),
        as_is=_strings(as_is),
    )
    file = Path(os.path.expanduser(path))
    try:
        return _read(file, options)
    except DataError as error:
        raise DataError(f"{file}: {error}") from error.__cause__


def _read(path: Path, options: Options) -> pd.DataFrame:
    raw, suffix = _content(path), path.suffix.lower()
    if suffix in readstat.FORMATS:
        _allow(options, "encoding")
        return readstat.read_statistical(path, options)
    if suffix in rfiles.SUFFIXES:
        _allow(options, "encoding", "sheet")
        return rfiles.read_r(raw, options)
    if raw.startswith(b"PK\x03\x04"):
        _allow(options, "decimal", "header_row", "skip_rows", "sheet")
        return to_frame(read_workbook(raw, options.sheet), options)
    for magic, description in _UNREADABLE.items():
        if raw.startswith(magic):
            raise DataError(f"The file is {description}.")
    _allow(options, "encoding", "delimiter", "decimal", "header_row", "skip_rows")
    return to_frame(read_delimited(decode(raw, options.encoding), options.delimiter), options)


def _content(path: Path) -> bytes:
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            raw = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"The file can't be opened: {error.strerror}.") from error
    check_bytes(len(raw))
    if not raw:
        raise DataError("The file is empty.")
    return raw


def _allow(options: Options, *allowed: str) -> None:
    for name, value in vars(options).items():
        if value and name not in (*allowed, "na_values", "as_is"):
            raise DataError(f"{name}= doesn't apply to this kind of file. Leave it out.")


def _strings(values: object) -> tuple[str, ...]:
    """A list option, of which a single value may be given bare."""
    if values is None:
        return ()
    items = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return tuple(trim(str(item)) for item in items)


def _span(text: str) -> range:
    match = re.fullmatch(r"([1-9]\d{0,11})(?:-(\d{1,12}))?", text)
    span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
    if not span:
        raise DataError(f'skip_rows= takes numbers counted from 1 and ranges such as "290-295", not {text!r}.')
    return span


def _checked_encoding(encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"Unknown encoding {encoding!r}. Give a name such as {option('encoding', 'cp1252')}."
            ) from None
    return encoding


def _checked_delimiter(delimiter: str | None) -> str | None:
    if delimiter in ("tab", "\\t"):
        return "\t"
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise DataError(f'delimiter= takes one character, such as ";", or "tab", not {delimiter!r}.')
    return delimiter
