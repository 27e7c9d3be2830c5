"""What the report opens with: cure, the effect of the treatment and, with a background, the lifetime gain."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.display import capitalised, time_text
from ..common.interval_text import interval_texts
from ..data.durations import DAYS_PER
from ..estimates.coefficients import ratios
from ..estimates.estimate import Estimate, cells_of
from ..inference.posterior import Posterior
from ..specification.specification import Specification
from .audience import Audience
from .page import Section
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
        if self.beyond.allows_cure:
            yield "How many are cured?", self._cure
        yield "What is the effect?" if has_arms else "What is survival within follow-up?", self._effect
        if self.beyond.has_lifetimes:
            yield "What is gained over a lifetime?" if has_arms else "How long is a lifetime?", self._lifetime

    def _cure(self, section: Section) -> None:
        section.text(self.beyond.meaning_of_cure)
        _tabulate(section, self.beyond.net, {"cure proportion": ("cure", {})}, f"From {self.beyond.source}")

    def _effect(self, section: Section) -> None:
        predictions = self.within
        unit = predictions.spec.arguments.time_unit
        end = predictions.last_landmark
        net = "net " if predictions.has_background else ""
        for ratio in () if self.posterior is None else ratios(self.posterior):
            if ratio.column in predictions.arms:
                (text,) = interval_texts(ratio.draws[:, None], 0.95, None)
                section.text(f"{capitalised(ratio.name)}, for {ratio.meaning}: {text}.")
        questions = {
            f"{net}survival": ("survival", {"times": end}),
            _with_unit(f"{net}restricted mean", unit): ("rmst", {"times": end}),
        }
        _tabulate(section, predictions.net, questions, f"At {time_text(end, unit)}, from {predictions.source}")
        meaning = "The restricted mean is the mean event-free time until then."
        section.text(f"{meaning} {MEANING_OF_NET}" if net else meaning)

    def _lifetime(self, section: Section) -> None:
        predictions = self.beyond
        unit = predictions.spec.arguments.time_unit
        rate = _discount_rate(predictions.spec, self.discount_rate)
        questions: _Questions = {"undiscounted": ("mean", {})}
        if rate:
            questions[_discounting(rate, unit)] = ("mean", {"discount_rate": rate})
        caption = f"{_with_unit('Mean survival', unit)}, from {predictions.source}"
        _tabulate(section, predictions.all_cause, questions, caption)
        section.text(
            "This includes deaths from other causes, and lets any effect go on as fitted. Beyond follow-up it takes "
            "the fitted curves to be exactly right, and on real studies such intervals are often too narrow."
        )
        predictions.lifetime_curves(section)


def _tabulate(section: Section, audience: Audience, questions: _Questions, caption: str) -> None:
    columns: Sequence[str | None] = audience.assignable or (None,)
    tables = []
    notes = []
    for column in columns:
        lines = {}
        for heading, (quantity, arguments) in questions.items():
            estimate = audience.by_arm(quantity, column, **arguments)
            lines[heading] = _lines(estimate, column)
            if "times" in arguments and cells_of(estimate).column("extrapolated").any():
                notes = ["Part of this rests on the model alone, since few were under observation at some times."]
        tables.append(pd.DataFrame(lines))
    section.table(pd.concat(tables), caption)
    if set(audience.ensemble.spec.structure.covariates) - set(columns) or len(columns) > 1:
        notes.append("Each line is averaged over the other covariates of everyone in the study.")
    section.text(" ".join(notes))


def _lines(estimate: Estimate, column: str | None) -> dict[str, str]:
    """Each arm, and each one's difference from the first."""
    cells = cells_of(estimate)
    values = cells.values
    if column is None:
        return {"everyone": interval_texts(values, 0.95, None)[0]}
    arms = cells.row_labels()
    with np.errstate(invalid="ignore"):
        gains = values[:, 1:] - values[:, :1]
    texts = interval_texts(np.hstack([values, gains]), 0.95, None)
    lines = dict(zip([f"{arms[0]} (the reference)", *arms[1:]], texts, strict=False))
    for arm, gain, text in zip(arms[1:], gains.T, texts[len(arms) :], strict=True):
        lines[f"gain with {arm}"] = text
        lines[f"chance that {arm} is better"] = _chances(gain)
    return lines


def _chances(gain: np.ndarray) -> str:
    """With ties, the chance of benefit alone would be read as if the rest were harm."""
    if np.isnan(gain).any():
        return "undefined"
    better = _percent(np.mean(gain > 0))
    return f"{better}; equal: {_percent(np.mean(gain == 0))}" if np.any(gain == 0) else better


def _percent(share: float) -> str:
    if share > 0.99:
        return "over 99%"
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def _with_unit(text: str, unit: str | None) -> str:
    return text if unit is None else f"{text} in {unit}"


def _years_per(unit: str) -> float:
    return DAYS_PER[unit] / DAYS_PER["years"]


def _discount_rate(spec: Specification, given: float | None) -> float:
    """Without a unit of time, there is no telling what a year is."""
    unit = spec.arguments.time_unit
    if given is not None:
        return given
    return 0.0 if unit is None else math.log1p(_USUAL_DISCOUNT) * _years_per(unit)


def _discounting(rate: float, unit: str | None) -> str:
    if unit is None:
        return f"discounted at a rate of {rate:.3g}"
    return f"discounted at {100 * np.expm1(rate / _years_per(unit)):.3g}% a year"
