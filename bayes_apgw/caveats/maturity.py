"""Whether follow-up is long enough to show cure, and whether a model follows the data's plateau."""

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
from ..prediction.target import Target, widest
from .assumptions import SEE_OTHER_STRUCTURES

# Above this share of events after the follow-up, a cure proportion is mostly extrapolation.
_UNSEEN_LIMIT = 0.1
# Above this share of its fall in the second half of follow-up, a survival curve is still falling.
_LATE_LIMIT = 0.07
_SURPRISING = 0.05
_DRAWS = 50


@dataclass(frozen=True)
class Maturity:
    """The arrays are by row or group.

    Attributes
    ----------
    horizons, unseen
        When follow-up ends, and the share of eventual events that the model expects afterwards.
    late_shares
        As in `Horizon`.
    misfit
        From `misses_plateau`. The model's ``unseen`` is then no measure of the follow-up.
    """

    horizons: np.ndarray
    unseen: np.ndarray
    late_shares: np.ndarray
    misfit: bool

    @property
    def sufficient(self) -> bool:
        return not (self._still_falling or self._much_unseen)

    @property
    def _still_falling(self) -> bool:
        return bool(np.any(self.late_shares > _LATE_LIMIT))

    @property
    def _much_unseen(self) -> bool:
        return not self.misfit and bool(np.any(self.unseen > _UNSEEN_LIMIT))

    def caveats(self) -> list[str]:
        caveats = [self._misfit_text()] if self.misfit else []
        if not self.sufficient:
            finding = (
                f"Follow-up is too short to show cure: {self._reason()}. The cure proportion rests on extrapolation. "
                "Survival at that time bounds it without a model."
            )
            caveats.append(with_remedy(finding, "See " + Message("follow_up()", "the report") + "."))
        return caveats

    def verdict(self) -> str:
        sentences = [self._misfit_text()] if self.misfit else []
        if not self.sufficient:
            sentences.append(f"Follow-up leaves any cure proportion to extrapolation: {self._reason()}.")
        elif not self.misfit:
            sentences.append(f"By the fitted curves, follow-up covers most events: {self._unseen_text()}.")
        return paragraph(sentences)

    def _reason(self) -> str:
        if self._much_unseen:
            return self._unseen_text()
        worst = np.nanargmax(self.late_shares)
        return (
            f"in the least complete group the data's own curve is still falling, with {self.late_shares[worst]:.0%} "
            f"of its fall in the second half of a follow-up that ends at time {self.horizons[worst]:.4g}"
        )

    def _unseen_text(self) -> str:
        worst = self.unseen.argmax()
        return (
            f"in the least complete group, about {self.unseen[worst]:.0%} of events are expected after its follow-up "
            f"ends, at time {self.horizons[worst]:.4g}"
        )

    def _misfit_text(self) -> str:
        curve = "In the groups that have levelled off, the fitted curve" if self._still_falling else "The fitted curve"
        finding = (
            f"{curve} misses the data's plateau: it expects clearly more events late in follow-up than there "
            "were, so its cure proportion may well be too low."
        )
        return with_remedy(finding, SEE_OTHER_STRUCTURES)


def measure_unseen_events(quantity: Quantity, target: Target) -> dict[str, Measure]:
    """For an estimate about cure, the measure "unseen": the share of all events that come after follow-up ends."""

    def unseen(population: Population, values: np.ndarray) -> np.ndarray:
        return unseen_share(population, population.horizons)

    return {"unseen": unseen} if quantity.about_cure else {}


def check_follow_up(ensemble: Ensemble, answer: Answer) -> list[str]:
    """Caveats for an estimate about cure, if follow-up is too short for it or the model misses the data's plateau."""
    if not (answer.quantity.about_cure and ensemble.warns and ensemble.allows_cure):
        return []
    maturity = Maturity(
        horizons=np.ravel([side.horizon for side in answer.sides]),
        unseen=np.ravel([side.measures["unseen"].mean(axis=0) for side in answer.sides]),
        late_shares=np.ravel([side.late_share for side in answer.sides]),
        misfit=misses_plateau(ensemble.parts),
    )
    return maturity.caveats()


def misses_plateau(parts: Sequence[Draws]) -> bool:
    """Whether the groups that have levelled off had clearly fewer late events than these draws expect."""
    spec = widest([part.spec for part in parts])
    if spec.stored_rows is None:
        return False
    outcome = spec.rows.outcome
    start = np.full(len(spec.rows), np.inf)
    for group in spec.horizons.each:
        if group.late_share <= _LATE_LIMIT:
            members = group.members(spec.rows.frame)
            start[members] = np.minimum(start[members], group.middle)
    start = np.maximum(start, outcome.entry)
    end = np.minimum(spec.horizons.ends(spec.rows.frame), outcome.time)
    is_late = (start < end) & (outcome.weights > 0)
    if not is_late.any():
        return False

    observed = outcome.weights[is_late] @ (outcome.upper <= end)[is_late]
    # The log-likelihood of living to a time falls by the number of events expected on the way. A subject's other
    # rows stay, with no weight, for the hazard that they carry over.
    units = spec.rows.units()
    kept = np.flatnonzero(np.isin(units, units[is_late]))
    weights = np.where(is_late, outcome.weights, 0.0)

    def log_survival(part: Draws, time: np.ndarray) -> float:
        censored = Outcome(outcome.entry, np.where(is_late, time, outcome.time), np.full(len(units), np.inf), weights)
        rows = part.spec.rows.take(kept)
        rows = rows.with_outcome(censored.take(kept), part.spec.arguments.schedules(rows.frame))
        some = part.theta[:: max(1, len(part.theta) // _DRAWS)]
        return float(total_log_likelihood(part.spec.structure, rows, some).mean())

    used = [part for part in parts if len(part.theta)]
    expected = [log_survival(part, start) - log_survival(part, end) for part in used]
    draws = [len(part.theta) for part in used]
    return bool(pdtr(observed, np.average(expected, weights=draws)) < _SURPRISING)
