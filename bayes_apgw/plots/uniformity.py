"""How far residuals or ranks are from uniform."""

from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ..common.labels import Styling, in_order_of_levels
from . import legends, style

_GRID = np.linspace(0, 1, 101)
_INNER = _GRID[1:-1]
_SIMULATIONS = 4000
_MOST_GROUPS = 3
_MOST_QUANTITIES = 7


@lru_cache(maxsize=64)
def uniform_band(size: int) -> np.ndarray:
    """Limits that hold the whole ECDF minus uniform, for 95% of uniform samples of this size.

    They are binomial limits at one pointwise level, which is found by simulation.
    """
    in_bins = np.random.default_rng(0).multinomial(size, np.diff(_GRID), _SIMULATIONS)
    counts = in_bins.cumsum(axis=1)[:, :-1]

    def limits(log_tail: float) -> np.ndarray:
        return stats.binom.ppf([[np.exp(log_tail)], [-np.expm1(log_tail)]], size, _INNER)

    # Bisection, between Bonferroni's level and the pointwise one.
    wide, narrow = np.log([0.025 / len(_INNER), 0.025])
    for _ in range(10):
        middle = (wide + narrow) / 2
        lower, upper = limits(middle)
        coverage = ((counts >= lower) & (counts <= upper)).all(axis=1).mean()
        if coverage >= 0.95:
            wide = middle
        else:
            narrow = middle
    # Every ECDF meets the uniform at 0 and at 1.
    return np.pad(limits(wide) / size - _INNER, [(0, 0), (1, 1)])


def plot_check(
    table: pd.DataFrame,
    residuals: np.ndarray,
    masks: dict[str, np.ndarray],
    row_weights: np.ndarray,
    styling: Styling,
    ax: Axes | None,
) -> Axes:
    """``table`` is that of a `Check`, and ``masks`` pick the residuals of each of its groups."""
    ax = style.axes_or_new(ax)
    everyone = table.index[0]
    groups = table.iloc[1:]
    series = dict(zip(masks, style.series_for(list(masks), styling), strict=True))
    furthest = groups["statistic"].nlargest(_MOST_GROUPS).index
    worst = in_order_of_levels(label for label in masks if label in furthest)
    entries = []
    for k, name in enumerate([everyone, *worst]):
        members = masks[name]
        look = style.look(k)._replace(colour=series[name].look.colour if k else "black")
        weights = row_weights[members]
        # Unequal weights carry the information of fewer rows (Kish's effective size).
        band = uniform_band(round(weights.sum() ** 2 / (weights**2).sum()))
        if k == 0:
            _fill_band(ax, band)
        else:
            ax.plot(_GRID, band.T, linewidth=0.6, alpha=0.7, gid="limit", label=style.UNLISTED, **look.line)
        flag = ", flagged" if table.loc[name, "flagged"] else ""
        label = f"{series[name].name} (n = {members.sum():,}{flag})"
        entries.append(_draw_departure(ax, _departure(residuals[members], weights), look, label))
    entries.append(legends.band_key("simultaneous 95% band, all rows"))
    if len(worst):
        entries.append(legends.explaining_line("the same for each group", linewidth=0.6))
    if len(worst) < len(groups):
        legends.add_notes(ax, [f"The {len(worst)} groups that fit worst, of {len(groups)}"])
    return _finish(ax, "leave-one-out probability of an earlier event", entries)


def plot_ranks(ranks: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.axes_or_new(ax, height=5.0)
    _fill_band(ax, uniform_band(len(ranks)))
    curves = np.array([_departure(values, np.ones(len(ranks))) for values in ranks.to_numpy().T])
    distance = (np.abs(curves[:, 1:-1]) / np.sqrt(_INNER * (1 - _INNER))).max(axis=1)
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
    """The weighted ECDF minus uniform, on the grid."""
    in_bins, _ = np.histogram(values, _GRID, weights=weights)
    return np.append(0.0, in_bins.cumsum()) / weights.sum() - _GRID


def _fill_band(ax: Axes, band: np.ndarray) -> None:
    lower, upper = band
    ax.fill_between(
        _GRID, lower, upper, color=style.GREY, alpha=style.BAND_ALPHA, linewidth=0, gid="band", label=style.UNLISTED
    )


def _draw_departure(ax: Axes, curve: np.ndarray, look: style.Look, label: str) -> legends.Entry:
    (line,) = ax.plot(_GRID, curve, label=style.literal(label), gid="departure", **look.line)
    return legends.Entry(line, label)


def _finish(ax: Axes, name: str, entries: list[legends.Entry]) -> Axes:
    style.mark_null(ax, 0.0, "y")
    reach = max(map(abs, ax.get_ylim()))
    ax.set(xlim=(0, 1), ylim=(-reach, reach), xlabel=style.fitted_to(ax, "x", name), ylabel="ECDF minus uniform")
    with style.making_room(ax):
        legends.add_legend(ax, entries, above=True)
    return ax
