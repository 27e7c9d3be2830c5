"""Straightening a posterior that is curved, or whose width changes, by following it along one coordinate.

Hold one coordinate, the axis, at a value and find the mode of the others. The spine is the curve that this conditional
mode traces as the value changes. The bend is the map that takes a standard normal to about the posterior: it places the
axis by its marginal distribution, and the other coordinates by their conditional mode and spread.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, CubicSpline, PchipInterpolator, PPoly
from scipy.special import ndtr

from ..kernels.layouts import Cubic, Knots, centre_spline, spread_spline
from .optimise import NoPeakError, Objective, Peak, climb, highest, value_at

# The knots of the splines that follow the posterior's ridge run from -_REACH to _REACH in steps of _SPACING, on the
# scale of a standard normal.
_REACH = 4.5
_SPACING = 0.25
# The posterior is traced step by step into each tail of one coordinate. The tracing ends once that coordinate's log
# marginal density is _LOG_DEPTH below its highest value, or after _MAX_STEPS steps.
_LOG_DEPTH = 14.0
_MAX_STEPS = 60
# A spline maps a standard normal value to one coordinate of the posterior. It is inverted by interpolation on this grid
# of standard normal values.
_GRID = np.linspace(-50, 50, 10_001)


@dataclass(frozen=True)
class Spine:
    """Cubic splines for the conditional mode and spread of the posterior, as one coordinate (the axis) varies.

    Attributes
    ----------
    order
        The positions of the coordinates in the order that the splines use, with the axis first.
    knots
        The equally spaced knots that all the splines share.
    table
        The splines' coefficients, with shape (pieces, splines, 4). The last dimension holds the fields of a `Cubic`.
    """

    order: np.ndarray
    knots: Knots[float]
    table: np.ndarray


def departure_from_normal(function: Objective, peak: Peak, axis: int) -> float:
    """How far the log density is from a normal's when coordinate ``axis`` moves three SDs to either side of the peak.

    The other coordinates follow their linear regression on that one. The result is the absolute log ratio of the fall
    in log density to a normal's fall, on the worse side, so it is 0 for a normal density.
    """
    direction = peak.root @ peak.root[axis] / np.linalg.norm(peak.root[axis])
    drops = np.array([peak.value - value_at(function, peak.point + side * 3 * direction) for side in (-1, 1)])
    normal_drop = 3**2 / 2
    departures = np.abs(np.log(np.maximum(drops, 1e-3) / normal_drop))
    return float(np.nan_to_num(departures, nan=np.inf).max())


def trace_spine(function: Objective, peak: Peak, axis: int) -> Spine:
    """Fit splines to the conditional mode and spread of the other coordinates, as coordinate ``axis`` varies.

    ``function`` gives the log density and its gradient, and the tracing starts from its mode, ``peak``.
    """
    order = np.array([axis, *np.delete(np.arange(len(peak.point)), axis)])
    slices = _walk(function, peak, axis)
    positions = np.array([s.point[axis] for s in slices])
    knots = np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING)
    position = _normalising_map(positions, np.array([s.log_mass for s in slices]))

    guess = PchipInterpolator(positions, [s.point for s in slices])
    values = []
    for at in position(knots):
        point = guess(np.clip(at, positions[0], positions[-1]))
        point[axis] = at
        nearest = slices[np.abs(positions - at).argmin()]
        conditional = climb(function, point, nearest.root, tolerance=0.01)
        values.append(_spline_values(at, conditional, order))

    table = _cubics(knots, np.array(values), position, len(order))
    return Spine(order, Knots(first=knots[0], spacing=_SPACING, pieces=len(table)), table)


def unbent(knots: Knots[float], table: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Invert the bend, which is the spline map from a standard normal to a curved posterior, for each row of ``v``.

    ``knots`` and ``table`` are the splines' knots and coefficients. The inverse is very nearly exact. ``v`` and the
    result have shape (draws, parameters other than group effects).
    """
    # Where each polynomial piece of the splines starts. The first is a straight line that extends them to the left, and
    # is measured from the same knot as the second.
    starts = knots.first + knots.spacing * np.append(0, np.arange(knots.pieces))
    cubics = np.moveaxis(table, -1, 0)
    u = np.empty_like(v)
    u[:, 0] = np.interp(v[:, 0], PPoly(cubics[..., centre_spline(0)], starts)(_GRID), _GRID)
    for j in range(1, v.shape[1]):
        centre, *spreads, log_diagonal = PPoly(cubics[..., centre_spline(j) : centre_spline(j + 1)], starts)(u[:, 0]).T
        expected = centre + sum(spread * u[:, i] for i, spread in enumerate(spreads, start=1))
        u[:, j] = (v[:, j] - expected) / np.exp(log_diagonal)
    return u


