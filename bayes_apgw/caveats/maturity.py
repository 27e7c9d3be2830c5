"""Checks on whether follow-up is long enough to estimate cure, and whether a model fits the plateau in the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from ..curves.population import Population
from ..data.outcome import Outcome
from ..density.packing import total_log_likelihood
from ..errors import Message, paragraph, with_remedy
from ..prediction.answer import Answer, Measure
from ..prediction.draws import Draws
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import Quantity, unseen_share
from ..prediction.target import Target, model_with_most_columns
from .assumptions import SEE_THE_FORECAST

# A cure proportion rests on extrapolation if many events are still to come when follow-up ends. Follow-up counts as too
# short if the model expects more than this share of all eventual events to come after it.
_MOST_UNSEEN_SHARE = 0.1
# Data can show cure only if their survival curve has levelled off. It counts as still falling if more than this share
# of its whole fall came in the second half of follow-up.
_MOST_LATE_SHARE = 0.07
# A model misses the plateau of the data's survival curve if it expects more events in the second half of follow-up than
# there were, with a one-sided Poisson p-value below this.
_MISFIT_P_VALUE = 0.05
# The number of events that a model expects late in follow-up is averaged over about this many of its draws.
_MISFIT_DRAWS = 50


@dataclass(frozen=True)
class Maturity:
    """The figures that say whether follow-up is long enough to estimate a cure proportion.

    Each array has one entry for each predicted row, or for each stratum of the data.

    Attributes
    ----------
    horizons
        The time at which follow-up ends.
    unseen_shares
        The share of all eventual events that the model expects after follow-up ends.
    late_shares
        The share of the fall in the data's own survival curve that came in the second half of follow-up. It is near 0
        if the curve has reached a plateau, and not finite if it is unknown.
    misfit
        Whether the model expects clearly more late events than there were (see `misses_plateau`). If so,
        ``unseen_shares`` reflects the poor fit, and is not used to judge the follow-up.
    is_one_model
        Whether the curves are one model's, so that other structures may mend a misfit.
    """

    horizons: np.ndarray
    unseen_shares: np.ndarray
    late_shares: np.ndarray
    misfit: bool
    is_one_model: bool = True

    @property
    def sufficient(self) -> bool:
        """Whether follow-up is long enough to estimate cure: survival has levelled off, and few events are to come.

        The second condition rests on the model, so it is dropped if the model fits the data's plateau badly.
        """
        return not (self._still_falling or self._many_events_to_come)

    @property
    def _still_falling(self) -> bool:
        return not np.all(self.late_shares <= _MOST_LATE_SHARE)

    @property
    def _many_events_to_come(self) -> bool:
        return not self.misfit and bool(np.any(self.unseen_shares > _MOST_UNSEEN_SHARE))

    def caveats(self) -> list[str]:
        """The warnings for an estimate about cure, if follow-up is too short or the model misses the data's plateau."""
        caveats = [self._misfit_text()] if self.misfit else []
        if not self.sufficient:
            finding = (
                f"Follow-up is too short to show cure: {self._why_too_short()}. The cure proportion rests on "
                "extrapolation. Survival at that time bounds it without a model."
            )
            caveats.append(with_remedy(finding, "See " + Message("follow_up()", "the report") + "."))
        return caveats

    def verdict(self) -> str:
        """The paragraph for the user on whether follow-up is long enough to estimate cure, and on any misfit."""
        sentences = [self._misfit_text()] if self.misfit else []
        if not self.sufficient:
            sentences.append(f"Follow-up leaves any cure proportion to extrapolation: {self._why_too_short()}.")
        elif not self.misfit:
            sentences.append(f"By the fitted curves, follow-up covers most events: {self._unseen_text()}.")
        return paragraph(sentences)

    def _why_too_short(self) -> str:
        if self._many_events_to_come:
            return self._unseen_text()
        worst = np.argmax(self.late_shares)
        if not np.isfinite(self.late_shares[worst]):
            return (
                "in at least one group the data's own curve can't say whether it has levelled off by time "
                f"{self.horizons[worst]:.4g}, where follow-up ends"
            )
        return (
            f"in the least complete group the data's own curve is still falling, with {self.late_shares[worst]:.0%} "
            f"of its fall in the second half of a follow-up that ends at time {self.horizons[worst]:.4g}"
        )

    def _unseen_text(self) -> str:
        worst = self.unseen_shares.argmax()
        return (
            f"in the least complete group, about {self.unseen_shares[worst]:.0%} of events are expected after its "
            f"follow-up ends, at time {self.horizons[worst]:.4g}"
        )

    def _misfit_text(self) -> str:
        curve = "In the groups that have levelled off, the fitted curve" if self._still_falling else "The fitted curve"
        finding = (
            f"{curve} misses the data's plateau: it expects clearly more events late in follow-up than there "
            "were, so its cure proportion may well be too low."
        )
        return with_remedy(finding, SEE_THE_FORECAST if self.is_one_model else "See plot_survival().")


