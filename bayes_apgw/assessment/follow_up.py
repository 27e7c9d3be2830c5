"""Whether follow-up is long enough to speak of cure."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..caveats.maturity import Maturity, misses_plateau
from ..common.display import Displayed
from ..common.inputs import Columns
from ..common.summaries import summarise
from ..data.outcome import Outcome
from ..nonparametric.estimators import at_risk, greenwood_sum, maller_zhou, survival_curve
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate
from ..prediction.quantities import unseen_share
from ..prediction.target import fitted_target, subjects_among
from ..specification.horizons import FollowedRows
from ..specification.specification import Specification
from .strata import Strata, stratify

_TEST_HINT = "A small Maller-Zhou p-value hints at sufficient follow-up, but the test controls its errors poorly."


@dataclass(frozen=True, repr=False)
class FollowUp(Displayed):
    """How much of the story the follow-up has seen.

    Attributes
    ----------
    table : DataFrame
        By group:

        - ``last_event``, ``last_time``: the last event, and the last time at which anyone was observed.
        - ``horizon``, ``at_risk``: where follow-up is taken to end, and how many were still at risk there.
        - ``survival``, ``survival_upper``: the data's own survival at the horizon, and the upper end of its 95%
          interval. Cure can't be higher, whatever the model. With a background hazard it is relative survival,
          which a column of rates can't give. Interval-censored data give no upper end.
        - ``late_share``: of that curve's fall, the share in the second half of follow-up; near 0 on a plateau.
        - ``unseen``, ``lower``, ``upper``: the posterior mean share of all eventual events that come after the
          horizon, with its 95% interval.
        - ``maller_zhou``, ``p_value``: Maller and Zhou's test; NaN under delayed entry or interval censoring.
    misfit : bool
        Whether the model expects clearly more events late in follow-up than there were. Its ``unseen`` is then
        no measure of the follow-up.
    net : bool
        Whether the table is net of a background hazard.
    """

    table: pd.DataFrame
    misfit: bool
    net: bool = False

    @property
    def sufficient(self) -> bool:
        """Whether every group's ``late_share`` is at most 0.07 and, but for a misfit, its ``unseen`` at most 0.1."""
        return _maturity(self).sufficient

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Follow-up", self.table, *follow_up_remarks(self)]


def _maturity(follow_up: FollowUp) -> Maturity:
    horizons, unseen, late_shares = follow_up.table[["horizon", "unseen", "late_share"]].to_numpy().T
    return Maturity(horizons, unseen, late_shares, follow_up.misfit)


def follow_up_verdict(follow_up: FollowUp) -> str:
    return _maturity(follow_up).verdict()


def follow_up_remarks(follow_up: FollowUp) -> list[str]:
    bound = "Survival at the horizon needs no model and, but for its sampling error, the cure proportion is no higher."
    if follow_up.net:
        bound += " Both are net: that survival is the data's own over what the background alone would leave."
    return [follow_up_verdict(follow_up), bound, _TEST_HINT]


def assess_follow_up(ensemble: Ensemble, table: pd.DataFrame, by: Columns | None) -> FollowUp:
    """``table`` has the fitted rows. Where by default they would stay together, each factor's levels come too."""
    spec = ensemble.spec
    strata = stratify(spec, table, by)
    if by is None and len(strata) == 1:
        strata |= _factor_levels(spec)
    if by is None and spec.facts.varying:  # The warnings on estimates speak of these.
        counted = spec.rows.outcome.weights > 0
        strata |= {
            group.label: np.flatnonzero(group.members(spec.rows.frame) & counted) for group in spec.horizons.each
        }
        strata = {label: positions for label, positions in strata.items() if len(positions)}
    followed = FollowedRows(spec.rows, spec.arguments)
    lines = {label: _line(ensemble, followed, positions) for label, positions in strata.items()}
    return FollowUp(
        table=pd.DataFrame.from_dict(lines, orient="index"),
        misfit=misses_plateau(ensemble.parts),
        net=ensemble.has_background,
    )


def _factor_levels(spec: Specification) -> Strata:
    counted = spec.rows.outcome.weights > 0
    return {
        f"{column} = {level}": np.flatnonzero(spec.rows.frame[column].isin([level]) & counted)
        for column, levels in spec.horizons.levels.items()
        for level in levels
    }


def _line(ensemble: Ensemble, followed: FollowedRows, positions: np.ndarray) -> dict[str, float]:
    span = followed.horizon({}, positions)
    horizon = span.end
    outcome = ensemble.spec.rows.outcome.take(positions)
    target = fitted_target(ensemble.specs, subjects_among(ensemble.spec, positions))
    shares = evaluate(ensemble, target, partial(unseen_share, horizons=np.array([horizon])), 1)
    unseen = {name: figures.item() for name, figures in summarise(shares.reshape(-1, 1), 0.95).items()}
    survival, upper = _survival_at(outcome, horizon)
    expected = followed.expected_survival(positions, horizon)
    test = maller_zhou(outcome)
    return {
        "last_event": np.max(outcome.upper[outcome.event], initial=0.0) or np.nan,
        "last_time": outcome.last_seen.max(),
        "horizon": horizon,
        "at_risk": at_risk(outcome, [horizon]).item(),
        "survival": survival / expected,
        "survival_upper": np.minimum(upper / expected, 1.0),
        "late_share": span.late_share,
        "unseen": unseen["mean"],
        "lower": unseen["lower"],
        "upper": unseen["upper"],
        "maller_zhou": np.nan if test is None else test.statistic,
        "p_value": np.nan if test is None else test.p_value,
    }


def _survival_at(outcome: Outcome, time: float) -> tuple[float, float]:
    """The data's curve, and the upper end of its 95% interval on the log-log scale."""
    curve = survival_curve(outcome)
    if curve.collapsed:
        return np.nan, np.nan
    survival = float(curve(time))
    if not 0 < survival < 1:
        return survival, 1.0 if survival == 1 else np.nan
    error = np.sqrt(greenwood_sum(outcome, 0.0, time)) / -np.log(survival)
    return survival, float(survival ** np.exp(-ndtri(0.975) * error))
