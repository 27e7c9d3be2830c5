"""Simulating a new study, from chosen coefficients or from one draw of a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ..common.inputs import Seed, TableLike, is_number
from ..common.streams import stream
from ..curves.composition import draw_lifetimes, net_curve
from ..data.background import BackgroundTable, build_background
from ..data.covariate_path import path_columns, periods_of, with_paths_at
from ..data.covariates import level_codes, levels_of
from ..data.design import INTERCEPT
from ..data.outcome import Outcome
from ..data.table import as_frame, complete_rows, find_column, numbers, refuse, select
from ..errors import AssumptionWarning, DataError, unknown_name, warn
from ..family.components import COMPONENTS
from ..family.cure_forms import chosen_cure_form
from ..family.parameters import NATURAL_NAME
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from ..prediction.target import Target
from .lifetimes import LifetimeDraw, Lifetimes
from .replicates import copies_by_weight, split_by_period

# The coefficients of one linear predictor, such as beta, in `simulate`: an intercept alone, or a mapping from column
# names to coefficients.
type Effects = float | Mapping[str, float]

# The drop-out rate that gives the requested share of censoring is found from a pilot simulation. It repeats the study
# until it has _PILOT_SIZE lifetimes, but no more than _MOST_PILOT_STUDIES times.
_PILOT_SIZE = 20_000
_MOST_PILOT_STUDIES = 2000


def simulate(
    covariates: TableLike | int,
    *,
    tau: Effects = 0.0,
    beta: Effects = 0.0,
    alpha: Effects,
    nu: Effects,
    cure: Effects | None = None,
    mixture: bool = True,
    censoring: float | None = None,
    follow_up: float = np.inf,
    entry: str | None = None,
    background: BackgroundTable | None = None,
    time_unit: str | None = None,
    groups: Mapping[str, tuple[str, float]] | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a study from an APGW model with chosen coefficients, adding ``time`` and ``event`` to the covariates.

    Parameters
    ----------
    covariates : DataFrame or int
        A table with one row for each subject, or the number of subjects if there are no covariates. A value in the
        table may be a `CovariatePath`.
    tau, beta : float or mapping, default 0
        The linear predictors for log phi (which scales time) and log lam (which scales the hazard). Each is a number,
        or a mapping from numeric columns to their coefficients, such as ``{"Intercept": 0.8, "treatment": 0.6}``.
    alpha, nu : float or mapping
        The linear predictors for the two shapes, log gamma and log(kappa + 1), in the same form as ``tau``.
    cure : float or mapping, optional
        The linear predictor for the logit of a mixture's cure proportion p, in the same form as ``tau``.
    mixture : bool, default True
        With ``cure``, False chooses non-mixture cure as in `Model`, and ``cure`` is then ``-log(-log p)``.
    censoring : float, optional
        The expected share of censored rows, reached by adding exponential drop-out.
    follow_up : float, default inf
        The time at which everyone still at risk is censored.
    entry : str, optional
        The name of a column of entry times. Each lifetime is drawn conditional on survival to its entry time.
    background : PiecewiseHazard or LifeTable, optional
        A known population hazard, which is added to the model's hazard.
    time_unit : str, optional
        The unit of the times, which a life table needs.
    groups : mapping, optional
        Normal group effects (varying intercepts). Each component maps to the column of groups and the SD of their
        effects, as in ``{"beta": ("centre", 0.5)}``.
    random_seed : int or Generator, optional
        The same seed gives the same study.

    Returns
    -------
    DataFrame
        The covariates; ``time``, to the event or to censoring; and ``event``, 1 for an event and 0 if censored.
        Where covariates change, a subject has a row for each period, with its ``subject`` number and ``start``.

    Raises
    ------
    DataError
        If some subjects would be followed for ever, or if cure and ``follow_up`` alone censor a larger share of the
        subjects than ``censoring``.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> arms = {"treatment": [0, 1] * 50_000}
    >>> study = apgw.simulate(arms, beta={"treatment": -0.7}, alpha=0, nu=0.69, follow_up=1, random_seed=1)
    >>> study.groupby("treatment")["event"].mean().round(2).tolist()
    [0.63, 0.39]
    """
    frame = _covariate_table(covariates)
    rng = stream(random_seed, "new study")
    cure_form = chosen_cure_form(cure is not None, mixture)
    effects_by_component = {"tau": tau, "beta": beta, "alpha": alpha, "nu": nu, "cure": 0.0 if cure is None else cure}
    periods = periods_of(frame, ())
    predictors = {
        name: _linear_predictor(name, effects, periods.frame) for name, effects in effects_by_component.items()
    }
    for name, (column, sd) in (groups or {}).items():
        if name not in COMPONENTS:
            raise unknown_name("component in groups=", name, COMPONENTS)
        if name == "cure" and cure_form is None:
            raise DataError("groups= names cure, which needs cure= as well.")
        labels = _complete_columns(periods.frame, [column])[column]
        levels = levels_of(labels)
        predictors[name] += rng.normal(0, sd, len(levels))[level_codes(labels, levels)]
    if cure_form is not None and np.any(predictors["nu"] < 0):
        raise DataError("With cure=, kappa must be 0 or more, and so must nu.")
    schedules = None
    background_hazard = build_background(background, time_unit)
    if background_hazard is not None:
        if background_hazard.exit_column is not None:
            raise DataError("To simulate, background= must be a PiecewiseHazard or a LifeTable.")
        schedules = background_hazard.schedules(
            _complete_columns(with_paths_at(frame, 0.0), background_hazard.rates.columns)
        )
    index, starts = periods.by_row()
    if np.any(predictors["cure"][index] != predictors["cure"][index[0]]):
        raise DataError("Who is cured is settled at time 0, so a covariate of cure= can't follow a path.")
    # A survival curve takes linear predictors with shape (draws, rows, curves averaged into each row). Here there is
    # one draw, and one curve in each row.
    by_period = [{name: values[None, positions, None] for name, values in predictors.items()} for positions in index]
    curve = net_curve(by_period, list(starts[:, None, :, None]), cure_form)

    def draw(start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_lifetimes(curve, start, schedules, rng)

    return _run_study(frame, draw, censoring, follow_up, entry, rng)


def simulate_from(
    ensemble: Ensemble,
    newdata: TableLike | None,
    censoring: float | None,
    follow_up: float | None,
    entry: str | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Simulate a new study under one parameter draw, picked at random from ``ensemble``.

    ``newdata`` has the subjects, by default the fitted ones. ``censoring`` is the expected share censored,
    ``follow_up`` the time at which the study ends, and ``entry`` a column of entry times. See
    `StudyPredictor.simulate`.
    """
    if follow_up is None:
        follow_up = ensemble.follow_up if censoring is None else np.inf
    position = int(rng.integers(ensemble.size))
    # The draw may come from any model of an average. Require every model's columns, so that a missing one is always
    # refused.
    by_model = [[*spec.structure.columns, *spec.arguments.background_columns] for spec in ensemble.specs]
    needed = list(dict.fromkeys(column for columns in by_model for column in columns))
    frame = _covariate_table(_fitted_subjects(ensemble, needed) if newdata is None else newdata)
    used = _complete_columns(frame, needed)
    draw = _with_new_groups(ensemble, position, used, rng)
    target = Target(used, weights=None, all_cause=False, group="known", is_fitted=newdata is None)
    schedules = draw.spec.arguments.schedules(with_paths_at(used, 0.0))
    lifetimes = Lifetimes(replace(ensemble, parts=(draw,)), target, [schedules])
    study = _run_study(frame, lifetimes.under(position), censoring, follow_up, entry, rng)
    for wrapper in ensemble.wrappers:
        for caveat in wrapper.simulation_caveats(study["time"].max()):
            warn(caveat, AssumptionWarning)
    return study


def _fitted_subjects(ensemble: Ensemble, columns: list[str]) -> pd.DataFrame:
    """A table of these ``columns`` for the fitted subjects, each repeated by its weight if the weights are counts."""
    for spec in ensemble.specs:
        if set(columns) <= set(spec.subjects.frame.columns):
            fitted = spec.subjects.frame[columns].iloc[copies_by_weight(spec.subjects.outcome)]
            return fitted if fitted.index.is_unique else fitted.reset_index(drop=True)
    raise DataError("These models have different covariates. Pass newdata= with all of them.")


def _with_new_groups(ensemble: Ensemble, position: int, frame: pd.DataFrame, rng: np.random.Generator) -> Draws:
    """The parameter draw at ``position``, with a random effect added for each group in ``frame`` that wasn't fitted.

    The result holds that one draw, and a copy of its model in which the new groups are among the levels.
    """
    number, index = ensemble.locate(position)
    part = ensemble.parts[number]
    spec = part.spec
    structure = spec.structure
    theta = part.theta[index]
    groups = {}
    values = [theta[: len(structure.labels)]]
    for name, grouping in structure.groups.items():
        present = levels_of(periods_of(frame, ()).frame[grouping.column])
        unfitted = [level for level in present if level not in grouping.levels]
        groups[name] = replace(grouping, levels=grouping.levels + unfitted)
        values.append(theta[structure.slices[f"{name}_group"]])
        values.append(rng.normal(0, theta[structure.slices[f"{name}_sd"]], len(unfitted)))
    extended = replace(spec, structure=replace(structure, groups=groups))
    return replace(part, spec=extended, theta=np.concatenate(values)[None], positions=np.array([position]))


def _as_start_stop(study: pd.DataFrame, entry: str | None) -> pd.DataFrame:
    """A simulated study in start-stop form, with a row for each period in which a subject's covariates are constant.

    ``study`` has one row for each subject, and ``entry`` names its column of entry times, if it has one.
    """
    for name in ("subject", "start"):
        if name != entry and find_column(study, name) is not None:
            raise DataError(f"The covariates already have a column {name!r}, which would be overwritten. Drop it.")
    time = study["time"].to_numpy()
    entered = np.zeros(len(study)) if entry is None else numbers(select(study, [entry])[entry])
    periods = periods_of(study.drop(columns=["time", "event"]), ())
    seen, outcome = split_by_period(
        periods, Outcome(entered, time, np.where(study["event"], time, np.inf), np.ones(len(study)))
    )
    rows = periods.frame.iloc[seen].reset_index(drop=True)
    return rows.assign(
        subject=periods.owner[seen], start=outcome.entry, time=outcome.time, event=outcome.event.astype(int)
    )


def _covariate_table(covariates: TableLike | int) -> pd.DataFrame:
    """The user's covariates as a table with one row for each subject. A number gives that many rows and no columns."""
    if isinstance(covariates, int | np.integer):
        covariates = pd.DataFrame(index=range(max(int(covariates), 0)))
    frame = as_frame(covariates, "The table of covariates")
    for name in ("time", "event"):
        if find_column(frame, name) is not None:
            raise DataError(f"The covariates already have a column {name!r}, which would be overwritten. Drop it.")
    return frame


def _complete_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The named columns of ``frame``, or a `DataError` if one is absent or has missing values."""
    return complete_rows(select(frame, names), names, "raise", "Fill them in, or leave those rows out.")


def _linear_predictor(name: str, effects: Effects, frame: pd.DataFrame) -> np.ndarray:
    """The linear predictor ``name``, such as "beta", for each row of ``frame``, from the coefficients ``effects``."""
    result = np.zeros(len(frame))
    coefficients = effects if isinstance(effects, Mapping) else {INTERCEPT: effects}
    for column, value in coefficients.items():
        may_be_infinite = name == "nu" and column == INTERCEPT
        if not (is_number(value) and (np.isfinite(value) or (may_be_infinite and value > 0))):
            scale = f" on the link scale of {NATURAL_NAME[name]}" if name in NATURAL_NAME else ""
            raise DataError(f"{name}= needs finite numbers{scale}, not {value!r}.")
        result += value * (1.0 if column == INTERCEPT else numbers(_complete_columns(frame, [column])[column]))
    return result


def _run_study(
    frame: pd.DataFrame,
    draw: LifetimeDraw,
    censoring: float | None,
    follow_up: float,
    entry: str | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw a lifetime for each subject in ``frame``, censor it, and return the table of the simulated study.

    ``draw`` simulates the lifetimes. ``censoring`` is the expected share censored, reached by adding drop-out.
    ``follow_up`` is the time at which the study ends, and ``entry`` names any column of entry times.
    """
    if not (is_number(follow_up) and follow_up > 0):
        raise DataError(f"follow_up= must be a positive time, not {follow_up!r}.")
    start = np.zeros(len(frame))
    if entry is not None:
        column = _complete_columns(frame, [entry])[entry]
        start = numbers(column)
        refuse(
            column,
            (start < 0) | (start > follow_up),
            "is negative or after follow_up=",
            "Correct those entry times.",
        )
    end = np.full(len(frame), float(follow_up))
    rate = 0.0 if censoring is None else _drop_out_rate(draw, start, follow_up, censoring, rng)
    if rate:
        end = np.minimum(end, start + rng.exponential(1 / rate, len(frame)))
    times = draw(start, rng)
    if np.isinf(np.minimum(times, end)).any():
        raise DataError("Some subjects are cured, and would be followed for ever. Give follow_up= or censoring=.")
    study = frame.assign(time=np.minimum(times, end), event=(times <= end).astype(int))
    return _as_start_stop(study, entry) if path_columns(frame) else study


def _drop_out_rate(
    draw: LifetimeDraw, start: np.ndarray, follow_up: float, share: float, rng: np.random.Generator
) -> float:
    """The rate of exponential drop-out at which the expected share of censored subjects is ``share``.

    ``draw`` simulates lifetimes, ``start`` has the subjects' entry times, and the study ends at ``follow_up``. The rate
    is found from a separate pilot sample of lifetimes, so that censoring is independent of those that the study keeps.
    """
    if not (is_number(share) and 0 <= share < 1):
        raise DataError(f"censoring= must be a share from 0 up to 1, such as 0.3, not {share!r}.")
    repeats = min(math.ceil(_PILOT_SIZE / len(start)), _MOST_PILOT_STUDIES)
    pilot = np.array([draw(start, rng) for _ in range(repeats)])
    times_to_event = (pilot - start)[(pilot <= follow_up) & np.isfinite(pilot)]
    share_without_drop_out = 1 - len(times_to_event) / pilot.size
    if share_without_drop_out > share:
        raise DataError(
            f"Cure and follow_up= alone censor {share_without_drop_out:.1%} of rows, more than censoring={share:g}. "
            "Raise it, or leave it out."
        )
    if share_without_drop_out == share:
        return 0.0

    def excess_censoring(log_rate: float) -> float:
        with np.errstate(over="ignore"):
            return 1 - np.exp(-np.exp(log_rate) * times_to_event).sum() / pilot.size - share

    return float(np.exp(brentq(excess_censoring, -700, 700, xtol=1e-6)))
