"""Survival and density at many times: summed over the members of a population, or for each one."""

import math

import numba
import numpy as np

from .block import link
from .elementary import exp, exprel, log1p_unit, softplus
from .layouts import POPULATION, POPULATION_SETTING, SUM, PopulationSections, PopulationSettings
from .native import Native, Pointer, kernel, pack, section
from .scratch import ALPHA, BETA, BLOCK, CURE, END_OF_PARAMETERS, GAMMA, KAPPA, LAM, NU, PSI, TAU, WEIGHT, Slots
from .vectors import copy, dot

# In the order in which `sum_over_members` takes them.
_PREDICTOR_SLOTS = (TAU, BETA, ALPHA, NU, CURE, WEIGHT)

_slots = Slots(END_OF_PARAMETERS)
_CURED = _slots.reserve()
_UNCURED = _slots.reserve()
_X = _slots.reserve()  # log(z / psi)
_TAIL = _slots.reserve()  # exp(-|x|)
_SOFT = _slots.reserve()  # softplus(x)
_GROWTH = _slots.reserve()  # (1 + z / psi) ** kappa
_CUMULATIVE_HAZARD = _slots.reserve()
_UNCURED_SURVIVORS = _slots.reserve()
_SURVIVAL = _slots.reserve()
_DENSITY = _slots.reserve()
_SCRATCH_SIZE = _slots.end


def sum_over_members(
    predictors: np.ndarray, log_times: np.ndarray, weights: np.ndarray, density: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted sums of the members' S(t) and t f(t).

    Parameters
    ----------
    predictors : ndarray of shape (6, draws, rows, members)
        tau, beta, alpha, nu, cure and the member's weight, in that order. Without a mixture, cure is `block.LOG_ZERO`.
    log_times : ndarray of shape (times,) or (draws, rows, times)
        The logs of finite times, with `block.LOG_ZERO` for a time of 0.
    weights : ndarray of shape (members,), (rows, times, members) or (draws, rows, times, members)
        A further factor for each member.
    density : bool
        Whether to sum the density too.

    Returns
    -------
    survival : ndarray of shape (draws, rows, times)
        The sums of S(t).
    density : ndarray of shape (draws, rows, times)
        The sums of t f(t), or zeros if they weren't asked for.
    """
    _, draws, rows, members = predictors.shape
    times = log_times.shape[-1]
    settings = PopulationSettings(cases=draws * rows, members=members, times=times, density=density, summed=True)
    packed = pack(PopulationSections(settings=np.array(settings), log_times=log_times, weights=weights))
    shape = (len(SUM), draws, rows, times)
    _, flat = population_sums(predictors, packed, math.prod(shape))
    sums = flat.reshape(shape)
    return sums[SUM.survival], sums[SUM.density]


def for_each_member(predictors: np.ndarray, log_times: np.ndarray, density: bool) -> np.ndarray:
    """The terms of `sum_over_members`, of survival or else of density, by time, draw, row and member.

    It is the faster where rows have few members, since all of them share its blocks.
    """
    _, *shape = predictors.shape
    members = math.prod(shape)
    settings = PopulationSettings(cases=1, members=members, times=len(log_times), density=density, summed=False)
    packed = pack(PopulationSections(settings=np.array(settings), log_times=log_times, weights=np.empty(0)))
    _, flat = population_sums(predictors, packed, len(SUM) * len(log_times) * members)
    return flat.reshape(len(SUM), len(log_times), *shape)[SUM.density if density else SUM.survival]


@kernel
def _survival_at(w: np.ndarray, n: int, log_time: float) -> None:
    for i in range(n):
        w[_X + i] = w[GAMMA + i] * (w[TAU + i] + log_time) - w[NU + i]
        w[_TAIL + i] = exp(-abs(w[_X + i]))
    for i in range(n):
        w[_SOFT + i] = (w[_X + i] if w[_X + i] > 0.0 else 0.0) + log1p_unit(w[_TAIL + i])
    for i in range(n):
        w[_GROWTH + i], ratio, _ = exprel(w[KAPPA + i] * w[_SOFT + i])
        w[_CUMULATIVE_HAZARD + i] = w[_SOFT + i] * (w[LAM + i] * w[PSI + i] * ratio)
    for i in range(n):
        w[_UNCURED_SURVIVORS + i] = w[_UNCURED + i] * exp(-w[_CUMULATIVE_HAZARD + i])
        w[_SURVIVAL + i] = w[_CURED + i] + w[_UNCURED_SURVIVORS + i]


@kernel
def _density_times_time(w: np.ndarray, n: int) -> None:
    """At the time for which `_survival_at` last ran."""
    for i in range(n):
        survivors = w[_UNCURED_SURVIVORS + i]
        share = (1.0 if w[_X + i] > 0.0 else w[_TAIL + i]) / (1.0 + w[_TAIL + i])
        value = survivors * w[LAM + i] * w[GAMMA + i] * (w[PSI + i] * share) * w[_GROWTH + i]
        w[_DENSITY + i] = value if survivors > 0.0 else 0.0


@Native
def population_sums(size: int, x: Pointer, packed: Pointer, result: Pointer) -> float:
    """The kernel of both. A case is one row under one draw."""
    settings = section(packed, POPULATION.settings)
    log_times = section(packed, POPULATION.log_times)
    weights = section(packed, POPULATION.weights)
    cases = int(settings[POPULATION_SETTING.cases])
    members = int(settings[POPULATION_SETTING.members])
    density = settings[POPULATION_SETTING.density] > 0
    times = int(settings[POPULATION_SETTING.times])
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
            link(w, n, beta=True, alpha=True, nu=True)
            for i in range(n):
                _, cured, uncured = softplus(w[CURE + i])
                w[_CURED + i] = w[WEIGHT + i] * cured
                w[_UNCURED + i] = w[WEIGHT + i] * uncured
            for t in range(times):
                # Times and weights that lack the leading axes are repeated along them.
                point = case * times + t
                _survival_at(w, n, log_times[point % len(log_times)])
                if density:
                    _density_times_time(w, n)
                if summed:
                    shares = weights[(point * members) % len(weights) + start :]
                    out[SUM.survival, case, t] += dot(w[_SURVIVAL:], shares, n)
                    out[SUM.density, case, t] += dot(w[_DENSITY:], shares, n)
                else:
                    copy(out[SUM.survival, case, t * members + start :], w[_SURVIVAL:], n)
                    copy(out[SUM.density, case, t * members + start :], w[_DENSITY:], n)
    return 0.0
