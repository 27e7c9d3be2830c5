"""Raising the prior or the likelihood to a power (Kallioinen et al. 2024)."""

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
from .refits import Finding, Run, Study, Variant, figures, warn_of_failures

# ArviZ's threshold for a sensitivity that deserves a look, and the powers at which it measures one.
THRESHOLD = 0.05
_NUDGES = (0.99, 1.01)
_FEWEST_EFFECTIVE = 400


class Scaling(NamedTuple):
    """A variant of the prior or likelihood: a finding if reweighting gave it reliably, or else a model to refit."""

    pareto_k: float
    reweighted: Finding | None
    to_refit: Specification | None
    sensitivity: np.ndarray | None = None

    @property
    def columns(self) -> dict[str, object]:
        return {"pareto_k": self.pareto_k, "method": "refitted" if self.reweighted is None else "reweighted"}


def log_densities(posterior: Posterior) -> dict[str, np.ndarray]:
    """By draw, for each thing that can be scaled: the parameters' prior, the likelihood, and each part of the prior."""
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
    if part == "likelihood":
        return spec.with_rows(spec.rows.to_the_power(power))
    sources = [source.to_the_power(power) if part == source.label else source for source in spec.outside_sources]
    positions = range(0)  # A source of evidence has no coefficients of its own.
    if part == "prior":
        positions = range(spec.prior.size)
    elif part in spec.structure.slices:
        positions = range(spec.prior.size)[spec.structure.slices[part]]
    return replace(
        spec, outside_sources=tuple(sources), prior=replace(spec.prior, powers=dict.fromkeys(positions, power))
    )


def local_sensitivity(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's ``psense`` of each column of draws. Infinite values count by their rank; a constant scores 0."""
    log_weights, _ = smoothed(np.outer(np.array(_NUDGES) - 1, log_density))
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
                result[k] = array_stats.power_scale_sense(column[None], lower, upper, *_NUDGES)
    return result


def conflicts(posterior: Posterior, densities: dict[str, np.ndarray]) -> pd.DataFrame:
    """Each parameter's sensitivity to its own component's prior and to the likelihood."""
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


def plan(
    study: Study, densities: dict[str, np.ndarray], parts: Sequence[str], powers: Sequence[float]
) -> dict[str, Scaling]:
    if not all(0 < power < np.inf for power in powers):
        raise DataError(f"powers= must be positive, such as (0.5, 2), not {powers!r}.")
    spec = study.posterior.spec
    scalings = {}
    for part in parts:
        if part not in densities:
            raise unknown_name("part to scale", part, densities)
        label = f"{part} prior" if part in spec.structure.slices else part
        sensitivity = local_sensitivity(study.base.values, densities[part])
        for power in powers:
            scaling = reweighted_if_safe(study, (power - 1) * densities[part], scaled(spec, part, power))
            scalings[f"{label} ^ {power:g}"] = scaling._replace(sensitivity=sensitivity)
    return scalings


def reweighted_if_safe(study: Study, log_ratios: np.ndarray, variant: Specification) -> Scaling:
    """``log_ratios`` are of the variant's density over the fitted model's, by draw."""
    count = len(log_ratios)
    (log_weights,), (pareto_k,) = smoothed(log_ratios[None])
    weights = np.exp(log_weights)
    if pareto_k <= good_k(count) and 1 / (weights @ weights) >= min(_FEWEST_EFFECTIVE, count / 2):
        finding = Finding(figures(study.base.values, weights), ok=study.posterior.diagnostics.ok, problem="")
        return Scaling(pareto_k, reweighted=finding, to_refit=None)
    return Scaling(pareto_k, reweighted=None, to_refit=variant)


def other_widths(study: Study, factors: Mapping[str, float]) -> dict[str, Scaling]:
    """By name: every prior so many times as wide. Outside evidence stays as it is."""
    posterior = study.posterior
    spec = posterior.spec
    structure = spec.structure
    positive = {structure.slices[f"{name}_sd"].start for name in structure.groups}
    if structure.mixture and "nu" in structure.designs:
        positive.add(structure.slices["nu"].start)
    scalings = {}
    for name, factor in factors.items():
        variant = replace(spec, prior=spec.prior.widened(factor, positive))
        if np.array_equal(variant.prior.bounds, spec.prior.bounds):
            change = variant.prior.log_density(posterior.flat) - spec.prior.log_density(posterior.flat)
            scalings[name] = reweighted_if_safe(study, change.sum(axis=1), variant)
        else:  # No weights can reach where there are no draws.
            scalings[name] = Scaling(np.nan, reweighted=None, to_refit=variant)
    return scalings


def needing_refits(scalings: dict[str, Scaling]) -> dict[str, Variant]:
    return {name: Variant(scaling.to_refit) for name, scaling in scalings.items() if scaling.to_refit is not None}


def power_scale(study: Study, parts: Sequence[str], powers: Sequence[float], run: Run) -> pd.DataFrame:
    scalings = plan(study, log_densities(study.posterior), parts, powers)
    refitted = study.refit(needing_refits(scalings), run)
    warn_of_failures(refitted)
    lines = [
        study.lines(name, scaling.reweighted or refitted[name], sensitivity=scaling.sensitivity, **scaling.columns)
        for name, scaling in scalings.items()
    ]
    return study.table(lines, "power-scaling")
