"""The layouts of the flat vectors of floats in which Python hands data to the kernels.

Each layout is a named tuple. A writer fills it by keyword, as in ``Knots(first=-4.5, spacing=0.25, pieces=38)``. A
kernel reads it through the constant that holds each field's position, as in ``knots[KNOTS.spacing]``, which costs
nothing once compiled. So the order of the fields is written here and nowhere else.

A layout whose name ends in ``Sections`` lists the arrays that `native.pack` joins into one vector. Matrices are stored
row after row. One of the arrays may itself be such a joined vector.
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


# The layouts of a regression's data and prior. `density.packing` writes them, and the modules `likelihood` and `prior`
# read them.


class RegressionSections[T](NamedTuple):
    """The arrays from which `likelihood.regression` computes a model's log density: its data, structure and prior."""

    # The data table, cut into blocks of rows, with shape (blocks, columns, rows in a block). The outcome's columns come
    # first, then the covariates, then a column of group codes for each linear predictor that has group effects.
    table: T
    slots: T  # For each outcome column of the data table, where the kernel copies it to in its working memory.
    coefficients: T  # For each regression coefficient, in order, its linear predictor and covariate (a `Coefficient`).
    offsets: T  # The fixed constant that is added to each linear predictor: tau, beta, alpha, nu and cure.
    # For each linear predictor that has group effects, where they lie in the parameter vector (a `GroupTerm`).
    group_terms: T
    # The normal priors as a matrix (`Prior.normal_rows`), or empty if no prior is to be added. Each row holds weights a
    # on the parameters other than group effects, and then a number m, such that ``a @ parameters - m`` is standard
    # normal.
    prior: T
    # The data of a second regression, on the model's rows with their events removed, which gives the cumulative hazard
    # of the uncured over each row. Empty unless the model is a cure model in which a subject has several rows or an
    # effect changes with time.
    history: T
    # For each row, whether it has the same subject as the row before. Empty unless the model is a cure model in which
    # a subject has several rows or an effect changes with time.
    continues: T
    # The data of a second regression, whose rows cover each subject's time before entry. Empty without
    # ``joint_entry=True``, which says that a group was seen only if all its subjects survived to entry.
    before_entry: T
    before_entry_groups: T  # The group (such as a centre) of each row that covers a subject's time before entry.
    spans: T  # The data of any outside survivor counts and expert opinions (`SpanSections`), or else empty.
    settings: T  # The regression's sizes and options (`RegressionSettings`).


class RegressionSettings[T](NamedTuple):
    """The sizes of a regression's data table and parameter vector, and the options for computing its likelihood."""

    rows: T  # The number of rows in the data table, without the zeros that pad its end.
    columns: T  # The number of columns in the data table: outcome, covariates and group codes.
    parameters: T  # The length of the parameter vector.
    pointwise: T  # Whether `likelihood.regression` gives each row's log-likelihood in place of the gradient.
    cure_form: T  # The code of the form of cure model to apply, such as `block.MIXTURE_CURE`.


class Coefficient[T](NamedTuple):
    """Which linear predictor a coefficient belongs to, and which covariate it multiplies."""

    predictor: T  # Which linear predictor the coefficient belongs to: 0 to 4 for tau, beta, alpha, nu and cure.
    column: T  # Which column of the data table the coefficient multiplies, or `INTERCEPT` if none.


class GroupTerm[T](NamedTuple):
    """Where one linear predictor's group effects (random intercepts) and their SD lie in the parameter vector."""

    predictor: T  # Which linear predictor the group effects are added to: 0 to 4 for tau, beta, alpha, nu and cure.
    sd_position: T  # The position of the group effects' SD in the parameter vector.
    first_effect: T  # The position of the first group's effect in the parameter vector. The other effects follow it.
    levels: T  # The number of groups.


