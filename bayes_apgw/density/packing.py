"""Rows, structure and prior in the one vector that `kernels.likelihood.regression` reads."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..family.arrays import floored_log
from ..family.components import COMPONENTS
from ..kernels import block
from ..kernels.block import EXACT, INTERVAL, RIGHT_CENSORED
from ..kernels.likelihood import regression
from ..kernels.native import pack
from ..specification.rows import Rows
from ..specification.specification import Specification
from ..specification.structure import Structure

_SLOTS = {
    "time": block.LOG_TIME,
    "kind": block.KIND,
    "weight": block.WEIGHT,
    "entry": block.LOG_ENTRY,
    "upper": block.LOG_UPPER,
    "background event": block.BACKGROUND_EVENT,
    "background interval": block.BACKGROUND_INTERVAL,
    "background exposure": block.BACKGROUND_EXPOSURE,
}


def outcome_columns(rows: Rows) -> dict[str, np.ndarray]:
    """The row columns of `kernels.block`."""
    outcome, expected = rows.outcome, rows.expected
    columns = {
        "time": floored_log(outcome.time),
        "kind": np.select([outcome.interval, outcome.event], [INTERVAL, EXACT], RIGHT_CENSORED),
        "weight": outcome.weights,
        "entry": floored_log(outcome.entry),
        "upper": floored_log(np.where(outcome.interval, outcome.upper, 1.0)),
    }
    if expected is not None:
        chance = np.where(outcome.interval, -np.expm1(-expected.over_interval), expected.at_exit)
        columns["background event"] = floored_log(np.where(outcome.event, chance, 1.0))
        columns["background interval"] = expected.over_interval
        columns["background exposure"] = expected.over_follow_up
    return columns


def _pack(structure: Structure, parts: Sequence[Rows], prior: np.ndarray, pointwise: bool) -> np.ndarray:
    def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    by_part = [outcome_columns(rows) for rows in parts]
    columns = {name: joined([part[name] for part in by_part]) for name in by_part[0]}
    if not any(rows.outcome.entry.any() for rows in parts):
        del columns["entry"]
    if not (columns["kind"] == INTERVAL).any():
        del columns["upper"]

    coefficients = []
    for name, design in structure.designs.items():
        for k, label in enumerate(design.names):
            key = "intercept"
            if k or not design.has_intercept:
                key, values = f"covariate {label}", joined([rows.matrices[name][:, k] for rows in parts])
                if key in columns and not np.array_equal(columns[key], values):
                    key += f" in {name}"
                columns[key] = values
            coefficients.append((list(COMPONENTS).index(name), key))
    terms = []
    for name, grouping in structure.groups.items():
        columns[f"codes {name}"] = joined([rows.codes[name] for rows in parts])
        first = structure.slices[f"{name}_group"].start
        terms.append([list(COMPONENTS).index(name), structure.slices[f"{name}_sd"].start, first, len(grouping.levels)])
    if not pointwise:
        columns = _merged(columns)
    if np.all(columns["weight"] == 1):
        del columns["weight"]

    places = {key: place for place, key in enumerate(columns)}
    return pack(
        [
            _in_blocks(list(columns.values())),
            [_SLOTS[key] for key in columns if key in _SLOTS],
            [(component, places.get(key, -1)) for component, key in coefficients],
            [structure.offsets[name] for name in COMPONENTS],
            terms,
            prior,
            [len(columns["time"]), len(columns), structure.size, pointwise, structure.mixture],
        ]
    )


def _in_blocks(columns: Sequence[np.ndarray]) -> np.ndarray:
    """By block, column and row, so that the kernel reads memory in order."""
    padding = -len(columns[0]) % block.BLOCK
    return np.stack([np.pad(values, (0, padding)).reshape(-1, block.BLOCK) for values in columns], axis=1)


def _merged(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Identical rows as one, with their weights added; rows of no weight left out."""
    codes = np.zeros(len(columns["weight"]), dtype=np.int64)
    for name, values in columns.items():
        if name != "weight" and codes.max() + 1 < len(codes):
            own, distinct = pd.factorize(values)
            codes = pd.factorize(codes * len(distinct) + own)[0]
    weights = np.bincount(codes, columns["weight"])
    keep = np.unique(codes, return_index=True)[1][weights > 0]
    return {name: values[keep] for name, values in columns.items()} | {"weight": weights[weights > 0]}


def pack_posterior(spec: Specification) -> np.ndarray:
    """For the log-likelihood plus the normal part of the prior and the outside evidence."""
    parts = [spec.rows, *(source.rows for source in spec.evidence)]
    # A row of zeros costs nothing, and tells the kernel that there is a prior even if none of it is normal.
    prior = np.vstack([spec.prior.normal_rows, np.zeros(spec.prior.size + 1)])
    return _pack(spec.structure, parts, prior, pointwise=False)


def pack_likelihood(structure: Structure, rows: Rows) -> np.ndarray:
    return _pack(structure, [rows], np.empty(0), pointwise=False)


def total_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """By draw."""
    packed = pack_likelihood(structure, rows)
    return np.array([regression(draw, packed, structure.size)[0] for draw in theta])


def pointwise_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """By draw and row, times each row's weight."""
    packed = _pack(structure, [rows], np.empty(0), pointwise=True)
    result = np.empty((len(theta), len(rows)))
    for k, draw in enumerate(theta):
        result[k] = regression(draw, packed, len(rows))[1]
    return result
