"""The report's sections about an average of models."""

from collections.abc import Mapping

from ..errors import ConvergenceWarning, warn
from ..inference.posterior import Posterior
from ..studies import pool_tables
from ..studies.pooling import Pool
from . import sections
from .page import Section
from .predictions import Predictions


def weights(pool: Pool, section: Section) -> None:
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
    # The average has a table of its own, which would differ from these lines by Monte Carlo error.
    section.table(by_model[by_model["model"] != "average"], f"The {label}, under each model")
    section.text(pool_tables.prior_weights_sentence(pool_tables.by_prior_weights(pool, estimates, 0.95)))


def beside_a_fit(pool: Pool, predictions: Predictions, section: Section) -> None:
    for name in pool.unconverged:
        warn(f"{name!r} did not converge, so this average is unreliable.", ConvergenceWarning)
    weights(pool, section)
    section.subheading("The average")
    predictions.cure(section)


def member(posterior: Posterior, versions: Mapping[str, str], section: Section) -> None:
    sections.model(posterior.spec, section)
    sections.coefficients(posterior, section)
    sections.diagnostics(posterior.diagnostics, section)
    section.subheading("Reproducing this model")
    sections.recipe(posterior, versions, section)
