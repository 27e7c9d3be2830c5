"""What a change to the survival curves, such as a forecast or a waning effect, must tell the rest of the library."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from ..curves.curve import Curve
from ..specification.specification import Specification
from .answer import Answer, Measure
from .batch import Batch
from .quantities import Quantity
from .target import Target


class Wrapper(ABC):
    """A change to a model's survival curves, such as a forecast or waning, with its own label, warnings and refusals.

    It acts before any background hazard is added. Predictions, plots, simulation, saving and the report know a wrapper
    only through this class.

    Attributes
    ----------
    label
        The wrapper's name in headings and in saved files, such as "forecast".
    replaces_tail
        Whether the curves beyond follow-up may come from the wrapper, in place of the model's own tail.
        Such a wrapper has no meaning under the prior.
    """

    label: ClassVar[str]
    replaces_tail: ClassVar[bool] = False

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """The sentences that every estimate from the changed curves carries."""

    @abstractmethod
    def curve(self, batch: Batch) -> Curve:
        """The survival curves of a batch of draws and rows, after this change (such as a forecast or waning).

        ``batch.curve()`` gives the curves before the change.
        """

    @abstractmethod
    def call(self) -> str:
        """The Python call that asks for this change to the curves, such as ``forecast()``, as text for the report."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """This change to the survival curves (such as a forecast or waning) as plain data, for a saved file.

        `from_record` must rebuild from it a change that gives exactly the same curves.
        """

    @classmethod
    @abstractmethod
    def from_record(cls, record: dict[str, Any], specs: list[Specification]) -> Self:
        """Rebuild a change to the survival curves (such as a forecast or waning) from its plain data in a saved file.

        ``specs`` are the saved models whose curves it changes.
        """

    def refuse_target(self, target: Target) -> None:  # noqa: B027
        """Raise a `DataError` if this change to the curves (such as a forecast) can't be made for the rows ``target``.

        By default nothing is refused.
        """

    def measures(self, quantity: Quantity) -> dict[str, Measure]:
        """The extra figures that the warnings of this change to the curves (such as a forecast) need, by name.

        Each is a function of the survival curves, which is computed along with ``quantity`` and read by `caveats`.
        """
        return {}

    def caveats(self, answer: Answer) -> list[str]:
        """The warnings that this change to the curves (such as a forecast) has about the estimate ``answer``."""
        return []

    def simulation_caveats(self, last_time: float) -> list[str]:
        """The warnings that this change to the curves (such as a forecast) has for data simulated to ``last_time``."""
        return []

    def ends_effect_of(self, column: str) -> bool:
        """Whether this change to the survival curves ends the covariate's effect on the hazard, as waning does."""
        return False

    def last_change(self) -> float:
        """The latest time at which this change to the curves starts (a forecast) or is complete (waning), or else 0.

        The report shows estimates beyond that time, so that the change can be seen.
        """
        return 0.0

    def plot_end(self) -> float | None:
        """The time up to which the changed curves (such as a forecast) are plotted, or None for the usual time."""
        return None

    def alternatives(self) -> "dict[str, Wrapper]":
        """This change to the curves under each of the choices that a user has, by name, for showing side by side."""
        return {}
