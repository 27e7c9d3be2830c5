"""The report's sections about the data, the model and its checks. Each function fills the `Section` it is given."""

from collections.abc import Mapping

import pandas as pd

from ..assessment.prior_conflict import contradicted_defaults
from ..assessment.residuals import check_residuals, summarise_check
from ..assessment.ridge import measure_ridge, ridge_sentences
from ..assessment.strata import stratify
from ..errors import AssumptionWarning, warn, with_remedy
from ..estimates.coefficients import group_effects
from ..inference.diagnostics import MAX_RHAT, MIN_BFMI, MIN_ESS, Diagnostics
from ..inference.posterior import Posterior
from ..specification.description import equations, short_name, time_scale_line
from ..specification.specification import Specification
from ..storage.model_file import model_toml, with_level_orders
from ..tables.coefficients import coefficient_table, coefficients_for_a_paper
from ..tables.time_dependence import changing_terms, time_dependence
from .page import Section
from .stand_ins import with_some_subjects

# To stay quick, the report's check of the residuals uses a random sample of this many subjects if the study has more.
_MOST_CHECKED_SUBJECTS = 3000


def data(spec: Specification, section: Section) -> None:
    """Fill the report's section on the data: counts of outcomes, length of follow-up, and the columns used."""
    facts = spec.facts
    arguments = spec.arguments
    lines = {kind.capitalize(): f"{count:,.10g}" for kind, count in facts.counts.items()}
    lines["Longest follow-up"] = f"{facts.follow_up:,.5g} {arguments.time_unit or ''}".strip()
    section.facts(lines)
    columns = {
        "Times": arguments.time,
        "events": arguments.event,
        "upper bounds": arguments.time_upper,
        "entry times": arguments.entry,
    }
    section.text(", ".join(f"{role} in “{column}”" for role, column in columns.items() if column) + ".")
    if arguments.weights is not None:
        section.text(f"Outcomes are counted by the weights in “{arguments.weights}”.")
    section.items(facts.notes)
    if spec.stored_rows is None:
        section.text("This fit was saved without its rows, so the parts that need them are left out.")
        return
    outcome = spec.rows.outcome
    strata = stratify(spec, spec.rows.frame, None)
    if len(strata) > 1:
        counts = {
            label: {"rows": len(rows), "events": f"{outcome.weights[rows] @ outcome.event[rows]:,.10g}"}
            for label, rows in strata.items()
        }
        section.table(pd.DataFrame.from_dict(counts, orient="index"))


def model(spec: Specification, section: Section) -> None:
    """Fill the report's section on the model's equations, its priors, and any information from outside the study."""
    section.text(
        f"{short_name(spec)} is a Bayesian regression on the adapted power generalised Weibull (APGW) "
        "distribution. S is survival and H the cumulative hazard."
    )
    section.code("\n".join(equations(spec)))
    section.text(f"{time_scale_line(spec)}.")
    section.table(pd.DataFrame({"prior": spec.prior.texts}, spec.structure.labels))
    for source in spec.outside_sources:
        section.text(f"The prior is multiplied by {source.description}.")


def diagnostics(result: Diagnostics, section: Section) -> None:
    """Fill the report's section that lists each of the sampler's diagnostics beside the threshold it should meet."""
    checks = {
        "Largest R-hat": (f"{result.r_hat:.3f}", f"at most {MAX_RHAT}"),
        "Smallest bulk effective sample size": (f"{result.ess_bulk:,.0f}", f"at least {MIN_ESS}"),
        "Smallest tail effective sample size": (f"{result.ess_tail:,.0f}", f"at least {MIN_ESS}"),
        "Divergences": (str(result.divergences), "0"),
        "Draws at the maximum tree depth": (str(result.max_depth_hits), "0"),
        "Smallest E-BFMI": (f"{result.bfmi:.2f}", f"at least {MIN_BFMI}"),
    }
    section.text("The sampler passed every check." if result.ok else "The sampler failed some checks.")
    section.table(pd.DataFrame.from_dict(checks, orient="index", columns=["found", "wanted"]))
    section.items(result.problems + result.notes)


