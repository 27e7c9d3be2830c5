"""Checks for estimates that say more about the model than about the data."""

from collections.abc import Sequence

import numpy as np

from ..common.inputs import Level
from ..common.summaries import MOST_UNDEFINED
from ..curves.population import Population
from ..errors import Message, listing, with_remedy
from ..prediction.answer import Answer, Measure
from ..prediction.ensemble import Ensemble
from ..prediction.quantities import Quantity
from ..prediction.target import Target
from ..specification.specification import Specification

# An estimate gets a warning if subjects are predicted to be alive after the life table ends, or beyond the times at
# which forecasts were tested. A few such subjects hardly matter, so they must be more than this share of all.
NOTABLE_SHARE_ALIVE = 0.01
# The words by which messages point the user to the forecast: first for Python, then for the command line.
_FORECAST = Message("model.forecast()", "the forecast.nc that bayes-apgw fit --forecast writes")
SEE_THE_FORECAST = "For an answer that allows for other structures and other tails, see " + _FORECAST + "."
_POINTER_TO_FORECAST = with_remedy(
    "Beyond follow-up these intervals take the model to be exactly right, and on real studies are often too narrow.",
    SEE_THE_FORECAST,
)
AVERAGE_SEES_CURE = with_remedy(
    "An average takes its fitted tails to go on for ever. After a short follow-up it often shows a false cure.",
    Message("forecast()", "--forecast") + " weighs how far to believe it.",
)
_GROUP_NOTES = {
    "new": "For a new group, whose effect is drawn from the distribution of groups.",
    "average": "Averaged over the distribution of groups.",
}


def describe_groups(ensemble: Ensemble, answer: Answer) -> list[str]:
    """In a model with group effects, a note if the estimate ``answer`` is for a new group or averages over groups."""
    if answer.target.group in _GROUP_NOTES and any(spec.structure.groups for spec in ensemble.specs):
        return [_GROUP_NOTES[answer.target.group]]
    return []


