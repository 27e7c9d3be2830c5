"""The sections that open a report: cure, the effect of the treatment, and survival beyond follow-up."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..caveats.assumptions import SEE_THE_FORECAST
from ..common.display import capitalised, time_text
from ..common.interval_text import interval_texts
from ..errors import with_remedy
from ..estimates.estimate import Estimate, cells_of
from ..inference.posterior import Posterior
from ..prediction.discounting import continuous_rate, rate_in_words
from ..tables.coefficients import ratios
from ..tables.results_table import with_differences
from .page import Section, percent
from .population import ReportPopulation
from .predictions import MEANING_OF_NET, PredictionSections

# The yearly rate at which the report discounts mean survival, unless the user gives a rate.
_YEARLY_DISCOUNT = 0.035

# The columns of a table of estimates. Each heading maps to a quantity's name and its keyword arguments, as in
# {"survival at 5": ("survival", {"times": 5})}.
type _TableColumns = dict[str, tuple[str, dict[str, float]]]


class OpeningSections(NamedTuple):
    """The sections at the top of a report, each headed by a question such as "How many are cured?".

    Attributes
    ----------
    within_follow_up
        The source of the estimates at times within follow-up.
    beyond_follow_up
        The source of the estimates that need extrapolation: cure, later survival and mean survival. It is the forecast
        of the model average if the report has one, and otherwise the same as ``within_follow_up``.
    posterior
        The fit whose hazard or time ratios are quoted, or None in the report of a model average.
    discount_rate
        The user's continuous discount rate for mean survival, per unit of time, or None for the default.
    """

    within_follow_up: PredictionSections
    beyond_follow_up: PredictionSections
    posterior: Posterior | None
    discount_rate: float | None

    def sections(self) -> Iterator[tuple[str, Callable[[Section], None]]]:
        """Yield the heading of each section that opens this report, with the function that fills that section."""
        has_arms = bool(self.within_follow_up.arms) and not self.within_follow_up.spec.facts.varying
        if self.beyond_follow_up.reports_cure:
            yield "How many are cured?", self._cure
        yield "What is the effect?" if has_arms else "What is survival within follow-up?", self._effect
        if self.beyond_follow_up.wrappers:
            yield "What happens beyond follow-up?", self._later_survival
        if self.beyond_follow_up.has_background_table:
            yield "What is gained over a lifetime?" if has_arms else "How long is a lifetime?", self._lifetime

    def _cure(self, section: Section) -> None:
        """Fill the report's opening section that gives each arm's cure proportion."""
        section.text(self.beyond_follow_up.meaning_of_cure)
        _add_table_of_arms(
            section,
            self.beyond_follow_up.net,
            {"cure proportion": ("cure", {})},
            f"From {self.beyond_follow_up.source_text}",
        )

    def _effect(self, section: Section) -> None:
        """Fill the report's section on each arm's survival and restricted mean near the end of follow-up.

        The section also quotes any constant hazard, time or odds ratio between the arms, unless the predictions assume
        that the effect wears off (waning).
        """
        predictions = self.within_follow_up
        _add_survival_table(predictions.last_landmark, predictions, section)
        section.text("The restricted mean is the mean time without the event, counted up to then.")
        for ratio in () if self.posterior is None else ratios(self.posterior):
            has_waned = any(wrapper.ends_effect_of(ratio.column) for wrapper in predictions.wrappers)
            if ratio.column in predictions.arms and not has_waned:
                (text,) = interval_texts(ratio.draws[:, None], 0.95, None)
                section.text(f"{capitalised(ratio.name)}, for {ratio.meaning}: {text}.")
        if predictions.has_background:
            section.text(MEANING_OF_NET)

    def _later_survival(self, section: Section) -> None:
        """Fill the report's section on survival well beyond follow-up.

        It shows the result of a forecast (the hazard may drift after follow-up) or of waning (an effect wears off).
        """
        predictions = self.beyond_follow_up
        _add_survival_table(predictions.later_landmark, predictions, section)
        section.text(_caution_beyond_follow_up(predictions))
        # If the background hazard is known at every time, the report's section on mean survival already plots survival
        # beyond follow-up.
        if not predictions.has_background_table:
            predictions.later_curves(section)

    def _lifetime(self, section: Section) -> None:
        """Fill the report's section on each arm's mean survival, undiscounted and discounted, with a plot of survival.

        The figures count deaths from all causes, including the background (population) hazard.
        """
        predictions = self.beyond_follow_up
        unit = predictions.spec.arguments.time_unit
        rate = self.discount_rate
        # The default discount rate is yearly, so it can be used only if the model's unit of time is known.
        if rate is None and unit is not None:
            rate = continuous_rate(_YEARLY_DISCOUNT, unit)
        table_columns: _TableColumns = {"undiscounted": ("mean", {})}
        if rate:
            table_columns[rate_in_words(rate, unit)] = ("mean", {"discount_rate": rate})
        caption = f"{_with_unit('Mean survival', unit)}, from {predictions.source_text}"
        _add_table_of_arms(section, predictions.all_cause, table_columns, caption)
        if any(wrapper.ends_effect_of(arm) for wrapper in predictions.wrappers for arm in predictions.arms):
            section.text("This includes deaths from other causes. " + _caution_beyond_follow_up(predictions))
        else:
            section.text(
                "This includes deaths from other causes, and has no waning of the treatment's effect. "
                + _caution_beyond_follow_up(predictions)
            )
        predictions.lifetime_curves(section)


def _caution_beyond_follow_up(predictions: PredictionSections) -> str:
    """The sentence that tells the report's reader what an estimate beyond follow-up assumes."""
    if any(wrapper.replaces_tail for wrapper in predictions.wrappers):
        return "Beyond follow-up it rests on the assumptions below."
    curves = "the fitted curves, and the assumptions below," if predictions.wrappers else "the fitted curves"
    return with_remedy(
        f"Beyond follow-up it takes {curves} to be exactly right, and on real studies such intervals are often too "
        "narrow.",
        SEE_THE_FORECAST,
    )


