"""The layout of the scratch vector ``w``, which is the compiled loops' working memory for one block of rows.

The vector is divided into slots. A slot holds one quantity for each row of the block, and the constants here are the
offsets at which the slots start: ``w[GAMMA + i]`` is gamma in row ``i``. With everything in one vector at constant
offsets, the compiler (LLVM) can see that no two quantities overlap, and so it vectorises the loops.
"""

from .layouts import PREDICTOR

# The number of data rows that the compiled loops compute at a time, and so the length of each quantity's stretch of
# their working memory.
BLOCK = 128


class Slots:
    """Hands out consecutive slots of a working-memory vector. A slot holds one number for each of `BLOCK` rows.

    ``end`` is the first offset that is still free.
    """

    def __init__(self, start: int) -> None:
        self.end = start

    def reserve(self, count: int = 1) -> int:
        """Reserve the next ``count`` stretches of `BLOCK` numbers in working memory, and return where they start."""
        offset = self.end
        self.end += count * BLOCK
        return offset


# Where the rows' values of each linear predictor start in the working-memory vector. The five come first, in the order
# of `PREDICTOR`, with `BLOCK` numbers each.
TAU = PREDICTOR.tau * BLOCK
BETA = PREDICTOR.beta * BLOCK
ALPHA = PREDICTOR.alpha * BLOCK
NU = PREDICTOR.nu * BLOCK
CURE = PREDICTOR.cure * BLOCK
_slots = Slots(len(PREDICTOR) * BLOCK)

# Where the working memory holds the log of each row's time: of its event or censoring, or of the start of the interval
# in which its event lies.
LOG_TIME = _slots.reserve()
# Where the working memory holds each row's kind of outcome: `block.RIGHT_CENSORED`, `block.EXACT` or `block.INTERVAL`.
KIND = _slots.reserve()
WEIGHT = _slots.reserve()  # Where the working memory holds the factor that multiplies each row's log-likelihood.
LOG_ENTRY = _slots.reserve()  # Where the working memory holds the log of each row's time of entry into the risk set.
LOG_UPPER = _slots.reserve()  # Where the working memory holds the log of the upper end of each censoring interval.
# Where the working memory holds the log of each row's background (general population) hazard at its event time. For an
# interval-censored event, it holds the log probability of a background event in the interval.
BACKGROUND_EVENT = _slots.reserve()
# Where the working memory holds the cumulative background (general population) hazard over each censoring interval.
BACKGROUND_INTERVAL = _slots.reserve()
# Where the working memory holds each row's cumulative background (general population) hazard from entry to exit.
BACKGROUND_EXPOSURE = _slots.reserve()

# Where the working memory holds each row's lam = exp(beta), gamma = exp(alpha), psi = exp(nu) and kappa = psi - 1.
LAM = _slots.reserve()
GAMMA = _slots.reserve()
PSI = _slots.reserve()
KAPPA = _slots.reserve()
END_OF_PARAMETERS = _slots.end

# Where the working memory holds three functions of each row's x = log((phi t)^gamma / (kappa + 1)). EXP_MINUS_ABS is
# for exp(-|x|), SOFTPLUS for log(1 + exp(x)), and SIGMOID for 1 / (1 + exp(-x)).
EXP_MINUS_ABS = _slots.reserve()
SOFTPLUS = _slots.reserve()
SIGMOID = _slots.reserve()

# In the working memory ``w``, TERM, EXPOSURE and BEFORE_ENTRY each have six consecutive parts: a value, then its
# derivative with respect to each linear predictor. VALUE and BY_TAU to BY_CURE are the parts' offsets, so
# ``w[EXPOSURE + BY_NU + i]`` is the derivative of row i's exposure (cumulative hazard) with respect to nu.
VALUE = 0
DERIVATIVES = BLOCK
BY_TAU = DERIVATIVES + TAU
BY_BETA = DERIVATIVES + BETA
BY_ALPHA = DERIVATIVES + ALPHA
BY_NU = DERIVATIVES + NU
BY_CURE = DERIVATIVES + CURE
_PARTS = 1 + len(PREDICTOR)

# Where the working memory holds each row's event term (its log hazard, or the log probability of its censoring
# interval) and the derivatives. `block.evaluate` finally replaces the term with the row's log-likelihood.
TERM = _slots.reserve(_PARTS)
# Where the working memory holds each row's cumulative hazard from entry to exit, and its derivatives.
EXPOSURE = _slots.reserve(_PARTS)
# Where the working memory holds, in a cure model, the cumulative hazard of the uncured from time 0 to each row's
# entry, and its derivatives.
BEFORE_ENTRY = _slots.reserve(_PARTS)
SCRATCH_SIZE = _slots.end
