"""A stand-in type for `Model`, and functions that reach a model's private fields.

`Model` imports the modules of `Fit` and its other results, so those modules can't import `Model` in turn.
"""

import copy
from typing import Protocol

import pandas as pd

from ..specification.specification import Specification, kept_rows


class AnyModel(Protocol):
    """What `Fit` and the other results need of a `Model`, as a type that they can import without a cycle.

    That is its specification (its formulas, priors and fitted rows), and the user's whole table if that is available.
    """

    _spec: Specification
    _data: pd.DataFrame | None


def specification_of(model: AnyModel) -> Specification:
    return model._spec


def table_of(model: AnyModel) -> pd.DataFrame:
    """The rows of the user's data that a model is fitted to, including the columns that it doesn't read."""
    return model._spec.rows.frame if model._data is None else kept_rows(model._spec, model._data)


def variant_of[M: AnyModel](model: M, spec: Specification, data: pd.DataFrame | None = None) -> M:
    """A copy of a model with another specification (formulas, priors and rows), as for one model of an average.

    ``data`` is the user's table. Without it, the copy has only the columns that the specification reads.
    """
    variant = copy.copy(model)
    variant._spec = spec
    variant._data = data
    return variant
