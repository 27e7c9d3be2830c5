"""The slots of the scratch vector, in which the kernels work on one block of rows.

A slot holds one number for each row: ``w[GAMMA + i]`` is gamma in row ``i``. With everything in one vector at
constant offsets, LLVM can see that nothing overlaps, and so vectorises the loops.
"""

from .layouts import PREDICTOR

BLOCK = 128


class Slots:
    """Hands out offsets, one after another."""

    def __init__(self, start: int) -> None:
        self.end = start

    def reserve(self, count: int = 1) -> int:
        offset = self.end
        self.end += count * BLOCK
        return offset


# The linear predictors come first, so that a predictor's slot is its position times BLOCK.
TAU = PREDICTOR.tau * BLOCK
BETA = PREDICTOR.beta * BLOCK
ALPHA = PREDICTOR.alpha * BLOCK
NU = PREDICTOR.nu * BLOCK
CURE = PREDICTOR.cure * BLOCK
_slots = Slots(len(PREDICTOR) * BLOCK)

# The columns that describe a row.
LOG_TIME = _slots.reserve()
KIND = _slots.reserve()
WEIGHT = _slots.reserve()
LOG_ENTRY = _slots.reserve()
LOG_UPPER = _slots.reserve()
BACKGROUND_EVENT = _slots.reserve()
BACKGROUND_INTERVAL = _slots.reserve()
BACKGROUND_EXPOSURE = _slots.reserve()

# The natural parameters, with psi = kappa + 1.
LAM = _slots.reserve()
GAMMA = _slots.reserve()
PSI = _slots.reserve()
KAPPA = _slots.reserve()
END_OF_PARAMETERS = _slots.end

# For x = log(z / psi): exp(-|x|), softplus(x), and the derivative of softplus.
TAIL = _slots.reserve()
SOFT = _slots.reserve()
SHARE = _slots.reserve()

# A term has several parts, a slot each: ``w[EXPOSURE + BY_NU + i]`` is the derivative of row i's exposure by nu.
VALUE = 0
SLOPES = BLOCK
BY_TAU = SLOPES + TAU
BY_BETA = SLOPES + BETA
BY_ALPHA = SLOPES + ALPHA
BY_NU = SLOPES + NU
BY_CURE = SLOPES + CURE
_PARTS = 1 + len(PREDICTOR)

TERM = _slots.reserve(_PARTS)
EXPOSURE = _slots.reserve(_PARTS)
BEFORE_ENTRY = _slots.reserve(_PARTS)
SCRATCH_SIZE = _slots.end
