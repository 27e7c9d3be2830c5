"""Computing each arm's survival at the ends of an economic model's cycles, for each draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..caveats.assumptions import unfitted_value_caveats
from ..coding.coded_periods import code_periods
from ..common.inputs import Level, TableLike, is_number
from ..data.table import model_spelling
from ..errors import AssumptionWarning, DataError, diverted_warnings, message_of, warn
from ..estimates.question import Question, ask_for_arms
from ..family.cure_forms import NON_MIXTURE
from ..family.formulas import ARRAYS
from ..prediction import quantities
from ..prediction.ensemble import Ensemble
from ..prediction.target import GroupMode, Target
from ..specification.description import equations, short_name
from ..specification.horizons import FEW_VALUES
from ..specification.specification import Specification

# The most cycles (time steps of an economic model) that a table of survival may have. A request for more is refused.
_MOST_CYCLES = 10_000


@dataclass(frozen=True)
class ArmCycles:
    """One arm's survival over the cycles of an economic model.

    Attributes
    ----------
    label
        The arm's level as text, or "all" if there is only one arm and it has no level.
    cumulative_hazards
        The cumulative hazard at time 0 and at the end of each cycle, with shape (draws, cycles + 1).
    mean
        The restricted mean survival time up to the end of the last cycle, with any discounting, with shape (draws,).
    parameters
        The APGW parameters of the arm's fitted curve, without any background hazard, with a line for each draw. It is
        None if no single set of parameters describes the arm.
    """

    label: str
    cumulative_hazards: np.ndarray
    mean: np.ndarray
    parameters: pd.DataFrame | None

    @property
    def survival(self) -> np.ndarray:
        """An arm's survival at time 0 and after each cycle of an economic model, with shape (draws, cycles + 1)."""
        return np.exp(-self.cumulative_hazards)

    @property
    @np.errstate(invalid="ignore")
    def transitions(self) -> np.ndarray:
        """The chance of the event in each cycle of an economic model, for someone in this arm who starts it event-free.

        The result has shape (draws, cycles).
        """
        increments = np.where(self.cumulative_hazards[:, 1:] < np.inf, np.diff(self.cumulative_hazards), np.inf)
        return -np.expm1(-np.maximum(increments, 0.0))


@dataclass(frozen=True)
class CycleTable:
    """Everything that is exported for an economic model: each arm's survival over the cycles, and its description.

    Attributes
    ----------
    edges
        The boundaries of the cycles: time 0, and then the end of each cycle.
    discount_rate
        The rate at which each arm's mean is discounted. The probabilities are never discounted.
    coefficients
        The regression coefficients, with a line for each draw.
    facts
        Short descriptions of what was computed, under headings such as "Population" and "Unit of time".
    """

    arms: list[ArmCycles]
    edges: np.ndarray
    discount_rate: float
    coefficients: pd.DataFrame
    facts: dict[str, str]
    notes: tuple[str, ...]

    @property
    def parameters(self) -> pd.DataFrame | None:
        """The APGW parameters of each arm's fitted survival curve, with a line for each arm and draw.

        The result is None if some arm has no single curve, as when it averages subjects with different covariates.
        """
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
    """Compute each arm's survival over the cycles of an economic model, which each last ``length``, up to ``until``.

    The arms are the ``levels`` of the covariate ``by``, and at most ``draws`` parameter draws are used.
    `StudyPredictor.cycles` describes the other arguments.
    """
    edges = _edges(length, until)
    if not (isinstance(draws, int | np.integer) and draws >= 1):
        raise DataError(f"draws= must be a whole number of at least 1, not {draws!r}.")
    ensemble = ensemble.thinned(math.ceil(ensemble.size / draws))
    if all_cause is None:
        all_cause = ensemble.has_background
    if by is not None:
        by = model_spelling(by, ensemble.columns)
    cumulative_hazard = quantities.cumulative_hazard(ensemble.follow_up, edges)
    mean = quantities.rmst(ensemble.follow_up, edges[-1], discount_rate)
    question = ask_for_arms(ensemble, cumulative_hazard, newdata, by, all_cause, group, progressbar)

    arms = []
    notes: list[str] = []
    with diverted_warnings() as caught:
        for label, target in _arm_targets(question, by, levels).items():
            at_edges = replace(question, target=target).predict()
            restricted_mean = replace(question, target=target, quantity=mean).predict()
            by_draw = at_edges.draws.to_numpy().reshape(ensemble.size, -1)
            arms.append(
                ArmCycles(label, by_draw, restricted_mean.draws.to_numpy().ravel(), _curve_parameters(ensemble, target))
            )
            notes += at_edges.notes
    if by is None and len(question.target.merged().frame) > 1:
        notes.append("This one arm is an average over everyone. For separate arms, name their column in by=.")
    for message in dict.fromkeys(map(message_of, caught)):
        warn(message, AssumptionWarning)
    facts = _facts(question, by, edges, discount_rate)
    return CycleTable(arms, edges, discount_rate, _coefficients(ensemble), facts, tuple(dict.fromkeys(notes)))


def _edges(length: float, until: float) -> np.ndarray:
    """The boundaries of an economic model's cycles of this length, from 0 to ``until``, a whole number of cycles."""
    if not (is_number(length) and is_number(until) and 0 < length <= until < np.inf):
        raise DataError(
            f"Give finite times with 0 < length <= until, in the model's unit, not {length!r} and {until!r}."
        )
    if until > (_MOST_CYCLES + 0.5) * length:
        raise DataError(
            f"That is {float(until) / float(length):,.7g} cycles, and the limit is {_MOST_CYCLES:,}. Both times are in "
            "the model's unit."
        )
    count = round(until / length)
    if not math.isclose(count * length, until, rel_tol=1e-6):
        raise DataError(
            f"until={until:g} is {until / length:.6g} cycles, and must be a whole number of them, "
            f"such as until={math.ceil(until / length) * length:.10g}."
        )
    return np.linspace(0, until, count + 1)


