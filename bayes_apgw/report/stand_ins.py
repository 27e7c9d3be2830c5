"""Cheaper stand-ins for a posterior, which keep the report quick however large the study is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..estimates.ensemble import Ensemble
from ..estimates.predictor import Predictor
from ..inference.posterior import Posterior
from ..specification.rows import Rows

_BINS = 300
_AGE_BANDS = 12


def _with_rows(posterior: Posterior, rows: Rows) -> Posterior:
    return replace(posterior, spec=posterior.spec.with_rows(rows))


def with_some_draws(posterior: Posterior, wanted: int) -> Posterior:
    """Evenly spaced draws, no fewer than wanted."""
    step = len(posterior.flat) // wanted
    if step < 2:
        return posterior
    kept = slice(None, None, step)
    return replace(posterior, theta=posterior.theta[:, kept], stats=posterior.stats.isel(draw=kept))


def with_some_subjects(posterior: Posterior, most: int) -> Posterior:
    """A random sample of the subjects, or the posterior itself if there are no more."""
    spec = posterior.spec
    units = spec.rows.units(spec.arguments.subject)
    if units.max() < most:
        return posterior
    chosen = np.random.default_rng(posterior.seed).choice(units.max() + 1, most, replace=False)
    return _with_rows(posterior, spec.rows.take(np.flatnonzero(np.isin(units, chosen))))


def with_binned_covariates(posterior: Posterior, arms: list[str], all_cause: bool = False) -> Posterior:
    """Subjects of like risk all get the covariates of the middle one, so that few curves need averaging.

    That is far closer to the average over everyone than a random sample is. Outcomes and the columns in
    ``arms`` stay as they are. With few distinct rows, the posterior itself is returned.
    """
    spec = posterior.spec
    rows = spec.rows
    matched = list(spec.arguments.background_columns) if all_cause else []
    columns = list(dict.fromkeys(spec.structure.columns + matched))
    first = rows.first_rows(spec.arguments.subject)
    subjects = rows.frame[columns].iloc[first]
    if not columns or len(subjects.drop_duplicates()) <= 1.5 * _BINS:
        return posterior

    kept_apart = [pd.factorize(subjects[column])[0] for column in arms]
    if matched:
        age, *_ = matched
        kept_apart.append(np.ceil(pd.to_numeric(subjects[age]).rank(pct=True).to_numpy() * _AGE_BANDS))
    source = np.arange(len(rows))
    source[first] = first[_representatives(_risk(posterior, subjects), kept_apart, rows.outcome.weights[first])]
    binned = rows.frame.assign(**{column: rows.frame[column].array[source] for column in columns})
    return _with_rows(posterior, replace(rows, frame=binned))


def _risk(posterior: Posterior, subjects: pd.DataFrame) -> np.ndarray:
    """The cumulative hazard half way through follow-up, at the parameters' medians."""
    spec = posterior.spec
    centre = Predictor(Ensemble.of(spec, np.median(posterior.flat, axis=0)[None, None], seed=0, warns=False))
    return centre.cumulative_hazard(subjects, spec.facts.follow_up / 2).draws.to_numpy().ravel()


def _representatives(risk: np.ndarray, kept_apart: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """For each subject, the one in the middle of its bin."""
    order = np.lexsort([risk, *kept_apart])
    reached = np.cumsum(weights[order]) - weights[order] / 2
    bins = np.column_stack([np.floor(reached / weights.sum() * _BINS), *(key[order] for key in kept_apart)])
    starts = np.flatnonzero(np.diff(bins, axis=0).any(axis=1)) + 1
    chosen = np.empty(len(order), dtype=int)
    for members in np.split(np.arange(len(order)), starts):
        centre = reached[members[[0, -1]]].mean()
        chosen[order[members]] = order[members[np.abs(reached[members] - centre).argmin()]]
    return chosen
