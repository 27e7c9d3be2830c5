"""What every reader needs: the user's options, the limits, and the optional packages."""

import importlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

from ..errors import DataError, unknown_name

MOST_BYTES = 500_000_000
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
        """Whether the column is to be left as the file has it."""
        return column.casefold() in {name.casefold() for name in self.as_is}

    def keeping(self, column: str) -> str:
        """The option that leaves this column as it is, along with those left so already."""
        return option("as_is", [*self.as_is, column])

    def check_columns(self, columns: list[str]) -> None:
        """Refuse a name in `as_is` that the file lacks."""
        known = {name.casefold() for name in columns}
        for name in self.as_is:
            if name.casefold() not in known:
                raise unknown_name("as_is column", name, columns)


def option(name: str, value: object) -> str:
    """An option as it is typed, in the one form that messages use."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"


def check_bytes(count: int) -> None:
    """Refuse a file, or its unpacked content, beyond the limit."""
    if count > MOST_BYTES:
        raise DataError(
            f"The file's content exceeds the limit of {MOST_BYTES // 10**6} MB. "
            "Save only the rows and columns that the analysis needs."
        )


def check_cells(count: int) -> None:
    """Refuse a table beyond the limit."""
    if count > MOST_CELLS:
        raise DataError(
            f"The table exceeds the limit of {MOST_CELLS:,} cells. "
            "Save only the rows and columns that the analysis needs."
        )


def undecodable() -> DataError:
    """The error for a statistical package's file whose text is in an unstated encoding."""
    return DataError(f"The file's text can't be decoded. Give its encoding, as in {option('encoding', 'cp1252')}.")


def load_reader(package: str) -> ModuleType:
    """Import an optional reader, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise DataError(f"This kind of file needs the package {package}: pip install {package}") from error


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Turn a reader's failure into a `DataError`: on a damaged file they raise almost anything."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file can't be read as {kind} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged, cut short or of another kind. Save it again, or as CSV."
        ) from error
