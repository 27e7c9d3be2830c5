"""Coordinates in which to optimise or sample: the settings of `kernels.transport`."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from ..kernels.layouts import Anchor, GroupEffect, Knots, TransportSections, TransportSettings
from ..kernels.native import pack
from ..kernels.transport import transport
from .spine import unbent

# How far inside its bounds a starting point is put: as a share of the range, or as a distance from a single bound.
_MARGIN = 0.1


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Anchors:
    """Rows at which log H is evaluated. By default there are none.

    Attributes
    ----------
    rows
        The interval and the offsets, each by anchor.
    tau_design, alpha_design, nu_design
        By anchor and top-level parameter: what multiplies the parameter in that predictor.
    projection
        By anchor and top-level parameter: how much of the anchor's log H comes off the parameter.
    """

    rows: Anchor[np.ndarray] = field(default_factory=lambda: Anchor(*(_nothing() for _ in Anchor._fields)))
    tau_design: np.ndarray = field(default_factory=_nothing)
    alpha_design: np.ndarray = field(default_factory=_nothing)
    nu_design: np.ndarray = field(default_factory=_nothing)
    projection: np.ndarray = field(default_factory=_nothing)


@dataclass(frozen=True)
class GroupQuadratics:
    """The log-likelihood of each group effect b, as ``(score - score_decline @ w) b - information b**2 / 2``.

    Attributes
    ----------
    sd_position
        Where the SD of each effect's distribution lies among the parameters.
    """

    sd_position: np.ndarray
    information: np.ndarray
    score: np.ndarray
    score_decline: np.ndarray


@dataclass(frozen=True)
class Coordinates:
    """``scale * u`` is bent to ``v``; ``w = origin + basis @ v``; bounds and anchors then give the parameters.

    Attributes
    ----------
    size
        The number of parameters, group effects included.
    bounds
        The lower and the upper bounds, as two rows.
    knots, spine
        The splines of the bend, with a `Cubic` by piece and spline. By default there is no bend.
    pilot_mean, pilot_root
        If given, ``pilot_mean + pilot_root @ (scale * u)`` is what is bent.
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
        """The w of these draws, by row."""
        top = len(self.origin)
        everywhere = np.repeat([[-np.inf], [np.inf]], top, axis=1)
        _, w = replace(self, bounds=everywhere, anchors=Anchors()).forward_each(u)
        return w[:, :top]

    def before_bend(self, w: np.ndarray) -> np.ndarray:
        """What is bent to give these w, by row."""
        v = np.linalg.solve(self.basis, (w - self.origin).T).T
        return v if self.knots is None else unbent(self.knots, self.spine, v)

    def forward(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The log Jacobian and the parameters."""
        return transport(u, self.packed, self.size)

    def forward_each(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By draw."""
        return transport.each(u, self.packed, self.size)

    def padded(self, top: np.ndarray) -> np.ndarray:
        """Top-level coordinates, with every group effect at the centre of its conditional distribution."""
        if len(top) == self.size:
            return top
        return np.concatenate([top, np.zeros(self.size - len(top))])

    def parameters_at(self, top: np.ndarray) -> np.ndarray:
        """All parameters, group effects included, at these top-level coordinates."""
        _, theta = self.forward(self.padded(top))
        return theta


def unbounded(theta: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The w that gives these parameters or, for those near or beyond a bound, a point well inside it."""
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
