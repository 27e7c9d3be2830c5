"""Leave-one-out cross-validation (LOO) by Pareto-smoothed importance sampling, leaving out one subject at a time.

Subjects are processed in batches, so that the log-likelihood of every subject at every draw is never held at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats import ELPDDataLOO
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ..coding.rows import Rows
from ..coding.structure import ROW_DIM
from ..common.progress import progress
from ..common.threads import run_on_all_cores
from ..density.packing import pointwise_log_likelihood
from ..errors import WARNING_FILTERS, AssumptionWarning, ConvergenceWarning, Message, listing, warn
from ..inference.nuts import sample
from ..inference.posterior import Posterior
from ..specification.description import short_name
from ..specification.specification import Specification
from .psis import good_k, log_sum_exp, smoothed

# In leave-one-out cross-validation, a subject whose importance weights are unreliable is scored by a refit without that
# subject. This is the default limit on the number of such refits.
MAX_REFITS = 20
# To limit memory, the subjects that are processed at once have about this many log-likelihood values (rows times draws)
# at most.
_BATCH_CELLS = 1_500_000
# Even a small study's subjects are split into about this many sets, so that several cores can share the work.
_FEWEST_BATCHES = 4


@dataclass(frozen=True)
class SubjectBatch:
    """The log-likelihoods and leave-one-out importance weights of some consecutive subjects, at every draw.

    Attributes
    ----------
    subjects
        The numbers of the batch's subjects among all subjects.
    positions
        The positions of those subjects' rows among the fitted rows.
    owners
        The position within the batch of the subject to whom each of those rows belongs.
    log_likelihood
        Each subject's log-likelihood, with shape (subjects, draws).
    log_weights
        The logs of the Pareto-smoothed weights that turn the posterior into one without that subject, with shape
        (subjects, draws). Each subject's weights sum to 1.
    pareto_k
        The Pareto k of each subject's weights, which says how reliable they are.
    """

    subjects: slice
    positions: np.ndarray
    owners: np.ndarray
    log_likelihood: np.ndarray
    log_weights: np.ndarray
    pareto_k: np.ndarray


class LeftOutSubjects:
    """The subjects that cross-validation leaves out in turn. Without ``subject=``, each row is a subject.

    If the weights are counts, and each subject's rows share one weight, a subject of weight n stands for n identical
    subjects, and only one of those copies is left out. Otherwise a subject is left out with all its weight.

    Attributes
    ----------
    of_row
        The number of each row's subject.
    first_rows
        The position of each subject's first row in the table.
    copies
        The number of identical subjects that each subject stands for.
    one_copy
        The fitted rows, each with the weight that is removed when its subject is left out.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        weights = spec.rows.outcome.weights
        self.of_row = spec.rows.subject_numbers()
        _, self.first_rows = np.unique(self.of_row, return_index=True)
        shared_by_subject = np.array_equal(weights, weights[self.first_rows][self.of_row])
        are_counts = spec.rows.outcome.weights_are_counts and shared_by_subject
        self.copies = weights[self.first_rows].astype(int) if are_counts else np.ones(len(self.first_rows), dtype=int)
        self.one_copy: Rows = spec.rows.weighted(np.minimum(weights, 1.0)) if are_counts else spec.rows

    def for_each_batch(
        self, posterior: Posterior, use: Callable[[SubjectBatch], None], description: str, progressbar: bool
    ) -> None:
        """Compute the leave-one-out importance weights for a few subjects at a time, and call ``use`` on each such set.

        ``use`` is called from several threads at once. ``description`` is the label of the progress bar.
        """
        theta = posterior.flat
        count = len(self.first_rows)
        order = np.argsort(self.of_row, kind="stable")
        starts = np.searchsorted(self.of_row[order], np.arange(count + 1))
        step = max(1, int(_BATCH_CELLS / len(theta) * count / len(order)))
        step = min(step, math.ceil(count / _FEWEST_BATCHES))
        efficiency = _relative_efficiency(posterior)

        def run(first: int) -> None:
            subjects = slice(first, min(first + step, count))
            positions = order[starts[subjects.start] : starts[subjects.stop]]
            terms = pointwise_log_likelihood(self.spec.structure, self.one_copy.take(positions), theta)
            if len(positions) > subjects.stop - first:
                terms = np.add.reduceat(terms, starts[subjects] - starts[first], axis=1)
            terms = np.ascontiguousarray(terms.T)
            log_weights, pareto_k = smoothed(-terms, efficiency)
            use(SubjectBatch(subjects, positions, self.of_row[positions] - first, terms, log_weights, pareto_k))

        run_on_all_cores(run, range(0, count, step), description, progressbar)

    def without(self, subject: int) -> Specification:
        """The model to refit for cross-validation without subject number ``subject``, whose rows' weights are lowered.

        If the subject's weight is a count of identical subjects, only one of those is left out.
        """
        weights = self.spec.rows.outcome.weights - np.where(self.of_row == subject, self.one_copy.outcome.weights, 0.0)
        return self.spec.with_rows(self.spec.rows.weighted(weights))


