"""What the report opens with: cure, the effect of the treatment and, with a background, the lifetime gain."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.display import capitalised, time_text
from ..common.interval_text import interval_texts
from ..estimates.estimate import Estimate, cells_of
from ..inference.posterior import Posterior
from ..prediction.discounting import rate_for, rate_in_words
from ..tables.coefficients import ratios
from ..tables.results_table import with_differences
from .page import Section, percent
from .population import ReportPopulation
from .predictions import MEANING_OF_NET, Predictions

_USUAL_DISCOUNT = 0.035  # A year.

# By the heading of a table's column: a quantity, and its arguments.
type _Questions = dict[str, tuple[str, dict[str, float]]]


class Answers(NamedTuple):
    """A fit's report has its ``posterior``, and takes what is ``beyond`` follow-up from the average if there is one."""

    within: Predictions
    beyond: Predictions
    posterior: Posterior | None
    discount_rate: float | None

    def sections(self) -> Iterator[tuple[str, Callable[[Section], None]]]:
        has_arms = bool(self.within.arms) and not self.within.spec.facts.varying
        if self.beyond.speaks_of_cure:
            yield "How many are cured?", self._cure
        yield "What is the effect?" if has_arms else "What is survival within follow-up?", self._effect
        if self.beyond.wrappers:
            yield "What happens beyond follow-up?", self._later
        if self.beyond.has_lifetimes:
            yield "What is gained over a lifetime?" if has_arms else "How long is a lifetime?", self._lifetime

    def _cure(self, section: Section) -> None:
        section.text(self.beyond.meaning_of_cure)
        _tabulate(section, self.beyond.net, {"cure proportion": ("cure", {})}, f"From {self.beyond.source}")

    def _effect(self, section: Section) -> None:
        predictions = self.within
        _survival_up_to(predictions.last_landmark, predictions, section)
        section.text("The restricted mean is the mean time without the event, counted up to then.")
        for ratio in () if self.posterior is None else ratios(self.posterior):
            has_waned = any(wrapper.ends_effect_of(ratio.column) for wrapper in predictions.wrappers)
            if ratio.column in predictions.arms and not has_waned:
                (text,) = interval_texts(ratio.draws[:, None], 0.95, None)
                section.text(f"{capitalised(ratio.name)}, for {ratio.meaning}: {text}.")
        if predictions.has_background:
            section.text(MEANING_OF_NET)

    def _later(self, section: Section) -> None:
        predictions = self.beyond
        _survival_up_to(predictions.later_landmark, predictions, section)
        section.text(_caution_beyond_follow_up(predictions))
        if not predictions.has_lifetimes:  # Otherwise the next section draws the whole lifetime.
            predictions.later_curves(section)

    def _lifetime(self, section: Section) -> None:
        predictions = self.beyond
        unit = predictions.spec.arguments.time_unit
        rate = self.discount_rate
        if rate is None and unit is not None:  # Without a unit, there is no telling what a year is.
            rate = rate_for(_USUAL_DISCOUNT, unit)
        questions: _Questions = {"undiscounted": ("mean", {})}
        if rate:
            questions[rate_in_words(rate, unit)] = ("mean", {"discount_rate": rate})
        caption = f"{_with_unit('Mean survival', unit)}, from {predictions.source}"
        _tabulate(section, predictions.all_cause, questions, caption)
        if predictions.wrappers:
            section.text("This includes deaths from other causes. " + _caution_beyond_follow_up(predictions))
        else:
            section.text(
                "This includes deaths from other causes, and has no waning: any effect goes on as fitted. "
                + _caution_beyond_follow_up(predictions)
            )
        predictions.lifetime_curves(section)


def _caution_beyond_follow_up(predictions: Predictions) -> str:
    if any(wrapper.replaces_tail for wrapper in predictions.wrappers):
        return "Beyond follow-up it rests on the assumptions above."
    curves = "the fitted curves, and the assumptions above," if predictions.wrappers else "the fitted curves"
    return (
        f"Beyond follow-up it takes {curves} to be exactly right, and on real studies such intervals are often too "
        "narrow."
    )


def _survival_up_to(end: float, predictions: Predictions, section: Section) -> None:
    """Add the table of each arm's survival and restricted mean at the time ``end``."""
    unit = predictions.spec.arguments.time_unit
    population = predictions.all_cause if predictions.has_lifetimes else predictions.net
    scale = ""
    if predictions.has_background:
        scale = "all-cause " if predictions.has_lifetimes else "net "
    questions = {
        f"{scale}survival": ("survival", {"times": end}),
        _with_unit("restricted mean", unit): ("rmst", {"times": end}),
    }
    _tabulate(section, population, questions, f"At {time_text(end, unit)}, from {predictions.source}")


def _tabulate(section: Section, population: ReportPopulation, questions: _Questions, caption: str) -> None:
    columns: Sequence[str | None] = population.assignable or (None,)
    tables = []
    notes = []
    for column in columns:
        lines = {}
        for heading, (quantity, arguments) in questions.items():
            estimate = population.by_arm(quantity, column, **arguments)
            lines[heading] = _lines(estimate, column, is_alone=len(columns) == 1)
            if "times" in arguments and cells_of(estimate).column("extrapolated").any():
                notes = ["Part of this rests on the model alone, since few were under observation at some times."]
        tables.append(pd.DataFrame(lines))
    section.table(pd.concat(tables), caption, missing="")
    if set(population.ensemble.spec.structure.covariates) - set(columns) or len(columns) > 1:
        notes.append("Each line is averaged over the other covariates of everyone in the study.")
    section.text(" ".join(notes))


def _lines(estimate: Estimate, column: str | None, is_alone: bool) -> dict[str, str]:
    """Each arm, and each one's difference from the first. Where one column is shown, its levels' names will do."""
    cells = cells_of(estimate)
    if column is None:
        return {"everyone": interval_texts(cells.values, 0.95, None)[0]}
    arms = cells.row_labels()
    levels = cells.annotations.levels[column]
    if is_alone and all(isinstance(level, str) and len(level) > 1 for level in levels):
        arms = list(map(str, levels))
    values = with_differences(cells.values)
    texts = interval_texts(values, 0.95, None)
    lines = dict(zip([f"{arms[0]} (the reference)", *arms[1:]], texts, strict=False))
    for arm, gain, text in zip(arms[1:], values.T[len(arms) :], texts[len(arms) :], strict=True):
        lines[f"gain with {arm}"] = text
        lines[f"chance that {arm} is better"] = "undefined" if np.isnan(gain).any() else percent(np.mean(gain > 0))
        if np.any(gain == 0):  # Or else the rest would be read as harm.
            lines[f"chance that {arm} is just the same"] = percent(np.mean(gain == 0))
    return lines


def _with_unit(text: str, unit: str | None) -> str:
    return text if unit is None else f"{text} in {unit}"
