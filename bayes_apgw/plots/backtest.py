"""A forecast from data that were cut short, over what happened."""

import numpy as np
from matplotlib.axes import Axes

from ..nonparametric.observed import ObservedGroups
from . import style
from .intervals import Interval
from .over_data import Curves, draw_survival


def plot_backtest(
    groups: ObservedGroups, cut: float, times: np.ndarray, forecasts: Curves, fits: Curves, ax: Axes | None
) -> Axes:
    ax = style.axes_or_new(ax)
    later = times >= cut
    ax.axvline(cut, color=style.GREY, linewidth=0.8, gid="cut")
    style.add_notes(ax, [f"The model saw the data up to time {cut:.3g}, at the vertical line"])
    looks = draw_survival(ax, groups, times, forecasts, dict.fromkeys(forecasts, np.inf), 0.95, "forecast, 95% band")
    for label, draws in fits.items():
        interval = Interval.of(draws, 0.95).take(later)
        for limit in (interval.lower, interval.upper):
            ax.plot(times[later], limit, color=looks[label].colour, linestyle=":", linewidth=1.2, gid="fit")
    style.add_legend(ax, [style.line_key("plain fit, 95% limits", linestyle=":", linewidth=1.2)])
    return ax