def warn_unless_rows_are_subjects(spec: Specification) -> None:
    """Warn that ArviZ's own ``loo()`` would mislead, if a subject has several rows or a row counts several subjects."""
    subjects = LeftOutSubjects(spec)
    if len(subjects.first_rows) < len(subjects.of_row) or subjects.copies.max() > 1:
        warn(
            "ArviZ's loo() would leave out one whole row at a time, and here a row is a part of a subject, or "
            "stands for several. Use fit.loo() and compare(), which leave out one subject.",
            AssumptionWarning,
        )


def _relative_efficiency(posterior: Posterior) -> float:
    """The effective sample size as a share of the number of draws, averaged over the first 50 parameters at most."""
    with WARNING_FILTERS:
        sizes = array_stats.ess(np.moveaxis(posterior.theta[..., :50], -1, 0), method="mean")
    return float(np.nan_to_num(np.mean(sizes) / len(posterior.flat), nan=1.0))


def leave_one_out(posterior: Posterior, max_refits: int, progressbar: bool, warns: bool = True) -> ELPDDataLOO:
    """The leave-one-out cross-validation of a posterior, as ArviZ's result, with one score for each subject.

    Up to ``max_refits`` subjects whose importance weights are unreliable are scored by a refit without them, worst
    first. If ``warns``, a warning names any that are still unreliable.
    """
    spec = posterior.spec
    subjects = LeftOutSubjects(spec)
    draws = len(posterior.flat)
    elpd, in_sample, pareto_k = np.empty((3, len(subjects.first_rows)))

    def score(batch: SubjectBatch) -> None:
        elpd[batch.subjects] = log_sum_exp(batch.log_weights + batch.log_likelihood)
        in_sample[batch.subjects] = log_sum_exp(batch.log_likelihood) - np.log(draws)
        pareto_k[batch.subjects] = batch.pareto_k

    subjects.for_each_batch(posterior, score, "Leave-one-out", progressbar)

    worst = [subject for subject in np.argsort(-pareto_k)[:max_refits] if pareto_k[subject] > good_k(draws)]
    with progress(len(worst), "Refitting", progressbar) as bar:
        for subject in worst:
            refit = sample(subjects.without(subject), posterior.settings)
            if refit.diagnostics.ok:
                left_out = subjects.one_copy.take(np.flatnonzero(subjects.of_row == subject))
                terms = pointwise_log_likelihood(spec.structure, left_out, refit.flat)
                elpd[subject] = logsumexp(terms.sum(axis=1)) - np.log(draws)
                pareto_k[subject] = 0.0
            bar.update()

    subject_column = spec.arguments.subject
    unreliable = pareto_k > good_k(draws)
    if unreliable.any() and warns:
        names = spec.rows.frame.index if subject_column is None else spec.rows.frame[subject_column]
        warn(
            f"LOO is unreliable for {'rows' if subject_column is None else 'subjects'} "
            f"{listing(names.take(subjects.first_rows[unreliable]))} of {short_name(spec)}: "
            f"Pareto k is above {good_k(draws):.2f}, and no converged refit replaced it. "
            + Message("Raise max_refits= or draws=.", "Fit again with more draws=."),
            ConvergenceWarning,
        )
    elpd, in_sample, pareto_k = (np.repeat(values, subjects.copies) for values in (elpd, in_sample, pareto_k))
    coords = {ROW_DIM if subject_column is None else "subject": np.arange(len(elpd))}
    return ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var(ddof=min(1, len(elpd) - 1)))),
        p=float((in_sample - elpd).sum()),
        n_samples=draws,
        n_data_points=len(elpd),
        scale="log",
        warning=bool(unreliable.any()),
        good_k=good_k(draws),
        elpd_i=xr.DataArray(elpd, coords),
        pareto_k=xr.DataArray(pareto_k, coords),
    )
