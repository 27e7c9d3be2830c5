"""A check for a contrast of cure proportions that points the other way from the effect seen within follow-up."""

import numpy as np

from ..common.display import time_text
from ..errors import with_remedy
from ..prediction.answer import Answer
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate
from ..prediction.quantities import survival

# The effect within follow-up counts as seen if at least this share of the draws agree on its direction.
_CLEAR_SHARE = 0.95
# About this many draws are enough to find that direction.
_DRAWS = 500
# The effect within follow-up is the mean difference in survival at these fractions of the follow-up.
_FRACTIONS = np.array([0.25, 0.5, 0.75, 1.0])


def check_reversed_effect(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if ``answer`` contrasts two levels' cure, and favours the level that did clearly worse in follow-up.

    The curves must then cross. There is no warning if they have clearly done so by the end of follow-up.
    """
    if not (answer.quantity.is_cure_proportion and answer.contrast and ensemble.warns):
        return []
    reference_cure, other_cure = (side.values for side in answer.sides)
    by_cure = np.sign(np.median(other_cure - reference_cure, axis=0))
    if not by_cure.any():
        return []
    time = min(float(side.horizon.min()) for side in answer.sides)
    thinned = ensemble.thinned(max(1, ensemble.size // _DRAWS))
    compute = survival(ensemble.follow_up, time * _FRACTIONS).compute
    reference, other = (evaluate(thinned, target, compute, len(_FRACTIONS)) for target in answer.targets)
    # This is above 0 where survival favours the same level as cure does. Its shape is (draws, rows, times).
    agreement = by_cure * (other - reference)
    did_worse = np.mean(agreement.mean(axis=2) < 0, axis=0) >= _CLEAR_SHARE
    has_overtaken = np.mean(agreement[..., -1] > 0, axis=0) >= _CLEAR_SHARE
    if not np.any(did_worse & ~has_overtaken):
        return []
    (column,) = answer.compared
    finding = (
        f"The effect of {column} on cure is the reverse of its effect within follow-up: the level that has the higher "
        f"cure proportion did clearly worse up to {time_text(time, ensemble.spec.arguments.time_unit)}. The data don't "
        "show its curve overtaking the other, so don't rely on this contrast."
    )
    return [with_remedy(finding, "Contrast rmst up to that time instead.")]
