"""Computing a quantity, such as survival, for some rows from the parameter draws, and checking the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ..caveats.checks import CHECKS
from ..caveats.paths_and_entry import refuse_unknown_paths
from ..common.inputs import Level, TableLike
from ..common.labels import Part
from ..curves.population import Population
from ..data.covariate_path import CovariatePath
from ..errors import AssumptionWarning, DataError, warn
from ..family.arrays import ignoring_float_errors
from ..prediction.answer import Answer, Measure, TargetValues
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import evaluate_several
from ..prediction.quantities import Quantity
from ..prediction.target import GroupMode, Target, choose_target
from . import labelling
from .estimate import Estimate, Origin

# The subjects that a standardised estimate averages over may have been followed for different lengths of time, but the
# estimate needs one start and one end of follow-up, and one figure for how far survival was still falling. Each is
# taken from the subjects with the poorest follow-up, after ignoring this share of them, so that a few unusual subjects
# don't make the whole estimate count as extrapolated.
_IGNORED_SHARE = 0.1


@dataclass(frozen=True)
class Question:
    """A request to compute one quantity, such as survival, for some rows (``target``) from some draws (``ensemble``).

    `predict`, `predict_by` and `contrast` compute the values, check them and return an `Estimate`.

    Attributes
    ----------
    computed
        A cache of the values computed so far. An arm's values have the key (column, level), and those of the unchanged
        target have the key None. So a table of the arms and a contrast between them compute each arm only once, if both
        are asked of the same question.
    """

    ensemble: Ensemble
    quantity: Quantity
    target: Target
    progressbar: bool
    computed: dict[tuple[str, Level | CovariatePath] | None, TargetValues] = field(default_factory=dict, init=False)

    def predict(self) -> Estimate:
        """Estimate the requested quantity, such as survival, for each row or, if standardised, for their average."""
        if None not in self.computed:
            self.computed[None] = self._values_for(self.target)
        side = self.computed[None]
        answer = Answer(self.quantity, self.target, [self.target], [side], side.values, self.target.varying_columns)
        heading = labelling.prediction_heading(self.ensemble, answer, by=None, levels=())
        return self._checked_estimate(answer, heading, Question.predict)

    def predict_by(self, column: str, levels: Sequence[Level]) -> Estimate:
        """Estimate the requested quantity, such as survival, with a result for each of the ``levels`` of ``column``.

        Each result is standardised: everyone is given that level, and their survival curves are averaged.
        """
        targets = self.arm_targets(column, levels)
        side = TargetValues.joined(self._values_for_arms(column, levels, targets))
        answer = Answer(self.quantity, self.target, targets, [side], side.values, [column])
        heading = labelling.prediction_heading(self.ensemble, answer, column, levels)
        return self._checked_estimate(answer, heading, partial(Question.predict_by, column=column, levels=levels))

    @ignoring_float_errors
    def contrast(
        self, column: str, levels: Sequence[Level | CovariatePath], kind: Literal["difference", "ratio"]
    ) -> Estimate:
        """The difference or ratio of the requested quantity, such as survival, between two ``levels`` of ``column``.

        The first level is the reference. Every row to predict for is given each level in turn.
        """
        targets = self.arm_targets(column, levels)
        sides = self._values_for_arms(column, levels, targets)
        reference, other = (side.values for side in sides)
        values = other / reference if kind == "ratio" else other - reference
        direction = np.sign(other - reference)
        if kind == "ratio" and self.quantity.is_hazard and not self.target.all_cause:
            at_zero = self.quantity.points == 0
            if np.any(at_zero):
                limit = self._hazard_ratio_at_zero(targets)
                values[..., at_zero] = limit
                direction[..., at_zero] = np.sign(limit - 1)
        answer = Answer(self.quantity, self.target, targets, sides, values, [column], kind)
        reference_level, other_level = levels
        compared = Part.of(column, reference_level), Part.of(column, other_level)
        comparison = f"{column} = {other_level} against {reference_level}"
        heading = labelling.contrast_heading(self.ensemble, answer, compared, comparison, direction)
        return self._checked_estimate(
            answer, heading, partial(Question.contrast, column=column, levels=levels, kind=kind)
        )

    def arm_targets(self, column: str, levels: Sequence[Level | CovariatePath]) -> list[Target]:
        """A copy of the prediction's rows for each of ``levels``, with ``column`` set to that level in every row."""
        refuse_unknown_paths(self.ensemble, self.quantity, self.target, column)
        return [self.target.with_value(column, level) for level in levels]

    def _values_for_arms(
        self, column: str, levels: Sequence[Level | CovariatePath], targets: list[Target]
    ) -> list[TargetValues]:
        """The predicted quantity's values for each of the ``levels`` of ``column``, from the cache if possible.

        ``targets`` has, for each level, the rows to predict for with ``column`` set to that level.
        """
        keys = [(column, level) for level in levels]
        for key, target in zip(keys, targets, strict=True):
            if key not in self.computed:
                self.computed[key] = self._values_for(target)
        return [self.computed[key] for key in keys]

    def _values_for(self, target: Target) -> TargetValues:
        """Compute the requested quantity for the rows ``target``, with their follow-up and all that checks need."""
        ensemble = self.ensemble
        for wrapper in ensemble.wrappers:
            wrapper.refuse_target(target)
        measures = self._measures(target)

        def compute(population: Population) -> dict[str, np.ndarray]:
            values = self.quantity.compute(population)
            return {"values": values} | {name: measure(population, values) for name, measure in measures.items()}

        points = {"values": self.quantity.point_count} | dict.fromkeys(measures, 1)
        results = evaluate_several(ensemble, target, compute, points, self.progressbar and ensemble.warns)
        horizons = ensemble.horizons

        def by_predicted_row(by_row: np.ndarray, quantile: float) -> np.ndarray:
            """The values ``by_row`` or, if the rows are averaged into one result, one weighted quantile of them."""
            if not target.standardised:
                return by_row
            return np.quantile(by_row, [quantile], weights=target.weights, method="inverted_cdf")

        return TargetValues(
            values=results.pop("values"),
            start=by_predicted_row(horizons.starts(target.frame), 1 - _IGNORED_SHARE)[:, None],
            horizon=by_predicted_row(horizons.ends(target.frame), _IGNORED_SHARE)[:, None],
            late_share=by_predicted_row(horizons.late_shares(target.frame), 1 - _IGNORED_SHARE),
            measures=results,
        )

    def _measures(self, target: Target) -> dict[str, Measure]:
        """The functions, by name, that compute extra figures from the survival curves along with the estimate.

        The summary's extra columns and the warnings need those figures, such as the share who outlive a life table.
        """
        measures = labelling.measures_for_columns(self.quantity)
        for check in CHECKS:
            measures |= check.measures(self.quantity, target)
        for wrapper in self.ensemble.wrappers:
            measures |= wrapper.measures(self.quantity)
        return measures

    def _hazard_ratio_at_zero(self, targets: list[Target]) -> np.ndarray:
        """The limit of the hazard ratio at time 0, for the second arm's rows in ``targets`` against the first's.

        Each hazard may be 0 or infinite at time 0, so the two can't simply be divided. Near 0 a cumulative hazard is
        ``c t^gamma``. If the arms have the same gamma, the limit is the ratio of their c. Otherwise it is 0 or
        infinite.
        """

        def onset(population: Population) -> dict[str, np.ndarray]:
            return population.onset()._asdict()

        points = {"log_gamma": 1, "log_c": 1}
        reference, other = (evaluate_several(self.ensemble, target, onset, points) for target in targets)
        log_gamma_ratio = other["log_gamma"] - reference["log_gamma"]
        same_power = np.abs(log_gamma_ratio) < 1e-12
        c_ratio = np.exp(other["log_c"] - reference["log_c"])
        return np.select([same_power, log_gamma_ratio > 0], [c_ratio, 0.0], np.inf)

    def _checked_estimate(
        self, answer: Answer, heading: labelling.Heading, ask_again: Callable[["Question"], Estimate]
    ) -> Estimate:
        """Turn the computed values ``answer`` into an `Estimate`, after running every check and raising any warnings.

        ``heading`` has the estimate's label and rows. ``ask_again`` makes the same estimate from a request with other
        draws. The estimate keeps it, so that it can later be recomputed from the prior's draws.
        """
        ensemble = self.ensemble
        notes = list(ensemble.notes)
        caveats = []
        for check in CHECKS:
            if check.is_warning:
                caveats += check.messages(ensemble, answer)
            else:
                notes += check.messages(ensemble, answer)
        for wrapper in ensemble.wrappers:
            caveats += wrapper.caveats(answer)
        warned = tuple(caveats) if ensemble.warns else ()
        for caveat in warned:
            warn(caveat, AssumptionWarning)
        # The estimate keeps a copy of this request, to recompute it from other draws. The copy has an empty cache, so
        # that the values computed for each arm don't stay in memory.
        unanswered = replace(self)
        origin = Origin(ensemble, lambda other: ask_again(replace(unanswered, ensemble=other)))
        return labelling.labelled_estimate(ensemble, answer, heading, (*notes, *caveats), warned, origin)


