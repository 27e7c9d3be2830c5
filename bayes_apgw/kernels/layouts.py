"""What lies where in the vectors that Python hands to the kernels.

Each layout is a named tuple. A writer fills it by keyword, as in ``Knots(first=-4.5, spacing=0.25, pieces=38)``.
A kernel reads it through the constant that holds each field's position, as in ``knots[KNOTS.spacing]``, which
costs nothing once compiled. So the order of the fields is written here and nowhere else.

A layout named ``...Sections`` lists the arrays that `native.pack` joins. Matrices are stored row after row.
"""

from collections.abc import Callable
from typing import NamedTuple

from numba.extending import register_jitable


def positions[Layout](layout: Callable[..., Layout]) -> Layout:
    """The layout, filled with the position of each of its fields."""
    return layout(*range(len(layout.__annotations__)))


class Predictors[T](NamedTuple):
    """The linear predictors, under their names in `family.components.COMPONENTS`."""

    tau: T
    beta: T
    alpha: T
    nu: T
    cure: T


PREDICTOR: Predictors[int] = positions(Predictors)


# A regression: `density.packing` writes it, and `likelihood` and `prior` read it.


class RegressionSections[T](NamedTuple):
    # By block, column and row. The columns are those that have a slot, then covariates, then each term's groups.
    table: T
    slots: T  # Where in the scratch vector each of the table's first columns goes.
    coefficients: T  # A `Coefficient` for each, in the order of the parameters.
    offsets: T  # The constant in each of the `Predictors`.
    group_terms: T  # A `GroupTerm` for each predictor with group effects.
    prior: T  # As `Prior.normal_rows`: weights on the top-level parameters, then a target. Empty for no prior.
    # A regression of its own, of the same rows without their events, whose hazards carry over within a subject.
    history: T
    continues: T  # By row: whether it goes on from the one before. Both are empty unless a mixture needs them.
    # Another, of each subject's time before entry. Empty unless a group was seen only if all of it reached entry.
    before_entry: T
    before_entry_groups: T  # By its rows.
    spans: T  # `SpanSections`, or empty.
    settings: T  # `RegressionSettings`.


class RegressionSettings[T](NamedTuple):
    rows: T
    columns: T
    parameters: T
    pointwise: T  # Whether `regression` returns each row's term in place of the gradient.
    mixture: T


class Coefficient[T](NamedTuple):
    predictor: T  # Its position among the `Predictors`.
    column: T  # Of the table, or `INTERCEPT`.


class GroupTerm[T](NamedTuple):
    predictor: T
    sd_position: T  # Among the parameters.
    first_effect: T  # Among the parameters.
    levels: T


class SpanSections[T](NamedTuple):
    """Spans of time over which something is known of survival, from outside the study."""

    regression: T  # Of the spans' pieces without events, so that each term is a log survival.
    owner: T  # The span of each piece.
    spans: T  # A `Span` for each.
    knots: T  # Where each piece of the splines starts, in log H.
    cubics: T  # A `Cubic` for each.


class Span[T](NamedTuple):
    """Its H is ``hazard_ratio`` times the model's plus ``background``. Its term is a binomial's plus a spline's."""

    power: T
    hazard_ratio: T
    background: T
    survivors: T
    deaths: T
    first_knot: T
    knots: T


INTERCEPT = -1
SPANS: SpanSections[int] = positions(SpanSections)
SPAN: Span[int] = positions(Span)
REGRESSION: RegressionSections[int] = positions(RegressionSections)
REGRESSION_SETTING: RegressionSettings[int] = positions(RegressionSettings)
COEFFICIENT: Coefficient[int] = positions(Coefficient)
GROUP_TERM: GroupTerm[int] = positions(GroupTerm)


# Rows with parameters of their own: `family.row_op` writes them, and `rows` reads them.


class RowLinks[T](NamedTuple):
    tau: T
    beta: T
    alpha: T
    nu: T


class RowOutcome[T](NamedTuple):
    log_time: T
    kind: T
    log_entry: T
    log_upper: T


# Sampling coordinates: `inference.coordinates` writes them, and `transport` reads them.


class TransportSections[T](NamedTuple):
    settings: T  # `TransportSettings`.
    # The mean and a square root of the covariance of an earlier run's draws. Both are empty if there was none.
    pilot_mean: T
    pilot_root: T
    knots: T  # `Knots`.
    spine: T  # A `Cubic` by piece and spline. Empty for no bend.
    origin: T
    basis: T
    lower: T
    upper: T
    anchors: T  # An `Anchor` for each.
    # These four are by anchor and top-level parameter.
    tau_design: T
    alpha_design: T
    nu_design: T
    projection: T
    group_effects: T  # A `GroupEffect` for each.
    score_decline: T  # By group effect and top-level parameter.


class TransportSettings[T](NamedTuple):
    parameters: T
    scale: T
    constant_log_det: T  # Of the scale, the pilot's root and the basis.


class Knots[T](NamedTuple):
    first: T
    spacing: T
    pieces: T


class Cubic[T](NamedTuple):
    """The coefficient of each power of the distance from the piece's knot."""

    cube: T
    square: T
    linear: T
    constant: T


class Anchor[T](NamedTuple):
    log_start: T
    log_end: T
    tau_offset: T
    alpha_offset: T
    nu_offset: T


class GroupEffect[T](NamedTuple):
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
    """Which spline holds coordinate ``j`` on the spine. Coordinate 0 is the one that the spine follows."""
    return j * (j + 1) // 2


@register_jitable
def spread_spline(j: int, i: int) -> int:
    """Which spline holds L[j, i] of the spread about the spine, for ``1 <= i <= j``; on the diagonal, its log."""
    return centre_spline(j) + i


# A population: `averaging` writes and reads it.


class PopulationSections[T](NamedTuple):
    settings: T  # `PopulationSettings`.
    log_times: T  # By case and time, or by time alone.
    weights: T  # By draw, row, time and member; or without the first, or the first three.


class PopulationSettings[T](NamedTuple):
    cases: T  # Draws times rows.
    members: T
    times: T
    density: T  # Whether to find the density too.
    summed: T  # Over the members.


class PopulationSums[T](NamedTuple):
    survival: T
    density: T


POPULATION: PopulationSections[int] = positions(PopulationSections)
POPULATION_SETTING: PopulationSettings[int] = positions(PopulationSettings)
SUM: PopulationSums[int] = positions(PopulationSums)


# The sampled density: `inference.log_density` writes it, and `inference.graph` hands each kernel its part.


class SampledSections[T](NamedTuple):
    transport: T
    regression: T


SAMPLED: SampledSections[int] = positions(SampledSections)
