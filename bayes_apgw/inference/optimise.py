"""Finding and measuring a peak of a smooth function, given its value and gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# A difference of gradients is trusted only between points whose values are this close.
_MOST_CHANGE = 20
_LEAST_CURVATURE = 0.01
# In standard deviations.
_LONGEST_MOVE = 5
_MOVES_PER_ROUND = 3
_SHRINKAGES = 0.3 ** np.arange(8)


class NoPeakError(ArithmeticError):
    """The function isn't finite where it has to be measured."""


@dataclass(frozen=True)
class Peak:
    """``root @ root.T`` is the inverse curvature, within the directions that were searched."""

    point: np.ndarray
    value: float
    root: np.ndarray

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral, up to a constant."""
        return self.value + np.linalg.slogdet(self.root.T @ self.root).logabsdet / 2

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard deviations."""
        return np.linalg.norm(np.linalg.solve(self.root, (points - self.point).T), axis=0)


class Ascent(NamedTuple):
    """Where a search ended."""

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
    """The point with the largest value, where NaN counts as the lowest."""
    return max(points, key=lambda point: np.nan_to_num(value_at(function, point), nan=-np.inf))


def ascend(
    function: Objective,
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]] | None = None,
    tolerance: float = 1e-9,
) -> Ascent:
    """The value and the point that L-BFGS reaches; -inf if the start is impossible."""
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
        # Below the start H can be astronomical. Its log keeps the line search from overreacting.
        return np.log1p(drop) - start_value, -gradient / (1 + drop)

    options = {"maxiter": 500, "ftol": tolerance, "maxcor": 20}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Ascent(value_at(function, found.x), found.x)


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
    """The gradient a step behind the point less that a step ahead, and the step that was used."""
    smallest = step / 1000
    for size in (step, step / 30, smallest):
        value_behind, gradient_behind = behind = function(point - size * direction)
        value_ahead, gradient_ahead = ahead = function(point + size * direction)
        if not (is_finite(behind) and is_finite(ahead)):
            continue
        # A wall within the step would say nothing of the curvature here.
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
    """Newton's method within the span of ``root``, which is a first guess at the result's.

    Curvature is measured over ``step`` standard deviations, so that a kink in a prior doesn't dominate it.
    """
    result = function(point)
    if not is_finite(result):
        raise NoPeakError("the density is not finite at the starting point")
    here = _Position(point, *result)
    if root.size == 0:
        return Peak(here.point, here.value, root)
    for _ in range(rounds):
        sizes, axes = np.linalg.eigh(curvature(function, here.point, root, step))
        sizes = np.maximum(np.abs(sizes), _LEAST_CURVATURE)
        root = root @ (axes / np.sqrt(sizes))
        gained = 0.0
        for _ in range(_MOVES_PER_ROUND):  # Further moves on the same curvature are cheap.
            higher = _newton_move(function, here, root, tolerance)
            if higher is None:
                break
            gained = gained + higher.value - here.value
            here = higher
        root_has_settled = np.all(np.abs(np.log(sizes)) < 2)
        if gained < tolerance and root_has_settled:
            break
    return Peak(here.point, here.value, root)


def _newton_move(function: Objective, here: _Position, root: np.ndarray, tolerance: float) -> _Position | None:
    """Newton's step, shortened until it leads higher; None if it is negligible or never does."""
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
