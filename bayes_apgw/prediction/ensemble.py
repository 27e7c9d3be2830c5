"""All that a prediction is made from: the draws of one or more models, and any forecast or waning of their curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ..common.summaries import IntervalKind
from ..errors import DataError, with_remedy
from ..inference.posterior import Posterior
from ..specification.description import time_scale_line
from ..specification.horizons import Horizons
from ..specification.specification import Specification
from .batch import CurveChange
from .draws import Draws
from .target import joint_horizons, model_with_most_columns
from .wrapper import Wrapper

type DrawnFrom = Literal["posterior", "prior", "normal approximation"]


@dataclass(frozen=True)
class Ensemble:
    """The draws that predictions, plots and simulations are made from. Every `Predictor` holds one ensemble.

    Attributes
    ----------
    parts
        The draws of each model. A fit has one part, and a model average has several.
    shape
        The numbers of chains and of draws in each chain, over all the parts together.
    notes_on_draws
        Sentences about the draws that every estimate carries, such as that the fit did not converge.
    warns
        Whether caveats are raised as warnings and progress is shown. It is False for a prior, and in analyses that
        refit a model many times.
    wrappers
        The changes to the survival curves, such as a forecast or waning. Each acts on the result of those before it.
    drawn_from
        The distribution that the draws are from. The normal approximation is that of a maximum likelihood estimate.
    """

    parts: tuple[Draws, ...]
    shape: tuple[int, int]
    notes_on_draws: tuple[str, ...] = ()
    warns: bool = True
    wrappers: tuple[Wrapper, ...] = ()
    drawn_from: DrawnFrom = "posterior"

    @classmethod
    def of(
        cls,
        spec: Specification,
        theta: np.ndarray,
        seed: int,
        notes: tuple[str, ...] = (),
        warns: bool = True,
        drawn_from: DrawnFrom = "posterior",
    ) -> Self:
        """Collect one model's draws for prediction, from ``theta`` with shape (chains, draws, parameters).

        ``seed`` is for any random numbers that predictions need. ``notes`` are sentences for every estimate to carry,
        and ``warns`` says whether to raise warnings about estimates and show progress.
        """
        chains, draws, size = theta.shape
        part = Draws(spec, theta.reshape(-1, size), np.arange(chains * draws), seed)
        return cls((part,), (chains, draws), notes, warns, drawn_from=drawn_from)

    @classmethod
    def of_posterior(cls, posterior: Posterior, warns: bool = True) -> Self:
        notes = () if posterior.diagnostics.ok else ("The fit did not converge; see its diagnostics.",)
        return cls.of(posterior.spec, posterior.theta, posterior.seed, notes, warns)

    @property
    def size(self) -> int:
        """The total number of parameter draws, over all chains and models."""
        chains, draws = self.shape
        return chains * draws

    @property
    def seed(self) -> int:
        """The seed for any further random numbers that a prediction needs. Every model's draws have the same one."""
        return self.parts[0].seed

    @property
    def specs(self) -> list[Specification]:
        return [part.spec for part in self.parts]

    @property
    def spec(self) -> Specification:
        """The specification of the model that uses the most columns of the data, among those whose draws are held.

        Use it for what all those models have in common: the outcomes and the unit of time. The models may differ in
        their covariates and their background hazard.
        """
        return model_with_most_columns(self.specs)

    def spec_with(self, column: str) -> Specification:
        """The specification that uses the most columns among those that use ``column``, if any of them does."""
        return model_with_most_columns([spec for spec in self.specs if column in spec.structure.columns] or self.specs)

    @property
    def columns(self) -> list[str]:
        """Every column of the table that a linear predictor of any of the models depends on."""
        return list(dict.fromkeys(column for spec in self.specs for column in spec.structure.columns))

    @property
    def horizons(self) -> Horizons:
        """The start and end of follow-up in the whole study, and in each group of rows that any model tells apart."""
        return joint_horizons(self.specs)

    @property
    def follow_up(self) -> float:
        """The last time at which anyone in the study was observed."""
        return self.spec.facts.follow_up

    @property
    def has_background(self) -> bool:
        return any(spec.arguments.background is not None for spec in self.specs)

    def require_net_quantities(self) -> None:
        """Raise a `DataError` if only some of the models have a background hazard, so that "net" has no one meaning."""
        if self.has_background and any(spec.arguments.background is None for spec in self.specs):
            raise DataError(
                with_remedy(
                    "Only some of these models have a background hazard, so they share no net quantities and no "
                    "meaning of cure.",
                    "Predict with all_cause=True.",
                )
            )

    @property
    def allows_cure(self) -> bool:
        """Whether at least one of the models can have a cure proportion above 0."""
        return any(spec.structure.allows_cure for spec in self.specs)

    @property
    def interval_kind(self) -> IntervalKind:
        return "confidence" if self.drawn_from == "normal approximation" else "credible"

    @property
    def time_scale_line(self) -> str:
        return "; ".join(dict.fromkeys(map(time_scale_line, self.specs)))

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks that every estimate from these draws carries: on the draws, then on any forecast or waning."""
        return (*self.notes_on_draws, *(note for wrapper in self.wrappers for note in wrapper.notes))

    @property
    def tail_wrapper(self) -> Wrapper | None:
        """The change, such as a forecast, that replaces the models' own survival curves beyond follow-up, or None."""
        return next((wrapper for wrapper in self.wrappers if wrapper.replaces_tail), None)

    @property
    def curve_changes(self) -> tuple[CurveChange, ...]:
        """The functions by which any forecast or waning changes the survival curves, in order of application."""
        return tuple(wrapper.curve for wrapper in self.wrappers)

    def wrapped(self, added: Sequence[Wrapper]) -> Self:
        """The same draws, with the ``added`` changes to their survival curves (a forecast or waning) in all later use.

        A forecast, which may replace the curves beyond follow-up, is always applied first, whatever the order of the
        user's calls. Otherwise it would throw away what waning had done beyond follow-up.
        """
        wrappers = sorted([*self.wrappers, *added], key=lambda wrapper: not wrapper.replaces_tail)
        return replace(self, wrappers=tuple(wrappers))

    def with_replaced(self, old: Wrapper, new: Wrapper) -> Self:
        """The same draws, with one change to their survival curves replaced by another."""
        return replace(self, wrappers=tuple(new if wrapper is old else wrapper for wrapper in self.wrappers))

    def locate(self, position: int) -> tuple[int, int]:
        """Which model the draw at ``position`` among all the draws is from, and its index among that model's draws."""
        for number, part in enumerate(self.parts):
            (indices,) = np.nonzero(part.positions == position)
            if len(indices):
                return number, int(indices[0])
        raise IndexError(f"The ensemble has no draw {position}.")

    def thinned(self, step: int) -> Self:
        """A copy that keeps only every ``step``-th draw of the parameters, as one chain."""
        parts = []
        for part in self.parts:
            kept = part.positions % step == 0
            positions = part.positions[kept] // step
            parts.append(replace(part, theta=part.theta[kept], positions=positions, stride=part.stride * step))
        return replace(self, parts=tuple(parts), shape=(1, math.ceil(self.size / step)))
