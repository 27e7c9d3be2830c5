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


def check_reversed_effect(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if ``answer`` contrasts two levels' cure, and favours the level that did clearly worse in follow-up.

    The curves must then cross after the data end, which only the model can say.
    """
    if not (answer.quantity.is_cure_proportion and answer.contrast and ensemble.warns):
        return []
    reference_cure, other_cure = (side.values for side in answer.sides)
    by_cure = np.sign(np.median(other_cure - reference_cure, axis=0))
    if not by_cure.any():
        return []
    time = min(float(side.horizon.min()) for side in answer.sides)
    thinned = ensemble.thinned(max(1, ensemble.size // _DRAWS))
    compute = survival(ensemble.follow_up, time).compute
    reference, other = (evaluate(thinned, target, compute, 1) for target in answer.targets)
    share_against = np.mean(by_cure * (other - reference) < 0, axis=0)
    if share_against.max() < _CLEAR_SHARE:
        return []
    (column,) = answer.compared
    finding = (
        f"The effect of {column} on cure is the reverse of its effect within follow-up: the level that has the higher "
        f"cure proportion has clearly lower survival at {time_text(time, ensemble.spec.arguments.time_unit)}. The "
        "curves cross only where there are no data, so don't rely on this contrast."
    )
    return [with_remedy(finding, "Contrast survival or rmst at that time instead.")]
