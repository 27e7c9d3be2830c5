"""How covariates and parameters make the linear predictors. It holds nothing about any one row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.inputs import Level
from ..curves.composition import net_curve
from ..curves.curve import Curve
from ..data.design import Design
from ..family.components import COMPONENTS

# The observed variable and its dimension, in PyMC models and for ArviZ.
OBSERVED = "time"
ROW_DIM = "obs"


@dataclass(frozen=True)
class Grouping:
    column: str
    levels: list[Level]


@dataclass(frozen=True)
class Structure:
    """Parameters travel as one vector: coefficients by component, any shifts, the groupings' SDs, then their effects.

    Attributes
    ----------
    offsets
        The constant in each of the five predictors: a fixed value, the time scale in ``tau``, or 0.
    shifts
        The components in which an earlier study's baseline may differ. Predictions never see that.
    """

    designs: dict[str, Design]
    offsets: dict[str, float]
    groups: dict[str, Grouping]
    time_scale: float
    shifts: tuple[str, ...] = ()

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each posterior variable lies in the vector."""
        sizes = {name: len(design.names) for name, design in self.designs.items()}
        sizes |= dict.fromkeys(self.scalars, 1)
        sizes |= {f"{name}_group": len(grouping.levels) for name, grouping in self.groups.items()}
        slices = {}
        start = 0
        for name, size in sizes.items():
            slices[name] = slice(start, start + size)
            start += size
        return slices

    @cached_property
    def labels(self) -> list[str]:
        """The names of the top-level parameters: all but the group effects."""
        coefficients = [f"{name}[{column}]" for name, design in self.designs.items() for column in design.names]
        return coefficients + self.scalars

    @property
    def scalars(self) -> list[str]:
        """The top-level parameters that are no coefficients."""
        return [*(f"{name}_shift" for name in self.shifts), *(f"{name}_sd" for name in self.groups)]

    @property
    def size(self) -> int:
        return max(place.stop for place in self.slices.values())

    @property
    def dims(self) -> dict[str, str]:
        """The dimension of each posterior variable that has one."""
        coefficients = {name: f"{name}_coef" for name in self.designs}
        return coefficients | {f"{name}_group": f"{name}_level" for name in self.groups}

    @property
    def coords(self) -> dict[str, list[str]]:
        coefficients = {f"{name}_coef": design.names for name, design in self.designs.items()}
        levels = {f"{name}_level": list(map(str, grouping.levels)) for name, grouping in self.groups.items()}
        return coefficients | levels

    @property
    def mixture(self) -> bool:
        return "cure" in self.designs

    @property
    def has_ridge(self) -> bool:
        return "tau" in self.designs and "beta" in self.designs

    @property
    def allows_cure(self) -> bool:
        return self.mixture or "nu" in self.designs or self.offsets["nu"] < 0

    @cached_property
    def cuts(self) -> list[float]:
        """The times at which an effect changes."""
        return sorted({cut for design in self.designs.values() for cut in design.cuts})

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(column for design in self.designs.values() for column in design.levels))

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(grouping.column for grouping in self.groups.values()))

    @property
    def columns(self) -> list[str]:
        """Every column that a predictor reads."""
        return list(dict.fromkeys(self.covariates + self.group_columns))

    @property
    def factor_levels(self) -> dict[str, list[Level]]:
        return {name: levels for design in self.designs.values() for name, levels in design.levels.items() if levels}

    def components_with(self, column: str) -> list[str]:
        """The components through which a column acts."""
        designed = [name for name, design in self.designs.items() if column in design.levels]
        grouped = [name for name, grouping in self.groups.items() if grouping.column == column]
        return [name for name in COMPONENTS if name in designed + grouped]

    def predictors(
        self, theta: np.ndarray, matrices: dict[str, np.ndarray], codes: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Each predictor by draw and row; one that is the same for all rows has a single column."""
        result = {}
        for name in COMPONENTS:
            values = np.full((len(theta), 1), self.offsets[name])
            if name in self.designs:
                coefficients = theta[:, self.slices[name]]
                if self.designs[name].has_covariates:
                    values = values + coefficients @ matrices[name].T
                else:  # An intercept alone.
                    values = values + coefficients
            if name in codes:
                effects = theta[:, self.slices[f"{name}_group"]]
                values = values + effects[:, codes[name]]
            result[name] = values
        return result

    def curve(self, predictors: Sequence[Mapping[str, np.ndarray]], starts: Sequence[np.ndarray]) -> Curve:
        """The model's net survival curves, from its linear predictors in each period and the periods' start times.

        Every prediction and simulation gets a model's curves from here, so nothing else needs to know their form.
        """
        return net_curve(predictors, starts, self.mixture)

    def steady_curve(self, predictors: Mapping[str, np.ndarray]) -> Curve:
        """The model's net survival curves for linear predictors that never change."""
        return self.curve([predictors], [np.zeros(1)])
