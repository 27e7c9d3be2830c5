"""Finding and measuring a peak of a smooth function, given its value and gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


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
        return self.value + np.linalg.slogdet(self.root.T @ self.root)[1] / 2

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard deviations."""
        return np.linalg.norm(np.linalg.solve(self.root, (points - self.point).T), axis=0)


def is_finite(result: tuple[float, np.ndarray]) -> bool:
    return bool(np.isfinite(result[0]) and np.isfinite(result[1]).all())


def ascend(
    function: Objective,
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]] | None = None,
    tolerance: float = 1e-9,
) -> tuple[float, np.ndarray]:
    """The value and the point that L-BFGS reaches; -inf if the start is impossible."""
    first = function(start)
    if not is_finite(first):
        return -np.inf, start

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = result = function(point)
        drop = first[0] - value if is_finite(result) else np.inf
        if drop <= 0:
            return -value, -gradient
        # Below the start H can be astronomical. Its log keeps the line search from overreacting.
        if drop == np.inf:
            return 1e3 - first[0], np.zeros(len(point))
        return np.log1p(drop) - first[0], -gradient / (1 + drop)

    options = {"maxiter": 500, "ftol": tolerance, "maxcor": 20}
    found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return function(found.x)[0], found.x


def curvature(function: Objective, point: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
    """Minus the Hessian along the columns of ``directions``, by central differences of the gradient."""
    rows = []
    for direction in directions.T:
        for size in (step, step / 30, step / 1000):
            behind, ahead = function(point - size * direction), function(point + size * direction)
            # A wall within the step would say nothing of the curvature here.
            if is_finite(behind) and is_finite(ahead) and (abs(behind[0] - ahead[0]) < 20 or size < step / 100):
                rows.append((behind[1] - ahead[1]) @ directions / (2 * size))
                break
        else:
            raise NoPeakError("the density is not finite near its peak")
    matrix = np.array(rows).reshape(len(rows), len(rows))
    return (matrix + matrix.T) / 2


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
    value, gradient = result = function(point)
    if not is_finite(result):
        raise NoPeakError("the density is not finite at the starting point")
    for _ in range(rounds if root.size else 0):
        sizes, axes = np.linalg.eigh(curvature(function, point, root, step))
        sizes = np.maximum(np.abs(sizes), 0.01)
        root = root @ (axes / np.sqrt(sizes))
        gained = 0.0
        for _ in range(3):  # Further steps on the same curvature are cheap.
            move = gradient @ root
            move *= 5 / max(5, np.linalg.norm(move))
            for shrink in 0.3 ** np.arange(8 if move @ move > tolerance**2 else 0):
                trial = function(point + shrink * root @ move)
                if is_finite(trial) and trial[0] > value:
                    point, gained, (value, gradient) = (
                        point + shrink * root @ move,
                        gained + trial[0] - value,
                        trial,
                    )
                    break
            else:
                break
        if gained < tolerance and np.all(np.abs(np.log(sizes)) < 2):
            break
    return Peak(point, value, root)
