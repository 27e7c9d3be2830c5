"""When an estimate says more about the model than about the data."""

import numpy as np

from ..curves.population import Population
from ..errors import Message
from ..specification.specification import Specification
from .target import Target

# Above this share of events after the last follow-up, a cure proportion is mostly extrapolation.
UNSEEN_LIMIT = 0.1
_OUTLIVING_LIMIT = 0.01


def cure_caveats(specs: list[Specification], compared: list[str], unseen: float) -> list[str]:
    """``compared`` are the columns in which the rows or arms differ."""
    if not any(spec.structure.allows_cure for spec in specs):
        return ["This model rules out cure, because kappa is fixed at 0 or more. Free kappa, or add cure=."]
    caveats = []
    if compared and not any(_moves_cure(spec, column) for spec in specs for column in compared):
        names = ", ".join(compared)
        where = "cure" if specs[0].structure.mixture else "beta or nu"
        caveats.append(
            f"This model forces equal cure proportions whatever the value of {names}: that is its structure, not a "
            f"finding. To let them differ, put {names} in {where}."
        )
    if unseen > UNSEEN_LIMIT:
        see = Message("follow_up() and sensitivity()", "the report and bayes-apgw sensitivity")
        caveats.append(
            f"Follow-up is too short to show cure: {unseen_events(unseen, specs[0].facts.follow_up)}. The cure "
            "proportion rests on extrapolation; see " + see + "."
        )
    return caveats


def unseen_events(share: float, follow_up: float) -> str:
    return f"in the worst group, about {share:.0%} of events are expected after the last follow-up, at {follow_up:.4g}"


def _moves_cure(spec: Specification, column: str) -> bool:
    acting = {"cure"} if spec.structure.mixture else {"beta", "nu"}
    return bool(acting & set(spec.structure.components_with(column)))


def outliving(population: Population, horizon: float) -> np.ndarray:
    """By draw and row: survival at the end of the background table, or 0 if the prediction stops before it."""
    if population.background is None:
        return np.zeros_like(population.empty(1))
    ends = population.background.table_ends()
    alive = np.exp(-population.member_cumulative_hazard(np.minimum(ends, horizon)))
    return (np.where(ends < horizon, alive, 0.0) @ population.weights)[..., None]


def table_caveats(alive: float) -> list[str]:
    if alive <= _OUTLIVING_LIMIT:
        return []
    return [
        f"Up to {alive:.0%} are predicted to outlive the background table. Its last rate is carried forward, which "
        "overstates survival if mortality keeps rising. Extend the table."
    ]


def undefined_caveats(share: float, ratio: bool) -> list[str]:
    if share == 0:
        return []
    values = "0 or infinite" if ratio else "infinite"
    return [
        f"In up to {share:.0%} of draws both arms' values are {values}, so the contrast is undefined. "
        "The summary leaves those draws out; contrast survival or rmst at a finite time instead."
    ]


def varying_columns(target: Target) -> list[str]:
    if target.standardised:
        return []
    return [name for name, values in target.frame.items() if values.nunique() > 1]
