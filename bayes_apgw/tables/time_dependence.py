"""Whether a covariate's effect changes with time, through any of the components that it is in."""

import numpy as np
import pandas as pd

from ..coding.structure import Structure
from ..common.summaries import summarise, tails
from ..curves.curve import Curve
from ..data.design import INTERCEPT
from ..errors import DataError
from ..family.arrays import ignoring_float_errors
from ..inference.posterior import Posterior
from ..specification.description import with_time_scale

# Early and late are when these shares of the events within follow-up have happened.
_EARLY_AND_LATE = np.array([0.1, 0.9])
# The most by which a term moves any predictor, when its effect is measured.
_STEP = 0.01


def changing_terms(structure: Structure) -> list[str]:
    """Those of the components that bend a curve, and don't only scale it."""
    designs = [structure.designs.get(name) for name in ("alpha", "nu", "cure")]
    names = [name for design in designs if design is not None and design.has_intercept for name in design.names]
    return [name for name in dict.fromkeys(names) if name != INTERCEPT]


def time_dependence(posterior: Posterior, ci_prob: float) -> pd.DataFrame:
    structure = posterior.spec.structure
    terms = changing_terms(structure)
    if not terms:
        raise DataError('To see whether an effect changes with time, put it in alpha as well, as in alpha="treatment".')
    absent = np.full(len(posterior.flat), np.nan)
    slopes = np.column_stack([_slopes(posterior, term).get("alpha", absent) for term in terms])
    table = pd.DataFrame(summarise(slopes, ci_prob), terms)
    table["prob_positive"] = np.where(np.isnan(slopes[0]), np.nan, (slopes > 0).mean(axis=0))
    table["prob_rising"] = [_prob_rising(posterior, term) for term in terms]
    table["reading"] = [_reading(posterior, term, line, ci_prob) for term, line in table.iterrows()]
    return with_time_scale(table, posterior.spec)


def _slopes(posterior: Posterior, term: str) -> dict[str, np.ndarray]:
    """By the components that have the term."""
    labels = posterior.spec.structure.labels
    names = [name for name in posterior.spec.structure.designs if f"{name}[{term}]" in labels]
    return {name: posterior.flat[:, labels.index(f"{name}[{term}]")] for name in names}


def _is_about_hazards(structure: Structure, term: str) -> bool:
    scales = [name for name in ("beta", "tau") if name in structure.designs]
    with_term = [name for name in scales if term in structure.designs[name].names]
    return "beta" in (with_term or scales)


@ignoring_float_errors
def _prob_rising(posterior: Posterior, term: str) -> float:
    """For a small rise in the term, from the covariates' means."""
    spec = posterior.spec
    structure = spec.structure
    means = {name: values[None] for name, values in spec.facts.means.items()}
    predictors = structure.predictors(posterior.flat, means, {})
    slopes = _slopes(posterior, term)
    step = _STEP / max(np.abs(values).max() for values in slopes.values())
    moved = predictors | {name: predictors[name] + step * values[:, None] for name, values in slopes.items()}
    before = structure.steady_curve(predictors)
    after = structure.steady_curve(moved)

    totals = _totals_early_and_late(before, spec.horizons.overall.start, spec.horizons.overall.end)
    times = before.time_at(totals)
    if _is_about_hazards(structure, term):
        log_ratios = after.log_hazard(times) - before.log_hazard(times)
    else:
        log_ratios = np.log(after.time_at(totals) / times)
    early, late = log_ratios.T
    return float(np.mean(late > early))


def _totals_early_and_late(curve: Curve, start: float, end: float) -> np.ndarray:
    at_start, at_end = (curve.cumulative_hazard(np.array([time])) for time in (start, end))
    return at_start - np.log1p(_EARLY_AND_LATE * np.expm1(at_start - at_end))


def _reading(posterior: Posterior, term: str, line: pd.Series, ci_prob: float) -> str:
    hazards = _is_about_hazards(posterior.spec.structure, term)
    assumption = "proportional hazards" if hazards else "a constant time ratio (AFT)"
    components = set(_slopes(posterior, term))
    alpha_is_clear = line["lower"] > 0 or line["upper"] < 0
    if not (posterior.spec.structure.mixture or "nu" in components or {"tau", "beta"} <= components):
        if not alpha_is_clear:
            return f"no clear evidence against {assumption}"
        rises = (line["lower"] > 0) == hazards
        if hazards:
            return f"against {assumption}: the hazard ratio starts {'low and rises' if rises else 'high and falls'}"
        return f"against {assumption}: the quantile ratio {'rises' if rises else 'falls'} with q"

    ratio = "hazard ratio" if hazards else "quantile ratio"
    low, high = tails(ci_prob)
    if not low <= line["prob_rising"] <= high:
        return f"against {assumption}: the {ratio} {'rises' if line['prob_rising'] > high else 'falls'} over follow-up"
    if alpha_is_clear:
        return f"against {assumption}: the {ratio} changes early in follow-up"
    return f"no clear evidence against {assumption}"
