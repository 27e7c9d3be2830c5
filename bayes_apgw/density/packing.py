"""Packs a model's data, coefficient layout and prior into the one vector that `kernels.likelihood.regression` reads.

The functions at the end call that compiled function, to evaluate log-likelihoods for many draws.
"""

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
from ..kernels.block import EXACT, INTERVAL, NO_CURE_COMPONENT, RIGHT_CENSORED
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

# Where each outcome column (time, entry, weight and so on) is copied to in the compiled likelihood's working memory.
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
    """The options for packing a regression into a vector for the compiled likelihood, and what to pack besides rows.

    Attributes
    ----------
    pointwise
        Whether to give each row's log-likelihood in place of the gradient.
    without_cure
        Whether to leave out any cure fraction, so that the regression describes the uncured alone.
    is_reweighted
        Whether the rows' weights will be multiplied by further factors. No rows are then merged or dropped, and
        the column of weights is kept even if they are all 1.
    prior, continues, before_entry, spans
        What goes into the `RegressionSections` of the same names, or None to leave that section empty.
    """

    pointwise: bool = False
    without_cure: bool = False
    is_reweighted: bool = False
    prior: np.ndarray | None = None
    continues: np.ndarray | None = None
    before_entry: Rows | None = None
    spans: np.ndarray | None = None


# The packing options for the auxiliary regressions that give the cumulative hazards of the uncured, over a subject's
# earlier rows or before entry. They leave out the cure fraction, and keep every row separate.
_UNCURED_ONLY = _Extras(without_cure=True, is_reweighted=True)


def outcome_columns(rows: Rows) -> Columns:
    """The columns, by name, that describe each row's outcome and background hazard to the likelihood.

    ``time``, ``entry``, ``upper`` and ``background event`` are on the log scale. The background columns are left out if
    the model has no background hazard. `kernels.scratch` says what each column holds.
    """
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
    """The flat vector of data from which the compiled likelihood computes a regression on all the rows in ``parts``.

    ``parts`` are sets of rows, such as the study's and an earlier study's, and ``extras`` has the options and any
    prior. Every linear predictor must be constant within each row; `_pack_pieces` first cuts rows so that it is.
    Identical rows are merged, unless ``extras`` needs them to stay separate.
    """
    covariates, coefficient_columns = _covariate_columns(structure, parts)
    groups = {f"codes {name}": _concatenated([rows.codes[name] for rows in parts]) for name in structure.groups}
    columns = _needed_outcome_columns(parts) | covariates | groups
    if not (extras.pointwise or extras.is_reweighted or extras.continues is not None):
        columns = _merge_identical_rows(columns)
    if np.all(columns["weight"] == 1) and not extras.is_reweighted:
        del columns["weight"]

    column_positions = {key: position for position, key in enumerate(columns)}
    coefficients = [
        Coefficient(predictor=_PREDICTOR_POSITIONS[name], column=INTERCEPT if key is None else column_positions[key])
        for name, key in coefficient_columns
    ]
    cure_form = None if extras.without_cure else structure.cure_form
    settings = RegressionSettings(
        rows=len(columns["time"]),
        columns=len(columns),
        parameters=structure.size,
        pointwise=extras.pointwise,
        cure_form=NO_CURE_COMPONENT if cure_form is None else cure_form.kernel_code,
    )
    before_entry_rows = extras.before_entry
    sections: RegressionSections[ArrayLike] = RegressionSections(
        table=_in_blocks(list(columns.values())),
        slots=[_SLOTS[key] for key in columns if key in _SLOTS],
        coefficients=coefficients,
        offsets=Predictors(**structure.offsets),
        group_terms=[_group_term(structure, name) for name in structure.groups],
        prior=_NOTHING if extras.prior is None else extras.prior,
        history=_NOTHING if extras.continues is None else _pack(structure, list(map(history_of, parts)), _UNCURED_ONLY),
        continues=_NOTHING if extras.continues is None else extras.continues,
        before_entry=_NOTHING if before_entry_rows is None else _pack(structure, [before_entry_rows], _UNCURED_ONLY),
        before_entry_groups=_NOTHING if before_entry_rows is None else before_entry_rows.codes["beta"],
        spans=_NOTHING if extras.spans is None else extras.spans,
        settings=settings,
    )
    return pack(sections)


def history_of(rows: Rows) -> Rows:
    """The same rows without events, weights or background hazard, for computing their cumulative hazards.

    Each one's log-likelihood is then minus the model's cumulative hazard from entry to its time.
    """
    return without_events(rows, rows.outcome.entry, rows.outcome.time, np.ones(len(rows)))


