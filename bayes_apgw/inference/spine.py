"""Straightening a curved, narrowing posterior by following it along one coordinate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, CubicSpline, PchipInterpolator, PPoly
from scipy.special import ndtr

from ..kernels.layouts import Cubic, Knots, centre_spline, spread_spline
from .optimise import NoPeakError, Objective, Peak, climb, highest, value_at

# Of the knots, in standard deviations.
_REACH = 4.5
_SPACING = 0.25
# A walk ends this far below the highest log mass.
_LOG_DEPTH = 14.0
_MAX_STEPS = 60
# On which the spine's own spline is inverted.
_GRID = np.linspace(-50, 50, 10_001)


@dataclass(frozen=True)
class Spine:
    """``order`` lists the coordinates with the spine's own first; the rest is as in `Coordinates`."""

    order: np.ndarray
    knots: Knots[float]
    table: np.ndarray


def departure_from_normal(function: Objective, peak: Peak, axis: int) -> float:
    """How far the log density is from a parabola, three SDs out along the regression on one coordinate."""
    direction = peak.root @ peak.root[axis] / np.linalg.norm(peak.root[axis])
    drops = np.array([peak.value - value_at(function, peak.point + side * 3 * direction) for side in (-1, 1)])
    normal_drop = 3**2 / 2
    departures = np.abs(np.log(np.maximum(drops, 1e-3) / normal_drop))
    return float(np.nan_to_num(departures, nan=np.inf).max())


def trace_spine(function: Objective, peak: Peak, axis: int) -> Spine:
    """Splines through the conditional peak and spread of the other coordinates, as functions of this one."""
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
        found = climb(function, point, nearest.root, tolerance=0.01)
        values.append(_spline_values(at, found, order))

    table = _cubics(knots, np.array(values), position, len(order))
    return Spine(order, Knots(first=knots[0], spacing=_SPACING, pieces=len(table)), table)


def unbent(knots: Knots[float], table: np.ndarray, v: np.ndarray) -> np.ndarray:
    """By row, very nearly the u that `kernels.transport` bends to these v."""
    # The straight first piece starts from the same knot as the second.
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
    """What each spline must equal where the spine's own coordinate is ``at``."""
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
    """A `Cubic` by piece and spline, through values by knot and spline, with a straight piece at each end."""
    splines = values.shape[1]
    # Beyond the knots the centres go on straight, and the spreads stay as they are.
    is_centre = np.isin(np.arange(splines), [centre_spline(j) for j in range(coordinates)])
    # By falling power, piece and spline, as SciPy has them.
    inner = np.where(
        is_centre,
        CubicSpline(knots, values, bc_type="natural").c,
        CubicSpline(knots, values, bc_type="clamped").c,
    )
    # The spine's own coordinate keeps the map itself, which unlike an interpolant is sure to increase.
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
    """Conditional peaks from one tail of the coordinate's marginal distribution to the other."""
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
                found = climb(function, start, last.root, tolerance=0.05)
            except NoPeakError:
                step /= 3
                continue
            change = abs(found.log_mass - last.log_mass)
            if change > 5:
                step /= 2
                continue
            slope = (found.point - last.point) / step
            last = found
            slices.append(found)
            if found.log_mass < max(s.log_mass for s in slices) - _LOG_DEPTH:
                break
            if change < 1:
                step *= 1.3
    return sorted(slices, key=lambda s: s.point[axis])


def _normalising_map(positions: np.ndarray, log_density: np.ndarray) -> BSpline:
    """A smooth, increasing map from a standard normal to about this marginal distribution."""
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
