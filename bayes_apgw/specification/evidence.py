"""Evidence from outside the study, as weighted rows whose likelihood counts as part of the prior.

The sampler, the PyMC model, power-scaling, the printed model and saved files all loop over one list of `Evidence`.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from ..common.inputs import is_number
from ..data.table import as_frame
from ..errors import DataError, Message, message_of
from .rows import RowCoder, Rows, require_rows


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
