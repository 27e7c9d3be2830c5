"""Plots of the ridge in the posterior, along which the time scale (tau) trades off against the hazard scale (beta)."""

from collections.abc import Hashable
from copy import deepcopy
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from arviz_base.labels import MapLabeller
from matplotlib.axes import Axes

from ..family.components import COMPONENTS
from . import legends, style
from .style import look

_AXIS_LABELS: dict[Hashable, Hashable] = {name: component.axis_label for name, component in COMPONENTS.items()}
_MATPLOTLIB_VISUALS = {
    "scatter": {"color": look(0).colour, "alpha": 0.25, "size": 5, "width": 0, "rasterized": True},
    "dist": {"color": look(0).colour},
    "divergence": {"color": look(1).colour, "marker": "x", "size": 22, "alpha": 1.0, "width": 1.2},
}
_PRIOR_DRAWS_SHOWN = 1500
_PRIOR_COLOUR = "0.8"
_NO_CURE_COLOUR = look(4).colour
# A plot of draws gets the threshold line "cure vanishes" only if that separates the draws with cure from those without.
# Its errors must be fewer than this share of the errors made by putting every draw in the commoner class.
_MOST_ERRORS = 0.8


class Scales(NamedTuple):
    """Draws of the linear predictors tau (log time scale) and beta (log hazard scale), at the covariates' means.

    Attributes
    ----------
    tau, beta
        The posterior draws, each with shape (draws,).
    is_cured
        Whether each posterior draw has a cure proportion above 0, that is, ``nu < 0``. It is None in a mixture cure
        model, and when ``nu`` is fixed.
    prior
        Prior draws of tau and beta, with shape (prior draws, 2).
    correlation
        The posterior correlation of tau and beta.
    """

    tau: np.ndarray
    beta: np.ndarray
    is_cured: np.ndarray | None
    prior: np.ndarray
    correlation: float


class _Split(NamedTuple):
    """A threshold (``at``) between the draws with cure and those without, and how many draws it misclassifies."""

    at: float
    errors: int


def plot_scales(scales: Scales, ax: Axes | None) -> Axes:
    """Draw a scatter plot of the posterior draws of tau and beta, over their prior draws in grey.

    Draws with cure and draws without it get different colours, if ``scales`` tells them apart.
    """
    ax = style.axes_or_new(ax, width=5.2)
    kinds = {"posterior": (np.ones(len(scales.tau), dtype=bool), look(0).colour)}
    if scales.is_cured is not None:
        kinds = {"some cured": (scales.is_cured, look(0).colour), "none cured": (~scales.is_cured, _NO_CURE_COLOUR)}
    entries = [legends.line_key("prior", color=_PRIOR_COLOUR, linestyle="", marker="o", markersize=4)]
    for name, (shown, colour) in kinds.items():
        ax.scatter(scales.tau[shown], scales.beta[shown], 4, color=colour, alpha=0.5, lw=0, rasterized=True, gid=name)
        label = name if scales.is_cured is None else f"{name} ({shown.mean():.0%})"
        entries.append(legends.line_key(label, color=colour, linestyle="", marker="o", markersize=4))
    ax.update_datalim(np.quantile(scales.prior, [0.05, 0.95], axis=0))
    ax.autoscale_view()
    _add_marks(ax, scales)
    ax.set(xlabel=_AXIS_LABELS["tau"], ylabel=_AXIS_LABELS["beta"])
    with style.making_room(ax):
        legends.add_legend(ax, entries, above=True)
    return ax