def ask(
    ensemble: Ensemble,
    quantity: Quantity,
    newdata: TableLike | None,
    standardize: bool,
    all_cause: bool,
    group: GroupMode | None,
    progressbar: bool,
    assigned: str | None,
) -> Question:
    """Check a prediction method's arguments, and return the request (`Question`) that will compute the estimate.

    Raises a `DataError` if the models in ``ensemble`` can't give that estimate. ``assigned`` names a column, if any,
    that the caller will set to a level in every row, as a contrast does. ``newdata`` needn't have that column.
    """
    has_background = [spec.arguments.background is not None for spec in ensemble.specs]
    if quantity.is_crude and not all(has_background):
        raise DataError(f"{quantity.name} sets the disease against other causes, so it needs a model with background=.")
    if all_cause and quantity.about_cure:
        raise DataError("Cure is from the modelled cause alone, so it is always net. Leave out all_cause=.")
    if all_cause and not any(has_background):
        raise DataError("all_cause= needs a model with background=. Without one, the model is of all events.")
    if not all_cause:
        ensemble.require_net_quantities()
    target = choose_target(ensemble.specs, newdata, standardize, all_cause, group, assigned)
    return Question(ensemble, quantity, target, progressbar)


def ask_for_arms(
    ensemble: Ensemble,
    quantity: Quantity,
    newdata: TableLike | None,
    by: str | None,
    all_cause: bool,
    group: GroupMode | None,
    progressbar: bool,
) -> Question:
    """The request (`Question`) for a standardised estimate in which everyone will be given each level of ``by``.

    A fit that was saved without its data can still give the estimate, if the curves depend on no other column.
    """
    spec = ensemble.spec
    needs_rows = spec.structure.columns not in ([], [by]) or (all_cause and spec.arguments.background_columns)
    if newdata is None and spec.stored_rows is None and not needs_rows:
        newdata = pd.DataFrame(index=[0])
    return ask(ensemble, quantity, newdata, True, all_cause, group, progressbar, assigned=by)