def _arm_targets(question: Question, by: str | None, levels: Sequence[Level] | None) -> dict[str, Target]:
    """The rows to predict for in each arm, by the arm's label: those of ``question``, with ``by`` set to each level.

    Without ``by`` there is one arm, labelled "all".
    """
    if by is None:
        if levels is not None:
            raise DataError("levels= are the values of a covariate, so name that in by=.")
        return {"all": question.target}
    spec = question.ensemble.spec_with(by)
    if levels is None:
        levels = _default_levels(spec, by)
    if isinstance(levels, str) or np.ndim(levels) != 1 or not 0 < len(set(map(str, levels))) == len(levels):
        raise DataError(f"levels= must be a list of different values of {by!r}, not {levels!r}.")
    if by in spec.structure.covariates:
        for caveat in unfitted_value_caveats(spec, by, levels):
            warn(caveat, AssumptionWarning)
    return dict(zip(map(str, levels), question.arm_targets(by, levels), strict=True))


def _default_levels(spec: Specification, by: str) -> list[Level]:
    """The levels of the column ``by`` that become the arms when the user names none.

    The column must be a factor, a covariate with few values, or a column of ``groups=`` with few groups.
    """
    if by in spec.few_levels:
        return spec.few_levels[by]
    for grouping in spec.structure.groups.values():
        if grouping.column == by and len(grouping.levels) <= FEW_VALUES:
            return grouping.levels
    raise DataError(f"Column {by!r} has {spec.rows.frame[by].nunique():,} values. Choose the arms with levels=.")


def _curve_parameters(ensemble: Ensemble, target: Target) -> pd.DataFrame | None:
    """The APGW parameters of the one survival curve that all the rows in ``target`` share, with a line for each draw.

    The curve is the fitted one, without any background hazard, forecast or waning. The result is None if no single
    curve describes the rows: when their covariates differ or change over time, or when the model has groups and the
    prediction is not for a known group.
    """
    frame = target.frame.filter(items=ensemble.columns)
    if len(frame.columns) and len(frame.drop_duplicates()) > 1:
        return None
    table = pd.DataFrame(np.nan, range(1, ensemble.size + 1), ["phi", "lam", "gamma", "kappa", "mixture_cure"])
    for part in ensemble.parts:
        structure = part.spec.structure
        if structure.groups and target.group != "known":
            return None
        periods = code_periods(structure, frame.iloc[:1], part.spec.group_levels)
        if len(periods.starts) > 1:
            return None
        (predictors,) = periods.predictors(part.theta)
        cured = np.zeros_like(predictors["cure"])
        if structure.cure_form is not None:
            cured = np.exp(structure.cure_form.log_proportion(ARRAYS, predictors["cure"]))
        phi, lam, gamma = (np.exp(predictors[name]) for name in ("tau", "beta", "alpha"))
        cure_column = "non_mixture_cure" if structure.cure_form == NON_MIXTURE else "mixture_cure"
        by_name = {"phi": phi, "lam": lam, "gamma": gamma, "kappa": np.expm1(predictors["nu"]), cure_column: cured}
        for name, values in by_name.items():
            table.loc[part.positions + 1, name] = values.ravel()
    return table


def _coefficients(ensemble: Ensemble) -> pd.DataFrame:
    """A table of the regression coefficients, with a line for each draw, counted from 1.

    For a model average, the column ``model`` has the number of each draw's model, counted from 1. A coefficient that
    this model lacks is NaN.
    """
    tables = []
    for number, part in enumerate(ensemble.parts, start=1):
        labels = part.spec.structure.labels
        table = pd.DataFrame(part.theta[:, : len(labels)], pd.Index(part.positions + 1, name="draw"), labels)
        if len(ensemble.parts) > 1:
            table.insert(0, "model", number)
        tables.append(table)
    return pd.concat(tables).sort_index()


def _follow_up_text(ensemble: Ensemble, by: str | None, unit: str) -> str:
    """Words for when follow-up ends: in each arm, if ``by`` names their column, and in any group that was cut short."""
    horizons = ensemble.horizons
    ends: dict[str, float] = {}
    for group in horizons.groups:
        if by in group.values:
            arm = f"{by} = {group.values[by]}"
            ends[arm] = max(group.end, ends.get(arm, 0.0))
    if not ends:
        ends["the whole study"] = horizons.overall.end
    ends |= {group.label: group.end for group in horizons.cut_short}
    return ", ".join(f"to {end:.4g} {unit} for {label}" for label, end in ends.items())


def _facts(question: Question, by: str | None, edges: np.ndarray, discount_rate: float) -> dict[str, str]:
    """Short descriptions of the survival table for an economic model, by heading: its time unit, models and so on.

    ``question`` has the draws and rows that the table is for, ``by`` is the column of its arms, and ``edges``
    has the boundaries of its cycles.
    """
    ensemble = question.ensemble
    spec = ensemble.spec
    unit = spec.arguments.time_unit or f"units of the column {spec.arguments.time!r}"
    scale = "net of the background hazard" if ensemble.has_background else "from all the events that were fitted"
    seed = f", from seed {ensemble.seed}" if len(ensemble.parts) == 1 else ""
    facts = {
        "Unit of time": unit,
        "Cycles": f"{len(edges) - 1:,}, each of {edges[1]:.6g} {unit}, up to {edges[-1]:.6g}",
        "Follow-up": f"{_follow_up_text(ensemble, by, unit)}; later cycles are extrapolated",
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
