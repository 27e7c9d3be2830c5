"""What the readers of all file formats share: the user's options, size limits, errors and optional imports."""

import importlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

from ..errors import DataError, unknown_name

# The size in bytes of the largest file that is read, before or after decompression. It is held in memory whole.
MOST_BYTES = 500_000_000
# The most cells that a file's table may have. It is held in memory whole.
MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Options:
    """The options of `read_data`, once checked."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_rows: tuple[range, ...]
    sheet: str | None
    na_values: tuple[str, ...]
    as_is: tuple[str, ...]

    def keeps(self, column: str) -> bool:
        """Whether the user asked, with ``as_is=``, to leave this column as the file has it. Letter case is ignored."""
        return column.casefold() in {name.casefold() for name in self.as_is}

    def as_is_option(self, column: str) -> str:
        """The text ``as_is=[...]`` for a message to suggest, so that ``column`` would be left as the file has it.

        It includes any columns that the user has already listed.
        """
        return option("as_is", [*self.as_is, column])

    def check_columns(self, columns: list[str]) -> None:
        """Raise if the user's ``as_is=`` (the columns to leave unconverted) names one that isn't among ``columns``."""
        known = {name.casefold() for name in columns}
        for name in self.as_is:
            if name.casefold() not in known:
                raise unknown_name("as_is column", name, columns)


def option(name: str, value: object) -> str:
    """An option and its value as the user would type them, such as ``decimal=","``, for use in a message."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"


def check_bytes(count: int) -> None:
    """Raise if ``count``, a file's size in bytes before or after decompression, is more than `MOST_BYTES`."""
    if count > MOST_BYTES:
        raise DataError(
            f"The file's content exceeds the limit of {MOST_BYTES // 10**6} MB. "
            "Save only the rows and columns that the analysis needs."
        )


def check_cells(count: int) -> None:
    """Refuse a table with more cells than `MOST_CELLS`."""
    if count > MOST_CELLS:
        raise DataError(
            f"The table exceeds the limit of {MOST_CELLS:,} cells. "
            "Save only the rows and columns that the analysis needs."
        )


def undecodable() -> DataError:
    """The error for a SAS, SPSS, Stata or R file whose text can't be decoded. It asks the user for the encoding."""
    return DataError(f"The file's text can't be decoded. Give its encoding, as in {option('encoding', 'cp1252')}.")


def load_reader(package: str) -> ModuleType:
    """Import an optional package that a file format needs, or raise a `DataError` that says how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise DataError(f"This kind of file needs the package {package}: pip install {package}") from error


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """A context that turns any exception but `MemoryError` into a `DataError` saying that the file may be damaged.

    Other packages' readers can raise almost anything on a damaged file. ``kind`` names the format for the message, as
    in "an R file". A `DataError` passes through unchanged.
    """
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file can't be read as {kind} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged, cut short or of another kind. Save it again, or as CSV."
        ) from error
