"""Cheaper stand-ins for a model's draws and rows, which keep the report quick however large the study is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.streams import stream
from ..estimates.predictor import Predictor
from ..inference.posterior import Posterior
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import condenses
from ..prediction.target import choose_target

_BINS = 300
_AGE_BANDS = 12
# Condensing still takes a pass over the rows for each draw.
_MOST_CONDENSED = 20_000


def with_some_draws(ensemble: Ensemble, wanted: int) -> Ensemble:
    """Evenly spaced draws, no fewer than wanted."""
    step = ensemble.size // wanted
    return ensemble if step < 2 else ensemble.thinned(step)


def with_some_subjects(posterior: Posterior, most: int) -> Posterior:
    """A random sample of the subjects, or the posterior itself if there are no more."""
    spec = posterior.spec
    units = spec.rows.units()
    if units.max() < most:
        return posterior
    chosen = stream(posterior.seed, "sample of subjects").choice(units.max() + 1, most, replace=False)
    return replace(posterior, spec=spec.with_rows(spec.rows.take(np.flatnonzero(np.isin(units, chosen)))))


def with_binned_covariates(ensemble: Ensemble, arms: list[str], all_cause: bool = False) -> Ensemble:
    """Subjects of like risk all get the covariates of the middle one, so that few curves need averaging.

    That is far closer to the average over everyone than a random sample is. Outcomes and the columns in
    ``arms`` stay as they are. Where everyone is quick to average over, the ensemble itself is returned.
    """
    spec = ensemble.spec
    rows = spec.rows
    matched = list(spec.arguments.background_columns) if all_cause else []
    columns = list(dict.fromkeys(spec.structure.columns + matched))
    first = rows.entry_rows()
    subjects = rows.frame[columns].iloc[first]
    if not columns or spec.facts.varying or len(subjects.drop_duplicates()) <= 1.5 * _BINS:
        return ensemble
    if len(subjects) <= _MOST_CONDENSED:
        everyone = choose_target(ensemble.specs, None, standardize=True, all_cause=all_cause, group=None)
        if condenses(ensemble, everyone):
            return ensemble

    kept_apart = [pd.factorize(subjects[column])[0] for column in arms]
    if matched:
        age, *_ = matched
        kept_apart.append(np.ceil(pd.to_numeric(subjects[age]).rank(pct=True).to_numpy() * _AGE_BANDS))
    source = np.arange(len(rows))
    source[first] = first[_representatives(_risk(ensemble, subjects), kept_apart, rows.outcome.weights[first])]
    binned = {column: rows.frame[column].array[source] for column in columns}
    parts = []
    for part in ensemble.parts:
        own_rows = replace(part.spec.rows, frame=part.spec.rows.frame.assign(**binned))
        parts.append(replace(part, spec=replace(part.spec, stored_rows=own_rows, stored_horizons=part.spec.horizons)))
    return replace(ensemble, parts=tuple(parts))


def _risk(ensemble: Ensemble, subjects: pd.DataFrame) -> np.ndarray:
    """The cumulative hazard half way through follow-up, at the medians of the weightiest model's parameters."""
    main = max(ensemble.parts, key=lambda part: len(part.theta))
    centre = Predictor(Ensemble.of(main.spec, np.median(main.theta, axis=0)[None, None], seed=0, warns=False))
    return centre.cumulative_hazard(subjects, ensemble.follow_up / 2).draws.to_numpy().ravel()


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
