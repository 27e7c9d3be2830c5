"""Turning computed values into an `Estimate`: its label, unit, dimensions, and the extra columns of its summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..caveats.paths_and_entry import depends_on_time_before_entry
from ..common.cells import Annotations
from ..common.inputs import Level
from ..common.labels import Part
from ..common.summaries import has_enough_defined_draws
from ..curves.population import Population
from ..prediction.answer import Answer, Measure
from ..prediction.discounting import rate_in_a_label, rate_in_words
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import Quantity
from ..specification.description import time_label
from .estimate import Estimate, Origin


class Heading(NamedTuple):
    """An estimate's label, rows and details of display, which are built differently for predictions and contrasts.

    ``rows`` has the covariates of each row of the estimate, and is None for one standardised value. ``annotations`` has
    the details, such as the unit and the summary's extra columns.
    """

    label: str
    rows: pd.DataFrame | None
    annotations: Annotations


def prediction_heading(ensemble: Ensemble, answer: Answer, by: str | None, levels: Sequence[Level]) -> Heading:
    """The label, rows, unit and extra summary columns for the computed prediction ``answer``.

    With ``by``, the estimate has one row for each of that column's ``levels``.
    """
    rows = _row_covariates(answer) if by is None else pd.DataFrame({by: list(levels)})
    annotations = Annotations(
        is_time=answer.quantity.is_time, unit=_unit(ensemble, answer.quantity), columns=_extra_columns(ensemble, answer)
    )
    return Heading(_label(ensemble, answer), rows, annotations)


def contrast_heading(
    ensemble: Ensemble, answer: Answer, compared: tuple[Part, Part], comparison: str, direction: np.ndarray
) -> Heading:
    """The label, rows, unit and extra summary columns for the computed contrast ``answer``.

    ``compared`` has the reference level and the other level, and ``comparison`` names them in words, as in "arm = 1
    against 0". ``direction`` is the sign of the other level's value minus the reference level's in each draw, from
    which the probability of benefit is found.
    """
    is_ratio = answer.contrast == "ratio"
    annotations = Annotations(
        null=1.0 if is_ratio else 0.0,
        unit=None if is_ratio else _unit(ensemble, answer.quantity),
        compared=compared,
        columns=_chances_of_benefit(answer, direction) | _extra_columns(ensemble, answer),
    )
    kind = "ratio of" if is_ratio else "difference in"
    return Heading(f"{kind} {_label(ensemble, answer)}, {comparison}", _row_covariates(answer), annotations)


def measures_for_columns(quantity: Quantity) -> dict[str, Measure]:
    """The functions of the survival curves that the extra columns of a quantity's summary table need, by name.

    Only a quantity about cure needs one: whether each draw has a cure proportion above 0, for ``prob_any_cure``.
    """

    def has_cure(population: Population, values: np.ndarray) -> np.ndarray:
        return population.can_be_cured()[..., None]

    return {"has cure": has_cure} if quantity.about_cure else {}


def labelled_estimate(
    ensemble: Ensemble,
    answer: Answer,
    heading: Heading,
    notes: tuple[str, ...],
    warned: tuple[str, ...],
    origin: Origin,
) -> Estimate:
    """Make an `Estimate` from the computed values in ``answer``, by naming their dimensions and adding their labels.

    ``heading`` has the label and the rows' covariates. ``warned`` holds those of the ``notes`` that were also raised as
    warnings. ``origin`` says how to compute the estimate again from other draws.
    """
    quantity = answer.quantity
    time_unit = ensemble.spec.arguments.time_unit
    label, rows, annotations = heading
    axes = _row_axis(rows)
    if quantity.axis is not None and quantity.points is not None:
        axes[quantity.axis] = quantity.points
    cell_shape = tuple(map(len, axes.values()))
    if quantity.discount_rate:
        words = rate_in_words(quantity.discount_rate, time_unit)
        title = label.replace(rate_in_a_label(quantity.discount_rate), f", {words}")
        annotations = replace(annotations, discounting=words, title=title)
    horizon = np.min([side.horizon for side in answer.sides], axis=0)
    annotations = replace(
        _with_time_scale_and_interval_kind(annotations, ensemble),
        follow_up=float(horizon.max()),
        row_follow_ups=horizon.ravel(),
        time_label=time_label(ensemble.spec),
        time_unit=time_unit,
        about_cure=quantity.about_cure,
        levels=ensemble.spec.few_levels,
        warned=warned,
        columns={
            name: np.broadcast_to(column, answer.values[0].shape).reshape(cell_shape)
            for name, column in annotations.columns.items()
        },
    )
    draws = _labelled_draws(ensemble, answer.values, axes).rename(quantity.name)
    return Estimate(draws, label, rows, notes, annotations, origin)


def parameter_estimate(
    ensemble: Ensemble, values: np.ndarray, label: str, rows: pd.DataFrame | None, annotations: Annotations
) -> Estimate:
    """An `Estimate` of parameters, such as coefficients or group effects, from values with shape (draws, rows).

    ``rows`` names each row, such as its group, and is None for one coefficient, whose values have shape (draws,).
    ``annotations`` has details of display, such as the value that means no effect.
    """
    draws = _labelled_draws(ensemble, values, _row_axis(rows))
    annotations = _with_time_scale_and_interval_kind(annotations, ensemble)
    return Estimate(draws, label, rows, ensemble.notes, annotations, Origin(ensemble, recompute=None))


def _with_time_scale_and_interval_kind(annotations: Annotations, ensemble: Ensemble) -> Annotations:
    return replace(annotations, time_scale=ensemble.time_scale_line, interval_kind=ensemble.interval_kind)


def _row_covariates(answer: Answer) -> pd.DataFrame | None:
    """The covariates of each row of the estimate ``answer``, or None if its rows were averaged into one result."""
    return None if answer.target.standardised else answer.target.frame


def _row_axis(rows: pd.DataFrame | None) -> dict[str, np.ndarray]:
    return {} if rows is None else {"row": np.arange(len(rows))}


def _labelled_draws(ensemble: Ensemble, values: np.ndarray, axes: dict[str, np.ndarray]) -> xr.DataArray:
    """The values as an array with the named dimensions chain and draw, followed by those in ``axes``."""
    chains, draws = ensemble.shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **axes}
    return xr.DataArray(values.reshape(tuple(map(len, coords.values()))), coords, tuple(coords))


def _label(ensemble: Ensemble, answer: Answer) -> str:
    """The quantity's name in words, with "standardised", "net" or "all-cause" and any discount rate, if they apply."""
    quantity = answer.quantity
    words = []
    if answer.target.standardised and len(answer.target.frame.columns):
        words.append("standardised")
    if ensemble.has_background and not (quantity.about_cure or quantity.is_crude):
        words.append(_causes_counted(answer))
    return " ".join([*words, quantity.label]) + rate_in_a_label(quantity.discount_rate)


