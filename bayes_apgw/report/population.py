"""Whom the report's estimates are for: each pattern of covariates if there are few, and otherwise everyone."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..caveats.paths_and_entry import population_remarks
from ..common.inputs import Level
from ..data.table import model_spelling
from ..errors import DataError
from ..estimates.estimate import Estimate
from ..estimates.predictor import Predictor, ask
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import named_quantity
from ..prediction.target import GroupMode, choose_target, pattern_frame
from ..specification.specification import Specification
from .stand_ins import with_binned_covariates, with_some_draws

_MOST_CONTRASTS = 3
# A restricted mean costs some hundred survival curves for each row and draw.
_CELLS = 200_000
FEWEST_DRAWS = 1000
_GROUP_NODES = 50

# The levels of each column that the report contrasts, with the reference first.
type Arms = dict[str, list[Level]]


def find_arms(spec: Specification, by: str | None) -> Arms:
    """Those of ``by``, or else of the first few covariates that have two levels."""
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
    """The rows that a section predicts for, and the draws that it uses."""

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
        self._rows: pd.DataFrame | None = None
        self._all_cause = all_cause
        self._answered: dict[str, Estimate] = {}
        binned = ensemble
        if self.standardised:
            binned = with_binned_covariates(ensemble, list(arms), all_cause)
            members = len(spec.rows)
            self.notes.append("Estimates are standardised: averaged over everyone's covariates.")
            self.notes += population_remarks(ensemble, choose_target(ensemble.specs, None, True, all_cause, None))
            if binned is not ensemble:
                self.notes.append("Subjects of like risk are pooled for this, which is a close approximation.")
        else:
            self._rows = pattern_frame(spec)
            members = len(self._rows)
            if spec.structure.groups:
                members *= _GROUP_NODES
                self.notes.append("Estimates are averaged over the distribution of groups.")
        self.ensemble = with_some_draws(binned, max(_CELLS // members, FEWEST_DRAWS))
        if self.ensemble.size < ensemble.size:
            self.notes.append(f"They use {self.ensemble.size:,} of the {ensemble.size:,} draws.")

    def predict(self, quantity: str, **arguments: Any) -> Estimate:
        """By pattern. Standardised estimates are for each level of the first arm, given to everyone."""
        return self._ask(quantity, arguments, self._rows, self.assigned)

    def by_arm(self, quantity: str, column: str | None, **arguments: Any) -> Estimate:
        """With a row for each level of the column or, without one, for everyone together."""
        if self._rows is not None and list(self._rows.columns) == ([] if column is None else [column]):
            rows = self._rows if column is None else pd.DataFrame({column: self.ensemble.spec.few_levels[column]})
            return self._ask(quantity, arguments, rows, by=None)
        _require_rows(self.ensemble.spec)
        return self._ask(quantity, arguments, rows=None, by=column)

    def contrast(self, quantity: str, column: str, levels: list[Level], **arguments: Any) -> Estimate:
        rows = None if self._rows is None else self._rows.assign(**{column: levels[0]}).drop_duplicates()
        options = {"standardize": self.standardised, "all_cause": self._all_cause, "progressbar": False} | arguments
        return Predictor(self.ensemble).contrast(quantity, column, levels, newdata=rows, **options)

    def _ask(self, quantity: str, arguments: dict[str, Any], rows: pd.DataFrame | None, by: str | None) -> Estimate:
        """Without rows it is standardised. The opening answers and the later sections share the work."""
        key = repr((quantity, arguments, by, None if rows is None else rows.to_numpy().tolist()))
        if key not in self._answered:
            ensemble = self.ensemble
            group: GroupMode | None = "average" if ensemble.spec.structure.groups and not self.standardised else None
            chosen = named_quantity(quantity, ensemble.follow_up, arguments)
            question = ask(ensemble, chosen, rows, rows is None, self._all_cause, group, progressbar=False, assigned=by)
            self._answered[key] = replace(question, by=by).predict()
        return self._answered[key]
