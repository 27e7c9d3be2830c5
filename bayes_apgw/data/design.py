"""A formula fitted to a table, which then turns any rows into the same columns."""

import copy
import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from ..common.inputs import Level
from ..errors import DataError, listing, message_of
from .covariates import as_covariate, factor_levels
from .formula import ELEMENTWISE, FactorUsage, Usage, parse
from .table import rows

INTERCEPT = "Intercept"
MAX_COEFFICIENTS = 500
_MAX_CELLS = 500_000_000
_COLLINEAR = 1e-7

# For each column: its levels, or None if it is numeric.
type _Levels = dict[str, list[Level] | None]


@dataclass(frozen=True)
class Design:
    """Plain data throughout, so that it can be saved.

    Attributes
    ----------
    levels
        For each column that the formula reads: its levels, or None if it is numeric.
    transforms, categories
        What formulaic learnt: knots, centres and scales by transform, and levels by factor.
    """

    formula: str
    names: list[str]
    levels: dict[str, list[Level] | None]
    transforms: dict[str, dict[str, Any]]
    categories: dict[str, list[Level]]

    @classmethod
    def fit(cls, text: str, frame: pd.DataFrame, weights: np.ndarray) -> tuple[Self, np.ndarray]:
        """The design, and its matrix for these rows."""
        formula, usage = parse(text)
        levels = {name: _column_levels(text, usage, name, frame[name]) for name in usage.columns}
        spec = ModelSpec(formula=formula, output="numpy", na_action="ignore")
        _refuse_too_wide(text, usage, levels, len(frame))
        matrix, spec = _materialise(text, spec, frame, levels)
        categories = {factor: list(state["categories"]) for factor, (_, state) in spec.encoder_state.items() if state}
        design = cls(text, list(spec.column_names), levels, dict(spec.transform_state), categories)
        if not 0 < len(design.names) <= MAX_COEFFICIENTS:
            raise DataError(
                f"The formula {text!r} has {len(design.names):,} coefficients; it needs from 1 to "
                f'{MAX_COEFFICIENTS}. An intercept alone is "1".'
            )
        _refuse_redundant(design, matrix, weights)
        return design, matrix

    @property
    def has_intercept(self) -> bool:
        return self.names[0] == INTERCEPT

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        if not self.levels:
            return np.ones((len(frame), 1))
        formula, _ = parse(self.formula)
        encoders = {
            factor: (Factor.Kind.CATEGORICAL, {"categories": levels}) for factor, levels in self.categories.items()
        }
        spec = ModelSpec(
            formula=formula,
            output="numpy",
            na_action="ignore",
            transform_state=copy.deepcopy(self.transforms),
            encoder_state=encoders,
        )
        try:
            matrix, used = _materialise(self.formula, spec, frame, self.levels)
        except _UnknownLevel:
            known = "; ".join(f"{factor}: {listing(levels, 30)}" for factor, levels in self.categories.items())
            raise DataError(
                f"A factor of {self.formula!r} has a level that wasn't fitted. Known are {known}."
            ) from None
        if list(used.column_names) != self.names or used.transform_state.keys() != self.transforms.keys():
            raise DataError(
                f"The formula {self.formula!r} doesn't give the same columns for new rows as when it was fitted. "
                "Compute its terms as plainly named columns of the table, and fit again."
            )
        return matrix


class _UnknownLevel(DataError):
    pass


def _column_levels(text: str, usage: Usage, name: str, values: pd.Series) -> list[Level] | None:
    # Under C() and also on its own, a column of numbers has to stay numeric.
    stays_numeric = name in usage.as_is and values.dtype.kind in "biuf"
    levels = factor_levels(values, declared=name in usage.as_factor and not stays_numeric)
    if levels is not None and len(levels) < 2:
        raise DataError(f"Column {name!r} is the same in every row. Take it out of the formula {text!r}.")
    return levels


def _materialise(text: str, spec: ModelSpec, frame: pd.DataFrame, levels: _Levels) -> tuple[np.ndarray, ModelSpec]:
    covariates = pd.DataFrame(
        {name: as_covariate(frame[name], known) for name, known in levels.items()}, index=range(len(frame))
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            result = spec.get_model_matrix(covariates, context={name: getattr(np, name) for name in ELEMENTWISE})
        matrix = np.asarray(result, dtype=float)
    except DataMismatchWarning:
        raise _UnknownLevel(f"A factor of {text!r} has values outside the levels= that it lists.") from None
    except (FormulaicError, ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        message = f"The formula {text!r} can't be evaluated: " + message_of(error)
        if "bs(" in text:
            message += " A bs() spline has no values outside the fitted range; cr() extends linearly."
        raise DataError(message) from None
    if not (finite := np.isfinite(matrix)).all():
        column = int(np.argmin(finite.all(axis=0)))
        raise DataError(
            f"The term {result.model_spec.column_names[column]!r} is infinite or undefined in "
            f"{rows(frame, ~finite[:, column])}. Correct those rows, or change the formula."
        )
    return matrix, result.model_spec


def _refuse_too_wide(text: str, usage: Usage, levels: _Levels, count: int) -> None:
    """Before the matrix is built, from the factors' levels and the sizes of the splines."""

    def columns(factor: FactorUsage) -> int:
        return max(factor.basis_size, len(levels.get(factor.column) or ()) - 1)

    width = sum(math.prod(map(columns, term)) for term in usage.terms)
    if width > MAX_COEFFICIENTS or width * count > _MAX_CELLS:
        raise DataError(
            f"The formula {text!r} has at least {width:,} coefficients for {count:,} rows. The limits are "
            f"{MAX_COEFFICIENTS} coefficients and {_MAX_CELLS:,} cells. For a factor of many levels, use groups=."
        )


def _refuse_redundant(design: Design, matrix: np.ndarray, weights: np.ndarray) -> None:
    """Refuse columns, other than the intercept, whose effects the rows with weight can't tell."""
    names = design.names
    values = matrix[weights > 0]
    if design.has_intercept:
        names = names[1:]
        values = values[:, 1:]
    if not names:
        return
    if design.has_intercept:
        constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
        values = values - values.mean(axis=0)
    else:
        constant = ~values.any(axis=0)
    if constant.any():
        raise DataError(
            f"{listing(np.array(names)[constant])} in the formula {design.formula!r} is the same in every row, "
            "so its effect can't be estimated. Take it out."
        )
    size = np.abs(values).max(axis=0)
    if size.max() > 1e100 or size.min() < 1e-100:
        raise DataError(f"A term of the formula {design.formula!r} is too large or too small to work with. Rescale it.")
    _refuse_collinear(design.formula, names, values)


def _refuse_collinear(text: str, names: list[str], values: np.ndarray) -> None:
    # The diagonal holds the part of each column that the earlier ones don't explain.
    triangle = np.linalg.qr(values / np.linalg.norm(values, axis=0), mode="r")
    for k, name in enumerate(names):
        if k >= len(triangle) or abs(triangle[k, k]) < _COLLINEAR:
            shares = np.linalg.lstsq(triangle[:k, :k], triangle[:k, k], rcond=None)[0]
            partners = [other for other, share in zip(names, shares, strict=False) if abs(share) > 1e-5]
            message = (
                f"{name!r} in the formula {text!r} is collinear with {listing(partners)}, so their effects "
                "can't be told apart. Take one out."
            )
            if name.startswith(("cr(", "cc(")):
                message += ' Beside an intercept, cr() needs constraints="center".'
            raise DataError(message)
