"""The choice of plot for an `Estimate`: curves, or a forest plot."""

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Cells
from ..common.labels import Styling
from .estimate_curves import plot_curves
from .estimate_rows import plot_rows


def plot_estimate(estimate: Cells, ci_prob: float, styling: Styling, ax: Axes | None) -> Axes:
    """Plot an estimate as curves if it has two or more finite times or quantile levels, or else as a forest plot."""
    if estimate.axis is not None:
        points = estimate.draws[estimate.axis].to_numpy()
        if len(np.unique(points[np.isfinite(points)])) > 1:
            return plot_curves(estimate, estimate.axis, ci_prob, styling, ax)
    return plot_rows(estimate, ci_prob, styling, ax)
