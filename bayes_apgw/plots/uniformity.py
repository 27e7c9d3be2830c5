"""Plots of how far the empirical distribution function (ECDF) of residuals or ranks is from uniform."""

from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ..common.labels import Styling, in_order_of_levels
from ..common.streams import unnamed_stream
from . import legends, style

# The probabilities at which an empirical distribution function (ECDF) is evaluated.
_GRID = np.linspace(0, 1, 101)
_INNER_GRID = _GRID[1:-1]
# The number of uniform samples that are simulated to find a simultaneous 95% band for an empirical distribution
# function.
_SIMULATIONS = 4000
# The most strata that get a curve in the plot of residuals, besides the curve of all rows. The worst fits are chosen.
_MOST_STRATA = 3
# The most quantities that are named and coloured in the plot of ranks from simulation-based calibration. The rest,
# whose ranks are nearer to uniform, are drawn in grey.
_MOST_QUANTITIES = 7


@lru_cache(maxsize=64)
def uniform_band(size: int) -> np.ndarray:
    """A simultaneous 95% band for the ECDF of a uniform sample of this size, minus the uniform distribution function.

    The result holds the lower and the upper limits on a grid from 0 to 1, with shape (2, grid points). They are
    binomial limits with the same tail probability at every point. That probability is found by simulation, so that 95%
    of samples stay inside the band everywhere.
    """
    in_bins = unnamed_stream(0).multinomial(size, np.diff(_GRID), _SIMULATIONS)
    counts = in_bins.cumsum(axis=1)[:, :-1]

    def limits(log_tail: float) -> np.ndarray:
        return stats.binom.ppf([[np.exp(log_tail)], [-np.expm1(log_tail)]], size, _INNER_GRID)

    # Find the log of the pointwise tail probability by bisection, between the Bonferroni-corrected value, which gives a
    # wide band, and the uncorrected 0.025, which gives a narrow one.
    wide, narrow = np.log([0.025 / len(_INNER_GRID), 0.025])
    for _ in range(10):
        middle = (wide + narrow) / 2
        lower, upper = limits(middle)
        coverage = ((counts >= lower) & (counts <= upper)).all(axis=1).mean()
        if coverage >= 0.95:
            wide = middle
        else:
            narrow = middle
    # Every ECDF equals the uniform distribution function at 0 and at 1, so the band has no width there.
    return np.pad(limits(wide) / size - _INNER_GRID, [(0, 0), (1, 1)])


def plot_check(
    table: pd.DataFrame,
    residuals: np.ndarray,
    masks: dict[str, np.ndarray],
    row_weights: np.ndarray,
    styling: Styling,
    ax: Axes | None,
) -> Axes:
    """Plot how far the residuals' ECDF is from uniform, for all rows and for the strata that fit worst.

    ``table`` is `Check.table`, whose first line is for all rows and whose other lines are for strata. ``masks`` has a
    boolean array for each of those lines, which selects its ``residuals`` and ``row_weights``.
    """
    ax = style.axes_or_new(ax)
    everyone = table.index[0]
    strata = table.iloc[1:]
    series = dict(zip(masks, style.series_for(list(masks), styling), strict=True))
    furthest = strata["statistic"].nlargest(_MOST_STRATA).index
    worst = in_order_of_levels(label for label in masks if label in furthest)
    entries = []
    for k, name in enumerate([everyone, *worst]):
        in_stratum = masks[name]
        look = style.look(k)._replace(colour=series[name].look.colour if k else "black")
        weights = row_weights[in_stratum]
        # Unequally weighted rows hold less information, so the band uses Kish's effective sample size.
        band = uniform_band(round(weights.sum() ** 2 / (weights**2).sum()))
        if k == 0:
            _fill_band(ax, band)
        else:
            ax.plot(_GRID, band.T, linewidth=0.6, alpha=0.7, gid="limit", label=style.UNLISTED, **look.line)
        flag = ", flagged" if table.loc[name, "flagged"] else ""
        label = f"{series[name].name} (n = {in_stratum.sum():,}{flag})"
        entries.append(_draw_departure(ax, _departure(residuals[in_stratum], weights), look, label))
    entries.append(legends.band_key("simultaneous 95% band, all rows"))
    if len(worst):
        entries.append(legends.explaining_line("the same for each group", linewidth=0.6))
    if len(worst) < len(strata):
        legends.add_notes(ax, [f"The {len(worst)} groups that fit worst, of {len(strata)}"])
    return _finish(ax, "leave-one-out probability of an earlier event", entries)


def plot_ranks(ranks: pd.DataFrame, ax: Axes | None) -> Axes:
    """Plot how far the ranks from simulation-based calibration are from uniform, with one curve for each quantity.

    ``ranks`` holds the share of the posterior draws that are below the true value, with shape (replicates, quantities).
    """
    ax = style.axes_or_new(ax, height=5.0)
    _fill_band(ax, uniform_band(len(ranks)))
    curves = np.array([_departure(values, np.ones(len(ranks))) for values in ranks.to_numpy().T])
    # Each quantity's largest departure from uniform, relative to the binomial standard deviation at that probability.
    distance = (np.abs(curves[:, 1:-1]) / np.sqrt(_INNER_GRID * (1 - _INNER_GRID))).max(axis=1)
    named, others = np.split(np.argsort(-distance), [_MOST_QUANTITIES])
    entries = [
        _draw_departure(ax, curves[column], style.look(k), str(ranks.columns[column]))
        for k, column in enumerate(np.sort(named))
    ]
    if len(others):
        ax.plot(_GRID, curves[others].T, color="0.6", linewidth=0.6, zorder=1.5, gid="departure")
        entries.append(legends.line_key(f"{len(others)} more, nearer to uniform", color="0.6", linewidth=0.6))
    entries.append(legends.band_key("simultaneous 95% band for one curve"))
    return _finish(ax, f"rank of the true value among the draws ({len(ranks):,} replicates)", entries)


def _departure(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted ECDF of ``values`` minus the uniform distribution function, at each probability in `_GRID`."""
    in_bins, _ = np.histogram(values, _GRID, weights=weights)
    return np.append(0.0, in_bins.cumsum()) / weights.sum() - _GRID


def _fill_band(ax: Axes, band: np.ndarray) -> None:
    lower, upper = band
    ax.fill_between(
        _GRID, lower, upper, color=style.GREY, alpha=style.BAND_ALPHA, linewidth=0, gid="band", label=style.UNLISTED
    )


def _draw_departure(ax: Axes, curve: np.ndarray, look: style.Look, label: str) -> legends.Entry:
    """Draw one curve of an ECDF minus the uniform distribution function, and return its legend entry."""
    (line,) = ax.plot(_GRID, curve, label=style.literal(label), gid="departure", **look.line)
    return legends.Entry(line, label)


def _finish(ax: Axes, name: str, entries: list[legends.Entry]) -> Axes:
    """Centre the vertical axis on a line at 0, label the axes and add the legend. ``name`` is the x axis's label."""
    style.mark_null(ax, 0.0, "y")
    reach = max(map(abs, ax.get_ylim()))
    ax.set(xlim=(0, 1), ylim=(-reach, reach), xlabel=style.wrapped_to_axis(ax, "x", name), ylabel="ECDF minus uniform")
    with style.making_room(ax):
        legends.add_legend(ax, entries, above=True)
    return ax
