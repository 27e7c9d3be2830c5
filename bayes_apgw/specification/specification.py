"""Everything that defines a posterior, built from a table and the arguments of `Model`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ..coding.facts import Facts, gather_facts
from ..coding.rows import Rows, incomplete, last_period_times, require_rows, usable_rows
from ..coding.structure import Grouping, Structure
from ..coding.subjects import Subjects, find_subjects
from ..common.inputs import Level
from ..data.covariates import levels_of, warn_of_eventless_levels
from ..data.design import Design
from ..data.formula import parse, quote_columns
from ..data.life_table import LifeTable
from ..data.outcome import Outcome, read_outcome
from ..data.reference_levels import with_references
from ..data.schedules import Schedules
from ..data.table import find_column, select
from ..errors import DataError, Message, listing
from ..family.components import COMPONENTS
from ..outside.source import OutsideSource, warn_of_other_ranges, warn_of_other_units
from ..prior.defaults import build_prior
from ..prior.joint import Prior
from .arguments import Arguments, Priors
from .horizons import FEW_VALUES, Horizon, Horizons, find_horizons
from .subject_checks import check_subjects

# The most levels that a grouping column (the argument groups=) may have. Each level adds a random effect to sample.
MAX_GROUPS = 20_000


@dataclass(frozen=True)
class Specification:
    """Everything that defines a posterior: a model's arguments, parameter layout, prior, data and outside information.

    Attributes
    ----------
    facts
        Summaries of the data, which are available even without the rows.
    stored_rows
        The rows as the likelihood's arrays, or None in a fit that was saved without them. `rows` raises an error in
        that case.
    stored_horizons
        The end of follow-up in each group of rows (such as an arm) if it is already known, as in a saved fit. Otherwise
        None, and `horizons` finds it from the rows.
    uses_outcomes
        Whether the rows' likelihood counts. If False, the posterior comes from the prior and any earlier study,
        survivor counts or opinions alone.
    """

    arguments: Arguments
    structure: Structure
    prior: Prior
    facts: Facts
    stored_rows: Rows | None
    outside_sources: tuple[OutsideSource, ...] = ()
    stored_horizons: Horizons | None = None
    uses_outcomes: bool = True

    @property
    def rows(self) -> Rows:
        return require_rows(self.stored_rows)

    @cached_property
    def horizons(self) -> Horizons:
        """The start and end of follow-up in the whole study and in groups of its rows, such as a trial's arms.

        They are the stored ones if there are any, as in a saved fit, and are otherwise measured from the rows.
        """
        if self.stored_horizons is not None:
            return self.stored_horizons
        # A fit that was saved in file format 1 doesn't record each group's follow-up, only the last observed time.
        if self.stored_rows is None:
            return Horizons(Horizon({}, start=0.0, end=self.facts.follow_up, late_share=np.nan))
        return find_horizons(self.rows, self.structure, self.arguments)

    @cached_property
    def subjects(self) -> Subjects:
        """The fitted subjects, each as one lifetime, with the values over time of each covariate that changes."""
        return find_subjects(self.rows, self.structure, self.facts.varying)

    @cached_property
    def few_levels(self) -> dict[str, list[Level]]:
        """The levels of each discrete covariate: a factor, or a numeric column with at most `FEW_VALUES` values."""
        known = pd.DataFrame(self.facts.patterns) if self.stored_rows is None else self.rows.frame
        levels = dict(self.structure.factor_levels)
        for column in self.structure.covariates:
            if column not in levels and column in known and known[column].nunique() <= FEW_VALUES:
                levels[column] = levels_of(known[column])
        return levels

    @property
    def group_levels(self) -> dict[str, list[Level]]:
        """The groups' levels, such as the centres, for each linear predictor (such as ``beta``) with group effects."""
        return {name: grouping.levels for name, grouping in self.structure.groups.items()}

    def row_schedules(self) -> Schedules | None:
        """The background hazard of each fitted row as a step function of time; None if the model has none."""
        return self.arguments.schedules(self.rows.frame)

    def with_rows(self, rows: Rows) -> Self:
        """A copy of the model's specification with other rows of data.

        The parameter layout, reference time, prior and summaries of the data (`facts`) are not recomputed.
        """
        return replace(self, stored_rows=rows)


