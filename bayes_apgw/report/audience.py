"""Whom the report's estimates are for: each pattern of covariates if there are few, and otherwise everyone."""

from typing import Any

import pandas as pd

from ..common.inputs import Level
from ..data.covariates import levels_of
from ..estimates.ensemble import Ensemble
from ..estimates.estimate import Estimate
from ..estimates.prediction import Question
from ..estimates.predictor import Predictor
from ..estimates.quantities import named_quantity
from ..estimates.target import choose_target, pattern_frame
from ..estimates.time_caveats import population_remarks
from ..specification.specification import Specification
from .stand_ins import with_binned_covariates, with_some_draws

_MOST_CONTRASTS = 3
# A restricted mean costs some hundred survival curves for each row and draw.
_CELLS = 200_000
FEWEST_DRAWS = 1000
_GROUP_NODES = 50

# The two levels of each column that the report contrasts.
type Arms = dict[str, list[Level]]


def find_arms(spec: Specification) -> Arms:
    factors = spec.structure.factor_levels
    known = pd.DataFrame(spec.facts.patterns) if spec.stored_rows is None else spec.rows.frame
    arms = {}
    for column in spec.structure.covariates:
        if column in spec.facts.varying:
            continue
        if len(factors.get(column, ())) == 2:
            arms[column] = factors[column]
        elif column not in factors and column in known and known[column].nunique() == 2:
            arms[column] = levels_of(known[column])
    return dict(list(arms.items())[:_MOST_CONTRASTS])


class Audience:
    """The rows that a section predicts for, and the draws that it uses."""

    def __init__(self, ensemble: Ensemble, arms: Arms, all_cause: bool = False) -> None:
        spec = ensemble.spec
        self.arms = arms
        self.notes: list[str] = []
        needs_subjects = spec.facts.varying or (all_cause and spec.arguments.background_columns)
        self.standardised = spec.facts.patterns is None or bool(needs_subjects)
        # Giving everyone an arm would leave the covariates that change on the paths of their real one.
        self.assigned = next(iter(arms), None) if self.standardised and not spec.facts.varying else None
        self._rows: pd.DataFrame | None = None
        self._all_cause = all_cause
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

    def predict(self, quantity: str, **arguments: Any) -> dict[str, Estimate]:
        """By label. Standardised estimates are for each level of the first arm, given to everyone."""
        ensemble = self.ensemble
        chosen = named_quantity(quantity, ensemble.follow_up, arguments)
        target = choose_target(ensemble.specs, self._rows, self.standardised, self._all_cause, group=None)
        targets = {"": target}
        if self.assigned is not None:
            column = self.assigned
            targets = {f"{column} = {level}": target.with_value(column, level) for level in self.arms[column]}
        return {label: Question(ensemble, chosen, own, progressbar=False).predict() for label, own in targets.items()}

    def contrast(self, quantity: str, column: str, **arguments: Any) -> dict[str, Estimate]:
        levels = self.arms[column]
        rows = None if self._rows is None else self._rows.assign(**{column: levels[0]}).drop_duplicates()
        options = {"standardize": self.standardised, "all_cause": self._all_cause, "progressbar": False} | arguments
        return {"": Predictor(self.ensemble).contrast(quantity, column, levels, newdata=rows, **options)}
