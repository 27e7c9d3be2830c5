"""Choosing coordinates in which the posterior is nearly a standard normal.

Any choice keeps the posterior exact, because the sampled density includes the Jacobian. A poor one only costs speed. A
posterior that is nearly normal is whitened: centred at its mode and scaled by the curvature there. Any other is
straightened by a bend, which is a nonlinear map that follows the posterior's ridge, or spine (see `spine`).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..coding.structure import Structure
from ..common.streams import unnamed_stream
from ..common.threads import one_blas_thread
from .anchors import with_anchors
from .coordinates import Coordinates, unbounded
from .group_effects import expanded_at, without_information
from .log_density import LogDensity
from .optimise import NoPeakError, Objective, Peak, ascend, climb, highest, value_at
from .spine import departure_from_normal, trace_spine
from .starts import posterior_starts, standardising_basis

# The number of posterior SDs in one unit of the sampling coordinates. Chains start uniformly within one unit of the
# origin, so this sets how widely their starts are spread.
_START_SPREAD = 2.0
# A coordinate whose `departure_from_normal` is at most this is near enough to normal to need no nonlinear map.
_NEARLY_NORMAL = 0.35
# Tracing the posterior's ridge (its spine) along a coordinate takes time, so it is tried for at most this many of the
# coordinates that are furthest from normal.
_MOST_SPINES = 3
# Two peaks count as different modes only if they are more than this many SDs apart.
_SEPARATE_MODES = 4.0
# A mode is reported only if it holds more than this share of the posterior's mass.
_NOTABLE_SHARE = 0.01
# A search for a mode is ignored if it ends this far below the best log density, since such a mode has almost no mass.
_NEGLIGIBLE_DROP = 20
# The quadratic approximations for the group effects hold only near the point where they were made. A step of the search
# for the mode has gone too far if, with new approximations, the log density has fallen by more than this.
_OVERSHOOT = 5


@dataclass(frozen=True)
class Mode:
    """A mode of the posterior: its peak in the parameters other than group effects, and its rough share of the mass."""

    peak: Peak
    share: float


@dataclass(frozen=True)
class Geometry:
    """The coordinates chosen for sampling, and what the search for them learned about the posterior's shape.

    Attributes
    ----------
    coordinates
        The sampling coordinates.
    curved
        Whether the posterior is far from normal, or its shape is unknown. NUTS then takes smaller steps.
    modes
        The modes with a notable share of the mass, largest first. It is empty if the search failed or stopped early.
    notes
        Sentences that tell the user of any fallback.
    unbent, peak
        The coordinates before any whitening or bend (a nonlinear map that follows a curved posterior), and the main
        mode in them. A retry builds other coordinates from these. Both are None if the search failed or stopped early.
    bends
        The bent coordinates for each axis along which the posterior's ridge was traced, or None where that failed.
    """

    coordinates: Coordinates
    curved: bool
    modes: list[Mode]
    notes: list[str]
    unbent: Coordinates | None = None
    peak: Peak | None = None
    bends: dict[int, Coordinates | None] = field(default_factory=dict)


def choose_geometry(log_density: LogDensity) -> Geometry:
    """Find the posterior's modes, and build sampling coordinates around the main one.

    If that fails, the coordinates only standardise the coefficients, and a note says so.
    """
    spec = log_density.spec
    bounds = spec.prior.bounds
    basis = standardising_basis(spec, bounds)
    plain = Coordinates(
        size=spec.structure.size,
        origin=np.zeros(len(basis)),
        basis=basis,
        bounds=bounds,
        groups=without_information(spec.structure),
    )
    starts = [np.linalg.solve(basis, unbounded(theta, bounds)) for theta in posterior_starts(spec, log_density.packed)]
    with np.errstate(all="ignore"), one_blas_thread():
        try:
            return _fitted(log_density, plain, starts)
        except (NoPeakError, np.linalg.LinAlgError) as error:
            start = highest(log_density.over(plain), starts)
            note = f"Sampled in plain coordinates, which is slower, because better ones couldn't be built: {error}."
            return Geometry(replace(plain, origin=basis @ start), curved=True, modes=[], notes=[note])


def _fitted(log_density: LogDensity, coordinates: Coordinates, starts: list[np.ndarray]) -> Geometry:
    """Find the posterior's modes from ``starts``, and turn ``coordinates`` into ones in which it is nearly normal.

    The given coordinates only standardise the coefficients. Where possible, the new ones use some rows' log cumulative
    hazards in place of beta. They are then whitened, or bent to follow a curved posterior.
    """
    structure = log_density.spec.structure
    outcome = log_density.spec.rows.outcome
    root_guess = np.eye(len(structure.labels)) / np.sqrt(outcome.weights @ outcome.event + 1)
    if structure.groups:
        coordinates, point, overshot = _with_group_information(log_density, coordinates, starts)
        # A step of the search for the mode went too far, and another would too, so only measure the curvature here.
        if overshot:
            peak = climb(log_density.over(coordinates), point, root_guess, tolerance=np.inf)
            return Geometry(_whitened(coordinates, peak), curved=True, modes=[], notes=[])
        starts = [point]
    peaks = _peaks(log_density.over(coordinates), starts, root_guess)
    modes = _modes(coordinates, peaks)
    peak = peaks[0]

    # Sampling some rows' log cumulative hazards in place of beta could take beta across a bound, so it must have none.
    if "beta" in structure.designs and np.isinf(coordinates.bounds[:, structure.slices["beta"]]).all():
        coordinates, point = _anchored(log_density, coordinates, peak.point)
        peak = climb(log_density.over(coordinates), point, root_guess)

    if structure.has_ridge:
        axes = [structure.slices["tau"].start]
    else:
        axes = _least_normal_axes(structure, log_density.over(coordinates), peak)
    bends = {axis: _bent(log_density, coordinates, peak, axis) for axis in axes}
    best = _best_bend(log_density, [bent for bent in bends.values() if bent is not None])
    notes = []
    if best is None:
        best = _whitened(coordinates, peak)
        if axes:
            notes.append("The posterior's curve couldn't be followed, so sampling may be slow.")
    return Geometry(
        replace(best, scale=_START_SPREAD), bool(axes), modes, notes, unbent=coordinates, peak=peak, bends=bends
    )


def retry_candidates(log_density: LogDensity, geometry: Geometry) -> list[Coordinates]:
    """The sampling coordinates that a second run of NUTS may choose from, after the first has failed its checks.

    The first candidate is whitened at the mode. Each of the others is bent to follow the posterior's ridge along one
    coordinate that is far from normal.
    """
    unbent, peak = geometry.unbent, geometry.peak
    if unbent is None or peak is None:
        return [geometry.coordinates]
    structure = log_density.spec.structure
    with np.errstate(all="ignore"), one_blas_thread():
        axes = set(_least_normal_axes(structure, log_density.over(unbent), peak))
        if structure.has_ridge:
            axes.add(structure.slices["tau"].start)
        bends = {axis: _bent(log_density, unbent, peak, axis) for axis in axes - geometry.bends.keys()} | geometry.bends
        return [_whitened(unbent, peak), *(bent for _, bent in sorted(bends.items()) if bent is not None)]


def _whitened(coordinates: Coordinates, peak: Peak) -> Coordinates:
    """The coordinates shifted and rescaled so that the normal approximation at ``peak`` is a standard normal."""
    return replace(coordinates, origin=coordinates.basis @ peak.point, basis=coordinates.basis @ peak.root)


def _with_group_information(
    log_density: LogDensity, coordinates: Coordinates, starts: list[np.ndarray]
) -> tuple[Coordinates, np.ndarray, bool]:
    """Coordinates that suit the group effects, the highest point found in them, and whether the search overshot.

    The coordinates rest on quadratic approximations to the groups' likelihoods at that point, so the two are updated in
    turn. An update overshoots if it leaves the region where the approximations hold. The search then stops, and returns
    what it had before that update.
    """
    # This first search for the mode is refined afterwards, so two starting points are enough.
    ends = [ascend(log_density.over(coordinates), start) for start in starts[:2]]
    point = max(ends, key=lambda end: end.value).point
    coordinates = expanded_at(log_density, coordinates, point)
    for _ in range(3):
        following = ascend(log_density.over(coordinates), point).point
        afresh = expanded_at(log_density, coordinates, following)
        loss = value_at(log_density.over(coordinates), point) - value_at(log_density.over(afresh), following)
        if loss > _OVERSHOOT:
            return coordinates, point, True
        coordinates, point = afresh, following
    return coordinates, ascend(log_density.over(coordinates), point).point, False


def _anchored(log_density: LogDensity, coordinates: Coordinates, point: np.ndarray) -> tuple[Coordinates, np.ndarray]:
    """Coordinates with some rows' log cumulative hazards in place of beta, and ``point`` converted to them."""
    theta = coordinates.parameters_at(point)
    coordinates = with_anchors(log_density.spec, coordinates, theta)
    shift = (theta - coordinates.parameters_at(point))[: len(point)]
    point = point + np.linalg.solve(coordinates.basis, shift)
    if log_density.spec.structure.groups:
        for _ in range(3):
            coordinates = expanded_at(log_density, coordinates, point)
    return coordinates, point


