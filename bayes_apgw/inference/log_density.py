"""The log posterior density, as the search for good coordinates evaluates it."""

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
    """Up to a constant. It calls the same kernels as the model that is sampled."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.packed = pack_posterior(spec)
        self.prior_graph = PriorGraph.of(spec.prior)
        self._other_priors = None if spec.prior.is_normal else compiled_prior(self.prior_graph, spec.structure.size)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self._with_other_priors(theta, *regression(theta, self.packed, len(theta)))

    def values(self, theta: np.ndarray) -> np.ndarray:
        """By draw."""
        values, _ = regression.each(theta, self.packed, theta.shape[1])
        if self._other_priors is not None:
            function, packed = self._other_priors
            other_values, _ = function.each(theta, packed, theta.shape[1])
            values += other_values
        return values

    def over(self, coordinates: Coordinates) -> Objective:
        """The density of the top-level coordinates, or of all of them, Jacobian included."""
        size = coordinates.size
        forward = transport.bound(size, coordinates.packed, size)
        density = regression.bound(size, self.packed, size)
        backward = transport.bound(2 * size + 1, coordinates.packed, 2 * size)
        by_log_det = np.ones(1)

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            forward.x[:] = coordinates.padded(point)
            log_det = forward()
            density.x[:] = forward.out
            value, gradient = self._with_other_priors(density.x, density(), density.out)
            np.concatenate(backward_input(forward.x, gradient, by_log_det), out=backward.x)
            backward()
            return value + log_det, backward.out[size : size + len(point)].copy()

        return objective

    def _with_other_priors(self, theta: np.ndarray, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        if self._other_priors is None:
            return value, gradient
        function, packed = self._other_priors
        other_value, other_gradient = function(theta, packed, len(theta))
        return value + other_value, gradient + other_gradient

    def data(self, coordinates: Coordinates) -> dict[str, np.ndarray]:
        """The values of `graph.sampled_model`'s data."""
        data = {"packed": pack(SampledSections(transport=coordinates.packed, regression=self.packed))}
        if not self.spec.prior.is_normal:
            data["numbers"] = self.prior_graph.numbers
        return data
