"""Chooses a report's sections and their order, fills them, and writes the HTML file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..assessment.comparability import require_comparable
from ..errors import DataError, as_message, diverted_warnings
from ..inference.posterior import Posterior
from ..prediction.discounting import check_rate
from ..prediction.ensemble import Ensemble
from ..prediction.wrapper import Wrapper
from ..specification.description import short_name
from ..specification.specification import Specification
from ..storage.atomic import replacing
from ..studies.pooling import Pool
from ..wrappers.forecasting import forecast
from . import additions, averages, sections
from .answers import OpeningSections
from .page import Section
from .predictions import PredictionSections, wrappers_suffix

# The sections of a report in order, each as its heading and the function that will fill it.
type _Plan = Iterator[tuple[str, Callable[[Section], None]]]


class Destination(NamedTuple):
    """The file to write a report to, the page's title (None for the default), and whether to replace a file."""

    path: str | Path
    title: str | None
    overwrite: bool


class ReportOptions(NamedTuple):
    """What the user asked a report to show.

    ``by``, ``discount_rate``, ``estimates`` and ``sensitivity`` are the arguments of `Fit.report`, not yet checked.
    ``wrappers`` are the changes to the survival curves, such as an effect that wears off, that the report's predictions
    are to include.
    """

    by: str | None
    discount_rate: float | None
    estimates: object
    sensitivity: object
    wrappers: tuple[Wrapper, ...]


class AverageBeside(NamedTuple):
    """A model average to show in the report of a single fit, with any forecast or waning that the user made from it."""

    pool: Pool
    wrappers: tuple[Wrapper, ...]


def write_fit_report(
    posterior: Posterior,
    versions: Mapping[str, str],
    average: AverageBeside | None,
    options: ReportOptions,
    destination: Destination,
) -> None:
    """Write the HTML report of one fit.

    ``versions`` gives the version of each package that made the fit. ``average`` is an optional model average. If it is
    given, the report takes cure and survival beyond follow-up from that average's forecast.
    """
    problems = list(posterior.diagnostics.problems)
    if average is not None:
        _require_comparable_average(posterior.spec, average.pool)
        problems += ["In the average, " + problem for problem in average.pool.convergence_problems]
    plan = _fit_plan(posterior, versions, average, options)
    _write(plan, _title(short_name(posterior.spec), options), problems, versions, destination)


def write_average_report(
    pool: Pool, versions: Mapping[str, str], options: ReportOptions, destination: Destination
) -> None:
    """Write the HTML report of the model average ``pool``.

    ``versions`` gives the version of each package that made its fits.
    """
    plan = _average_plan(pool, versions, options)
    _write(plan, _title("an average of models", options), pool.convergence_problems, versions, destination)


def _title(model: str, options: ReportOptions) -> str:
    return f"Survival analysis: {model}{wrappers_suffix(options.wrappers)}"


def _require_comparable_average(spec: Specification, pool: Pool) -> None:
    """Raise a `DataError` unless the model average ``pool`` can be reported beside the single model ``spec``.

    Both or neither must have a background hazard. Unless one was saved without its data, both must also have been
    fitted to the same observations.
    """
    if (spec.arguments.background is not None) != pool.ensemble.has_background:
        raise DataError(
            "Only one of the fit and the average has a background hazard, so their cure proportions mean different "
            "things. Give the average of this fit's own model: fit.model.average_structures()."
        )
    if spec.stored_rows is not None and pool.ensemble.spec.stored_rows is not None:
        require_comparable({"the fit": spec, "the average": pool.ensemble.spec})


