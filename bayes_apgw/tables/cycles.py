"""Each arm's survival at the ends of an economic model's cycles, draw by draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from ..caveats.assumptions import unfitted_value_caveats
from ..caveats.paths_and_entry import refuse_unknown_paths
from ..coding.coded_periods import code_periods
from ..common.inputs import Level, TableLike, is_number
from ..data.covariates import levels_of
from ..data.table import model_spelling
from ..errors import AssumptionWarning, DataError, diverted_warnings, message_of, warn
from ..estimates.predictor import ask
from ..estimates.question import Question
from ..prediction import quantities
from ..prediction.ensemble import Ensemble
from ..prediction.target import GroupMode, Target
from ..specification.description import equations, short_name
from ..specification.horizons import FEW_VALUES

_MOST_CYCLES = 10_000


@dataclass(frozen=True)
class ArmCycles:
    """``totals`` is the cumulative hazard by draw and edge. ``parameters`` are by draw, if one curve stands for all."""

    label: str
    totals: np.ndarray
    mean: np.ndarray
    parameters: pd.DataFrame | None

    @property
    def survival(self) -> np.ndarray:
        """By draw and edge."""
        return np.exp(-self.totals)

    @property
    @np.errstate(invalid="ignore")
    def transitions(self) -> np.ndarray:
        """By draw and cycle: the chance of the event in it, for someone who starts it event-free."""
        gains = np.where(self.totals[:, 1:] < np.inf, np.diff(self.totals), np.inf)
        return -np.expm1(-np.maximum(gains, 0.0))


@dataclass(frozen=True)
class CycleTable:
    """``edges`` are 0 and the end of each cycle. ``facts`` say what it is of, by heading."""

    arms: list[ArmCycles]
    edges: np.ndarray
    discount_rate: float
    coefficients: pd.DataFrame
    facts: dict[str, str]
    notes: tuple[str, ...]

    @property
    def parameters(self) -> pd.DataFrame | None:
        if any(arm.parameters is None for arm in self.arms):
            return None
        tables = {arm.label: arm.parameters for arm in self.arms}
        return pd.concat(tables, names=["arm", "draw"])


def tabulate_cycles(
    ensemble: Ensemble,
    by: str | None,
    levels: Sequence[Level] | None,
    newdata: TableLike | None,
    *,
    length: float,
    until: float,
    discount_rate: float,
    all_cause: bool | None,
    group: GroupMode | None,
    draws: int,
    progressbar: bool,
) -> CycleTable:
    edges = _edges(length, until)
    if not (isinstance(draws, int | np.integer) and draws >= 1):
        raise DataError(f"draws= must be a whole number of at least 1, not {draws!r}.")
    ensemble = ensemble.thinned(math.ceil(ensemble.size / draws))
    if all_cause is None:
        all_cause = ensemble.has_background
    spec = ensemble.spec
    if by is not None:
        by = model_spelling(by, spec.structure.columns)
    needs_rows = spec.structure.columns not in ([], [by]) or (all_cause and spec.arguments.background_columns)
    if newdata is None and spec.stored_rows is None and not needs_rows:
        newdata = pd.DataFrame(index=[0])
    totals = quantities.cumulative_hazard(ensemble.follow_up, edges)
    mean = quantities.rmst(ensemble.follow_up, edges[-1], discount_rate)
    question = ask(ensemble, totals, newdata, True, all_cause, group, progressbar, assigned=by)

    arms = []
    notes: list[str] = []
    with diverted_warnings() as caught:
        for label, target in _targets(question, by, levels).items():
            found = replace(question, target=target).predict()
            area = replace(question, target=target, quantity=mean).predict()
            by_draw = found.draws.to_numpy().reshape(ensemble.size, -1)
            arms.append(ArmCycles(label, by_draw, area.draws.to_numpy().ravel(), _parameters(ensemble, target)))
            notes += found.notes
    if by is None and len(question.target.merged().frame) > 1:
        notes.append("This one arm is an average over everyone. For separate arms, name their column in by=.")
    for message in dict.fromkeys(map(message_of, caught)):
        warn(message, AssumptionWarning)
    facts = _facts(question, edges, discount_rate)
    return CycleTable(arms, edges, discount_rate, _coefficients(ensemble), facts, tuple(dict.fromkeys(notes)))


def _edges(length: float, until: float) -> np.ndarray:
    if not (is_number(length) and is_number(until) and 0 < length <= until < np.inf):
        raise DataError(
            f"Give finite times with 0 < length <= until, in the model's unit, not {length!r} and {until!r}."
        )
    count = round(until / length)
    if count > _MOST_CYCLES:
        raise DataError(
            f"That is {count:,} cycles, and the limit is {_MOST_CYCLES:,}. Both times are in the model's unit."
        )
    if not math.isclose(count * length, until, rel_tol=1e-6):
        raise DataError(
            f"until={until:g} is {until / length:.6g} cycles, and must be a whole number of them, "
            f"such as until={math.ceil(until / length) * length:.10g}."
        )
    return np.linspace(0, until, count + 1)


def _targets(question: Question, by: str | None, levels: Sequence[Level] | None) -> dict[str, Target]:
    if by is None:
        if levels is not None:
            raise DataError("levels= are the values of a covariate, so name that in by=.")
        return {"all": question.target}
    refuse_unknown_paths(question.ensemble, question.quantity, question.target, by)
    if levels is None:
        levels = _fitted_levels(question.ensemble, by)
    if isinstance(levels, str) or np.ndim(levels) != 1 or not 0 < len(set(map(str, levels))) == len(levels):
        raise DataError(f"levels= must be a list of different values of {by!r}, not {levels!r}.")
    if by in question.ensemble.spec.structure.covariates:
        for caveat in unfitted_value_caveats(question.ensemble.spec, by, levels):
            warn(caveat, AssumptionWarning)
    return {str(level): question.target.with_value(by, level) for level in levels}


def _fitted_levels(ensemble: Ensemble, by: str) -> list[Level]:
    spec = ensemble.spec
    if by in spec.few_levels:
        return spec.few_levels[by]
    patterns = spec.facts.patterns or {}
    values = pd.Series(patterns[by], name=by) if by in patterns else spec.rows.frame[by]
    if values.nunique() > FEW_VALUES:
        raise DataError(f"Column {by!r} has {values.nunique():,} values. Choose the arms with levels=.")
    return levels_of(values)


def _parameters(ensemble: Ensemble, target: Target) -> pd.DataFrame | None:
    """None if the arm averages several curves, or its covariates change."""
    columns = ensemble.spec.structure.columns
    frame = target.frame.filter(items=columns)
    if len(frame.columns) and len(frame.drop_duplicates()) > 1:
        return None
    table = pd.DataFrame(np.nan, range(1, ensemble.size + 1), ["phi", "lam", "gamma", "kappa", "mixture_cure"])
    for part in ensemble.parts:
        structure = part.spec.structure
        if structure.groups and target.group != "known":
            return None
        course = code_periods(structure, frame.iloc[:1], part.spec.group_levels)
        if len(course.starts) > 1:
            return None
        (own,) = course.predictors(part.theta)
        cured = expit(own["cure"]) if structure.mixture else np.zeros_like(own["cure"])
        natural = [np.exp(own["tau"]), np.exp(own["beta"]), np.exp(own["alpha"]), np.expm1(own["nu"]), cured]
        table.iloc[part.positions] = np.hstack(natural)
    return table


def _coefficients(ensemble: Ensemble) -> pd.DataFrame:
    """By draw. In an average, ``model`` says whose each is, and the others' coefficients are empty."""
    tables = []
    for number, part in enumerate(ensemble.parts, start=1):
        labels = part.spec.structure.labels
        table = pd.DataFrame(part.theta[:, : len(labels)], pd.Index(part.positions + 1, name="draw"), labels)
        if len(ensemble.parts) > 1:
            table.insert(0, "model", number)
        tables.append(table)
    return pd.concat(tables).sort_index()


