"""Estimates of the parameters themselves: one coefficient, or the effects of groups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.cells import Annotations
from ..data.design import INTERCEPT
from ..errors import DataError, unknown_name
from ..inference.posterior import Posterior
from ..prediction.ensemble import Ensemble
from .estimate import Estimate
from .labelling import parameter_estimate


def coefficient(ensemble: Ensemble, name: str) -> Estimate:
    """The draws of the coefficient ``name``, such as "beta[treatment]". Every model of an average must have it."""
    labels_by_model = [spec.structure.labels for spec in ensemble.specs]
    if not any(name in labels for labels in labels_by_model):
        raise unknown_name("coefficient", name, dict.fromkeys(label for labels in labels_by_model for label in labels))
    if not all(name in labels for labels in labels_by_model):
        raise DataError(f"Only some of this average's models have the coefficient {name!r}. Ask one of its fits.")
    if len(labels_by_model) > 1:
        note = "This pools models in which the coefficient may mean different things. Their predictions do compare."
        ensemble = replace(ensemble, notes_on_draws=(*ensemble.notes_on_draws, note))
    values = np.empty(ensemble.size)
    for part, labels in zip(ensemble.parts, labels_by_model, strict=True):
        values[part.positions] = part.theta[:, labels.index(name)]
    is_intercept = name in {f"{component}[{INTERCEPT}]" for component in ensemble.spec.structure.designs}
    return parameter_estimate(ensemble, values, name, None, Annotations(null=None if is_intercept else 0.0))


def group_effects(posterior: Posterior, component: str | None) -> Estimate:
    """The draws of each group's random effect on ``component``, such as "beta", as an `Estimate`.

    ``component`` may be None if only one has group effects.
    """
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
