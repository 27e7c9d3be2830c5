"""Chooses the rows that the report's estimates are for.

A pattern is a distinct combination of covariate values. If the data have few patterns, the report gives an estimate for
each. Otherwise it standardises: it averages over all the study's subjects.
"""

from typing import Any, Literal

import pandas as pd

from ..caveats.paths_and_entry import standard_population_notes
from ..common.inputs import Level
from ..data.table import model_spelling
from ..errors import DataError
from ..estimates.estimate import Estimate
from ..estimates.question import Question, ask, ask_for_arms
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import named_quantity
from ..prediction.target import GroupMode, choose_target, pattern_frame
from ..specification.specification import Specification
from .stand_ins import with_binned_covariates, with_some_draws

# If the user names no treatment column with ``by=``, the report compares the levels of at most this many covariates.
_MOST_ARM_COLUMNS = 3
# The report's budget for the number of draws times the number of survival curves in each draw. It thins the draws to
# about this, because a restricted mean evaluates every curve at some hundred times.
_MOST_CURVES = 200_000
# The fewest draws to which the report's tables are thinned for speed.
FEWEST_DRAWS = 1000
# Roughly how many quadrature nodes a predicted row needs to average over random group effects. The report uses this
# only to judge the cost of an estimate, and so how far to thin the draws.
_GROUP_NODES = 50
# The arms that the report compares: each covariate's name maps to its levels, with the reference level first.
type Arms = dict[str, list[Level]]


def find_arms(spec: Specification, by: str | None) -> Arms:
    """The arms that the report compares, as a dict from a covariate's name to its levels.

    The covariate is ``by`` or, if that is None, each of the first few that have two levels. A covariate that changes
    during follow-up can't define arms.
    """
    time_fixed = [column for column in spec.structure.covariates if column not in spec.facts.varying]
    if by is None:
        binary = [column for column in time_fixed if len(spec.few_levels.get(column, ())) == 2]
        return {column: spec.few_levels[column] for column in binary[:_MOST_ARM_COLUMNS]}
    column = model_spelling(by, spec.structure.covariates)
    if column not in time_fixed or column not in spec.few_levels:
        raise DataError(
            f"Column {column!r} has too many values to be arms, or changes during follow-up. Leave out by=, and give "
            "a contrast of it in estimates=."
        )
    return {column: spec.few_levels[column]}


def _require_rows(spec: Specification) -> None:
    if spec.stored_rows is None:
        raise DataError("This is averaged over the rows, and the fit was saved without them.")


