"""Which sections a report has, and writing them to a page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..assessment.comparability import require_comparable
from ..errors import DataError, as_message
from ..inference.posterior import Posterior
from ..prediction.discounting import check_rate
from ..prediction.ensemble import Ensemble
from ..prediction.wrapper import Wrapper
from ..specification.description import short_name
from ..specification.specification import Specification
from ..storage.atomic import replacing
from ..studies.pooling import Pool
from . import additions, averages, sections
from .answers import Answers
from .page import Section
from .predictions import Predictions, with_wrappers

# Each heading, with the function that fills its section.
type _Plan = Iterator[tuple[str, Callable[[Section], None]]]


class Destination(NamedTuple):
    path: str | Path
    title: str | None
    overwrite: bool


class ReportOptions(NamedTuple):
    """What a report is to show: the user's arguments, not yet checked, and the wrappers of the predictor's curves."""

    by: str | None
    discount_rate: float | None
    estimates: object
    sensitivity: object
    wrappers: tuple[Wrapper, ...]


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
        problems += ["In the average, " + problem for problem in _problems_of(pool)]
    plan = _fit_plan(posterior, versions, pool, options)
    _write(plan, _title(short_name(posterior.spec), options), problems, versions, destination)


def write_average_report(
    pool: Pool, versions: Mapping[str, str], options: ReportOptions, destination: Destination
) -> None:
    plan = _average_plan(pool, versions, options)
    _write(plan, _title("an average of models", options), _problems_of(pool), versions, destination)


def _title(model: str, options: ReportOptions) -> str:
    return f"Survival analysis: {model}{with_wrappers(options.wrappers)}"


def _require_same_question(spec: Specification, pool: Pool) -> None:
    if (spec.arguments.background is not None) != pool.ensemble.has_background:
        raise DataError(
            "Only one of the fit and the average has a background hazard, so their cure proportions mean different "
            "things. Give the average of this fit's own model: fit.model.average_structures()."
        )
    if spec.stored_rows is not None and pool.ensemble.spec.stored_rows is not None:
        require_comparable({"the fit": spec, "the average": pool.ensemble.spec})


def _problems_of(pool: Pool) -> list[str]:
    return [
        f"{name}: " + problem for name in pool.unconverged for problem in pool.posteriors[name].diagnostics.problems
    ]


def _fit_plan(posterior: Posterior, versions: Mapping[str, str], pool: Pool | None, options: ReportOptions) -> _Plan:
    spec = posterior.spec
    stated = Predictions(Ensemble.of_posterior(posterior).wrapped(options.wrappers), options.by)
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
    averaged = Predictions(pool.ensemble.wrapped(options.wrappers), options.by)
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
    if options.wrappers:
        yield "What is assumed?", partial(sections.assumptions, options.wrappers)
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
            as_message=as_message,
        )
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
