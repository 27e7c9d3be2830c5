"""The chance that all of a group survive to their entry, averaged over its normal frailty.

`density.pymc_model` has the same rule for PyTensor.
"""

import math

from .elementary import exp
from .native import kernel

# The trapezium rule, in standard deviations about the integrand's peak. It is good to 1e-7 for an SD of up to 2.
NODES = 64
REACH = 7.0
SPACING = 2 * REACH / (NODES - 1)


@kernel
def selection_term(total: float, effect: float, sd: float) -> tuple[float, float, float, float]:
    """The log of the group's chance given its effect, over its chance on average; and the three derivatives.

    ``total`` is the sum of its members' cumulative hazards before entry, given its effect.
    """
    if total == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    plain = total * math.exp(-effect)
    # The peak is at -W(plain sd^2) / sd, and Winitzki's approximation to Lambert's W is near enough.
    soft = math.log1p(plain * sd * sd)
    peak = -soft * (1.0 - math.log1p(soft) / (2.0 + soft)) / sd
    height = -0.5 * peak * peak - plain * math.exp(sd * peak)
    mass, frailty, tilted = _moments(plain, sd, peak, height)
    log_chance = height + math.log(mass * SPACING / math.sqrt(2 * math.pi))
    return -total - log_chance, math.exp(-effect) * frailty / mass - 1.0, -plain * frailty / mass, plain * tilted / mass


@kernel
def _moments(plain: float, sd: float, peak: float, height: float) -> tuple[float, float, float]:
    """The sums over the nodes z of the integrand, of it times the frailty, and of that times z."""
    mass = frailty = tilted = 0.0
    for k in range(NODES):
        z = peak - REACH + SPACING * k
        factor = exp(sd * z)
        weight = exp(-0.5 * z * z - plain * factor - height)
        mass += weight
        frailty += weight * factor
        tilted += weight * factor * z
    return mass, frailty, tilted
