"""Calibration under censoring: is each lifetime's place in its own predictive distribution uniform?"""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..common.display import Displayed
from ..density.packing import pointwise_log_likelihood
from ..errors import listing
from ..inference.nuts import Draws
from ..simulation.replicates import unit_rows
from ..specification.specification import Specification
from .loo import Units
from .strata import levels_or_thirds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.01
_FEWEST_ROWS = 10
_MOSTLY_CENSORED = 0.7
# What each of the first three Legendre components of the residuals means, when it is negative and positive.
_DEPARTURES = [
    ("events come earlier than predicted", "events come later than predicted"),
    ("event times are less spread out than predicted", "event times are more spread out than predicted"),
    ("event times are skewed otherwise than predicted",) * 2,
]


@dataclass(frozen=True, repr=False)
class Check(Displayed):
    """Whether the model fits, overall and within each covariate's levels or thirds.

    Attributes
    ----------
    table : DataFrame
        By group: Neyman's smooth test that the residuals are uniform, its p-value after Holm's adjustment,
        whether that is below 0.01, and if so the main departure.
    residuals : Series
        The leave-one-out probability of an earlier event than the row's own, given its entry. For a censored
        row it is drawn uniformly over the values that remain possible. Uniform if the model is right.
    notes : tuple of str
        What limits the test: groups too small for it, or heavy censoring.
    """

    table: pd.DataFrame
    residuals: pd.Series
    notes: tuple[str, ...]
    _members: dict[str, np.ndarray] = field(compare=False)
    _weights: np.ndarray = field(compare=False)

    @property
    def ok(self) -> bool:
        """Whether no group is flagged."""
        return not self.table["flagged"].any()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """How far the residuals' distribution is from uniform, overall and in the groups that fit worst."""
        from ..plots.uniformity import plot_check

        return plot_check(self.table, self.residuals.to_numpy(), self._members, self._weights, ax)

    def _display(self) -> list[str | pd.DataFrame]:
        if self.ok:
            return ["No sign of misfit", self.table.drop(columns="departure"), *self.notes]
        remedy = (
            "A covariate that changes the spread belongs in alpha too; one that shifts the times may need a spline."
        )
        return [f"Misfit in {', '.join(self.table.index[self.table['flagged']])}", self.table, remedy, *self.notes]


def check_residuals(spec: Specification, draws: Draws, table: pd.DataFrame, progressbar: bool) -> Check:
    """``table`` has the columns to check by."""
    lower, upper = _bounds(spec, draws, progressbar)
    origin = unit_rows(spec.rows)
    outcome = spec.rows.outcome
    weights = np.ones(len(origin)) if outcome.weights_are_counts else outcome.weights[origin]
    residuals = np.random.default_rng(draws.settings.random_seed).uniform(lower[origin], upper[origin])

    members = {"all": np.ones(len(origin), dtype=bool)}
    for _, column in table.items():
        members |= {label: mask[origin] for label, mask in levels_or_thirds(column).items()}
    small = [label for label, mask in members.items() if mask.sum() < _FEWEST_ROWS and label != "all"]
    members = {label: mask for label, mask in members.items() if label not in small}
    notes = [f"Not tested, with under {_FEWEST_ROWS} rows each: {listing(small)}."] * bool(small)
    if (censored := np.average(~outcome.event, weights=outcome.weights)) > _MOSTLY_CENSORED:
        notes.append(f"With {censored:.0%} of rows censored the test is weak, so look at plot_hazard() too.")
    polynomials = np.polynomial.legendre.legvander(2 * residuals - 1, 3)[:, 1:] * np.sqrt([3, 5, 7])
    scores = np.array([weights[m] @ polynomials[m] / np.linalg.norm(weights[m]) for m in members.values()])
    statistic = (scores**2).sum(axis=1)
    p_value = _holm(chdtrc(3, statistic))
    departures = [_DEPARTURES[k][int(row[k] > 0)] for row, k in zip(scores, np.abs(scores).argmax(axis=1), strict=True)]
    columns = {
        "rows": [int(mask.sum()) for mask in members.values()],
        "statistic": statistic,
        "p_value": p_value,
        "flagged": p_value < _LEVEL,
        "departure": np.where(p_value < _LEVEL, departures, ""),
    }
    return Check(
        pd.DataFrame(columns, list(members)),
        pd.Series(residuals, spec.rows.frame.index[origin]),
        tuple(notes),
        members,
        weights,
    )


def _holm(p_values: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def _bounds(spec: Specification, draws: Draws, progressbar: bool) -> np.ndarray:
    """Each row's leave-one-out probability of an event by its time, and by its upper bound."""
    rows, schedules = spec.rows, spec.row_schedules()
    outcome, bounds = rows.outcome, np.ones((2, len(rows)))
    # The likelihood of a row that is censored at t is its probability of surviving to t.
    censored = [
        rows.with_outcome(
            replace(outcome, time=end, upper=np.full(len(rows), np.inf), weights=np.ones(len(rows))),
            schedules,
        )
        for end in (outcome.time, outcome.last_seen)
    ]
    for batch in Units(spec).batches(draws, "Checking", progressbar):
        weights = np.exp(batch.log_weights)[batch.owners].T
        for k in range(2 if outcome.interval.any() else 1):
            log_survival = pointwise_log_likelihood(spec.structure, censored[k].take(batch.positions), draws.flat)
            bounds[k:, batch.positions] = np.sum(weights * -np.expm1(log_survival), axis=0)
    bounds[1, ~outcome.event] = 1.0
    return np.sort(bounds, axis=0)
