"""Evidence from outside the study, as weighted rows whose terms count as part of the prior.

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

# A covariate's SD differs between studies by less than this factor, unless its unit does.
_WIDER = 4.0
# In multiples of the study's follow-up.
_LATEST_START = 5
_LATEST_END = 50


@dataclass(frozen=True)
class Spans:
    """What is ``known`` of survival over each row's span of time. ``background`` is that hazard's integral over it."""

    known: Binomial | Pooled
    background: np.ndarray
    hazard_ratio: float = 1.0

    def totals(self, net_totals: np.ndarray) -> np.ndarray:
        """The source's own cumulative hazards, from the model's. The spans are on the last axis."""
        return self.hazard_ratio * net_totals + self.background

    def log_density(self, net_totals: np.ndarray) -> np.ndarray:
        return self.known.log_density(self.totals(net_totals))


@dataclass(frozen=True)
class OutsideSource:
    """One source's rows. They are no subjects: follow-up, plots, LOO and standardisation never see them.

    Attributes
    ----------
    label
        Its name in ``log_prior``, in ``to_pymc()``, in ``power_scale(parts=)`` and in a saved file.
    description
        What the prior is multiplied by, in words.
    stored_rows
        None for an earlier study in a fit that was saved without its rows.
    spans
        None if the rows are lifetimes. Otherwise they have no events, and each one's weight is its term's power.
    """

    label: str
    description: str
    stored_rows: Rows | None
    spans: Spans | None = None

    @property
    def has_weight(self) -> bool:
        """Whether it has any weight."""
        return self.stored_rows is None or bool(self.stored_rows.outcome.weights.any())

    @property
    def rows(self) -> Rows:
        return require_rows(self.stored_rows)

    def to_the_power(self, power: float) -> Self:
        return replace(self, stored_rows=self.rows.to_the_power(power))


@dataclass(frozen=True, eq=False)
class PowerPrior:
    """An earlier study as prior information: its likelihood raised to a power.

    Parameters
    ----------
    data : DataFrame
        The earlier study, with the same columns, units and coding as the model's own data.
    weight : float
        From 0, which ignores it, to 1, which pools the two studies.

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
    """An earlier study as prior information, which is discounted as far as its baseline conflicts with the new one's.

    Its hazard may differ by the log ratio ``beta_shift``, and in a mixture its log odds of cure by ``cure_shift``.
    Their default priors, Cauchy(0, 0.1) and Cauchy(0, 0.2), favour agreement but give way to conflict. The two
    studies share the shapes and the covariates' effects in full.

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

BORROWED = "borrowed"


def borrowed_source(prior: Borrowed, coder: RowCoder | None) -> OutsideSource:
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
    """A covariate that is centred, scaled or coded otherwise in one study takes up the difference between the two."""
    for column in structure.covariates:
        if column in structure.factor_levels:
            continue
        own = numbers(rows.frame[column])
        other = numbers(source.rows.frame[column])
        if _ranges_disagree(own, other):
            warn(
                f"Column {column!r} runs from {own.min():.4g} to {own.max():.4g} in the data, but from "
                f"{other.min():.4g} to {other.max():.4g} in the {source.label} rows. Both need the same centring, "
                "unit and coding, or its effect will take up the difference between them.",
                DataWarning,
            )


def warn_of_other_units(source: OutsideSource, follow_up: float) -> None:
    outcome = source.rows.outcome
    if outcome.entry.min() > _LATEST_START * follow_up or outcome.last_seen.max() > _LATEST_END * follow_up:
        warn(
            f"The {source.label} evidence runs from time {outcome.entry.min():g} to {outcome.last_seen.max():g}, "
            f"and the study's follow-up ends at {follow_up:.4g}. Check that both are in the same unit.",
            DataWarning,
        )


def _ranges_disagree(own: np.ndarray, other: np.ndarray) -> bool:
    if len(np.unique(own)) == 2:
        return not np.isin(other, own).all()
    if not own.min() <= np.median(other) <= own.max():
        return True
    # One value, as when all had the same dose, says nothing of the unit.
    return bool(np.ptp(other) > 0 and not 1 / _WIDER < other.std() / own.std() < _WIDER)
