"""Choosing coordinates in which the posterior is nearly a standard normal.

Any choice keeps the posterior exact, because the sampled density includes the Jacobian. A poor one costs speed.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..common.threads import one_blas_thread
from ..specification.structure import Structure
from .anchors import with_anchors
from .coordinates import Coordinates, unbounded
from .group_effects import expanded_at, without_information
from .log_density import LogDensity
from .optimise import NoPeakError, Objective, Peak, ascend, climb
from .spine import departure_from_normal, trace_spine
from .starts import standardising_basis, starting_points

# Chains start uniformly within 1 of the origin, which this makes two posterior SDs.
_START_SPREAD = 2.0
_NEARLY_NORMAL = 0.35
_MOST_SPINES = 3
_SEPARATE_MODES = 4.0
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Mode:
    """A peak over the top-level parameters, and its approximate share of the posterior."""

    peak: Peak
    share: float


@dataclass(frozen=True)
class Geometry:
    coordinates: Coordinates
    curved: bool
    modes: list[Mode]
    notes: list[str]


def choose_geometry(posterior: LogDensity) -> Geometry:
    spec = posterior.spec
    structure, bounds = spec.structure, spec.prior.bounds
    basis = standardising_basis(spec, bounds)
    plain = Coordinates(structure.size, np.zeros(len(basis)), basis, bounds, without_information(structure))
    starts = [np.linalg.solve(basis, unbounded(theta, bounds)) for theta in starting_points(spec, posterior.packed)]
    with np.errstate(all="ignore"), one_blas_thread():
        try:
            return _fitted(posterior, plain, starts)
        except (NoPeakError, np.linalg.LinAlgError) as error:
            density = posterior.over(plain)
            start = max(starts, key=lambda point: np.nan_to_num(density(point)[0], nan=-np.inf))
            note = f"Sampled in plain coordinates, which is slower, because better ones couldn't be built: {error}."
            return Geometry(replace(plain, origin=basis @ start), True, [], [note])


def _fitted(posterior: LogDensity, coordinates: Coordinates, starts: list[np.ndarray]) -> Geometry:
    spec = posterior.spec
    structure = spec.structure
    guess = np.eye(len(starts[0])) / np.sqrt(spec.rows.outcome.weights @ spec.rows.outcome.event + 1)
    if structure.groups:
        point = max((ascend(posterior.over(coordinates), start) for start in starts[:2]), key=lambda end: end[0])[1]
        for _ in range(4):
            coordinates = expanded_at(posterior, coordinates, point)
            point = ascend(posterior.over(coordinates), point)[1]
        starts = [point]
    peaks = _peaks(posterior.over(coordinates), starts, guess)
    peak, modes = peaks[0], _modes(coordinates, peaks)

    if "beta" in structure.designs and np.isinf(coordinates.bounds[:, structure.slices["beta"]]).all():
        theta = coordinates.forward(coordinates.padded(peak.point))[1]
        coordinates = with_anchors(spec, coordinates, theta)
        shift = (theta - coordinates.forward(coordinates.padded(peak.point))[1])[: len(guess)]
        point = peak.point + np.linalg.solve(coordinates.basis, shift)
        for _ in range(3 * bool(structure.groups)):
            coordinates = expanded_at(posterior, coordinates, point)
        peak = climb(posterior.over(coordinates), point, guess)

    density = posterior.over(coordinates)
    axes = [structure.slices["tau"].start] if structure.has_ridge else _least_normal_axes(structure, density, peak)
    candidates = []
    for axis in axes:
        with suppress(NoPeakError, np.linalg.LinAlgError):
            spine = trace_spine(density, peak, axis)
            basis = coordinates.basis[:, spine.order]
            candidates.append(replace(coordinates, basis=basis, knots=spine.knots, spine=spine.table))
    notes = []
    if len(candidates) > 1:
        best = max(candidates, key=lambda candidate: _evidence_bound(posterior.over(candidate), len(guess)))
    elif candidates:
        best = candidates[0]
    else:
        best = replace(coordinates, origin=coordinates.basis @ peak.point, basis=coordinates.basis @ peak.root)
        notes = ["The posterior's curve couldn't be followed, so sampling may be slow."] * bool(axes)
    return Geometry(replace(best, scale=_START_SPREAD), bool(axes), modes, notes)


def _peaks(density: Objective, starts: list[np.ndarray], guess: np.ndarray) -> list[Peak]:
    """The distinct peaks that the starts lead to, by falling mass."""
    ends = sorted((ascend(density, start) for start in starts), key=lambda end: -end[0])
    peaks = [climb(density, ends[0][1], guess)]
    for value, point in ends[1:]:
        if value > ends[0][0] - 20 and all(peak.distance(point) > _SEPARATE_MODES for peak in peaks):
            found = climb(density, point, guess)
            if all(peak.distance(found.point) > _SEPARATE_MODES for peak in peaks):
                peaks.append(found)
    return sorted(peaks, key=lambda peak: -peak.log_mass)


def _modes(coordinates: Coordinates, peaks: list[Peak]) -> list[Mode]:
    def parameters(point: np.ndarray) -> np.ndarray:
        return coordinates.forward(coordinates.padded(point))[1][: len(point)]

    masses = np.exp([peak.log_mass - peaks[0].log_mass for peak in peaks])
    modes = []
    for peak, share in zip(peaks, masses / masses.sum(), strict=True):
        if share > _NOTABLE_SHARE:
            centre = parameters(peak.point)
            root = np.column_stack([parameters(peak.point + step) - centre for step in peak.root.T])
            modes.append(Mode(Peak(centre, peak.value, root), float(share)))
    return modes


def _least_normal_axes(structure: Structure, density: Objective, peak: Peak) -> list[int]:
    """The predictors' means and groups' SDs that may be worth a spine."""
    axes = [place.start for place in structure.slices.values() if place.start < len(peak.point)]
    departures = {axis: departure_from_normal(density, peak, axis) for axis in axes}
    ranked = sorted(axes, key=lambda axis: -departures[axis])
    return [axis for axis in ranked[:_MOST_SPINES] if departures[axis] > _NEARLY_NORMAL]


def _evidence_bound(density: Objective, size: int) -> float:
    """Higher the nearer the density is to a standard normal. A few wild points can't decide it."""
    points = np.random.default_rng(0).standard_normal((100, size))
    values = np.nan_to_num([density(u)[0] + u @ u / 2 for u in np.vstack([points, -points])], nan=-np.inf)
    return float(np.maximum(values, np.median(values) - 10).mean())
