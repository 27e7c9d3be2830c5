"""The tables of a model average: each model's weight and estimate, and how the average depends on the weights."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..assessment.follow_up import assess_follow_up, follow_up_verdict
from ..caveats.assumptions import AVERAGE_SEES_CURE
from ..common.cells import Cells
from ..common.summaries import summarise
from ..errors import DataError
from ..estimates.estimate import cells_of
from ..estimates.predictor import Predictor
from ..inference.nuts import log_evidence_of
from ..prediction.ensemble import Ensemble
from ..prediction.target import pattern_frame
from .pooling import Pool, pooled
from .refits import require_same_cells

# To show how much a model average depends on its prior weights, each model's weight in turn is multiplied by this.
_BOOST = 10


def weights_table(pool: Pool) -> pd.DataFrame:
    """A table of each model's weight in a model average, ``pool``, and whether its fit converged.

    If the weights are posterior probabilities, it also has the prior weight, and the log marginal likelihood with its
    Monte Carlo standard error.
    """
    table = pd.DataFrame(index=pool.weights.index)
    if pool.weighting.kind == "evidence":
        evidence = [log_evidence_of(posterior) for posterior in pool.posteriors.values()]
        table["prior_weight"] = pool.weighting.prior_weights
        table["log_evidence"] = [each.value for each in evidence]
        table["mcse"] = [each.mcse for each in evidence]
    return table.assign(weight=pool.weights, ok=[posterior.diagnostics.ok for posterior in pool.posteriors.values()])


def default_estimates(pool: Pool) -> dict[str, Cells]:
    """The estimate that a model average prints for each of its models, by name: the cure proportion.

    It is the restricted mean if no model allows cure. It has a row for each combination of covariate values or, if the
    model keeps no list of those, is averaged over the fitted subjects.
    """
    pool.ensemble.require_net_quantities()
    spec = pool.ensemble.spec
    standardize = spec.facts.patterns is None
    rows = None if standardize else pattern_frame(spec)
    estimates = {}
    for name, posterior in pool.with_one_seed().items():
        predictor = Predictor(Ensemble.of_posterior(posterior, warns=False))
        method = predictor.cure if pool.ensemble.allows_cure else predictor.rmst
        estimates[name] = cells_of(method(rows, standardize=standardize))
    return estimates


def by_model(pool: Pool, estimates: Mapping[str, Cells], ci_prob: float) -> pd.DataFrame:
    """A table that summarises an estimate under each model of the model average ``pool``, and then under the average.

    ``estimates`` has each model's estimate, by the model's name.
    """
    parts = []
    for name, cells in estimates.items():
        figures = summarise(cells.values, ci_prob) | _any_cure([cells], np.ones(1))
        parts.append(
            pd.DataFrame({"model": name, "estimate": _labels(estimates), "weight": pool.weights[name]} | figures)
        )
    figures = _averaged(estimates, pool.weights, ci_prob)
    parts.append(pd.DataFrame({"model": "average", "estimate": _labels(estimates), "weight": 1.0} | figures))
    return pd.concat(parts, ignore_index=True)


def by_prior_weights(pool: Pool, estimates: Mapping[str, Cells], ci_prob: float) -> pd.DataFrame:
    """A table of a model average's estimate with the weights as they are, and with each model favoured in turn.

    To favour a model, its weight is multiplied by `_BOOST` and all are rescaled to sum to 1. ``estimates`` has each
    model's estimate, by the model's name.
    """
    variants = {"as weighted": pool.weights}
    for name in pool.weights.index:
        boosted = pool.weights.copy()
        boosted[name] *= _BOOST
        variants[f"{name} x {_BOOST}"] = boosted / boosted.sum()
    parts = [
        pd.DataFrame({"variant": variant, "estimate": _labels(estimates)} | _averaged(estimates, weights, ci_prob))
        for variant, weights in variants.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _labels(estimates: Mapping[str, Cells]) -> list[str]:
    """A label for each row and time of several models' ``estimates``.

    Raises a `DataError` unless all the estimates are for the same rows and times.
    """
    fullest = max(estimates.values(), key=lambda cells: len(cells.keys.columns))
    for name, cells in estimates.items():
        try:
            require_same_cells(fullest.keys, cells.keys)
        except DataError:
            raise DataError(f"The estimate of {name!r} is for other rows or times. Give newdata= and times=.") from None
    return [label or fullest.label for label in fullest.cell_labels()]


def _averaged(estimates: Mapping[str, Cells], weights: pd.Series, ci_prob: float) -> dict[str, np.ndarray]:
    """The summary statistics of the models' ``estimates`` when they are averaged with these ``weights``."""
    values, draw_weights = pooled([cells.values for cells in estimates.values()], weights.to_numpy())
    return summarise(values, ci_prob, draw_weights) | _any_cure(list(estimates.values()), weights.to_numpy())


def _any_cure(estimates: list[Cells], weights: np.ndarray) -> dict[str, np.ndarray]:
    """The column ``prob_any_cure``, averaged over the models with ``weights``, if the estimates are all about cure.

    That column is the probability that the cure proportion is above 0. ``estimates`` has one estimate for each model.
    If they are not about cure, the result is empty.
    """
    if not all(cells.annotations.about_cure for cells in estimates):
        return {}
    return {"prob_any_cure": weights @ np.array([cells.column("prob_any_cure") for cells in estimates])}


def prior_weights_sentence(variants: pd.DataFrame) -> str:
    """A sentence on how far a model average's estimate moves when the models' prior weights change.

    ``variants`` is the table from `by_prior_weights`, of the estimate under each set of weights. If the estimate has
    several rows, the sentence is about the one whose median moves most.
    """
    ranges = variants.groupby("estimate", sort=False).agg(
        least=("median", "min"), most=("median", "max"), lower=("lower", "min"), upper=("upper", "max")
    )
    label = (ranges["most"] - ranges["least"]).fillna(0).idxmax()
    line = ranges.loc[label]
    which = "the median" if len(ranges) == 1 else f"the median moves most for {label}, where it"
    return (
        f"With any one structure {_BOOST} times as likely beforehand, {which} lies between {line['least']:.2f} and "
        f"{line['most']:.2f}, and the intervals between {line['lower']:.2f} and {line['upper']:.2f}."
    )


def describe(pool: Pool) -> list[str | pd.DataFrame]:
    """The text and tables that a model average prints.

    An average with fixed weights shows only its table of weights. One that is weighted by marginal likelihoods is over
    ways to allow for cure, so it also shows each model's cure proportion and whether follow-up is long enough.
    """
    spec = pool.ensemble.spec
    if pool.weighting.kind == "fixed":
        return ["Model average", weights_table(pool)]
    parts: list[str | pd.DataFrame] = ["Average over the ways to have cure or none", weights_table(pool)]
    if spec.stored_rows is not None or spec.facts.patterns is not None:
        estimates = default_estimates(pool)
        label = next(iter(estimates.values())).label
        net = ", net of the background hazard" if pool.ensemble.has_background else ""
        parts.append(f"The {label}{net}, with 95% equal-tailed intervals:")
        parts.append(by_model(pool, estimates, 0.95).drop(columns=["weight", "mean", "sd"]))
        parts.append(prior_weights_sentence(by_prior_weights(pool, estimates, 0.95)))
    if spec.stored_rows is not None:
        parts.append(follow_up_verdict(assess_follow_up(pool.ensemble, spec.rows.frame, None)))
    return [*parts, *pool.weighting.notes, AVERAGE_SEES_CURE]
