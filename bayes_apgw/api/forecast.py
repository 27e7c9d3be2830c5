"""A fit or an average, with honest intervals beyond its follow-up."""

import pandas as pd

from ..estimates.ensemble import Ensemble
from ..estimates.forecasting import forecast
from .specified import Specified
from .with_data import WithData


class Forecast(WithData):
    """The result of `Fit.forecast` or `ModelAverage.forecast`. It predicts, contrasts and plots as they do.

    Questions about cure raise a `DataError`. Predictions beyond five times the follow-up raise an
    `AssumptionWarning`.
    """

    def __init__(self, fitted: Ensemble, data_from: Specified) -> None:
        super().__init__(forecast(fitted), data_from)

    def _display(self) -> list[str | pd.DataFrame]:
        ends = {group.label: group.end for group in self._ensemble.spec.horizons.each}
        table = pd.Series(ends).to_frame("follow-up ends")
        return ["Forecast", table, *self._ensemble.notes]
