"""From flags to the estimate that they ask for."""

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
from ..prediction.quantities import QUANTITIES, own_arguments
from ..reading.read import read_data
from ..specification.specification import Specification
from .inputs import numbered
from .parser import CYCLES, PREDICTION, READING, given


def asks_for_estimate(options: Namespace) -> bool:
    chosen = (options.quantity, options.newdata, options.at, options.contrast, options.ratio, options.waning)
    return any(chosen) or bool(given(options, PREDICTION | READING))


def build_estimator(
    options: Namespace, spec: Specification, quantity: str, progressbar: bool
) -> Callable[[StudyPredictor], Estimate]:
    """``quantity`` is the one to use if the user named none."""
    quantity = options.quantity or quantity
    arguments = given(options, PREDICTION)
    for name in arguments:
        takers = [each for each in QUANTITIES if name in own_arguments(each)]
        if takers and quantity not in takers:
            raise DataError(f"{name}= is for {', '.join(takers)}, and the quantity is {quantity}.")
    if quantity in ("crude_probability", "life_lost"):  # They are never net.
        arguments.pop("all_cause", None)
    arguments |= {"newdata": _newdata(options, spec), "progressbar": progressbar}
    if options.contrast is None:
        if options.ratio:
            raise DataError("ratio= needs --contrast COLUMN REFERENCE OTHER.")
        return lambda fit: getattr(_waned(fit, options, spec), quantity)(**arguments)
    column, reference, other = options.contrast
    variable = _column(column, spec)
    levels = [_value(variable, reference, spec), _value(variable, other, spec)]

    def contrast(fit: StudyPredictor) -> Estimate:
        kind: Literal["ratio", "difference"] = "ratio" if options.ratio else "difference"
        return _waned(fit, options, spec).contrast(quantity, variable, levels, kind, **arguments)

    return contrast


def build_cycles(options: Namespace, spec: Specification, fit: StudyPredictor, progressbar: bool) -> Cycles:
    by = None if options.by is None else _column(options.by, spec)
    levels = options.levels
    if by is not None and levels is not None:
        levels = [_value(by, text, spec) for text in levels]
    all_cause = False if options.net else None
    return _waned(fit, options, spec).cycles(
        by, levels, _newdata(options, spec), all_cause=all_cause, progressbar=progressbar, **given(options, CYCLES)
    )


def _waned(fit: StudyPredictor, options: Namespace, spec: Specification) -> StudyPredictor:
    if options.waning is None:
        return fit
    column, reference, *times = options.waning
    variable = _column(column, spec)
    try:
        start, end = map(float, times)
    except ValueError:
        raise DataError(f"--waning ends with two times, which may be equal, and not {listing(times)}.") from None
    return fit.waning(variable, _value(variable, reference, spec), start=start, end=end)


def _newdata(options: Namespace, spec: Specification) -> pd.DataFrame | None:
    reading = given(options, READING)
    if options.newdata is None:
        if reading:
            raise DataError(f"{next(iter(reading))}= is for reading newdata=, and none was given.")
        return None if options.at is None else _crossed(options.at, spec)
    if options.at is not None:
        raise DataError("Give newdata= or at=, not both.")
    table = read_data(options.newdata, **reading)
    # A few rows may hold only those of a factor's labels that look like numbers.
    as_text = []
    for name, levels in _levels(spec).items():
        column = find_column(table, name)
        if column is not None and table[column].dtype.kind in "iuf" and all(isinstance(level, str) for level in levels):
            as_text.append(str(column))
    if as_text:
        table = read_data(options.newdata, **reading | {"as_is": [*reading.get("as_is", ()), *as_text]})
    return numbered(table)


def _crossed(pairs: list[tuple[str, str]], spec: Specification) -> pd.DataFrame:
    values: dict[str, list[Level]] = {}
    for name, text in pairs:
        column = _column(name, spec)
        values.setdefault(column, []).append(_value(column, text, spec))
    return numbered(pd.DataFrame(product(*values.values()), columns=list(values)))


def _levels(spec: Specification) -> dict[str, list[Level]]:
    structure = spec.structure
    return structure.factor_levels | {grouping.column: grouping.levels for grouping in structure.groups.values()}


def _column(name: str, spec: Specification) -> str:
    return model_spelling(name, [*spec.structure.columns, *spec.arguments.background_columns])


def _value(column: str, text: str, spec: Specification) -> Level:
    """The level or number that a word on the command line stands for."""
    levels = _levels(spec).get(column)
    for level in levels or ():
        if folded(level) == folded(text):
            return level
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    if levels is None and column in spec.structure.covariates:
        if folded(text) in ("true", "false"):
            return int(folded(text) == "true")
        raise DataError(f"{column!r} is a number in this model, so it can't be {listing([text])}.")
    return text
