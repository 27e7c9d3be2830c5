"""The layouts of the flat vectors of floats in which Python hands data to the kernels.

Each layout is a named tuple. A writer fills it by keyword, as in ``Knots(first=-4.5, spacing=0.25, pieces=38)``. A
kernel reads it through the constant that holds each field's position, as in ``knots[KNOTS.spacing]``, which costs
nothing once compiled. So the order of the fields is written here and nowhere else.

A layout whose name ends in ``Sections`` lists the arrays that `native.pack` joins into one vector. Matrices are stored
row after row. The top-level parameters are all the parameters but the group effects.
"""

from collections.abc import Callable
from typing import NamedTuple

from numba.extending import register_jitable


def positions[Layout](layout: Callable[..., Layout]) -> Layout:
    """An instance of the named tuple ``layout`` in which each field holds its own position: 0, 1, 2 and so on."""
    return layout(*range(len(layout.__annotations__)))


class Predictors[T](NamedTuple):
    """One value for each of the five linear predictors, under their names in `family.components.COMPONENTS`."""

    tau: T
    beta: T
    alpha: T
    nu: T
    cure: T


PREDICTOR: Predictors[int] = positions(Predictors)


# The layouts of a regression. `density.packing` writes them, and `likelihood` and `prior` read them.


class RegressionSections[T](NamedTuple):
    """The arrays from which `likelihood.regression` computes a model's log density: its data, structure and prior."""

    # The data, with shape (blocks, columns, rows in a block). The outcome's columns come first, then the covariates,
    # then a column of group codes for each group term.
    table: T
    slots: T  # For each of the outcome's columns, the offset in the scratch vector to which it is copied.
    coefficients: T  # A `Coefficient` for each coefficient, in the order of the parameter vector.
    offsets: T  # The fixed constant that is added to each of the five linear predictors, as `Predictors`.
    group_terms: T  # A `GroupTerm` for each component that has group effects.
    # The normal part of the prior, as in `Prior.normal_rows`. Each row holds weights on the top-level parameters and
    # then a target, and the weighted sum minus the target is standard normal. Empty if no prior is to be added.
    prior: T
    # A nested regression of the same rows without their events, which gives the cumulative hazard of the uncured over
    # each row. Empty unless the model is a mixture in which a subject may have several rows.
    history: T
    continues: T  # For each row, whether it has the same subject as the row before. Empty when ``history`` is.
    # A nested regression of each subject's time before entry. Empty without ``joint_entry=True``, which says that a
    # group was seen only if all its subjects reached entry.
    before_entry: T
    before_entry_groups: T  # The group of each row of ``before_entry``.
    spans: T  # The nested `SpanSections` of any survivor counts and opinions, or empty if there are none.
    settings: T  # The `RegressionSettings`.


class RegressionSettings[T](NamedTuple):
    """The sizes and options of a packed regression."""

    rows: T  # The number of rows in the packed table, without the padding of its last block.
    columns: T  # The number of columns in the packed table.
    parameters: T  # The length of the parameter vector.
    pointwise: T  # Whether `likelihood.regression` gives each row's log-likelihood in place of the gradient.
    mixture: T  # Whether to apply a mixture cure fraction.


class Coefficient[T](NamedTuple):
    """Which linear predictor a coefficient belongs to, and which covariate it multiplies."""

    predictor: T  # The position of the linear predictor among the `Predictors`.
    column: T  # The covariate's column in the packed table, or `INTERCEPT`.


class GroupTerm[T](NamedTuple):
    """The group effects of one component, and where they and their SD lie in the parameter vector."""

    predictor: T  # The position, among the `Predictors`, of the linear predictor to which the effects are added.
    sd_position: T  # The position of the effects' SD in the parameter vector.
    first_effect: T  # The position of the first group's effect in the parameter vector. The other effects follow it.
    levels: T  # The number of groups.


