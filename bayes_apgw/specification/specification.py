"""Everything that defines a posterior, built from a table and the arguments of `Model`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..data.background import Schedules
from ..data.covariates import levels_of, warn_of_eventless_levels
from ..data.design import Design
from ..data.expected import row_schedules
from ..data.formula import parse, quote_columns
from ..data.outcome import Outcome, read_outcome
from ..data.table import complete_rows, is_missing, select
from ..errors import DataError
from ..family.components import COMPONENTS
from .arguments import Arguments
from .default_priors import build_prior
from .prior import Prior
from .rows import Rows
from .structure import Grouping, Structure

MAX_GROUPS = 20_000
FEW_PATTERNS = 12


@dataclass(frozen=True)
class Facts:
    """What is known of the data even without its rows.

    Attributes
    ----------
    counts
        Of rows, and of each kind of outcome.
    patterns
        The distinct combinations of covariates, by column, if there are few.
    means
        Of each component's design columns.
    """

    counts: dict[str, float]
    follow_up: float
    notes: list[str]
    patterns: dict[str, list[object]] | None
    means: dict[str, np.ndarray]


@dataclass(frozen=True)
class Specification:
    arguments: Arguments
    structure: Structure
    prior: Prior
    facts: Facts
    stored_rows: Rows | None
    borrowed: Rows | None = None

    @property
    def rows(self) -> Rows:
        if self.stored_rows is None:
            raise DataError(
                "This fit was saved without its rows, and this needs them. It still predicts for newdata=; "
                "for the rest, load a fit that was saved with its data."
            )
        return self.stored_rows

    @property
    def evidence(self) -> list[Any]:
        return [] if self.borrowed is None else [SimpleNamespace(label="borrowed", rows=self.borrowed)]

    def row_schedules(self) -> Schedules | None:
        return row_schedules(self.rows.frame, self.arguments.background, self.arguments)

    def with_rows(self, rows: Rows) -> "Specification":
        """The same coefficients, time scale and prior, for other rows."""
        return replace(self, stored_rows=rows)


def specify(data: pd.DataFrame, arguments: Arguments) -> Specification:
    formulas = {name: quote_columns(text, data.columns) for name, text in arguments.formulas.items()}
    covariates = [column for text in formulas.values() for column in parse(text)[1].columns]
    outcome_names = {arguments.time, arguments.event, arguments.time_upper}
    if circular := [column for column in covariates if column in outcome_names]:
        raise DataError(
            f"Column {circular[0]!r} is the outcome, so it can't be a covariate. Take it out of the formula."
        )
    frame = usable_rows(data, arguments, covariates)
    outcome, notes = read_outcome(frame, arguments)
    if len(frame) < len(data):
        notes.append(f"incomplete rows dropped: {len(data) - len(frame):,}")

    by_formula = {text: Design.fit(text, frame, outcome.weights) for text in set(formulas.values())}
    designs = {name: by_formula[text][0] for name, text in formulas.items()}
    structure = _structure(designs, frame, outcome, arguments)
    for column in structure.covariates:
        if any(d.levels.get(column) for d in designs.values()) or frame[column].nunique() == 2:
            warn_of_eventless_levels(frame[column], outcome)

    rows = Rows.build(frame, outcome, structure, arguments, {name: by_formula[t][1] for name, t in formulas.items()})
    prior = build_prior(arguments.priors or {}, structure, rows)
    facts = _facts(rows, structure, arguments, notes)
    return Specification(arguments, structure, prior, facts, rows, borrowed_rows(structure, arguments))


def usable_rows(data: pd.DataFrame, arguments: Arguments, covariates: Iterable[str]) -> pd.DataFrame:
    """The columns that the model reads, for its complete rows."""
    others = [*covariates, *(arguments.groups or {}).values(), *arguments.background_columns]
    remedy = 'Fill them in, or leave incomplete rows out with missing="drop".'
    frame = select(data, arguments.names + others)
    return complete_rows(frame, dict.fromkeys(arguments.required + others), arguments.missing, remedy)


def kept_rows(spec: Specification, data: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``data`` that `usable_rows` kept, with all their columns."""
    if len(data) == len(spec.rows):
        return data
    required = select(data, [name for name in spec.rows.frame.columns if name != spec.arguments.time_upper])
    return data[~np.any([is_missing(values) for _, values in required.items()], axis=0)]


