"""The layout of the parameter vector, and how parameters and design matrices give the linear predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.inputs import Level
from ..curves.composition import net_curve
from ..curves.curve import Curve
from ..data.design import Design
from ..family.components import COMPONENTS, Component
from ..family.cure_forms import NON_MIXTURE, CureForm

# OBSERVED is the name of the observed variable in PyMC models and in results for ArviZ. ROW_DIM is the name of its
# dimension, which runs over the rows.
OBSERVED = "time"
ROW_DIM = "obs"


@dataclass(frozen=True)
class Grouping:
    """A column that puts the rows into groups, such as centres, and its levels. Each level has a random effect."""

    column: str
    levels: list[Level]


@dataclass(frozen=True)
class Structure:
    """The layout of a model's parameter vector, and the rule that turns it into linear predictors. It holds no rows.

    The vector has, in order: the coefficients of each component (tau, beta, alpha, nu and cure), any shifts for an
    earlier study, the SD of each grouping's effects, and the group (random) effects. All but the group effects are
    called the top-level parameters.

    Attributes
    ----------
    designs
        The fitted formula of each component that is estimated.
    offsets
        The constant that is added to each of the five linear predictors. It is the value from ``fixed=`` if there is
        one, minus the log of the time scale for a ``tau`` that isn't estimated, and otherwise 0.
    groups
        The grouping of each component that has group effects.
    time_scale
        A typical time, which is 1 / phi if ``tau`` isn't estimated and otherwise centres the default prior of ``tau``.
    shifts
        The components that have an extra parameter, a shift, for how an earlier study's baseline differs from this
        study's. Predictions never include the shifts.
    cure_form
        The form of cure model, mixture or non-mixture, or None if the model has no ``cure`` component.
    """

    designs: dict[str, Design]
    offsets: dict[str, float]
    groups: dict[str, Grouping]
    time_scale: float
    shifts: tuple[str, ...]
    cure_form: CureForm | None

    @cached_property
    def slices(self) -> dict[str, slice]:
        """The slice of the parameter vector for each named set of parameters, such as ``beta`` or ``beta_sd``."""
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
        """The name of each parameter other than the group effects, in order, such as ``beta[treatment]``."""
        coefficients = [f"{name}[{column}]" for name, design in self.designs.items() for column in design.names]
        return coefficients + self.scalars

    @property
    def scalars(self) -> list[str]:
        """The names of the model's single parameters that aren't coefficients, such as ``beta_shift`` and ``beta_sd``.

        First come any shifts, by which an earlier study's baseline differs, and then the SDs of the group effects.
        """
        return [*(f"{name}_shift" for name in self.shifts), *(f"{name}_sd" for name in self.groups)]

    @property
    def size(self) -> int:
        """The length of the parameter vector, including any group effects."""
        return max(place.stop for place in self.slices.values())

    @property
    def dims(self) -> dict[str, str]:
        """The PyMC and ArviZ dimension of each vector of coefficients or group effects, as in ``{"nu": "nu_coef"}``."""
        coefficients = {name: f"{name}_coef" for name in self.designs}
        return coefficients | {f"{name}_group": f"{name}_level" for name in self.groups}

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels along each named dimension, for PyMC and ArviZ: coefficients' names, or groups' levels."""
        coefficients = {f"{name}_coef": design.names for name, design in self.designs.items()}
        levels = {f"{name}_level": list(map(str, grouping.levels)) for name, grouping in self.groups.items()}
        return coefficients | levels

    @property
    def has_cure_component(self) -> bool:
        """Whether the model has a linear predictor of its own, ``cure``, for the cure proportion."""
        return "cure" in self.designs

    @property
    def proportional_hazards_component(self) -> str:
        """The component that multiplies the whole hazard, or in a mixture that of the uncured: beta, or else cure."""
        return "cure" if self.cure_form == NON_MIXTURE else "beta"

    @property
    def components(self) -> dict[str, Component]:
        """The labels and default priors of the five components, some of which depend on the form of cure model."""
        return COMPONENTS if self.cure_form is None else self.cure_form.components

    @property
    def has_ridge(self) -> bool:
        """Whether both ``tau`` and ``beta`` are estimated, so that the likelihood may have a ridge.

        ``tau`` rescales time and ``beta`` rescales the hazard. The data often determine one combination of the two much
        better than either alone.
        """
        return "tau" in self.designs and "beta" in self.designs

    @property
    def allows_cure(self) -> bool:
        """Whether some subjects may never have the event: with a cure component, or if the shape kappa can be < 0."""
        return self.has_cure_component or "nu" in self.designs or self.offsets["nu"] < 0

    @cached_property
    def cuts(self) -> list[float]:
        """The times at which a covariate's effect changes, from the formulas' ``after()`` terms, in order."""
        return sorted({cut for design in self.designs.values() for cut in design.cuts})

    @property
    def covariates(self) -> list[str]:
        """The columns of the table that the formulas read."""
        return list(dict.fromkeys(column for design in self.designs.values() for column in design.levels))

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(grouping.column for grouping in self.groups.values()))

    @property
    def columns(self) -> list[str]:
        """Every column of the table that a linear predictor depends on: the covariates, then the groups' columns."""
        return list(dict.fromkeys(self.covariates + self.group_columns))

    @property
    def factor_levels(self) -> dict[str, list[Level]]:
        """The levels of each covariate that is a factor."""
        return {name: levels for design in self.designs.values() for name, levels in design.levels.items() if levels}

    def components_with(self, column: str) -> list[str]:
        """The model's components (tau, beta, alpha, nu or cure) whose formula or group effects use ``column``."""
        in_formula = [name for name, design in self.designs.items() if column in design.levels]
        in_grouping = [name for name, grouping in self.groups.items() if grouping.column == column]
        return [name for name in COMPONENTS if name in in_formula + in_grouping]

    def predictors(
        self, theta: np.ndarray, matrices: dict[str, np.ndarray], codes: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The linear predictor of each component (tau, beta, alpha, nu and cure), with shape (draws, rows).

        ``theta`` has shape (draws, parameters), and ``matrices`` has the components' design matrices. ``codes`` has the
        position of each row's group, for the components whose group effects are to be added. A component with neither
        covariates nor group effects is the same for all rows, and has shape (draws, 1).
        """
        result = {}
        for name in COMPONENTS:
            values = np.full((len(theta), 1), self.offsets[name])
            if name in self.designs:
                coefficients = theta[:, self.slices[name]]
                if self.designs[name].has_covariates:
                    values = values + coefficients @ matrices[name].T
                else:  # The component has only an intercept, which is the same for every row.
                    values = values + coefficients
            if name in codes:
                effects = theta[:, self.slices[f"{name}_group"]]
                values = values + effects[:, codes[name]]
            result[name] = values
        return result

    def curve(self, predictors: Sequence[Mapping[str, np.ndarray]], starts: Sequence[np.ndarray]) -> Curve:
        """The model's survival curves, without any background hazard, for linear predictors that change in steps.

        ``predictors`` has the linear predictors in each period of time, and ``starts`` has each period's start. Every
        prediction and simulation gets a model's curves from here, so nothing else needs to know their form.
        """
        return net_curve(predictors, starts, self.cure_form)

    def constant_predictor_curve(self, predictors: Mapping[str, np.ndarray]) -> Curve:
        """The model's survival curves, without any background hazard, for linear predictors that never change."""
        return self.curve([predictors], [np.zeros(1)])
