"""Writes and reads the netCDF file that holds a fit or a model average.

The file also holds any wrappers: changes to the survival curves, such as an effect that wears off. docs/saving.md
describes the format.
"""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Literal, NamedTuple

import xarray as xr

from ..errors import WARNING_FILTERS, DataError, Message
from ..prediction.wrapper import Wrapper
from ..specification.specification import Specification
from ..wrappers.forecast import Forecast
from ..wrappers.waning import Waning
from . import plain
from .atomic import replacing
from .fit_tree import SavedFit, from_tree, to_tree, would_identify_subjects
from .migrations import FIRST_FORMAT_WITH_WRAPPERS, current_format, migrated_average

# The name of the netCDF attribute that holds the version number of a saved file's format.
_FORMAT_ATTRIBUTE = "bayes_apgw_format"
# The name of the netCDF attribute that holds a model average's names and weights, as JSON. A single fit has none.
_AVERAGE_ATTRIBUTE = "bayes_apgw_average"
# The name of the netCDF attribute that lists, as JSON, the saved wrappers (changes to the curves, such as waning).
_WRAPPERS_ATTRIBUTE = "bayes_apgw_wrappers"
# The class that restores each kind of wrapper (a change to the survival curves) from a file, by its saved label.
_WRAPPER_CLASSES: dict[str, type[Wrapper]] = {Forecast.label: Forecast, Waning.label: Waning}


@dataclass(frozen=True)
class SavedAverage:
    """A model average in the form that is written to a file or read from one.

    ``fits`` and ``weights`` hold each model's fit and weight under its name. ``kind`` is "evidence" if the weights come
    from marginal likelihoods and ``prior_weights``, and "fixed" if the user or stacking set them. ``notes`` are the
    sentences that every estimate from the average carries.
    """

    fits: dict[str, SavedFit]
    kind: Literal["evidence", "fixed"]
    weights: dict[str, float]
    prior_weights: dict[str, float] | None
    notes: tuple[str, ...]


class FileContents(NamedTuple):
    """What one saved file holds: a fit or a model average, and any wrappers.

    A wrapper is a change to the fitted survival curves, such as an effect that wears off.
    """

    fitted: SavedFit | SavedAverage
    wrappers: tuple[Wrapper, ...]


def write_file(contents: FileContents, path: str | Path, include_data: bool, overwrite: bool) -> None:
    """Save a fit or a model average as a netCDF file, with any changes to its survival curves, such as waning.

    Unless ``include_data`` is true, the data's rows are left out.
    """
    fitted, wrappers = contents
    if not include_data:
        _require_wrappers_work_without_rows(contents)
    tree = to_tree(fitted, include_data) if isinstance(fitted, SavedFit) else _average_tree(fitted, include_data)
    tree.attrs[_WRAPPERS_ATTRIBUTE] = plain.dumps([{"label": wrapper.label} | wrapper.record() for wrapper in wrappers])
    tree.attrs[_FORMAT_ATTRIBUTE] = current_format()
    with replacing(path, overwrite) as scratch, WARNING_FILTERS:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _require_wrappers_work_without_rows(contents: FileContents) -> None:
    """Raise a `DataError` if a forecast would be different after being saved without the data's rows.

    A forecast lets the hazard drift from the end of follow-up, which may differ between sets of rows such as arms. A
    file without rows leaves those end times out if the study is so small that they would identify subjects.
    """
    for wrapper in contents.wrappers:
        if wrapper.replaces_tail and any(map(would_identify_subjects, _specifications(contents.fitted))):
            raise DataError(
                f"A {wrapper.label} needs each group's follow-up. In so small a study that would identify subjects, "
                "so a file without the rows can't hold it. Leave out include_data=False."
            )


def _specifications(fitted: SavedFit | SavedAverage) -> list[Specification]:
    """The specification of a saved fit's model, or of each model of a saved average."""
    fits = [fitted] if isinstance(fitted, SavedFit) else fitted.fits.values()
    return [fit.posterior.spec for fit in fits]


def _average_tree(saved: SavedAverage, include_data: bool) -> xr.DataTree:
    """A model average as a tree of netCDF groups: a group for each fit, and the weights in an attribute.

    Unless ``include_data`` is true, the data's rows are left out.
    """
    # The netCDF groups are numbered, because a model's name may have characters that netCDF doesn't allow.
    fit_trees = {f"fit_{k}": to_tree(fit, include_data) for k, fit in enumerate(saved.fits.values())}
    record = {
        "names": list(saved.fits),
        "kind": saved.kind,
        "weights": saved.weights,
        "prior_weights": saved.prior_weights,
        "notes": saved.notes,
    }
    return xr.DataTree(xr.Dataset(attrs={_AVERAGE_ATTRIBUTE: plain.dumps(record)}), fit_trees)


def read_file(path: str | Path) -> FileContents:
    """Read a saved fit or model average, with any changes to its survival curves, such as waning.

    The file may have the current format or an earlier one. A bad file raises a `DataError`.
    """
    path = Path(path).expanduser()
    tree = _load_tree(path)
    saved_format = int(tree.attrs[_FORMAT_ATTRIBUTE])
    try:
        fitted = (
            _read_average(tree, saved_format) if _AVERAGE_ATTRIBUTE in tree.attrs else from_tree(tree, saved_format)
        )
        records = plain.loads(tree.attrs[_WRAPPERS_ATTRIBUTE]) if saved_format >= FIRST_FORMAT_WITH_WRAPPERS else []
        specs = _specifications(fitted)
        wrappers = tuple(_WRAPPER_CLASSES[each["label"]].from_record(each, specs) for each in records)
        return FileContents(fitted, wrappers)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged or was edited: {error}") from error


def _read_average(tree: xr.DataTree, saved_format: int) -> SavedAverage:
    """Rebuild a model average from a saved file's tree of netCDF groups. ``saved_format`` is its format's version."""
    record = migrated_average(plain.loads(tree.attrs[_AVERAGE_ATTRIBUTE]), saved_format)
    fits = {name: from_tree(tree.children[f"fit_{k}"], saved_format) for k, name in enumerate(record["names"])}
    return SavedAverage(fits, record["kind"], record["weights"], record["prior_weights"], tuple(record["notes"]))


def _load_tree(path: Path) -> xr.DataTree:
    """Load a saved file into memory, as a tree of netCDF groups.

    A `DataError` is raised if the file is missing or damaged, is not a saved fit, or has a format that this version
    can't read.
    """
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with WARNING_FILTERS, xr.open_datatree(path, engine="h5netcdf") as opened:
            saved_format = opened.attrs.get(_FORMAT_ATTRIBUTE)
            if isinstance(saved_format, Integral) and 1 <= int(saved_format) <= current_format():
                return opened.load()
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports a damaged file through many kinds of exception.
        with path.open("rb") as file:
            cause = "is cut short or damaged" if file.read(4) == b"\x89HDF" else "is not a saved fit"
        writer = Message("Fit.save", "bayes-apgw fit")
        raise DataError(f"{path} {cause}. It should be a netCDF file written by " + writer + ".") from error
    if saved_format is None:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayes_apgw. ArviZ or xarray may open it.")
    raise DataError(
        f"{path} has format {saved_format}, and this version reads up to format {current_format()}. Upgrade bayes_apgw."
    )