def _add_marks(ax: Axes, scales: Scales) -> None:
    """Add the prior draws and the posterior correlation to a plot of beta against tau, without changing its limits.

    If a threshold on tau or on beta separates the draws with cure from those without, a dotted line marks it.
    """
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    tau, beta = scales.prior[:_PRIOR_DRAWS_SHOWN].T
    ax.scatter(tau, beta, 4, color=_PRIOR_COLOUR, lw=0, zorder=0, rasterized=True, gid="prior")
    text_style: dict[str, Any] = {"fontsize": "small", "bbox": {"color": "white", "alpha": 0.8, "pad": 1}}
    ax.text(0.98, 0.98, f"r = {scales.correlation:.2f}", transform=ax.transAxes, ha="right", va="top", **text_style)
    if scales.is_cured is None:
        return
    by_tau, by_beta = (_best_split(values, scales.is_cured) for values in (scales.tau, scales.beta))
    if min(by_tau.errors, by_beta.errors) >= _MOST_ERRORS * min(scales.is_cured.sum(), (~scales.is_cured).sum()):
        return
    line: dict[str, Any] = {"color": style.GREY, "linestyle": ":", "linewidth": 1, "gid": "cure vanishes"}
    if by_tau.errors < by_beta.errors:
        ax.axvline(by_tau.at, **line)
        place: dict[str, Any] = {"xy": (by_tau.at, 0.02), "xycoords": ax.get_xaxis_transform()}
    else:
        ax.axhline(by_beta.at, **line)
        place = {"xy": (0.02, by_beta.at), "xycoords": ax.get_yaxis_transform()}
    ax.annotate("cure vanishes", xytext=(2, 3), textcoords="offset points", va="bottom", **place, **text_style)


def _best_split(values: np.ndarray, is_cured: np.ndarray) -> _Split:
    """The threshold on ``values`` that best separates the draws with cure from those without, in either direction."""
    order = np.argsort(values)
    is_cured = is_cured[order]
    # Count the misclassified draws for a threshold at each sorted value, supposing that the draws with cure lie below
    # it. If they lie above it, the misclassified draws are all the others.
    errors = np.cumsum(~is_cured) + is_cured.sum() - np.cumsum(is_cured)
    errors = np.minimum(errors, len(order) - errors)
    return _Split(at=float(values[order[errors.argmin()]]), errors=int(errors.min()))


def plot_ridge(tree: xr.DataTree, scales: Scales, **kwargs: Any) -> az.PlotMatrix:
    """Draw ArviZ's pair plot of the components' linear predictors at the covariates' means, with divergences marked.

    With Matplotlib, the panel of beta against tau also shows the prior draws and the correlation from ``scales``.
    ``kwargs`` go to `arviz.plot_pair`, and override this function's defaults.
    """
    options: dict[str, Any] = {"backend": "matplotlib", "labeller": MapLabeller(var_name_map=_AXIS_LABELS)} | kwargs
    user_visuals = options.pop("visuals", {})
    if options["backend"] != "matplotlib":
        return az.plot_pair(tree, visuals={"divergence": True} | user_visuals, **options)

    size = 1.2 + 1.6 * len(tree["posterior"].data_vars)
    options["figure_kwargs"] = {"figsize": (size, size), "layout": "constrained"} | options.get("figure_kwargs", {})
    matrix = az.plot_pair(tree, visuals=deepcopy(_MATPLOTLIB_VISUALS) | user_visuals, **options)
    if "plot_matrix" in kwargs:  # The user supplied the figure, so nothing is added to it.
        return matrix
    if options.get("marginal", True):
        # The diagonal panels of the pair plot show densities. Hide their vertical scale, which would be mistaken for
        # that of the variable in the same row of panels.
        for ax in matrix.viz["plot"].to_numpy().diagonal():
            ax.set(yticks=[], ylabel="")
    names = list(matrix.data.data_vars)
    if "tau" in names and "beta" in names[names.index("tau") :] and options.get("triangle", "lower") != "upper":
        _add_marks(matrix.viz["plot"].to_numpy()[names.index("beta"), names.index("tau")], scales)
    matrix.viz["figure"].item().suptitle(_title(tree), fontsize="medium")
    return matrix


def _title(tree: xr.DataTree) -> str:
    diverging = tree["sample_stats"]["diverging"]
    count = int(diverging.sum())
    marked = f"{count:,} of {diverging.size:,} draws diverged (crosses)" if count else "no divergences"
    return f"Posterior at the covariates' means, prior in grey; {marked}"
