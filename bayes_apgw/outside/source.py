"""Outside sources, each held as weighted rows whose likelihood counts as part of the prior.

The sampler, the PyMC model, power-scaling, the printed model and saved files all loop over one list of `OutsideSource`.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..coding.rows import RowCoder, Rows, require_rows
from ..coding.structure import Structure
from ..data.table import as_frame, numbers
from ..errors import DataError, DataWarning, Message, message_of, warn
from .counts import Binomial, check_weight
from .pooled_opinion import Pooled

# A covariate whose SD differs greatly between the study and an outside source is probably in another unit. We warn if
# one SD is at least this many times the other.
_LARGEST_SD_RATIO = 4.0
# An outside source whose times lie far beyond the study's probably uses another unit of time. We warn if it starts, or
# ends, later than these multiples of the study's follow-up.
_LATEST_START = 5
_LATEST_END = 50


@dataclass(frozen=True)
class Spans:
    """What an outside source says about survival over a span of time, for each of its rows.

    Attributes
    ----------
    known
        The information itself: survivor counts, or experts' pooled opinion.
    background
        The cumulative background hazard over each span, with shape (spans,); 0 if the model has none.
    hazard_ratio
        The ratio of the net hazard in the source's population to that in the study's.
    """

    known: Binomial | Pooled
    background: np.ndarray
    hazard_ratio: float = 1.0

    def cumulative_hazards(self, net_cumulative_hazards: np.ndarray) -> np.ndarray:
        """The all-cause cumulative hazard over each span in the source's population, from the model's net one.

        The last axis of the argument, and of the result, runs over the spans.
        """
        return self.hazard_ratio * net_cumulative_hazards + self.background

    def log_density(self, net_cumulative_hazards: np.ndarray) -> np.ndarray:
        """Each span's log-likelihood, before any weight, given the model's net cumulative hazard over that span."""
        return self.known.log_density(self.cumulative_hazards(net_cumulative_hazards))


@dataclass(frozen=True)
class OutsideSource:
    """An earlier study, survivor counts or an opinion, coded as rows whose likelihood multiplies the prior.

    The rows are not subjects of the study, so follow-up, plots, LOO and standardisation never count them.

    Attributes
    ----------
    label
        The source's name in ``log_prior``, in ``to_pymc()``, in ``power_scale(parts=)`` and in a saved file.
    description
        What the prior is multiplied by, in words, for the printed model.
    stored_rows
        The source's coded rows, or None for an earlier study in a fit that was saved without its rows.
    spans
        What survivor counts or an opinion say about survival over each row's span of time. The rows then have no
        events, and each row's weight is the power to which its likelihood is raised. None for an earlier study, whose
        rows are ordinary lifetimes.
    """

    label: str
    description: str
    stored_rows: Rows | None
    spans: Spans | None = None

    @property
    def has_weight(self) -> bool:
        """Whether the source affects the posterior: some row's weight is above 0. True if its rows weren't saved."""
        return self.stored_rows is None or bool(self.stored_rows.outcome.weights.any())

    @property
    def rows(self) -> Rows:
        return require_rows(self.stored_rows)

    def to_the_power(self, power: float) -> Self:
        """A copy of the source with its likelihood raised to ``power``."""
        return replace(self, stored_rows=self.rows.to_the_power(power))


@dataclass(frozen=True, eq=False)
class PowerPrior:
    """An earlier study as prior information, for ``borrow=``: the prior is multiplied by a power of its likelihood.

    Parameters
    ----------
    data : DataFrame
        The earlier study, with the same columns, units and coding as the model's own data.
    weight : float
        The power, from 0, which ignores the earlier study, to 1, which pools the two studies.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> data = apgw.datasets.melanoma()
    >>> earlier = apgw.priors.PowerPrior(data[200:], weight=0.5)
    >>> model = apgw.Model(data[:200], time="time", event="event", beta="treatment", borrow=earlier)
    >>> print(str(model).splitlines()[-1].strip())
    times the likelihood of an earlier study, to the power 0.5
    """

    data: pd.DataFrame = field(repr=False)
    weight: float

    def __post_init__(self) -> None:
        check_weight(self.weight, "a power prior")
        object.__setattr__(self, "data", as_frame(self.data, "The earlier study").copy())


@dataclass(frozen=True, eq=False)
class CommensuratePrior:
    """An earlier study as prior information, for ``borrow=``, which counts for less the more its baseline differs.

    The earlier study's log hazard may differ from the new study's by the parameter ``beta_shift``, and in a mixture
    its log odds of cure by ``cure_shift``. Their default priors, Cauchy(0, 0.1) and Cauchy(0, 0.2), favour a small
    difference but allow a large one if the data show it. The two studies have the same shape parameters and the same
    effects of covariates.

    Parameters
    ----------
    data : DataFrame
        The earlier study, with the same columns, units and coding as the model's own data.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> data = apgw.datasets.melanoma()
    >>> earlier = apgw.priors.CommensuratePrior(data[200:])
    >>> model = apgw.Model(data[:200], time="time", event="event", beta="treatment", borrow=earlier)
    >>> print(str(model).splitlines()[-1].strip())
    times the likelihood of an earlier study, whose baseline may differ
    """

    data: pd.DataFrame = field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_frame(self.data, "The earlier study").copy())


type Borrowed = PowerPrior | CommensuratePrior

# The label of the outside source that is made from the earlier study of borrow=.
BORROWED = "borrowed"


def borrowed_source(prior: Borrowed, coder: RowCoder | None) -> OutsideSource:
    """The earlier study of ``borrow=`` as an `OutsideSource`.

    ``coder`` is None for a fit that was saved without its rows. The source then has a description but no rows.
    """
    how = f"to the power {prior.weight:g}" if isinstance(prior, PowerPrior) else "whose baseline may differ"
    description = f"the likelihood of an earlier study, {how}"
    if coder is None:
        return OutsideSource(BORROWED, description, None)
    try:
        rows = coder.rows(prior.data)
    except DataError as error:
        where = Message("In the earlier study of borrow=: ", "In the earlier study that the model file borrows: ")
        raise DataError(where + message_of(error)) from None
    if isinstance(prior, PowerPrior):
        return OutsideSource(BORROWED, description, rows.to_the_power(prior.weight))
    return OutsideSource(BORROWED, description, replace(rows, shifted=True))


def warn_of_other_ranges(source: OutsideSource, rows: Rows, structure: Structure) -> None:
    """Warn of each numeric covariate whose values in an outside source are unlike those in the study's ``rows``.

    If a covariate is centred, scaled or coded differently in the two, its effect absorbs the difference between them.
    """
    for column in structure.covariates:
        if column in structure.factor_levels:
            continue
        in_study = numbers(rows.frame[column])
        in_source = numbers(source.rows.frame[column])
        if _ranges_disagree(in_study, in_source):
            warn(
                f"Column {column!r} runs from {in_study.min():.4g} to {in_study.max():.4g} in the data, but from "
                f"{in_source.min():.4g} to {in_source.max():.4g} in the {source.label} rows. Both need the same "
                "centring, unit and coding, or its effect will take up the difference between them.",
                DataWarning,
            )


def warn_of_other_units(source: OutsideSource, follow_up: float) -> None:
    """Warn if an outside source's times lie so far beyond the study's follow-up that their unit may be different."""
    outcome = source.rows.outcome
    if outcome.entry.min() > _LATEST_START * follow_up or outcome.last_seen.max() > _LATEST_END * follow_up:
        warn(
            f"The {source.label} evidence runs from time {outcome.entry.min():g} to {outcome.last_seen.max():g}, "
            f"and the study's follow-up ends at {follow_up:.4g}. Check that both are in the same unit.",
            DataWarning,
        )


def _ranges_disagree(in_study: np.ndarray, in_source: np.ndarray) -> bool:
    """Whether a covariate seems to be coded differently in the study and in an outside source.

    If it has two values in the study, the source must have no others. Otherwise the source's median must be within the
    study's range, and the two SDs must be comparable.
    """
    if len(np.unique(in_study)) == 2:
        return not np.isin(in_source, in_study).all()
    if not in_study.min() <= np.median(in_source) <= in_study.max():
        return True
    # If the source has a single value, as when all had the same dose, its SD says nothing about the unit.
    return bool(
        np.ptp(in_source) > 0 and not 1 / _LARGEST_SD_RATIO < in_source.std() / in_study.std() < _LARGEST_SD_RATIO
    )
