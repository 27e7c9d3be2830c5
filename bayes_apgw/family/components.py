"""The five linear predictors of a regression, and all that the library knows of each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Component:
    """One linear predictor. docs/priors.md gives the reasons for the default priors.

    Attributes
    ----------
    predictor
        What it is, in the model's equations.
    axis_label
        The same, on a plot.
    meaning
        How to read its coefficients.
    ratio
        What the exponential of an effect is called, if it has a name.
    prior_mean, prior_sd
        Of the predictor at the covariates' means. For ``tau``, minus the log of the time scale is added to the mean.
    effect_sd
        The prior SD of the effect of one SD of a covariate.
    group_sd
        The scale of the half-normal prior on the SD between groups.
    """

    predictor: str
    axis_label: str
    meaning: str
    ratio: str | None
    prior_mean: float
    prior_sd: float
    effect_sd: float
    group_sd: float


# In the order of the kernels' slots, and of the parameter vector.
COMPONENTS = {
    "tau": Component(
        predictor="log phi",
        axis_label="tau (log phi)",
        meaning="A positive effect in tau speeds time up, so events come sooner.",
        ratio="time ratio",
        prior_mean=0.0,
        prior_sd=2.5,
        effect_sd=1.25,
        group_sd=1.0,
    ),
    "beta": Component(
        predictor="log lam",
        axis_label="beta (log lambda)",
        meaning="An effect in beta is a log hazard ratio, if the covariate is in no other component.",
        ratio="hazard ratio",
        prior_mean=0.0,
        prior_sd=2.5,
        effect_sd=1.25,
        group_sd=1.0,
    ),
    "alpha": Component(
        predictor="log gamma",
        axis_label="alpha (log gamma)",
        meaning="alpha shapes the early hazard.",
        ratio=None,
        prior_mean=0.0,
        prior_sd=1.0,
        effect_sd=0.5,
        group_sd=0.5,
    ),
    "nu": Component(
        predictor="log(kappa + 1)",
        axis_label="nu (log(kappa + 1))",
        meaning="nu shapes the tail.",
        ratio=None,
        prior_mean=0.35,
        prior_sd=1.0,
        effect_sd=0.5,
        group_sd=0.5,
    ),
    "cure": Component(
        predictor="logit p",
        axis_label="cure (logit)",
        meaning="An effect in cure is a log odds ratio of cure; the other components are for the uncured.",
        ratio="odds ratio of cure",
        prior_mean=0.0,
        prior_sd=1.5,
        effect_sd=1.25,
        group_sd=1.0,
    ),
}
