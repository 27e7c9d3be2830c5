"""The likelihood's correction when a group with a shared frailty is seen only if all its subjects survive to entry.

The chance that they all do so is averaged over the normal distribution of the group's effect by the trapezium rule.
`density.pymc_model` has the same rule for PyTensor.
"""

import math

from .elementary import exp
from .native import kernel

# The trapezium rule over the standardised group effect has NODES nodes, which extend REACH standard deviations to each
# side of the integrand's peak. It is accurate to 1e-7 if the SD of the group effects is at most 2.
NODES = 64
REACH = 7.0
SPACING = 2 * REACH / (NODES - 1)


@kernel
def selection_term(cumulative_hazard: float, effect: float, sd: float) -> tuple[float, float, float, float]:
    """The log ratio of a group's chance that all its subjects reach entry, given its effect, to that chance's mean.

    ``cumulative_hazard``, H, is the sum of the cumulative hazards of the group's subjects before entry, with ``effect``
    (its log frailty) included. The term is ``-H - log mean(exp(-H exp(sd z - effect)))``, where the mean is over a
    standard normal z, and ``sd`` is the SD of the groups' effects.

    Returns the term, and its partial derivatives with respect to each of the three arguments, in order.
    """
    if cumulative_hazard == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    without_effect = cumulative_hazard * math.exp(-effect)
    # The integrand over the standardised group effect z peaks at z = -W(without_effect sd^2) / sd, where W is Lambert's
    # function. The peak only centres the quadrature nodes, so Winitzki's approximation to W is accurate enough.
    log1p_argument = math.log1p(without_effect * sd * sd)
    peak = -log1p_argument * (1.0 - math.log1p(log1p_argument) / (2.0 + log1p_argument)) / sd
    log_height = -0.5 * peak * peak - without_effect * math.exp(sd * peak)
    integral, frailty_moment, z_moment = _trapezium_sums(without_effect, sd, peak, log_height)
    log_mean_chance = log_height + math.log(integral * SPACING / math.sqrt(2 * math.pi))
    return (
        -cumulative_hazard - log_mean_chance,
        math.exp(-effect) * frailty_moment / integral - 1.0,
        -without_effect * frailty_moment / integral,
        without_effect * z_moment / integral,
    )


@kernel
def _trapezium_sums(without_effect: float, sd: float, peak: float, log_height: float) -> tuple[float, float, float]:
    """Three sums over the trapezium rule's nodes z: of ``f(z)``, of ``f(z) exp(sd z)`` and of ``f(z) exp(sd z) z``.

    The integrand is ``f(z) = exp(-z^2 / 2 - without_effect exp(sd z) - log_height)``, where ``without_effect`` is the
    group's cumulative hazard before entry at a frailty of 1. The nodes are centred on ``peak``, and ``log_height``
    scales f to be 1 there.
    """
    integral = frailty_moment = z_moment = 0.0
    for k in range(NODES):
        z = peak - REACH + SPACING * k
        frailty = exp(sd * z)
        integrand = exp(-0.5 * z * z - without_effect * frailty - log_height)
        integral += integrand
        frailty_moment += integrand * frailty
        z_moment += integrand * frailty * z
    return integral, frailty_moment, z_moment
