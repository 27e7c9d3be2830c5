"""The pair plot that shows the tau-beta ridge."""

from collections.abc import Hashable
from typing import Any

import arviz as az
import xarray as xr
from arviz_base.labels import MapLabeller

from ..family.components import COMPONENTS
from .style import look

_NAMES: dict[Hashable, Hashable] = {name: component.axis_label for name, component in COMPONENTS.items()}


def plot_ridge(tree: xr.DataTree, **kwargs: Any) -> Any:
    size = 1.2 + 1.6 * len(tree["posterior"].data_vars)
    defaults: dict[str, Any] = {"backend": "matplotlib", "labeller": MapLabeller(var_name_map=_NAMES)}
    options = defaults | kwargs
    visuals: dict[str, Any] = {"divergence": True}
    if matplotlib := options["backend"] == "matplotlib":
        visuals = {
            "scatter": {"color": look(0).colour, "alpha": 0.25, "size": 5, "width": 0, "rasterized": True},
            "dist": {"color": look(0).colour},
            "divergence": {"color": look(1).colour, "marker": "x", "size": 22, "alpha": 1.0, "width": 1.2},
        }
        figure = {"figsize": (size, size), "layout": "constrained"}
        options["figure_kwargs"] = figure | options.get("figure_kwargs", {})
    matrix = az.plot_pair(tree, **options | {"visuals": visuals | options.get("visuals", {})})
    if matplotlib and "plot_matrix" not in kwargs:
        if options.get("marginal", True):  # A density's scale would be read as the row's variable.
            for ax in matrix.viz["plot"].to_numpy().diagonal():
                ax.set(yticks=[], ylabel="")
        diverging = tree["sample_stats"]["diverging"]
        count = int(diverging.sum())
        marked = f"{count:,} of {diverging.size:,} draws diverged (crosses)" if count else "no divergences"
        matrix.viz["figure"].item().suptitle(f"Posterior at the covariates' means; {marked}", fontsize="medium")
    return matrix
