"""What a change to the survival curves, such as a forecast or a waning effect, must tell the rest of the library."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import pandas as pd

from ..curves.curve import Curve
from ..specification.specification import Specification
from .answer import Answer, Measure
from .batch import Batch
from .quantities import Quantity
from .target import Target


class Wrapper(ABC):
    """A change to the net survival curves of an ensemble, which carries its own label, caveats and refusals.

    Predictions, plots, simulation, saving and the report know a wrapper only through this class.

    Attributes
    ----------
    label
        The wrapper's name in headings and in saved files, such as "forecast".
    replaces_tail
        Whether the curves beyond follow-up come from the wrapper and the data, in place of the model's own tail.
        Such a wrapper has no meaning under the prior.
    notes
        The sentences that every estimate from the wrapped curves carries.
    """

    label: ClassVar[str]
    replaces_tail: ClassVar[bool] = False
    notes: tuple[str, ...]

    @abstractmethod
    def curve(self, batch: Batch) -> Curve:
        """The changed curves for a batch. ``batch.curve()`` gives the curves before this change."""

    @abstractmethod
    def call(self) -> str:
        """The text of the Python call that makes this wrapper, such as ``forecast()``, for the report to show."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The wrapper as plain data for a saved file. `from_record` must give back exactly the same curves."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: dict[str, Any], spec: Specification) -> Self:
        """The wrapper that `record` describes. ``spec`` is the saved model that it wraps."""

    def refuse_quantity(self, quantity: Quantity) -> None:  # noqa: B027
        """Raise a `DataError` if the wrapped curves can't give this quantity. By default they give all."""

    def refuse_target(self, target: Target) -> None:  # noqa: B027
        """Raise a `DataError` if the wrapper can't make curves for these rows. By default it can for all."""

    def measures(self, quantity: Quantity) -> dict[str, Measure]:
        """The extra figures, by name, that must be computed along with this quantity so that `caveats` can use them."""
        return {}

    def caveats(self, answer: Answer) -> list[str]:
        """The warnings that this wrapper has about one estimate."""
        return []

    def simulation_caveats(self, last_time: float) -> list[str]:
        """The warnings that this wrapper has about simulated data which run up to ``last_time``."""
        return []

    def ends_effect_of(self, column: str) -> bool:
        """Whether the wrapper makes this covariate's effect on the hazard end at some time."""
        return False

    def last_change(self) -> float:
        """The latest time at which the wrapper starts or completes a change to the hazard, or 0 if there is none.

        The report shows estimates beyond that time, so that the change can be seen.
        """
        return 0.0

    def plot_end(self) -> float | None:
        """The time up to which plots run by default, or None to leave that to the data."""
        return None

    def tables(self) -> list[pd.DataFrame]:
        """Any tables that describe the wrapper, for its printed form and the report."""
        return []
