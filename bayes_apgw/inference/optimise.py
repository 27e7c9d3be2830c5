"""Finding and measuring a peak of a smooth function, given its value and gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

# A function to maximise. It takes a point, and returns the value and the gradient there.
type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# A finite difference of gradients is trusted only if the function's values at its two points differ by less than this.
_MOST_CHANGE = 20
# A floor on the curvature that Newton's method measures, in units of its current SDs. One measurement can then widen
# the estimated SD in a direction at most tenfold.
_LEAST_CURVATURE = 0.01
# The longest Newton step that is allowed, in standard deviations.
_LONGEST_MOVE = 5
# How many Newton steps may use one measurement of the curvature, which costs far more than a step.
_MOVES_PER_ROUND = 3
# The fractions of a Newton step that are tried in turn, until one leads higher.
_SHRINKAGES = 0.3 ** np.arange(8)


class NoPeakError(ArithmeticError):
    """Raised when a peak can't be found or followed, usually because the function isn't finite where it is measured."""


@dataclass(frozen=True)
class Peak:
    """A local maximum of a log density: its location, its value, and the normal approximation there.

    ``root @ root.T`` is the approximation's covariance, which is the inverse of minus the Hessian. ``root`` has one
    column for each direction that was searched, so it has fewer columns than rows if a coordinate was held fixed.
    """

    point: np.ndarray
    value: float
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """The log of the density's integral around the peak, up to a constant, by Laplace's approximation."""
        return self.value + np.linalg.slogdet(self.root.T @ self.root).logabsdet / 2

    def distance(self, points: np.ndarray) -> np.ndarray:
        """The Mahalanobis distance from the peak, in standard deviations, of one point or of each row of points."""
        return np.linalg.norm(np.linalg.solve(self.root, (points - self.point).T), axis=0)


class Ascent(NamedTuple):
    """The point at which an L-BFGS search ended, and the function's value there."""

    value: float
    point: np.ndarray


class _Position(NamedTuple):
    point: np.ndarray
    value: float
    gradient: np.ndarray


def is_finite(result: tuple[float, np.ndarray]) -> bool:
    value, gradient = result
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def value_at(function: Objective, point: np.ndarray) -> float:
    value, _ = function(point)
    return value


def highest(function: Objective, points: Sequence[np.ndarray]) -> np.ndarray:
    """The one of ``points`` at which ``function`` is largest, where NaN counts as the lowest."""
    return max(points, key=lambda point: np.nan_to_num(value_at(function, point), nan=-np.inf))


def ascend(
    function: Objective,
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]] | None = None,
    tolerance: float = 1e-9,
) -> Ascent:
    """Maximise ``function`` by L-BFGS from ``start``. If it isn't finite at the start, the result's value is -inf."""
    start_value, start_gradient = function(start)
    if not is_finite((start_value, start_gradient)):
        return Ascent(-np.inf, start)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(point)
        drop = start_value - value if is_finite((value, gradient)) else np.inf
        if drop <= 0:
            return -value, -gradient
        if drop == np.inf:
            return 1e3 - start_value, np.zeros(len(point))
        # A trial point can be far worse than the start, because the cumulative hazard can be huge there. Taking the
        # log of the drop keeps the line search from overreacting.
        return np.log1p(drop) - start_value, -gradient / (1 + drop)

    options = {"maxiter": 500, "ftol": tolerance, "maxcor": 20}
    result = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Ascent(value_at(function, result.x), result.x)


def curvature(function: Objective, point: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
    """Minus the Hessian along the columns of ``directions``, by central differences of the gradient."""
    rows = []
    for direction in directions.T:
        difference, size = _gradient_difference(function, point, direction, step)
        rows.append(difference @ directions / (2 * size))
    matrix = np.array(rows).reshape(len(rows), len(rows))
    return (matrix + matrix.T) / 2


def _gradient_difference(
    function: Objective, point: np.ndarray, direction: np.ndarray, step: float
) -> tuple[np.ndarray, float]:
    """The gradient one step behind ``point`` minus the gradient one step ahead, and the step size that was used.

    The step is shortened if the function isn't finite at both ends, or differs too much between them.
    """
    smallest = step / 1000
    for size in (step, step / 30, smallest):
        value_behind, gradient_behind = behind = function(point - size * direction)
        value_ahead, gradient_ahead = ahead = function(point + size * direction)
        if not (is_finite(behind) and is_finite(ahead)):
            continue
        # If the function falls steeply within the step, the difference says nothing about the curvature at the point.
        if abs(value_behind - value_ahead) < _MOST_CHANGE or size == smallest:
            return gradient_behind - gradient_ahead, size
    raise NoPeakError("the density is not finite near its peak")


def climb(
    function: Objective,
    point: np.ndarray,
    root: np.ndarray,
    step: float = 0.1,
    tolerance: float = 1e-4,
    rounds: int = 40,
) -> Peak:
    """Find a peak by Newton's method from ``point``, moving only along combinations of the columns of ``root``.

    ``root @ root.T`` is also a first guess at the covariance at the peak. Each round measures the curvature and takes a
    few steps. The search ends when a round gains less than ``tolerance`` and the curvature has stopped changing much,
    or after ``rounds`` rounds. Curvature is measured over ``step`` standard deviations, so that a kink in a prior
    doesn't dominate it.
    """
    result = function(point)
    if not is_finite(result):
        raise NoPeakError("the density is not finite at the starting point")
    here = _Position(point, *result)
    if root.size == 0:
        return Peak(here.point, here.value, root)
    for _ in range(rounds):
        eigenvalues, axes = np.linalg.eigh(curvature(function, here.point, root, step))
        eigenvalues = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)
        root = root @ (axes / np.sqrt(eigenvalues))
        gained = 0.0
        for _ in range(_MOVES_PER_ROUND):
            higher = _newton_move(function, here, root, tolerance)
            if higher is None:
                break
            gained = gained + higher.value - here.value
            here = higher
        root_has_settled = np.all(np.abs(np.log(eigenvalues)) < 2)
        if gained < tolerance and root_has_settled:
            break
    return Peak(here.point, here.value, root)


def _newton_move(function: Objective, here: _Position, root: np.ndarray, tolerance: float) -> _Position | None:
    """The position after one Newton step from ``here``, shortened until the function rises.

    ``root @ root.T`` stands for the inverse of minus the Hessian. The result is None if the step is shorter than
    ``tolerance`` standard deviations, or if no shortened step gives a rise.
    """
    move = here.gradient @ root
    move *= _LONGEST_MOVE / max(_LONGEST_MOVE, np.linalg.norm(move))
    if not move @ move > tolerance**2:
        return None
    for shrink in _SHRINKAGES:
        point = here.point + shrink * root @ move
        value, gradient = function(point)
        if is_finite((value, gradient)) and value > here.value:
            return _Position(point, value, gradient)
    return None
