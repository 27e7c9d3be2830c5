"""Checks that models' likelihoods are of the same observations, as they must be for their scores to be compared."""

from collections.abc import Mapping

import numpy as np

from ..data.background import GIVE_A_TABLE
from ..data.outcome import Outcome
from ..errors import DataError
from ..specification.specification import Specification


def require_comparable(specs: Mapping[str, Specification]) -> None:
    """Raise a `DataError` unless all the named models have likelihoods for the same observations."""
    (first_name, first), *others = specs.items()
    for name, spec in others:
        reason = _outcome_mismatch(first.rows.outcome, spec.rows.outcome) or _likelihood_mismatch(first, spec)
        if reason:
            raise DataError(f"{first_name!r} and {name!r} can't be compared: " + reason)


def _same(one: np.ndarray, other: np.ndarray, tolerance: float = 1e-9) -> bool:
    return np.allclose(one, other, rtol=tolerance, atol=0)


def _outcome_mismatch(one: Outcome, other: Outcome) -> str | None:
    """How two models' outcomes differ, in words for an error message, or None if they are the same."""
    if len(one.time) != len(other.time):
        return (
            f"they were fitted to {len(one.time):,} and {len(other.time):,} rows. If rows with missing values were "
            "dropped, drop the same ones for every model."
        )
    if not _same(one.time, other.time):
        ratio = other.time.sum() / one.time.sum()
        if _same(one.time * ratio, other.time, 1e-4):
            return (
                f"their times are in different units (a factor of {ratio:.5g}), which shifts every density. "
                "Use one unit."
            )
    if not all(_same(getattr(one, name), getattr(other, name)) for name in ("time", "upper", "entry", "weights")):
        return "their outcomes, entry times or weights differ, or are in another order. Fit both to the same table."
    return None


def _likelihood_mismatch(one: Specification, other: Specification) -> str | None:
    """Why two models of the same outcomes still can't be compared, in words, or None if they can.

    They can't if they divide the rows into different subjects, or if their likelihoods omit different terms for the
    background (general population) hazard.
    """
    if not np.array_equal(one.rows.subject_numbers(), other.rows.subject_numbers()):
        return "they leave out different units. Give both the same subject=."
    if not _same(_rates_left_out(one), _rates_left_out(other)):
        return (
            "a background given as a column of rates leaves the population's survival out of the likelihood. "
            + GIVE_A_TABLE
            + ", which makes it complete."
        )
    return None


def _rates_left_out(spec: Specification) -> np.ndarray:
    """Each row's background (population) hazard at exit if the model takes it from a column of rates; else zeros.

    Such a column doesn't give the cumulative background hazard, so the likelihood leaves that term out. Two models'
    likelihoods leave out the same term if this result is the same for both.
    """
    background = spec.arguments.background_hazard
    if background is None or background.exit_column is None:
        return np.zeros(len(spec.rows))
    return background.at_exit(spec.rows.frame)
