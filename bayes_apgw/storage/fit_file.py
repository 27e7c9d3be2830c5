"""A fit as one netCDF file. docs/saving.md describes the format."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import DataError, DataWarning, Message
from ..inference.posterior import Posterior
from ..inference.trees import labelled, unlabelled
from ..specification.specification import Specification
from ..specification.structure import ROW_DIM
from . import fit_record, frames, plain
from .atomic import replacing
from .migrations import Record, current_format, migrated

_FORMAT = "bayes_apgw_format"
_MODEL = "bayes_apgw_model"
_CHECKSUM = "bayes_apgw_checksum"
_ROWS = "model_rows"
_PACKAGES = (
    *("bayes-apgw", "pymc", "pytensor", "nutpie", "arviz", "numba"),
    *("numpy", "scipy", "pandas", "formulaic", "preliz"),
)


@cache
def package_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class SavedFit:
    """``tree`` is the fit's ``idata``, with whatever its user added."""

    posterior: Posterior
    tree: xr.DataTree
    versions: dict[str, str]


def write_fit(saved: SavedFit, path: str | Path, include_data: bool, overwrite: bool) -> None:
    posterior = saved.posterior
    spec = posterior.spec
    groups = {name: node.to_dataset() for name, node in saved.tree.children.items()}
    if include_data and spec.stored_rows is not None:
        groups[_ROWS] = frames.to_group(spec.rows.frame)
        for source in spec.evidence:
            groups[fit_record.group_name(source.label)] = frames.to_group(source.rows.frame)
    else:
        groups = {name: group for name, group in groups.items() if ROW_DIM not in group.dims}
        posterior = replace(posterior, spec=_anonymous(spec))
    # What the fit itself predicts from is saved, even if the user has since edited these groups.
    groups["posterior"] = _own(groups.get("posterior"), labelled(spec.structure, posterior.theta))
    groups["sample_stats"] = posterior.stats
    record = fit_record.fit_record(posterior, saved.versions)
    attributes = {_FORMAT: current_format(), _MODEL: plain.dumps(record), _CHECKSUM: _checksum(posterior.theta)}
    groups["/"] = xr.Dataset(attrs=attributes)
    with replacing(path, overwrite) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def _anonymous(spec: Specification) -> Specification:
    """In a tiny study the distinct patterns would be the patients themselves."""
    if 2 * spec.facts.pattern_count > spec.facts.counts["rows"]:
        return replace(spec, facts=replace(spec.facts, patterns=None))
    return spec


def _own(edited: xr.Dataset | None, original: xr.Dataset) -> xr.Dataset:
    """The original variables, beside any that the user added on the same draws."""
    if edited is None or any(edited.sizes.get(dim) != size for dim, size in original.sizes.items()):
        return original
    return edited.assign(original)


def _checksum(theta: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(theta, dtype="<f8").tobytes()).hexdigest()


def read_fit(path: str | Path) -> SavedFit:
    path = Path(path).expanduser()
    tree = _open(path)
    try:
        return _rebuild(tree)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{path} is damaged or was edited: {error}") from error


def _open(path: Path) -> xr.DataTree:
    """A file of a format that this version reads."""
    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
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


def _rebuild(tree: xr.DataTree) -> SavedFit:
    record = migrated(plain.loads(tree.attrs[_MODEL]), int(tree.attrs[_FORMAT]))
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    spec = _specification(record, groups)
    theta = unlabelled(spec.structure, groups["posterior"])
    if _checksum(theta) != tree.attrs[_CHECKSUM]:
        raise ValueError("its draws are not those that were saved")
    diagnostics = fit_record.read_diagnostics(record)
    posterior = Posterior(spec, theta, groups["sample_stats"], diagnostics, fit_record.read_settings(record))
    tables = {_ROWS, *(fit_record.group_name(source.label) for source in spec.evidence)}
    for_arviz = {name: group for name, group in groups.items() if name not in tables}
    return SavedFit(posterior, xr.DataTree.from_dict(for_arviz), record["versions"])


def _specification(record: Record, groups: dict[str, xr.Dataset]) -> Specification:
    has_rows = _ROWS in groups

    def read_table(name: str) -> pd.DataFrame:
        return frames.from_group(groups[name]) if has_rows else pd.DataFrame({"left out": [True]})

    structure = fit_record.read_structure(record)
    arguments = fit_record.read_arguments(record, read_table)
    coder = arguments.row_coder(structure) if has_rows else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = None if coder is None else coder.rows(read_table(_ROWS))
        evidence = arguments.evidence(coder)
    return Specification(
        arguments, structure, fit_record.read_prior(record), fit_record.read_facts(record), rows, evidence
    )
