"""Checks a model's fit by leave-one-out residuals that allow for censoring.

A row's residual is the predictive distribution function at its event time. If the model is right, it is uniform.
"""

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
from .loo import LeftOutSubjects, SubjectBatch
from .psis import log_sum_exp
from .strata import levels_or_thirds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A stratum is flagged as fitting badly if the p-value of the test of its residuals, after Holm's adjustment, is below
# this significance level.
_SIGNIFICANCE_LEVEL = 0.01
# A stratum with fewer rows than this is too small for a test of its residuals.
_FEWEST_ROWS = 10
# A censored row's residual is partly random, which weakens the test of the model's fit. The result says so if the share
# of censored rows is above this.
_MOSTLY_CENSORED = 0.7


class _Departure(NamedTuple):
    """The words for one kind of misfit, such as in the location or the spread of event times, in each direction.

    The direction is the sign of the mean of one Legendre polynomial of the residuals.
    """

    negative: str
    positive: str


_SKEWED = "event times are skewed otherwise than predicted"
# The words for the misfit that is shown by the residuals' Legendre polynomials of degree 1, 2 and 3, which measure
# location, spread and skewness.
_DEPARTURES = [
    _Departure("events come earlier than predicted", "events come later than predicted"),
    _Departure("event times are less spread out than predicted", "event times are more spread out than predicted"),
    _Departure(_SKEWED, _SKEWED),
]


@dataclass(frozen=True, repr=False)
class Check(Displayed):
    """Whether the model fits, overall and within strata: each covariate's levels, or the thirds of its values.

    Attributes
    ----------
    table : DataFrame
        One line for all rows and one for each stratum, with the number of ``rows``, the ``statistic`` of Neyman's
        smooth test that the residuals are uniform, and its ``p_value`` after Holm's adjustment. A line is ``flagged``
        if that is below 0.01, and ``departure`` then says how the data differ most from the model.
    residuals : Series
        The leave-one-out probability of an earlier event than the row's own, given its entry. For a censored row it is
        drawn uniformly over the values that remain possible. The residuals are uniform if the model is right.
    notes : tuple of str
        What limits the test: strata that are too small for it, or heavy censoring.
    """

    table: pd.DataFrame
    residuals: pd.Series
    notes: tuple[str, ...]
    _masks: dict[str, np.ndarray] = field(compare=False)
    _weights: np.ndarray = field(compare=False)

    @property
    def ok(self) -> bool:
        """Whether the model passed the check of its residuals: neither the whole data nor any stratum is flagged."""
        return not self.table["flagged"].any()

    def plot(
        self, *, labels: ByLevel[str] | None = None, colors: ByLevel[Colour] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot how far the residuals' distribution is from uniform, overall and in the strata that fit worst.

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
            self.table, self.residuals.to_numpy(), self._masks, self._weights, Styling(labels, colors), ax
        )

    def _display(self) -> list[str | pd.DataFrame]:
        summary = summarise_check(self)
        return [summary.verdict, summary.table, *summary.remarks]


class _ResidualBounds(NamedTuple):
    """The range in which each row's residual lies, under the predictive distribution made without the row's subject.

    Attributes
    ----------
    lower, upper
        The probability of an event by the earliest and by the latest time at which the row's event could have happened,
        given its entry, with shape (rows,). They are equal for an exact time, and ``upper`` is 1 for a right-censored
        row.
    log_density
        The leave-one-out log predictive density of each row's subject, with shape (rows,).
    """

    lower: np.ndarray
    upper: np.ndarray
    log_density: np.ndarray


class CheckSummary(NamedTuple):
    """What is shown for a `Check` of a model's residuals: a one-line verdict, the table of tests and any remarks."""

    verdict: str
    table: pd.DataFrame
    remarks: list[str]


