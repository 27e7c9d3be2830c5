"""Design matrices: a formula is fitted to one table, and then codes any other rows into the same columns."""

import copy
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor

from ..common.inputs import Level
from ..errors import DataError, listing, message_of
from .covariates import as_covariate, factor_levels
from .expressions import Evaluator
from .formula import ParsedFormula, parse, refuse_powers_of_one_term
from .table import distinct, rows

INTERCEPT = "Intercept"
MAX_COEFFICIENTS = 500
# The most cells (rows times coefficients) that a design matrix may have. This many floats take 4 GB.
_MAX_CELLS = 500_000_000
# The tolerance for collinearity. A column of a design matrix is refused if its residual, after regression on the
# earlier columns, has a norm below this share of the column's own norm.
_COLLINEAR = 1e-7
# The errors that evaluating a user's formula may raise, which are reported as a `DataError`.
_EVALUATION_ERRORS = (FormulaicError, ValueError, TypeError, AttributeError, IndexError, ArithmeticError)

# Maps each column's name to its levels, or to None if the column is numeric.
type _Levels = dict[str, list[Level] | None]


class PlainTerm(NamedTuple):
    """What a simple regression coefficient stands for: a column of the data, and one of its levels if it is a factor.

    ``level`` is None for a numeric column.
    """

    column: str
    level: Level | None


@dataclass(frozen=True)
class Design:
    """A regression formula, with the levels and knots learnt from the fitted table, so that new rows are coded alike.

    A model has one for each of its components, such as tau or beta. Every field is plain data, so that it can be saved.

    Attributes
    ----------
    names
        The names of the design matrix's columns, one for each coefficient.
    levels
        The levels of each column of the table that the formula reads, or None for a numeric column.
    transforms
        The knots, centres and scales learnt by each call such as ``cr()`` or ``scale()``, keyed by the call's text.
    categories
        The levels that formulaic coded for each categorical factor, keyed by its text, such as ``"C(stage)"``.
    format_1
        Whether the fit was saved in version 1 of the file format, whose formulas follow older rules (see `Evaluator`).
    """

    formula: str
    names: list[str]
    levels: dict[str, list[Level] | None]
    transforms: dict[str, dict[str, Any]]
    categories: dict[str, list[Level]]
    format_1: bool = False

    @classmethod
    def fit(cls, text: str, frame: pd.DataFrame, weights: np.ndarray, times: np.ndarray) -> tuple[Self, np.ndarray]:
        """Learn the levels and knots of the formula ``text`` from a table, and return the `Design` and its matrix.

        The design matrix has shape (rows, coefficients). ``times`` gives a follow-up time for each row, and a term
        ``after(t)`` is 1 where that time is t or later. Rows of weight 0 are ignored in the check for constant and
        collinear columns.
        """
        parsed = parse(text)
        refuse_powers_of_one_term(text)
        levels = {name: _column_levels(text, parsed, name, frame[name]) for name in parsed.columns}
        _refuse_too_wide(text, {name: len(known or ()) for name, known in levels.items()}, len(frame))
        evaluator = Evaluator(_covariates(frame, levels), times, transforms={}, format_1=False)
        values = _factor_values(text, evaluator)
        _refuse_too_wide(text, {name: len(present) for name, present in _categories(values).items()}, len(frame))
        matrix, spec = _materialise(text, values, {}, frame)
        categories = {factor: list(state["categories"]) for factor, (_, state) in spec.encoder_state.items() if state}
        design = cls(text, list(spec.column_names), levels, evaluator.transforms, categories)
        _refuse_other_categories(design, values)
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

    @property
    def has_covariates(self) -> bool:
        return self.names != [INTERCEPT]

    @property
    def cuts(self) -> list[float]:
        """The sorted times at which a covariate's effect changes: each t in the formula's ``after(t)`` terms."""
        return parse(self.formula).cuts

    def plain_terms(self) -> dict[str, PlainTerm]:
        """Map the name of each simple coefficient of this formula to the data's column, and any level, that it is for.

        A simple coefficient is that of an untransformed numeric column, or of a level that is compared with a reference
        level. The intercept, interactions, transforms, splines and other contrasts are left out.
        """
        parsed = parse(self.formula)
        candidates = {}
        for factor in (term.factors[0] for term in parsed.terms if len(term.factors) == 1):
            column = parsed.plain_column(factor)
            if column is None:
                continue
            if factor.expr in self.categories:
                # formulaic names a coefficient "factor[T.level]" only if the level is compared with a reference level,
                # so these names match no other kind of contrast.
                for level in self.categories[factor.expr]:
                    candidates[f"{factor.expr}[T.{level}]"] = PlainTerm(column, level)
            else:
                candidates[factor.expr] = PlainTerm(column, None)
        return {name: candidates[name] for name in self.names if name in candidates}

    def matrix(self, frame: pd.DataFrame, times: np.ndarray | float = 0.0) -> np.ndarray:
        """The design matrix of this fitted formula for the rows of ``frame``, with shape (rows, coefficients).

        ``times`` is the follow-up time at which to code each row, or all rows. It matters only to a term ``after(t)``,
        which is 1 where that time is t or later.
        """
        if not self.has_covariates:
            return np.ones((len(frame), 1))
        transforms = copy.deepcopy(self.transforms)
        times = np.broadcast_to(times, len(frame))
        values = _factor_values(
            self.formula, Evaluator(_covariates(frame, self.levels), times, transforms, self.format_1)
        )
        _refuse_other_categories(self, values)
        matrix, used = _materialise(self.formula, values, self.categories, frame)
        if list(used.column_names) != self.names or transforms.keys() != self.transforms.keys():
            raise DataError(
                f"The formula {self.formula!r} doesn't give the same columns for new rows as when it was fitted. "
                "Compute its terms as plainly named columns of the table, and fit again."
            )
        return matrix


