"""All of a saved fit but its draws and rows, as plain data in the current format.

Every key is spelt out, so that no change to a class can change a file. `migrations` says how to add one.
"""

from collections.abc import Callable, Mapping

import pandas as pd

from ..data.design import Design
from ..data.formula import parse
from ..inference.diagnostics import Diagnostics
from ..inference.posterior import Posterior, Settings
from ..specification.arguments import Arguments
from ..specification.facts import Facts
from ..specification.prior import Prior
from ..specification.structure import Grouping, Structure
from .argument_records import EARLIER_STUDY, SeparateTable, from_record, to_record
from .migrations import Record

_DESIGN = ("formula", "names", "levels", "transforms", "categories")
_GROUPING = ("column", "levels")
_PRIOR = ("own", "matrix", "target", "texts", "powers")
_FACTS = ("counts", "follow_up", "notes", "patterns", "means")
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
    arguments = to_record(spec.arguments, refer_to)
    borrow = arguments.pop("borrow")
    return {
        "arguments": arguments,
        "borrow_weight": None if borrow is None else borrow["weight"],
        "structure": {
            "designs": {name: _written(design, _DESIGN) for name, design in structure.designs.items()},
            "offsets": structure.offsets,
            "groups": {name: _written(grouping, _GROUPING) for name, grouping in structure.groups.items()},
            "time_scale": structure.time_scale,
        },
        "prior": _written(spec.prior, _PRIOR),
        "facts": _written(spec.facts, _FACTS),
        "settings": _written(posterior.settings, _SETTINGS),
        "diagnostics": _written(posterior.diagnostics, _DIAGNOSTICS),
        "versions": dict(versions),
    }


def read_arguments(record: Record, read_table: Callable[[str], pd.DataFrame]) -> Arguments:
    arguments = dict(record["arguments"])
    if record["borrow_weight"] is not None:
        arguments["borrow"] = {"data": group_name(EARLIER_STUDY.label), "weight": record["borrow_weight"]}
    return Arguments(**from_record(arguments, read_table))


def read_structure(record: Record) -> Structure:
    layout = record["structure"]
    designs = {name: Design(**_read(design, _DESIGN)) for name, design in layout["designs"].items()}
    for design in designs.values():
        parse(design.formula)  # The allow-list, before anything is evaluated.
    groups = {name: Grouping(**_read(grouping, _GROUPING)) for name, grouping in layout["groups"].items()}
    return Structure(designs, layout["offsets"], groups, layout["time_scale"])


def read_prior(record: Record) -> Prior:
    return Prior(**_read(record["prior"], _PRIOR))


def read_facts(record: Record) -> Facts:
    return Facts(**_read(record["facts"], _FACTS))


def read_settings(record: Record) -> Settings:
    return Settings(**_read(record["settings"], _SETTINGS))


def read_diagnostics(record: Record) -> Diagnostics:
    values = _read(record["diagnostics"], _DIAGNOSTICS)
    return Diagnostics(**values | {"problems": tuple(values["problems"]), "notes": tuple(values["notes"])})


def _written(source: object, keys: tuple[str, ...]) -> Record:
    return {key: getattr(source, key) for key in keys}


def _read(record: Record, keys: tuple[str, ...]) -> Record:
    return {key: record[key] for key in keys}
