"""The log posterior density as a Python function, for choosing sampling coordinates and for the marginal likelihood."""

import numpy as np

from ..density.packing import pack_posterior
from ..kernels.layouts import SampledSections
from ..kernels.likelihood import regression
from ..kernels.native import pack
from ..kernels.transport import backward_input, transport
from ..specification.specification import Specification
from .compiling import compiled_prior
from .coordinates import Coordinates
from .graph import PriorGraph
from .optimise import Objective


class LogDensity:
    """A model's log posterior density, up to a constant, from the same compiled code that the sampler uses.

    Calling it with a parameter vector returns the log density and its gradient.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.packed = pack_posterior(spec)
        self.prior_graph = PriorGraph.of(spec.prior)
        self._non_normal_prior = None if spec.prior.is_normal else compiled_prior(self.prior_graph, spec.structure.size)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self._with_non_normal_prior(theta, *regression(theta, self.packed, len(theta)))

    def values(self, theta: np.ndarray) -> np.ndarray:
        """The log density, with shape (draws,), at parameter vectors ``theta`` with shape (draws, parameters)."""
        values, _ = regression.each(theta, self.packed, theta.shape[1])
        if self._non_normal_prior is not None:
            function, packed = self._non_normal_prior
            prior_values, _ = function.each(theta, packed, theta.shape[1])
            values += prior_values
        return values

    def over(self, coordinates: Coordinates) -> Objective:
        """A function from a point in ``coordinates`` to the log density there, Jacobian included, and its gradient.

        The point may leave out the group effects, whose coordinates are then 0. The function reuses its buffers, so
        only one thread may call it.
        """
        size = coordinates.size
        forward = transport.bound(size, coordinates.packed, size)
        density = regression.bound(size, self.packed, size)
        backward = transport.bound(2 * size + 1, coordinates.packed, 2 * size)
        by_log_det = np.ones(1)

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            forward.x[:] = coordinates.padded(point)
            log_det = forward()
            density.x[:] = forward.out
            value, gradient = self._with_non_normal_prior(density.x, density(), density.out)
            np.concatenate(backward_input(forward.x, gradient, by_log_det), out=backward.x)
            backward()
            return value + log_det, backward.out[size : size + len(point)].copy()

        return objective

    def _with_non_normal_prior(self, theta: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """Add the priors that aren't normal to ``value`` and ``gradient``, the rest of the log density at ``theta``."""
        if self._non_normal_prior is None:
            return value, gradient
        function, packed = self._non_normal_prior
        prior_value, prior_gradient = function(theta, packed, len(theta))
        return value + prior_value, gradient + prior_gradient

    def data(self, coordinates: Coordinates) -> dict[str, np.ndarray]:
        """The arrays, by name, that the sampler's PyMC model needs to represent this posterior in ``coordinates``."""
        data = {"packed": pack(SampledSections(transport=coordinates.packed, regression=self.packed))}
        if not self.spec.prior.is_normal:
            data["numbers"] = self.prior_graph.numbers
        return data
