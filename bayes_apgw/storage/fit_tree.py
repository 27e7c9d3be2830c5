"""Converts one fit to and from the tree of netCDF groups that a file holds."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version

import numpy as np
import pandas as pd
import xarray as xr

from ..coding.facts import varying_columns
from ..coding.structure import ROW_DIM
from ..errors import AssumptionWarning, diverted_warnings, warn
from ..inference.posterior import Posterior
from ..inference.trees import labelled, unlabelled
from ..specification.specification import Specification
from . import fit_record, frames, plain
from .migrations import Record, migrated

# The name of the netCDF attribute that holds, as JSON, everything about a saved fit but its draws and rows.
_RECORD_ATTRIBUTE = "bayes_apgw_model"
# The name of the netCDF attribute that holds the checksum of a saved fit's draws.
_CHECKSUM_ATTRIBUTE = "bayes_apgw_checksum"
# The name of the netCDF group that holds the rows of the study's data. A fit saved without its data lacks this group.
_ROWS_GROUP = "model_rows"
# The packages whose versions a fit records, so that it can be reproduced.
_PACKAGES = (
    *("bayes-apgw", "pymc", "pytensor", "nutpie", "arviz", "numba"),
    *("numpy", "scipy", "pandas", "formulaic", "preliz"),
)


@cache
def package_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES}


@dataclass(frozen=True)
class SavedFit:
    """One fit in the form that is written to a file or read from one.

    ``tree`` is the fit's ``idata`` for ArviZ, with anything that the user added to it. ``versions`` gives the version
    of each package that made the fit.
    """

    posterior: Posterior
    tree: xr.DataTree
    versions: dict[str, str]


def to_tree(saved: SavedFit, include_data: bool) -> xr.DataTree:
    """A fit as a tree of netCDF groups, ready to be written to a file.

    Unless ``include_data`` is true and the fit has its data, the tree leaves out the study's rows, any earlier study's
    rows, and every netCDF group that has a value for each row.
    """
    posterior = saved.posterior
    spec = posterior.spec
    groups = {name: node.to_dataset() for name, node in saved.tree.children.items()}
    if include_data and spec.stored_rows is not None:
        groups[_ROWS_GROUP] = frames.to_group(spec.rows.frame)
        for source in spec.outside_sources:
            # Of the sources of information from outside the study, only an earlier study has patients' rows to save,
            # and only it has no ``spans`` (time intervals). Survivor counts and opinions are saved as JSON.
            if source.spans is None:
                groups[fit_record.rows_group_name(source.label)] = frames.to_group(source.rows.frame)
    else:
        groups = {name: group for name, group in groups.items() if ROW_DIM not in group.dims}
        posterior = replace(posterior, spec=_anonymised(spec))
    # Save the fit's own draws and sampler statistics, even if the user has edited the copies in ``fit.idata``.
    groups["posterior"] = _with_original_draws(groups.get("posterior"), labelled(spec.structure, posterior.theta))
    groups["sample_stats"] = posterior.stats
    record = fit_record.fit_record(posterior, saved.versions)
    attributes = {_RECORD_ATTRIBUTE: plain.dumps(record), _CHECKSUM_ATTRIBUTE: _checksum(posterior.theta)}
    groups["/"] = xr.Dataset(attrs=attributes)
    return xr.DataTree.from_dict(groups)


def would_identify_subjects(spec: Specification) -> bool:
    """Whether saving the study's distinct combinations of covariate values would come close to listing its subjects.

    That is taken to be so if the fit records more than one combination for every two rows.
    """
    return 2 * spec.facts.pattern_count > spec.facts.counts["rows"]


def _anonymised(spec: Specification) -> Specification:
    """The model's specification as it is saved in a file that leaves out the data's rows.

    It stores the horizons (the times at which follow-up is taken to end), since they can't be recomputed without the
    rows. In a study so small that they would identify subjects, the combinations of covariate values are left out, and
    so is every horizon but the whole study's.
    """
    if would_identify_subjects(spec):
        return replace(
            spec, facts=replace(spec.facts, patterns=None), stored_horizons=replace(spec.horizons, groups=())
        )
    return replace(spec, stored_horizons=spec.horizons)


def _with_original_draws(edited: xr.Dataset | None, original: xr.Dataset) -> xr.Dataset:
    """The posterior dataset to save: the fit's ``original`` draws, and any variables that the user added.

    ``edited`` is the copy in ``fit.idata``, which the user may have changed. Its variables are dropped if it differs in
    the size of a dimension, as it does after thinning.
    """
    if edited is None or any(edited.sizes.get(dim) != size for dim, size in original.sizes.items()):
        return original
    return edited.assign(original)


def _checksum(theta: np.ndarray) -> str:
    """The SHA-256 hash of the posterior draws ``theta``, by which loading detects that they were damaged or edited."""
    return hashlib.sha256(np.ascontiguousarray(theta, dtype="<f8").tobytes()).hexdigest()


def from_tree(tree: xr.DataTree, saved_format: int) -> SavedFit:
    """Rebuild a fit from a saved file's tree of netCDF groups. ``saved_format`` is the version of the file's format."""
    record = migrated(plain.loads(tree.attrs[_RECORD_ATTRIBUTE]), saved_format)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    spec = _read_specification(record, groups)
    theta = unlabelled(spec.structure, groups["posterior"])
    if _checksum(theta) != tree.attrs[_CHECKSUM_ATTRIBUTE]:
        raise ValueError("its draws are not those that were saved")
    if saved_format == 1 and spec.structure.has_cure_component and spec.facts.varying:
        warn(
            "This mixture was fitted by release 0.1.0, which took each of a subject's rows to have had its covariates "
            "from time 0. Its cure proportions are biased. Fit it again, with fit.model.update().fit().",
            AssumptionWarning,
        )
    posterior = Posterior(
        spec,
        theta,
        groups["sample_stats"],
        fit_record.read_diagnostics(record),
        fit_record.read_settings(record),
        log_evidence=fit_record.read_log_evidence(record),
    )
    row_groups = {_ROWS_GROUP, *(fit_record.rows_group_name(source.label) for source in spec.outside_sources)}
    for_arviz = {name: group for name, group in groups.items() if name not in row_groups}
    return SavedFit(posterior, xr.DataTree.from_dict(for_arviz), record["versions"])


def _read_specification(record: Record, groups: dict[str, xr.Dataset]) -> Specification:
    """Rebuild a saved fit's `Specification`: its model, priors and data.

    ``record`` is the nested dict that describes the fit. ``groups`` are the file's netCDF groups by name, which hold
    the data's rows if those were saved.
    """
    has_rows = _ROWS_GROUP in groups

    def read_table(name: str) -> pd.DataFrame:
        if has_rows:
            return frames.from_group(groups[name])
        # The fit was saved without data, so return a placeholder for the table of the earlier study that it borrows
        # from. The model then keeps its ``borrow`` argument, which is still printed, and which `Model.update` can't
        # drop silently.
        return pd.DataFrame({"left out": [True]})

    structure = fit_record.read_structure(record)
    # Don't repeat warnings about the arguments and the data, which the user saw when the model was fitted.
    with diverted_warnings():
        arguments = fit_record.read_arguments(record, read_table)
        coder = arguments.row_coder(structure)
        rows = coder.rows(read_table(_ROWS_GROUP)) if has_rows else None
        sources = arguments.outside_sources(coder, has_rows)
    prior = fit_record.read_prior(record)
    facts = fit_record.read_facts(record)
    # The first file format didn't save which covariates change over time, so find them from the data's rows if the file
    # has any.
    if rows is not None:
        facts = replace(facts, varying=varying_columns(rows, structure))
    return Specification(arguments, structure, prior, facts, rows, sources, fit_record.read_horizons(record))
