"""Raising the prior or the likelihood to a power (Kallioinen et al. 2024)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from ..assessment.loo import good_k, smoothed
from ..density.packing import total_log_likelihood
from ..errors import DataError, unknown_name
from ..inference.nuts import Draws
from ..inference.trees import log_prior_group
from ..specification.specification import Specification
from .refits import RunOptions, Study, figures

# ArviZ's threshold for a sensitivity that deserves a look, and the powers at which it measures one.
THRESHOLD = 0.05
_NUDGES = (0.99, 1.01)
_FEWEST_EFFECTIVE = 400


def log_densities(spec: Specification, draws: Draws) -> dict[str, np.ndarray]:
    """By draw, for each thing that can be scaled: the whole prior, the likelihood, and each part of the prior."""
    group = log_prior_group(spec, draws)
    parts = {str(name): values.to_numpy().reshape(len(draws.flat), -1).sum(axis=1) for name, values in group.items()}
    whole = {
        "prior": np.sum(list(parts.values()), axis=0),
        "likelihood": total_log_likelihood(spec.structure, spec.rows, draws.flat),
    }
    return whole | parts


def scaled(spec: Specification, part: str, power: float) -> Specification:
    if part == "likelihood":
        return spec.with_rows(spec.rows.weighted(power * spec.rows.outcome.weights))
    if part in ("prior", "borrowed") and spec.borrowed is not None:
        spec = replace(spec, borrowed=spec.borrowed.weighted(power * spec.borrowed.outcome.weights))
    positions = range(spec.prior.size)[slice(None) if part == "prior" else spec.structure.slices.get(part, slice(0))]
    return replace(spec, prior=replace(spec.prior, powers=dict.fromkeys(positions, power)))


def local_sensitivity(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's ``psense`` of each column of draws. Infinite values count by their rank; a constant scores 0."""
    weights = np.exp(smoothed(np.outer(np.array(_NUDGES) - 1, log_density))[0])
    result = np.zeros(values.shape[1])
    for k, column in enumerate(values.T):
        defined = ~np.isnan(column)
        column = column[defined] if np.isfinite(column[defined]).all() else rankdata(column[defined])
        if len(column) and np.ptp(column) > 0:
            lower, upper = weights[:, None, defined] / weights[:, defined].sum(axis=1)[:, None, None]
            with np.errstate(all="ignore"):
                result[k] = array_stats.power_scale_sense(column[None], lower, upper, *_NUDGES)
    return result


def conflicts(spec: Specification, draws: Draws, densities: dict[str, np.ndarray]) -> pd.DataFrame:
    """Each parameter's sensitivity to its own component's prior and to the likelihood."""
    theta, labels = draws.flat[:, : spec.prior.size], spec.structure.labels
    prior = np.zeros(len(labels))
    for name, place in spec.structure.slices.items():
        if name in densities:
            prior[place] = local_sensitivity(theta[:, place], densities[name])
    likelihood = local_sensitivity(theta, densities["likelihood"])
    cases = [(prior >= THRESHOLD) & (likelihood >= THRESHOLD), prior >= THRESHOLD]
    diagnosis = np.select(cases, ["possible prior-data conflict", "strong prior, weak likelihood"], "")
    return pd.DataFrame({"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}, labels)


def plan(
    study: Study, densities: dict[str, np.ndarray], parts: Sequence[str], powers: Sequence[float]
) -> tuple[dict[str, dict[str, object]], dict[str, Specification]]:
    """Each variant's figures, from reweighting where that is reliable; and the variants that need a refit."""
    if not all(0 < power < np.inf for power in powers):
        raise DataError(f"powers= must be positive, such as (0.5, 2), not {powers!r}.")
    found: dict[str, dict[str, object]] = {}
    refits, count = {}, len(study.draws.flat)
    for part in parts:
        if part not in densities:
            raise unknown_name("part to scale", part, densities)
        sensitivity = local_sensitivity(study.base._cells, densities[part])
        log_weights, pareto_k = smoothed(np.outer(np.array(powers) - 1, densities[part]))
        for power, weights, k in zip(powers, np.exp(log_weights), pareto_k, strict=True):
            name = f"{part}{' prior' * (part not in ('prior', 'likelihood', 'borrowed'))} ^ {power:g}"
            reliable = k <= good_k(count) and 1 / (weights @ weights) >= min(_FEWEST_EFFECTIVE, count / 2)
            found[name] = {
                "sensitivity": sensitivity,
                "pareto_k": k,
                "method": "reweighted" if reliable else "refitted",
            }
            if reliable:
                found[name] |= figures(study.base, weights) | {
                    "ok": study.draws.diagnostics.ok,
                    "problem": "",
                }
            else:
                refits[name] = scaled(study.spec, part, power)
    return found, refits


def power_scale(
    study: Study, parts: Sequence[str], powers: Sequence[float], **options: Unpack[RunOptions]
) -> pd.DataFrame:
    found, refits = plan(study, log_densities(study.spec, study.draws), parts, powers)
    refitted = study.refit(refits, loo=False, **options)
    return study.table({name: values | refitted.get(name, {}) for name, values in found.items()})
