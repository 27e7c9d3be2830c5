"""A fit or an average, with honest intervals beyond its follow-up."""

import pandas as pd

from ..prediction.ensemble import Ensemble
from ..wrappers.forecasting import forecast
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
        horizons = self._ensemble.spec.horizons
        table = pd.DataFrame(
            {"follow-up ends": [group.end for group in horizons.each], "drift starts": horizons.shared_ends},
            index=[group.label for group in horizons.each],
        )
        return ["Forecast", table, *self._ensemble.notes]
