"""Whether a covariate's effect on survival changes with time, through any of the linear predictors that it is in."""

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

# To see if a covariate's effect changes with time, it is compared at an early and a late time: those by which these
# shares of the fitted curve's events within follow-up have happened.
_EARLY_AND_LATE_SHARES = np.array([0.1, 0.9])
# A covariate's hazard or quantile ratio is found by raising the covariate slightly. The rise is chosen so that no
# linear predictor changes by more than this.
_LARGEST_CHANGE = 0.01


def changing_terms(structure: Structure) -> list[str]:
    """The formula terms whose effect may change with time, because they are in the formula for alpha, nu or cure.

    Those components change the shape of the survival curve, whereas tau and beta only rescale it. A formula without an
    intercept is left out. Under non-mixture cure it is cure that rescales the hazard, and beta that changes its shape.
    """
    shapes = [name for name in ("beta", "alpha", "nu", "cure") if name != structure.proportional_hazards_component]
    designs = [structure.designs.get(name) for name in shapes]
    names = [name for design in designs if design is not None and design.has_intercept for name in design.names]
    return [name for name in dict.fromkeys(names) if name != INTERCEPT]


def time_dependence(posterior: Posterior, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.time_dependence`, which says for each term whether its effect changes with time."""
    structure = posterior.spec.structure
    terms = changing_terms(structure)
    if not terms:
        raise DataError('To see whether an effect changes with time, put it in alpha as well, as in alpha="treatment".')
    absent = np.full(len(posterior.flat), np.nan)
    slopes = np.column_stack([_slopes(posterior, term).get("alpha", absent) for term in terms])
    table = pd.DataFrame(summarise(slopes, ci_prob), terms)
    table["prob_positive"] = np.where(np.isnan(slopes[0]), np.nan, (slopes > 0).mean(axis=0))
    table["prob_rising"] = [_prob_rising(posterior, term) for term in terms]
    table["reading"] = [_verdict(posterior, term, line, ci_prob) for term, line in table.iterrows()]
    return with_time_scale(table, posterior.spec)


def _slopes(posterior: Posterior, term: str) -> dict[str, np.ndarray]:
    """The draws of a formula term's coefficient in each component (such as beta) that has it, by component name."""
    labels = posterior.spec.structure.labels
    names = [name for name in posterior.spec.structure.designs if f"{name}[{term}]" in labels]
    return {name: posterior.flat[:, labels.index(f"{name}[{term}]")] for name in names}


def _uses_hazard_ratio(structure: Structure, term: str) -> bool:
    """Whether a formula term's effect is judged by its hazard ratio, and not by its ratio of survival time quantiles.

    The hazard ratio is used if the term is in beta (which scales the hazard), or if it is in neither beta nor tau
    (which scales time) and the model estimates beta. Under non-mixture cure, cure takes the place of beta.
    """
    hazard_scale = structure.proportional_hazards_component
    scales = [name for name in (hazard_scale, "tau") if name in structure.designs]
    with_term = [name for name in scales if term in structure.designs[name].names]
    return hazard_scale in (with_term or scales)


@ignoring_float_errors
def _prob_rising(posterior: Posterior, term: str) -> float:
    """The posterior probability that a formula term's effect, as a ratio, is higher late in follow-up than early.

    The ratio is of hazards or of survival time quantiles, as `_uses_hazard_ratio` chooses. It compares the curve after
    a small increase in the term with the curve at the covariates' means.
    """
    spec = posterior.spec
    structure = spec.structure
    means = {name: values[None] for name, values in spec.facts.means.items()}
    predictors = structure.predictors(posterior.flat, means, {})
    slopes = _slopes(posterior, term)
    step = _LARGEST_CHANGE / max(np.abs(values).max() for values in slopes.values())
    moved = predictors | {name: predictors[name] + step * values[:, None] for name, values in slopes.items()}
    at_means = structure.constant_predictor_curve(predictors)
    increased = structure.constant_predictor_curve(moved)

    cum_hazards = _cum_hazards_early_and_late(at_means, spec.horizons.overall.start, spec.horizons.overall.end)
    times = at_means.time_at(cum_hazards)
    if _uses_hazard_ratio(structure, term):
        log_ratios = increased.log_hazard(times) - at_means.log_hazard(times)
    else:
        log_ratios = np.log(increased.time_at(cum_hazards) / times)
    early, late = log_ratios.T
    return float(np.mean(late > early))


def _cum_hazards_early_and_late(curve: Curve, start: float, end: float) -> np.ndarray:
    """A curve's cumulative hazard when 10% and 90% of its events between ``start`` and ``end`` have happened."""
    at_start, at_end = (curve.cumulative_hazard(np.array([time])) for time in (start, end))
    return at_start - np.log1p(_EARLY_AND_LATE_SHARES * np.expm1(at_start - at_end))


def _verdict(posterior: Posterior, term: str, line: pd.Series, ci_prob: float) -> str:
    """A phrase that says whether a formula term's effect changes with time, and how, for `Fit.time_dependence`.

    ``line`` is the term's line of that table so far. It has the interval of the term's coefficient in the shape alpha,
    and ``prob_rising``, the probability that its hazard or quantile ratio is higher late in follow-up than early.
    """
    uses_hazards = _uses_hazard_ratio(posterior.spec.structure, term)
    assumption = "proportional hazards" if uses_hazards else "a constant time ratio (AFT)"
    components = set(_slopes(posterior, term))
    alpha_excludes_zero = line["lower"] > 0 or line["upper"] < 0
    if not (posterior.spec.structure.has_cure_component or "nu" in components or {"tau", "beta"} <= components):
        if not alpha_excludes_zero:
            return f"no clear evidence against {assumption}"
        rises = (line["lower"] > 0) == uses_hazards
        if uses_hazards:
            return f"against {assumption}: the hazard ratio starts {'low and rises' if rises else 'high and falls'}"
        return f"against {assumption}: the quantile ratio {'rises' if rises else 'falls'} with q"

    ratio = "hazard ratio" if uses_hazards else "quantile ratio"
    low, high = tails(ci_prob)
    if not low <= line["prob_rising"] <= high:
        return f"against {assumption}: the {ratio} {'rises' if line['prob_rising'] > high else 'falls'} over follow-up"
    if alpha_excludes_zero:
        return f"against {assumption}: the {ratio} changes early in follow-up"
    return f"no clear evidence against {assumption}"
