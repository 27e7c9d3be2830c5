"""Approximations that keep the report quick for a large study.

They use fewer posterior draws, fewer subjects, or fewer distinct combinations of covariate values.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.streams import stream
from ..estimates.predictor import Predictor
from ..inference.posterior import Posterior
from ..prediction.ensemble import Ensemble
from ..prediction.evaluation import condenses
from ..prediction.target import choose_target

# To average quickly over a large study, the report merges subjects of similar risk into about this many bins. The bins
# have about equal total weight, and each is represented by one subject's covariates.
_BINS = 300
# The number of age bands for all-cause estimates, when the report merges subjects of similar risk into bins for speed.
# No bin crosses a band, because the background hazard depends strongly on age.
_AGE_BANDS = 12
# The most subjects for which the report averages by condensing, which replaces the subjects by a few quadrature points
# (curves/condensing.py). That still takes a pass over all the rows for each draw, so a larger study's subjects are
# instead merged into bins of similar risk.
_MOST_CONDENSED = 20_000


def with_some_draws(ensemble: Ensemble, wanted: int) -> Ensemble:
    """The ensemble (the draws to predict from), thinned evenly so that at least ``wanted`` draws remain.

    An ensemble with fewer than twice that many draws is returned unchanged.
    """
    step = ensemble.size // wanted
    return ensemble if step < 2 else ensemble.thinned(step)


def with_some_subjects(posterior: Posterior, most: int) -> Posterior:
    """The posterior with its data cut down to a random sample of ``most`` subjects. Its draws are unchanged.

    If the study has no more subjects than that, the posterior itself is returned.
    """
    spec = posterior.spec
    subject_of_row = spec.rows.subject_numbers()
    if subject_of_row.max() < most:
        return posterior
    chosen = stream(posterior.seed, "sample of subjects").choice(subject_of_row.max() + 1, most, replace=False)
    return replace(posterior, spec=spec.with_rows(spec.rows.take(np.flatnonzero(np.isin(subject_of_row, chosen)))))


def with_binned_covariates(ensemble: Ensemble, arms: list[str], all_cause: bool = False) -> Ensemble:
    """The ensemble (a fit's draws and data) with its subjects binned by risk, so that averaging over them is quick.

    Every subject gets the covariates of the subject in the middle of its bin, which leaves few distinct survival
    curves. Their average is far closer to the average over everyone than a random sample's would be. Outcomes, and the
    columns named in ``arms``, stay as they are. With ``all_cause``, the columns that the background hazard reads, such
    as age, are replaced too.

    The ensemble itself is returned if averaging over everyone is already quick, or if covariates change over time.
    """
    spec = ensemble.spec
    rows = spec.rows
    background_columns = list(spec.arguments.background_columns) if all_cause else []
    columns = list(dict.fromkeys(spec.structure.columns + background_columns))
    entry_rows = rows.entry_rows()
    subjects = rows.frame[columns].iloc[entry_rows]
    if not columns or spec.facts.varying or len(subjects.drop_duplicates()) <= 1.5 * _BINS:
        return ensemble
    if len(subjects) <= _MOST_CONDENSED:
        everyone = choose_target(ensemble.specs, None, standardize=True, all_cause=all_cause, group=None)
        if condenses(ensemble, everyone):
            return ensemble

    stratum_codes = [pd.factorize(subjects[column])[0] for column in arms]
    if background_columns:
        age, *_ = background_columns
        stratum_codes.append(np.ceil(pd.to_numeric(subjects[age]).rank(pct=True).to_numpy() * _AGE_BANDS))
    # For each row of the data, the position of the row whose covariates will replace its own. At first that is the row
    # itself.
    donor_rows = np.arange(len(rows))
    donor_rows[entry_rows] = entry_rows[
        _representatives(_risk(ensemble, subjects), stratum_codes, rows.outcome.weights[entry_rows])
    ]
    binned_columns = {column: rows.frame[column].array[donor_rows] for column in columns}
    parts = []
    for part in ensemble.parts:
        binned_rows = replace(part.spec.rows, frame=part.spec.rows.frame.assign(**binned_columns))
        parts.append(
            replace(part, spec=replace(part.spec, stored_rows=binned_rows, stored_horizons=part.spec.horizons))
        )
    return replace(ensemble, parts=tuple(parts))


def _risk(ensemble: Ensemble, subjects: pd.DataFrame) -> np.ndarray:
    """A risk score by which to sort the subjects: each one's cumulative hazard half way through follow-up.

    It uses the medians of the parameters' draws in ``ensemble``. In a model average, it uses the model that has most
    draws.
    """
    largest_part = max(ensemble.parts, key=lambda part: len(part.theta))
    at_medians = Predictor(
        Ensemble.of(largest_part.spec, np.median(largest_part.theta, axis=0)[None, None], seed=0, warns=False)
    )
    return at_medians.cumulative_hazard(subjects, ensemble.follow_up / 2).draws.to_numpy().ravel()


def _representatives(risk: np.ndarray, stratum_codes: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Bin the subjects by risk, and return for each the position of its bin's middle subject, with shape (subjects,).

    Subjects are sorted by ``risk`` and cut into bins of about equal total weight. Each array in ``stratum_codes`` has a
    code for every subject, such as its arm, and subjects whose codes differ never share a bin.
    """
    order = np.lexsort([risk, *stratum_codes])
    cumulative_weight = np.cumsum(weights[order]) - weights[order] / 2
    bins = np.column_stack(
        [np.floor(cumulative_weight / weights.sum() * _BINS), *(key[order] for key in stratum_codes)]
    )
    starts = np.flatnonzero(np.diff(bins, axis=0).any(axis=1)) + 1
    representatives = np.empty(len(order), dtype=int)
    for in_bin in np.split(np.arange(len(order)), starts):
        centre = cumulative_weight[in_bin[[0, -1]]].mean()
        representatives[order[in_bin]] = order[in_bin[np.abs(cumulative_weight[in_bin] - centre).argmin()]]
    return representatives
