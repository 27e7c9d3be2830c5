"""Builds the specifications of variants.

A variant is a model of the same rows that differs from the fitted one in some way, such as in its priors, its formulas
or the weight of an outside source.
"""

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
    """The specification with the arguments in ``changes`` replaced, built without repeating warnings about the data.

    ``data`` is a table of the same rows, which may have more columns. By default it is the specification's own.
    """
    with diverted_warnings():
        changed = specify(spec.rows.frame if data is None else data, replace(spec.arguments, **changes))
    if len(changed.rows) < len(spec.rows):
        raise DataError("The new formula's columns have missing values. Drop those rows from the data first.")
    # With the same covariates, keep the original's covariate patterns, so that default predictions have their rows in
    # the same order.
    if set(changed.structure.covariates) == set(spec.structure.covariates):
        return replace(changed, facts=replace(changed.facts, patterns=spec.facts.patterns))
    return changed


def without_shifts(spec: Specification) -> Specification:
    """The specification without its earlier study if that has a `CommensuratePrior`, and otherwise unchanged.

    Such a prior adds parameters, the shifts, for how far the earlier study's baseline differs. Only that study's rows
    say anything about the shifts, so they have to be removed together with it.
    """
    return restructured(spec, borrow=None) if spec.structure.shifts else spec


def restructured(spec: Specification, data: pd.DataFrame | None = None, **changes: Any) -> Specification:
    """The specification with other formulas or arguments, keeping those of the user's priors that still apply.

    ``changes`` are arguments of `Model`. ``data`` is a table of the same rows, which may have more columns.
    """
    with_default_priors = quietly_changed(spec, data, priors=None, **changes)
    designs = with_default_priors.structure.designs
    priors: dict[str, Distribution | Mapping[str, Distribution]] = {}
    for name, choice in (spec.arguments.priors or {}).items():
        if name == "nu" and with_default_priors.structure.mixture != spec.structure.mixture:
            # A mixture keeps nu above 0 and other models don't, so a prior on nu can't pass from one to the other.
            continue
        if name in designs and isinstance(choice, Mapping):
            priors[name] = {column: dist for column, dist in choice.items() if column in designs[name].names}
        elif name in with_default_priors.structure.slices:
            priors[name] = choice
    quantity_priors = {name: choice for name, choice in (spec.arguments.priors or {}).items() if name in QUANTITIES}
    if not with_default_priors.structure.allows_cure:
        quantity_priors.pop(CURE, None)
    if quantity_priors:
        # Priors on the median or the cure proportion each set an intercept. Drop them if the new structure has no
        # intercept left for them.
        with suppress(DataError):
            return quietly_changed(with_default_priors, priors=priors | quantity_priors)
    return quietly_changed(with_default_priors, priors=priors) if priors else with_default_priors
