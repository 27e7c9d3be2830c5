"""SAS, SPSS and Stata files, through pyreadstat."""

from datetime import time
from pathlib import Path

import pandas as pd

from ..errors import DataError
from .source import Options, check_cells, load_reader, reporting_damage, undecodable
from .typed import tidy

FORMATS = {
    ".dta": ("a Stata file", "read_dta"),
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
    ".sas7bdat": ("a SAS file", "read_sas7bdat"),
    ".xpt": ("a SAS transport file", "read_xport"),
}


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    """The file's table. Values that it declares missing, tagged or user-defined, become NaN."""
    suffix = path.suffix.lower()
    kind, function = FORMATS[suffix]
    pyreadstat = load_reader("pyreadstat")

    def read(**settings: object) -> tuple:
        try:
            return getattr(pyreadstat, function)(str(path), encoding=options.encoding, **settings)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                raise
            raise undecodable() from error

    with reporting_damage(kind):
        if suffix == ".xpt":
            _check_transport(path.read_bytes())
        _, about = read(metadataonly=True)
        check_cells((about.number_rows or 0) * about.number_columns)
        frame, about = read(dates_as_pandas_datetime=True)
        # As times of day, durations would start again at 24 hours.
        clocks = [
            name
            for name, column in frame.items()
            if column.dtype == object and any(isinstance(value, time) for value in column.dropna()[:1])
        ]
        if clocks:
            counts, _ = read(usecols=clocks, disable_datetime_conversion=True)
            for name in clocks:
                frame[name] = pd.to_timedelta(counts[name], unit="ms" if suffix == ".dta" else "s")
    return tidy(frame, about.variable_value_labels, options)


def _check_transport(raw: bytes) -> None:
    """A transport file states no count of rows, so the reader can't tell where its table ends."""
    if len(raw) % 80:
        raise DataError("The file is cut short, or is no SAS transport file: those have whole 80-byte records.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The transport file holds several data sets. Export the one you need on its own.")
