"""Whom the report's estimates are for: each pattern of covariates if there are few, and otherwise everyone."""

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

_MOST_CONTRASTS = 3
# A restricted mean costs some hundred survival curves for each member and draw. To stay quick, the report thins the
# draws until members times draws is about _MOST_CURVES, but never to under FEWEST_DRAWS.
_MOST_CURVES = 200_000
FEWEST_DRAWS = 1000
# An average over the distribution of groups takes about this many quadrature nodes for each row.
_GROUP_NODES = 50
# The levels of each column that the report contrasts, with the reference level first.
type Arms = dict[str, list[Level]]


def find_arms(spec: Specification, by: str | None) -> Arms:
    """The arms to contrast: the levels of ``by``, or else those of the first few covariates that have two levels."""
    steady = [column for column in spec.structure.covariates if column not in spec.facts.varying]
    if by is None:
        pairs = [column for column in steady if len(spec.few_levels.get(column, ())) == 2]
        return {column: spec.few_levels[column] for column in pairs[:_MOST_CONTRASTS]}
    column = model_spelling(by, spec.structure.covariates)
    if column not in steady or column not in spec.few_levels:
        raise DataError(
            f"Column {column!r} has too many values to be arms, or changes during follow-up. Leave out by=, and give "
            "a contrast of it in estimates=."
        )
    return {column: spec.few_levels[column]}


def _require_rows(spec: Specification) -> None:
    if spec.stored_rows is None:
        raise DataError("This is averaged over the rows, and the fit was saved without them.")


class ReportPopulation:
    """The rows that a report predicts for, and the draws that it uses for them.

    Attributes
    ----------
    standardised
        Whether estimates are averaged over everyone. Otherwise they are for each pattern of covariates.
    assignable
        The columns in which everyone can be given each level in turn.
    assigned
        The first of those columns if estimates are standardised, since `predict` then has a row for each of its levels.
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
        # Giving everyone an arm would leave the covariates that change on the paths of their real one.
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
        """The quantity for each pattern of covariates or, if standardised, for each level of the column `assigned`."""
        if self._patterns is None:
            return self.by_arm(quantity, self.assigned, **arguments)
        return self._for_patterns(quantity, arguments, self._patterns, assigned=None).predict()

    def by_arm(self, quantity: str, column: str | None, **arguments: Any) -> Estimate:
        """The quantity with everyone given each level of the column in turn or, without a column, as they are."""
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
        """The contrast of two levels of a column: for each pattern of the other covariates, or else standardised."""
        if self._patterns is None:
            return self._for_everyone(quantity, arguments, column).contrast(column, levels, kind)
        rows = self._patterns.assign(**{column: levels[0]}).drop_duplicates()
        return self._for_patterns(quantity, arguments, rows, column).contrast(column, levels, kind)

    def _for_patterns(
        self, quantity: str, arguments: dict[str, Any], rows: pd.DataFrame, assigned: str | None
    ) -> Question:
        chosen = named_quantity(quantity, self.ensemble.follow_up, arguments)
        return ask(self.ensemble, chosen, rows, False, self._all_cause, self._group, False, assigned)

    def _for_everyone(self, quantity: str, arguments: dict[str, Any], column: str | None) -> Question:
        """The standardised question. It is kept, so that a table and its contrast compute each arm only once."""
        key = repr((quantity, arguments, column))
        if key not in self._questions:
            chosen = named_quantity(quantity, self.ensemble.follow_up, arguments)
            self._questions[key] = ask_for_arms(
                self.ensemble, chosen, None, column, self._all_cause, self._group, False
            )
        return self._questions[key]
