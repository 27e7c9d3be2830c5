"""Which sections a report has, and writing them to a page."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path

import jinja2

from ..inference.posterior import Posterior
from ..specification.description import short_name
from ..storage.atomic import replacing
from ..studies.sensitivity import Sensitivity
from . import sections
from .page import Section
from .predictions import Predictions


def write_report(
    posterior: Posterior,
    versions: Mapping[str, str],
    sensitivity: Sensitivity | None,
    path: str | Path,
    title: str | None,
    overwrite: bool,
) -> None:
    with replacing(path, overwrite) as scratch:
        scratch.touch()  # A folder that can't be written is better found before the work.
        filled = []
        for heading, fill in _plan(posterior, versions, sensitivity):
            section = Section(heading)
            with section.attempt():
                fill(section)
            filled.append(section)
        page = _template().render(
            title=title or f"Survival analysis: {short_name(posterior.spec)}",
            written=date.today().isoformat(),
            version=versions.get("bayes-apgw", ""),
            diagnostics=posterior.diagnostics,
            sections=filled,
        )
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")


def _plan(
    posterior: Posterior, versions: Mapping[str, str], sensitivity: Sensitivity | None
) -> Iterator[tuple[str, Callable[[Section], None]]]:
    """Each heading, with the function that fills its section."""
    spec = posterior.spec
    predictions = Predictions(posterior)
    yield "Data", partial(sections.data, spec)
    yield "Model and priors", partial(sections.model, spec)
    yield "Diagnostics", partial(sections.diagnostics, posterior.diagnostics)
    yield "Coefficients", partial(sections.coefficients, posterior)
    yield "Fitted curves", predictions.curves
    if spec.arguments.background is None:
        yield "Survival", predictions.net
    else:
        yield "Net survival", predictions.net
        yield "All-cause survival", predictions.all_cause
    if predictions.arms:
        yield "Contrasts", predictions.contrasts
    yield "Cure and follow-up", predictions.cure
    if spec.structure.has_ridge:
        yield "The tau-beta ridge", partial(sections.ridge, posterior)
    if spec.structure.groups:
        yield "Group effects", partial(sections.groups, posterior)
    yield "Model check", partial(sections.check, posterior)
    if sensitivity is not None:
        yield "Sensitivity", partial(sections.sensitivity, sensitivity)
    yield "Reproducing this fit", partial(sections.recipe, posterior, versions)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
