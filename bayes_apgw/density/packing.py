"""Rows, structure and prior in the one vector that `kernels.likelihood.regression` reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..coding.pieces import Pieces, before_entry, carries_hazard, pieces_of, without_events
from ..coding.rows import Rows
from ..coding.structure import Structure
from ..family.arrays import floored_log
from ..family.components import COMPONENTS
from ..kernels import scratch
from ..kernels.block import EXACT, INTERVAL, RIGHT_CENSORED
from ..kernels.layouts import (
    INTERCEPT,
    PREDICTOR,
    Coefficient,
    GroupTerm,
    Predictors,
    RegressionSections,
    RegressionSettings,
    Span,
    SpanSections,
)
from ..kernels.likelihood import regression
from ..kernels.native import pack
from ..outside.counts import Binomial
from ..outside.source import OutsideSource
from ..specification.specification import Specification

type Columns = dict[str, np.ndarray]

_SLOTS = {
    "time": scratch.LOG_TIME,
    "kind": scratch.KIND,
    "weight": scratch.WEIGHT,
    "entry": scratch.LOG_ENTRY,
    "upper": scratch.LOG_UPPER,
    "background event": scratch.BACKGROUND_EVENT,
    "background interval": scratch.BACKGROUND_INTERVAL,
    "background exposure": scratch.BACKGROUND_EXPOSURE,
}
_PREDICTOR_POSITIONS = {name: getattr(PREDICTOR, name) for name in COMPONENTS}
_NOTHING = np.empty(0)


class _Extras(NamedTuple):
    """What is packed beside the rows; `RegressionSections` describes them.

    An inner regression is of the uncured alone. One that is reweighted keeps every row, and a column of weights.
    """

    pointwise: bool = False
    is_inner: bool = False
    is_reweighted: bool = False
    prior: np.ndarray | None = None
    continues: np.ndarray | None = None
    before_entry: Rows | None = None
    spans: np.ndarray | None = None


_INNER = _Extras(is_inner=True, is_reweighted=True)


def outcome_columns(rows: Rows) -> Columns:
    """The columns that describe a row to `kernels.block`."""
    outcome = rows.outcome
    expected = rows.expected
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


def _pack(structure: Structure, parts: Sequence[Rows], extras: _Extras) -> np.ndarray:
    """Of rows in which every predictor is constant."""
    covariates, coefficient_columns = _covariate_columns(structure, parts)
    groups = {f"codes {name}": _joined([rows.codes[name] for rows in parts]) for name in structure.groups}
    columns = _needed_outcome_columns(parts) | covariates | groups
    if not (extras.pointwise or extras.is_reweighted or extras.continues is not None):
        columns = _merged(columns)
    if np.all(columns["weight"] == 1) and not extras.is_reweighted:
        del columns["weight"]

    places = {key: place for place, key in enumerate(columns)}
    coefficients = [
        Coefficient(predictor=_PREDICTOR_POSITIONS[name], column=INTERCEPT if key is None else places[key])
        for name, key in coefficient_columns
    ]
    settings = RegressionSettings(
        rows=len(columns["time"]),
        columns=len(columns),
        parameters=structure.size,
        pointwise=extras.pointwise,
        mixture=structure.mixture and not extras.is_inner,
    )
    before = extras.before_entry
    sections: RegressionSections[ArrayLike] = RegressionSections(
        table=_in_blocks(list(columns.values())),
        slots=[_SLOTS[key] for key in columns if key in _SLOTS],
        coefficients=coefficients,
        offsets=Predictors(**structure.offsets),
        group_terms=[_group_term(structure, name) for name in structure.groups],
        prior=_NOTHING if extras.prior is None else extras.prior,
        history=_NOTHING if extras.continues is None else _pack(structure, list(map(history_of, parts)), _INNER),
        continues=_NOTHING if extras.continues is None else extras.continues,
        before_entry=_NOTHING if before is None else _pack(structure, [before], _INNER),
        before_entry_groups=_NOTHING if before is None else before.codes["beta"],
        spans=_NOTHING if extras.spans is None else extras.spans,
        settings=settings,
    )
    return pack(sections)


def history_of(rows: Rows) -> Rows:
    return without_events(rows, rows.outcome.entry, rows.outcome.time, np.ones(len(rows)))


def _pack_pieces(structure: Structure, parts: Sequence[Rows], extras: _Extras) -> tuple[np.ndarray, list[Pieces]]:
    carried = any(carries_hazard(structure, rows) for rows in parts)
    pieces = [pieces_of(structure, rows, carried) for rows in parts]
    if carried:
        extras = extras._replace(continues=np.concatenate([each.continues for each in pieces]))
    return _pack(structure, [each.rows for each in pieces], extras), pieces


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _needed_outcome_columns(parts: Sequence[Rows]) -> Columns:
    """The kernel skips the work for entries and for intervals if it isn't given their columns."""
    by_part = [outcome_columns(rows) for rows in parts]
    columns = {name: _joined([part[name] for part in by_part]) for name in by_part[0]}
    if not any(rows.outcome.entry.any() for rows in parts):
        del columns["entry"]
    if not (columns["kind"] == INTERVAL).any():
        del columns["upper"]
    return columns


