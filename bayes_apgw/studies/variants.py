"""A model of the same rows with other arguments."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError, diverted_warnings
from ..prior.preliz_bridge import Distribution
from ..prior.statements import CURE, QUANTITIES
from ..specification.specification import Specification, specify


def quietly_changed(spec: Specification, data: pd.DataFrame | None = None, **changes: Any) -> Specification:
    """The warnings about these rows were given already. ``data`` may add columns."""
    with diverted_warnings():
        changed = specify(spec.rows.frame if data is None else data, replace(spec.arguments, **changes))
    if len(changed.rows) < len(spec.rows):
        raise DataError("The new formula's columns have missing values. Drop those rows from the data first.")
    if set(changed.structure.covariates) == set(spec.structure.covariates):  # Keep the order of predictions.
        return replace(changed, facts=replace(changed.facts, patterns=spec.facts.patterns))
    return changed


def without_shifts(spec: Specification) -> Specification:
    """Without an earlier study whose baseline may differ, since nothing else tells how far it does."""
    return restructured(spec, borrow=None) if spec.structure.shifts else spec


def restructured(spec: Specification, data: pd.DataFrame | None = None, **changes: Any) -> Specification:
    """With other formulas. The user's priors are kept for the coefficients that remain."""
    plain = quietly_changed(spec, data, priors=None, **changes)
    designs = plain.structure.designs
    priors: dict[str, Distribution | Mapping[str, Distribution]] = {}
    for name, choice in (spec.arguments.priors or {}).items():
        if name == "nu" and plain.structure.mixture != spec.structure.mixture:
            continue  # A mixture keeps nu above 0, so neither kind of model can use the other's prior.
        if name in designs and isinstance(choice, Mapping):
            priors[name] = {column: dist for column, dist in choice.items() if column in designs[name].names}
        elif name in plain.structure.slices:
            priors[name] = choice
    stated = {name: choice for name, choice in (spec.arguments.priors or {}).items() if name in QUANTITIES}
    if not plain.structure.allows_cure:
        stated.pop(CURE, None)
    if stated:
        with suppress(DataError):  # This structure has no intercept left for them to set.
            return quietly_changed(plain, priors=priors | stated)
    return quietly_changed(plain, priors=priors) if priors else plain
