"""A fit or an average of fits, with any wrappers, as one netCDF file. docs/saving.md describes the format."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Literal, NamedTuple

import xarray as xr

from ..errors import WARNING_FILTERS, DataError, Message
from ..prediction.target import widest
from ..prediction.wrapper import Wrapper
from ..specification.specification import Specification
from ..wrappers.forecast import Forecast
from ..wrappers.waning import Waning
from . import plain
from .atomic import replacing
from .fit_tree import SavedFit, from_tree, to_tree, would_identify_subjects
from .migrations import FIRST_FORMAT_WITH_WRAPPERS, current_format, migrated_average

_FORMAT = "bayes_apgw_format"
_AVERAGE = "bayes_apgw_average"
_WRAPPERS = "bayes_apgw_wrappers"
_WRAPPER_KINDS: dict[str, type[Wrapper]] = {Forecast.label: Forecast, Waning.label: Waning}


@dataclass(frozen=True)
class SavedAverage:
    """An average as a file holds it. The other fields than ``fits`` are those of its `Weighting`."""

    fits: dict[str, SavedFit]
    kind: Literal["evidence", "fixed"]
    weights: dict[str, float]
    prior_weights: dict[str, float] | None
    notes: tuple[str, ...]


class FileContents(NamedTuple):
    """What one file holds: a fit or an average, and the wrappers of its curves, such as a forecast."""

    fitted: SavedFit | SavedAverage
    wrappers: tuple[Wrapper, ...]


def write_file(contents: FileContents, path: str | Path, include_data: bool, overwrite: bool) -> None:
    fitted, wrappers = contents
    if not include_data:
        _require_wrappers_work_without_rows(contents)
    tree = to_tree(fitted, include_data) if isinstance(fitted, SavedFit) else _average_tree(fitted, include_data)
    tree.attrs[_WRAPPERS] = plain.dumps([{"label": wrapper.label} | wrapper.record() for wrapper in wrappers])
    tree.attrs[_FORMAT] = current_format()
    with replacing(path, overwrite) as scratch, WARNING_FILTERS:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _require_wrappers_work_without_rows(contents: FileContents) -> None:
    """Refuse a file from which a forecast would come back changed, because its groups' follow-up isn't kept."""
    for wrapper in contents.wrappers:
        if wrapper.replaces_tail and would_identify_subjects(_widest_model(contents.fitted)):
            raise DataError(
                f"A {wrapper.label} needs each group's follow-up. In so small a study that would identify subjects, "
                "so a file without the rows can't hold it. Leave out include_data=False."
            )


def _widest_model(fitted: SavedFit | SavedAverage) -> Specification:
    fits = [fitted] if isinstance(fitted, SavedFit) else fitted.fits.values()
    return widest([fit.posterior.spec for fit in fits])


def _average_tree(saved: SavedAverage, include_data: bool) -> xr.DataTree:
    # Groups are numbered, since netCDF restricts names.
    members = {f"fit_{k}": to_tree(fit, include_data) for k, fit in enumerate(saved.fits.values())}
    record = {
        "names": list(saved.fits),
        "kind": saved.kind,
        "weights": saved.weights,
        "prior_weights": saved.prior_weights,
        "notes": saved.notes,
    }
    return xr.DataTree(xr.Dataset(attrs={_AVERAGE: plain.dumps(record)}), members)


def read_file(path: str | Path) -> FileContents:
    path = Path(path).expanduser()
    tree = _open(path)
    saved_format = int(tree.attrs[_FORMAT])
    try:
        fitted = _read_average(tree, saved_format) if _AVERAGE in tree.attrs else from_tree(tree, saved_format)
        records = plain.loads(tree.attrs[_WRAPPERS]) if saved_format >= FIRST_FORMAT_WITH_WRAPPERS else []
        spec = _widest_model(fitted)
        return FileContents(fitted, tuple(_WRAPPER_KINDS[each["label"]].from_record(each, spec) for each in records))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged or was edited: {error}") from error


def _read_average(tree: xr.DataTree, saved_format: int) -> SavedAverage:
    record = migrated_average(plain.loads(tree.attrs[_AVERAGE]), saved_format)
    fits = {name: from_tree(tree.children[f"fit_{k}"], saved_format) for k, name in enumerate(record["names"])}
    return SavedAverage(fits, record["kind"], record["weights"], record["prior_weights"], tuple(record["notes"]))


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
