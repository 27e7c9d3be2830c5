"""A fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.design import Design
from ..data.formula import parse
from ..errors import DataError, DataWarning
from ..inference.diagnostics import Diagnostics
from ..inference.nuts import Draws, Settings
from ..inference.trees import labelled, unlabelled
from ..specification.arguments import Arguments, PowerPrior
from ..specification.prior import Prior
from ..specification.specification import Facts, Specification, borrowed_rows, rows_under
from ..specification.structure import ROW_DIM, Grouping, Structure
from . import frames, plain
from .atomic import replacing
from .records import from_record, to_record

FORMAT_VERSION = 1
_FORMAT, _MODEL, _CHECKSUM = "bayes_apgw_format", "bayes_apgw_model", "bayes_apgw_checksum"
_ROWS, _BORROWED = "model_rows", "borrowed_rows"
_PACKAGES = (
    "bayes-apgw",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "preliz",
)


@cache
def package_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class Saved:
    spec: Specification
    draws: Draws
    tree: xr.DataTree
    versions: dict[str, str]


def write_fit(saved: Saved, path: str | Path, include_data: bool, overwrite: bool) -> None:
    spec, draws, borrow = saved.spec, saved.draws, saved.spec.arguments.borrow
    groups = {name: node.to_dataset() for name, node in saved.tree.children.items()}
    facts = spec.facts
    if include_data and spec.stored_rows is not None:
        groups[_ROWS] = frames.to_group(spec.rows.frame)
        if spec.borrowed is not None:
            groups[_BORROWED] = frames.to_group(spec.borrowed.frame)
    else:
        groups = {name: group for name, group in groups.items() if ROW_DIM not in group.dims}
        # In a tiny study the distinct patterns would be the patients themselves.
        if facts.patterns and 2 * len(next(iter(facts.patterns.values()))) > facts.counts["rows"]:
            facts = replace(facts, patterns=None)
    record = {
        "arguments": to_record(spec.arguments),
        "borrow_weight": None if borrow is None else borrow.weight,
        "structure": asdict(spec.structure),
        "prior": asdict(spec.prior),
        "facts": asdict(facts),
        "settings": asdict(draws.settings),
        "diagnostics": asdict(draws.diagnostics),
        "versions": saved.versions,
    }
    # What the fit itself predicts from is saved, even if the user has since edited these groups.
    groups |= {
        "posterior": _own(groups.get("posterior"), labelled(spec.structure, draws.theta)),
        "sample_stats": draws.stats,
    }
    groups["/"] = xr.Dataset(
        attrs={_FORMAT: FORMAT_VERSION, _MODEL: plain.dumps(record), _CHECKSUM: _checksum(draws.theta)}
    )
    with replacing(path, overwrite) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def _own(edited: xr.Dataset | None, original: xr.Dataset) -> xr.Dataset:
    """The original variables, beside any that the user added on the same draws."""
    if edited is None or any(edited.sizes.get(dim) != size for dim, size in original.sizes.items()):
        return original
    return edited.assign(original)


def _checksum(theta: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(theta, dtype="<f8").tobytes()).hexdigest()


def read_fit(path: str | Path) -> Saved:
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            found = opened.attrs.get(_FORMAT)
            tree = opened.load() if found == FORMAT_VERSION else None
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports a damaged file through many kinds of exception.
        with path.open("rb") as file:
            cause = "is cut short or damaged" if file.read(4) == b"\x89HDF" else "is not a saved fit"
        raise DataError(f"{path} {cause}. It should be a netCDF file written by Fit.save.") from error
    if found is None:
        raise DataError(f"{path} is a netCDF file, but not a fit saved by bayes_apgw. ArviZ or xarray may open it.")
    if tree is None:
        raise DataError(
            f"{path} has format {found}, and this version reads format {FORMAT_VERSION}. Upgrade bayes_apgw."
        )
    try:
        return _rebuild(tree)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged or was edited: {error}") from error


def _rebuild(tree: xr.DataTree) -> Saved:
    record: dict[str, Any] = plain.loads(tree.attrs[_MODEL])
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    layout = record["structure"]
    designs = {name: Design(**design) for name, design in layout["designs"].items()}
    for design in designs.values():
        parse(design.formula)  # The allow-list, before anything is evaluated.
    groupings = {name: Grouping(**grouping) for name, grouping in layout["groups"].items()}
    structure = Structure(designs, layout["offsets"], groupings, layout["time_scale"])

    arguments, rows, borrowed = Arguments(**from_record(record["arguments"])), None, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        if _ROWS in groups:
            rows = rows_under(structure, arguments, frames.from_group(groups.pop(_ROWS)))
        if record["borrow_weight"] is not None:
            kept = _BORROWED in groups
            earlier = frames.from_group(groups.pop(_BORROWED)) if kept else {"left out": [True]}
            arguments = replace(arguments, borrow=PowerPrior(earlier, record["borrow_weight"]))
            borrowed = borrowed_rows(structure, arguments) if kept else None
    spec = Specification(arguments, structure, Prior(**record["prior"]), Facts(**record["facts"]), rows, borrowed)

    theta = unlabelled(structure, groups["posterior"])
    if _checksum(theta) != tree.attrs[_CHECKSUM]:
        raise ValueError("its draws are not those that were saved")
    checks = record["diagnostics"] | {key: tuple(record["diagnostics"][key]) for key in ("problems", "notes")}
    draws = Draws(theta, groups["sample_stats"], Diagnostics(**checks), Settings(**record["settings"]))
    return Saved(spec, draws, xr.DataTree.from_dict(groups), record["versions"])
