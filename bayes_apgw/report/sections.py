"""A fit as one self-contained HTML page."""

from collections.abc import Callable
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from ..inference.diagnostics import MAX_RHAT, MIN_BFMI, MIN_ESS
from ..specification.description import equations, short_name, time_scale_line
from ..storage.atomic import replacing
from ..storage.model_text import model_toml
from .page import Section
from .predictions import Estimates
from .stand_ins import with_some_subjects

if TYPE_CHECKING:
    from ..api.fit import Fit

_MOST_CHECKED = 3000
_MOST_GROUPS_LISTED = 60
_COEFFICIENT_MEANINGS = {
    "tau": "A positive effect in tau speeds time up, so events come sooner.",
    "beta": "An effect in beta is a log hazard ratio, if the covariate is in no other component.",
    "alpha": "alpha shapes the early hazard.",
    "nu": "nu shapes the tail.",
    "cure": "An effect in cure is a log odds ratio of cure; the other components are for the uncured.",
}


def write_report(fit: "Fit", path: str | Path, title: str | None, overwrite: bool) -> None:
    with replacing(path, overwrite) as scratch:
        scratch.touch()  # A folder that can't be written is better found before the work.
        scratch.write_text(_render(fit, title), encoding="utf-8", errors="backslashreplace")


def _render(fit: "Fit", title: str | None) -> str:
    spec, structure, estimates = fit._spec, fit._spec.structure, Estimates(fit)
    plan: list[tuple[str, Callable[[Fit, Section], None], object]] = [
        ("Data", _data, True),
        ("Model and priors", _model, True),
        ("Diagnostics", _diagnostics, True),
        ("Coefficients", _coefficients, True),
        ("Fitted curves", estimates.curves, True),
        ("Survival" if spec.arguments.background is None else "Net survival", estimates.net, True),
        ("All-cause survival", estimates.all_cause, spec.arguments.background is not None),
        ("Contrasts", estimates.contrasts, estimates.two_level),
        ("Cure and follow-up", estimates.cure, True),
        ("The tau-beta ridge", _ridge, structure.has_ridge),
        ("Group effects", _groups, structure.groups),
        ("Model check", _check, True),
        ("Sensitivity", _sensitivity, fit._sensitivity is not None),
        ("Reproducing this fit", _recipe, True),
    ]
    sections = []
    for heading, fill, applies in plan:
        if applies:
            sections.append(section := Section(heading))
            with section.attempt():
                fill(fit, section)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=title or f"Survival analysis: {short_name(spec)}",
        written=date.today().isoformat(),
        version=fit._versions.get("bayes-apgw", ""),
        diagnostics=fit.diagnostics,
        sections=sections,
    )


def _data(fit: "Fit", section: Section) -> None:
    facts, arguments = fit._spec.facts, fit._spec.arguments
    lines = {kind.capitalize(): f"{count:,.10g}" for kind, count in facts.counts.items()}
    lines["Longest follow-up"] = f"{facts.follow_up:,.5g} {arguments.time_unit or ''}".strip()
    section.facts(lines)
    roles = {"time": "Times", "event": "events", "time_upper": "upper bounds", "entry": "entry times"}
    named = [f"{role} in “{getattr(arguments, name)}”" for name, role in roles.items() if getattr(arguments, name)]
    section.text(f"{', '.join(named)}.")
    if arguments.weights is not None:
        section.text(f"Outcomes are counted by the weights in “{arguments.weights}”.")
    section.items(facts.notes)
    if fit._spec.stored_rows is None:
        section.text("This fit was saved without its rows, so the parts that need them are left out.")
        return
    outcome = fit._spec.rows.outcome
    if len(strata := fit._strata(None)) > 1:
        counts = {
            label: {"rows": len(rows), "events": f"{outcome.weights[rows] @ outcome.event[rows]:,.10g}"}
            for label, rows in strata.items()
        }
        section.table(pd.DataFrame.from_dict(counts, orient="index"))


def _model(fit: "Fit", section: Section) -> None:
    spec = fit._spec
    section.text(
        f"{short_name(spec)} is a Bayesian regression on the adapted power generalised Weibull (APGW) "
        "distribution. S is survival and H the cumulative hazard."
    )
    section.code("\n".join(equations(spec)))
    section.text(f"{time_scale_line(spec)}.")
    section.table(pd.DataFrame({"prior": spec.prior.texts}, spec.structure.labels))
    if (borrow := spec.arguments.borrow) is not None:
        section.text(f"The prior is multiplied by an earlier study's likelihood, to the power {borrow.weight:g}.")