def coefficients(posterior: Posterior, section: Section) -> None:
    """Fill the report's section on the coefficients, and warn of any default prior that the data contradict."""
    structure = posterior.spec.structure
    for conflict in contradicted_defaults(posterior):
        warn(conflict, AssumptionWarning)
    table = coefficients_for_a_paper(posterior, 0.95, decimals=None)
    section.table(table.loc[:, (table != "").any()])
    section.text(" ".join(structure.components[name].meaning for name in structure.designs))
    if changing_terms(structure):
        table = time_dependence(posterior, 0.95).drop(columns=["mean", "sd"]).dropna(axis=1, how="all")
        section.table(table, "Do the effects change with time?")
    section.table(coefficient_table(posterior, 0.95), "Means, SDs and convergence, by coefficient", folded=True)


def ridge(posterior: Posterior, section: Section) -> None:
    """Fill the report's section on how well the data tell the model's two scale parameters apart.

    They are ``tau``, the accelerated-failure-time scale, and ``beta``, the proportional-hazards scale. If the data fix
    only a combination of them, the posterior lies along a ridge.
    """
    result = measure_ridge(posterior)
    section.text(
        "This model estimates both scales, which the data can hardly tell apart. Predictions allow for that; "
        "don't read either scale's coefficients alone."
    )
    section.items(ridge_sentences(result))
    section.plot(result.plot, "Each component at the covariates' means. Any divergences are marked.")


def groups(posterior: Posterior, section: Section) -> None:
    """Fill the report's section on the random effects of groups, such as centres.

    Each of the model's linear predictors that has such effects gets a plot and a table.
    """
    for component in posterior.spec.structure.groups:
        effects = group_effects(posterior, component)
        section.plot(effects.plot, f"The {effects.label}: each group's departure from the intercept.")
        section.table(effects.summary().drop(columns=["row", "mean", "sd"]), f"The {effects.label}")


def check(posterior: Posterior, section: Section) -> None:
    """Fill the report's section that checks the model, by testing whether its leave-one-out residuals are uniform."""
    if posterior.spec.stored_rows is None:
        section.text("Left out: the check needs the rows.")
        return
    sample = with_some_subjects(posterior, _MOST_CHECKED_SUBJECTS)
    result = check_residuals(sample, sample.spec.rows.frame, by=None, progressbar=False)
    findings = summarise_check(result)
    section.text(
        f"{findings.verdict}. The test asks whether each lifetime falls where the model, fitted without it, expects. "
        "P-values are adjusted for the number of groups, and flagged below 0.01."
    )
    if sample is not posterior:
        section.text(with_remedy(f"It is of a random {len(sample.spec.rows):,} rows.", "Fit.check() tests them all."))
    section.table(findings.table)
    section.items(findings.remarks)
    section.plot(result.plot, "How far the leave-one-out residuals are from uniform.")


def recipe(posterior: Posterior, versions: Mapping[str, str], section: Section, averaged: bool = False) -> None:
    """Fill the report's section on how to repeat the fit: the model as TOML, the command, and the package versions.

    ``averaged`` says that the report also shows a model average, which the command needs one more flag to repeat.
    """
    settings = posterior.settings
    flags = f"--seed {settings.random_seed} --draws {settings.draws} --tune {settings.tune} --chains {settings.chains}"
    if settings.target_accept is not None:
        flags += f" --target-accept {settings.target_accept!r}"
    section.text(
        "For the analyst: save model.toml and run the command below on the same data. With the same package "
        "versions and kind of machine, the draws are the same."
    )
    section.code(model_toml(with_level_orders(posterior.spec)), folded_under="model.toml")
    section.code(f"bayes-apgw fit DATA --model model.toml {flags} --out DIR")
    if averaged:
        section.text("Adding --forecast gives the average over structures, with equal prior weights, and its forecast.")
    section.text(f"Packages: {', '.join(f'{name} {number}' for name, number in versions.items())}.")