def _fit_plan(
    posterior: Posterior, versions: Mapping[str, str], average: AverageBeside | None, options: ReportOptions
) -> _Plan:
    """Yield the sections of one fit's report, each as its heading and the function that fills it.

    ``versions`` gives the version of each package that made the fit. ``average`` is an optional model average, from
    whose forecast the cure proportion and the estimates beyond follow-up are then taken.
    """
    spec = posterior.spec
    stated = PredictionSections(Ensemble.of_posterior(posterior).wrapped(options.wrappers), options.by)
    ahead = stated
    if average is not None:
        ahead = PredictionSections(_as_forecast(average.pool.ensemble.wrapped(average.wrappers)), options.by)
    yield from _opening_plan(OpeningSections(stated, ahead, posterior, options.discount_rate), options)
    yield "Data", partial(sections.data, spec)
    yield from _predictions_plan(stated)
    if average is None:
        yield "Cure and follow-up", stated.cure
    else:
        yield "Cure across structures", partial(averages.cure_across_structures, average.pool, ahead)
    yield "Model and priors", partial(sections.model, spec)
    yield "Coefficients", partial(sections.coefficients, posterior)
    if spec.structure.has_ridge:
        yield "The tau-beta ridge", partial(sections.ridge, posterior)
    if spec.structure.groups:
        yield "Group effects", partial(sections.groups, posterior)
    yield "Model check", partial(sections.check, posterior)
    yield "Diagnostics", partial(sections.diagnostics, posterior.diagnostics)
    yield "Reproducing this fit", partial(sections.recipe, posterior, versions, averaged=average is not None)


def _average_plan(pool: Pool, versions: Mapping[str, str], options: ReportOptions) -> _Plan:
    """Yield the sections of the report of the model average ``pool``, as (heading, function that fills it).

    ``versions`` gives the version of each package that made its fits.
    """
    ensemble = pool.ensemble.wrapped(options.wrappers)
    # An average that the user weighted by hand is a stated assumption, as a single model is, and is reported as it is.
    averaged = PredictionSections(_as_forecast(ensemble) if pool.weighting.kind == "evidence" else ensemble, options.by)
    yield from _opening_plan(OpeningSections(averaged, averaged, None, options.discount_rate), options)
    yield "Data", partial(sections.data, pool.ensemble.spec)
    yield "The models and their weights", partial(averages.weights, pool)
    yield from _predictions_plan(averaged)
    yield "Cure and follow-up", averaged.cure
    for name, posterior in pool.posteriors.items():
        yield f"Model: {name}", partial(averages.one_model, posterior, versions)


def _as_forecast(ensemble: Ensemble) -> Ensemble:
    """The forecast of an average's draws, or the draws as they are if they are a forecast or can't be forecast."""
    try:
        # The forecast keeps its warnings among its notes, which the report shows.
        with diverted_warnings():
            return forecast(ensemble)
    except DataError:
        return ensemble


def _opening_plan(opening: OpeningSections, options: ReportOptions) -> _Plan:
    """Check the user's options, and yield a report's first sections as (heading, function that fills it).

    The sections give the main results from ``opening``, then any assumptions that were added to the fit (a forecast,
    or an effect that wears off), and then the user's own estimates and sensitivity analyses.
    """
    if options.discount_rate is not None:
        check_rate(options.discount_rate, opening.within_follow_up.spec.facts.follow_up)
    estimates = additions.checked_estimates(options.estimates)
    analyses = additions.checked_analyses(options.sensitivity)
    yield from opening.sections()
    if opening.beyond_follow_up.wrappers:
        yield "What is assumed beyond follow-up?", opening.beyond_follow_up.assumptions
    for heading, estimate in estimates.items():
        yield heading, partial(additions.user_estimate, estimate)
    if analyses:
        yield "Sensitivity", partial(additions.analyses, analyses)


def _predictions_plan(predictions: PredictionSections) -> _Plan:
    """Yield the report's sections on fitted curves, survival and contrasts, as (heading, function that fills it)."""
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
    """Fill each section of a report, and write the HTML page.

    ``plan`` yields each section's heading and the function that fills it. Each warning is shown only once, in the first
    section that raised it. ``problems`` are failures to converge, which go in a banner at the top. ``title`` is used
    unless the destination has its own.
    """
    with replacing(destination.path, destination.overwrite) as scratch:
        # Find out before the slow work whether the folder can be written to. Delete the test file at once, so that
        # nothing is left behind if the process is killed.
        scratch.touch()
        scratch.unlink()
        filled: list[Section] = []
        for heading, fill in plan:
            section = Section(heading)
            with section.attempt():
                fill(section)
            already_shown = {warning for each in filled for warning in each.warnings}
            section.warnings = [warning for warning in section.warnings if warning not in already_shown]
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