def _refuse_other_categories(design: Design, values: dict[str, Any]) -> None:
    """Raise if a categorical term such as ``C(stage)`` has a level that the fitted data didn't have.

    formulaic would silently code it as the reference level. ``values`` holds the formula's evaluated columns and
    expressions, keyed by their text.
    """
    for factor, present in _categories(values).items():
        known = design.categories.get(factor, present)
        unknown = [level for level in present if level not in known]
        if unknown:
            raise DataError(
                f"The factor {factor} of {design.formula!r} has {listing(unknown, 4)}, a level that wasn't fitted. "
                f"Known are {listing(known, 30)}."
            )


def _column_levels(text: str, parsed: ParsedFormula, name: str, values: pd.Series) -> list[Level] | None:
    """The levels of a column that the formula ``text`` uses as a factor, or None if it uses the column as numbers."""
    # A numeric column that a formula uses both as a factor and as a number, as in "C(dose) + dose:age", must stay
    # numeric.
    stays_numeric = name in parsed.as_is and values.dtype.kind in "biuf"
    levels = factor_levels(values, declared=name in parsed.as_factor and not stays_numeric)
    if levels is not None and len(levels) < 2:
        raise DataError(f"Column {name!r} is the same in every row. Take it out of the formula {text!r}.")
    return levels


def _covariates(frame: pd.DataFrame, levels: _Levels) -> pd.DataFrame:
    """The columns of ``frame`` that are keys of ``levels``, ready for a formula, with the rows numbered from 0.

    A column becomes a categorical with the given levels, or floats if its entry in ``levels`` is None.
    """
    columns = {name: as_covariate(frame[name], known) for name, known in levels.items()}
    return pd.DataFrame(columns, index=range(len(frame)))


def _factor_values(text: str, evaluator: Evaluator) -> dict[str, Any]:
    """The values of each column that the formula ``text`` reads and of each expression in it, keyed by their text."""
    values: dict[str, Any] = dict(evaluator.covariates.items())
    try:
        with np.errstate(all="ignore"):
            return values | {name: evaluator.value(each) for name, each in parse(text).expressions.items()}
    except _EVALUATION_ERRORS as error:
        raise _unusable(text, error) from None


def _unusable(text: str, error: Exception) -> DataError:
    """The `DataError` to raise when evaluating the formula ``text`` has failed with ``error``."""
    message = f"The formula {text!r} can't be evaluated: " + message_of(error)
    if "bs(" in text:
        message += " A bs() spline has no values outside the fitted range; cr() extends linearly."
    return DataError(message)


