"""The plot of a back-test: predictions from data that were censored early, over the curves of the full data."""

import numpy as np
from matplotlib.axes import Axes

from ..common.labels import Styling
from ..nonparametric.observed import ObservedStrata
from . import legends, style
from .intervals import Interval
from .over_data import Curves, draw_survival


def plot_backtest(
    groups: ObservedStrata,
    cut: float,
    times: np.ndarray,
    forecasts: Curves,
    fits: Curves,
    styling: Styling,
    ax: Axes | None,
) -> Axes:
    """Plot the survival that was predicted from the data up to time ``cut``, over the curves of the full data.

    ``fits`` has each stratum's draws of the fitted survival at ``times``, and is drawn as dotted 95% limits from
    ``cut`` on. ``forecasts`` has the forecast's draws, and is
    drawn as a 95% band. ``groups`` has each stratum's full data.
    """
    ax = style.axes_or_new(ax)
    after_cut = times >= cut
    ax.axvline(cut, color=style.GREY, linewidth=0.8, gid="cut", label=style.UNLISTED)
    legends.add_notes(ax, [f"The model saw the data up to time {cut:.3g}, at the vertical line"])
    stops = dict.fromkeys(forecasts, np.inf)
    series = draw_survival(ax, groups, times, forecasts, stops, 0.95, "forecast, 95% band", styling)
    for label, draws in fits.items():
        interval = Interval.of(draws, 0.95).take(after_cut)
        for limit in (interval.lower, interval.upper):
            (line,) = ax.plot(times[after_cut], limit, color=series[label].look.colour, linestyle=":", linewidth=1.2)
            line.set(gid="fit", label=style.UNLISTED)
    legends.add_legend(ax, [legends.line_key("plain fit, 95% limits", color=style.GREY, linestyle=":", linewidth=1.2)])
    return ax
