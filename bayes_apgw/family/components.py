"""The five components of a regression (tau, beta, alpha, nu and cure), with their labels and default priors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Component:
    """The labels and the default priors of one component: one of the linear predictors tau, beta, alpha, nu and cure.

    docs/priors.md gives the priors' reasons.

    Attributes
    ----------
    predictor
        What the component's linear predictor stands for, as the printed model writes it, such as "log phi".
    axis_label
        The component's name on the axis of a plot.
    meaning
        A sentence for the report, on how to read the component's coefficients.
    ratio
        The name of the ratio that an exponentiated coefficient gives, if it has one. For ``tau`` the coefficient is
        negated first.
    prior_mean, prior_sd
        The mean and SD of the normal prior on the linear predictor at the covariates' means. For ``tau``, the log of
        the data's time scale (the reference time by which times are divided) is subtracted from this mean.
    effect_sd
        The prior SD of the change in the linear predictor when a covariate changes by one SD.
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


# The labels and default priors of the five linear predictors, by name. Their order matters: the compiled loops and the
# parameter vector hold them in this order.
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
        axis_label="cure (linear predictor)",
        meaning="An effect in cure is a log odds ratio of cure; the other components are for the uncured.",
        ratio="odds ratio of cure",
        prior_mean=0.0,
        prior_sd=1.5,
        effect_sd=1.25,
        group_sd=1.0,
    ),
}