def _pack_pieces(structure: Structure, parts: Sequence[Rows], extras: _Extras) -> tuple[np.ndarray, list[Pieces]]:
    """Cut the rows into pieces of time with constant linear predictors, and pack those for the compiled likelihood.

    ``parts`` are sets of rows, such as the study's and an earlier study's, and ``extras`` has the options and any
    prior. Returns the flat vector of data, and the `Pieces` of each set.
    """
    carried = any(carries_hazard(structure, rows) for rows in parts)
    pieces = [pieces_of(structure, rows, carried) for rows in parts]
    if carried:
        extras = extras._replace(continues=np.concatenate([part.continues for part in pieces]))
    return _pack(structure, [part.rows for part in pieces], extras), pieces


def _concatenated(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _needed_outcome_columns(parts: Sequence[Rows]) -> Columns:
    """The outcome's columns for all the sets of rows in ``parts``, without ``entry`` or ``upper`` if no row needs it.

    The compiled likelihood skips the work for late entry and for interval censoring if it isn't given their columns.
    """
    by_part = [outcome_columns(rows) for rows in parts]
    columns = {name: _concatenated([part[name] for part in by_part]) for name in by_part[0]}
    if not any(rows.outcome.entry.any() for rows in parts):
        del columns["entry"]
    if not (columns["kind"] == INTERVAL).any():
        del columns["upper"]
    return columns


def _covariate_columns(structure: Structure, parts: Sequence[Rows]) -> tuple[Columns, list[tuple[str, str | None]]]:
    """The covariates' columns for all the sets of rows in ``parts``, and which column each coefficient multiplies.

    A covariate that has the same values in several linear predictors is stored once. The list has a pair for each
    coefficient, in the order of the parameter vector: the name of its linear predictor (such as "tau"), and the key of
    its column, which is None for an intercept.
    """
    columns: Columns = {}
    coefficients: list[tuple[str, str | None]] = []
    for name, design in structure.designs.items():
        for k, label in enumerate(design.names):
            if k == 0 and design.has_intercept:
                coefficients.append((name, None))
                continue
            key = f"covariate {label}"
            values = _concatenated([rows.matrices[name][:, k] for rows in parts])
            if key in columns and not np.array_equal(columns[key], values):
                key += f" in {name}"
            columns[key] = values
            coefficients.append((name, key))
    if structure.shifts:
        # An earlier study may have its own shift of an intercept. That shift is the coefficient of a column that is 1
        # in the earlier study's rows.
        columns["shifted"] = _concatenated([np.full(len(rows), float(rows.shifted)) for rows in parts])
        coefficients += [(name, "shifted") for name in structure.shifts]
    return columns, coefficients


def _group_term(structure: Structure, name: str) -> GroupTerm[int]:
    """Where the group effects of the linear predictor ``name`` (such as "beta") lie in the parameter vector."""
    return GroupTerm(
        predictor=_PREDICTOR_POSITIONS[name],
        sd_position=structure.slices[f"{name}_sd"].start,
        first_effect=structure.slices[f"{name}_group"].start,
        levels=len(structure.groups[name].levels),
    )


def _in_blocks(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The columns as one array with shape (blocks, columns, rows in a block), with zeros to fill the last block.

    The compiled likelihood computes one block of `scratch.BLOCK` rows at a time, so with this shape it reads memory in
    order.
    """
    padding = -len(columns[0]) % scratch.BLOCK
    return np.stack([np.pad(values, (0, padding)).reshape(-1, scratch.BLOCK) for values in columns], axis=1)


def _merge_identical_rows(columns: Columns) -> Columns:
    """The same columns, with rows that differ only in weight merged into one that has the sum of their weights.

    Rows whose weight is then 0 are left out.
    """
    row_codes = np.zeros(len(columns["weight"]), dtype=np.int64)
    for name, values in columns.items():
        all_distinct = row_codes.max() + 1 == len(row_codes)
        if name != "weight" and not all_distinct:
            value_codes, distinct = pd.factorize(values)
            row_codes, _ = pd.factorize(row_codes * len(distinct) + value_codes)
    weights = np.bincount(row_codes, columns["weight"])
    _, first_rows = np.unique(row_codes, return_index=True)
    keep = first_rows[weights > 0]
    return {name: values[keep] for name, values in columns.items()} | {"weight": weights[weights > 0]}


def pack_posterior(spec: Specification) -> np.ndarray:
    """The flat vector of data from which the compiled code computes a model's log posterior.

    Priors that aren't normal are left out.

    That log density is the sum of the log-likelihood, the normal part of the log prior, the log density of the group
    effects, the terms of any earlier studies, survivor counts and opinions, and any correction for
    ``joint_entry=True``. The study's own rows get weight 0 if ``spec`` says to ignore their outcomes.
    """
    study_rows = spec.rows if spec.uses_outcomes else spec.rows.to_the_power(0.0)
    parts = [study_rows, *(source.rows for source in spec.outside_sources if source.spans is None)]
    # The compiled code adds the group effects' density only if the matrix of normal priors has a row. An extra row of
    # zeros makes sure that it has one, even if no prior is normal, and adds nothing to the density.
    prior = np.vstack([spec.prior.normal_rows, np.zeros(spec.prior.size + 1)])
    before_entry_rows = before_entry(spec.structure, spec.rows) if spec.arguments.joint_entry else None
    packed, _ = _pack_pieces(
        spec.structure, parts, _Extras(prior=prior, before_entry=before_entry_rows, spans=_pack_spans(spec))
    )
    return packed


def _pack_spans(spec: Specification) -> np.ndarray | None:
    """A model's outside survivor counts and expert opinions as one flat vector, or None if none has any weight."""
    sources = [
        (source.rows, source.spans) for source in spec.outside_sources if source.spans is not None and source.has_weight
    ]
    if not sources:
        return None
    parts = [_unweighted(rows) for rows, _ in sources]
    packed, pieces = _pack_pieces(spec.structure, parts, _Extras(is_reweighted=True))
    span_of_piece = []
    records: list[np.ndarray] = []
    knots = _NOTHING
    cubics = _NOTHING
    for (rows, spans), source_pieces in zip(sources, pieces, strict=True):
        span_of_piece.append(source_pieces.owner + sum(len(earlier) for earlier in records))
        span: Span[ArrayLike] = Span(
            power=rows.outcome.weights,
            hazard_ratio=spans.hazard_ratio,
            background=spans.background,
            survivors=0,
            deaths=0,
            first_knot=len(knots),
            knot_count=0,
        )
        if isinstance(spans.known, Binomial):
            span = span._replace(survivors=spans.known.survivors, deaths=spans.known.deaths)
        else:
            spline = spans.known.spline
            span = span._replace(knot_count=len(spline.x) - 1)
            knots = np.append(knots, spline.x[:-1])
            cubics = np.append(cubics, spline.c.T)
        records.append(np.column_stack(np.broadcast_arrays(*span)))
    return pack(
        SpanSections(
            regression=packed,
            span_of_piece=_concatenated(span_of_piece),
            spans=_concatenated(records),
            knots=knots,
            cubics=cubics,
        )
    )


def _unweighted(rows: Rows) -> Rows:
    return rows.weighted(np.ones(len(rows)))


def pack_likelihood(structure: Structure, rows: Rows) -> np.ndarray:
    """The flat vector of data from which the compiled code computes the log-likelihood of ``rows``, with no prior."""
    packed, _ = _pack_pieces(structure, [rows], _Extras())
    return packed


def total_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """The weighted log-likelihood of all the rows together, for each draw in ``theta``, with shape (draws,)."""
    values, _ = regression.each(theta, pack_likelihood(structure, rows), structure.size)
    return values


def pointwise_log_likelihood(structure: Structure, rows: Rows, theta: np.ndarray) -> np.ndarray:
    """Each row's log-likelihood times its weight, for each draw in ``theta``, with shape (draws, rows)."""
    packed, (pieces,) = _pack_pieces(structure, [rows], _Extras(pointwise=True))
    _, terms = regression.each(theta, packed, len(pieces.rows))
    return pieces.summed_by_row(terms)


def net_cumulative_hazards(structure: Structure, spans: Rows, theta: np.ndarray) -> np.ndarray:
    """The model's cumulative hazard over each span of time, without any background hazard, with shape (draws, spans).

    ``theta`` has a parameter vector for each draw. ``spans`` has one row, without an event or any background hazard,
    for each span. The rows' weights are ignored.
    """
    return np.maximum(-pointwise_log_likelihood(structure, _unweighted(spans), theta), 0.0)


def outside_log_density(structure: Structure, source: OutsideSource, theta: np.ndarray) -> np.ndarray:
    """The term that one source from outside the study adds to the log prior, for each draw in ``theta``.

    The term is the weighted log-likelihood of an earlier study or of survivor counts, or the weighted log density of an
    expert opinion. The result has shape (draws,).
    """
    if source.spans is None:
        return total_log_likelihood(structure, source.rows, theta)
    if not source.has_weight:
        return np.zeros(len(theta))
    return source.spans.log_density(net_cumulative_hazards(structure, source.rows, theta)) @ source.rows.outcome.weights
