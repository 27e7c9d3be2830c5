"""Checks on subjects: columns that must not change within a subject, and biases that come from late entry."""

import numpy as np

from ..coding.facts import varying_columns
from ..coding.rows import Rows
from ..coding.structure import Structure
from ..data.table import refuse
from ..errors import AssumptionWarning, DataError, listing, warn, with_remedy
from .arguments import Arguments

# Late entry biases a frailty model mainly when its groups are small. In a group of at least this many subjects, the
# frailty is well measured and how the group came to be observed hardly matters.
_SMALL_GROUP = 10
# The covariates of a subject before a late entry are unknown, which can bias estimates. There is no warning about that
# if at most this share of the subjects enter late.
_NEGLIGIBLE_LATE_SHARE = 0.02


def check_subjects(rows: Rows, structure: Structure, arguments: Arguments) -> None:
    """Raise an error if something that must stay constant changes over time, and warn if late entry may bias the fit.

    An example is a covariate of the chance of cure, which is settled at time 0.
    """
    if structure.has_cure_component and structure.designs["cure"].cuts:
        raise DataError("Who is cured is settled at time 0, so cure= can't have after(). Put that term in beta or tau.")
    if rows.subjects is not None:
        for column, remedy in _constant_columns(structure, arguments).items():
            refuse(rows.frame[column], rows.changes_within_subject(column), "changes within a subject", remedy)
    if arguments.joint_entry is None:
        _warn_of_small_groups_that_enter_late(rows, structure)
    if structure.has_cure_component or arguments.joint_entry:
        for caveat in unseen_history(rows, structure, "every estimate of this model"):
            warn(caveat, AssumptionWarning)


def unseen_history(rows: Rows, structure: Structure, affected: str) -> list[str]:
    """A list with one warning's text if late entrants may have had other covariates before entry; otherwise empty.

    A covariate that changes over time gives no warning if every subject starts with the same value. ``affected`` names
    what would be biased, such as "this estimate".
    """
    varying = varying_columns(rows, structure)
    if not varying:
        return []
    first = rows.take(rows.first_rows())
    unknown = [column for column in varying if first.frame[column].nunique() > 1]
    if not unknown or np.mean(first.outcome.entry > 0) <= _NEGLIGIBLE_LATE_SHARE:
        return []
    return [
        with_remedy(
            f"Column {listing(unknown)} changes over time, and subjects who enter late are taken to have had their "
            f"first value since time 0. If they hadn't, {affected} is biased.",
            "Give their history as earlier rows, from time 0 to entry, with a weight of 0 in weights=.",
        )
    ]


def _constant_columns(structure: Structure, arguments: Arguments) -> dict[str, str]:
    """The columns that must not change within a subject, each with the reason to give in the error message."""
    reasons = {}
    for column in structure.columns:
        if "cure" in structure.components_with(column):
            reasons[column] = "Who is cured is settled at time 0. Use its value then in cure=, in a column of its own."
    background = arguments.background_hazard
    for column in () if background is None else background.rates.origin_columns:
        reasons[column] = "A life table takes the age and date at time 0, on every row, and ages the subject itself."
    if arguments.joint_entry:
        reasons[structure.groups["beta"].column] = "With joint_entry=, each subject belongs to one group."
    return reasons


def _warn_of_small_groups_that_enter_late(rows: Rows, structure: Structure) -> None:
    """Warn if over a tenth of the subjects enter late and are in small frailty groups, which overstates survival."""
    if not structure.groups:
        return
    first = rows.take(rows.entry_rows())
    late = first.outcome.entry > 0
    for name, grouping in structure.groups.items():
        codes = first.codes[name]
        sizes = np.bincount(codes, first.outcome.weights)
        if np.mean(late & (sizes[codes] < _SMALL_GROUP)) > 0.1:
            warn(
                f"The groups of {grouping.column!r} are small and enter late, so the frail ones are the likeliest "
                "never to have been seen, and survival comes out too high. If a group was seen only because all of "
                "it reached entry, pass joint_entry=True. To accept the bias, pass joint_entry=False.",
                AssumptionWarning,
            )
            return