def summarise_check(check: Check) -> CheckSummary:
    """The verdict, table and remarks to show for a check of residuals. After misfit, the remarks start with advice."""
    table = check.table
    if check.ok:
        return CheckSummary("No sign of misfit", table.drop(columns="departure"), [*check.notes])
    remedy = "A covariate that changes the spread belongs in alpha too; one that shifts the times may need a spline."
    return CheckSummary(f"Misfit in {', '.join(table.index[table['flagged']])}", table, [remedy, *check.notes])


def check_residuals(posterior: Posterior, table: pd.DataFrame, by: Columns | None, progressbar: bool) -> Check:
    """Test whether one fit's leave-one-out residuals are uniform, overall and in strata.

    ``table`` has the fitted rows, and ``by`` names its columns that define the strata: by default, the covariates.
    """
    by_columns = _columns_to_check(posterior.spec, table, by)
    return _test_residuals(posterior.spec, _residual_bounds(posterior, progressbar), by_columns, posterior.seed)


def check_average(
    posteriors: Sequence[Posterior],
    weights: np.ndarray,
    weights_follow_data: bool,
    table: pd.DataFrame,
    by: Columns | None,
    progressbar: bool,
) -> Check:
    """Test whether the leave-one-out residuals of a weighted average of models are uniform, overall and in strata.

    ``weights_follow_data`` says that the models' ``weights`` are posterior probabilities. Leaving a subject out then
    changes the weights too: each is divided by that model's leave-one-out predictive density of the subject. ``table``
    has the fitted rows, and ``by`` names its columns that define the strata.
    """
    spec = model_with_every_column([posterior.spec for posterior in posteriors])
    by_columns = _columns_to_check(spec, table, by)
    by_model = [
        _residual_bounds(posterior, progressbar)
        for posterior, weight in zip(posteriors, weights, strict=True)
        if weight
    ]
    log_weights = np.log(weights[weights > 0])[:, None]
    if weights_follow_data:
        log_weights = log_weights - np.array([bounds.log_density for bounds in by_model])
    shares = softmax(log_weights, axis=0)
    lower = (shares * np.array([bounds.lower for bounds in by_model])).sum(axis=0)
    upper = (shares * np.array([bounds.upper for bounds in by_model])).sum(axis=0)
    log_density = logsumexp([bounds.log_density for bounds in by_model], axis=0, b=shares)
    return _test_residuals(spec, _ResidualBounds(lower, upper, log_density), by_columns, posteriors[0].seed)


def _columns_to_check(spec: Specification, table: pd.DataFrame, by: Columns | None) -> pd.DataFrame:
    """The columns of ``table`` whose strata get a test of residuals: those in ``by``, or the model's covariates."""
    columns = spec.structure.covariates if by is None else column_list(by)
    return complete_rows(select(table, columns), columns, "raise", "Choose another column for by=.")


def _test_residuals(spec: Specification, bounds: _ResidualBounds, table: pd.DataFrame, seed: int) -> Check:
    """Draw each row's residual uniformly between its ``bounds``, and test whether the residuals are uniform on (0, 1).

    A residual is the predicted probability of an earlier event, so a censored row has only bounds for it. The test is
    made overall, and in the strata of each column of ``table``. If weights are counts, a row gets one residual for each
    subject that it stands for.
    """
    outcome = spec.rows.outcome
    row_of_residual = copies_by_weight(outcome)
    weights = np.ones(len(row_of_residual)) if outcome.weights_are_counts else outcome.weights[row_of_residual]
    residuals = stream(seed, "residuals").uniform(bounds.lower[row_of_residual], bounds.upper[row_of_residual])

    masks: dict[str, np.ndarray] = {"all": np.ones(len(row_of_residual), dtype=bool)}
    too_small = []
    for _, column in table.items():
        for label, mask in levels_or_thirds(column, spec.few_levels).items():
            if mask[row_of_residual].sum() < _FEWEST_ROWS:
                too_small.append(label)
            else:
                masks[label] = mask[row_of_residual]
    notes = []
    if too_small:
        notes.append(f"Not tested, with under {_FEWEST_ROWS} rows each: {listing(too_small)}.")
    censored = np.average(~outcome.event, weights=outcome.weights)
    if censored > _MOSTLY_CENSORED:
        notes.append(f"With {censored:.0%} of rows censored the test is weak, so look at plot_hazard() too.")
    by_row = pd.Series(residuals, spec.rows.frame.index[row_of_residual])
    return Check(_smooth_tests(residuals, weights, masks), by_row, tuple(notes), masks, weights)


