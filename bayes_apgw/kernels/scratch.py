"""The layout of the scratch vector ``w``, which is the kernels' working memory for one block of rows.

The vector is divided into slots. A slot holds one quantity for each row of the block, and the constants here are the
offsets at which the slots start: ``w[GAMMA + i]`` is gamma in row ``i``. With everything in one vector at constant
offsets, the compiler (LLVM) can see that no two quantities overlap, and so it vectorises the loops.
"""

from .layouts import PREDICTOR

# The number of rows that the kernels compute at a time, which is also the length of each slot.
BLOCK = 128


class Slots:
    """Allocates consecutive slots of a scratch vector. ``end`` is the first offset that is still free."""

    def __init__(self, start: int) -> None:
        self.end = start

    def reserve(self, count: int = 1) -> int:
        """Reserve ``count`` consecutive slots of `BLOCK` numbers each, and return the offset of the first."""
        offset = self.end
        self.end += count * BLOCK
        return offset


# The slots of the linear predictors. They come first, so each one's offset is its position in `PREDICTOR` times BLOCK.
TAU = PREDICTOR.tau * BLOCK
BETA = PREDICTOR.beta * BLOCK
ALPHA = PREDICTOR.alpha * BLOCK
NU = PREDICTOR.nu * BLOCK
CURE = PREDICTOR.cure * BLOCK
_slots = Slots(len(PREDICTOR) * BLOCK)

# The slots that hold each row's observed outcome and background hazard.
LOG_TIME = _slots.reserve()  # The log of the time of the event or censoring, or of the start of the event's interval.
KIND = _slots.reserve()  # `block.RIGHT_CENSORED`, `block.EXACT` or `block.INTERVAL`.
WEIGHT = _slots.reserve()  # The factor by which the row's log-likelihood is multiplied.
LOG_ENTRY = _slots.reserve()  # The log of the time at which the row starts to be at risk.
LOG_UPPER = _slots.reserve()  # For an interval-censored event, the log of the time at which the interval ends.
# The log of the background hazard at an exact event time, or of the probability of a background event in the interval.
BACKGROUND_EVENT = _slots.reserve()
BACKGROUND_INTERVAL = _slots.reserve()  # The cumulative background hazard over an interval-censored event's interval.
BACKGROUND_EXPOSURE = _slots.reserve()  # The cumulative background hazard from the row's entry to its time.

# The slots of the natural parameters: lam = exp(beta), gamma = exp(alpha), psi = exp(nu) and kappa = psi - 1.
LAM = _slots.reserve()
GAMMA = _slots.reserve()
PSI = _slots.reserve()
KAPPA = _slots.reserve()
END_OF_PARAMETERS = _slots.end

# The slots of three intermediate results, all functions of x = log(z / psi), where z = (phi t)^gamma.
EXP_MINUS_ABS = _slots.reserve()  # exp(-|x|)
SOFTPLUS = _slots.reserve()  # log(1 + exp(x))
SIGMOID = _slots.reserve()  # 1 / (1 + exp(-x)), which is the derivative of softplus.

# TERM, EXPOSURE and BEFORE_ENTRY each have six parts, in consecutive slots: a value, then its derivative with respect
# to each linear predictor. These are the parts' offsets, so ``w[EXPOSURE + BY_NU + i]`` is the derivative of row i's
# exposure with respect to nu.
VALUE = 0
DERIVATIVES = BLOCK
BY_TAU = DERIVATIVES + TAU
BY_BETA = DERIVATIVES + BETA
BY_ALPHA = DERIVATIVES + ALPHA
BY_NU = DERIVATIVES + NU
BY_CURE = DERIVATIVES + CURE
_PARTS = 1 + len(PREDICTOR)

TERM = _slots.reserve(_PARTS)  # The row's event term, until `block.evaluate` replaces it with the log-likelihood.
EXPOSURE = _slots.reserve(_PARTS)  # The cumulative hazard from the row's entry to its time.
BEFORE_ENTRY = _slots.reserve(_PARTS)  # In a mixture, the cumulative hazard of the uncured from time 0 to entry.
SCRATCH_SIZE = _slots.end
