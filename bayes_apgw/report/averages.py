"""The report's sections about a model average: its weights, its cure proportion, and each model in it."""

from collections.abc import Mapping

from ..errors import ConvergenceWarning, warn
from ..inference.posterior import Posterior
from ..studies import pool_tables
from ..studies.pooling import Pool
from . import sections
from .page import Section
from .predictions import PredictionSections


def weights(pool: Pool, section: Section) -> None:
    """Fill a report's section with the weights of the model average ``pool``, and one estimate under each model.

    The estimate is the cure proportion or, if every model rules out cure, the restricted mean.
    """
    if pool.weighting.kind == "evidence":
        section.text(
            "Each structure is one way to have cure or none. Its weight is its prior weight times its evidence, "
            "which is how probable it made the data."
        )
    section.table(pool_tables.weights_table(pool), "The weights")
    section.items(pool.weighting.notes)
    estimates = pool_tables.default_estimates(pool)
    label = next(iter(estimates.values())).label
    by_model = pool_tables.by_model(pool, estimates, 0.95).drop(columns=["weight", "mean", "sd"])
    # Leave out the line for the model average. The report gives the averaged estimate in another table, and the two
    # figures would differ by Monte Carlo error.
    section.table(
        by_model[by_model["model"] != "average"], f"The {label} under each model, if its tail goes on as fitted"
    )
    section.text(pool_tables.prior_weights_sentence(pool_tables.by_prior_weights(pool, estimates, 0.95)))


def cure_across_structures(pool: Pool, predictions: PredictionSections, section: Section) -> None:
    """In a single fit's report, fill the section that gives a model average's weights and its cure proportion.

    ``pool`` is the model average, and ``predictions`` makes estimates from it. Each of its models that did not converge
    gets a warning.
    """
    for name in pool.unconverged:
        warn(f"{name!r} did not converge, so this average is unreliable.", ConvergenceWarning)
    weights(pool, section)
    section.subheading(f"From {predictions.source_text}")
    predictions.cure(section)


def one_model(posterior: Posterior, versions: Mapping[str, str], section: Section) -> None:
    """Fill the report's section on one model of an average: priors, coefficients, diagnostics and how to refit it.

    ``versions`` gives the version of each package that made the fit.
    """
    sections.model(posterior.spec, section)
    sections.coefficients(posterior, section)
    sections.diagnostics(posterior.diagnostics, section)
    section.subheading("Reproducing this model")
    sections.recipe(posterior, versions, section)
