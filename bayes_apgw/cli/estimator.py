"""Turns the command line's flags into the estimate, or the table for an economic model, that they ask for."""

from argparse import Namespace
from collections.abc import Callable
from itertools import product
from typing import Literal

import pandas as pd

from ..api.cycles import Cycles
from ..api.study_predictor import StudyPredictor
from ..common.inputs import Level
from ..data.table import find_column, folded, model_spelling
from ..errors import DataError, listing
from ..estimates.estimate import Estimate
from ..prediction.quantities import QUANTITIES, quantity_arguments
from ..reading.read import read_data
from ..specification.specification import Specification
from .inputs import numbered_from_one
from .parser import CYCLES, PREDICTION, READING, given_flags


def asks_for_estimate(options: Namespace) -> bool:
    """Whether the command line names a quantity to estimate, or has a flag that describes one, such as ``--times``."""
    chosen = (options.quantity, options.newdata, options.at, options.contrast, options.ratio, options.waning)
    return any(chosen) or bool(given_flags(options, PREDICTION | READING))


def build_estimator(
    options: Namespace, spec: Specification, quantity: str, progressbar: bool
) -> Callable[[StudyPredictor], Estimate]:
    """A function that takes a fit, and returns the estimate or contrast that the flags ask for.

    ``quantity`` is the name of the quantity to estimate if the user named none.
    """
    quantity = options.quantity or quantity
    arguments = given_flags(options, PREDICTION)
    for name in arguments:
        accepted_by = [each for each in QUANTITIES if name in quantity_arguments(each)]
        if accepted_by and quantity not in accepted_by:
            raise DataError(f"{name}= is for {', '.join(accepted_by)}, and the quantity is {quantity}.")
    # These two quantities always include the background hazard, and so take no ``all_cause`` argument.
    if quantity in ("crude_probability", "life_lost"):
        arguments.pop("all_cause", None)
    arguments |= {"newdata": _newdata(options, spec), "progressbar": progressbar}
    if options.contrast is None:
        if options.ratio:
            raise DataError("ratio= needs --contrast COLUMN REFERENCE OTHER.")
        return lambda fit: getattr(_with_waning(fit, options, spec), quantity)(**arguments)
    column, reference, other = options.contrast
    variable = _model_column(column, spec)
    levels = [_parsed_value(variable, reference, spec), _parsed_value(variable, other, spec)]

    def contrast(fit: StudyPredictor) -> Estimate:
        kind: Literal["ratio", "difference"] = "ratio" if options.ratio else "difference"
        return _with_waning(fit, options, spec).contrast(quantity, variable, levels, kind, **arguments)

    return contrast


def build_cycles(options: Namespace, spec: Specification, fit: StudyPredictor, progressbar: bool) -> Cycles:
    """The survival at each cycle of a cost-effectiveness model, as the flags of ``bayes-apgw cycles`` ask for it."""
    by = None if options.by is None else _model_column(options.by, spec)
    levels = options.levels
    if by is not None and levels is not None:
        levels = [_parsed_value(by, text, spec) for text in levels]
    all_cause = False if options.net else None
    return _with_waning(fit, options, spec).cycles(
        by,
        levels,
        _newdata(options, spec),
        all_cause=all_cause,
        progressbar=progressbar,
        **given_flags(options, CYCLES),
    )


def _with_waning(fit: StudyPredictor, options: Namespace, spec: Specification) -> StudyPredictor:
    """The fit, changed so that a covariate's effect wears off as ``--waning`` says, or unchanged without that flag."""
    if options.waning is None:
        return fit
    column, reference, *times = options.waning
    variable = _model_column(column, spec)
    try:
        start, end = map(float, times)
    except ValueError:
        raise DataError(f"--waning ends with two times, which may be equal, and not {listing(times)}.") from None
    return fit.waning(variable, _parsed_value(variable, reference, spec), start=start, end=end)


def _newdata(options: Namespace, spec: Specification) -> pd.DataFrame | None:
    """The rows to predict for, from the file ``--newdata`` or the values in ``--at``. None if neither was given."""
    reading = given_flags(options, READING)
    if options.newdata is None:
        if reading:
            raise DataError(f"{next(iter(reading))}= is for reading newdata=, and none was given.")
        return None if options.at is None else _all_combinations(options.at, spec)
    if options.at is not None:
        raise DataError("Give newdata= or at=, not both.")
    table = read_data(options.newdata, **reading)
    # A factor's levels may be text such as "1", "2" and "3a". If this file has only those that look like numbers, its
    # column was read as numeric and wouldn't match the levels. Read any such column again, as text.
    as_text = []
    for name, levels in _known_levels(spec).items():
        column = find_column(table, name)
        if column is not None and table[column].dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
            as_text.append(str(column))
    if as_text:
        table = read_data(options.newdata, **reading | {"as_is": [*reading.get("as_is", ()), *as_text]})
    return numbered_from_one(table)


def _all_combinations(pairs: list[tuple[str, str]], spec: Specification) -> pd.DataFrame:
    """A table with a row for every combination of the values in ``pairs``, which are (column, value) from ``--at``."""
    values: dict[str, list[Level]] = {}
    for name, text in pairs:
        column = _model_column(name, spec)
        values.setdefault(column, []).append(_parsed_value(column, text, spec))
    return numbered_from_one(pd.DataFrame(product(*values.values()), columns=list(values)))


def _known_levels(spec: Specification) -> dict[str, list[Level]]:
    """The levels of each of the model's factors, and of each column that defines random-effect groups, by column."""
    structure = spec.structure
    return structure.factor_levels | {grouping.column: grouping.levels for grouping in structure.groups.values()}


def _model_column(name: str, spec: Specification) -> str:
    """The model's own spelling of a column name that the user typed, perhaps in other letter case."""
    return model_spelling(name, [*spec.structure.columns, *spec.arguments.background_columns])


def _parsed_value(column: str, text: str, spec: Specification) -> Level:
    """The value of ``column`` that a word on the command line stands for: one of its levels, or else a number.

    For a numeric covariate, "true" and "false" mean 1 and 0, and other words raise a `DataError`. For any other column,
    a word that isn't recognised is returned as it is.
    """
    levels = _known_levels(spec).get(column)
    for level in levels or ():
        if folded(level) == folded(text):
            return level
    for number_type in (int, float):
        try:
            return number_type(text)
        except ValueError:
            continue
    if levels is None and column in spec.structure.covariates:
        if folded(text) in ("true", "false"):
            return int(folded(text) == "true")
        raise DataError(f"{column!r} is a number in this model, so it can't be {listing([text])}.")
    return text