def specify(data: pd.DataFrame, arguments: Arguments) -> Specification:
    """Check a table, and build all that defines a model's posterior: its arrays, its prior and outside information."""
    formulas = {name: quote_columns(text, data.columns) for name, text in arguments.formulas.items()}
    others = _covariates(formulas, arguments) + arguments.other_columns
    _require_background_columns(data, arguments)
    frame = usable_rows(data, arguments, others, arguments.missing)
    frame = with_references(frame, arguments.reference or {})
    outcome, notes = read_outcome(frame, arguments)
    if len(frame) < len(data):
        notes.append(f"incomplete rows dropped: {len(data) - len(frame):,}")

    times = last_period_times(outcome)
    by_formula = {text: Design.fit(text, frame, outcome.weights, times) for text in set(formulas.values())}
    designs = {}
    matrices = {}
    for name, text in formulas.items():
        designs[name], matrices[name] = by_formula[text]
    structure = _structure(designs, frame, outcome, arguments)
    for column in structure.covariates:
        if column in structure.factor_levels or frame[column].nunique() == 2:
            warn_of_eventless_levels(frame[column], outcome)

    coder = arguments.row_coder(structure)
    rows = coder.assemble(frame, outcome, matrices, check_background=True)
    check_subjects(rows, structure, arguments)
    prior = build_prior(arguments.priors or {}, structure, rows)
    sources = arguments.outside_sources(coder)
    for source in sources:
        warn_of_other_ranges(source, rows, structure)
        warn_of_other_units(source, float(outcome.last_seen.max()))
    return Specification(arguments, structure, prior, gather_facts(rows, structure, notes), rows, sources)


def respecify(spec: Specification, rows: Rows) -> Specification:
    """The specification that the model would have if ``rows`` were its data, as when follow-up is cut short.

    The time scale (the reference time) and the default priors adapt to the new outcomes. The coding of the covariates
    stays the same.
    """
    arguments = spec.arguments
    structure = _structure(spec.structure.designs, rows.frame, rows.outcome, arguments)
    prior = build_prior(arguments.priors or {}, structure, rows)
    facts = gather_facts(rows, structure, spec.facts.notes)
    return Specification(arguments, structure, prior, facts, rows, spec.outside_sources)


def _require_background_columns(data: pd.DataFrame, arguments: Arguments) -> None:
    """Raise an error if the data lack a column that the model's life table needs. It says how to name the right one."""
    absent = [column for column in arguments.background_columns if find_column(data, column) is None]
    if absent and isinstance(arguments.background, LifeTable):
        raise DataError(
            f"The life table needs the column {listing(absent)}, and the data have {listing(data.columns, 20)}. "
            + Message(
                'Name the right one as in match={"age": "age_at_diagnosis"}. Without dates, read one period= of it.',
                "Name the right one with --match or, without dates, choose a --period. If a model file has the table, "
                "put match or period there.",
            )
        )


def _covariates(formulas: dict[str, str], arguments: Arguments) -> list[str]:
    """The columns that the formulas read. Using a column of the outcome as a covariate is an error."""
    covariates: list[str] = []
    for text in formulas.values():
        covariates += parse(text).columns
    for column in covariates:
        if column in (arguments.time, arguments.event, arguments.time_upper):
            raise DataError(
                f"Column {column!r} is the outcome, so it can't be a covariate. Take it out of the formula."
            )
    return covariates


def _structure(designs: dict[str, Design], frame: pd.DataFrame, outcome: Outcome, arguments: Arguments) -> Structure:
    """The model's parameter layout: the fitted formulas in ``designs``, with its reference time, offsets and groups."""
    held = arguments.fixed_links
    if "tau" in held:
        time_scale = math.exp(-held["tau"])
    elif arguments.time_scale == "auto":
        time_scale = outcome.median_event_time()
    else:
        time_scale = float(arguments.time_scale)
    offsets = dict.fromkeys(COMPONENTS, 0.0)
    if "tau" not in designs:
        offsets["tau"] = -math.log(time_scale)

    columns = arguments.groups or {}
    groups = {name: _grouping(frame, columns[name]) for name in COMPONENTS if name in columns}
    return Structure(designs, offsets | held, groups, time_scale, arguments.shifts, arguments.cure_form)


def _grouping(frame: pd.DataFrame, column: str) -> Grouping:
    levels = levels_of(frame[column])
    if not 2 <= len(levels) <= MAX_GROUPS:
        raise DataError(f"Column {column!r} has {len(levels):,} groups; groups= needs from 2 to {MAX_GROUPS:,}.")
    return Grouping(column, levels)


def kept_rows(spec: Specification, data: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``data`` that the model didn't drop as incomplete, with all their columns."""
    if len(data) == len(spec.rows):
        return data
    return data[~incomplete(select(data, spec.rows.frame.columns), spec.arguments)]


def merged_priors(spec: Specification, priors: Priors) -> Priors:
    """The priors that the user gave the model, overridden by ``priors`` wherever both cover a coefficient."""
    if not isinstance(priors, Mapping):
        raise DataError(
            'Each set of priors must be a dict by component, as in {"wide": {"beta": preliz.Normal(0, 5)}}.'
        )
    merged = dict(spec.arguments.priors or {})
    for name, choice in priors.items():
        if isinstance(choice, Mapping) and name in merged and name in spec.structure.designs:
            existing = merged[name]
            if not isinstance(existing, Mapping):
                existing = dict.fromkeys(spec.structure.designs[name].names, existing)
            choice = {**existing, **choice}
        merged[name] = choice
    return merged
