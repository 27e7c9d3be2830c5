"""`read_data`, which checks the user's options and passes the file to the reader for its format."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from ..errors import DataError, Message, message_of
from . import readstat, rfiles
from .decoding import decode
from .delimited import read_delimited
from .notation import trim
from .source import MOST_BYTES, Options, check_bytes, option
from .table import to_frame
from .workbook import read_workbook

# The first bytes of some formats that can't be read, each with a description and a remedy for the error message.
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF document. Save the table as CSV or xlsx",
    b"PAR1": "a Parquet file. " + Message("Read it with pandas.read_parquet", "Save it as CSV"),
}
# The first bytes of a zip archive. An xlsx workbook is one.
ZIP_ARCHIVE = b"PK\x03\x04"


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
    path : str or path-like
        The file. SAS (.sas7bdat, .xpt), SPSS (.sav, .zsav), Stata (.dta) and R (.rds, .rda, .RData)
        files are known by their extension, workbooks and text by their content.
    encoding : str, optional
        The encoding of the file's text, such as "cp1252". A byte-order mark in the file overrides it.
    delimiter : str, optional
        The character between fields. "tab" also means a tab, and " " any run of spaces. By default
        it is the one that splits most rows into the same number of fields.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands. By default it is worked out
        from the file's numbers, and a number that could be read in two ways is an error.
    header_row : int, optional
        The line or row of the column names, counted from 1 as an editor or Excel shows it. By
        default it is the first full row, and what lies above it is taken for a title.
    skip_rows : sequence of int or str, optional
        Lines or rows to leave out, also counted from 1: numbers, or ranges such as "290-295".
    sheet : str, optional
        The name of a workbook's sheet, or of a data frame in an R file. It is needed only if
        several hold data.
    na_values : sequence of str, optional
        Values that mean missing, besides the usual spellings, in every column not in `as_is`.
    as_is : sequence of str, optional
        Columns to leave as the file has them: text stays text, "NA" stays a level, and codes don't
        become their value labels.

    Returns
    -------
    pandas.DataFrame
        One row per record, with a RangeIndex, and the file's columns under their own names. Numbers
        are integers if all are whole and none is missing, and floats otherwise. Factors, and columns of
        codes that all have value labels, are categoricals. Dates and durations keep their type where
        the file states it; in a text file they stay text.

    Raises
    ------
    DataError
        If the file is absent, damaged, ambiguous or too large, if its reader isn't installed, or if
        an option doesn't apply to its kind.

    Warns
    -----
    DataWarning
        If the encoding was guessed, a value that may be real was read as missing, or only some of
        a column's codes have labels.

    Examples
    --------
    A file with a title, semicolons, decimal commas and a code for a missing age:

    >>> from pathlib import Path
    >>> import bayes_apgw as apgw
    >>> lines = ["Trial 7", "time;event;age", "1,5;1;61", "2,25;0;-99", "0,75;1;48"]
    >>> _ = Path("trial.csv").write_text("\\n".join(lines))
    >>> apgw.read_data("trial.csv", na_values=["-99"])
       time  event   age
    0  1.50      1  61.0
    1  2.25      0   NaN
    2  0.75      1  48.0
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
        skip_rows=tuple(map(_line_range, _strings(skip_rows))),
        sheet=None if sheet is None else str(sheet),
        na_values=_strings(na_values),
        as_is=_strings(as_is),
    )
    file = Path(os.path.expanduser(path))
    try:
        return _read(file, options)
    except DataError as error:
        raise DataError(f"{file}: " + message_of(error)) from error.__cause__


def _read(path: Path, options: Options) -> pd.DataFrame:
    """Read the file with the reader for its format, which is told by its extension or else by its first bytes."""
    raw = file_bytes(path)
    suffix = path.suffix.lower()
    if suffix in readstat.FORMATS:
        _refuse_other_options(options, "encoding")
        return readstat.read_statistical(path, options)
    if suffix in rfiles.SUFFIXES:
        _refuse_other_options(options, "encoding", "sheet")
        return rfiles.read_r(raw, options)
    if raw.startswith(ZIP_ARCHIVE):
        _refuse_other_options(options, "decimal", "header_row", "skip_rows", "sheet")
        return to_frame(read_workbook(raw, options.sheet), options)
    for magic, description in _UNREADABLE.items():
        if raw.startswith(magic):
            raise DataError("The file is " + description + ".")
    _refuse_other_options(options, "encoding", "delimiter", "decimal", "header_row", "skip_rows")
    text = decode(raw, options.encoding)
    return to_frame(read_delimited(text, options.delimiter), options)


def file_bytes(path: Path) -> bytes:
    """All the bytes of a file. Raises a `DataError` if it can't be opened, is empty or is too large."""
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand, so at most one byte more than the limit is read.
            raw = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(f"The file can't be opened: {error.strerror}.") from error
    check_bytes(len(raw))
    if not raw:
        raise DataError("The file is empty.")
    return raw


def _refuse_other_options(options: Options, *allowed: str) -> None:
    """Raise if the user gave `read_data` an option that doesn't apply to this kind of file.

    ``allowed`` names the options that do apply, besides ``na_values`` and ``as_is``, which apply to every kind.
    """
    for name, value in vars(options).items():
        if value and name not in (*allowed, "na_values", "as_is"):
            raise DataError(f"{name}= doesn't apply to this kind of file. Leave it out.")


def _strings(values: object) -> tuple[str, ...]:
    """The values of an option that takes a list, as trimmed strings. One value counts as a list, and None as empty."""
    if values is None:
        return ()
    items = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return tuple(trim(str(item)) for item in items)


def _line_range(text: str) -> range:
    """The line numbers that one item of ``skip_rows`` stands for, such as "12" or "290-295"."""
    if match := re.fullmatch(r"(?P<first>[1-9]\d{0,11})(?:-(?P<last>\d{1,12}))?", text):
        first = int(match["first"])
        last = int(match["last"] or first)
        if first <= last:
            return range(first, last + 1)
    raise DataError(f'skip_rows= takes numbers counted from 1 and ranges such as "290-295", not {text!r}.')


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
    if delimiter is None:
        return None
    if delimiter in ("tab", "\\t"):
        return "\t"
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise DataError(f'delimiter= takes one character, such as ";", or "tab", not {delimiter!r}.')
    return delimiter
