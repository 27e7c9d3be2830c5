"""Whether follow-up is long enough to speak of cure."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..common.display import Displayed
from ..common.summaries import summarise
from ..estimates.caveats import UNSEEN_LIMIT, unseen_events
from ..estimates.ensemble import Ensemble
from ..estimates.evaluation import evaluate
from ..estimates.quantities import unseen_share
from ..estimates.target import fitted_target
from ..nonparametric.estimators import maller_zhou
from .strata import Strata

TEST_HINT = "A small Maller-Zhou p-value hints at sufficient follow-up, but the test controls its errors poorly."


@dataclass(frozen=True, repr=False)
class FollowUp(Displayed):
    """How much of the story the follow-up has seen.

    Attributes
    ----------
    table : DataFrame
        By group: the last event and the last time observed; ``unseen``, the posterior mean share of all eventual
        events that come after the study's last follow-up, with its 95% interval; and Maller and Zhou's statistic and
        p-value, which are NaN under delayed entry or interval censoring.
    """

    table: pd.DataFrame
    _end: float

    @property
    def sufficient(self) -> bool:
        """Whether at most a tenth of eventual events are unseen, in every group."""
        return bool(self.table["unseen"].max() <= UNSEEN_LIMIT)

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Follow-up", self.table, follow_up_verdict(self), TEST_HINT]


def follow_up_verdict(follow_up: FollowUp) -> str:
    verdict = "covers most events" if follow_up.sufficient else "leaves any cure proportion to extrapolation"
    unseen = unseen_events(follow_up.table["unseen"].max(), follow_up._end)  # noqa: SLF001
    return f"Under this model, follow-up {verdict}: {unseen}."


def assess_follow_up(ensemble: Ensemble, strata: Strata) -> FollowUp:
    spec = ensemble.spec
    last_time = ensemble.follow_up
    lines = {}
    for label, positions in strata.items():
        outcome = spec.rows.outcome.take(positions)
        shares = evaluate(ensemble, fitted_target(spec, positions), partial(unseen_share, follow_up=last_time), 1)
        unseen = {name: figures.item() for name, figures in summarise(shares.reshape(-1, 1), 0.95).items()}
        test = maller_zhou(outcome)
        lines[label] = {
            "last_event": np.max(outcome.upper[outcome.event], initial=0.0) or np.nan,
            "last_time": outcome.last_seen.max(),
            "unseen": unseen["mean"],
            "lower": unseen["lower"],
            "upper": unseen["upper"],
            "maller_zhou": np.nan if test is None else test.statistic,
            "p_value": np.nan if test is None else test.p_value,
        }
    return FollowUp(pd.DataFrame.from_dict(lines, orient="index"), last_time)