def _add_survival_table(end: float, predictions: PredictionSections, section: Section) -> None:
    """Add to a report's section a table of each arm's survival and restricted mean at the time ``end``.

    ``predictions`` makes the estimates. They include the background (population) hazard if it is known at every time,
    and otherwise leave it out.
    """
    unit = predictions.spec.arguments.time_unit
    population = predictions.all_cause if predictions.has_background_table else predictions.net
    scale = ""
    if predictions.has_background:
        scale = "all-cause " if predictions.has_background_table else "net "
    table_columns = {
        f"{scale}survival": ("survival", {"times": end}),
        _with_unit("restricted mean", unit): ("rmst", {"times": end}),
    }
    _add_table_of_arms(section, population, table_columns, f"At {time_text(end, unit)}, from {predictions.source_text}")


def _add_table_of_arms(
    section: Section, population: ReportPopulation, table_columns: _TableColumns, caption: str
) -> None:
    """Add to a report's section a table with lines for each arm and for its gain over the reference arm.

    ``table_columns`` gives each column's heading and quantity, and ``population`` makes the estimates. If there are no
    arms to compare, the table has one line, for everyone.
    """
    arm_columns: Sequence[str | None] = population.assignable or (None,)
    tables = []
    notes = []
    for column in arm_columns:
        lines = {}
        for heading, (quantity, arguments) in table_columns.items():
            estimate = population.by_arm(quantity, column, **arguments)
            lines[heading] = _column_texts(estimate, column, is_only_column=len(arm_columns) == 1)
            if "times" in arguments and cells_of(estimate).column("extrapolated").any():
                notes = ["Part of this rests on the model alone, since few were under observation at some times."]
        tables.append(pd.DataFrame(lines))
    section.table(pd.concat(tables), caption, missing="")
    if set(population.ensemble.spec.structure.covariates) - set(arm_columns) or len(arm_columns) > 1:
        notes.append("Each line is averaged over the other covariates of everyone in the study.")
    section.text(" ".join(notes))


def _column_texts(estimate: Estimate, column: str | None, is_only_column: bool) -> dict[str, str]:
    """One quantity's column of the report's table of arms, as a dict from each line's label to its text.

    The lines give each arm's estimate, then each other arm's gain over the first and the probability that the gain is
    positive. ``column`` is the covariate whose levels are the arms; if it is None, there is one line, for everyone.
    ``is_only_column`` says that the table compares no other covariate, so a level that is a word can label its arm
    without the covariate's name.
    """
    cells = cells_of(estimate)
    if column is None:
        return {"everyone": interval_texts(cells.values, 0.95, None)[0]}
    arms = cells.row_labels()
    levels = cells.annotations.levels[column]
    if is_only_column and all(isinstance(level, str) and len(level) > 1 for level in levels):
        arms = list(map(str, levels))
    values = with_differences(cells.values)
    texts = interval_texts(values, 0.95, None)
    lines = dict(zip([f"{arms[0]} (the reference)", *arms[1:]], texts, strict=False))
    for arm, gain, text in zip(arms[1:], values.T[len(arms) :], texts[len(arms) :], strict=True):
        lines[f"gain with {arm}"] = text
        lines[f"chance that {arm} is better"] = "undefined" if np.isnan(gain).any() else percent(np.mean(gain > 0))
        # In some draws the two arms tie exactly. Show the probability of a tie, or a reader would take one minus the
        # probability of benefit to be the probability of harm.
        if np.any(gain == 0):
            lines[f"chance that {arm} is just the same"] = percent(np.mean(gain == 0))
    return lines


def _with_unit(text: str, unit: str | None) -> str:
    return text if unit is None else f"{text} in {unit}"
