"""Calibration under censoring: is each lifetime's place in its own predictive distribution uniform?"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp, softmax

from ..coding.rows import Rows
from ..common.display import Displayed
from ..common.inputs import Columns, column_list
from ..common.labels import ByLevel, Colour, Styling
from ..common.streams import stream
from ..data.table import complete_rows, select
from ..density.packing import pointwise_log_likelihood
from ..errors import listing
from ..inference.posterior import Posterior
from ..prediction.target import model_with_every_column
from ..simulation.replicates import copies_by_weight
from ..specification.specification import Specification
from .loo import UnitBatch, Units
from .psis import log_sum_exp
from .strata import levels_or_thirds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.01
_FEWEST_ROWS = 10
_MOSTLY_CENSORED = 0.7


class _Departure(NamedTuple):
    """What a Legendre component of the residuals means, by its sign."""

    negative: str
    positive: str


_SKEWED = "event times are skewed otherwise than predicted"
_DEPARTURES = [
    _Departure("events come earlier than predicted", "events come later than predicted"),
    _Departure("event times are less spread out than predicted", "event times are more spread out than predicted"),
    _Departure(_SKEWED, _SKEWED),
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

    def plot(
        self, *, labels: ByLevel[str] | None = None, colors: ByLevel[Colour] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """How far the residuals' distribution is from uniform, overall and in the groups that fit worst.

        Parameters
        ----------
        labels, colors : dict, optional
            The text and the colour of each level, as in ``{"Control": "RT"}``. A key may also be a tuple of levels,
            or a default label such as ``"sex = 0"``.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from ..plots.uniformity import plot_check

        return plot_check(
            self.table, self.residuals.to_numpy(), self._members, self._weights, Styling(labels, colors), ax
        )

    def _display(self) -> list[str | pd.DataFrame]:
        findings = check_findings(self)
        return [findings.verdict, findings.table, *findings.remarks]


class _Places(NamedTuple):
    """Where each row's outcome lies in the predictive distribution that is made without its subject.

    Attributes
    ----------
    lower, upper
        The probability of an event by the row's time, and by its upper bound. They are equal for an exact time.
    log_density
        The log predictive density of the outcome of the row's subject.
    """

    lower: np.ndarray
    upper: np.ndarray
    log_density: np.ndarray


class Findings(NamedTuple):
    verdict: str
    table: pd.DataFrame
    remarks: list[str]


def check_findings(check: Check) -> Findings:
    table = check.table
    if check.ok:
        return Findings("No sign of misfit", table.drop(columns="departure"), [*check.notes])
    remedy = "A covariate that changes the spread belongs in alpha too; one that shifts the times may need a spline."
    return Findings(f"Misfit in {', '.join(table.index[table['flagged']])}", table, [remedy, *check.notes])


def check_residuals(posterior: Posterior, table: pd.DataFrame, by: Columns | None, progressbar: bool) -> Check:
    """The `Check` of one fit. ``table`` has the fitted rows, with the columns to check by."""
    by_columns = _columns_to_check(posterior.spec, table, by)
    return _tested(posterior.spec, _left_out_places(posterior, progressbar), by_columns, posterior.seed)


def check_average(
    posteriors: Sequence[Posterior],
    weights: np.ndarray,
    weights_follow_data: bool,
    table: pd.DataFrame,
    by: Columns | None,
    progressbar: bool,
) -> Check:
    """The `Check` of an average, whose predictive distribution is the weighted mixture of its models' own.

    If ``weights_follow_data``, they are posterior probabilities. A subject that is left out then takes its part of
    the evidence with it, so each model's weight is divided by the probability that the model gives to that subject.
    """
    spec = model_with_every_column([posterior.spec for posterior in posteriors])
    by_columns = _columns_to_check(spec, table, by)
    by_model = [
        _left_out_places(posterior, progressbar)
        for posterior, weight in zip(posteriors, weights, strict=True)
        if weight
    ]
    log_weights = np.log(weights[weights > 0])[:, None]
    if weights_follow_data:
        log_weights = log_weights - np.array([places.log_density for places in by_model])
    shares = softmax(log_weights, axis=0)
    lower = (shares * np.array([places.lower for places in by_model])).sum(axis=0)
    upper = (shares * np.array([places.upper for places in by_model])).sum(axis=0)
    log_density = logsumexp([places.log_density for places in by_model], axis=0, b=shares)
    return _tested(spec, _Places(lower, upper, log_density), by_columns, posteriors[0].seed)