def _unit(ensemble: Ensemble, quantity: Quantity) -> str | None:
    """The unit of a quantity's values, such as "years" or "per year", or None if they have no known unit."""
    unit = ensemble.spec.arguments.time_unit
    if unit is not None and quantity.is_rate:
        return f"per {unit.removesuffix('s')}"
    return unit if quantity.is_time else None


def _causes_counted(answer: Answer) -> str:
    if answer.quantity.is_crude:
        return "crude"
    return "all-cause" if answer.target.all_cause else "net"


def _extra_columns(ensemble: Ensemble, answer: Answer) -> dict[str, np.ndarray]:
    """The columns that the summary of the estimate ``answer`` has beyond the usual statistics, by name.

    They are those of ``prob_any_cure``, ``extrapolated`` and ``scale`` that apply. Each broadcasts to shape (rows,
    times or quantiles).
    """
    quantity = answer.quantity
    columns: dict[str, np.ndarray] = {}
    if quantity.about_cure:
        columns["prob_any_cure"] = np.any([side.measures["has cure"] for side in answer.sides], axis=0).mean(axis=0)
    if quantity.lifelong:
        columns["extrapolated"] = np.array(True)
    elif quantity.times is not None or quantity.is_time:
        columns["extrapolated"] = answer.is_beyond() | depends_on_time_before_entry(answer)
    if ensemble.has_background:
        columns["scale"] = np.array(_causes_counted(answer))
    return columns


def _chances_of_benefit(answer: Answer, direction: np.ndarray) -> dict[str, np.ndarray]:
    """The probabilities of benefit, harm and a tie in the contrast ``answer``, among the draws where it is defined.

    ``direction`` is the sign of the other level's value minus the reference level's, in each draw. A positive sign is
    benefit if more is better, as for survival, and harm otherwise, as for a hazard. Harm and a tie are given only for
    cure, or if some but not all draws tie.
    """
    defined = ~np.isnan(answer.values)

    def share(holds: np.ndarray) -> np.ndarray:
        return np.where(has_enough_defined_draws(defined), (holds & defined).sum(axis=0) / defined.sum(axis=0), np.nan)

    gain = direction if answer.quantity.more_is_better else -direction
    chances = {"prob_benefit": share(gain > 0)}
    # The share of draws in which the two arms are equal. If there are such ties, they must be shown, or the reader
    # would take 1 minus the probability of benefit to be that of harm.
    tie = share(gain == 0)
    if answer.quantity.about_cure or np.any((tie > 0) & (tie < 1)):
        chances |= {"prob_harm": share(gain < 0), "prob_tie": tie}
    return chances
