"""SAS, SPSS and Stata files, through pyreadstat."""

from datetime import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import DataError
from .source import Options, check_cells, load_reader, reporting_damage, undecodable
from .typed import tidy


class _Format(NamedTuple):
    kind: str
    function: str  # pyreadstat's
    clock_unit: str = "s"  # in which a time of day is stored


FORMATS = {
    ".dta": _Format("a Stata file", "read_dta", clock_unit="ms"),
    ".sav": _Format("an SPSS file", "read_sav"),
    ".zsav": _Format("an SPSS file", "read_sav"),
    ".sas7bdat": _Format("a SAS file", "read_sas7bdat"),
    ".xpt": _Format("a SAS transport file", "read_xport"),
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
        frame, about = read(dates_as_pandas_datetime=True)
        # As times of day, durations would start again at 24 hours.
        if clocks := [name for name, column in frame.items() if _holds_times_of_day(column)]:
            counts, _ = read(usecols=clocks, disable_datetime_conversion=True)
            for name in clocks:
                frame[name] = pd.to_timedelta(counts[name], unit=file_format.clock_unit)
    return tidy(frame, about.variable_value_labels, options)


def _holds_times_of_day(column: pd.Series) -> bool:
    return column.dtype == object and isinstance(next(iter(column.dropna()), None), time)


def _check_transport(raw: bytes) -> None:
    """A transport file states no count of rows, so the reader can't tell where its table ends."""
    if len(raw) % 80:
        raise DataError("The file is cut short, or is no SAS transport file: those have whole 80-byte records.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The transport file holds several data sets. Export the one you need on its own.")
