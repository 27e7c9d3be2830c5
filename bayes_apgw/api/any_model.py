"""What predictors need of a `Model`. A model makes its predictors, so their modules can't import its class."""

import copy
from typing import Protocol

import pandas as pd

from ..specification.specification import Specification, kept_rows


class AnyModel(Protocol):
    """The type of a `Model`: a specification, with the user's whole table if that is at hand."""

    _spec: Specification
    _data: pd.DataFrame | None


def specification_of(model: AnyModel) -> Specification:
    return model._spec


def table_of(model: AnyModel) -> pd.DataFrame:
    """The model's fitted rows with all their columns, including those that the model doesn't read."""
    return model._spec.rows.frame if model._data is None else kept_rows(model._spec, model._data)


def variant_of[M: AnyModel](model: M, spec: Specification, data: pd.DataFrame | None = None) -> M:
    """A model of the same class with another specification, such as one structure of an average."""
    variant = copy.copy(model)
    variant._spec = spec
    variant._data = data
    return variant
