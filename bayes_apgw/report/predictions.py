"""The report's sections that predict."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..assessment import overlays
from ..assessment.follow_up import assess_follow_up, follow_up_remarks
from ..assessment.strata import Strata, stratify
from ..common.labels import Styling
from ..errors import DataError, paragraph
from ..prediction import quantities
from ..prediction.ensemble import Ensemble
from ..prediction.wrapper import Wrapper
from .estimate_tables import show_estimate
from .page import Section
from .population import FEWEST_DRAWS, ReportPopulation, find_arms
from .stand_ins import with_binned_covariates, with_some_draws

MEANING_OF_NET = (
    "The background hazard is the death rate from other causes. Net and excess figures are of the disease alone, as "
    "if that didn't act."
)
# Rows times draws in a plot. With a background, rows are not merged.
_PLOT_CELLS = 2_000_000
_FEWEST_PLOT_DRAWS = 100
_ONE_STRUCTURE = (
    "These figures rest on one structure: they take this model's tail to go on for ever as fitted. Another "
    "structure that fits as well may give quite another answer."
)
_MIXTURE_ALONE = (
    "These figures rest on one structure, a mixture, which takes cure for granted: it can't find that nobody is cured."
)
# A lifetime is drawn until so few are left in every group, but for no more than so many follow-ups.
_FEW_LEFT = 0.02
_MOST_FOLLOW_UPS = 30
# The effect of a forecast or of waning is shown at up to this multiple of the time by which it has set in.
_LATER_REACH = 2.5


def with_wrappers(wrappers: Sequence[Wrapper]) -> str:
    """The words that follow a model's name to say how its curves were changed, such as ", with waning"."""
    labels = dict.fromkeys(wrapper.label for wrapper in wrappers)
    return f", with {' and '.join(labels)}" if labels else ""