def _bent(log_density: LogDensity, coordinates: Coordinates, peak: Peak, axis: int) -> Coordinates | None:
    """Coordinates that follow the posterior's curved ridge along coordinate ``axis``, or None if it can't be traced."""
    try:
        spine = trace_spine(log_density.over(coordinates), peak, axis)
    except (NoPeakError, np.linalg.LinAlgError):
        return None
    return replace(coordinates, basis=coordinates.basis[:, spine.order], knots=spine.knots, spine=spine.table)


def _best_bend(log_density: LogDensity, candidates: list[Coordinates]) -> Coordinates | None:
    """The candidate coordinates in which the posterior is nearest to a standard normal, or None if there are none."""
    if not candidates:
        return None
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda candidate: _evidence_bound(log_density.over(candidate), len(candidate.origin)))


def _peaks(density: Objective, starts: list[np.ndarray], root_guess: np.ndarray) -> list[Peak]:
    """The distinct peaks that searches from ``starts`` lead to, with the one of most mass first.

    ``root_guess`` is a first guess at a square root of the covariance matrix at each peak.
    """
    best, *others = sorted((ascend(density, start) for start in starts), key=lambda end: -end.value)
    peaks = [climb(density, best.point, root_guess)]

    def is_new(point: np.ndarray) -> bool:
        return all(peak.distance(point) > _SEPARATE_MODES for peak in peaks)

    for end in others:
        if end.value > best.value - _NEGLIGIBLE_DROP and is_new(end.point):
            candidate = climb(density, end.point, root_guess)
            if is_new(candidate.point):
                peaks.append(candidate)
    # Compare with the main peak again, because a narrow peak that was found first may lie within a wide one.
    main, *lesser = sorted(peaks, key=lambda peak: -peak.log_mass)
    return [main, *(peak for peak in lesser if main.distance(peak.point) > _SEPARATE_MODES)]


