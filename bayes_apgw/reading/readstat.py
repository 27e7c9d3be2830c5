"""Reads SAS, SPSS and Stata files, with the package pyreadstat."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import DataError
from .display_formats import SAS, SPSS, STATA, TimeFormats, time_coding_of
from .source import Options, check_cells, load_reader, reporting_damage, undecodable
from .times import read_times
from .typed import tidy


class _Format(NamedTuple):
    """A SAS, SPSS or Stata file type: its name in messages, its pyreadstat reader, and its date and time formats."""

    kind: str
    function: str
    time_formats: TimeFormats


FORMATS = {
    ".dta": _Format("a Stata file", "read_dta", STATA),
    ".sav": _Format("an SPSS file", "read_sav", SPSS),
    ".zsav": _Format("an SPSS file", "read_sav", SPSS),
    ".sas7bdat": _Format("a SAS file", "read_sas7bdat", SAS),
    ".xpt": _Format("a SAS transport file", "read_xport", SAS),
}


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    """The table in a SAS, SPSS or Stata file.

    Its missing values, including tagged and user-defined ones, become NaN.
    """
    suffix = path.suffix.lower()
    file_format = FORMATS[suffix]
    pyreadstat = load_reader("pyreadstat")

    def read(**settings: object) -> tuple:
        try:
            return getattr(pyreadstat, file_format.function)(str(path), encoding=options.encoding, **settings)
        except UnicodeError as error:
            raise undecodable() from error
        except pyreadstat.ReadstatError as error:
            # All of pyreadstat's errors have one type and no code, so only their text tells the cause.
            if "encoding" in str(error):
                raise undecodable() from error
            raise

    with reporting_damage(file_format.kind):
        if suffix == ".xpt":
            _check_transport(path.read_bytes())
        _, metadata = read(metadataonly=True)
        check_cells((metadata.number_rows or 0) * metadata.number_columns)
        # The dates and durations are read as raw numbers and converted later, because pyreadstat knows few date formats
        # and wraps durations round at 24 hours.
        frame, metadata = read(disable_datetime_conversion=True)
    for name, display_format in metadata.original_variable_types.items():
        coding = time_coding_of(display_format or "", file_format.time_formats)
        if coding is not None and metadata.readstat_variable_types[name] != "string":
            frame[name] = read_times(name, frame[name], coding, options)
    return tidy(frame, metadata.variable_value_labels, options)


def _check_transport(raw: bytes) -> None:
    """Refuse a SAS transport (.xpt) file that is cut short or holds several data sets.

    The format doesn't state its number of rows, so pyreadstat can't tell where the table should end.
    """
    if len(raw) % 80:
        raise DataError("The file is cut short, or is no SAS transport file: those have whole 80-byte records.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The transport file holds several data sets. Export the one you need on its own.")