class SpanSections[T](NamedTuple):
    """The arrays that describe survivor counts and opinions, each of which is about survival over a span of time."""

    # A nested regression whose rows are the pieces of the spans. They have no events, so each one's log-likelihood is
    # the log probability of surviving the piece.
    regression: T
    span_of_piece: T  # The index of the span that each piece belongs to.
    spans: T  # A `Span` for each span.
    knots: T  # The log cumulative hazard at which each piece of the opinions' splines starts.
    cubics: T  # A `Cubic` for each piece of the opinions' splines.


class Span[T](NamedTuple):
    """What an outside source says about survival over one span of time; `spans.span_term` computes its log density.

    The source's cumulative hazard H over the span is ``hazard_ratio`` times the model's, plus ``background``. The log
    density is a binomial log-likelihood, for survivor counts, plus a spline in log H, for an opinion.
    """

    power: T  # The weight by which the log density is multiplied.
    hazard_ratio: T
    background: T
    survivors: T
    deaths: T
    first_knot: T  # The index in `SpanSections.knots` at which this span's spline starts.
    knot_count: T  # The number of pieces in this span's spline, or 0 if it has no spline.


# The value of `Coefficient.column` for an intercept, which needs no column in the table.
INTERCEPT = -1
SPANS: SpanSections[int] = positions(SpanSections)
SPAN: Span[int] = positions(Span)
REGRESSION: RegressionSections[int] = positions(RegressionSections)
REGRESSION_SETTING: RegressionSettings[int] = positions(RegressionSettings)
COEFFICIENT: Coefficient[int] = positions(Coefficient)
GROUP_TERM: GroupTerm[int] = positions(GroupTerm)


# The layouts of rows that each have their own parameter values. `family.row_op` writes them, and `rows` reads them.


class RowLinks[T](NamedTuple):
    """The APGW's four parameters on the link scale: log phi, log lam, log gamma and log(kappa + 1)."""

    tau: T
    beta: T
    alpha: T
    nu: T


class RowOutcome[T](NamedTuple):
    """A row's observed outcome, with its times on the log scale.

    ``kind`` is `block.RIGHT_CENSORED`, `block.EXACT` or `block.INTERVAL`. An interval-censored event lies in
    ``(time, upper]``.
    """

    log_time: T
    kind: T
    log_entry: T
    log_upper: T


# The layouts of the sampling coordinates. `inference.coordinates` writes them, and `transport` reads them.


class TransportSections[T](NamedTuple):
    """The arrays that define the map from sampling coordinates to parameters, whose steps `transport` describes."""

    settings: T  # The `TransportSettings`.
    # The mean and a square root of the covariance, as estimated from an earlier run of the sampler. Both are empty if
    # there was no such run.
    pilot_mean: T
    pilot_root: T
    knots: T  # The `Knots` of the splines in ``spine``.
    # The splines that bend the coordinates to follow a curved posterior: a `Cubic` for each piece and each spline, with
    # shape (pieces, splines, 4). Empty if the coordinates aren't bent.
    spine: T
    # The linear map that follows the bend, w = origin + basis @ v.
    origin: T
    basis: T
    # The bounds of each top-level parameter, which may be infinite.
    lower: T
    upper: T
    anchors: T  # An `Anchor` for each of the rows at which the level of the log cumulative hazard is sampled.
    # The anchor rows' design matrices for tau, alpha and nu, each with shape (anchors, top-level parameters).
    tau_design: T
    alpha_design: T
    nu_design: T
    # The multiple of each anchor's log cumulative hazard that is subtracted from each parameter, with shape
    # (anchors, top-level parameters). It is 0 for all but beta's coefficients.
    projection: T
    group_effects: T  # A `GroupEffect` for each group effect.
    # How fast each group effect's score falls as each element of w rises, with shape (effects, top-level parameters).
    score_decline: T


class TransportSettings[T](NamedTuple):
    """The single numbers in the map from sampling coordinates to parameters."""

    parameters: T  # The length of the parameter vector, with the group effects.
    scale: T  # The factor by which every coordinate is first multiplied.
    constant_log_det: T  # The log Jacobian determinant of the linear steps: the scale, the pilot's root and the basis.


