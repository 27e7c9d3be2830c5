"""Cheaper stand-ins for a fit, which keep the report quick however large the study is."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..estimates.prediction import Engine
from ..estimates.predictor import Predictor
from ..specification.rows import Rows

if TYPE_CHECKING:
    from ..api.fit import Fit

_BINS = 300
_AGE_BANDS = 12


def _with_rows(fit: "Fit", rows: Rows) -> "Fit":
    return type(fit)(type(fit.model)._of(fit._spec.with_rows(rows)), fit._draws, fit.idata, fit._versions)


def draw_count(fit: "Fit") -> int:
    return math.prod(fit._engine.shape)


def with_some_draws(fit: "Fit", wanted: int) -> "Fit":
    """Evenly spaced draws, no fewer than wanted."""
    if (step := draw_count(fit) // wanted) < 2:
        return fit
    kept, draws = slice(None, None, step), fit._draws
    draws = replace(draws, theta=draws.theta[:, kept], stats=draws.stats.isel(draw=kept))
    return type(fit)(fit.model, draws, fit.idata, fit._versions)


def with_some_subjects(fit: "Fit", most: int) -> "Fit":
    """A random sample of the subjects, or the fit itself if there are no more."""
    spec = fit._spec
    units = spec.rows.units(spec.arguments.subject)
    if units.max() < most:
        return fit
    chosen = np.random.default_rng(fit.random_seed).choice(units.max() + 1, most, replace=False)
    return _with_rows(fit, spec.rows.take(np.flatnonzero(np.isin(units, chosen))))


def with_binned_covariates(fit: "Fit", arms: list[str], all_cause: bool = False) -> "Fit":
    """Subjects of like risk all get the covariates of the middle one, so that few curves need averaging.

    That is far closer to the average over everyone than a random sample is. Outcomes and the columns in
    ``arms`` stay as they are. A fit with few distinct rows is returned itself.
    """
    spec, rows = fit._spec, fit._spec.rows
    matched = list(spec.arguments.background_columns) if all_cause else []
    columns = list(dict.fromkeys(spec.structure.columns + matched))
    first = rows.first_rows(spec.arguments.subject)
    frame, weights = rows.frame[columns].iloc[first], rows.outcome.weights[first]
    if not columns or len(frame.drop_duplicates()) <= 1.5 * _BINS:
        return fit

    centre = Predictor(Engine.of(spec, np.median(fit._draws.flat, axis=0)[None, None], 0, warns=False))
    risk = centre.cumulative_hazard(frame, spec.facts.follow_up / 2, progressbar=False).draws.to_numpy().ravel()
    keys = [pd.factorize(frame[column])[0] for column in arms]
    if matched:  # A life table's first column is age.
        keys.append(np.ceil(pd.to_numeric(frame[matched[0]]).rank(pct=True).to_numpy() * _AGE_BANDS))
    order = np.lexsort([risk, *keys])
    reached = np.cumsum(weights[order]) - weights[order] / 2
    slots = np.column_stack([np.floor(reached / weights.sum() * _BINS), *(key[order] for key in keys)])
    source = np.arange(len(rows))
    for members in np.split(np.arange(len(order)), np.flatnonzero(np.diff(slots, axis=0).any(axis=1)) + 1):
        middle = members[np.abs(reached[members] - reached[members[[0, -1]]].mean()).argmin()]
        source[first[order[members]]] = first[order[middle]]
    binned = rows.frame.assign(**{column: rows.frame[column].array[source] for column in columns})
    return _with_rows(fit, replace(rows, frame=binned))
