"""Coordinates in which to optimise or sample, each defined by a map from a point ``u`` to the parameter vector.

This file holds the settings of the map, and `kernels.transport` computes it. The top-level parameters are all the
parameters except the group effects.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from ..kernels.layouts import Anchor, GroupEffect, Knots, TransportSections, TransportSettings
from ..kernels.native import pack
from ..kernels.transport import transport
from .spine import unbent

# How far inside a parameter's bounds its starting value is put, since a bound is at infinity on the unbounded scale.
# The margin is a share of the range between two bounds, or a distance from a single bound.
_MARGIN = 0.1


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Anchors:
    """A few rows of the data whose log cumulative hazard, log H, the sampler works with in place of beta.

    The data fix log H at these rows even when they don't fix beta. By default there are no anchors.

    Attributes
    ----------
    rows
        Each anchor's time at risk, as log times, and the constants in its linear predictors. Each field has shape
        (anchors,).
    tau_design, alpha_design, nu_design
        The anchors' design matrices for these three components, with shape (anchors, top-level parameters).
    projection
        The multiple of each anchor's log H that is subtracted from each parameter, with shape (anchors, top-level
        parameters). It is 0 except for beta's coefficients.
    """

    rows: Anchor[np.ndarray] = field(default_factory=lambda: Anchor(*(_nothing() for _ in Anchor._fields)))
    tau_design: np.ndarray = field(default_factory=_nothing)
    alpha_design: np.ndarray = field(default_factory=_nothing)
    nu_design: np.ndarray = field(default_factory=_nothing)
    projection: np.ndarray = field(default_factory=_nothing)


@dataclass(frozen=True)
class GroupQuadratics:
    """A quadratic approximation to the log-likelihood of each group effect, given the other parameters.

    For an effect b it is ``(score - score_decline @ w) b - information b**2 / 2``. Here ``w`` holds the other
    parameters on an unbounded scale, as `Coordinates.before_bounds` gives them. Each field has one row for each effect.

    Attributes
    ----------
    sd_position
        The position, in the parameter vector, of the SD of each effect's distribution.
    """

    sd_position: np.ndarray
    information: np.ndarray
    score: np.ndarray
    score_decline: np.ndarray


@dataclass(frozen=True)
class Coordinates:
    """A smooth one-to-one map from a point ``u``, in the space that is searched or sampled, to the parameter vector.

    The top-level parameters (all but the group effects) are made in three steps. First, ``scale * u`` goes through the
    bend, a nonlinear map that follows a curved posterior, to give ``v``. Second, ``w = origin + basis @ v``. Third,
    ``w`` is mapped into the bounds, and beta is shifted by the log cumulative hazards of a few rows (``anchors``). Each
    group effect is placed by its approximate conditional distribution.

    Attributes
    ----------
    size
        The number of parameters, group effects included.
    bounds
        The lower and the upper bounds, with shape (2, top-level parameters).
    groups
        The approximations from which the group effects' conditional distributions are worked out.
    knots, spine
        The knots and the cubic coefficients of the bend's splines, as in `spine.Spine`. By default there is no bend.
    pilot_mean, pilot_root
        A further linear step, estimated from the draws of an earlier run. If it is given, the input to the bend is
        ``pilot_mean + pilot_root @ (scale * u)``.
    """

    size: int
    origin: np.ndarray
    basis: np.ndarray
    bounds: np.ndarray
    groups: GroupQuadratics
    scale: float = 1.0
    knots: Knots[float] | None = None
    spine: np.ndarray = field(default_factory=_nothing)
    anchors: Anchors = field(default_factory=Anchors)
    pilot_mean: np.ndarray = field(default_factory=_nothing)
    pilot_root: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @cached_property
    def packed(self) -> np.ndarray:
        """The settings of this map from coordinates to parameters, as the one vector that its compiled code reads."""
        log_det = np.linalg.slogdet(self.basis).logabsdet + self.size * np.log(self.scale)
        log_det += np.log(np.diag(self.pilot_root)).sum()
        lower, upper = self.bounds
        effects = GroupEffect(
            sd_position=self.groups.sd_position, information=self.groups.information, score=self.groups.score
        )
        sections: TransportSections[ArrayLike] = TransportSections(
            settings=TransportSettings(parameters=self.size, scale=self.scale, constant_log_det=log_det),
            pilot_mean=self.pilot_mean,
            pilot_root=self.pilot_root,
            knots=_nothing() if self.knots is None else self.knots,
            spine=self.spine,
            origin=self.origin,
            basis=self.basis,
            lower=lower,
            upper=upper,
            anchors=np.column_stack(self.anchors.rows),
            tau_design=self.anchors.tau_design,
            alpha_design=self.anchors.alpha_design,
            nu_design=self.anchors.nu_design,
            projection=self.anchors.projection,
            group_effects=np.column_stack(effects),
            score_decline=self.groups.score_decline,
        )
        return pack(sections)

    def before_bounds(self, u: np.ndarray) -> np.ndarray:
        """Map each draw in ``u`` from sampling coordinates to the parameters, but stop before the last step.

        The last step would map them into their bounds and shift beta (see `Anchors`). ``u`` has shape (draws,
        parameters), and the result has shape (draws, parameters other than group effects).
        """
        top = len(self.origin)
        everywhere = np.repeat([[-np.inf], [np.inf]], top, axis=1)
        _, w = replace(self, bounds=everywhere, anchors=Anchors()).forward_each(u)
        return w[:, :top]

    def before_bend(self, w: np.ndarray) -> np.ndarray:
        """Map each draw in ``w`` from unbounded parameters, as `before_bounds` gives them, back towards ``u``.

        This undoes ``w = origin + basis @ v``, and then any bend (the nonlinear map that follows a curved posterior).
        ``w`` and the result have shape (draws, parameters other than group effects).
        """
        v = np.linalg.solve(self.basis, (w - self.origin).T).T
        return v if self.knots is None else unbent(self.knots, self.spine, v)

    def forward(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """Map the point ``u`` from these coordinates to the parameters: the log Jacobian, and the parameter vector."""
        return transport(u, self.packed, self.size)

    def forward_each(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map each row of ``u`` from these coordinates to the parameters: the log Jacobians, and the parameter vectors.

        Their shapes are (draws,) and (draws, parameters).
        """
        return transport.each(u, self.packed, self.size)

    def padded(self, top: np.ndarray) -> np.ndarray:
        """A whole point, made by appending a 0 for each group effect to ``top``, the other parameters' coordinates.

        A coordinate of 0 puts an effect at the mean of its approximate conditional distribution.
        """
        if len(top) == self.size:
            return top
        return np.concatenate([top, np.zeros(self.size - len(top))])

    def parameters_at(self, top: np.ndarray) -> np.ndarray:
        """The parameter vector at ``top``, which holds the coordinates of all parameters but the group effects.

        Each group effect is put at its approximate conditional mean.
        """
        _, theta = self.forward(self.padded(top))
        return theta


def unbounded(theta: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The parameters ``theta`` on an unbounded scale: by a logit for two ``bounds``, and an inverse softplus for one.

    A parameter that is near or beyond a bound is first moved well inside it.
    """
    w = theta.copy()
    for k, (lower, upper) in enumerate(bounds.T):
        if np.isfinite(lower) and np.isfinite(upper):
            w[k] = logit(np.clip((theta[k] - lower) / (upper - lower), _MARGIN, 1 - _MARGIN))
        elif np.isfinite(lower):
            w[k] = _inverse_softplus(max(theta[k] - lower, _MARGIN))
        elif np.isfinite(upper):
            w[k] = _inverse_softplus(max(upper - theta[k], _MARGIN))
    return w


def _inverse_softplus(value: float) -> float:
    return value + np.log(-np.expm1(-value))
