"""Evidence from outside the study, as weighted rows whose likelihood counts as part of the prior.

The sampler, the PyMC model, power-scaling, the printed model and saved files all loop over one list of `Evidence`.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..common.inputs import is_number
from ..data.table import as_frame, numbers
from ..errors import DataError, DataWarning, Message, message_of, warn
from .rows import RowCoder, Rows, require_rows
from .structure import Structure

# A covariate's SD differs between studies by less than this factor, unless its unit does.
_WIDER = 4.0


@dataclass(frozen=True)
class Evidence:
    """One source's rows. They are no subjects: follow-up, plots, LOO and standardisation never see them.

    Attributes
    ----------
    label
        Its name in ``log_prior``, in ``to_pymc()``, in ``power_scale(parts=)`` and in a saved file.
    description
        What the prior is multiplied by, in words.
    stored_rows
        None in a fit that was saved without its rows.
    """

    label: str
    description: str
    stored_rows: Rows | None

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
        if not (is_number(self.weight) and 0 <= self.weight <= 1):
            raise DataError(f"The weight of a power prior must lie between 0 and 1, not {self.weight!r}.")
        object.__setattr__(self, "data", as_frame(self.data, "The earlier study").copy())


BORROWED = "borrowed"


def borrowed_evidence(prior: PowerPrior, coder: RowCoder | None) -> Evidence:
    description = f"the likelihood of an earlier study, to the power {prior.weight:g}"
    if coder is None:
        return Evidence(BORROWED, description, None)
    try:
        rows = coder.rows(prior.data)
    except DataError as error:
        where = Message("In the earlier study of borrow=: ", "In the earlier study that the model file borrows: ")
        raise DataError(where + message_of(error)) from None
    return Evidence(BORROWED, description, rows.to_the_power(prior.weight))


def warn_of_other_ranges(source: Evidence, rows: Rows, structure: Structure) -> None:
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


def _ranges_disagree(own: np.ndarray, other: np.ndarray) -> bool:
    if len(np.unique(own)) == 2:
        return not np.isin(other, own).all()
    if not own.min() <= np.median(other) <= own.max():
        return True
    # One value, as when all had the same dose, says nothing of the unit.
    return bool(np.ptp(other) > 0 and not 1 / _WIDER < other.std() / own.std() < _WIDER)