def _columns_to_check(spec: Specification, table: pd.DataFrame, by: Columns | None) -> pd.DataFrame:
    columns = spec.structure.covariates if by is None else column_list(by)
    return complete_rows(select(table, columns), columns, "raise", "Choose another column for by=.")


def _tested(spec: Specification, places: _Places, table: pd.DataFrame, seed: int) -> Check:
    """Draw each residual between its two bounds, and test them overall and within each of the table's columns."""
    outcome = spec.rows.outcome
    origin = copies_by_weight(outcome)
    weights = np.ones(len(origin)) if outcome.weights_are_counts else outcome.weights[origin]
    residuals = stream(seed, "residuals").uniform(places.lower[origin], places.upper[origin])

    members: dict[str, np.ndarray] = {"all": np.ones(len(origin), dtype=bool)}
    too_small = []
    for _, column in table.items():
        for label, mask in levels_or_thirds(column, spec.few_levels).items():
            if mask[origin].sum() < _FEWEST_ROWS:
                too_small.append(label)
            else:
                members[label] = mask[origin]
    notes = []
    if too_small:
        notes.append(f"Not tested, with under {_FEWEST_ROWS} rows each: {listing(too_small)}.")
    censored = np.average(~outcome.event, weights=outcome.weights)
    if censored > _MOSTLY_CENSORED:
        notes.append(f"With {censored:.0%} of rows censored the test is weak, so look at plot_hazard() too.")
    by_row = pd.Series(residuals, spec.rows.frame.index[origin])
    return Check(_smooth_tests(residuals, weights, members), by_row, tuple(notes), members, weights)


def _smooth_tests(residuals: np.ndarray, weights: np.ndarray, members: dict[str, np.ndarray]) -> pd.DataFrame:
    degrees = np.arange(1, len(_DEPARTURES) + 1)
    polynomials = np.polynomial.legendre.legvander(2 * residuals - 1, len(degrees))[:, degrees]
    polynomials *= np.sqrt(2 * degrees + 1)
    scores = np.array([weights[mask] @ polynomials[mask] / np.linalg.norm(weights[mask]) for mask in members.values()])
    statistic = (scores**2).sum(axis=1)
    p_value = _holm(chdtrc(len(degrees), statistic))
    columns = {
        "rows": [int(mask.sum()) for mask in members.values()],
        "statistic": statistic,
        "p_value": p_value,
        "flagged": p_value < _LEVEL,
        "departure": np.where(p_value < _LEVEL, list(map(_main_departure, scores)), ""),
    }
    return pd.DataFrame(columns, list(members))


def _main_departure(scores: np.ndarray) -> str:
    largest = int(np.abs(scores).argmax())
    return _DEPARTURES[largest].positive if scores[largest] > 0 else _DEPARTURES[largest].negative


def _holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def _left_out_places(posterior: Posterior, progressbar: bool) -> _Places:
    spec = posterior.spec
    rows = spec.rows
    outcome = rows.outcome
    schedules = spec.row_schedules()

    def censored_at(time: np.ndarray) -> Rows:
        censored = replace(outcome, time=time, upper=np.full(len(rows), np.inf), weights=np.ones(len(rows)))
        return rows.with_outcome(censored, schedules)

    def event_probability(censored: Rows, batch: UnitBatch) -> np.ndarray:
        # The likelihood of a row that is censored at t is its probability of surviving to t.
        log_survival = pointwise_log_likelihood(spec.structure, censored.take(batch.positions), posterior.flat)
        return -np.einsum("rd,dr->r", np.exp(batch.log_weights)[batch.owners], np.expm1(log_survival))

    at_time = censored_at(outcome.time)
    at_upper = censored_at(outcome.last_seen)
    lower = np.empty(len(rows))
    upper = np.empty(len(rows))
    log_density = np.empty(len(rows))

    def bound(batch: UnitBatch) -> None:
        log_density[batch.positions] = log_sum_exp(batch.log_weights + batch.log_likelihood)[batch.owners]
        lower[batch.positions] = event_probability(at_time, batch)
        upper[batch.positions] = (
            event_probability(at_upper, batch) if outcome.interval.any() else lower[batch.positions]
        )

    Units(spec).for_each_batch(posterior, bound, "Checking", progressbar)
    upper[~outcome.event] = 1.0
    return _Places(np.minimum(lower, upper), np.maximum(lower, upper), log_density)
