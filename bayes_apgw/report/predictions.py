"""The report's detailed sections of predictions: fitted curves, survival tables, contrasts and cure."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..assessment import overlays
from ..assessment.follow_up import assess_follow_up, follow_up_remarks
from ..assessment.strata import Strata, stratify
from ..caveats.assumptions import SEE_THE_FORECAST
from ..common.labels import Styling
from ..errors import paragraph, with_remedy
from ..prediction.ensemble import Ensemble
from ..prediction.wrapper import Wrapper
from ..tables.alternatives import describe_alternatives
from .estimate_tables import show_estimate
from .page import Section
from .population import FEWEST_DRAWS, ReportPopulation, find_arms
from .stand_ins import with_binned_covariates, with_some_draws

MEANING_OF_NET = (
    "The background hazard is the death rate from other causes. Net and excess figures are of the disease alone, as "
    "if that didn't act."
)
# With a background hazard, a plot may need a separate survival curve for every row of the data and every draw. To stay
# quick, it thins the draws until rows times draws is about this number.
_MOST_PLOT_CURVES = 2_000_000
# The fewest draws to which a plot is thinned for speed.
_FEWEST_PLOT_DRAWS = 100
_ONE_STRUCTURE_CAVEAT = (
    "These figures rest on one structure: they take this model's tail to go on for ever as fitted. Another "
    "structure that fits as well may give quite another answer."
)
_CURE_MODEL_CAVEAT = (
    "These figures rest on one structure, a {}, which takes cure for granted: it can't find that nobody is cured."
)
# The report's plot of a whole lifetime ends when every survival curve in it has fallen below this probability.
_NEGLIGIBLE_SURVIVAL = 0.02
# The latest end of the report's plot of a whole lifetime, as a multiple of the length of follow-up.
_MOST_FOLLOW_UPS = 30
# How far ahead the report looks to show the result of a forecast (a drifting hazard) or of waning (an effect that wears
# off). It is a multiple of the end of follow-up, or of the end of waning if that is later.
_LATER_MULTIPLE = 2.5


def wrappers_suffix(wrappers: Sequence[Wrapper]) -> str:
    """The words that follow a model's name to say how its survival curves were changed, such as ", with waning".

    Each wrapper is one such change. With none, the text is empty.
    """
    labels = dict.fromkeys(wrapper.label for wrapper in wrappers)
    return f", with {' and '.join(labels)}" if labels else ""


class PredictionSections:
    """Fills the report's sections that predict from one fit, or from one model average.

    ``ensemble`` holds the posterior draws to predict from. ``by`` is the covariate whose levels are the arms to
    compare, or None for the first few covariates that have two levels. Each method that takes a `Section` adds its
    content to that section.
    """

    def __init__(self, ensemble: Ensemble, by: str | None) -> None:
        self._ensemble = ensemble
        self.spec = ensemble.spec
        self.arms = find_arms(self.spec, by)
        # Landmarks are the round times within follow-up, such as 2, 4 and 6, at which tables give their estimates.
        self._landmarks = _round_times(self.spec.facts.follow_up)

    @cached_property
    def net(self) -> ReportPopulation:
        """The object that makes the report's net estimates, which leave out any background (population) hazard."""
        return ReportPopulation(self._ensemble, self.arms)

    @cached_property
    def all_cause(self) -> ReportPopulation:
        """The object that makes the report's all-cause estimates, which include the background (population) hazard."""
        return ReportPopulation(self._ensemble, self.arms, all_cause=True)

    @property
    def source_text(self) -> str:
        """The words that tell a report's reader which model gave the estimates, such as "the average over 3 models"."""
        count = len(self._ensemble.parts)
        models = "the stated model" if count == 1 else f"the average over {count} models"
        return models + wrappers_suffix(self.wrappers)

    @property
    def wrappers(self) -> tuple[Wrapper, ...]:
        return self._ensemble.wrappers

    @property
    def later_landmark(self) -> float:
        """A round time well beyond follow-up, at which the report gives extrapolated survival.

        If the predictions assume that an effect wears off (waning), the time is also well beyond the end of that.
        """
        last = max(self._ensemble.horizons.overall.end, *(wrapper.last_change() for wrapper in self.wrappers))
        return float(_round_times(_LATER_MULTIPLE * last)[-1])

    @property
    def reports_cure(self) -> bool:
        """Whether the report gives a cure proportion, as it does if any of its models allows cure."""
        return self._ensemble.allows_cure

    @property
    def has_background(self) -> bool:
        return self._ensemble.has_background

    @property
    def has_background_table(self) -> bool:
        """Whether the model has a background (population) hazard that is known at every time, and not only at exit.

        All-cause survival and mean survival need that.
        """
        with_background = [spec for spec in self._ensemble.specs if spec.arguments.background is not None]
        return bool(with_background) and all(spec.arguments.has_background_table for spec in with_background)

    @property
    def last_landmark(self) -> float:
        """A round time near the end of follow-up, at which the report gives survival and the restricted mean.

        If the arms, or other sets of rows, were followed for different lengths of time, it lies within the shortest.
        """
        horizons = self._ensemble.horizons
        return float(_round_times(min(group.end for group in (horizons.overall, *horizons.each)))[-1])

    @property
    def meaning_of_cure(self) -> str:
        """The sentences that tell a report's reader what the cure proportion is, and whether it rests on one model."""
        sentences = ["The cure proportion is the share that never has the event."]
        if self.has_background:
            sentences = ["The cure proportion is the share left at risk only of death from other causes."]
        if len(self._ensemble.parts) > 1:
            sentences.append("No one model can settle it, so several are averaged.")
        if self._ensemble.tail_wrapper is not None:
            sentences.append("The forecast allows that the curve may never level off, and then nobody is cured.")
        elif len(self._ensemble.parts) == 1:
            cure_form = self.spec.structure.cure_form
            caveat = _ONE_STRUCTURE_CAVEAT if cure_form is None else _CURE_MODEL_CAVEAT.format(cure_form.noun)
            sentences.append(with_remedy(caveat, SEE_THE_FORECAST))
        return paragraph(sentences)

    def assumptions(self, section: Section) -> None:
        """Fill the report's section that states what a forecast or waning adds to the fitted survival curves."""
        section.text(
            f"These assumptions apply to the figures from {self.source_text}. Coefficients, checks and figures for "
            "single models are those of the fitted models, before these assumptions."
        )
        for wrapper in self.wrappers:
            section.items(wrapper.notes)
        for part in describe_alternatives(self._ensemble):
            if isinstance(part, str):
                section.text(part)
            else:
                section.table(part)
        calls = ".".join(wrapper.call() for wrapper in self.wrappers)
        section.code(f"fitted.{calls}", folded_under="For the analyst: these assumptions in Python")

    def curves(self, section: Section) -> None:
        """Add to a report's section plots of the fitted survival and hazard, over nonparametric estimates."""
        if self.spec.stored_rows is None:
            section.text("Left out: the comparison with the data needs the rows.")
            return
        fitted = "The fitted all-cause" if self.has_background else "The fitted"
        shown = self._plot_ensemble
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
        """Add to a report's section a plot of survival that runs well beyond follow-up.

        Nothing is added if the fit was saved without its data.
        """
        if self.spec.stored_rows is None:
            return
        until = self.later_landmark
        section.plot(
            lambda: overlays.plot_survival(
                self._plot_ensemble, self._strata, until, at_risk=False, ci_prob=0.95, styling=Styling(), ax=None
            ),
            "Survival of each group's own subjects, carried on beyond the data under the assumptions below.",
        )

    def lifetime_curves(self, section: Section) -> None:
        """Add to a report's section a plot of all-cause survival over a whole lifetime.

        Nothing is added if the fit was saved without its data.
        """
        if self.spec.stored_rows is None:
            return
        times = self.spec.facts.follow_up * np.geomspace(1.25, _MOST_FOLLOW_UPS, 30)
        rough_curves = overlays.fitted_curves(self._plot_ensemble, self._strata, "survival", times, most_draws=20)
        highest_survival = np.max([np.median(curves, axis=0) for curves in rough_curves.values()], axis=0)
        assumed = "under the assumptions below" if self.wrappers else "without waning"
        until = float(times[highest_survival < _NEGLIGIBLE_SURVIVAL].min(initial=times[-1]))
        section.plot(
            lambda: overlays.plot_survival(
                self._plot_ensemble, self._strata, until, at_risk=False, ci_prob=0.95, styling=Styling(), ax=None
            ),
            f"All-cause survival of each group's own subjects, carried on beyond the data {assumed}.",
        )

    def net_survival(self, section: Section) -> None:
        """Fill the report's section with tables of survival, the median survival time and the restricted mean.

        The figures are net: they leave out any background (population) hazard.
        """
        if self.has_background:
            section.text(MEANING_OF_NET)
        self._add_survival_tables(section, self.net)

    def all_cause_survival(self, section: Section) -> None:
        """Fill the report's section on all-cause survival, and the crude probability of death from the disease."""
        if not self.has_background_table:
            section.text("Left out: this needs a table of hazards, and the data give the hazard only at exit.")
            return
        section.text("All-cause survival includes the background hazard.")
        self._add_survival_tables(section, self.all_cause)
        show_estimate(section, self.all_cause.predict("crude_probability", times=self._landmarks))

    def contrasts(self, section: Section) -> None:
        """Fill the report's section that compares each arm with the reference in survival, hazard and restricted mean.

        The figures leave out any background (population) hazard.
        """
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
        """Fill the report's section on the cure proportion, its contrasts, and whether follow-up is long enough."""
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
            data_columns = ["last_event", "last_time", "horizon", "at_risk", "survival", "survival_upper", "late_share"]
            section.table(follow_up.table[data_columns], "Follow-up, and the data's own survival where it ends")
            section.table(
                follow_up.table.drop(columns=data_columns), "The share of eventual events that is still unseen"
            )
            section.text(paragraph(follow_up_remarks(follow_up)))

    @cached_property
    def _plot_ensemble(self) -> Ensemble:
        """The posterior draws and data for the report's plots of fitted curves, simplified so that plotting is quick.

        With a background (population) hazard the draws may be thinned. Without one, subjects of similar risk may be
        given the same covariates, so that there are fewer distinct curves to average.
        """
        if not self.has_background:
            return with_binned_covariates(self._ensemble, list(self.spec.facts.patterns or self.arms))
        return with_some_draws(self._ensemble, max(_MOST_PLOT_CURVES // len(self.spec.rows), _FEWEST_PLOT_DRAWS))

    @cached_property
    def _strata(self) -> Strata:
        """The sets of the data's rows that each get their own curve in the report's plots.

        There is a set for each combination of the time-fixed covariates' values, if there are few. If that gives only
        one set, the rows are split by the first covariate whose arms the report compares.
        """
        strata = stratify(self.spec, self.spec.rows.frame, None)
        if len(strata) == 1 and self.arms:
            return stratify(self.spec, self.spec.rows.frame, next(iter(self.arms)))
        return strata

    def _add_survival_tables(self, section: Section, population: ReportPopulation) -> None:
        """Add to a report's section tables of survival at round times, the median and the restricted mean.

        ``population`` makes the estimates, either with the background hazard or without it.
        """
        notes = [f"These figures are from {self.source_text}.", *population.notes]
        if population.assigned is not None:
            notes.append(f"Everyone is given each level of {population.assigned} in turn.")
        section.text(" ".join(notes))
        show_estimate(section, population.predict("survival", times=self._landmarks))
        show_estimate(section, population.predict("quantile"))
        show_estimate(section, population.predict("rmst", times=self.last_landmark))


def _round_times(end: float) -> np.ndarray:
    """A few evenly spaced round times, above 0 and at most ``end``, chosen like the ticks of an axis."""
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, end))
    return ticks[(ticks > 0) & (ticks <= end)]