def _covariate_columns(structure: Structure, parts: Sequence[Rows]) -> tuple[Columns, list[tuple[str, str | None]]]:
    """The distinct covariates, and for each coefficient its component and its covariate: None for an intercept."""
    columns: Columns = {}
    coefficients: list[tuple[str, str | None]] = []
    for name, design in structure.designs.items():
        for k, label in enumerate(design.names):
            if k == 0 and design.has_intercept:
                coefficients.append((name, None))
                continue
            key = f"covariate {label}"
            values = _joined([rows.matrices[name][:, k] for rows in parts])
            if key in columns and not np.array_equal(columns[key], values):
                key += f" in {name}"
            columns[key] = values
            coefficients.append((name, key))
    if structure.shifts:
        columns["shifted"] = _joined([np.full(len(rows), float(rows.shifted)) for rows in parts])
        coefficients += [(name, "shifted") for name in structure.shifts]
    return columns, coefficients


def _group_term(structure: Structure, name: str) -> GroupTerm[int]:
    return GroupTerm(
        predictor=_PREDICTOR_POSITIONS[name],
        sd_position=structure.slices[f"{name}_sd"].start,
        first_effect=structure.slices[f"{name}_group"].start,
        levels=len(structure.groups[name].levels),
    )


def _in_blocks(columns: Sequence[np.ndarray]) -> np.ndarray:
    """By block, column and row, so that the kernel reads memory in order."""
    padding = -len(columns[0]) % scratch.BLOCK
    return np.stack([np.pad(values, (0, padding)).reshape(-1, scratch.BLOCK) for values in columns], axis=1)


def _merged(columns: Columns) -> Columns:
    """Identical rows as one, with their weights added; rows of no weight left out."""
    codes = np.zeros(len(columns["weight"]), dtype=np.int64)
    for name, values in columns.items():
        all_distinct = codes.max() + 1 == len(codes)
        if name != "weight" and not all_distinct:
            own, distinct = pd.factorize(values)
            codes, _ = pd.factorize(codes * len(distinct) + own)
    weights = np.bincount(codes, columns["weight"])
    _, first_rows = np.unique(codes, return_index=True)
    keep = first_rows[weights > 0]
    return {name: values[keep] for name, values in columns.items()} | {"weight": weights[weights > 0]}


def pack_posterior(spec: Specification) -> np.ndarray:
    """For the log-likelihood plus the normal part of the prior and the outside evidence."""
    own = spec.rows if spec.uses_outcomes else spec.rows.to_the_power(0.0)
    parts = [own, *(source.rows for source in spec.outside_sources if source.spans is None)]
    # A row of zeros costs nothing, and tells the kernel that there is a prior even if none of it is normal.
    prior = np.vstack([spec.prior.normal_rows, np.zeros(spec.prior.size + 1)])
    before = before_entry(spec.structure, spec.rows) if spec.arguments.joint_entry else None
    packed, _ = _pack_pieces(spec.structure, parts, _Extras(prior=prior, before_entry=before, spans=_pack_spans(spec)))
    return packed


def _pack_spans(spec: Specification) -> np.ndarray | None:
    sources = [
        (source.rows, source.spans) for source in spec.outside_sources if source.spans is not None and source.has_weight
    ]
    if not sources:
        return None
    parts = [_unweighted(rows) for rows, _ in sources]
    packed, pieces = _pack_pieces(spec.structure, parts, _Extras(is_reweighted=True))
    owners = []
    records: list[np.ndarray] = []
    knots = _NOTHING
    cubics = _NOTHING
    for (rows, spans), own in zip(sources, pieces, strict=True):
        owners.append(own.owner + sum(len(earlier) for earlier in records))
        span: Span[ArrayLike] = Span(
            power=rows.outcome.weights,
            hazard_ratio=spans.hazard_ratio,
            background=spans.background,
            survivors=0,
            deaths=0,
            first_knot=len(knots),
            knots=0,
        )
        if isinstance(spans.known, Binomial):
            span = span._replace(survivors=spans.known.survivors, deaths=spans.known.deaths)
        else:
            spline = spans.known.spline
            span = span._replace(knots=len(spline.x) - 1)
            knots = np.append(knots, spline.x[:-1])
            cubics = np.append(cubics, spline.c.T)
        records.append(np.column_stack(np.broadcast_arrays(*span)))
    return pack(
        SpanSections(regression=packed, owner=_joined(owners), spans=_joined(records), knots=knots, cubics=cubics)
    )


def _unweighted(rows: Rows) -> Rows:
    return rows.weighted(np.ones(len(rows)))


def pack_likelihood(structure: Structure, rows: Rows) -> np.ndarray:
    packed, _ = _pack_pieces(structure, [rows], _Extras())
    return packed


def total_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """By draw."""
    values, _ = regression.each(theta, pack_likelihood(structure, rows), structure.size)
    return values


def pointwise_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """By draw and row, times each row's weight."""
    packed, (pieces,) = _pack_pieces(structure, [rows], _Extras(pointwise=True))
    _, terms = regression.each(theta, packed, len(pieces.rows))
    return pieces.summed_by_row(terms)


def net_totals(structure: Structure, spans: Rows, theta: np.ndarray) -> np.ndarray:
    """By draw and span: the model's cumulative hazard, without any background."""
    return np.maximum(-pointwise_log_likelihood(structure, _unweighted(spans), theta), 0.0)


def outside_log_density(structure: Structure, source: OutsideSource, theta: np.ndarray) -> np.ndarray:
    """By draw."""
    if source.spans is None:
        return total_log_likelihood(structure, source.rows, theta)
    if not source.has_weight:
        return np.zeros(len(theta))
    return source.spans.log_density(net_totals(structure, source.rows, theta)) @ source.rows.outcome.weights
