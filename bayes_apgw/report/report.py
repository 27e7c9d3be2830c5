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
from ..estimates.ensemble import Ensemble
from ..estimates.estimate import Estimate
from ..inference.posterior import Posterior
from ..specification.description import short_name
from ..specification.specification import Specification
from ..storage.atomic import replacing
from ..studies.pooling import Pool
from ..studies.sensitivity import Sensitivity
from . import averages, sections
from .page import Section
from .predictions import Predictions

# Each heading, with the function that fills its section.
type _Plan = Iterator[tuple[str, Callable[[Section], None]]]


class Destination(NamedTuple):
    path: str | Path
    title: str | None
    overwrite: bool


def write_fit_report(
    posterior: Posterior,
    versions: Mapping[str, str],
    sensitivity: Sensitivity | None,
    pool: Pool | None,
    estimates: Mapping[str, Estimate],
    destination: Destination,
) -> None:
    problems = list(posterior.diagnostics.problems)
    if pool is not None:
        _require_same_question(posterior.spec, pool)
        problems += [f"In the average, {problem}" for problem in _problems_of(pool)]
    plan = _fit_plan(posterior, versions, sensitivity, pool, _own_plan(estimates))
    _write(plan, f"Survival analysis: {short_name(posterior.spec)}", problems, versions, destination)


def write_average_report(
    pool: Pool, versions: Mapping[str, str], estimates: Mapping[str, Estimate], destination: Destination
) -> None:
    plan = _average_plan(pool, versions, _own_plan(estimates))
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


def _fit_plan(
    posterior: Posterior, versions: Mapping[str, str], sensitivity: Sensitivity | None, pool: Pool | None, own: _Plan
) -> _Plan:
    spec = posterior.spec
    yield "Data", partial(sections.data, spec)
    yield "Model and priors", partial(sections.model, spec)
    yield "Diagnostics", partial(sections.diagnostics, posterior.diagnostics)
    yield "Coefficients", partial(sections.coefficients, posterior)
    yield from _predictions(Ensemble.of_posterior(posterior))
    yield from own
    if pool is not None:
        yield "Cure across structures", partial(averages.beside_a_fit, pool)
    if spec.structure.has_ridge:
        yield "The tau-beta ridge", partial(sections.ridge, posterior)
    if spec.structure.groups:
        yield "Group effects", partial(sections.groups, posterior)
    yield "Model check", partial(sections.check, posterior)
    if sensitivity is not None:
        yield "Sensitivity", partial(sections.sensitivity, sensitivity)
    yield "Reproducing this fit", partial(sections.recipe, posterior, versions, averaged=pool is not None)


def _average_plan(pool: Pool, versions: Mapping[str, str], own: _Plan) -> _Plan:
    yield "Data", partial(sections.data, pool.ensemble.spec)
    yield "The models and their weights", partial(averages.weights, pool)
    yield from _predictions(pool.ensemble)
    yield from own
    for name, posterior in pool.posteriors.items():
        yield f"Model: {name}", partial(averages.member, posterior, versions)


def _own_plan(estimates: Mapping[str, Estimate]) -> _Plan:
    if not isinstance(estimates, Mapping) or not all(isinstance(each, Estimate) for each in estimates.values()):
        raise DataError('estimates= must be a dict of predictions by heading, as in {"Gain": fit.contrast(...)}.')
    return ((str(heading), partial(sections.own_estimate, each)) for heading, each in estimates.items())


def _predictions(ensemble: Ensemble) -> _Plan:
    predictions = Predictions(ensemble)
    yield "Fitted curves", predictions.curves
    if ensemble.has_background:
        yield "Net survival", predictions.net
        yield "All-cause survival", predictions.all_cause
    else:
        yield "Survival", predictions.net
    if predictions.arms:
        yield "Contrasts", predictions.contrasts
    yield "Cure and follow-up", predictions.cure


def _write(
    plan: _Plan, title: str, problems: Sequence[str], versions: Mapping[str, str], destination: Destination
) -> None:
    with replacing(destination.path, destination.overwrite) as scratch:
        # A folder that can't be written is better found before the work, and a kill meanwhile should leave nothing.
        scratch.touch()
        scratch.unlink()
        filled = []
        for heading, fill in plan:
            section = Section(heading)
            with section.attempt():
                fill(section)
            filled.append(section)
        page = _template().render(
            title=destination.title or title,
            written=date.today().isoformat(),
            version=versions.get("bayes-apgw", ""),
            problems=problems,
            sections=filled,
        )
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
