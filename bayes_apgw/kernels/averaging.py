"""The APGW's survival and density at many times, for the members of a population: summed, or for each member.

A member is one of the curves that are averaged into one prediction: that of a subject in the population, or of a
quadrature node of a group effect.
"""

import math

import numba
import numpy as np

from .block import NON_MIXTURE_CURE, set_natural_parameters
from .elementary import exp, exprel, log1p_unit, softplus
from .layouts import POPULATION, POPULATION_SETTING, SUM, PopulationSections, PopulationSettings
from .native import Native, Pointer, kernel, pack, section
from .scratch import ALPHA, BETA, BLOCK, CURE, END_OF_PARAMETERS, GAMMA, KAPPA, LAM, NU, PSI, TAU, WEIGHT, Slots
from .vectors import copy, dot

# Where in the working memory the five linear predictors and the weight go, in their order in the input array.
_PREDICTOR_SLOTS = (TAU, BETA, ALPHA, NU, CURE, WEIGHT)

_slots = Slots(END_OF_PARAMETERS)
_CURED = _slots.reserve()  # Where the working memory holds each survival curve's weight times its cure probability.
# Where the working memory holds each survival curve's weight times its probability of being uncured.
_UNCURED = _slots.reserve()
# Where the working memory holds each survival curve's x = log((phi t)^gamma / (kappa + 1)) at the time t, and three
# functions of it: _EXP_MINUS_ABS is for exp(-|x|), _SOFTPLUS for log(1 + exp(x)), _TAIL_FACTOR for (1 + exp(x))^kappa.
_X = _slots.reserve()
_EXP_MINUS_ABS = _slots.reserve()
_SOFTPLUS = _slots.reserve()
_TAIL_FACTOR = _slots.reserve()
_CUMULATIVE_HAZARD = _slots.reserve()  # Where the working memory holds the cumulative hazards of the uncured.
# Where the working memory holds the factor by which the APGW's own hazard is multiplied to give each curve's weighted
# density. In a mixture, that is the curve's weight times its probability of being uncured and alive.
_DENSITY_FACTOR = _slots.reserve()
_SURVIVAL = _slots.reserve()  # Where the working memory holds each survival curve's weight times its value S(t).
_DENSITY = _slots.reserve()  # Where the working memory holds each survival curve's weight times t times its density.
# Where the working memory holds, under non-mixture cure, each curve's cumulative hazard at infinite time, -log p.
_FINAL_HAZARD = _slots.reserve()
_SCRATCH_SIZE = _slots.end


