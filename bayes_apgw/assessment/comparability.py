"""Whether two models' likelihoods are of the same observations."""

from collections.abc import Mapping

import numpy as np

from ..errors import DataError
from ..specification.specification import Specification


def require_comparable(specs: Mapping[str, Specification]) -> None:
    (first_name, first), *others = specs.items()
    for name, spec in others:
        if reason := _difference(first, spec):
            raise DataError(f"{first_name!r} and {name!r} can't be compared: {reason}")


def _difference(one: Specification, other: Specification) -> str | None:
    a, b = one.rows.outcome, other.rows.outcome
    if len(a.time) != len(b.time):
        return (
            f"they were fitted to {len(a.time):,} and {len(b.time):,} rows. If rows with missing values were dropped, "
            "drop the same ones for every model."
        )
    same = {
        name: np.allclose(getattr(a, name), getattr(b, name), rtol=1e-9, atol=0)
        for name in ("time", "upper", "entry", "weights")
    }
    if not same["time"] and np.allclose(a.time * (ratio := b.time.sum() / a.time.sum()), b.time, rtol=1e-4, atol=0):
        return (
            f"their times are in different units (a factor of {ratio:.5g}), which shifts every density. Use one unit."
        )
    if not all(same.values()):
        return "their outcomes, entry times or weights differ, or are in another order. Fit both to the same table."
    if not np.array_equal(one.rows.units(one.arguments.subject), other.rows.units(other.arguments.subject)):
        return "they leave out different units. Give both the same subject=."
    by_column = [isinstance(spec.arguments.background, str) for spec in (one, other)]
    if any(by_column):
        rates = [
            spec.rows.expected.at_exit if spec.rows.expected and column else np.zeros(len(a.time))
            for spec, column in zip((one, other), by_column, strict=True)
        ]
        if not np.allclose(rates[0], rates[1], rtol=1e-9, atol=0):
            return (
                "a background given as a column of rates leaves the population's survival out of the likelihood. "
                "Give background= a PiecewiseHazard or a LifeTable, which makes it complete."
            )
    return None
