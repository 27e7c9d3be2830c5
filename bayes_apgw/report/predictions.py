"""The report's sections that predict."""

from functools import cached_property

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..assessment import overlays
from ..assessment.follow_up import assess_follow_up, follow_up_remarks
from ..assessment.strata import Strata, stratify
from ..common.labels import Styling
from ..errors import DataError
from ..estimates.ensemble import Ensemble
from ..estimates.estimate import Estimate
from .audience import FEWEST_DRAWS, Audience, find_arms
from .estimate_tables import show_estimates
from .page import Section
from .stand_ins import with_binned_covariates, with_some_draws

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


class Predictions:
    """Each public method fills one section."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._spec = ensemble.spec
        self.arms = find_arms(self._spec)
        follow_up = self._spec.facts.follow_up
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, follow_up))
        self._landmarks = ticks[(ticks > 0) & (ticks <= follow_up)]

    def curves(self, section: Section) -> None:
        spec = self._spec
        if spec.stored_rows is None:
            section.text("Left out: the comparison with the data needs the rows.")
            return
        if spec.arguments.background is None:
            fitted = "The fitted"
            shown = with_binned_covariates(self._ensemble, list(spec.facts.patterns or self.arms))
        else:
            fitted = "The fitted all-cause"
            shown = with_some_draws(self._ensemble, max(_PLOT_CELLS // len(spec.rows), _FEWEST_PLOT_DRAWS))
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

    def net(self, section: Section) -> None:
        if self._spec.arguments.background is not None:
            section.text("Net survival is what would be seen if the background hazard didn't act.")
        self._survival(section, self._net)

    def all_cause(self, section: Section) -> None:
        background = self._spec.arguments.background_hazard
        if background is not None and background.exit_column is not None:
            column = background.exit_column
            section.text(f"Left out: this needs a table of hazards, and “{column}” gives the hazard only at exit.")
            return
        section.text("All-cause survival includes the background hazard. The mean is over a whole lifetime.")
        audience = Audience(self._ensemble, self.arms, all_cause=True)
        self._survival(section, audience)
        self._show(section, audience.predict("mean"))
        self._show(section, audience.predict("crude_probability", times=self._landmarks))
        section.text(
            "Beyond follow-up the mean takes the fitted curves to be exactly right, and on real studies such intervals "
            "are often too narrow. A forecast, which this page doesn't show, allows for drift."
        )

    def contrasts(self, section: Section) -> None:
        audience = self._net
        meaning = "P(benefit) is the probability that the first level named does better."
        section.text(" ".join([meaning, *audience.notes]))
        for column, (reference, other) in self.arms.items():
            section.subheading(f"{column} = {other} against {reference}")
            self._show(section, audience.contrast("survival", column, times=self._landmarks))
            self._show(section, audience.contrast("hazard", column, times=self._landmarks, kind="ratio"))
            self._show(section, audience.contrast("rmst", column))

    def cure(self, section: Section) -> None:
        spec = self._spec
        if not any(each.structure.allows_cure for each in self._ensemble.specs):
            section.text("This model rules out cure: kappa is fixed at 0 or more, so everyone has the event in time.")
            return
        net = "" if spec.arguments.background is None else " It is net of the background hazard."
        section.text(f"The cure proportion is the share that never has the event.{net}")
        if len(self._ensemble.parts) == 1:
            section.text(_MIXTURE_ALONE if spec.structure.mixture else _ONE_STRUCTURE)
        audience = self._net
        section.text(" ".join(audience.notes))
        cure = audience.predict("cure")
        self._show(section, cure)
        for column in self.arms:
            with section.attempt():
                self._show(section, audience.contrast("cure", column))
        if len(cure) == 1:
            section.plot(cure[""].plot, "The cure proportion, with its credible interval.")
        if spec.stored_rows is not None:
            follow_up = assess_follow_up(audience.ensemble, spec.rows.frame, None)
            seen = ["last_event", "last_time", "horizon", "at_risk", "survival", "survival_upper", "late_share"]
            section.table(follow_up.table[seen], "Follow-up, and the data's own survival where it ends")
            section.table(follow_up.table.drop(columns=seen), "The share of eventual events that is still unseen")
            section.text(" ".join(follow_up_remarks(follow_up)))

    @cached_property
    def _net(self) -> Audience:
        if self._spec.stored_rows is None and (self._spec.facts.patterns is None or self._spec.facts.varying):
            raise DataError("This is averaged over the rows, and the fit was saved without them.")
        return Audience(self._ensemble, self.arms)

    @cached_property
    def _strata(self) -> Strata:
        """The default ones or, where those would leave the rows together, the first arms."""
        strata = stratify(self._spec, self._spec.rows.frame, None)
        if len(strata) == 1 and self.arms:
            return stratify(self._spec, self._spec.rows.frame, next(iter(self.arms)))
        return strata

    def _survival(self, section: Section, audience: Audience) -> None:
        notes = list(audience.notes)
        if audience.assigned is not None:
            notes.append(f"Everyone is given each level of {audience.assigned} in turn.")
        section.text(" ".join(notes))
        self._show(section, audience.predict("survival", times=self._landmarks))
        self._show(section, audience.predict("quantile"))
        self._show(section, audience.predict("rmst"))

    def _show(self, section: Section, estimates: dict[str, Estimate]) -> None:
        show_estimates(section, estimates, self._spec.arguments.time_unit)
