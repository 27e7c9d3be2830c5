"""Readings of the coefficients themselves: the summary, group effects, and effects that change with time."""

import numpy as np
import pandas as pd

from ..common.cells import Annotations
from ..common.summaries import summarise
from ..data.design import INTERCEPT
from ..errors import DataError, unknown_name
from ..inference.diagnostics import convergence
from ..inference.posterior import Posterior
from ..specification.description import time_scale_line, with_time_scale
from ..specification.structure import Structure
from .ensemble import Ensemble
from .estimate import Estimate
from .prediction import parameter_estimate


def coefficient_table(posterior: Posterior, ci_prob: float) -> pd.DataFrame:
    labels = posterior.spec.structure.labels
    top_level = slice(len(labels))
    columns = summarise(posterior.flat[:, top_level], ci_prob) | convergence(posterior.theta[..., top_level])
    table = pd.DataFrame(columns, labels)
    table.attrs = {"ci_prob": ci_prob, "time_scale": time_scale_line(posterior.spec)}
    return with_time_scale(table, posterior.spec)


def coefficient(ensemble: Ensemble, name: str) -> Estimate:
    values = np.empty(ensemble.size)
    for part in ensemble.parts:
        labels = part.spec.structure.labels
        if name not in labels:
            raise unknown_name("coefficient", name, labels)
        values[part.positions] = part.theta[:, labels.index(name)]
    is_intercept = name in {f"{component}[{INTERCEPT}]" for component in ensemble.spec.structure.designs}
    return parameter_estimate(ensemble, values, name, None, Annotations(null=None if is_intercept else 0.0))


def shows_time_dependence(structure: Structure) -> bool:
    design = structure.designs.get("alpha")
    return design is not None and design.has_intercept and bool(design.levels)


def time_dependence(posterior: Posterior, ci_prob: float) -> pd.DataFrame:
    structure = posterior.spec.structure
    if not shows_time_dependence(structure):
        raise DataError('To see whether an effect changes with time, put it in alpha as well, as in alpha="treatment".')
    _, *terms = structure.designs["alpha"].names
    slopes = posterior.flat[:, [structure.labels.index(f"alpha[{term}]") for term in terms]]
    table = pd.DataFrame(summarise(slopes, ci_prob) | {"prob_positive": (slopes > 0).mean(axis=0)}, terms)
    table["reading"] = [_reading(structure, term, line["lower"], line["upper"]) for term, line in table.iterrows()]
    return with_time_scale(table, posterior.spec)


def _reading(structure: Structure, term: str, lower: float, upper: float) -> str:
    scales = [name for name in ("beta", "tau") if name in structure.designs]
    with_term = [name for name in scales if term in structure.designs[name].names]
    hazards = "beta" in (with_term or scales)
    assumption = "proportional hazards" if hazards else "a constant time ratio (AFT)"
    if lower <= 0 <= upper:
        return f"no clear evidence against {assumption}"
    if hazards:
        return f"against {assumption}: the hazard ratio starts {'low and rises' if lower > 0 else 'high and falls'}"
    return f"against {assumption}: the quantile ratio {'falls' if lower > 0 else 'rises'} with q"


def group_effects(posterior: Posterior, component: str | None) -> Estimate:
    structure = posterior.spec.structure
    if not structure.groups:
        raise DataError('This model has no groups. Add them as in groups={"beta": "centre"}.')
    if component is None and len(structure.groups) == 1:
        (component,) = structure.groups
    if component is None or component not in structure.groups:
        raise unknown_name("grouped component", component, structure.groups)
    grouping = structure.groups[component]
    return parameter_estimate(
        Ensemble.of_posterior(posterior),
        values=posterior.flat[:, structure.slices[f"{component}_group"]],
        label=f"effect of {grouping.column} on {component}",
        rows=pd.DataFrame({grouping.column: grouping.levels}),
        annotations=Annotations(null=0.0, sort=True),
    )