class SpanSections[T](NamedTuple):
    """The arrays that describe outside survivor counts and expert opinions, each about survival between two times."""

    # The data of a regression whose rows are the time intervals that outside counts or opinions are about, cut wherever
    # a linear predictor changes. No row has an event, so its log-likelihood is the log probability of surviving it.
    regression: T
    # The time intervals that outside counts or opinions are about are cut into pieces with constant linear predictors.
    # This is the index of the interval that each piece came from.
    span_of_piece: T
    spans: T  # What each outside count or opinion says about survival over its time interval (a `Span` each).
    # An expert opinion's log density is a spline in the log cumulative hazard. These are the knots at which the pieces
    # of all such splines start.
    knots: T
    # The polynomial coefficients (a `Cubic`) of each piece of the splines for expert opinions' log densities.
    cubics: T


class Span[T](NamedTuple):
    """What survivor counts or an expert opinion from outside the study say about survival over one time interval.

    The source's cumulative hazard H over the interval is ``hazard_ratio`` times the model's, plus ``background``. The
    log density is a binomial log-likelihood, for survivor counts, plus a spline in log H, for an opinion;
    `spans.span_term` computes it.
    """

    power: T  # The weight by which the log density of this survivor count or expert opinion is multiplied.
    hazard_ratio: T
    background: T
    survivors: T
    deaths: T
    first_knot: T  # Where the spline for this expert opinion's log density starts in the array `SpanSections.knots`.
    knot_count: T  # The number of pieces in the spline for an expert opinion's log density; 0 for survivor counts.


# The column number that marks a coefficient as an intercept, which multiplies no column of the data table.
INTERCEPT = -1
SPANS: SpanSections[int] = positions(SpanSections)
SPAN: Span[int] = positions(Span)
REGRESSION: RegressionSections[int] = positions(RegressionSections)
REGRESSION_SETTING: RegressionSettings[int] = positions(RegressionSettings)
COEFFICIENT: Coefficient[int] = positions(Coefficient)
GROUP_TERM: GroupTerm[int] = positions(GroupTerm)


# The layouts of the inputs to `rows.row_terms`, in which every row has its own APGW parameters. `family.row_op` writes
# them.


class RowLinks[T](NamedTuple):
    """The APGW's four parameters for a row: tau = log phi, beta = log lam, alpha = log gamma, nu = log(kappa + 1)."""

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


# The layouts of the map from the sampler's coordinates to the model's parameters. `inference.coordinates` writes them,
# and the module `transport` reads them.


class TransportSections[T](NamedTuple):
    """The arrays that define the map from the coordinates in which NUTS runs to the model's parameters.

    The module `transport` describes the map's steps.
    """

    # The size, scale and constant log Jacobian of the map from the sampler's coordinates to the parameters
    # (`TransportSettings`).
    settings: T
    # ``pilot_mean`` and ``pilot_root`` are the mean of the sampler's coordinates and a square root of their covariance,
    # as estimated from an earlier run of the sampler. Both are empty if there was no such run.
    pilot_mean: T
    pilot_root: T
    knots: T  # The knots shared by the splines that bend the sampler's coordinates to follow a curved posterior.
    # The splines that bend the sampler's coordinates to follow a curved posterior: a `Cubic` for each piece and each
    # spline, with shape (pieces, splines, 4). Empty if the coordinates aren't bent.
    spine: T
    # ``origin`` and ``basis`` define the linear map ``w = origin + basis @ v``. Here v is the sampler's coordinates
    # after any bending by splines, and w is the parameters other than group effects, before their bounds are applied.
    origin: T
    basis: T
    # ``lower`` and ``upper`` are the bounds, which may be infinite, of each parameter other than the group effects.
    lower: T
    upper: T
    # The data rows whose log cumulative hazard is sampled in place of beta's coefficients (an `Anchor` each).
    anchors: T
    # The design matrices for tau, alpha and nu at the anchors (the data rows whose log cumulative hazard is sampled in
    # place of beta's coefficients). Each has shape (anchors, parameters other than group effects).
    tau_design: T
    alpha_design: T
    nu_design: T
    # The least-squares matrix that turns the log cumulative hazards of a few chosen data rows (anchors) into the
    # amounts to subtract from beta's coefficients. Its shape is (anchors, parameters other than group effects), and it
    # is 0 in the columns of all other parameters.
    projection: T
    group_effects: T  # A quadratic approximation to each group effect's log-likelihood (a `GroupEffect` each).
    # How fast each group effect's score (the slope of its log-likelihood at 0) falls as each of the other parameters
    # rises, before bounds are applied to them. The shape is (group effects, other parameters).
    score_decline: T