def rows_under(structure: Structure, arguments: Arguments, data: pd.DataFrame) -> Rows:
    """Another table's rows, coded as the fitted ones were."""
    frame = usable_rows(data, arguments, structure.covariates)
    return Rows.build(frame, read_outcome(frame, arguments)[0], structure, arguments)


def borrowed_rows(structure: Structure, arguments: Arguments) -> Rows | None:
    if arguments.borrow is None:
        return None
    try:
        rows = rows_under(structure, arguments, arguments.borrow.data)
    except DataError as error:
        raise DataError(f"In the earlier study of borrow=: {error}") from None
    return rows.weighted(rows.outcome.weights * arguments.borrow.weight)


def _structure(designs: dict[str, Design], frame: pd.DataFrame, outcome: Outcome, arguments: Arguments) -> Structure:
    held = arguments.held
    if "tau" in held:
        time_scale = math.exp(-held["tau"])
    else:
        time_scale = outcome.median_event_time() if arguments.time_scale == "auto" else float(arguments.time_scale)
    offsets = dict.fromkeys(COMPONENTS, 0.0) | ({} if "tau" in designs else {"tau": -math.log(time_scale)}) | held

    groups = {}
    for name in filter((arguments.groups or {}).__contains__, COMPONENTS):
        column = (arguments.groups or {})[name]
        groups[name] = Grouping(column, levels_of(frame[column]))
        if not 2 <= len(groups[name].levels) <= MAX_GROUPS:
            raise DataError(
                f"Column {column!r} has {len(groups[name].levels):,} groups; groups= needs from 2 to {MAX_GROUPS:,}."
            )
    return Structure(designs, offsets, groups, time_scale)


def _facts(rows: Rows, structure: Structure, arguments: Arguments, notes: list[str]) -> Facts:
    outcome = rows.outcome
    left = outcome.interval & (outcome.time == outcome.entry)
    kinds = {
        "events": outcome.event & ~outcome.interval,
        "right-censored": ~outcome.event,
        "left-censored": left,
        "interval-censored": outcome.interval & ~left,
        "with delayed entry": outcome.entry > 0,
    }
    counts = {"rows": float(len(rows))}
    if arguments.subject is not None:
        counts["subjects"] = float(rows.units(arguments.subject).max() + 1)
    counts |= {kind: float(outcome.weights @ mask) for kind, mask in kinds.items() if mask.any()}

    patterns = None
    distinct = rows.frame[structure.covariates].drop_duplicates() if structure.covariates else pd.DataFrame()
    if len(distinct) <= FEW_PATTERNS:
        known = structure.factor_levels

        def rank(column: pd.Series) -> pd.Series:
            return column.astype(object).map(known[column.name].index) if column.name in known else column

        patterns = {c: values.tolist() for c, values in distinct.sort_values(structure.covariates, key=rank).items()}
    means = {name: rows.covariate_means(name) for name in structure.designs}
    return Facts(counts, float(np.max(outcome.last_seen[outcome.weights > 0])), notes, patterns, means)


def merged_priors(spec: Specification, priors: Mapping[str, Any]) -> dict[str, Any]:
    """The model's own priors, with these on top, coefficient by coefficient."""
    if not isinstance(priors, Mapping):
        raise DataError(
            'Each set of priors must be a dict by component, as in {"wide": {"beta": preliz.Normal(0, 5)}}.'
        )
    merged = dict(spec.arguments.priors or {})
    for name, choice in priors.items():
        if isinstance(choice, Mapping) and name in merged and name in spec.structure.designs:
            own = merged[name]
            choice = {
                **(own if isinstance(own, Mapping) else dict.fromkeys(spec.structure.designs[name].names, own)),
                **choice,
            }
        merged[name] = choice
    return merged
