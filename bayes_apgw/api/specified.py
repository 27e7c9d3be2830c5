"""The part of a `Model` that its fits need to know. With it they can hold their model, and not import it."""

import pandas as pd

from ..common.display import Displayed
from ..specification.description import describe
from ..specification.specification import Specification, kept_rows


class Specified(Displayed):
    """A specification, with the user's whole table if that is at hand."""

    __slots__ = ("_data", "_spec")

    def __init__(self, spec: Specification, data: pd.DataFrame | None) -> None:
        self._spec = spec
        self._data = data

    def _display(self) -> list[str | pd.DataFrame]:
        return [describe(self._spec)]


def from_specification[M: Specified](kind: type[M], spec: Specification, data: pd.DataFrame | None = None) -> M:
    """A model whose arguments were checked already, such as a saved one or a variant of another."""
    model = object.__new__(kind)
    Specified.__init__(model, spec, data)
    return model


def specification_of(model: Specified) -> Specification:
    return model._spec  # noqa: SLF001


def table_of(model: Specified) -> pd.DataFrame:
    """The fitted rows with all their columns, also those that the model doesn't read."""
    spec = specification_of(model)
    data = model._data  # noqa: SLF001
    return spec.rows.frame if data is None else kept_rows(spec, data)
