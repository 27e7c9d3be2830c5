"""Priors on the median survival time and the cure proportion of a subject whose terms are all 0.

Each quantity takes the place of one intercept, which then follows from it and from the other intercepts. Those keep
their own priors, so a statement constrains nothing else. The density is written once, for NumPy and PyTensor.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logit

from ..coding.structure import Structure
from ..errors import DataError
from ..family.arrays import ignoring_float_errors
from ..family.formulas import ARRAYS, Formulas
from ..family.parameters import Array, Links
from .preliz_bridge import Description

MEDIAN = "median"
CURE = "cure_proportion"
QUANTITIES = (CURE, MEDIAN)
_BISECTIONS = 60


@dataclass(frozen=True)
class Statements:
    """Plain data throughout, so that it can be saved.

    Attributes
    ----------
    priors, replaced
        By quantity: its prior, and the component whose intercept it sets.
    positions, offsets
        By component: where its intercept is among the parameters, if it is estimated; and the constant beside it.
    """

    priors: dict[str, Description]
    replaced: dict[str, str]
    positions: dict[str, int]
    offsets: dict[str, float]

    @property
    def mixture(self) -> bool:
        return "cure" in self.positions

    @property
    def places(self) -> dict[str, int]:
        """By quantity: the position of the intercept that it sets."""
        return {quantity: self.positions[name] for quantity, name in self.replaced.items()}

    def upper_bounds(self) -> dict[int, float]:
        """A stated cure needs kappa below 0, and a stated median needs under half cured."""
        if self.mixture:
            return {self.positions["cure"]: 0.0} if MEDIAN in self.priors else {}
        return {self.positions["nu"]: 0.0} if CURE in self.priors and "nu" in self.positions else {}

    def log_terms(self, formulas: Formulas, theta: Array, log_prior: Callable[[str, Array], Array]) -> dict[str, Array]:
        """By quantity: its log prior density, plus its part of the log Jacobian. ``theta`` has parameters last."""
        xp = formulas.xp
        predictors = self._predictors(theta)
        links = Links.among(predictors)
        terms = {}
        if CURE in self.priors:
            if self.mixture:
                log_cure = -formulas.softplus(-predictors["cure"])
                log_slope = log_cure - formulas.softplus(predictors["cure"])
            else:
                log_total = formulas.log_total_hazard(links)
                log_cure = -xp.exp(log_total)
                log_slope = log_cure + log_total
                if self.replaced[CURE] == "nu" and self.replaced.get(MEDIAN) != "beta":
                    log_slope = log_slope - xp.log(-xp.expm1(links.nu))
            terms[CURE] = log_prior(CURE, xp.exp(log_cure)) + log_slope
        if MEDIAN in self.priors:
            log_total = self._log_total_at_median(formulas, predictors)
            log_median = formulas.log_time_at(log_total, links)
            log_slope = log_median + self._log_median_slope(formulas, links, log_median, log_total)
            terms[MEDIAN] = log_prior(MEDIAN, xp.exp(log_median)) + log_slope
        return {quantity: xp.where(term > -np.inf, term, -np.inf) for quantity, term in terms.items()}

    def _predictors(self, theta: Array) -> dict[str, Array]:
        zero = 0.0 * theta[..., 0]
        return {
            name: offset + (theta[..., self.positions[name]] if name in self.positions else zero)
            for name, offset in self.offsets.items()
        }

    def _log_total_at_median(self, formulas: Formulas, predictors: Mapping[str, Array]) -> Array:
        """The log cumulative hazard of the uncured, when half of everyone has had the event."""
        xp = formulas.xp
        if self.mixture:
            return xp.log(-xp.log(-xp.expm1(predictors["cure"]) / 2))
        return math.log(math.log(2)) + 0.0 * predictors["tau"]

    def _log_median_slope(self, formulas: Formulas, links: Links, log_median: Array, log_total: Array) -> Array:
        """The log size of the derivative of the log median by the intercept that it replaces."""
        xp = formulas.xp
        if self.replaced[MEDIAN] == "tau":
            return 0.0 * log_median
        if not self._sets_beta_and_nu:
            return log_total - log_median - formulas.log_hazard(log_median, links)
        # With the cure proportion held, beta and nu move together. There z = psi (exp(reach) - 1) at the median.
        psi = xp.exp(links.nu)
        reach = xp.log1p(-xp.exp(log_total - formulas.log_total_hazard(links))) / xp.expm1(links.nu)
        return xp.log1p(reach * psi / (xp.expm1(links.nu) * xp.expm1(-reach))) - links.alpha

    @property
    def _sets_beta_and_nu(self) -> bool:
        return self.replaced == {CURE: "nu", MEDIAN: "beta"}

    @ignoring_float_errors
    def solved(self, theta: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """By draw and parameter: ``theta`` with the intercepts that give these values; not finite where none do."""
        predictors = self._predictors(theta)
        if CURE in values and self.mixture:
            predictors["cure"] = logit(values[CURE])
        elif CURE in values:
            log_total = np.log(-np.log(values[CURE]))
            if self._sets_beta_and_nu:
                predictors["nu"] = _nu_between(log_total, np.log(values[MEDIAN]), Links.among(predictors))
            if self.replaced[CURE] == "nu" and not self._sets_beta_and_nu:
                predictors["nu"] = log_expit(log_total - predictors["beta"])
            else:
                predictors["beta"] = log_total - predictors["nu"] + np.log(-np.expm1(predictors["nu"]))
        if MEDIAN in values and not self._sets_beta_and_nu:
            links = Links.among(predictors)
            log_total = self._log_total_at_median(ARRAYS, predictors)
            if self.replaced[MEDIAN] == "tau":
                predictors["tau"] = links.tau + ARRAYS.log_time_at(log_total, links) - np.log(values[MEDIAN])
            else:
                predictors["beta"] = (
                    links.beta + log_total - ARRAYS.log_cumulative_hazard(np.log(values[MEDIAN]), links)
                )
        result = theta.copy()
        for name in self.replaced.values():
            result[:, self.positions[name]] = predictors[name] - self.offsets[name]
        return result


def _nu_between(log_total: np.ndarray, log_median: np.ndarray, links: Links) -> np.ndarray:
    """The nu at which H reaches log 2 at the median, and this total in the end. The median rises with nu."""
    used = -np.log1p(-math.log(2) / np.exp(log_total))
    log_z = np.exp(links.alpha) * (links.tau + log_median)
    # For the log of minus nu.
    low = np.full(len(log_z), -40.0)
    high = np.full(len(log_z), 40.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        nu = -np.exp(middle)
        reach = -used / np.expm1(nu)
        too_late = nu + reach + np.log(-np.expm1(-reach)) > log_z
        low = np.where(too_late, middle, low)
        high = np.where(too_late, high, middle)
    return np.where(used > 0, -np.exp(low), np.nan)


def place_statements(priors: dict[str, Description], structure: Structure, taken: set[int]) -> Statements:
    """``taken`` are the positions of the parameters that have a prior of their own."""
    positions = {name: structure.slices[name].start for name in structure.designs}
    free = [name for name, position in positions.items() if position not in taken]

    def first_free(quantity: str, names: list[str]) -> str:
        for name in names:
            if name in free:
                free.remove(name)
                return name
        raise DataError(
            f"A prior on the {quantity.replace('_', ' ')} sets the intercept of {' or '.join(names)}, and every such "
            "intercept is fixed, left out or has a prior already. Free one."
        )

    replaced = {}
    if CURE in priors:
        if not structure.allows_cure:
            raise DataError("This model rules out cure, because kappa is fixed at 0 or more. Free kappa, or add cure=.")
        own = ["nu"] if "nu" in structure.designs else ["beta"]
        replaced[CURE] = first_free(CURE, ["cure"] if structure.mixture else own)
    if MEDIAN in priors:
        # Alone, beta can give any median whatever the rest are. Beside a stated cure, tau can.
        replaced[MEDIAN] = first_free(MEDIAN, ["tau", "beta"] if CURE in priors else ["beta", "tau"])
    return Statements(priors, replaced, positions, dict(structure.offsets))
