"""Converts a model's ``external=`` argument to and from plain data that can be saved.

That argument holds information from outside the study: counts of survivors, as from a registry, and experts' opinions.
"""

import math
from collections.abc import Callable, Mapping

import pandas as pd

from ..common.inputs import TableLike
from ..errors import DataError, require_known
from ..outside.counts import SurvivorCounts
from ..outside.external import External
from ..outside.opinion import Opinion, stated
from ..prior import preliz_bridge
from .migrations import Record

# The arguments of `SurvivorCounts`, besides its table, that a model file or a saved fit may hold.
_COUNTS_KEYS = ["start", "stop", "at_risk", "survivors", "weight", "hazard_ratio"]
# The arguments of `Opinion` that a model file or a saved fit may hold.
_OPINION_KEYS = ["time", "survival", "given", "at", "pool", "expert_weights", "weight", "ci_prob"]


def external_record(source: External) -> Record:
    """Survivor counts from outside the study, or experts' opinion on survival, as a dict of plain data to save.

    A table of counts is included, column by column.
    """
    if isinstance(source, SurvivorCounts):
        table = {str(name): list(map(_plain_cell, values.tolist())) for name, values in source.table.items()}
        return {key: getattr(source, key) for key in _COUNTS_KEYS} | {"table": table}
    opinion = stated(source)
    return {
        "time": opinion.time,
        "survival": opinion.pooled.experts,
        "given": opinion.given,
        "at": opinion.at,
        "pool": "linear" if opinion.pooled.is_linear else "log",
        "expert_weights": opinion.pooled.shares.tolist(),
        "weight": opinion.weight,
    }


def _plain_cell(value: object) -> object:
    """A table's cell as a string or a number. A missing value becomes NaN, and a value of any other type its text."""
    if isinstance(value, str | int | float):
        return value
    return math.nan if pd.isna(value) is True else str(value)


def external_from(records: object, table: Callable[[str], TableLike]) -> list[External]:
    """A model's ``external=`` argument (survivor counts and experts' opinions), rebuilt from saved plain data.

    ``records`` is one dict or a list of dicts. A dict with the key "table" is survivor counts, and any other is an
    opinion. The function ``table`` turns that key's value, which may be a file's name, into the table itself.
    """
    if isinstance(records, Mapping):
        records = [records]
    if not isinstance(records, list) or not all(isinstance(record, Mapping) for record in records):
        raise DataError("write each outside source under a line [[external]].")
    return [_counts(record, table) if "table" in record else _opinion(record) for record in records]


def _counts(record: Record, table: Callable[[str], TableLike]) -> SurvivorCounts:
    require_known("key of survivor counts", record, ["table", *_COUNTS_KEYS])
    return SurvivorCounts(**record | {"table": table(record["table"])})


def _opinion(record: Record) -> Opinion:
    require_known("key of an outside source", record, [*_OPINION_KEYS, "table"], required=["time", "survival"])

    def as_belief(given: object) -> object:
        return preliz_bridge.to_preliz(dict(given)) if isinstance(given, Mapping) else given

    survival = record["survival"]
    return Opinion(
        **record | {"survival": list(map(as_belief, survival)) if isinstance(survival, list) else as_belief(survival)}
    )
