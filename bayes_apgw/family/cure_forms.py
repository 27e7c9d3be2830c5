"""The two ways in which a ``cure`` component turns the APGW into a model with a cure proportion p.

Both start from an APGW with no cure of its own, whose cumulative hazard is called H here. In both, a higher ``cure``
predictor means more cure. Their curves are in `curves.composition`, and their likelihoods in `kernels.block`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import logit

from ..errors import DataError
from ..kernels.block import MIXTURE_CURE, NON_MIXTURE_CURE
from .components import COMPONENTS, Component
from .formulas import Formulas
from .parameters import Array


@dataclass(frozen=True)
class CureForm(ABC):
    """One form of cure model: its description, and the link between its ``cure`` predictor and the cure proportion.

    Attributes
    ----------
    name
        The form's name in saved files.
    noun
        What a sentence calls a model of this form, after "a".
    kernel_code
        The number that selects this form in the compiled kernels.
    survival
        The right-hand side of the equation for survival, as the printed model shows it.
    components
        The labels and default priors of the five components, in a model of this form.
    """

    name: ClassVar[str]
    noun: ClassVar[str]
    kernel_code: ClassVar[int]
    survival: ClassVar[str]
    components: ClassVar[dict[str, Component]]

    @abstractmethod
    def log_proportion(self, formulas: Formulas, predictor: Array) -> Array:
        """The log of the cure proportion at a value of the ``cure`` predictor. ``formulas`` picks NumPy or PyTensor."""

    @abstractmethod
    def log_slope(self, formulas: Formulas, predictor: Array) -> Array:
        """The log of the derivative of the cure proportion with respect to the ``cure`` predictor."""

    @abstractmethod
    def predictor_at(self, proportion: np.ndarray | float) -> np.ndarray:
        """The value of the ``cure`` predictor that gives this cure proportion."""

    @abstractmethod
    def log_cum_hazard_at_median(self, formulas: Formulas, predictor: Array) -> Array:
        """The log of the APGW's own cumulative hazard at the time when half of all subjects have had the event.

        The result is NaN if more than half are cured.
        """


class MixtureForm(CureForm):
    """A share p never has the event, and the rest follow the APGW. The ``cure`` predictor is the logit of p."""

    name = "mixture"
    noun = "mixture"
    kernel_code = MIXTURE_CURE
    survival = "p + (1 - p) exp(-H(t))"
    components = COMPONENTS

    def log_proportion(self, formulas: Formulas, predictor: Array) -> Array:
        return -formulas.softplus(-predictor)

    def log_slope(self, formulas: Formulas, predictor: Array) -> Array:
        return self.log_proportion(formulas, predictor) - formulas.softplus(predictor)

    def predictor_at(self, proportion: np.ndarray | float) -> np.ndarray:
        return logit(proportion)

    def log_cum_hazard_at_median(self, formulas: Formulas, predictor: Array) -> Array:
        xp = formulas.xp
        return xp.log(-xp.log(-xp.expm1(predictor) / 2))


class NonMixtureForm(CureForm):
    """Survival is p to the power of the APGW's distribution function. The ``cure`` predictor is -log(-log p).

    This is the promotion-time model. The whole hazard is proportional to -log p, so a covariate that acts on ``cure``
    alone has proportional hazards.
    """

    name = "non-mixture"
    noun = "non-mixture cure model"
    kernel_code = NON_MIXTURE_CURE
    survival = "p ^ (1 - exp(-H(t)))"
    components = COMPONENTS | {
        "beta": replace(COMPONENTS["beta"], meaning="A positive effect in beta makes events come sooner.", ratio=None),
        # If p is uniform, -log(-log p) has a mean of 0.58 and an SD of 1.28. The default prior is close to that.
        "cure": replace(
            COMPONENTS["cure"],
            predictor="-log(-log p)",
            meaning="An effect in cure is minus a log hazard ratio, if the covariate is in no other component. The "
            "other components set when events come, and not how many are cured.",
            ratio="hazard ratio",
            prior_mean=0.5,
            prior_sd=1.25,
        ),
    }

    def log_proportion(self, formulas: Formulas, predictor: Array) -> Array:
        return -formulas.xp.exp(-predictor)

    def log_slope(self, formulas: Formulas, predictor: Array) -> Array:
        return self.log_proportion(formulas, predictor) - predictor

    def predictor_at(self, proportion: np.ndarray | float) -> np.ndarray:
        return -np.log(-np.log(proportion))

    def log_cum_hazard_at_median(self, formulas: Formulas, predictor: Array) -> Array:
        xp = formulas.xp
        return xp.log(-xp.log1p(-math.log(2) * xp.exp(predictor)))


MIXTURE = MixtureForm()
NON_MIXTURE = NonMixtureForm()
CURE_FORMS: dict[str, CureForm] = {form.name: form for form in (MIXTURE, NON_MIXTURE)}


def chosen_cure_form(has_cure_component: bool, mixture: object) -> CureForm | None:
    """The form that a user's ``cure=`` and ``mixture=`` ask for, or None without ``cure=``."""
    if not isinstance(mixture, bool):
        raise DataError(f"mixture= must be True or False, not {mixture!r}.")
    if has_cure_component:
        return MIXTURE if mixture else NON_MIXTURE
    if not mixture:
        raise DataError(
            'mixture=False chooses the form of a cure model, so it needs a formula for cure, such as cure="1". '
            "For a model without one, leave it out."
        )
    return None
