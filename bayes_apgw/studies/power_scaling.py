"""Raising the prior or the likelihood to a power (Kallioinen et al. 2024)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from ..assessment.loo import good_k, smoothed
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
    """One part raised to one power: a finding if reweighting gave it reliably, and otherwise a model to refit."""

    sensitivity: np.ndarray
    pareto_k: float
    reweighted: Finding | None
    to_refit: Specification | None

    @property
    def columns(self) -> dict[str, object]:
        return {"pareto_k": self.pareto_k, "method": "refitted" if self.reweighted is None else "reweighted"}


def log_densities(posterior: Posterior) -> dict[str, np.ndarray]:
    """By draw, for each thing that can be scaled: the whole prior, the likelihood, and each part of the prior."""
    spec = posterior.spec
    parts = {
        str(name): values.to_numpy().reshape(len(posterior.flat), -1).sum(axis=1)
        for name, values in log_prior_group(posterior).items()
    }
    whole = {
        "prior": np.sum(list(parts.values()), axis=0),
        "likelihood": total_log_likelihood(spec.structure, spec.rows, posterior.flat),
    }
    return whole | parts


def scaled(spec: Specification, part: str, power: float) -> Specification:
    if part == "likelihood":
        return spec.with_rows(spec.rows.to_the_power(power))
    evidence = [source.to_the_power(power) if part in ("prior", source.label) else source for source in spec.evidence]
    positions = range(0)  # A source of evidence has no coefficients of its own.
    if part == "prior":
        positions = range(spec.prior.size)
    elif part in spec.structure.slices:
        positions = range(spec.prior.size)[spec.structure.slices[part]]
    return replace(spec, evidence=tuple(evidence), prior=replace(spec.prior, powers=dict.fromkeys(positions, power)))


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
    count = len(study.posterior.flat)
    scalings = {}
    for part in parts:
        if part not in densities:
            raise unknown_name("part to scale", part, densities)
        label = f"{part} prior" if part in spec.structure.slices else part
        sensitivity = local_sensitivity(study.base.values, densities[part])
        log_weights, pareto_k = smoothed(np.outer(np.array(powers) - 1, densities[part]))
        for power, weights, k in zip(powers, np.exp(log_weights), pareto_k, strict=True):
            effective_draws = 1 / (weights @ weights)
            if k <= good_k(count) and effective_draws >= min(_FEWEST_EFFECTIVE, count / 2):
                finding = Finding(figures(study.base, weights), ok=study.posterior.diagnostics.ok, problem="")
                scaling = Scaling(sensitivity, k, reweighted=finding, to_refit=None)
            else:
                scaling = Scaling(sensitivity, k, reweighted=None, to_refit=scaled(spec, part, power))
            scalings[f"{label} ^ {power:g}"] = scaling
    return scalings


def needing_refits(scalings: dict[str, Scaling]) -> dict[str, Variant]:
    return {name: Variant(scaling.to_refit) for name, scaling in scalings.items() if scaling.to_refit is not None}


def power_scale(study: Study, parts: Sequence[str], powers: Sequence[float], run: Run) -> pd.DataFrame:
    scalings = plan(study, log_densities(study.posterior), parts, powers)
    refitted = study.refit(needing_refits(scalings), run)
    warn_of_failures(refitted)
    return study.table(
        study.lines(name, scaling.reweighted or refitted[name], sensitivity=scaling.sensitivity, **scaling.columns)
        for name, scaling in scalings.items()
    )
