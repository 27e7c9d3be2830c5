"""Converts survivor counts and opinions, the outside sources of ``external=``, to and from plain data."""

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

# The keys that a record may have: the arguments of `SurvivorCounts` (besides its table), and those of `Opinion`.
_COUNTS_KEYS = ["start", "stop", "at_risk", "survivors", "weight", "hazard_ratio"]
_OPINION_KEYS = ["time", "survival", "given", "at", "pool", "expert_weights", "weight", "ci_prob"]


def external_record(source: External) -> Record:
    """Survivor counts or an opinion as a dict of plain data. A table of counts is included, column by column."""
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
    """The survivor counts and opinions that one record, or a list of records, describes.

    A record with the key "table" is survivor counts, and any other is an opinion. The function ``table`` turns that
    key's value, which may be a file's name, into the table itself.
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