def describe_tail(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A note on what the estimate ``answer`` assumes about survival after follow-up, if it depends on those times."""
    if not ensemble.warns or ensemble.tail_wrapper is not None:
        return []
    if answer.quantity.about_cure:
        return _cure_assumption(ensemble)
    if answer.quantity.lifelong or answer.is_beyond().any():
        return [_POINTER_TO_FORECAST]
    return []


def _cure_assumption(ensemble: Ensemble) -> list[str]:
    """A note on what a model, or an average of models, assumes in order to estimate cure."""
    if not ensemble.allows_cure:
        return []
    if len(ensemble.parts) > 1:
        return [AVERAGE_SEES_CURE]
    cure_form = ensemble.spec.structure.cure_form
    if cure_form is not None:
        assumption = f"A {cure_form.noun} takes cure for granted: it can't find that nobody is cured."
    else:
        assumption = "This assumes that the stated model's tail goes on for ever as fitted."
    return [with_remedy(assumption, SEE_THE_FORECAST)]


def check_forced_cure(ensemble: Ensemble, answer: Answer) -> list[str]:
    """Warnings if the estimate ``answer`` is about cure and is fixed by the model's structure, whatever the data.

    That happens if the model rules out cure, or if it forces the compared rows or arms to have equal cure proportions.
    """
    if not answer.quantity.about_cure:
        return []
    parts_with_draws = [part for part in ensemble.parts if len(part.theta)]
    if not any(part.spec.structure.allows_cure for part in parts_with_draws):
        return [
            with_remedy("This model rules out cure, because kappa is fixed at 0 or more.", "Free kappa, or add cure=.")
        ]
    caveats: list[str] = []
    for column in answer.compared:
        # If waning ends this covariate's effect on the hazard, the arms can have different cure proportions even where
        # the model itself forces equal ones. So there is nothing to warn of.
        if any(wrapper.ends_effect_of(column) for wrapper in ensemble.wrappers):
            continue
        forcing_parts = [part for part in parts_with_draws if not _affects_cure(part.spec, column)]
        share = sum(len(part.theta) for part in forcing_parts) / ensemble.size
        if share > 0.5:
            who = "This model" if len(ensemble.parts) == 1 else f"In {share:.0%} of this average's draws, the model"
            where = "cure" if forcing_parts[0].spec.structure.has_cure_component else "beta or nu"
            caveats.append(
                f"{who} forces equal cure proportions whatever the value of {column}: that is its structure, not a "
                f"finding. To let them differ, put {column} in {where}."
            )
    return caveats


def _affects_cure(spec: Specification, column: str) -> bool:
    """Whether the covariate ``column`` affects the cure proportion: through any cure component, else beta or nu."""
    cure_components = {"cure"} if spec.structure.has_cure_component else {"beta", "nu"}
    return bool(cure_components & set(spec.structure.components_with(column)))


def measure_outliving_the_table(quantity: Quantity, target: Target) -> dict[str, Measure]:
    """The function, under the name "outliving", that computes the share still alive when the life table ends.

    `check_background_table` needs that share. The result is empty unless the prediction includes the background hazard.
    A subject counts as 0 if its table goes on beyond the last time that the estimate needs.
    """
    if not target.all_cause:
        return {}

    def outliving(population: Population, values: np.ndarray) -> np.ndarray:
        background = population.background
        if background is None:
            return np.zeros_like(population.empty(1))
        table_ends = background.table_ends()
        last_time = _last_time_needed(quantity, values)
        cumulative_hazard = population.member_cumulative_hazard
        if quantity.uses_background_survival:
            cumulative_hazard = background.cumulative_hazard
        alive = np.exp(-cumulative_hazard(np.minimum(table_ends, last_time)))
        return population.average(np.where(table_ends < last_time, alive, 0.0))[..., None]

    return {"outliving": outliving}


def _last_time_needed(quantity: Quantity, values: np.ndarray) -> float:
    """The latest time on which an estimate of ``quantity`` depends, given the draws of that estimate in ``values``.

    That is the last time asked for. For quantiles it is the median of the last quantile's draws, and for any other
    quantity, such as the mean, it is infinity.
    """
    if quantity.times is not None:
        return float(quantity.times.max())
    if quantity.axis == "q":
        return float(np.median(values[..., -1]))
    return np.inf


def check_background_table(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if the estimate ``answer`` is all-cause, and a notable share of subjects outlive the life table."""
    if not answer.target.all_cause:
        return []
    alive = answer.highest_mean("outliving")
    if alive <= NOTABLE_SHARE_ALIVE:
        return []
    return [
        f"Up to {alive:.0%} are predicted to outlive the background table. Its last rate is carried forward, which "
        "overstates survival if mortality keeps rising. Extend the table."
    ]


def check_undefined_contrast(ensemble: Ensemble, answer: Answer) -> list[str]:
    """A warning if ``answer`` is a contrast that is undefined in some draws, as a difference of infinite means is."""
    share = 1 - (~np.isnan(answer.values)).mean(axis=0).min()
    if answer.contrast is None or share == 0:
        return []
    values = "0 or infinite" if answer.contrast == "ratio" else "infinite"
    summary = "The summary leaves those draws out"
    if share > MOST_UNDEFINED:
        summary = "The rest would mislead, so there is no summary"
    finding = f"In up to {share:.1%} of draws both arms' values are {values}, so the contrast is undefined."
    remedy = "contrast survival or rmst at a finite time instead"
    if ensemble.has_background and not (answer.target.all_cause or answer.quantity.about_cure):
        remedy = f"Include other causes of death with all_cause=True, or {remedy}."
        return [with_remedy(f"{finding} {summary}.", remedy)]
    return [f"{finding} {summary}; {remedy}."]


def unfitted_value_caveats(spec: Specification, column: str, values: Sequence[Level]) -> list[str]:
    """A caveat if a numeric column has only two fitted values, such as 0 and 1, and ``values`` has any other."""
    patterns = spec.facts.patterns or {}
    if column in spec.structure.factor_levels or (column not in patterns and spec.stored_rows is None):
        return []
    fitted = sorted(set(patterns[column] if column in patterns else spec.rows.frame[column]))
    unfitted = [value for value in values if value not in fitted]
    if len(fitted) != 2 or not unfitted:
        return []
    return [
        f"Column {column!r} is only ever {fitted[0]} or {fitted[1]} in the data, so {listing(unfitted)} is an arm "
        "that nobody was in, extrapolated from those two. Check the coding."
    ]