def _smooth_tests(residuals: np.ndarray, weights: np.ndarray, masks: dict[str, np.ndarray]) -> pd.DataFrame:
    """The table of a `Check`: Neyman's smooth test that the weighted residuals are uniform, in each stratum.

    ``masks`` has a boolean mask of the residuals for each stratum's label.
    """
    degrees = np.arange(1, len(_DEPARTURES) + 1)
    polynomials = np.polynomial.legendre.legvander(2 * residuals - 1, len(degrees))[:, degrees]
    polynomials *= np.sqrt(2 * degrees + 1)
    scores = np.array([weights[mask] @ polynomials[mask] / np.linalg.norm(weights[mask]) for mask in masks.values()])
    statistic = (scores**2).sum(axis=1)
    p_value = _holm(chdtrc(len(degrees), statistic))
    columns = {
        "rows": [int(mask.sum()) for mask in masks.values()],
        "statistic": statistic,
        "p_value": p_value,
        "flagged": p_value < _SIGNIFICANCE_LEVEL,
        "departure": np.where(p_value < _SIGNIFICANCE_LEVEL, list(map(_main_departure, scores)), ""),
    }
    return pd.DataFrame(columns, list(masks))


def _main_departure(scores: np.ndarray) -> str:
    """The main way in which residuals depart from uniform, in words, from the score of each Legendre polynomial."""
    largest = int(np.abs(scores).argmax())
    return _DEPARTURES[largest].positive if scores[largest] > 0 else _DEPARTURES[largest].negative


def _holm(p_values: np.ndarray) -> np.ndarray:
    """The p-values after Holm's adjustment for multiple tests."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted


def _residual_bounds(posterior: Posterior, progressbar: bool) -> _ResidualBounds:
    """The bounds of each row's residual, from a posterior that is reweighted to leave out the row's subject.

    A residual is the predicted probability of an earlier event than the row's own. Its two bounds differ only if the
    row is censored.
    """
    spec = posterior.spec
    rows = spec.rows
    outcome = rows.outcome
    schedules = spec.row_schedules()

    def censored_at(time: np.ndarray) -> Rows:
        censored = replace(outcome, time=time, upper=np.full(len(rows), np.inf), weights=np.ones(len(rows)))
        return rows.with_outcome(censored, schedules)

    def event_probability(censored: Rows, batch: SubjectBatch) -> np.ndarray:
        # The likelihood of a row that is censored at t is its probability of surviving to t.
        log_survival = pointwise_log_likelihood(spec.structure, censored.take(batch.positions), posterior.flat)
        return -np.einsum("rd,dr->r", np.exp(batch.log_weights)[batch.owners], np.expm1(log_survival))

    at_time = censored_at(outcome.time)
    at_upper = censored_at(outcome.last_seen)
    lower = np.empty(len(rows))
    upper = np.empty(len(rows))
    log_density = np.empty(len(rows))

    def fill_bounds(batch: SubjectBatch) -> None:
        log_density[batch.positions] = log_sum_exp(batch.log_weights + batch.log_likelihood)[batch.owners]
        lower[batch.positions] = event_probability(at_time, batch)
        upper[batch.positions] = (
            event_probability(at_upper, batch) if outcome.interval.any() else lower[batch.positions]
        )

    LeftOutSubjects(spec).for_each_batch(posterior, fill_bounds, "Checking", progressbar)
    upper[~outcome.event] = 1.0
    return _ResidualBounds(np.minimum(lower, upper), np.maximum(lower, upper), log_density)
