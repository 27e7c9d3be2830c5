"""All of a saved fit but its draws and rows, as plain data in the current format.

Every key is spelt out, so that no change to a class can change a file. `migrations` says how to add one.
"""

from collections.abc import Callable, Mapping

import pandas as pd

from ..coding.facts import Facts
from ..coding.structure import Grouping, Structure
from ..data.design import Design
from ..data.formula import parse
from ..inference.diagnostics import Diagnostics
from ..inference.marginal_likelihood import LogEvidence
from ..inference.posterior import Posterior, Settings
from ..prior.joint import Prior
from ..prior.statements import Statements
from ..specification.arguments import Arguments
from ..specification.horizons import Horizon, Horizons
from .argument_records import SeparateTable, from_record, to_record
from .migrations import Record

_DESIGN = ("formula", "names", "levels", "transforms", "categories", "format_1")
_GROUPING = ("column", "levels")
_PRIOR = ("own", "matrix", "target", "texts", "powers")
_STATEMENTS = ("priors", "replaced", "positions", "offsets")
_FACTS = ("counts", "follow_up", "notes", "patterns", "means", "varying")
_HORIZON = ("values", "start", "end", "late_share")
_LOG_EVIDENCE = ("value", "mcse")
_SETTINGS = ("random_seed", "draws", "tune", "chains", "target_accept")
_DIAGNOSTICS = ("r_hat", "ess_bulk", "ess_tail", "bfmi", "divergences", "max_depth_hits", "problems", "notes")


def group_name(label: str) -> str:
    """Of the netCDF group with the rows of a source of evidence."""
    return f"{label}_rows"


def fit_record(posterior: Posterior, versions: Mapping[str, str]) -> Record:
    def refer_to(table: SeparateTable) -> str:
        return group_name(table.label)

    spec = posterior.spec
    structure = spec.structure
    evidence = posterior.log_evidence
    stated = None if spec.prior.statements is None else _written(spec.prior.statements, _STATEMENTS)
    return {
        "arguments": to_record(spec.arguments, refer_to),
        "structure": {
            "designs": {name: _written(design, _DESIGN) for name, design in structure.designs.items()},
            "offsets": structure.offsets,
            "groups": {name: _written(grouping, _GROUPING) for name, grouping in structure.groups.items()},
            "time_scale": structure.time_scale,
            "shifts": structure.shifts,
        },
        "prior": _written(spec.prior, _PRIOR) | {"statements": stated},
        "facts": _written(spec.facts, _FACTS),
        "settings": _written(posterior.settings, _SETTINGS),
        "diagnostics": _written(posterior.diagnostics, _DIAGNOSTICS),
        "versions": dict(versions),
        "horizons": None if spec.stored_horizons is None else _written_horizons(spec.stored_horizons),
        "log_evidence": None if evidence is None else _written(evidence, _LOG_EVIDENCE),
    }


def _written_horizons(horizons: Horizons) -> Record:
    return {
        "overall": _written(horizons.overall, _HORIZON),
        "groups": [_written(group, _HORIZON) for group in horizons.groups],
    }


def read_arguments(record: Record, read_table: Callable[[str], pd.DataFrame]) -> Arguments:
    return Arguments(**from_record(record["arguments"], read_table))


def read_structure(record: Record) -> Structure:
    layout = record["structure"]
    designs = {name: Design(**_read(design, _DESIGN)) for name, design in layout["designs"].items()}
    for design in designs.values():
        parse(design.formula)  # The allow-list, before anything is evaluated.
    groups = {name: Grouping(**_read(grouping, _GROUPING)) for name, grouping in layout["groups"].items()}
    return Structure(designs, layout["offsets"], groups, layout["time_scale"], tuple(layout["shifts"]))


def read_prior(record: Record) -> Prior:
    stated = record["prior"]["statements"]
    statements = None if stated is None else Statements(**_read(stated, _STATEMENTS))
    return Prior(**_read(record["prior"], _PRIOR), statements=statements)


def read_facts(record: Record) -> Facts:
    return Facts(**_read(record["facts"], _FACTS))


def read_horizons(record: Record) -> Horizons | None:
    if record["horizons"] is None:
        return None
    overall = Horizon(**_read(record["horizons"]["overall"], _HORIZON))
    return Horizons(overall, tuple(Horizon(**_read(group, _HORIZON)) for group in record["horizons"]["groups"]))


def read_log_evidence(record: Record) -> LogEvidence | None:
    return None if record["log_evidence"] is None else LogEvidence(**_read(record["log_evidence"], _LOG_EVIDENCE))


def read_settings(record: Record) -> Settings:
    return Settings(**_read(record["settings"], _SETTINGS))


def read_diagnostics(record: Record) -> Diagnostics:
    values = _read(record["diagnostics"], _DIAGNOSTICS)
    return Diagnostics(**values | {"problems": tuple(values["problems"]), "notes": tuple(values["notes"])})


def _written(source: object, keys: tuple[str, ...]) -> Record:
    return {key: getattr(source, key) for key in keys}


def _read(record: Record, keys: tuple[str, ...]) -> Record:
    return {key: record[key] for key in keys}