class ReportPopulation:
    """Makes the report's estimates, either for each combination of covariate values or averaged over all subjects.

    The estimates are net of any background hazard, unless ``all_cause`` is true.

    Attributes
    ----------
    standardised
        Whether estimates are averaged over all subjects. Otherwise there is one for each pattern, which is a distinct
        combination of covariate values.
    assignable
        The covariates whose arms can be compared by giving every subject each level in turn. There are none if any
        covariate changes during follow-up.
    assigned
        The covariate for whose levels `predict` gives separate standardised estimates: the first in ``assignable``. It
        is None if there is no such covariate, or if estimates aren't standardised.
    ensemble
        The draws to predict from. For speed they may be thinned, and subjects of similar risk may share covariates.
    notes
        Sentences that tell the reader whom the estimates are for, and what was approximated.
    """

    def __init__(self, ensemble: Ensemble, arms: Arms, all_cause: bool = False) -> None:
        spec = ensemble.spec
        self.notes: list[str] = []
        needs_subjects = spec.facts.varying or (all_cause and spec.arguments.background_columns)
        self.standardised = spec.facts.patterns is None or bool(needs_subjects)
        if self.standardised:
            _require_rows(spec)
        # Arms are compared by giving every subject each level in turn. That isn't valid if other covariates change over
        # time, because they would keep the values that they took in the subject's real arm.
        self.assignable = [] if spec.facts.varying else list(arms)
        self.assigned = next(iter(self.assignable), None) if self.standardised else None
        self._all_cause = all_cause
        self._patterns = None if self.standardised else pattern_frame(spec)
        self._group: GroupMode | None = "average" if spec.structure.groups and not self.standardised else None
        self._questions: dict[str, Question] = {}
        binned = ensemble
        if self._patterns is None:
            binned = with_binned_covariates(ensemble, list(arms), all_cause)
            members = len(spec.rows)
            self.notes.append("Estimates are standardised: averaged over everyone's covariates.")
            everyone = choose_target(ensemble.specs, None, True, all_cause, None)
            self.notes += standard_population_notes(ensemble, everyone)
            if binned is not ensemble:
                self.notes.append("Subjects of like risk are pooled for this, which is a close approximation.")
        else:
            members = len(self._patterns)
            if spec.structure.groups:
                members *= _GROUP_NODES
                self.notes.append("Estimates are averaged over the distribution of groups.")
        self.ensemble = with_some_draws(binned, max(_MOST_CURVES // members, FEWEST_DRAWS))
        if self.ensemble.size < ensemble.size:
            self.notes.append(f"They use {self.ensemble.size:,} of the {ensemble.size:,} draws.")

    def predict(self, quantity: str, **arguments: Any) -> Estimate:
        """Estimate the named quantity, such as "survival", for one of the report's tables.

        If the data have few combinations of covariate values, there is an estimate for each. Otherwise there is one for
        each arm, averaged over all subjects. ``arguments`` are the quantity's own, such as ``times``.
        """
        if self._patterns is None:
            return self.by_arm(quantity, self.assigned, **arguments)
        return self._for_patterns(quantity, arguments, self._patterns, assigned=None).predict()

    def by_arm(self, quantity: str, column: str | None, **arguments: Any) -> Estimate:
        """Estimate the named quantity, averaged over all subjects, with everyone given each level of ``column``.

        There is one estimate for each level. If ``column`` is None there is just one, and subjects keep their own
        covariates. ``arguments`` are the quantity's own, such as ``times``.
        """
        spec = self.ensemble.spec
        if self._patterns is not None and list(self._patterns.columns) == ([] if column is None else [column]):
            rows = self._patterns if column is None else pd.DataFrame({column: spec.few_levels[column]})
            return self._for_patterns(quantity, arguments, rows, assigned=None).predict()
        _require_rows(spec)
        question = self._for_everyone(quantity, arguments, column)
        return question.predict() if column is None else question.predict_by(column, spec.few_levels[column])

    def contrast(
        self,
        quantity: str,
        column: str,
        levels: list[Level],
        kind: Literal["difference", "ratio"] = "difference",
        **arguments: Any,
    ) -> Estimate:
        """Estimate the difference or ratio in the named quantity between two levels of ``column``, for the report.

        ``levels`` has the reference first, and ``arguments`` are the quantity's own, such as ``times``. There is one
        contrast for each combination of the other covariates, or just one if the report averages over all subjects.
        """
        if self._patterns is None:
            return self._for_everyone(quantity, arguments, column).contrast(column, levels, kind)
        rows = self._patterns.assign(**{column: levels[0]}).drop_duplicates()
        return self._for_patterns(quantity, arguments, rows, column).contrast(column, levels, kind)

    def _for_patterns(
        self, quantity: str, arguments: dict[str, Any], rows: pd.DataFrame, assigned: str | None
    ) -> Question:
        """A request, not yet computed, for the named quantity at each of ``rows``, which hold covariate values.

        The rows are not averaged. ``arguments`` are the quantity's own, such as ``times``. If the request is for a
        contrast, ``assigned`` is the covariate whose levels will be compared; otherwise it is None.
        """
        chosen = named_quantity(quantity, self.ensemble.follow_up, arguments)
        return ask(self.ensemble, chosen, rows, False, self._all_cause, self._group, False, assigned)

    def _for_everyone(self, quantity: str, arguments: dict[str, Any], column: str | None) -> Question:
        """A request for the named quantity, averaged over all subjects, in each arm (level) of ``column``.

        ``arguments`` are the quantity's own, such as ``times``. The request remembers what it has computed and is
        reused, so that a table of the arms and their contrast compute each arm only once.
        """
        key = repr((quantity, arguments, column))
        if key not in self._questions:
            chosen = named_quantity(quantity, self.ensemble.follow_up, arguments)
            self._questions[key] = ask_for_arms(
                self.ensemble, chosen, None, column, self._all_cause, self._group, False
            )
        return self._questions[key]
