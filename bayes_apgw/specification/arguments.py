"""The arguments of `Model`, and the checks that need no data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..common.inputs import is_number
from ..data.background import BackgroundTable, LifeTable, PiecewiseHazard
from ..data.outcome import OutcomeColumns
from ..data.table import as_frame, require_name
from ..errors import DataError, unknown_name
from ..family.components import COMPONENTS
from ..family.parameters import NATURAL_NAME, to_link

_LINK_NAME = {name: link for link, natural in NATURAL_NAME.items() for name in (link, natural)}


@dataclass(frozen=True, eq=False)
class PowerPrior:
    """An earlier study as prior information: its likelihood raised to a power.

    Parameters
    ----------
    data : DataFrame
        The earlier study, with the same columns, units and coding as the model's own data.
    weight : float
        From 0, which ignores it, to 1, which pools the two studies.
    """

    data: pd.DataFrame = field(repr=False)
    weight: float

    def __post_init__(self) -> None:
        if not (is_number(self.weight) and 0 <= self.weight <= 1):
            raise DataError(f"The weight of a power prior must lie between 0 and 1, not {self.weight!r}.")
        object.__setattr__(self, "data", as_frame(self.data, "The earlier study").copy())


@dataclass(frozen=True)
class Arguments(OutcomeColumns):
    tau: str | None = None
    beta: str | None = None
    alpha: str = "1"
    nu: str = "1"
    cure: str | None = None
    priors: Mapping[str, Any] | None = None
    fixed: Mapping[str, float] | None = None
    time_scale: float | str = "auto"
    missing: str = "raise"
    background: str | BackgroundTable | None = None
    groups: Mapping[str, str] | None = None
    borrow: PowerPrior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in COMPONENTS:
            formula = getattr(self, name)
            if not isinstance(formula, str) and (formula is not None or name in ("alpha", "nu")):
                hint = " To hold a parameter at a value, use fixed=." if is_number(formula) else ""
                raise DataError(f'{name}= must be a formula, such as "1" or "treatment + age", not {formula!r}.{hint}')
        for name in ("priors", "fixed", "groups"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise DataError(f'{name}= must be a dict by component, as in {name}={{"beta": ...}}.')
        if self.missing not in ("raise", "drop"):
            raise unknown_name("value of missing=", self.missing, ["raise", "drop"])
        scale = self.time_scale
        if scale != "auto" and not (is_number(scale) and 0 < float(scale) < math.inf):
            raise DataError(f'time_scale= must be "auto" or a positive number, not {scale!r}.')
        if not isinstance(self.background, str | PiecewiseHazard | LifeTable | None):
            raise DataError("background= must be the name of a column of rates, a PiecewiseHazard or a LifeTable.")
        if not isinstance(self.borrow, PowerPrior | None):
            raise DataError("borrow= must be a priors.PowerPrior(earlier_data, weight).")
        self._check_combinations()

    def _check_combinations(self) -> None:
        held, formulas = self.held, self.formulas
        if "tau" in held and self.time_scale != "auto":
            raise DataError("time_scale= and a fixed phi or tau both set the time scale. Give one of them.")
        for name, column in (self.groups or {}).items():
            require_name(column)
            if name not in COMPONENTS:
                raise unknown_name("component in groups=", name, COMPONENTS)
            if name in held or (name == "cure" and self.cure is None):
                raise DataError(f"groups= names {name}, which this model doesn't estimate. Give it a formula.")
        if self.cure is not None and (
            formulas.get("nu", "1").strip() != "1" or "nu" in (self.groups or {}) or held.get("nu", 0) < 0
        ):
            raise DataError(
                "With cure=, everyone who isn't cured has the event, so kappa must be 0 or more for every row. "
                'Leave nu="1", or fix kappa at 0 or more.'
            )
        if not formulas:
            raise DataError("Every parameter is fixed, so there is nothing to estimate. Use Lifetime for that.")

    @property
    def held(self) -> dict[str, float]:
        """The fixed parameters, on the link scale."""
        held: dict[str, float] = {}
        for name, value in (self.fixed or {}).items():
            if name not in _LINK_NAME:
                raise unknown_name("parameter in fixed=", name, _LINK_NAME)
            link = _LINK_NAME[name]
            if link in held:
                raise DataError(f"fixed= gives both {link} and {NATURAL_NAME[link]}, which are one parameter.")
            lowest = -math.inf if name == link else -1 if link == "nu" else 0
            if not (is_number(value) and value > lowest and (value < math.inf or link == "nu")):
                raise DataError(f"fixed= gives {name} = {value!r}, but it must be a number above {lowest}.")
            if (getattr(self, link) or "1").strip() != "1":
                raise DataError(f"{name} is fixed, so {link} can't have the formula {getattr(self, link)!r} too.")
            held[link] = float(value if name == link else to_link(np, link, value))
        return held

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas of the components that are estimated."""
        held = self.held
        formulas = {name: getattr(self, name) for name in COMPONENTS}
        if self.tau is None and self.beta is None:
            formulas["beta" if "tau" in held else "tau"] = "1"
        return {name: text for name, text in formulas.items() if text is not None and name not in held}

    @property
    def background_columns(self) -> tuple[str, ...]:
        if self.background is None:
            return ()
        return (self.background,) if isinstance(self.background, str) else self.background._columns
