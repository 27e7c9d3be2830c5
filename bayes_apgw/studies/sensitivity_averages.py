"""The lines of a sensitivity analysis that come from several structures: their average, and its forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from ..estimates.estimate import Origin, cells_of
from ..inference.posterior import unsampled
from ..specification.specification import Specification
from ..wrappers.forecasting import forecast
from .cure_structures import Candidate, cure_structures
from .pooling import NOTABLE_WEIGHT, Pool, Weighting, evidence_weights, pooled
from .refits import OriginalEstimate, VariantEstimate, figures


def structures_to_average(spec: Specification) -> tuple[dict[str, Candidate], list[str]]:
    """The versions of the model that allow for cure in different ways, to average over, by name; and any remarks.

    If the versions can't be built, there are none, and one remark says why. Otherwise there are no remarks.
    """
    try:
        return cure_structures(spec), []
    except DataError as error:
        return {}, [f"There is no average over structures. {error}"]


def averaged(
    original: OriginalEstimate, candidates: dict[str, Candidate], refitted: dict[str, VariantEstimate]
) -> VariantEstimate:
    """The estimate averaged over the models in ``candidates``, weighted by their posterior probabilities.

    ``refitted`` has each model's estimate, by name. If any model could not be fitted, the result is NaN in the shape of
    the ``original`` estimate. It is not ``ok`` if a model with notable weight didn't converge.
    """
    estimates = {name: refitted[name] for name in candidates}
    values = [estimate.values for estimate in estimates.values() if estimate.values is not None]
    if len(values) < len(estimates):
        return original.failure(
            " ".join(f"{name}: {estimate.problem}" for name, estimate in estimates.items() if not estimate.ok)
        )
    weights = _weights(candidates, refitted)
    problems = _problems(weights, refitted)
    return VariantEstimate(figures(*pooled(values, weights.to_numpy())), ok=not problems, problem=problems)


def forecasts(
    original: OriginalEstimate,
    origin: Origin | None,
    candidates: dict[str, Candidate],
    refitted: dict[str, VariantEstimate],
) -> tuple[dict[str, VariantEstimate], list[str]]:
    """The estimate from the forecast over the models in ``candidates``, for each ``curable=`` by name; and any remarks.

    ``origin`` can make the estimate from other draws, and ``refitted`` has each model's draws. There are no forecasts
    for a coefficient, or for an estimate that doesn't reach beyond follow-up.
    """
    seed = original.posterior.seed
    draws = {name: theta for name in candidates if (theta := refitted[name].theta) is not None}
    if origin is None or origin.recompute is None or len(draws) < len(candidates):
        return {}, []
    annotations = original.base.annotations
    if not (annotations.about_cure or np.any(annotations.columns.get("extrapolated", False))):
        return {}, []
    weights = _weights(candidates, refitted)
    posteriors = {name: unsampled(candidates[name].spec, theta, seed) for name, theta in draws.items()}
    average = replace(Pool(posteriors, Weighting("fixed", weights)).ensemble, warns=False)
    # The user's estimate may itself be from a waned fit or a forecast. The waning stays, and the forecast is replaced.
    waning = [wrapper for wrapper in origin.ensemble.wrappers if not wrapper.replaces_tail]
    try:
        ensemble = forecast(average)
    except DataError as error:
        return {}, [f"There is no forecast. {error}"]
    (wrapper,) = ensemble.wrappers
    values = {
        name: cells_of(origin.recompute(average.wrapped([alternative, *waning]))).values
        for name, alternative in wrapper.alternatives().items()
    }
    problems = _problems(weights, refitted)
    return {
        f"forecast, {name}": VariantEstimate(figures(draws), ok=not problems, problem=problems)
        for name, draws in values.items()
    }, []


def _weights(candidates: dict[str, Candidate], refitted: dict[str, VariantEstimate]) -> pd.Series:
    """The posterior probability of each of the ``candidates``, by name, from the evidence of its refit."""
    prior_weights = np.array([candidate.prior_weight for candidate in candidates.values()])
    log_evidence = np.array([refitted[name].log_evidence for name in candidates])
    return pd.Series(evidence_weights(prior_weights, log_evidence), list(candidates))


def _problems(weights: pd.Series, refitted: dict[str, VariantEstimate]) -> str:
    """Why the refits with a notable weight in an average didn't converge, or empty text if they all did."""
    notable = weights.index[weights >= NOTABLE_WEIGHT]
    return " ".join(f"{name}: {refitted[name].problem}" for name in notable if not refitted[name].ok)
