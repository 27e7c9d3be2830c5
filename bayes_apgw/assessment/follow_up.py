"""Assesses whether a study's follow-up is long enough to estimate a cure proportion."""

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
from ..specification.horizons import FollowUpMeasurer
from ..specification.specification import Specification
from .strata import Strata, stratify

_TEST_HINT = "A small Maller-Zhou p-value hints at sufficient follow-up, but the test controls its errors poorly."


@dataclass(frozen=True, repr=False)
class FollowUp(Displayed):
    """Whether the study's follow-up is long enough to estimate a cure proportion.

    Attributes
    ----------
    table : DataFrame
        One line for each stratum of the rows:

        - ``last_event``, ``last_time``: the time of the last event, and the last time at which anyone was observed.
        - ``horizon``, ``at_risk``: the time at which follow-up is taken to end, and how many were still at risk then.
        - ``survival``, ``survival_upper``: the nonparametric estimate of survival at the horizon, and the upper end of
          its 95% interval. Whatever the model, the cure proportion can't be higher than survival at the horizon. With a
          background hazard these are relative survival. Interval-censored data give no upper end.
        - ``late_share``: the share of the nonparametric curve's fall that came in the second half of follow-up. It is
          near 0 if the curve has reached a plateau. It is NaN if the curve never falls, or reaches 0 before some enter.
        - ``unseen``, ``lower``, ``upper``: the posterior mean share of all eventual events that come after the horizon,
          with its 95% interval.
        - ``maller_zhou``, ``p_value``: the statistic and p-value of Maller and Zhou's test of sufficient follow-up.
          They are NaN under delayed entry or interval censoring.
    misfit : bool
        Whether the model expects clearly more events late in follow-up than there were. If so, ``unseen`` reflects the
        poor fit, and says little about the follow-up.
    net : bool
        Whether the table is about the disease alone, without the model's background (general population) hazard.
    """

    table: pd.DataFrame
    misfit: bool
    net: bool = False

    @property
    def sufficient(self) -> bool:
        """Whether follow-up seems long enough to estimate a cure proportion in every stratum.

        At most 0.07 of the data's fall in survival may come in the second half of follow-up (``late_share``). Unless
        the model fits late follow-up badly (``misfit``), it must also expect at most 0.1 of all events to come after
        follow-up ends (``unseen``).
        """
        return _maturity(self).sufficient

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Follow-up", self.table, *follow_up_remarks(self)]


def _maturity(follow_up: FollowUp) -> Maturity:
    horizons, unseen, late_shares = follow_up.table[["horizon", "unseen", "late_share"]].to_numpy().T
    return Maturity(horizons, unseen, late_shares, follow_up.misfit)


def follow_up_verdict(follow_up: FollowUp) -> str:
    """A sentence or two on whether follow-up is long enough to estimate a cure proportion."""
    return _maturity(follow_up).verdict()


def follow_up_remarks(follow_up: FollowUp) -> list[str]:
    """The sentences that go under a `FollowUp` table.

    They say whether follow-up is long enough to estimate cure, and how to read the table's survival and its Maller-Zhou
    test.
    """
    bound = "Survival at the horizon needs no model and, but for its sampling error, the cure proportion is no higher."
    if follow_up.net:
        bound += " Both are net: that survival is the data's own over what the background alone would leave."
    return [follow_up_verdict(follow_up), bound, _TEST_HINT]


def assess_follow_up(ensemble: Ensemble, table: pd.DataFrame, by: Columns | None) -> FollowUp:
    """Assess whether follow-up is long enough to estimate a cure proportion, in each stratum of the fitted rows.

    ``ensemble`` has the model's draws. ``table`` has the fitted rows, and ``by`` names its columns to split them by. If
    ``by`` is None and the default split leaves all rows together, each level of each discrete covariate gets a line
    too.
    """
    ensemble.require_net_quantities()
    spec = ensemble.spec
    strata = stratify(spec, table, by)
    if by is None and len(strata) == 1:
        strata |= _factor_levels(spec)
    # The default strata ignore covariates that change over time. So add the sets of rows for which the model records an
    # end of follow-up, which do use such covariates, because warnings about estimates refer to those sets.
    if by is None and spec.facts.varying:
        counted = spec.rows.outcome.weights > 0
        strata |= {
            group.label: np.flatnonzero(group.members(spec.rows.frame) & counted) for group in spec.horizons.each
        }
        strata = {label: positions for label, positions in strata.items() if len(positions)}
    followed = FollowUpMeasurer(spec.rows, spec.arguments)
    lines = {label: _line(ensemble, followed, positions) for label, positions in strata.items()}
    return FollowUp(
        table=pd.DataFrame.from_dict(lines, orient="index"),
        misfit=misses_plateau(ensemble.parts),
        net=ensemble.has_background,
    )


def _factor_levels(spec: Specification) -> Strata:
    """The positions of the rows at each level of each discrete covariate, by label, without the rows of weight 0.

    The levels are those for which the model records an end of follow-up.
    """
    counted = spec.rows.outcome.weights > 0
    return {
        f"{column} = {level}": np.flatnonzero(spec.rows.frame[column].isin([level]) & counted)
        for column, levels in spec.horizons.levels.items()
        for level in levels
    }


def _line(ensemble: Ensemble, followed: FollowUpMeasurer, positions: np.ndarray) -> dict[str, float]:
    """One stratum's line of `FollowUp.table`, whose figures show whether its follow-up is long enough to estimate cure.

    The stratum is the fitted rows at ``positions``. ``ensemble`` has the model's draws, and ``followed`` measures
    follow-up from the data alone.
    """
    measured = followed.horizon({}, positions)
    horizon = measured.end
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
        "late_share": measured.late_share,
        "unseen": unseen["mean"],
        "lower": unseen["lower"],
        "upper": unseen["upper"],
        "maller_zhou": np.nan if test is None else test.statistic,
        "p_value": np.nan if test is None else test.p_value,
    }


def _survival_at(outcome: Outcome, time: float) -> tuple[float, float]:
    """The nonparametric estimate of survival at ``time``, and the upper limit of its 95% log-log interval.

    Either is NaN if the data can't give it.
    """
    curve = survival_curve(outcome)
    if curve.collapsed:
        return np.nan, np.nan
    survival = float(curve(time))
    if not 0 < survival < 1:
        return survival, 1.0 if survival == 1 else np.nan
    standard_error = np.sqrt(greenwood_sum(outcome, 0.0, time)) / -np.log(survival)
    return survival, float(survival ** np.exp(-ndtri(0.975) * standard_error))
