"""Builds the specifications (the full definitions) of variants of a model.

A variant is a model of the same data that differs from the fitted one in some way, such as in its priors, its formulas
or the weight of an earlier study.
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
    """The model ``spec`` rebuilt with the `Model` arguments in ``changes``, without repeating warnings about the data.

    ``data`` is a table of the same rows, which may have more columns. By default it is the specification's own.
    """
    with diverted_warnings():
        changed = specify(spec.rows.frame if data is None else data, replace(spec.arguments, **changes))
    if len(changed.rows) < len(spec.rows):
        raise DataError("The new formula's columns have missing values. Drop those rows from the data first.")
    # If the changed model has the same covariates, keep the original's list of their distinct combinations, so that
    # default predictions have their rows in the same order.
    if set(changed.structure.covariates) == set(spec.structure.covariates):
        return replace(changed, facts=replace(changed.facts, patterns=spec.facts.patterns))
    return changed


def without_shifts(spec: Specification) -> Specification:
    """The model without the earlier study that it borrows from, if that is by a `CommensuratePrior`; else unchanged.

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
    old_form = spec.structure.cure_form
    new_form = with_default_priors.structure.cure_form
    priors: dict[str, Distribution | Mapping[str, Distribution]] = {}
    for name, choice in (spec.arguments.priors or {}).items():
        if name == "nu" and (new_form is None) != (old_form is None):
            # A model with a cure component keeps the tail shape nu above 0 and other models don't, so the user's prior
            # on nu is dropped when changing from one kind of model to the other.
            continue
        if name == "cure" and new_form != old_form:  # The two forms have their cure predictors on different scales.
            continue
        if name in designs and isinstance(choice, Mapping):
            priors[name] = {column: dist for column, dist in choice.items() if column in designs[name].names}
        elif name in with_default_priors.structure.slices:
            priors[name] = choice
    quantity_priors = {name: choice for name, choice in (spec.arguments.priors or {}).items() if name in QUANTITIES}
    if not with_default_priors.structure.allows_cure:
        quantity_priors.pop(CURE, None)
    if quantity_priors:
        # A prior on the median or on the cure proportion takes the place of one intercept's prior. Drop such priors if
        # the changed model has no intercept left for them, which raises a DataError.
        with suppress(DataError):
            return quietly_changed(with_default_priors, priors=priors | quantity_priors)
    return quietly_changed(with_default_priors, priors=priors) if priors else with_default_priors
