"""The log posterior density, as the search for good coordinates evaluates it."""

import numpy as np

from ..density.packing import pack_posterior
from ..kernels.layouts import SampledSections
from ..kernels.likelihood import regression
from ..kernels.native import pack
from ..specification.specification import Specification
from .coordinates import Coordinates
from .graph import PriorGraph, compiled_prior
from .optimise import Objective


class LogDensity:
    """Up to a constant. It calls the same kernels as the model that is sampled."""

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.packed = pack_posterior(spec)
        self.prior_graph = PriorGraph.of(spec.prior)
        self._other_priors = compiled_prior(self.prior_graph.families) if spec.prior.non_normal else None

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = regression(theta, self.packed, len(theta))
        if self._other_priors is None:
            return value, gradient
        other_value, other_gradient = self._other_priors(theta, self.prior_graph.numbers)
        return value + float(other_value), gradient + other_gradient

    def over(self, coordinates: Coordinates) -> Objective:
        """The density of the top-level coordinates, or of all of them, Jacobian included."""

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            u = coordinates.padded(point)
            log_det, theta = coordinates.forward(u)
            value, gradient = self(theta)
            return value + log_det, coordinates.backward(u, gradient)[: len(point)]

        return objective

    def data(self, coordinates: Coordinates) -> dict[str, np.ndarray]:
        """The values of `graph.sampled_model`'s data."""
        data = {"packed": pack(SampledSections(transport=coordinates.packed, regression=self.packed))}
        if self.spec.prior.non_normal:
            data["numbers"] = self.prior_graph.numbers
        return data