def sum_over_members(
    predictors: np.ndarray, log_times: np.ndarray, weights: np.ndarray, density: bool, cure_form: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted sums, over many survival curves, of survival S(t) and of time times the density, t f(t).

    Each curve is that of one member: a subject, or a quadrature node of a group effect. No background hazard is
    included.

    Parameters
    ----------
    predictors : ndarray of shape (6, draws, rows, members)
        Each member's linear predictors tau, beta, alpha, nu and cure, and then its weight. Without a mixture, cure is
        `block.LOG_ZERO`.
    log_times : ndarray of shape (times,) or (draws, rows, times)
        The logs of finite times, with `block.LOG_ZERO` for a time of 0.
    weights : ndarray of shape (members,), (rows, times, members) or (draws, rows, times, members)
        A further factor for each member, which multiplies its weight in ``predictors``.
    density : bool
        Whether to sum the density too.
    cure_form : int
        `block.NON_MIXTURE_CURE`, or else the curves are mixtures. A plain APGW is a mixture in which nobody is cured.

    Returns
    -------
    survival : ndarray of shape (draws, rows, times)
        The sums of S(t).
    density : ndarray of shape (draws, rows, times)
        The sums of t f(t), or zeros if they weren't asked for.
    """
    _, draws, rows, members = predictors.shape
    times = log_times.shape[-1]
    settings = PopulationSettings(
        cases=draws * rows, members=members, times=times, density=density, summed=True, cure_form=cure_form
    )
    packed = pack(PopulationSections(settings=np.array(settings), log_times=log_times, weights=weights))
    shape = (len(SUM), draws, rows, times)
    _, flat = population_sums(predictors, packed, math.prod(shape))
    sums = flat.reshape(shape)
    return sums[SUM.survival], sums[SUM.density]


def for_each_member(predictors: np.ndarray, log_times: np.ndarray, density: bool, cure_form: int) -> np.ndarray:
    """Each curve's weighted survival S(t), or time times its density if ``density``, without any background hazard.

    The result has shape (times, draws, rows, members), where a member is one of the curves that are averaged into a
    predicted row. These are the terms that `sum_over_members` adds up, for the same ``predictors`` and for
    ``log_times`` of shape (times,). This function is the faster one where each row has few members, because it computes
    the members of all draws and rows in one long run.
    """
    _, *shape = predictors.shape
    members = math.prod(shape)
    settings = PopulationSettings(
        cases=1, members=members, times=len(log_times), density=density, summed=False, cure_form=cure_form
    )
    packed = pack(PopulationSections(settings=np.array(settings), log_times=log_times, weights=np.empty(0)))
    _, flat = population_sums(predictors, packed, len(SUM) * len(log_times) * members)
    return flat.reshape(len(SUM), len(log_times), *shape)[SUM.density if density else SUM.survival]


@kernel
def _survival_at(w: np.ndarray, n: int, log_time: float, non_mixture: bool) -> None:
    """Store weight times survival, for ``n`` curves at one time, at `_SURVIVAL` in working memory ``w``."""
    for i in range(n):
        w[_X + i] = w[GAMMA + i] * (w[TAU + i] + log_time) - w[NU + i]
        w[_EXP_MINUS_ABS + i] = exp(-abs(w[_X + i]))
    for i in range(n):
        w[_SOFTPLUS + i] = (w[_X + i] if w[_X + i] > 0.0 else 0.0) + log1p_unit(w[_EXP_MINUS_ABS + i])
    for i in range(n):
        w[_TAIL_FACTOR + i], ratio, _ = exprel(w[KAPPA + i] * w[_SOFTPLUS + i])
        w[_CUMULATIVE_HAZARD + i] = w[_SOFTPLUS + i] * (w[LAM + i] * w[PSI + i] * ratio)
    if non_mixture:
        for i in range(n):
            cumulative_hazard = w[_CUMULATIVE_HAZARD + i]
            still_to_come, slope, _ = exprel(-cumulative_hazard)
            share_used = cumulative_hazard * slope if cumulative_hazard < 1.0 else 1.0 - still_to_come
            w[_SURVIVAL + i] = w[WEIGHT + i] * exp(-w[_FINAL_HAZARD + i] * share_used)
            w[_DENSITY_FACTOR + i] = w[_SURVIVAL + i] * w[_FINAL_HAZARD + i] * still_to_come
        return
    for i in range(n):
        w[_DENSITY_FACTOR + i] = w[_UNCURED + i] * exp(-w[_CUMULATIVE_HAZARD + i])
        w[_SURVIVAL + i] = w[_CURED + i] + w[_DENSITY_FACTOR + i]


@kernel
def _density_times_time(w: np.ndarray, n: int) -> None:
    """Compute weight times t times the density f(t) for ``n`` curves, and store it at `_DENSITY` in ``w``.

    ``w`` is the working memory. The time t is that of the last call to `_survival_at`, whose intermediate results are
    reused.
    """
    for i in range(n):
        factor = w[_DENSITY_FACTOR + i]
        sigmoid = (1.0 if w[_X + i] > 0.0 else w[_EXP_MINUS_ABS + i]) / (1.0 + w[_EXP_MINUS_ABS + i])
        value = factor * w[LAM + i] * w[GAMMA + i] * (w[PSI + i] * sigmoid) * w[_TAIL_FACTOR + i]
        w[_DENSITY + i] = value if factor > 0.0 else 0.0


@Native
def population_sums(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """The compiled loop that computes weighted survival S(t) and time times the density, t f(t), for many curves.

    ``x`` holds the linear predictors and weights, with shape (6, cases, members), where a case is one predicted row
    under one draw, and its members are the curves to be averaged. ``packed`` points to the settings, times and further
    weights (`layouts.PopulationSections`). ``result`` gets survival and then t f(t), with shape (2, cases, times) if
    they are summed over the members, and otherwise (2, cases, times, members). ``size`` is the length of ``result``,
    and the return value is always 0.
    """
    settings = section(packed, POPULATION.settings)
    log_times = section(packed, POPULATION.log_times)
    weights = section(packed, POPULATION.weights)
    cases = int(settings[POPULATION_SETTING.cases])
    members = int(settings[POPULATION_SETTING.members])
    density = settings[POPULATION_SETTING.density] > 0
    times = int(settings[POPULATION_SETTING.times])
    non_mixture = settings[POPULATION_SETTING.cure_form] == NON_MIXTURE_CURE
    summed = settings[POPULATION_SETTING.summed] > 0

    predictors = numba.carray(x, (len(_PREDICTOR_SLOTS), cases, members))
    out = numba.carray(result, (len(SUM), cases, times if summed else times * members))
    w = np.zeros(_SCRATCH_SIZE)
    for case in range(cases):
        for t in range(times):
            out[SUM.survival, case, t] = out[SUM.density, case, t] = 0.0
        for start in range(0, members, BLOCK):
            n = min(BLOCK, members - start)
            for k, slot in enumerate(_PREDICTOR_SLOTS):
                copy(w[slot:], predictors[k, case, start:], n)
            set_natural_parameters(w, n, beta=True, alpha=True, nu=True)
            for i in range(n):
                _, cured, uncured = softplus(w[CURE + i])
                w[_CURED + i] = w[WEIGHT + i] * cured
                w[_UNCURED + i] = w[WEIGHT + i] * uncured
            if non_mixture:
                for i in range(n):
                    w[_FINAL_HAZARD + i] = exp(-w[CURE + i])
            for t in range(times):
                # ``log_times`` and ``weights`` may lack the axes of draws and rows. Taking this flat index modulo their
                # length repeats them along those axes.
                point = case * times + t
                _survival_at(w, n, log_times[point % len(log_times)], non_mixture)
                if density:
                    _density_times_time(w, n)
                if summed:
                    member_weights = weights[(point * members) % len(weights) + start :]
                    out[SUM.survival, case, t] += dot(w[_SURVIVAL:], member_weights, n)
                    out[SUM.density, case, t] += dot(w[_DENSITY:], member_weights, n)
                else:
                    copy(out[SUM.survival, case, t * members + start :], w[_SURVIVAL:], n)
                    copy(out[SUM.density, case, t * members + start :], w[_DENSITY:], n)
    return 0.0