class Predictions:
    """The methods that take a section fill it."""

    def __init__(self, ensemble: Ensemble, by: str | None) -> None:
        self._ensemble = ensemble
        self.spec = ensemble.spec
        self.arms = find_arms(self.spec, by)
        self._landmarks = _round_times(self.spec.facts.follow_up)

    @cached_property
    def net(self) -> ReportPopulation:
        return ReportPopulation(self._ensemble, self.arms)

    @cached_property
    def all_cause(self) -> ReportPopulation:
        return ReportPopulation(self._ensemble, self.arms, all_cause=True)

    @property
    def source(self) -> str:
        count = len(self._ensemble.parts)
        models = "the stated model" if count == 1 else f"the average over {count} models"
        return models + with_wrappers(self.wrappers)

    @property
    def wrappers(self) -> tuple[Wrapper, ...]:
        return self._ensemble.wrappers

    @property
    def later_landmark(self) -> float:
        """A round time well beyond both the follow-up and the wrappers' last change, at which to show their effect."""
        last = max(self.spec.horizons.overall.end, *(wrapper.last_change() for wrapper in self.wrappers))
        return float(_round_times(_LATER_REACH * last)[-1])

    @property
    def speaks_of_cure(self) -> bool:
        """Whether some model allows cure, and no wrapper refuses questions about it."""
        try:
            self._require_cure()
        except DataError:
            return False
        return self._ensemble.allows_cure

    def _require_cure(self) -> None:
        for wrapper in self.wrappers:
            wrapper.refuse_quantity(quantities.cure(self._ensemble.follow_up))

    @property
    def has_background(self) -> bool:
        return self._ensemble.has_background

    @property
    def has_lifetimes(self) -> bool:
        """Whether the background hazard is known at every time."""
        return self.spec.arguments.has_background_table

    @property
    def last_landmark(self) -> float:
        """A round time that every group's follow-up reaches."""
        horizons = self.spec.horizons
        return float(_round_times(min(group.end for group in (horizons.overall, *horizons.each)))[-1])

    @property
    def meaning_of_cure(self) -> str:
        sentences = ["The cure proportion is the share that never has the event."]
        if self.has_background:
            sentences = ["The cure proportion is the share left at risk only of death from other causes."]
        if len(self._ensemble.parts) > 1:
            sentences.append("No one model can settle it, so several are averaged.")
        else:
            sentences.append(_MIXTURE_ALONE if self.spec.structure.mixture else _ONE_STRUCTURE)
        return " ".join(sentences)

    def curves(self, section: Section) -> None:
        if self.spec.stored_rows is None:
            section.text("Left out: the comparison with the data needs the rows.")
            return
        fitted = "The fitted" if self.spec.arguments.background is None else "The fitted all-cause"
        shown = self._plotted
        if shown.size < FEWEST_DRAWS <= self._ensemble.size:
            section.text(f"The bands use {shown.size:,} of the draws, so their edges are rough.")
        with section.attempt():
            section.plot(
                lambda: overlays.plot_survival(
                    shown, self._strata, until=None, at_risk=True, ci_prob=0.95, styling=Styling(), ax=None
                ),
                f"{fitted} survival, over the data's own curves.",
            )
        section.plot(
            lambda: overlays.plot_hazard(
                shown, self._strata, until=None, bins=None, ci_prob=0.95, styling=Styling(), ax=None
            ),
            f"{fitted} hazard, over the data's event rates.",
        )

    def later_curves(self, section: Section) -> None:
        if self.spec.stored_rows is None:
            return
        until = self.later_landmark
        section.plot(
            lambda: overlays.plot_survival(
                self._plotted, self._strata, until, at_risk=False, ci_prob=0.95, styling=Styling(), ax=None
            ),
            "Survival of each group's own subjects, carried on beyond the data under the assumptions above.",
        )

    def lifetime_curves(self, section: Section) -> None:
        if self.spec.stored_rows is None:
            return
        times = self.spec.facts.follow_up * np.geomspace(1.25, _MOST_FOLLOW_UPS, 30)
        rough = overlays.fitted_curves(self._plotted, self._strata, "survival", times, most_draws=20)
        left = np.max([np.median(curves, axis=0) for curves in rough.values()], axis=0)
        assumed = "under the assumptions above" if self.wrappers else "without waning"
        until = float(times[left < _FEW_LEFT].min(initial=times[-1]))
        section.plot(
            lambda: overlays.plot_survival(
                self._plotted, self._strata, until, at_risk=False, ci_prob=0.95, styling=Styling(), ax=None
            ),
            f"All-cause survival of each group's own subjects, carried on beyond the data {assumed}.",
        )

    def net_survival(self, section: Section) -> None:
        if self.has_background:
            section.text(MEANING_OF_NET)
        self._survival(section, self.net)

    def all_cause_survival(self, section: Section) -> None:
        if not self.has_lifetimes:
            section.text("Left out: this needs a table of hazards, and the data give the hazard only at exit.")
            return
        section.text("All-cause survival includes the background hazard.")
        self._survival(section, self.all_cause)
        show_estimate(section, self.all_cause.predict("crude_probability", times=self._landmarks))

    def contrasts(self, section: Section) -> None:
        population = self.net
        meaning = "P(benefit) is the probability of doing better than the reference."
        section.text(" ".join([meaning, *population.notes]))
        for column, (reference, *others) in self.arms.items():
            for other in others:
                section.subheading(f"{column} = {other} against {reference}")
                levels = [reference, other]
                show_estimate(section, population.contrast("survival", column, levels, times=self._landmarks))
                show_estimate(
                    section, population.contrast("hazard", column, levels, times=self._landmarks, kind="ratio")
                )
                show_estimate(section, population.contrast("rmst", column, levels, times=self.last_landmark))

    def cure(self, section: Section) -> None:
        self._require_cure()
        if not self._ensemble.allows_cure:
            section.text("This model rules out cure: kappa is fixed at 0 or more, so everyone has the event in time.")
            return
        population = self.net
        section.text(self.meaning_of_cure)
        section.text(" ".join(population.notes))
        cure = population.predict("cure")
        show_estimate(section, cure)
        for column, (reference, *others) in self.arms.items():
            for other in others:
                with section.attempt():
                    show_estimate(section, population.contrast("cure", column, [reference, other]))
        section.plot(cure.plot, "The cure proportion, with its credible interval.")
        if self.spec.stored_rows is not None:
            follow_up = assess_follow_up(population.ensemble, self.spec.rows.frame, None)
            seen = ["last_event", "last_time", "horizon", "at_risk", "survival", "survival_upper", "late_share"]
            section.table(follow_up.table[seen], "Follow-up, and the data's own survival where it ends")
            section.table(follow_up.table.drop(columns=seen), "The share of eventual events that is still unseen")
            section.text(paragraph(follow_up_remarks(follow_up)))

    @cached_property
    def _plotted(self) -> Ensemble:
        if self.spec.arguments.background is None:
            return with_binned_covariates(self._ensemble, list(self.spec.facts.patterns or self.arms))
        return with_some_draws(self._ensemble, max(_PLOT_CELLS // len(self.spec.rows), _FEWEST_PLOT_DRAWS))

    @cached_property
    def _strata(self) -> Strata:
        """The default ones or, where those would leave the rows together, the first arms."""
        strata = stratify(self.spec, self.spec.rows.frame, None)
        if len(strata) == 1 and self.arms:
            return stratify(self.spec, self.spec.rows.frame, next(iter(self.arms)))
        return strata

    def _survival(self, section: Section, population: ReportPopulation) -> None:
        notes = [f"These figures are from {self.source}.", *population.notes]
        if population.assigned is not None:
            notes.append(f"Everyone is given each level of {population.assigned} in turn.")
        section.text(" ".join(notes))
        show_estimate(section, population.predict("survival", times=self._landmarks))
        show_estimate(section, population.predict("quantile"))
        show_estimate(section, population.predict("rmst", times=self.last_landmark))


def _round_times(end: float) -> np.ndarray:
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, end))
    return ticks[(ticks > 0) & (ticks <= end)]