class TransportSettings[T](NamedTuple):
    """The scalar settings of the map from the coordinates in which NUTS runs to the model's parameters."""

    parameters: T  # The length of the parameter vector, with the group effects.
    scale: T  # The factor by which all the sampler's coordinates are multiplied, as the first step to the parameters.
    # The constant part of the log Jacobian determinant of the map from the sampler's coordinates to the parameters. It
    # comes from the map's linear steps: ``scale``, ``pilot_root`` and ``basis``.
    constant_log_det: T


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
    """A data row whose log cumulative hazard is sampled in place of beta's coefficients, as it is easier to sample.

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

    ``score`` is the slope at b = 0 when the other parameters, before their bounds are applied, are all 0;
    `TransportSections.score_decline` says how it changes with them. ``sd_position`` is the position, in the parameter
    vector, of the SD of the effect's distribution.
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
    """The index of the spline for coordinate ``j``'s centre, among those that fit the sampler to a curved posterior.

    All the splines are functions of the sampler's coordinate 0. For ``j = 0`` the spline gives that coordinate's own
    new value, and for any other ``j`` it gives the mode of coordinate ``j`` given coordinate 0.
    """
    return j * (j + 1) // 2


@register_jitable
def spread_spline(j: int, i: int) -> int:
    """The index of the spline for ``L[j, i]``, among the splines that fit the sampler to a curved posterior.

    L is the Cholesky factor of the covariance of the sampler's other coordinates given its coordinate 0, and
    ``1 <= i <= j``. Where ``i == j``, the spline gives the log of the element.
    """
    return centre_spline(j) + i


# The layouts for averaging many survival curves, such as those of a population's subjects. The module `averaging` both
# writes and reads them.


class PopulationSections[T](NamedTuple):
    """The settings, times and weights with which `averaging.population_sums` adds up many survival curves."""

    settings: T  # The sizes and options for adding up the survival curves (`PopulationSettings`).
    log_times: T  # The logs of the times at which to evaluate survival, with shape (draws, rows, times) or (times,).
    # A further factor for each member (one of the survival curves that are summed), with shape (draws, rows, times,
    # members), (rows, times, members) or (members,). Empty if the curves aren't summed.
    weights: T


class PopulationSettings[T](NamedTuple):
    """The sizes and options of one call to `averaging.population_sums`, which adds up weighted survival curves."""

    cases: T  # The number of separate sets of curves: one for each draw and predicted row, or 1 if nothing is summed.
    members: T  # The number of survival curves (one for each subject or quadrature node) in each set to be summed.
    times: T  # The number of times at which each survival curve is evaluated.
    density: T  # Whether to compute the density as well as survival.
    summed: T  # Whether to sum the weighted survival curves, rather than give each curve's own values.
    cure_form: T  # The code of the curves' form of cure model, such as `block.MIXTURE_CURE`.


class PopulationSums[T](NamedTuple):
    """The two results of `averaging.population_sums`, in order: survival S(t), and time times the density, t f(t)."""

    survival: T
    density: T


POPULATION: PopulationSections[int] = positions(PopulationSections)
POPULATION_SETTING: PopulationSettings[int] = positions(PopulationSettings)
SUM: PopulationSums[int] = positions(PopulationSums)


# The layout of all the data that the sampler's log density needs. `inference.log_density` writes it, and
# `inference.graph` hands each compiled function its part.


class SampledSections[T](NamedTuple):
    """The two data vectors of the sampler's log density: for the map to the parameters, and for the regression."""

    transport: T
    regression: T


SAMPLED: SampledSections[int] = positions(SampledSections)
