"""Which sections a report has, and writing them to a page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..assessment.comparability import require_comparable
from ..errors import DataError
from ..inference.posterior import Posterior
from ..prediction.discounting import check_rate
from ..prediction.ensemble import Ensemble
from ..specification.description import short_name
from ..specification.specification import Specification
from ..storage.atomic import replacing
from ..studies.pooling import Pool
from . import additions, averages, sections
from .answers import Answers
from .page import Section, Wording
from .predictions import Predictions

# Each heading, with the function that fills its section.
type _Plan = Iterator[tuple[str, Callable[[Section], None]]]


class Destination(NamedTuple):
    path: str | Path
    title: str | None
    overwrite: bool


class ReportOptions(NamedTuple):
    """The arguments of ``report`` that choose its contents, unchecked."""

    by: str | None
    discount_rate: float | None
    estimates: object
    sensitivity: object


def write_fit_report(
    posterior: Posterior,
    versions: Mapping[str, str],
    pool: Pool | None,
    options: ReportOptions,
    destination: Destination,
) -> None:
    problems = list(posterior.diagnostics.problems)
    if pool is not None:
        _require_same_question(posterior.spec, pool)
        problems += [f"In the average, {problem}" for problem in _problems_of(pool)]
    plan = _fit_plan(posterior, versions, pool, options)
    _write(plan, f"Survival analysis: {short_name(posterior.spec)}", problems, versions, destination)


def write_average_report(
    pool: Pool, versions: Mapping[str, str], options: ReportOptions, destination: Destination
) -> None:
    plan = _average_plan(pool, versions, options)
    _write(plan, "Survival analysis: an average of models", _problems_of(pool), versions, destination)


def _require_same_question(spec: Specification, pool: Pool) -> None:
    if (spec.arguments.background is not None) != pool.ensemble.has_background:
        raise DataError(
            "Only one of the fit and the average has a background hazard, so their cure proportions mean different "
            "things. Give the average of this fit's own model: fit.model.average_structures()."
        )
    if spec.stored_rows is not None and pool.ensemble.spec.stored_rows is not None:
        require_comparable({"the fit": spec, "the average": pool.ensemble.spec})


def _problems_of(pool: Pool) -> list[str]:
    return [f"{name}: {problem}" for name in pool.unconverged for problem in pool.posteriors[name].diagnostics.problems]


def _fit_plan(posterior: Posterior, versions: Mapping[str, str], pool: Pool | None, options: ReportOptions) -> _Plan:
    spec = posterior.spec
    stated = Predictions(Ensemble.of_posterior(posterior), options.by)
    averaged = None if pool is None else Predictions(pool.ensemble, options.by)
    yield from _opening(Answers(stated, averaged or stated, posterior, options.discount_rate), options)
    yield "Data", partial(sections.data, spec)
    yield from _predictions(stated)
    if pool is None or averaged is None:
        yield "Cure and follow-up", stated.cure
    else:
        yield "Cure across structures", partial(averages.beside_a_fit, pool, averaged)
    yield "Model and priors", partial(sections.model, spec)
    yield "Coefficients", partial(sections.coefficients, posterior)
    if spec.structure.has_ridge:
        yield "The tau-beta ridge", partial(sections.ridge, posterior)
    if spec.structure.groups:
        yield "Group effects", partial(sections.groups, posterior)
    yield "Model check", partial(sections.check, posterior)
    yield "Diagnostics", partial(sections.diagnostics, posterior.diagnostics)
    yield "Reproducing this fit", partial(sections.recipe, posterior, versions, averaged=pool is not None)


def _average_plan(pool: Pool, versions: Mapping[str, str], options: ReportOptions) -> _Plan:
    averaged = Predictions(pool.ensemble, options.by)
    yield from _opening(Answers(averaged, averaged, None, options.discount_rate), options)
    yield "Data", partial(sections.data, pool.ensemble.spec)
    yield "The models and their weights", partial(averages.weights, pool)
    yield from _predictions(averaged)
    yield "Cure and follow-up", averaged.cure
    for name, posterior in pool.posteriors.items():
        yield f"Model: {name}", partial(averages.member, posterior, versions)


def _opening(answers: Answers, options: ReportOptions) -> _Plan:
    if options.discount_rate is not None:
        check_rate(options.discount_rate, answers.within.spec.facts.follow_up)
    estimates = additions.checked_estimates(options.estimates)
    analyses = additions.checked_analyses(options.sensitivity)
    yield from answers.sections()
    for heading, estimate in estimates.items():
        yield heading, partial(additions.own_estimate, estimate)
    if analyses:
        yield "Sensitivity", partial(additions.analyses, analyses)


def _predictions(predictions: Predictions) -> _Plan:
    yield "Fitted curves", predictions.curves
    if predictions.has_background:
        yield "Net survival", predictions.net_survival
        yield "All-cause survival", predictions.all_cause_survival
    else:
        yield "Survival", predictions.net_survival
    if predictions.arms:
        yield "Contrasts", predictions.contrasts


def _write(
    plan: _Plan, title: str, problems: Sequence[str], versions: Mapping[str, str], destination: Destination
) -> None:
    with replacing(destination.path, destination.overwrite) as scratch:
        # A folder that can't be written is better found before the work, and a kill meanwhile should leave nothing.
        scratch.touch()
        scratch.unlink()
        filled: list[Section] = []
        for heading, fill in plan:
            section = Section(heading)
            with section.attempt():
                fill(section)
            earlier = {warning for each in filled for warning in each.warnings}
            section.warnings = [warning for warning in section.warnings if warning not in earlier]
            filled.append(section)
        page = _template().render(
            title=destination.title or title,
            written=date.today().isoformat(),
            version=versions.get("bayes-apgw", ""),
            problems=problems,
            sections=filled,
            Wording=Wording,
        )
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
