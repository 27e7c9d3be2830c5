"""A fit, or an average of fits, as one netCDF file. docs/saving.md describes the format."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import xarray as xr

from ..errors import WARNING_FILTERS, DataError, Message
from . import plain
from .atomic import replacing
from .fit_tree import SavedFit, from_tree, to_tree
from .migrations import current_format

_FORMAT = "bayes_apgw_format"
_AVERAGE = "bayes_apgw_average"


@dataclass(frozen=True)
class SavedAverage:
    """``prior_weights`` are None unless the weights came from the evidence."""

    fits: dict[str, SavedFit]
    weights: dict[str, float]
    prior_weights: dict[str, float] | None
    notes: tuple[str, ...]


def write_fit(saved: SavedFit, path: str | Path, include_data: bool, overwrite: bool) -> None:
    _write(to_tree(saved, include_data), path, overwrite)


def write_average(saved: SavedAverage, path: str | Path, include_data: bool, overwrite: bool) -> None:
    # Groups are numbered, since netCDF restricts names.
    members = {f"fit_{k}": to_tree(fit, include_data) for k, fit in enumerate(saved.fits.values())}
    record = {
        "names": list(saved.fits),
        "weights": saved.weights,
        "prior_weights": saved.prior_weights,
        "notes": saved.notes,
    }
    _write(xr.DataTree(xr.Dataset(attrs={_AVERAGE: plain.dumps(record)}), members), path, overwrite)


def _write(tree: xr.DataTree, path: str | Path, overwrite: bool) -> None:
    tree.attrs[_FORMAT] = current_format()
    with replacing(path, overwrite) as scratch, WARNING_FILTERS:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read_file(path: str | Path) -> SavedFit | SavedAverage:
    path = Path(path).expanduser()
    tree = _open(path)
    saved_format = int(tree.attrs[_FORMAT])
    try:
        if _AVERAGE not in tree.attrs:
            return from_tree(tree, saved_format)
        record = plain.loads(tree.attrs[_AVERAGE])
        fits = {name: from_tree(tree.children[f"fit_{k}"], saved_format) for k, name in enumerate(record["names"])}
        return SavedAverage(fits, record["weights"], record["prior_weights"], tuple(record["notes"]))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged or was edited: {error}") from error


def _open(path: Path) -> xr.DataTree:
    """A file of a format that this version reads."""
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with WARNING_FILTERS, xr.open_datatree(path, engine="h5netcdf") as opened:
            found = opened.attrs.get(_FORMAT)
            if isinstance(found, Integral) and 1 <= int(found) <= current_format():
                return opened.load()
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports a damaged file through many kinds of exception.
        with path.open("rb") as file:
            cause = "is cut short or damaged" if file.read(4) == b"\x89HDF" else "is not a saved fit"
        writer = Message("Fit.save", "bayes-apgw fit")
        raise DataError(f"{path} {cause}. It should be a netCDF file written by " + writer + ".") from error
    if found is None:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayes_apgw. ArviZ or xarray may open it.")
    raise DataError(
        f"{path} has format {found}, and this version reads up to format {current_format()}. Upgrade bayes_apgw."
    )
