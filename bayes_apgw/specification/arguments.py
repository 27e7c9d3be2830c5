"""The arguments of `Model`, and the checks on them that need no data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ..coding.rows import RowCoder
from ..coding.structure import Structure
from ..common.inputs import is_number
from ..data.background import Background, BackgroundTable, build_background
from ..data.outcome import OutcomeColumns
from ..data.reference_levels import References
from ..data.schedules import Schedules
from ..data.table import require_name
from ..errors import DataError, Message, unknown_name
from ..family.components import COMPONENTS
from ..family.cure_forms import CureForm, chosen_cure_form
from ..family.parameters import NATURAL_NAME, to_link
from ..outside.counts import SurvivorCounts
from ..outside.external import External, external_sources
from ..outside.opinion import Opinion
from ..outside.source import Borrowed, CommensuratePrior, OutsideSource, PowerPrior, borrowed_source
from ..prior.preliz_bridge import Distribution

# The type of the argument priors=. It maps a name such as "beta" to one distribution for all of its coefficients, or to
# a dict of distributions keyed by coefficient.
type Priors = Mapping[str, Distribution | Mapping[str, Distribution]]

# For each name that the argument fixed= accepts, the name of that parameter on the link scale. For example, both
# "kappa" and "nu" map to "nu", which is log(kappa + 1).
_LINK_NAME = {name: link for link, natural in NATURAL_NAME.items() for name in (link, natural)}


@dataclass(frozen=True)
class Arguments(OutcomeColumns):
    """All the arguments of `Model` except the data, checked. The docstring of `Model` describes each one."""

    tau: str | None = None
    beta: str | None = None
    alpha: str = "1"
    nu: str = "1"
    cure: str | None = None
    priors: Priors | None = None
    fixed: Mapping[str, float] | None = None
    time_scale: float | str = "auto"
    missing: str = "raise"
    background: str | BackgroundTable | None = None
    groups: Mapping[str, str] | None = None
    borrow: Borrowed | None = None
    reference: References | None = None
    joint_entry: bool | None = None
    smr: float | None = None
    external: External | Sequence[External] | None = None
    mixture: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_formulas()
        self._check_options()
        self._check_combinations()

    def _check_formulas(self) -> None:
        for name in COMPONENTS:
            formula = getattr(self, name)
            may_be_left_out = name not in ("alpha", "nu")
            if isinstance(formula, str) or (formula is None and may_be_left_out):
                continue
            hint = " To hold a parameter at a value, use fixed=." if is_number(formula) else ""
            raise DataError(f'{name}= must be a formula, such as "1" or "treatment + age", not {formula!r}.{hint}')

    def _check_options(self) -> None:
        for name in ("priors", "fixed", "groups"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise DataError(f'{name}= must be a dict by component, as in {name}={{"beta": ...}}.')
        if not isinstance(self.reference, Mapping | None):
            raise DataError('reference= must give a level by column, as in reference={"arm": "placebo"}.')
        if not isinstance(self.joint_entry, bool | None):
            raise DataError(f"joint_entry= must be True or False, not {self.joint_entry!r}.")
        if self.missing not in ("raise", "drop"):
            raise unknown_name("value of missing=", self.missing, ["raise", "drop"])
        scale = self.time_scale
        if scale != "auto" and not (is_number(scale) and 0 < float(scale) < math.inf):
            raise DataError(f'time_scale= must be "auto" or a positive number, not {scale!r}.')
        if not isinstance(self.background, str | BackgroundTable | None):
            tables = Message("a PiecewiseHazard or a LifeTable", "a table")
            raise DataError("background= must be the name of a column of rates, " + tables + ".")
        if not isinstance(self.borrow, PowerPrior | CommensuratePrior | None):
            raise DataError("borrow= must be a priors.PowerPrior(earlier_data, weight), or a priors.CommensuratePrior.")
        if not all(isinstance(source, SurvivorCounts | Opinion) for source in self.external_sources):
            raise DataError("external= must be a SurvivorCounts, an Opinion, or a list of them.")

    def _check_combinations(self) -> None:
        held = self.fixed_links
        groups = self.groups or {}
        if "tau" in held and self.time_scale != "auto":
            raise DataError("time_scale= and a fixed phi or tau both set the time scale. Give one of them.")
        for name, column in groups.items():
            require_name(column)
            if name not in COMPONENTS:
                raise unknown_name("component in groups=", name, COMPONENTS)
            if name in held or (name == "cure" and self.cure is None):
                raise DataError(f"groups= names {name}, which this model doesn't estimate. Give it a formula.")
        kappa_varies = self.formulas.get("nu", "1").strip() != "1" or "nu" in groups
        if self.cure_form is not None and (kappa_varies or held.get("nu", 0) < 0):
            raise DataError(
                "With cure=, everyone who isn't cured has the event, so kappa must be 0 or more for every row. "
                'Leave nu="1", or fix kappa at 0 or more.'
            )
        if self.joint_entry:
            self._check_joint_entry()
        if not self.formulas:
            raise DataError("Every parameter is fixed, so there is nothing to estimate. Use Lifetime for that.")

    def _check_joint_entry(self) -> None:
        if self.entry is None or list(self.groups or {}) != ["beta"]:
            raise DataError('joint_entry= needs entry=, and a frailty as the only groups: groups={"beta": "family"}.')
        for name in ("cure", "borrow", "external"):
            if getattr(self, name) is not None:
                raise DataError(f"joint_entry= can't be used with {name}=. Leave one of them out.")

    @property
    def fixed_links(self) -> dict[str, float]:
        """The parameters that the argument ``fixed=`` holds constant, by their names and values on the link scale.

        For example, ``fixed={"kappa": 0}`` gives ``{"nu": 0.0}``, because nu is log(kappa + 1).
        """
        held: dict[str, float] = {}
        for name, value in (self.fixed or {}).items():
            if name not in _LINK_NAME:
                raise unknown_name("parameter in fixed=", name, _LINK_NAME)
            link = _LINK_NAME[name]
            if link in held:
                raise DataError(f"fixed= gives both {link} and {NATURAL_NAME[link]}, which are one parameter.")
            held[link] = _fixed_value(name, link, value)
            if (getattr(self, link) or "1").strip() != "1":
                raise DataError(f"{name} is fixed, so {link} can't have the formula {getattr(self, link)!r} too.")
        return held

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each component (tau, beta, alpha, nu or cure) that the model estimates.

        If neither ``tau`` nor ``beta`` has a formula, ``tau`` gets an intercept, or ``beta`` does if ``tau`` is fixed.
        """
        held = self.fixed_links
        formulas = {name: getattr(self, name) for name in COMPONENTS}
        if self.tau is None and self.beta is None:
            formulas["beta" if "tau" in held else "tau"] = "1"
        return {name: text for name, text in formulas.items() if text is not None and name not in held}

    @property
    def cure_form(self) -> CureForm | None:
        """The form of cure model that ``cure=`` and ``mixture=`` ask for, or None if there is no cure component."""
        return chosen_cure_form(self.cure is not None, self.mixture)

    @property
    def external_sources(self) -> list[External]:
        """The survivor counts and experts' opinions that were passed as ``external=``, always as a list."""
        if self.external is None:
            return []
        return list(self.external) if isinstance(self.external, Sequence) else [self.external]

    @property
    def shifts(self) -> tuple[str, ...]:
        """The linear predictors (``beta``, ``cure``) that get an extra intercept for the earlier study of ``borrow=``.

        The result is empty unless that study is a `CommensuratePrior`, whose baseline may differ from this study's.
        """
        if not isinstance(self.borrow, CommensuratePrior):
            return ()
        return ("beta",) if self.cure is None else ("beta", "cure")

    @property
    def background_hazard(self) -> Background | None:
        return build_background(self.background, self.time_unit, self.date_format, self.smr)

    @property
    def has_background_table(self) -> bool:
        """Whether the model has a background hazard that is known at every time, and not only at each row's exit."""
        background = self.background_hazard
        return background is not None and background.exit_column is None

    @property
    def background_columns(self) -> tuple[str, ...]:
        """The columns of the table that the background hazard reads, such as age and sex."""
        background = self.background_hazard
        return () if background is None else background.rates.columns

    @property
    def other_columns(self) -> list[str]:
        """The table's columns that the arguments ``groups=``, ``background=`` and ``reference=`` need."""
        return [*(self.groups or {}).values(), *self.background_columns, *(self.reference or {})]

    def schedules(self, frame: pd.DataFrame) -> Schedules | None:
        """The background hazard of each row of ``frame`` as a step function of time; None if the model has none."""
        background = self.background_hazard
        return None if background is None else background.schedules(frame)

    def row_coder(self, structure: Structure) -> RowCoder:
        return RowCoder(structure, self, self.other_columns, self.background_hazard, self.missing)

    def outside_sources(self, coder: RowCoder, has_rows: bool = True) -> tuple[OutsideSource, ...]:
        """The model's outside information: any earlier study (``borrow=``), then counts and opinions (``external=``).

        ``coder`` turns each one's table into the likelihood's arrays. ``has_rows`` is False for a fit that was saved
        without its rows. An earlier study then has only a line of text that describes it.
        """
        borrowed = [] if self.borrow is None else [borrowed_source(self.borrow, coder if has_rows else None)]
        return (*borrowed, *external_sources(self.external_sources, coder))


ARGUMENT_NAMES = [field.name for field in fields(Arguments)]


def _fixed_value(name: str, link: str, value: float) -> float:
    """A value from ``fixed=``, checked and converted to the scale of the linear predictor.

    ``name`` is the name that the user gave it, such as "kappa" or "nu", and ``link`` is the same parameter's name on
    the link scale, such as "nu".
    """
    lowest: float = 0
    if name == link:
        lowest = -math.inf
    elif link == "nu":
        lowest = -1
    if not (is_number(value) and value > lowest and (value < math.inf or link == "nu")):
        raise DataError(f"fixed= gives {name} = {value!r}, but it must be a number above {lowest}.")
    return float(value if name == link else to_link(np, link, value))