def _facts(question: Question, edges: np.ndarray, discount_rate: float) -> dict[str, str]:
    ensemble = question.ensemble
    spec = ensemble.spec
    unit = spec.arguments.time_unit or f"units of the column {spec.arguments.time!r}"
    scale = "net of the background hazard" if ensemble.has_background else "from all the events that were fitted"
    seed = f", from seed {ensemble.parts[0].seed}" if len(ensemble.parts) == 1 else ""
    facts = {
        "Unit of time": unit,
        "Cycles": f"{len(edges) - 1:,}, each of {edges[1]:.6g} {unit}, up to {edges[-1]:.6g}",
        "Follow-up": f"to {ensemble.follow_up:.4g} {unit}; later cycles are extrapolated",
        "Survival": "all-cause, with the background hazard included" if question.target.all_cause else scale,
        "Population": "the fitted subjects" if question.target.is_fitted else "the covariates given",
        "Draws": f"{ensemble.size:,}{seed}. Use the same draw in every arm",
        "Discounting": f"none in the probabilities; the means count time t as exp(-{discount_rate:.6g} t)",
    }
    if question.target.frame.columns.empty:
        del facts["Population"]
    for number, each in enumerate(ensemble.specs, start=1):
        lines = [short_name(each), *equations(each), *(f"with {source.description}" for source in each.outside_sources)]
        facts["Model" if len(ensemble.parts) == 1 else f"Model {number}"] = "\n".join(lines)
    return facts
