"""A fit as a tree of netCDF groups, and back."""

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


def to_tree(saved: SavedFit, include_data: bool) -> xr.DataTree:
    posterior = saved.posterior
    spec = posterior.spec
    groups = {name: node.to_dataset() for name, node in saved.tree.children.items()}
    if include_data and spec.stored_rows is not None:
        groups[_ROWS] = frames.to_group(spec.rows.frame)
        for source in spec.outside_sources:
            if source.spans is None:  # The others are no patients' rows, and are in the record.
                groups[fit_record.group_name(source.label)] = frames.to_group(source.rows.frame)
    else:
        groups = {name: group for name, group in groups.items() if ROW_DIM not in group.dims}
        posterior = replace(posterior, spec=_anonymous(spec))
    # What the fit itself predicts from is saved, even if the user has since edited these groups.
    groups["posterior"] = _own(groups.get("posterior"), labelled(spec.structure, posterior.theta))
    groups["sample_stats"] = posterior.stats
    record = fit_record.fit_record(posterior, saved.versions)
    attributes = {_MODEL: plain.dumps(record), _CHECKSUM: _checksum(posterior.theta)}
    groups["/"] = xr.Dataset(attrs=attributes)
    return xr.DataTree.from_dict(groups)


def would_identify_subjects(spec: Specification) -> bool:
    """Whether the study is so small that its patterns of covariates are, in effect, the subjects themselves."""
    return 2 * spec.facts.pattern_count > spec.facts.counts["rows"]


def _anonymous(spec: Specification) -> Specification:
    """The specification for a file without rows. It keeps each group's follow-up, unless that identifies subjects."""
    if would_identify_subjects(spec):
        return replace(
            spec, facts=replace(spec.facts, patterns=None), stored_horizons=replace(spec.horizons, groups=())
        )
    return replace(spec, stored_horizons=spec.horizons)


def _own(edited: xr.Dataset | None, original: xr.Dataset) -> xr.Dataset:
    """The original variables, beside any that the user added on the same draws."""
    if edited is None or any(edited.sizes.get(dim) != size for dim, size in original.sizes.items()):
        return original
    return edited.assign(original)


def _checksum(theta: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(theta, dtype="<f8").tobytes()).hexdigest()


def from_tree(tree: xr.DataTree, saved_format: int) -> SavedFit:
    record = migrated(plain.loads(tree.attrs[_MODEL]), saved_format)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    spec = _specification(record, groups)
    theta = unlabelled(spec.structure, groups["posterior"])
    if _checksum(theta) != tree.attrs[_CHECKSUM]:
        raise ValueError("its draws are not those that were saved")
    if saved_format == 1 and spec.structure.mixture and spec.facts.varying:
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
    tables = {_ROWS, *(fit_record.group_name(source.label) for source in spec.outside_sources)}
    for_arviz = {name: group for name, group in groups.items() if name not in tables}
    return SavedFit(posterior, xr.DataTree.from_dict(for_arviz), record["versions"])


def _specification(record: Record, groups: dict[str, xr.Dataset]) -> Specification:
    has_rows = _ROWS in groups

    def read_table(name: str) -> pd.DataFrame:
        if has_rows:
            return frames.from_group(groups[name])
        # The argument stays, so that the model still prints it and `Model.update` can't lose it in silence.
        return pd.DataFrame({"left out": [True]})

    structure = fit_record.read_structure(record)
    with diverted_warnings():  # They were given when it was fitted.
        arguments = fit_record.read_arguments(record, read_table)
        coder = arguments.row_coder(structure)
        rows = coder.rows(read_table(_ROWS)) if has_rows else None
        sources = arguments.outside_sources(coder, has_rows)
    prior = fit_record.read_prior(record)
    facts = fit_record.read_facts(record)
    if rows is not None:  # Format 1 didn't record them.
        facts = replace(facts, varying=varying_columns(rows, structure))
    return Specification(arguments, structure, prior, facts, rows, sources, fit_record.read_horizons(record))
