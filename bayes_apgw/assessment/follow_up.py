"""Whether follow-up is long enough to speak of cure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.display import Displayed
from ..common.summaries import summarise
from ..estimates.caveats import UNSEEN_LIMIT, unseen_events
from ..estimates.evaluation import Source, evaluate
from ..estimates.quantities import unseen_share
from ..estimates.target import fitted_target
from ..nonparametric.estimators import maller_zhou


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

    def _sentence(self) -> str:
        verdict = "covers most events" if self.sufficient else "leaves any cure proportion to extrapolation"
        return f"Under this model, follow-up {verdict}: {unseen_events(self.table['unseen'].max(), self._end)}."

    def _display(self) -> list[str | pd.DataFrame]:
        hint = "A small Maller-Zhou p-value hints at sufficient follow-up, but the test controls its errors poorly."
        return ["Follow-up", self.table, self._sentence(), hint]


def assess_follow_up(source: Source, strata: dict[str, np.ndarray]) -> FollowUp:
    rows, last_time, lines = source.spec.rows, source.spec.facts.follow_up, {}
    for label, positions in strata.items():
        outcome = rows.outcome.take(positions)
        shares = evaluate([source], fitted_target(source.spec, positions), lambda p: unseen_share(p, last_time), 1)
        unseen, test = summarise(shares[:, 0], 0.95), maller_zhou(outcome)
        lines[label] = {
            "last_event": np.max(outcome.upper[outcome.event], initial=0.0) or np.nan,
            "last_time": outcome.last_seen.max(),
            "unseen": unseen["mean"][0],
            "lower": unseen["lower"][0],
            "upper": unseen["upper"][0],
            "maller_zhou": np.nan if test is None else test.statistic,
            "p_value": np.nan if test is None else test.p_value,
        }
    return FollowUp(pd.DataFrame.from_dict(lines, orient="index"), last_time)
