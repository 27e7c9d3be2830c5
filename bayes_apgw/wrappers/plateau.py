"""How far a forecast believes the fitted tail, with any plateau in it, from the data and from what the user knows.

docs/forecasts.md gives the formula, and says how the constants were chosen.
"""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import logit

from ..errors import DataError, Message

# The user's ``curable=``: whether cure is known to occur in the disease, None if the user doesn't say, or the
# probability beforehand that the curve goes on as fitted.
type Curable = bool | float | None


@dataclass(frozen=True)
class Belief:
    """The constants that set the log odds that a draw of a forecast keeps its fitted tail.

    Attributes
    ----------
    if_unsaid, if_curable, if_incurable
        The log odds before the data are seen, for ``curable=`` None, True and False.
    per_rise
        The log odds that are lost for each unit by which the hazard's trend is above 0. In real trials, a hazard that
        was still rising hardly ever gave way to the plateau that a cure model saw in it.
    clear_fall
        The trend below which a fall in the hazard counts for a plateau. A smaller fall is as common where the hazard
        starts high, as after an operation or a heart attack, and then stays constant.
    per_fall
        The log odds that are gained for each unit by which the trend is below ``clear_fall``.
    """

    if_unsaid: float = 0.7
    if_curable: float = 4.0
    if_incurable: float = -4.0
    per_rise: float = 14.0
    clear_fall: float = -1.5
    per_fall: float = 6.0

    def log_odds_beforehand(self, curable: Curable) -> float:
        if curable is None:
            return self.if_unsaid
        if isinstance(curable, bool):
            return self.if_curable if curable else self.if_incurable
        return float(logit(curable))

    def support(self, trend: float) -> float:
        """The log odds that the data add, for the ``trend`` of the fitted hazard (see `LateHazard`)."""
        return self.per_fall * max(self.clear_fall - trend, 0.0) - self.per_rise * max(trend, 0.0)


def checked_curable(curable: object) -> Curable:
    """The user's ``curable=`` as a plain Python value, or a `DataError` if it has no meaning."""
    if curable is None:
        return None
    if isinstance(curable, bool | np.bool_):
        return bool(curable)
    if isinstance(curable, Real) and 0 <= float(curable) <= 1:
        return float(curable)
    raise DataError(
        Message(
            "curable= must be True if cure is known to occur in this disease, False if it isn't, or a probability "
            f"from 0 to 1, not {curable!r}. If you don't know, leave it out.",
            f"--curable must be given alone, or with a probability from 0 to 1, not {curable!r}.",
        )
    )
