"""When an estimate says more about the model than about the data."""

from collections.abc import Sequence

import numpy as np

from ..common.inputs import Level
from ..common.summaries import MOST_UNDEFINED
from ..curves.population import Population
from ..errors import Message, listing
from ..prediction.draws import Draws
from ..prediction.target import Target
from ..specification.specification import Specification

# In multiples of the follow-up.
TESTED_REACH = 5
# Of survivors, beyond what a background table or the forecast's tests cover.
_NOTABLE_SHARE = 0.01

AVERAGE = Message("model.average_structures()", "the average.nc that bayes-apgw fit --average writes")
POINTER_TO_FORECAST = (
    "Beyond follow-up these intervals take the model to be exactly right, and on real studies are often too narrow. "
    + Message("forecast()", "--forecast")
    + " allows for drift."
)
UNTESTED_TIMES = (
    f"This reaches beyond {TESTED_REACH} times the follow-up, and forecasts have been tested only that far. "
    "The intervals there are an assumption."
)


def cure_assumption(specs: list[Specification]) -> list[str]:
    """What a single model's cure proportion takes for granted."""
    if len(specs) > 1 or not specs[0].structure.allows_cure:
        return []
    if specs[0].structure.mixture:
        assumption = "A mixture takes cure for granted: it can't find that nobody is cured."
    else:
        assumption = "This assumes that the stated model's tail goes on for ever as fitted."
    return [f"{assumption} For other structures, see " + AVERAGE + "."]


def structure_caveats(parts: Sequence[Draws], compared: list[str]) -> list[str]:
    """Where the models decide the answer. ``compared`` are the columns in which the rows or arms differ."""
    used = [part for part in parts if len(part.theta)]
    if not any(part.spec.structure.allows_cure for part in used):
        return ["This model rules out cure, because kappa is fixed at 0 or more. Free kappa, or add cure=."]
    caveats = []
    for column in compared:
        forcing = [part for part in used if not _moves_cure(part.spec, column)]
        share = sum(len(part.theta) for part in forcing) / sum(len(part.theta) for part in used)
        if share > 0.5:
            who = "This model" if len(parts) == 1 else f"In {share:.0%} of this average's draws, the model"
            where = "cure" if forcing[0].spec.structure.mixture else "beta or nu"
            caveats.append(
                f"{who} forces equal cure proportions whatever the value of {column}: that is its structure, not a "
                f"finding. To let them differ, put {column} in {where}."
            )
    return caveats


def untested_lifetime_caveats(alive: float) -> list[str]:
    if alive <= _NOTABLE_SHARE:
        return []
    return [
        f"Where survival is highest, about {alive:.0%} are forecast to be event-free at {TESTED_REACH} times the "
        "follow-up, and forecasts have been tested only that far. The mean rests on what is assumed beyond it; rmst "
        "to that time doesn't."
    ]


def _moves_cure(spec: Specification, column: str) -> bool:
    acting = {"cure"} if spec.structure.mixture else {"beta", "nu"}
    return bool(acting & set(spec.structure.components_with(column)))


def outliving(population: Population, horizon: float, of_the_public: bool) -> np.ndarray:
    """By draw and row: survival at the end of the background table, or 0 if the prediction stops before it."""
    if population.background is None:
        return np.zeros_like(population.empty(1))
    ends = population.background.table_ends()
    totals = population.background.cumulative_hazard if of_the_public else population.member_cumulative_hazard
    alive = np.exp(-totals(np.minimum(ends, horizon)))
    return population.average(np.where(ends < horizon, alive, 0.0))[..., None]


def table_caveats(alive: float) -> list[str]:
    if alive <= _NOTABLE_SHARE:
        return []
    return [
        f"Up to {alive:.0%} are predicted to outlive the background table. Its last rate is carried forward, which "
        "overstates survival if mortality keeps rising. Extend the table."
    ]


def unfitted_value_caveats(spec: Specification, column: str, values: Sequence[Level]) -> list[str]:
    """For a number that codes two arms."""
    patterns = spec.facts.patterns or {}
    if column in spec.structure.factor_levels or (column not in patterns and spec.stored_rows is None):
        return []
    fitted = sorted(set(patterns[column] if column in patterns else spec.rows.frame[column]))
    strangers = [value for value in values if value not in fitted]
    if len(fitted) != 2 or not strangers:
        return []
    return [
        f"Column {column!r} is only ever {fitted[0]} or {fitted[1]} in the data, so {listing(strangers)} is an arm "
        "that nobody was in, extrapolated from those two. Check the coding."
    ]


def undefined_caveats(share: float, ratio: bool, net_of_background: bool) -> list[str]:
    if share == 0:
        return []
    values = "0 or infinite" if ratio else "infinite"
    summary = "The summary leaves those draws out"
    if share > MOST_UNDEFINED:
        summary = "The rest would mislead, so there is no summary"
    remedy = "contrast survival or rmst at a finite time instead"
    if net_of_background:
        remedy = "include other causes of death with all_cause=True, or " + remedy
    return [
        f"In up to {share:.1%} of draws both arms' values are {values}, so the contrast is undefined. "
        f"{summary}; {remedy}."
    ]


def varying_columns(target: Target) -> list[str]:
    if target.standardised:
        return []
    return [name for name, values in target.frame.items() if values.nunique() > 1]
