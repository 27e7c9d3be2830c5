"""Outside sources (earlier studies, survivor counts, opinions), as weighted rows whose likelihood joins the prior.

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

# A covariate whose SD differs greatly between the study and outside data, such as an earlier study, is probably in
# another unit. We warn if one SD is at least this many times the other.
_LARGEST_SD_RATIO = 4.0
# Outside data or opinions whose times lie far beyond the study's probably use another unit of time. We warn if they
# start later than this multiple of the study's follow-up.
_LATEST_START = 5
# We also suspect another unit of time if outside data or opinions end later than this multiple of the study's
# follow-up.
_LATEST_END = 50


@dataclass(frozen=True)
class Spans:
    """What survivor counts or an expert opinion say about survival over one or more spans (intervals) of time.

    Attributes
    ----------
    known
        The information itself: survivor counts, or experts' pooled opinion.
    background
        The cumulative background hazard over each span, with shape (spans,); 0 if the model has none.
    hazard_ratio
        The ratio of the hazard in the population that they are about to that in the study's, leaving out any background
        hazard.
    """

    known: Binomial | Pooled
    background: np.ndarray
    hazard_ratio: float = 1.0

    def cumulative_hazards(self, net_cumulative_hazards: np.ndarray) -> np.ndarray:
        """The all-cause cumulative hazard over each time interval that survivor counts or an opinion are about.

        The argument is the model's cumulative hazard without the background hazard. It is multiplied by the outside
        population's hazard ratio, and the background is added. The last axis runs over the intervals.
        """
        return self.hazard_ratio * net_cumulative_hazards + self.background

    def log_density(self, net_cumulative_hazards: np.ndarray) -> np.ndarray:
        """The unweighted log-likelihood of survivor counts or an opinion, for each time interval that they are about.

        The argument is the model's cumulative hazard over each interval, without the background hazard.
        """
        return self.known.log_density(self.cumulative_hazards(net_cumulative_hazards))


@dataclass(frozen=True)
class OutsideSource:
    """An earlier study, survivor counts or an expert opinion, held as rows whose likelihood multiplies the prior.

    The rows are not subjects of the study, so follow-up, plots, LOO and standardisation never count them.

    Attributes
    ----------
    label
        The source's name in ``log_prior``, in ``to_pymc()``, in ``power_scale(parts=)`` and in a saved file.
    description
        What the prior is multiplied by, in words, for the printed model.
    stored_rows
        The source's rows as the likelihood's arrays, or None for an earlier study in a fit that was saved without its
        rows.
    spans
        What survivor counts or an opinion say about survival over each row's interval of time. The rows then have no
        events, and each row's weight is the power to which its likelihood is raised. None for an earlier study, whose
        rows are ordinary lifetimes.
    """

    label: str
    description: str
    stored_rows: Rows | None
    spans: Spans | None = None

    @property
    def has_weight(self) -> bool:
        """Whether this earlier study, table of counts or opinion affects the posterior: some row has a weight above 0.

        It is taken to do so if the fit was saved without these rows.
        """
        return self.stored_rows is None or bool(self.stored_rows.outcome.weights.any())

    @property
    def rows(self) -> Rows:
        return require_rows(self.stored_rows)

    def to_the_power(self, power: float) -> Self:
        """A copy of this earlier study, table of counts or opinion, with its likelihood raised to ``power``."""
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

# The name under which the earlier study of the argument borrow= appears in results and saved files.
BORROWED = "borrowed"


def borrowed_source(prior: Borrowed, coder: RowCoder | None) -> OutsideSource:
    """The earlier study that was passed as ``borrow=``, as rows whose likelihood multiplies the prior.

    ``coder`` turns the study's table into the model's arrays. It is None for a fit that was saved without its rows, and
    the result then has only a line of text that describes the study.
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
    """Warn of each numeric covariate whose values in ``source`` are unlike those in the study's ``rows``.

    ``source`` is an earlier study, survivor counts or an opinion. If a covariate is centred, scaled or coded
    differently in the two, its effect absorbs the difference between them.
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
    """Warn if the times of an earlier study, survivor counts or an opinion seem to be in another unit.

    The sign is that they lie far beyond ``follow_up``, the last time observed in the study.
    """
    outcome = source.rows.outcome
    if outcome.entry.min() > _LATEST_START * follow_up or outcome.last_seen.max() > _LATEST_END * follow_up:
        warn(
            f"The {source.label} evidence runs from time {outcome.entry.min():g} to {outcome.last_seen.max():g}, "
            f"and the study's follow-up ends at {follow_up:.4g}. Check that both are in the same unit.",
            DataWarning,
        )


def _ranges_disagree(in_study: np.ndarray, in_source: np.ndarray) -> bool:
    """Whether a covariate seems to be coded differently in the study and in a source of outside data or opinion.

    If it has two values in the study, the source must have no others. Otherwise the source's median must be within the
    study's range, and the two SDs must be comparable.
    """
    if len(np.unique(in_study)) == 2:
        return not np.isin(in_source, in_study).all()
    if not in_study.min() <= np.median(in_source) <= in_study.max():
        return True
    # If the covariate has a single value in the outside data, as when all had the same dose, its SD says nothing about
    # the unit.
    return bool(
        np.ptp(in_source) > 0 and not 1 / _LARGEST_SD_RATIO < in_source.std() / in_study.std() < _LARGEST_SD_RATIO
    )
