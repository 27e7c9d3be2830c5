"""When an estimate depends on covariates' paths, or on the time before subjects entered."""

import numpy as np

from ..data.covariate_path import is_path, path_columns, periods_of
from ..errors import DataError, listing
from ..prediction.ensemble import Ensemble
from ..prediction.entry_weights import effective_share
from ..prediction.quantities import Quantity
from ..prediction.target import Target
from ..specification.subject_checks import unseen_history

# Below this effective share of the subjects, a few weights dominate.
_FEW_WEIGHTS = 0.1
# Observation that starts within this share of the follow-up leaves too little unseen to matter to what comes later.
_EARLY = 0.1
_PATH_REMEDY = (
    "Give its course over time as a CovariatePath in newdata=. For an effect that changes at a fixed time, write "
    "after() in the formula instead, as in 'treatment + treatment:after(1)'."
)


def _varying(ensemble: Ensemble, quantity: Quantity, target: Target) -> list[str]:
    """The covariates that change within subjects, and whose course matters to the quantity."""
    mixtures = [spec.structure.mixture for spec in ensemble.specs]
    if quantity.name == "cure" and all(mixtures):
        return []
    if quantity.name == "hazard" and not any(mixtures) and not target.standardised:
        return []
    varying = [column for spec in ensemble.specs for column in spec.facts.varying]
    return [column for column in dict.fromkeys(varying) if column in target.frame]


def refuse_unknown_paths(ensemble: Ensemble, quantity: Quantity, target: Target, variable: str) -> None:
    """For a contrast. What the fitted subjects' other covariates would have done at another level isn't known."""
    others = [column for column in _varying(ensemble, quantity, target) if column != variable]
    if others and target.is_fitted:
        raise DataError(
            f"Column {listing(others)} changes during follow-up, perhaps because of {variable!r}, so a contrast can't "
            f"keep it as it was. {_PATH_REMEDY}"
        )


def refuse_changes_in_a_forecast(ensemble: Ensemble, target: Target) -> None:
    if target.is_fitted or not path_columns(target.frame):
        return
    periods = periods_of(target.frame, ())
    if np.any(periods.start > ensemble.spec.horizons.ends(target.frame)[periods.owner] / 2):
        raise DataError(
            "A forecast starts from the mean hazard in the second half of follow-up, and this path changes later than "
            "that. Predict from the fit itself."
        )


def one_arm_drifts_caveats(ensemble: Ensemble, quantity: Quantity, targets: list[Target]) -> list[str]:
    """For a contrast of a forecast's hazards."""
    if not ensemble.is_forecast or quantity.name != "hazard" or quantity.times is None:
        return []
    first, last = np.sort([ensemble.spec.horizons.drift_starts(target.frame) for target in targets], axis=0)
    between = ((first[:, None] < quantity.times) & (quantity.times <= last[:, None])).any(axis=1)
    if not between.any():
        return []
    return [
        f"From time {first[between].min():.4g} to {last[between].max():.4g} one arm's hazard is forecast and the "
        "other's is still fitted, so their contrast there reflects the lengths of follow-up. For the effect on the "
        "hazard, ask the fit itself."
    ]


def frozen_caveats(ensemble: Ensemble, quantity: Quantity, targets: list[Target]) -> list[str]:
    frozen = [
        column
        for column in _varying(ensemble, quantity, targets[0])
        if not all(is_path(target.frame[column]).all() for target in targets)
    ]
    if not frozen:
        return []
    return [
        f"Column {listing(frozen)} changes during follow-up in the data, but here it keeps one value from time 0 on, "
        f"which may describe nobody. {_PATH_REMEDY}"
    ]


def history_caveats(ensemble: Ensemble, over_fitted_subjects: bool) -> list[str]:
    spec = ensemble.spec
    in_likelihood = spec.arguments.joint_entry or any(each.structure.mixture for each in ensemble.specs)
    if spec.stored_rows is None or not spec.facts.varying or not (in_likelihood or over_fitted_subjects):
        return []
    return unseen_history(spec.rows, spec.structure, "this estimate")


def weight_caveats(ensemble: Ensemble, quantity: Quantity, target: Target) -> list[str]:
    if target.ignores_entry:
        return [
            "These rows of newdata enter late, so they are survivors, but they are averaged as if they were the "
            "population at time 0. To allow for that, leave out newdata=; to accept it, leave out the entry column."
        ]
    if target.entrants is None:
        return []
    share = effective_share(ensemble, target.entrants, quantity.since or 0.0)
    if share >= _FEW_WEIGHTS:
        return []
    return [
        f"A few subjects who were unlikely to reach their entry dominate this average, which is worth only {share:.1%} "
        "of the subjects, and its interval doesn't allow for that. Start from a later time with survival(given=), or "
        "give the population as newdata=."
    ]


def population_remarks(ensemble: Ensemble, target: Target) -> list[str]:
    if not target.standardised or not len(target.frame.columns):
        return []
    remarks = []
    if target.entrants is not None:
        remarks.append(
            "Averaged over the population at time 0, of whom only survivors were seen: each subject counts 1 over its "
            "chance of reaching entry."
        )
    elif not target.is_fitted and ensemble.spec.arguments.entry is not None:
        remarks.append("The rows of newdata are taken as the population at time 0, with no allowance for late entry.")
    if target.is_fitted and path_columns(target.frame):
        remarks.append(
            "Each subject follows its own path and, once it has left, that of the most similar one still seen."
        )
    return remarks


def before_observation(quantity: Quantity, start: np.ndarray, horizon: np.ndarray) -> np.ndarray:
    """By row and point: whether it depends on the time before enough of the row's group had entered."""
    unseen = np.zeros(start.shape, dtype=bool)
    if quantity.times is not None:
        unseen = (quantity.times < start) & (quantity.times > (quantity.since or 0.0))
    if quantity.since is not None:
        unseen = unseen | (start - quantity.since > _EARLY * horizon)
    return unseen


def unseen_start_remark(start: float) -> str:
    return (
        f"Too few had entered before time {start:.4g} to show the hazard then, so that part rests on the model. "
        "survival(given=) starts from a later time."
    )