def _modes(coordinates: Coordinates, peaks: list[Peak]) -> list[Mode]:
    """The peaks that hold a notable share of the mass, converted from ``coordinates`` to the model's parameters.

    Group effects are left out.
    """

    def parameters(point: np.ndarray) -> np.ndarray:
        return coordinates.parameters_at(point)[: len(point)]

    masses = np.exp([peak.log_mass - peaks[0].log_mass for peak in peaks])
    modes = []
    for peak, share in zip(peaks, masses / masses.sum(), strict=True):
        if share > _NOTABLE_SHARE:
            centre = parameters(peak.point)
            root = np.column_stack([parameters(peak.point + step) - centre for step in peak.root.T])
            modes.append(Mode(Peak(centre, peak.value, root), float(share)))
    return modes


def _least_normal_axes(structure: Structure, density: Objective, peak: Peak) -> list[int]:
    """The positions of the few coordinates that are so far from normal as to need a nonlinear map, least normal first.

    The candidates are each linear predictor's mean, each parameter that lets an earlier study differ from this one, and
    each SD of group effects.
    """
    axes = [place.start for place in structure.slices.values() if place.start < len(peak.point)]
    departures = {axis: departure_from_normal(density, peak, axis) for axis in axes}
    ranked = sorted(axes, key=lambda axis: -departures[axis])
    return [axis for axis in ranked[:_MOST_SPINES] if departures[axis] > _NEARLY_NORMAL]


def _evidence_bound(density: Objective, size: int) -> float:
    """A score that is higher the nearer the density is to a standard normal in ``size`` dimensions.

    The score is the evidence lower bound (ELBO) of that normal, up to a constant, estimated at fixed points. Very low
    values are raised to a floor, so that a few extreme points can't decide it.
    """
    points = unnamed_stream(0).standard_normal((100, size))
    values = np.nan_to_num([value_at(density, u) + u @ u / 2 for u in np.vstack([points, -points])], nan=-np.inf)
    return float(np.maximum(values, np.median(values) - 10).mean())