class Knots[T](NamedTuple):
    """The evenly spaced knots of a spline: the first knot, the distance between knots, and the number of pieces.

    ``pieces`` includes the two straight pieces that extend the spline below the first knot and above the last.
    """

    first: T
    spacing: T
    pieces: T


class Cubic[T](NamedTuple):
    """One piece of a cubic spline: the coefficient of each power of the distance from the piece's knot."""

    cube: T
    square: T
    linear: T
    constant: T


class Anchor[T](NamedTuple):
    """A row of the data at which the level of the log cumulative hazard is sampled, in place of beta.

    The cumulative hazard is taken from the time ``exp(log_start)`` to ``exp(log_end)``. The offsets are the fixed
    constants in the row's linear predictors.
    """

    log_start: T
    log_end: T
    tau_offset: T
    alpha_offset: T
    nu_offset: T


class GroupEffect[T](NamedTuple):
    """A quadratic approximation to the log-likelihood of one group effect b, as ``score b - information b^2 / 2``.

    ``score`` is its value where the top-level coordinates w are 0; `TransportSections.score_decline` says how the score
    changes with them. ``sd_position`` is the position, in the parameter vector, of the SD of the effect's distribution.
    """

    sd_position: T
    information: T
    score: T


TRANSPORT: TransportSections[int] = positions(TransportSections)
TRANSPORT_SETTING: TransportSettings[int] = positions(TransportSettings)
KNOTS: Knots[int] = positions(Knots)
CUBIC: Cubic[int] = positions(Cubic)
ANCHOR: Anchor[int] = positions(Anchor)
GROUP_EFFECT: GroupEffect[int] = positions(GroupEffect)


@register_jitable
def centre_spline(j: int) -> int:
    """The index, among the splines that bend the sampling coordinates, of the one for coordinate ``j``'s centre.

    All the splines are functions of coordinate 0. For ``j = 0`` the spline gives that coordinate's own new value, and
    for any other ``j`` it gives the conditional mode.
    """
    return j * (j + 1) // 2


@register_jitable
def spread_spline(j: int, i: int) -> int:
    """The index, among the splines that bend the sampling coordinates, of the one for ``L[j, i]``, ``1 <= i <= j``.

    L is the Cholesky factor of the other coordinates' covariance given coordinate 0. Where ``i == j``, the spline gives
    the log of the element.
    """
    return centre_spline(j) + i


# The layouts of a population whose members' curves are averaged. `averaging` both writes and reads them.


class PopulationSections[T](NamedTuple):
    """The arrays that `averaging.population_sums` reads besides the members' linear predictors."""

    settings: T  # The `PopulationSettings`.
    log_times: T  # The logs of the times at which to evaluate the curves, with shape (draws, rows, times) or (times,).
    # A further factor for each member in the sums, with shape (draws, rows, times, members), (rows, times, members) or
    # (members,). Empty if the members aren't summed.
    weights: T


class PopulationSettings[T](NamedTuple):
    """The sizes and options of one call to `averaging.population_sums`."""

    cases: T  # The number of separate populations, which is the number of draws times the number of rows.
    members: T  # The number of members in each population.
    times: T  # The number of times at which each population's curves are evaluated.
    density: T  # Whether to compute the density as well as survival.
    summed: T  # Whether to sum over the members, rather than give each member's value.


class PopulationSums[T](NamedTuple):
    """The two results of `averaging.population_sums`, in order: survival S(t), and time times the density, t f(t)."""

    survival: T
    density: T


POPULATION: PopulationSections[int] = positions(PopulationSections)
POPULATION_SETTING: PopulationSettings[int] = positions(PopulationSettings)
SUM: PopulationSums[int] = positions(PopulationSums)


# The layout of the sampler's data. `inference.log_density` writes it, and `inference.graph` hands each kernel its part.


class SampledSections[T](NamedTuple):
    """All the data of the density that is sampled: the packed `TransportSections` and `RegressionSections`."""

    transport: T
    regression: T


SAMPLED: SampledSections[int] = positions(SampledSections)