def _diagnostics(fit: "Fit", section: Section) -> None:
    found = fit.diagnostics
    checks = {
        "Largest R-hat": (f"{found.r_hat:.3f}", f"at most {MAX_RHAT}"),
        "Smallest bulk effective sample size": (f"{found.ess_bulk:,.0f}", f"at least {MIN_ESS}"),
        "Smallest tail effective sample size": (f"{found.ess_tail:,.0f}", f"at least {MIN_ESS}"),
        "Divergences": (str(found.divergences), "0"),
        "Draws at the maximum tree depth": (str(found.max_depth_hits), "0"),
        "Smallest E-BFMI": (f"{found.bfmi:.2f}", f"at least {MIN_BFMI}"),
    }
    section.text("The sampler passed every check." if found.ok else "The sampler failed some checks.")
    section.table(pd.DataFrame.from_dict(checks, orient="index", columns=["found", "wanted"]))
    section.items(found.problems + found.notes)


def _coefficients(fit: "Fit", section: Section) -> None:
    designs, table = fit._spec.structure.designs, fit.summary()
    sizes = {name: table[name].map("{:,.0f}".format) for name in ("ess_bulk", "ess_tail")}
    section.table(table.assign(**sizes))
    section.text(" ".join(_COEFFICIENT_MEANINGS[name] for name in designs))
    if "alpha" in designs and designs["alpha"].has_intercept and designs["alpha"].levels:
        section.table(fit.time_dependence().drop(columns=["mean", "sd"]), "Do the effects change with time?")


def _ridge(fit: "Fit", section: Section) -> None:
    ridge = fit.ridge()
    section.text(
        "This model estimates both scales, which the data can hardly tell apart. Predictions allow for that; "
        "don't read either scale's coefficients alone."
    )
    section.items([str(line) for line in ridge._display()])
    section.plot(ridge.plot, "Each component at the covariates' means. Any divergences are marked.")


def _groups(fit: "Fit", section: Section) -> None:
    for component in fit._spec.structure.groups:
        effects = fit.group_effects(component)
        section.plot(effects.plot, f"The {effects.label}: each group's departure from the intercept.")
        table = effects.summary().drop(columns="row")
        section.table(table, f"The {effects.label}", folded=len(table) > _MOST_GROUPS_LISTED)


def _check(fit: "Fit", section: Section) -> None:
    if fit._spec.stored_rows is None:
        section.text("Left out: the check needs the rows.")
        return
    sample = with_some_subjects(fit, _MOST_CHECKED)
    check = sample.check(progressbar=False)
    verdict, table, *remedy = check._display()
    section.text(
        f"{verdict}. The test asks whether each lifetime falls where the model, fitted without it, expects. "
        "P-values are adjusted for the number of groups, and flagged below 0.01."
    )
    if sample is not fit:
        section.text(f"It is of a random {len(sample._spec.rows):,} rows; Fit.check() tests them all.")
    section.table(pd.DataFrame(table))
    section.items(map(str, remedy))
    section.plot(check.plot, "How far the leave-one-out residuals are from uniform.")


def _sensitivity(fit: "Fit", section: Section) -> None:
    if (result := fit._sensitivity) is None:
        return
    section.items(result.sentences)
    section.plot(result.plot, f"The {result.label} under other priors and structures.")
    columns = ["variant", "estimate", "median", "lower", "upper", "shift", "elpd_diff", "dse", "ok"]
    section.table(result.table[columns], f"The {result.label}", missing="")
    section.text(
        "Shift is the median's move in posterior standard deviations. A negative LOO difference means "
        "that the variant predicts worse than the fitted model."
    )
    problems = result.table.drop_duplicates("variant").query("problem != ''")
    section.items(problems["variant"] + ": " + problems["problem"])


def _recipe(fit: "Fit", section: Section) -> None:
    settings = fit._draws.settings
    flags = f"--seed {settings.random_seed} --draws {settings.draws} --tune {settings.tune}"
    flags += f" --chains {settings.chains}"
    if settings.target_accept is not None:
        flags += f" --target-accept {settings.target_accept!r}"
    section.text(
        "Save this as model.toml and run the command below on the same data. With the same package "
        "versions and kind of machine, the draws are the same."
    )
    section.code(model_toml(fit._spec.arguments))
    section.code(f"bayes-apgw fit DATA --model model.toml {flags} --out DIR")
    section.text(f"Packages: {', '.join(f'{name} {number}' for name, number in fit._versions.items())}.")
