"""Power-scaling: how an estimate changes when the prior or the likelihood is raised to a power.

The method is that of Kallioinen et al. (2024). The fitted draws are reweighted where that is reliable, and otherwise
the model is refitted. Wider and narrower priors are handled in the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from ..assessment.psis import good_k, smoothed
from ..density.packing import total_log_likelihood
from ..errors import DataError, unknown_name
from ..inference.posterior import Posterior
from ..inference.trees import log_prior_group
from ..specification.specification import Specification
from .refits import OriginalEstimate, Variant, VariantEstimate, figures, warn_of_failures
from .runner import Run

# A parameter is flagged if its sensitivity to raising the prior or the likelihood to a power is at least this. The
# value is ArviZ's.
THRESHOLD = 0.05
# The sensitivity to a prior or a likelihood is measured by raising it to these two powers near 1, as ArviZ does.
_POWERS_NEAR_ONE = (0.99, 1.01)
# Reweighted draws are too noisy to use if their effective sample size is small. It must be at least this, or half the
# number of draws if that is less.
_FEWEST_EFFECTIVE_DRAWS = 400


class Scaling(NamedTuple):
    """The estimate under a rescaled prior or likelihood, found by reweighting draws, or else the model to refit.

    Attributes
    ----------
    pareto_k
        The Pareto k of the importance weights, which says how reliable they are. NaN if reweighting wasn't tried.
    reweighted, to_refit
        The estimate from the reweighted draws if that is reliable, and otherwise the model to refit. The other of the
        two is None.
    sensitivity
        The `local_sensitivity` of each value of the estimate to the rescaled prior or likelihood, if it was computed.
    """

    pareto_k: float
    reweighted: VariantEstimate | None
    to_refit: Specification | None
    sensitivity: np.ndarray | None = None

    @property
    def columns(self) -> dict[str, object]:
        """Two table columns about an estimate under a rescaled prior or likelihood: its Pareto k, and its method."""
        return {"pareto_k": self.pareto_k, "method": "refitted" if self.reweighted is None else "reweighted"}


def log_densities(posterior: Posterior) -> dict[str, np.ndarray]:
    """The log density at each draw of each factor of the posterior that can be raised to a power, by name.

    The factors are "prior" (of all parameters), "likelihood" (of the study), the prior of each set of parameters such
    as "beta", and each outside source (an earlier study, survivor counts or an opinion). Neither "prior" nor
    "likelihood" includes the outside sources. Each array has shape (draws,).
    """
    spec = posterior.spec
    parts = {
        str(name): values.to_numpy().reshape(len(posterior.flat), -1).sum(axis=1)
        for name, values in log_prior_group(posterior).items()
    }
    outside = {source.label for source in spec.outside_sources}
    whole = {
        "prior": np.sum([values for name, values in parts.items() if name not in outside], axis=0),
        "likelihood": total_log_likelihood(spec.structure, spec.rows, posterior.flat),
    }
    return whole | parts


def scaled(spec: Specification, part: str, power: float) -> Specification:
    """The model's specification with one factor of its posterior raised to ``power``.

    ``part`` names the factor: "likelihood", "prior", a set of parameters such as "beta" (for their prior), or an
    outside source such as an earlier study.
    """
    if part == "likelihood":
        return spec.with_rows(spec.rows.to_the_power(power))
    sources = [source.to_the_power(power) if part == source.label else source for source in spec.outside_sources]
    # The positions of the parameters whose priors are raised to the power. There are none for an outside source.
    positions = range(0)
    if part == "prior":
        positions = range(spec.prior.size)
    elif part in spec.structure.slices:
        positions = range(spec.prior.size)[spec.structure.slices[part]]
    return replace(
        spec, outside_sources=tuple(sources), prior=replace(spec.prior, powers=dict.fromkeys(positions, power))
    )


def local_sensitivity(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """How sensitive each column of ``values`` is to raising a prior or a likelihood to a power near 1.

    This is ArviZ's ``psense``. ``values`` has shape (draws, columns), and ``log_density`` is the log of that prior or
    likelihood at each draw. A column with infinite values is replaced by its ranks, and a constant column scores 0.
    """
    log_weights, _ = smoothed(np.outer(np.array(_POWERS_NEAR_ONE) - 1, log_density))
    weights = np.exp(log_weights)
    result = np.zeros(values.shape[1])
    for k, column in enumerate(values.T):
        defined = ~np.isnan(column)
        column = column[defined]
        if not np.isfinite(column).all():
            column = rankdata(column)
        if len(column) and np.ptp(column) > 0:
            lower, upper = weights[:, None, defined] / weights[:, defined].sum(axis=1)[:, None, None]
            with np.errstate(all="ignore"):
                result[k] = array_stats.power_scale_sense(column[None], lower, upper, *_POWERS_NEAR_ONE)
    return result


def parameter_sensitivities(posterior: Posterior, densities: dict[str, np.ndarray]) -> pd.DataFrame:
    """A table of each parameter's sensitivity to raising its prior, and the likelihood, to a power near 1.

    The prior is that of the parameter's whole set, such as all of beta's coefficients. ``densities`` has those log
    priors and the log-likelihood at each draw. The column ``diagnosis`` is filled in for the parameters that are
    sensitive to their prior.
    """
    structure = posterior.spec.structure
    theta = posterior.flat[:, : len(structure.labels)]
    prior = np.zeros(len(structure.labels))
    for name, place in structure.slices.items():
        if name in densities:
            prior[place] = local_sensitivity(theta[:, place], densities[name])
    likelihood = local_sensitivity(theta, densities["likelihood"])
    cases = [(prior >= THRESHOLD) & (likelihood >= THRESHOLD), prior >= THRESHOLD]
    diagnosis = np.select(cases, ["possible prior-data conflict", "strong prior, weak likelihood"], "")
    return pd.DataFrame({"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}, structure.labels)


def _power_scalings(
    original: OriginalEstimate, densities: dict[str, np.ndarray], parts: Sequence[str], powers: Sequence[float]
) -> dict[str, Scaling]:
    """The estimate with each of ``parts`` (such as "prior" or "likelihood") raised to each of ``powers``, by name.

    Each result comes from reweighting the draws of the ``original`` fit, or is marked for a refit if that is
    unreliable. ``densities`` has each part's log density at every draw.
    """
    if not all(0 < power < np.inf for power in powers):
        raise DataError(f"powers= must be positive, such as (0.5, 2), not {powers!r}.")
    spec = original.posterior.spec
    scalings = {}
    for part in parts:
        if part not in densities:
            raise unknown_name("part to scale", part, densities)
        label = f"{part} prior" if part in spec.structure.slices else part
        sensitivity = local_sensitivity(original.base.values, densities[part])
        for power in powers:
            scaling = reweighted_if_safe(original, (power - 1) * densities[part], scaled(spec, part, power))
            scalings[f"{label} ^ {power:g}"] = scaling._replace(sensitivity=sensitivity)
    return scalings


def reweighted_if_safe(original: OriginalEstimate, log_ratios: np.ndarray, variant: Specification) -> Scaling:
    """The estimate under a changed model, ``variant``, from reweighting the draws of the ``original`` fit.

    If the weights are unreliable, the result asks for a refit instead. ``log_ratios`` is the log of the changed model's
    posterior density over the original's at each draw, up to a constant.
    """
    count = len(log_ratios)
    (log_weights,), (pareto_k,) = smoothed(log_ratios[None])
    weights = np.exp(log_weights)
    if pareto_k <= good_k(count) and 1 / (weights @ weights) >= min(_FEWEST_EFFECTIVE_DRAWS, count / 2):
        estimate = VariantEstimate(
            figures(original.base.values, weights), ok=original.posterior.diagnostics.ok, problem=""
        )
        return Scaling(pareto_k, reweighted=estimate, to_refit=None)
    return Scaling(pareto_k, reweighted=None, to_refit=variant)


def other_widths(original: OriginalEstimate, factors: Mapping[str, float]) -> dict[str, Scaling]:
    """The estimate with every prior made wider or narrower, for each of the named ``factors`` on the priors' widths.

    Each result comes from reweighting the draws of the ``original`` fit, or is marked for a refit if that is
    unreliable. Outside sources, such as an earlier study, are unchanged.
    """
    posterior = original.posterior
    spec = posterior.spec
    structure = spec.structure
    positive = {structure.slices[f"{name}_sd"].start for name in structure.groups}
    if structure.has_cure_component and "nu" in structure.designs:
        positive.add(structure.slices["nu"].start)
    scalings = {}
    for name, factor in factors.items():
        variant = replace(spec, prior=spec.prior.widened(factor, positive))
        if np.array_equal(variant.prior.bounds, spec.prior.bounds):
            change = variant.prior.log_density(posterior.flat) - spec.prior.log_density(posterior.flat)
            scalings[name] = reweighted_if_safe(original, change.sum(axis=1), variant)
        else:  # The prior's bounds have moved, and reweighting can't give mass to a region that has no draws.
            scalings[name] = Scaling(np.nan, reweighted=None, to_refit=variant)
    return scalings


def needing_refits(scalings: dict[str, Scaling]) -> dict[str, Variant]:
    """The models with a rescaled prior or likelihood that must be refitted, by name, as reweighting was unreliable."""
    return {name: Variant(scaling.to_refit) for name, scaling in scalings.items() if scaling.to_refit is not None}


def power_scale(original: OriginalEstimate, parts: Sequence[str], powers: Sequence[float], run: Run) -> pd.DataFrame:
    """The table of `Fit.power_scale`: the estimate with each of ``parts`` raised to each of ``powers``.

    A part is a factor of the posterior, such as "prior" or "likelihood". ``original`` has the fit and its estimate.
    """
    scalings = _power_scalings(original, log_densities(original.posterior), parts, powers)
    refitted = original.refit(needing_refits(scalings), run)
    warn_of_failures(refitted)
    lines = [
        original.lines(name, scaling.reweighted or refitted[name], sensitivity=scaling.sensitivity, **scaling.columns)
        for name, scaling in scalings.items()
    ]
    return original.table(lines, "power-scaling")
