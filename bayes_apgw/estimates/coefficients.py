"""Readings of the coefficients themselves: the summary, the ridge, and effects that change with time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..common.cells import Annotations
from ..common.display import Displayed
from ..common.summaries import summarise
from ..errors import DataError, unknown_name
from ..inference.diagnostics import convergence
from ..inference.nuts import Draws
from ..specification.description import time_scale_line, with_time_scale
from ..specification.specification import Specification
from .estimate import Estimate
from .prediction import Engine

_PRIOR_DRAWS = 20_000


def coefficient_table(spec: Specification, draws: Draws, ci_prob: float) -> pd.DataFrame:
    labels = spec.structure.labels
    table = pd.DataFrame(
        summarise(draws.flat[:, : len(labels)], ci_prob) | convergence(draws.theta[..., : len(labels)]),
        labels,
    )
    table.attrs = {"ci_prob": ci_prob, "time_scale": time_scale_line(spec)}
    return with_time_scale(table, spec)


def time_dependence(spec: Specification, draws: Draws, ci_prob: float) -> pd.DataFrame:
    structure = spec.structure
    design = structure.designs.get("alpha")
    if design is None or not design.has_intercept or not design.levels:
        raise DataError('To see whether an effect changes with time, put it in alpha as well, as in alpha="treatment".')
    slopes = draws.flat[:, structure.slices["alpha"]][:, 1:]
    table = pd.DataFrame(summarise(slopes, ci_prob) | {"prob_positive": (slopes > 0).mean(axis=0)}, design.names[1:])

    def reading(term: str, lower: float, upper: float) -> str:
        scales = [name for name in ("beta", "tau") if name in structure.designs]
        hazards = "beta" in ([name for name in scales if term in structure.designs[name].names] or scales)
        assumption = "proportional hazards" if hazards else "a constant time ratio (AFT)"
        if lower <= 0 <= upper:
            return f"no clear evidence against {assumption}"
        if hazards:
            return f"against {assumption}: the hazard ratio starts {'low and rises' if lower > 0 else 'high and falls'}"
        return f"against {assumption}: the quantile ratio {'falls' if lower > 0 else 'rises'} with q"

    return with_time_scale(table.assign(reading=list(map(reading, table.index, table["lower"], table["upper"]))), spec)


@dataclass(frozen=True, repr=False)
class Ridge(Displayed):
    """How well the data tell ``tau`` from ``beta``, each taken at the covariates' means.

    Attributes
    ----------
    correlation : float
        Their posterior correlation.
    along, across : float
        The share of the prior's spread that is left along the ridge and across it: 1 means that the data said
        nothing. Spread is the width of the central 68%, on the posterior's principal axes.
    """

    correlation: float
    along: float
    across: float
    _tree: xr.DataTree = field(compare=False)

    def plot(self, **kwargs: Any) -> Any:
        """ArviZ's pair plot of each component at the covariates' means, with divergences marked.

        Arguments go to `arviz.plot_pair`, whose ``PlotMatrix`` is returned; it has ``savefig``.
        """
        from ..plots.ridge import plot_ridge

        return plot_ridge(self._tree, **kwargs)

    def _display(self) -> list[str | pd.DataFrame]:
        return [
            f"tau-beta correlation: {self.correlation:.3f}",
            f"The data leave {self.along:.0%} of the prior's spread along the ridge and {self.across:.0%} across it.",
        ]


def measure_ridge(spec: Specification, draws: Draws) -> Ridge:
    structure = spec.structure
    if not structure.has_ridge:
        raise DataError('Only a model that estimates both scales has a ridge, as with tau="1", beta="treatment".')

    def centre(theta: np.ndarray, name: str) -> np.ndarray:
        return theta[..., structure.slices[name]] @ spec.facts.means[name]

    def width(values: np.ndarray) -> np.ndarray:
        return np.diff(np.quantile(values, [0.16, 0.84], axis=0), axis=0)[0]

    from_prior = spec.prior.sample(_PRIOR_DRAWS, np.random.default_rng(draws.settings.random_seed))
    prior, posterior = (np.column_stack([centre(t, "tau"), centre(t, "beta")]) for t in (from_prior, draws.flat))
    prior, posterior = prior / width(prior), posterior / width(prior)
    axes = np.linalg.eigh(np.cov(posterior.T))[1]
    across, along = width(posterior @ axes) / width(prior @ axes)

    centres = xr.Dataset(
        {n: (("chain", "draw"), centre(draws.theta, n)) for n in structure.designs}, draws.stats.coords
    )
    tree = xr.DataTree.from_dict({"posterior": centres, "sample_stats": draws.stats})
    return Ridge(float(np.corrcoef(posterior.T)[0, 1]), float(along), float(across), tree)


def group_effects(engine: Engine, component: str | None) -> Estimate:
    source = engine.sources[0]
    structure = source.spec.structure
    if not structure.groups:
        raise DataError('This model has no groups. Add them as in groups={"beta": "centre"}.')
    if component is None and len(structure.groups) == 1:
        component = next(iter(structure.groups))
    if component is None or component not in structure.groups:
        raise unknown_name("grouped component", component, structure.groups)
    grouping = structure.groups[component]
    values, levels = (
        source.theta[:, structure.slices[f"{component}_group"]],
        pd.DataFrame({grouping.column: grouping.levels}),
    )
    return engine.labelled(
        values, f"effect of {grouping.column} on {component}", levels, Annotations(null=0.0, sort=True)
    )
