"""SAS, SPSS and Stata files, through pyreadstat."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import DataError
from .display_formats import SAS, SPSS, STATA, Meanings, clock_of
from .source import Options, check_cells, load_reader, reporting_damage, undecodable
from .times import read_times
from .typed import tidy


class _Format(NamedTuple):
    kind: str
    function: str  # pyreadstat's
    meanings: Meanings


FORMATS = {
    ".dta": _Format("a Stata file", "read_dta", STATA),
    ".sav": _Format("an SPSS file", "read_sav", SPSS),
    ".zsav": _Format("an SPSS file", "read_sav", SPSS),
    ".sas7bdat": _Format("a SAS file", "read_sas7bdat", SAS),
    ".xpt": _Format("a SAS transport file", "read_xport", SAS),
}


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    """The file's table. Values that it declares missing, tagged or user-defined, become NaN."""
    suffix = path.suffix.lower()
    file_format = FORMATS[suffix]
    pyreadstat = load_reader("pyreadstat")

    def read(**settings: object) -> tuple:
        try:
            return getattr(pyreadstat, file_format.function)(str(path), encoding=options.encoding, **settings)
        except UnicodeError as error:
            raise undecodable() from error
        except pyreadstat.ReadstatError as error:
            # Its errors have one type and no code, so only the text tells the cause.
            if "encoding" in str(error):
                raise undecodable() from error
            raise

    with reporting_damage(file_format.kind):
        if suffix == ".xpt":
            _check_transport(path.read_bytes())
        _, about = read(metadataonly=True)
        check_cells((about.number_rows or 0) * about.number_columns)
        # pyreadstat knows few of the formats of dates, and starts durations again at 24 hours.
        frame, about = read(disable_datetime_conversion=True)
    for name, display_format in about.original_variable_types.items():
        clock = clock_of(display_format or "", file_format.meanings)
        if clock is not None and about.readstat_variable_types[name] != "string":
            frame[name] = read_times(name, frame[name], clock, options)
    return tidy(frame, about.variable_value_labels, options)


def _check_transport(raw: bytes) -> None:
    """A transport file states no count of rows, so the reader can't tell where its table ends."""
    if len(raw) % 80:
        raise DataError("The file is cut short, or is no SAS transport file: those have whole 80-byte records.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The transport file holds several data sets. Export the one you need on its own.")