def _spline_values(at: float, conditional: Peak, order: np.ndarray) -> np.ndarray:
    """The values, at one knot, of the splines that describe the posterior given that one coordinate equals ``at``.

    ``conditional`` is the peak of the other coordinates there, and ``order`` lists the coordinates with the fixed one
    first. The values are the conditional mode and the Cholesky factor of the conditional covariance, with a logged
    diagonal.
    """
    others = order[1:]
    lower = np.linalg.cholesky(conditional.root[others] @ conditional.root[others].T)
    lower[np.diag_indices_from(lower)] = np.log(np.diag(lower))
    values = {centre_spline(0): at}
    for j, (coordinate, spreads) in enumerate(zip(others, lower, strict=True), start=1):
        values[centre_spline(j)] = conditional.point[coordinate]
        for i, spread in enumerate(spreads[:j], start=1):
            values[spread_spline(j, i)] = spread
    return np.array([values[spline] for spline in range(len(values))])


def _cubics(knots: np.ndarray, values: np.ndarray, position: BSpline, coordinates: int) -> np.ndarray:
    """The coefficients, with shape (pieces, splines, 4), of cubic splines through ``values``, shape (knots, splines).

    Each spline has an extra straight piece at each end. The splines describe a posterior with ``coordinates``
    dimensions as one of them varies, and ``position`` maps a standard normal to that one.
    """
    splines = values.shape[1]
    # Mark the splines of conditional modes, which go on straight beyond the knots. Those of spreads stay constant.
    is_centre = np.isin(np.arange(splines), [centre_spline(j) for j in range(coordinates)])
    # The cubics' coefficients between the knots, in SciPy's layout: shape (4, pieces, splines), highest power first.
    inner = np.where(
        is_centre,
        CubicSpline(knots, values, bc_type="natural").c,
        CubicSpline(knots, values, bc_type="clamped").c,
    )
    # The first spline must increase. So it copies the increasing map `position`, since an interpolant might not
    # increase.
    inner[:, :, centre_spline(0)] = [position(knots[:-1], power) / math.factorial(power) for power in (3, 2, 1, 0)]
    cube, square, linear, constant = inner
    final_slope = np.array([3 * _SPACING**2, 2 * _SPACING, 1, 0]) @ inner[:, -1]
    zeros = np.zeros(splines)
    cubics = Cubic(
        cube=np.vstack([zeros, cube, zeros]),
        square=np.vstack([zeros, square, zeros]),
        linear=np.vstack([linear[0], linear, final_slope]),
        constant=np.vstack([constant[0], constant, values[-1]]),
    )
    return np.stack(cubics, axis=-1)


def _walk(function: Objective, peak: Peak, axis: int) -> list[Peak]:
    """The peak of the other coordinates at each of a series of values of coordinate ``axis``, in increasing order.

    The values run from one tail of that coordinate's marginal distribution to the other.
    """
    sd = float(np.linalg.norm(peak.root[axis]))
    regression = peak.root @ peak.root[axis] / sd**2
    across = np.linalg.qr(peak.root[axis][:, None], mode="complete").Q[:, 1:]
    conditional = peak.root @ across
    conditional[axis] = 0.0
    centre = Peak(peak.point, peak.value, conditional)
    along_axis = np.eye(len(peak.point))[axis]

    slices = [centre]
    for side in (-1, 1):
        last = centre
        slope = regression
        step = side * min(sd, 1.0) / 2
        for _ in range(_MAX_STEPS):
            start = highest(function, [last.point + step * slope, last.point + step * along_axis])
            try:
                following = climb(function, start, last.root, tolerance=0.05)
            except NoPeakError:
                step /= 3
                continue
            change = abs(following.log_mass - last.log_mass)
            if change > 5:
                step /= 2
                continue
            slope = (following.point - last.point) / step
            last = following
            slices.append(following)
            if following.log_mass < max(s.log_mass for s in slices) - _LOG_DEPTH:
                break
            if change < 1:
                step *= 1.3
    return sorted(slices, key=lambda s: s.point[axis])


def _normalising_map(positions: np.ndarray, log_density: np.ndarray) -> BSpline:
    """A smooth, increasing map from a standard normal to about the distribution with the given log density.

    ``log_density`` holds its values, up to a constant, at the increasing ``positions``.
    """
    fine = np.interp(np.linspace(0, 1, 20 * len(positions)), np.linspace(0, 1, len(positions)), positions)
    density = np.exp(PchipInterpolator(positions, log_density - log_density.max())(fine))
    mass = cumulative_trapezoid(density, fine, initial=0)
    spacing = 2 * _SPACING
    controls = np.interp(ndtr(np.arange(-_REACH, _REACH + spacing / 2, spacing)), mass / mass[-1], fine)
    if not np.all(np.diff(controls) > 0):
        raise NoPeakError("the posterior could not be followed")
    controls = np.concatenate([[2 * controls[0] - controls[1]], controls, [2 * controls[-1] - controls[-2]]])
    # A B-spline on increasing control points increases, which keeps the whole map a bijection.
    return BSpline(np.arange(-_REACH - 3 * spacing, _REACH + 3.5 * spacing, spacing), controls, 3)