def measure_unseen_events(quantity: Quantity, target: Target) -> dict[str, Measure]:
    """The function, under the name "unseen", that computes the share of all eventual events that come after follow-up.

    `check_follow_up` needs that share. The result is empty unless the quantity is about cure.
    """

    def unseen(population: Population, values: np.ndarray) -> np.ndarray:
        return unseen_share(population, population.horizons)

    return {"unseen": unseen} if quantity.about_cure else {}


def check_follow_up(ensemble: Ensemble, answer: Answer) -> list[str]:
    """Warnings if the estimate ``answer`` is about cure, and follow-up is too short or the model misses the plateau.

    The plateau is where the data's own survival curve has levelled off.
    """
    if not (answer.quantity.about_cure and ensemble.warns and ensemble.allows_cure):
        return []
    maturity = Maturity(
        horizons=np.ravel([side.horizon for side in answer.sides]),
        unseen_shares=np.ravel([side.measures["unseen"].mean(axis=0) for side in answer.sides]),
        late_shares=np.ravel([side.late_share for side in answer.sides]),
        misfit=misses_plateau(ensemble.parts),
        is_one_model=len(ensemble.parts) == 1,
    )
    return maturity.caveats()


def misses_plateau(parts: Sequence[Draws]) -> bool:
    """Whether the model expects clearly more events than there were, where observed survival has levelled off.

    Events are counted in the second half of follow-up, in the subgroups (such as arms) that have reached a plateau.
    ``parts`` has the draws of each model. The answer is False for a fit that was saved without its rows.
    """
    spec = model_with_most_columns([part.spec for part in parts])
    if spec.stored_rows is None:
        return False
    outcome = spec.rows.outcome
    start = np.full(len(spec.rows), np.inf)
    for group in spec.horizons.each:
        if group.late_share <= _MOST_LATE_SHARE:
            members = group.members(spec.rows.frame)
            start[members] = np.minimum(start[members], group.middle)
    start = np.maximum(start, outcome.entry)
    end = np.minimum(spec.horizons.ends(spec.rows.frame), outcome.time)
    is_late = (start < end) & (outcome.weights > 0)
    if not is_late.any():
        return False

    observed = outcome.weights[is_late] @ (outcome.upper <= end)[is_late]
    # Keep every row of a subject who was at risk late in follow-up. Its other rows get weight 0, but are needed because
    # the likelihood of a row can depend on the hazard accumulated in the subject's earlier rows.
    subject_of_row = spec.rows.subject_numbers()
    kept = np.flatnonzero(np.isin(subject_of_row, subject_of_row[is_late]))
    weights = np.where(is_late, outcome.weights, 0.0)

    def log_survival(part: Draws, time: np.ndarray) -> float:
        """The log-likelihood if each row at risk late in follow-up were censored at its ``time``, and no other counted.

        It is averaged over some of ``part``, which is one model's draws.
        """
        censored = Outcome(
            outcome.entry, np.where(is_late, time, outcome.time), np.full(len(subject_of_row), np.inf), weights
        )
        rows = part.spec.rows.take(kept)
        rows = rows.with_outcome(censored.take(kept), part.spec.arguments.schedules(rows.frame))
        thinned_theta = part.theta[:: max(1, len(part.theta) // _MISFIT_DRAWS)]
        return float(total_log_likelihood(part.spec.structure, rows, thinned_theta).mean())

    parts_with_draws = [part for part in parts if len(part.theta)]
    # Log survival falls by the cumulative hazard, whose sum over the time at risk is the expected number of events.
    expected = [log_survival(part, start) - log_survival(part, end) for part in parts_with_draws]
    draw_counts = [len(part.theta) for part in parts_with_draws]
    return bool(pdtr(observed, np.average(expected, weights=draw_counts)) < _MISFIT_P_VALUE)