def _categories(values: dict[str, Any]) -> dict[str, list[Level]]:
    """The levels that occur in each categorical term, such as ``C(stage)``. Raises if one is undefined in a row.

    ``values`` holds a formula's evaluated columns and expressions. Both it and the result are keyed by their text.
    """
    categories = {}
    for name, value in values.items():
        if isinstance(value, FactorValues) and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL:
            series = pd.Series(value.__wrapped__)
            if series.isna().any():
                raise DataError(f"The term {name!r} is undefined in some rows. Correct those, or change the formula.")
            categories[name] = distinct(series)
    return categories


def _materialise(
    text: str, values: dict[str, Any], categories: dict[str, list[Level]], frame: pd.DataFrame
) -> tuple[np.ndarray, ModelSpec]:
    """Have formulaic build the design matrix of the formula ``text``, and return it with formulaic's `ModelSpec`.

    ``values`` holds the formula's evaluated columns and expressions, keyed by their text. ``categories`` fixes the
    levels of the categorical ones, and is empty when they are to be learnt. ``frame`` gives only the number of rows and
    their labels for messages.
    """
    encoders = {factor: (Factor.Kind.CATEGORICAL, {"categories": levels}) for factor, levels in categories.items()}
    spec = ModelSpec(formula=parse(text).terms, output="numpy", na_action="ignore", encoder_state=encoders)
    try:
        with np.errstate(all="ignore"):
            result = spec.get_model_matrix(pd.DataFrame(index=range(len(frame))), context=values)
        matrix = np.asarray(result, dtype=float)
    except _EVALUATION_ERRORS as error:
        raise _unusable(text, error) from None
    finite = np.isfinite(matrix)
    if not finite.all():
        column = int(np.argmin(finite.all(axis=0)))
        raise DataError(
            f"The term {result.model_spec.column_names[column]!r} is infinite or undefined in "
            f"{rows(frame, ~finite[:, column])}. Correct those rows, or change the formula."
        )
    return matrix, result.model_spec


def _refuse_too_wide(text: str, level_counts: dict[str, int], row_count: int) -> None:
    """Raise if the design matrix of the formula ``text`` would be too large, without building it.

    A lower bound on its width comes from the sizes of the splines and from ``level_counts``, the number of levels of
    each column or ``C()`` factor.
    """
    parsed = parse(text)

    def columns(factor: Factor) -> int:
        reading = parsed.reading(factor)
        levels = max(level_counts.get(name, 0) for name in [factor.expr, *reading.as_factor])
        return max(reading.basis_size, levels - 1)

    width = sum(math.prod(map(columns, term.factors)) for term in parsed.terms)
    if width > MAX_COEFFICIENTS or width * row_count > _MAX_CELLS:
        raise DataError(
            f"The formula {text!r} has at least {width:,} coefficients for {row_count:,} rows. The limits are "
            f"{MAX_COEFFICIENTS} coefficients and {_MAX_CELLS:,} cells. For a factor of many levels, use groups=."
        )


def _refuse_redundant(design: Design, matrix: np.ndarray, weights: np.ndarray) -> None:
    """Raise if a column of the design matrix, other than the intercept, has an effect that can't be estimated.

    Such a column is constant, collinear with others, or of an extreme size, among the rows of positive weight.
    """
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
    """Raise if a column of the design matrix ``values`` is a linear combination of earlier columns.

    The message quotes the formula ``text``, and uses ``names`` to name the columns involved.
    """
    # The diagonal of R, in the QR decomposition, is the length of the part of each column that the earlier columns
    # don't explain.
    triangle = np.linalg.qr(values / np.linalg.norm(values, axis=0), mode="r")
    for k, name in enumerate(names):
        if k >= len(triangle) or abs(triangle[k, k]) < _COLLINEAR:
            multiples = np.linalg.lstsq(triangle[:k, :k], triangle[:k, k], rcond=None)[0]
            partners = [other for other, multiple in zip(names, multiples, strict=False) if abs(multiple) > 1e-5]
            message = (
                f"{name!r} in the formula {text!r} is collinear with {listing(partners)}, so their effects "
                "can't be told apart. Take one out."
            )
            if name.startswith(("cr(", "cc(")):
                message += ' Beside an intercept, cr() needs constraints="center".'
            raise DataError(message)
