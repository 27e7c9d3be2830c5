"""Priors on the median survival time and the cure proportion of a baseline subject, called "statements".

A baseline subject's covariate terms are all 0. Each quantity takes the place of one intercept, which is then computed
from the quantity and the other intercepts. The other intercepts keep their own priors, except for values with which the
quantity can't exist. The density is written once, for both NumPy and PyTensor.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_expit

from ..coding.structure import Structure
from ..errors import DataError
from ..family.arrays import ignoring_float_errors
from ..family.cure_forms import CURE_FORMS, CureForm
from ..family.formulas import ARRAYS, Formulas
from ..family.parameters import Array, Links
from .preliz_bridge import Description

MEDIAN = "median"
CURE = "cure_proportion"
QUANTITIES = (CURE, MEDIAN)
# The number of bisection steps in solving for the shape nu that gives a required median and cure proportion. It is
# enough to reach double precision.
_BISECTIONS = 60


@dataclass(frozen=True)
class Statements:
    """Priors on the median survival time and the cure proportion, each of which replaces the prior of one intercept.

    The quantities are those of a subject whose covariate terms are all 0. Every field is plain data, so that it can be
    saved.

    Attributes
    ----------
    priors
        The prior of each stated quantity, keyed by `MEDIAN` or `CURE`.
    replaced
        For each stated quantity, the component (such as ``beta``) whose intercept it sets.
    positions
        For each component that is estimated, the position of its intercept in the parameter vector.
    offsets
        For each component, the constant that is added to its linear predictor, as in `Structure.offsets`.
    cure_form
        The name of the form of cure model, or empty text if the model has no ``cure`` component.
    """

    priors: dict[str, Description]
    replaced: dict[str, str]
    positions: dict[str, int]
    offsets: dict[str, float]
    # A checkpoint's fingerprint includes this class's repr, and the packed likelihood tells it the form already.
    cure_form: str = field(repr=False)

    @property
    def _form(self) -> CureForm | None:
        return CURE_FORMS.get(self.cure_form)

    @property
    def places(self) -> dict[str, int]:
        """For each prior on the median or cure proportion, the position of the intercept whose prior it replaces."""
        return {quantity: self.positions[name] for quantity, name in self.replaced.items()}

    def upper_bounds(self) -> dict[int, float]:
        """The upper bounds that priors on the median or cure proportion put on intercepts, keyed by parameter position.

        With a cure component, a median exists only if under half are cured, which bounds that component's intercept.
        Without one, a cure proportion needs the shape kappa below 0, so the intercept of ``nu``, log(kappa + 1),
        is below 0.
        """
        if self._form is not None:
            return {self.positions["cure"]: float(self._form.predictor_at(0.5))} if MEDIAN in self.priors else {}
        return {self.positions["nu"]: 0.0} if CURE in self.priors and "nu" in self.positions else {}

    def log_terms(self, formulas: Formulas, theta: Array, log_prior: Callable[[str, Array], Array]) -> dict[str, Array]:
        """The terms that priors on the median and the cure proportion add to the log prior density of ``theta``.

        The last axis of ``theta`` runs over the parameters. A term is the quantity's log prior density plus its part of
        the log Jacobian from intercepts to quantities. It is -inf where the quantity doesn't exist.
        ``log_prior(quantity, value)`` gives the log prior density, and ``formulas`` chooses between NumPy and PyTensor.
        """
        xp = formulas.xp
        predictors = self._predictors(theta)
        links = Links.among(predictors)
        terms = {}
        if CURE in self.priors:
            if self._form is not None:
                log_cure = self._form.log_proportion(formulas, predictors["cure"])
                log_jacobian = self._form.log_slope(formulas, predictors["cure"])
            else:
                # The log of the cumulative hazard's limit at infinite time, which is finite if some are cured.
                log_final_cum_hazard = formulas.log_total_hazard(links)
                log_cure = -xp.exp(log_final_cum_hazard)
                log_jacobian = log_cure + log_final_cum_hazard
                if self.replaced[CURE] == "nu" and self.replaced.get(MEDIAN) != "beta":
                    log_jacobian = log_jacobian - xp.log(-xp.expm1(links.nu))
            terms[CURE] = log_prior(CURE, xp.exp(log_cure)) + log_jacobian
        if MEDIAN in self.priors:
            log_cum_hazard = self._log_cumulative_hazard_at_median(formulas, predictors)
            log_median = formulas.log_time_at(log_cum_hazard, links)
            log_jacobian = log_median + self._log_median_slope(formulas, links, log_median, log_cum_hazard)
            terms[MEDIAN] = log_prior(MEDIAN, xp.exp(log_median)) + log_jacobian
        return {quantity: xp.where(term > -np.inf, term, -np.inf) for quantity, term in terms.items()}

    def _predictors(self, theta: Array) -> dict[str, Array]:
        """The linear predictors of a subject whose covariate terms are all 0: each one's offset plus any intercept."""
        zero = 0.0 * theta[..., 0]
        return {
            name: offset + (theta[..., self.positions[name]] if name in self.positions else zero)
            for name, offset in self.offsets.items()
        }

    def _log_cumulative_hazard_at_median(self, formulas: Formulas, predictors: Mapping[str, Array]) -> Array:
        """The log cumulative hazard at the time when half of all subjects have had the event.

        With a cure component it is that of the APGW inside the cure model. Otherwise the cumulative hazard is log 2.
        """
        if self._form is not None:
            return self._form.log_cum_hazard_at_median(formulas, predictors["cure"])
        return math.log(math.log(2)) + 0.0 * predictors["tau"]

    def _log_median_slope(self, formulas: Formulas, links: Links, log_median: Array, log_cum_hazard: Array) -> Array:
        """The log of the absolute derivative of log median survival with respect to one intercept, for a Jacobian.

        That intercept is the one whose prior is replaced by a prior on the median. ``links`` has the four parameters on
        the link scale, and ``log_cum_hazard`` is the log cumulative hazard at the median.
        """
        xp = formulas.xp
        if self.replaced[MEDIAN] == "tau":
            return 0.0 * log_median
        if not self._sets_beta_and_nu:
            return log_cum_hazard - log_median - formulas.log_hazard(log_median, links)
        # The derivative of the log median in nu and beta together, which both move to hold the cure proportion fixed.
        # Below, psi is kappa + 1, and log_base is log(1 + z / psi), where z is (phi t)^gamma at the median.
        psi = xp.exp(links.nu)
        log_base = xp.log1p(-xp.exp(log_cum_hazard - formulas.log_total_hazard(links))) / xp.expm1(links.nu)
        return xp.log1p(log_base * psi / (xp.expm1(links.nu) * xp.expm1(-log_base))) - links.alpha

    @property
    def _sets_beta_and_nu(self) -> bool:
        return self.replaced == {CURE: "nu", MEDIAN: "beta"}

    @ignoring_float_errors
    def solved(self, theta: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """A copy of ``theta`` whose intercepts give the median survival time and the cure proportion in ``values``.

        ``theta`` has shape (draws, parameters), and ``values`` has one quantity or both, with a value per draw.
        One intercept is solved for per quantity, and is not finite in a draw that has no solution.
        """
        predictors = self._predictors(theta)
        if CURE in values and self._form is not None:
            predictors["cure"] = self._form.predictor_at(values[CURE])
        elif CURE in values:
            log_final_cum_hazard = np.log(-np.log(values[CURE]))
            if self._sets_beta_and_nu:
                predictors["nu"] = _nu_for_cure_and_median(
                    log_final_cum_hazard, np.log(values[MEDIAN]), Links.among(predictors)
                )
            if self.replaced[CURE] == "nu" and not self._sets_beta_and_nu:
                predictors["nu"] = log_expit(log_final_cum_hazard - predictors["beta"])
            else:
                predictors["beta"] = log_final_cum_hazard - predictors["nu"] + np.log(-np.expm1(predictors["nu"]))
        if MEDIAN in values and not self._sets_beta_and_nu:
            links = Links.among(predictors)
            log_cum_hazard = self._log_cumulative_hazard_at_median(ARRAYS, predictors)
            if self.replaced[MEDIAN] == "tau":
                predictors["tau"] = links.tau + ARRAYS.log_time_at(log_cum_hazard, links) - np.log(values[MEDIAN])
            else:
                predictors["beta"] = (
                    links.beta + log_cum_hazard - ARRAYS.log_cumulative_hazard(np.log(values[MEDIAN]), links)
                )
        result = theta.copy()
        for name in self.replaced.values():
            result[:, self.positions[name]] = predictors[name] - self.offsets[name]
        return result


def _nu_for_cure_and_median(log_final_cum_hazard: np.ndarray, log_median: np.ndarray, links: Links) -> np.ndarray:
    """The shape nu that gives both a required median and a required cure proportion, with beta adjusted to suit.

    The cumulative hazard must be log 2 at the median, and tend to ``exp(log_final_cum_hazard)`` as time goes to
    infinity. ``links`` supplies tau and alpha. The median rises with nu, so bisection finds nu. The result is NaN where
    more than half are cured.
    """
    # The cumulative hazard is log 2 at the median, and tends to a finite limit. This is minus the log of the share of
    # that limit which is still to come at the median.
    minus_log_remaining = -np.log1p(-math.log(2) / np.exp(log_final_cum_hazard))
    log_z = np.exp(links.alpha) * (links.tau + log_median)
    # The bisection for the shape nu is on log(-nu), from -40 to 40, since some are cured only if nu is below 0.
    low = np.full(len(log_z), -40.0)
    high = np.full(len(log_z), 40.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        nu = -np.exp(middle)
        log_base = -minus_log_remaining / np.expm1(nu)
        too_late = nu + log_base + np.log(-np.expm1(-log_base)) > log_z
        low = np.where(too_late, middle, low)
        high = np.where(too_late, high, middle)
    return np.where(minus_log_remaining > 0, -np.exp(low), np.nan)


def place_statements(priors: dict[str, Description], structure: Structure, taken: set[int]) -> Statements:
    """Choose which intercept's prior is replaced by each prior on the median or the cure proportion.

    ``taken`` has the positions of the parameters that already have a prior of their own, and so can't be chosen. It is
    an error if no suitable intercept is left.
    """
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
        without_cure_component = ["nu"] if "nu" in structure.designs else ["beta"]
        replaced[CURE] = first_free(CURE, ["cure"] if structure.has_cure_component else without_cure_component)
    if MEDIAN in priors:
        # A prior on the median replaces that of an intercept. Prefer the one that can give any median, whatever the
        # others are: beta if only the median has a prior, and tau if the cure proportion has one too.
        replaced[MEDIAN] = first_free(MEDIAN, ["tau", "beta"] if CURE in priors else ["beta", "tau"])
    cure_form = "" if structure.cure_form is None else structure.cure_form.name
    return Statements(priors, replaced, positions, dict(structure.offsets), cure_form)
