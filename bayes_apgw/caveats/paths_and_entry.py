"""Checks for estimates that depend on covariates which change with time, or on the time before subjects entered."""

import numpy as np

from ..data.covariate_path import is_path, path_columns
from ..errors import DataError, listing, with_remedy
from ..prediction.answer import Answer
from ..prediction.ensemble import Ensemble
from ..prediction.entry_weights import effective_share
from ..prediction.quantities import Quantity
from ..prediction.target import Target
from ..specification.subject_checks import unseen_history

# Weights for late entry make an average unstable when a few subjects carry most of them. That is flagged when the
# effective sample size falls below this share of the subjects.
_LEAST_EFFECTIVE_SHARE = 0.1
# With late entry, there may be too few at risk to show the hazard at early times. Later survival isn't flagged as
# extrapolated if that early stretch is short: no more than this share of the time at which follow-up ends.
_SHORT_UNSEEN_START = 0.1
_PATH_REMEDY = (
    "Give its course over time as a CovariatePath in newdata=. For an effect that changes at a fixed time, write "
    "after() in the formula instead, as in 'treatment + treatment:after(1)'."
)


def _columns_whose_path_matters(ensemble: Ensemble, quantity: Quantity, target: Target) -> list[str]:
    """The covariates that change within subjects in the data, and whose earlier values affect this quantity."""
    with_cure_component = [spec.structure.has_cure_component for spec in ensemble.specs]
    if quantity.is_cure_proportion and all(with_cure_component):  # That component is settled at time 0.
        return []
    if quantity.is_rate and not any(with_cure_component) and not target.standardised:
        # The hazard of one subject, in a model with no cure component, depends only on its covariates' current values.
        return []
    varying = [column for spec in ensemble.specs for column in spec.facts.varying]
    return [column for column in dict.fromkeys(varying) if column in target.frame]


def refuse_unknown_paths(ensemble: Ensemble, quantity: Quantity, target: Target, variable: str) -> None:
    """Refuse to give the fitted subjects another level of ``variable`` if some other covariate of theirs changes.

    Nobody knows how that covariate would have changed under the other level. ``target`` has the rows to predict for,
    and is never refused if they come from ``newdata``.
    """
    others = [column for column in _columns_whose_path_matters(ensemble, quantity, target) if column != variable]
    if others and target.is_fitted:
        finding = (
            f"Column {listing(others)} changes during follow-up, perhaps because of {variable!r}, so a contrast can't "
            "keep it as it was."
        )
        raise DataError(with_remedy(finding, _PATH_REMEDY))


def check_frozen_covariates(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if a covariate that changes with time in the data is held at one value in the estimate ``answer``."""
    frozen = [
        column
        for column in _columns_whose_path_matters(ensemble, answer.quantity, answer.targets[0])
        if not all(is_path(target.frame[column]).all() for target in answer.targets)
    ]
    if not frozen:
        return []
    finding = (
        f"Column {listing(frozen)} changes during follow-up in the data, but here it keeps one value from time 0 on, "
        "which may describe nobody."
    )
    return [with_remedy(finding, _PATH_REMEDY)]


def check_history_before_entry(ensemble: Ensemble, answer: Answer) -> list[str]:
    return history_caveats(ensemble, over_fitted_subjects=answer.target.is_fitted and answer.target.standardised)


def history_caveats(ensemble: Ensemble, over_fitted_subjects: bool) -> list[str]:
    """Caveats if a result needs the values that changing covariates had before entry, which nobody observed.

    The likelihood needs those values with a cure component, and if a group is seen only when all its subjects survive
    to entry. An average over the fitted subjects needs them too, and ``over_fitted_subjects`` says if the result is
    one.
    """
    spec = ensemble.spec
    if not ensemble.warns or spec.stored_rows is None or not spec.facts.varying:
        return []
    in_likelihood = spec.arguments.joint_entry or any(each.structure.has_cure_component for each in ensemble.specs)
    if not (in_likelihood or over_fitted_subjects):
        return []
    return unseen_history(spec.rows, spec.structure, "this estimate")


def check_entry_weights(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if the estimate ``answer`` averages subjects and ignores late entry, or a few dominate it."""
    target = answer.target
    if not ensemble.warns:
        return []
    if target.ignores_entry:
        return [
            with_remedy(
                "These rows of newdata enter late, so they are survivors, but they are averaged as if they were the "
                "population at time 0.",
                "To allow for that, leave out newdata=; to accept it, leave out the entry column.",
            )
        ]
    if target.entrants is None:
        return []
    share = effective_share(ensemble, target.entrants, answer.quantity.since or 0.0)
    if share >= _LEAST_EFFECTIVE_SHARE:
        return []
    return [
        with_remedy(
            "A few subjects who were unlikely to reach their entry dominate this average, which is worth only "
            f"{share:.1%} of the subjects, and its interval doesn't allow for that.",
            "Start from a later time with survival(given=), or give the population as newdata=.",
        )
    ]


def describe_standard_population(ensemble: Ensemble, answer: Answer) -> list[str]:
    return standard_population_notes(ensemble, answer.target)


def standard_population_notes(ensemble: Ensemble, target: Target) -> list[str]:
    """Notes for the user on how an average over the rows ``target`` treats late entry and covariates that change."""
    if not target.standardised or not len(target.frame.columns):
        return []
    notes = []
    if target.entrants is not None:
        notes.append(
            "Averaged over the population at time 0, of whom only survivors were seen: each subject counts 1 over its "
            "chance of reaching entry."
        )
    elif not target.is_fitted and ensemble.spec.arguments.entry is not None:
        notes.append("The rows of newdata are taken as the population at time 0, with no allowance for late entry.")
    if target.is_fitted and path_columns(target.frame):
        notes.append(
            "Each subject follows its own path and, once it has left, that of the most similar one still seen."
        )
    return notes


def depends_on_time_before_entry(answer: Answer) -> np.ndarray:
    """Whether each value of the estimate ``answer`` depends on the hazard before enough subjects had entered.

    The result broadcasts to (rows, times or quantiles). If enough entered soon after the start, only the values for
    times before then count.
    """
    quantity = answer.quantity
    by_side = []
    for side in answer.sides:
        unseen = np.zeros(side.start.shape, dtype=bool)
        if quantity.times is not None:
            unseen = (quantity.times < side.start) & (quantity.times > (quantity.since or 0.0))
        if quantity.since is not None:
            unseen = unseen | (side.start - quantity.since > _SHORT_UNSEEN_START * side.horizon)
        by_side.append(unseen)
    return np.any(by_side, axis=0)


def describe_unseen_start(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A note if the estimate ``answer`` depends on the hazard before enough subjects had entered the study."""
    if not ensemble.warns or not depends_on_time_before_entry(answer).any():
        return []
    start = max(side.start.max() for side in answer.sides)
    return [
        with_remedy(
            f"Too few had entered before time {start:.4g} to show the hazard then, so that part rests on the model.",
            "survival(given=) starts from a later time.",
        )
    ]
