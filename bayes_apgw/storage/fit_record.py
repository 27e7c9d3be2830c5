"""Converts a fit to and from its record: a nested dict, saved as JSON, of everything but its draws and rows.

The keys to save are listed here and not taken from the classes, so that changing a class can't change the file format
by accident. `migrations` says how to add a key. The ``read_`` functions each rebuild one part of a fit from a whole
record, which must already be in the current format.
"""

from collections.abc import Callable, Mapping

import pandas as pd

from ..coding.facts import Facts
from ..coding.structure import Grouping, Structure
from ..data.design import Design
from ..data.formula import parse
from ..family.cure_forms import chosen_cure_form
from ..inference.diagnostics import Diagnostics
from ..inference.marginal_likelihood import LogEvidence
from ..inference.posterior import Posterior, Settings
from ..prior.joint import Prior
from ..prior.statements import Statements
from ..specification.arguments import Arguments
from ..specification.horizons import Horizon, Horizons
from .argument_records import SeparateTable, from_record, to_record
from .migrations import Record

# The fields of the class `Design` that a saved fit holds, each under its own name. Each tuple below lists those of the
# class that it is named after.
_DESIGN = ("formula", "names", "levels", "transforms", "categories", "format_1")
_GROUPING = ("column", "levels")
_PRIOR = ("own", "matrix", "target", "texts", "powers")
_STATEMENTS = ("priors", "replaced", "positions", "offsets", "cure_form")
_FACTS = ("counts", "follow_up", "notes", "patterns", "means", "varying")
_HORIZON = ("values", "start", "end", "late_share")
_LOG_EVIDENCE = ("value", "mcse")
_SETTINGS = ("random_seed", "draws", "tune", "chains", "target_accept")
_DIAGNOSTICS = ("r_hat", "ess_bulk", "ess_tail", "bfmi", "divergences", "max_depth_hits", "problems", "notes")


def rows_group_name(label: str) -> str:
    """The name of the netCDF group in which a saved fit holds the rows of the earlier study that has this label."""
    return f"{label}_rows"


def fit_record(posterior: Posterior, versions: Mapping[str, str]) -> Record:
    """A fit's record: a nested dict of everything that is saved about the fit, except its draws and the data's rows.

    ``versions`` gives the version of each package that made the fit.
    """

    def table_reference(table: SeparateTable) -> str:
        return rows_group_name(table.label)

    spec = posterior.spec
    structure = spec.structure
    evidence = posterior.log_evidence
    statements_record = None if spec.prior.statements is None else _fields_record(spec.prior.statements, _STATEMENTS)
    return {
        "arguments": to_record(spec.arguments, table_reference),
        "structure": {
            "designs": {name: _fields_record(design, _DESIGN) for name, design in structure.designs.items()},
            "offsets": structure.offsets,
            "groups": {name: _fields_record(grouping, _GROUPING) for name, grouping in structure.groups.items()},
            "time_scale": structure.time_scale,
            "shifts": structure.shifts,
        },
        "prior": _fields_record(spec.prior, _PRIOR) | {"statements": statements_record},
        "facts": _fields_record(spec.facts, _FACTS),
        "settings": _fields_record(posterior.settings, _SETTINGS),
        "diagnostics": _fields_record(posterior.diagnostics, _DIAGNOSTICS),
        "versions": dict(versions),
        "horizons": None if spec.stored_horizons is None else _horizons_record(spec.stored_horizons),
        "log_evidence": None if evidence is None else _fields_record(evidence, _LOG_EVIDENCE),
    }


def _horizons_record(horizons: Horizons) -> Record:
    return {
        "overall": _fields_record(horizons.overall, _HORIZON),
        "groups": [_fields_record(group, _HORIZON) for group in horizons.groups],
    }


def read_arguments(record: Record, read_table: Callable[[str], pd.DataFrame]) -> Arguments:
    """The arguments of a saved fit's `Model`, rebuilt from ``record``, the nested dict that describes the fit.

    If the model borrows from an earlier study, the record has only the name of the netCDF group with that study's rows.
    ``read_table`` returns the table for such a name.
    """
    return Arguments(**from_record(record["arguments"], read_table))


def read_structure(record: Record) -> Structure:
    layout = record["structure"]
    designs = {name: Design(**_field_values(design, _DESIGN)) for name, design in layout["designs"].items()}
    for design in designs.values():
        # A saved file may be untrusted, and its formulas will be evaluated later. Parsing raises an error here if one
        # calls a function that isn't allowed.
        parse(design.formula)
    groups = {name: Grouping(**_field_values(grouping, _GROUPING)) for name, grouping in layout["groups"].items()}
    cure_form = chosen_cure_form("cure" in designs, record["arguments"]["mixture"])
    return Structure(designs, layout["offsets"], groups, layout["time_scale"], tuple(layout["shifts"]), cure_form)


def read_prior(record: Record) -> Prior:
    statements_record = record["prior"]["statements"]
    statements = None if statements_record is None else Statements(**_field_values(statements_record, _STATEMENTS))
    return Prior(**_field_values(record["prior"], _PRIOR), statements=statements)


def read_facts(record: Record) -> Facts:
    return Facts(**_field_values(record["facts"], _FACTS))


def read_horizons(record: Record) -> Horizons | None:
    """The horizons (the times at which follow-up is taken to end) from the dict that describes a saved fit.

    The result is None if none were saved.
    """
    if record["horizons"] is None:
        return None
    overall = Horizon(**_field_values(record["horizons"]["overall"], _HORIZON))
    return Horizons(overall, tuple(Horizon(**_field_values(group, _HORIZON)) for group in record["horizons"]["groups"]))


def read_log_evidence(record: Record) -> LogEvidence | None:
    """The log marginal likelihood from the dict that describes a saved fit, or None if it wasn't saved."""
    return (
        None if record["log_evidence"] is None else LogEvidence(**_field_values(record["log_evidence"], _LOG_EVIDENCE))
    )


def read_settings(record: Record) -> Settings:
    return Settings(**_field_values(record["settings"], _SETTINGS))


def read_diagnostics(record: Record) -> Diagnostics:
    values = _field_values(record["diagnostics"], _DIAGNOSTICS)
    return Diagnostics(**values | {"problems": tuple(values["problems"]), "notes": tuple(values["notes"])})


def _fields_record(source: object, keys: tuple[str, ...]) -> Record:
    """A dict of the attributes of ``source`` that ``keys`` names."""
    return {key: getattr(source, key) for key in keys}


def _field_values(record: Record, keys: tuple[str, ...]) -> Record:
    """The entries of the saved dict ``record`` that ``keys`` names, to pass as keyword arguments to a class."""
    return {key: record[key] for key in keys}
