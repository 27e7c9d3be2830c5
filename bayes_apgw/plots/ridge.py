"""The pair plot that shows the tau-beta ridge."""

from collections.abc import Hashable
from copy import deepcopy
from typing import Any

import arviz as az
import xarray as xr
from arviz_base.labels import MapLabeller

from ..family.components import COMPONENTS
from .style import look

_NAMES: dict[Hashable, Hashable] = {name: component.axis_label for name, component in COMPONENTS.items()}
_MATPLOTLIB_VISUALS = {
    "scatter": {"color": look(0).colour, "alpha": 0.25, "size": 5, "width": 0, "rasterized": True},
    "dist": {"color": look(0).colour},
    "divergence": {"color": look(1).colour, "marker": "x", "size": 22, "alpha": 1.0, "width": 1.2},
}


def plot_ridge(tree: xr.DataTree, **kwargs: Any) -> az.PlotMatrix:
    """``kwargs`` go to `arviz.plot_pair`, and outrank the defaults here."""
    options: dict[str, Any] = {"backend": "matplotlib", "labeller": MapLabeller(var_name_map=_NAMES)} | kwargs
    own_visuals = options.pop("visuals", {})
    if options["backend"] != "matplotlib":
        return az.plot_pair(tree, visuals={"divergence": True} | own_visuals, **options)

    size = 1.2 + 1.6 * len(tree["posterior"].data_vars)
    options["figure_kwargs"] = {"figsize": (size, size), "layout": "constrained"} | options.get("figure_kwargs", {})
    matrix = az.plot_pair(tree, visuals=deepcopy(_MATPLOTLIB_VISUALS) | own_visuals, **options)
    if "plot_matrix" in kwargs:  # The figure is the user's own.
        return matrix
    if options.get("marginal", True):  # A density's scale would be read as the row's variable.
        for ax in matrix.viz["plot"].to_numpy().diagonal():
            ax.set(yticks=[], ylabel="")
    matrix.viz["figure"].item().suptitle(_title(tree), fontsize="medium")
    return matrix


def _title(tree: xr.DataTree) -> str:
    diverging = tree["sample_stats"]["diverging"]
    count = int(diverging.sum())
    marked = f"{count:,} of {diverging.size:,} draws diverged (crosses)" if count else "no divergences"
    return f"Posterior at the covariates' means; {marked}"
