"""Straightening a curved, narrowing posterior by following it along one coordinate."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, CubicSpline, PchipInterpolator
from scipy.special import ndtr

from .optimise import NoPeakError, Objective, Peak, climb

_REACH, _SPACING = 4.5, 0.25
_LOG_DEPTH = 14.0
_MAX_STEPS = 60


@dataclass(frozen=True)
class Spine:
    """``order`` lists the coordinates with the spine's own first; the rest is as in `Coordinates`."""

    order: np.ndarray
    knots: np.ndarray
    table: np.ndarray


def departure_from_normal(function: Objective, peak: Peak, axis: int) -> float:
    """How far the log density is from a parabola, three SDs out along the regression on one coordinate."""
    direction = peak.root @ peak.root[axis] / np.linalg.norm(peak.root[axis])
    drops = np.array([peak.value - function(peak.point + side * 3 * direction)[0] for side in (-1, 1)])
    return float(np.nan_to_num(np.abs(np.log(np.maximum(drops, 1e-3) / 4.5)), nan=np.inf).max())


def trace_spine(function: Objective, peak: Peak, axis: int) -> Spine:
    others = np.delete(np.arange(len(peak.point)), axis)
    slices = _walk(function, peak, axis)
    positions = np.array([s.point[axis] for s in slices])
    knots = np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING)
    position = _normalising_map(positions, np.array([s.log_mass for s in slices]))

    guess = PchipInterpolator(positions, [s.point for s in slices])
    rows = []
    for at in position(knots):
        point = guess(np.clip(at, positions[0], positions[-1]))
        point[axis] = at
        found = climb(function, point, slices[np.abs(positions - at).argmin()].root, tolerance=0.01)
        lower = np.linalg.cholesky(found.root[others] @ found.root[others].T)
        lower[np.diag_indices_from(lower)] = np.log(np.diag(lower))
        rows.append([at, *(x for j, k in enumerate(others) for x in (found.point[k], *lower[j, : j + 1]))])

    values = np.array(rows)
    # Beyond the knots positions and modes go on straight, and the spreads stay as they are.
    straight = np.isin(np.arange(values.shape[1]), [0, *(1 + j * (j + 3) // 2 for j in range(len(others)))])
    pieces = np.where(
        straight,
        CubicSpline(knots, values, bc_type="natural").c,
        CubicSpline(knots, values, bc_type="clamped").c,
    )
    pieces[:, :, 0] = [position(knots[:-1], 3 - k) / [6, 2, 1, 1][k] for k in range(4)]
    ends = np.zeros((2, 4, values.shape[1]))
    ends[0, 2:] = pieces[2:, 0]
    ends[1, 2], ends[1, 3] = np.array([3 * _SPACING**2, 2 * _SPACING, 1, 0]) @ pieces[:, -1], values[-1]
    table = np.concatenate([ends[:1], pieces.transpose(1, 0, 2), ends[1:]]).transpose(0, 2, 1)
    return Spine(np.array([axis, *others]), np.array([knots[0], _SPACING, len(table)]), table)


def _walk(function: Objective, peak: Peak, axis: int) -> list[Peak]:
    """Conditional peaks from one tail of the coordinate's marginal distribution to the other."""
    sd = float(np.linalg.norm(peak.root[axis]))
    regression = peak.root @ peak.root[axis] / sd**2
    conditional = peak.root @ np.linalg.qr(peak.root[axis][:, None], mode="complete")[0][:, 1:]
    conditional[axis] = 0.0
    slices = [Peak(peak.point, peak.value, conditional)]
    for side in (-1, 1):
        last, slope, step = Peak(peak.point, peak.value, conditional), regression, side * min(sd, 1.0) / 2
        for _ in range(_MAX_STEPS):
            guesses = [last.point + step * slope, last.point + step * np.eye(len(slope))[axis]]
            try:
                start = max(guesses, key=lambda guess: np.nan_to_num(function(guess)[0], nan=-np.inf))
                found = climb(function, start, last.root, tolerance=0.05)
            except NoPeakError:
                step /= 3
                continue
            change = abs(found.log_mass - last.log_mass)
            if change > 5:
                step /= 2
                continue
            last, slope = found, (found.point - last.point) / step
            slices.append(found)
            if found.log_mass < max(s.log_mass for s in slices) - _LOG_DEPTH:
                break
            step *= 1.3 if change < 1 else 1.0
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
