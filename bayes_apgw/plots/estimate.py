"""The plot of an `Estimate`: curves over time or q, or else one interval for each row."""

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Cells
from . import style
from .intervals import Interval, Limits, draw_band, draw_intervals, draw_median, set_value_axis, useful_limits

_MOST_BANDS = 12
_MOST_SHAPES = 8
_MOST_NAMES = 45
_MOST_NOTES = 4
_FEW_POINTS = 12
_BINS = 50


def plot_estimate(estimate: Cells, ci_prob: float, ax: Axes | None) -> Axes:
    interval = Interval.of(estimate.values, ci_prob)
    for dim in ("time", "q"):
        if dim in estimate.draws.dims:
            points = estimate.draws[dim].to_numpy()
            if len(np.unique(points[np.isfinite(points)])) > 1:
                return _plot_curves(estimate, dim, interval, ci_prob, style.axes_or_new(ax))
    return _plot_rows(estimate, interval, ci_prob, ax)


def _plot_curves(estimate: Cells, dim: str, interval: Interval, ci_prob: float, ax: Axes) -> Axes:
    annotations, points, labels = estimate.annotations, estimate.draws[dim].to_numpy(), estimate.row_labels()
    order = np.argsort(points)[: np.isfinite(points).sum()]
    x, log, banded = points[order], annotations.null == 1, len(labels) <= _MOST_BANDS
    overlaid = ax.has_data()
    shown = interval if banded else Interval(*[interval.median] * 3)
    also = [*([] if annotations.null is None else [annotations.null]), *(ax.get_ylim() if overlaid else ())]
    limits = useful_limits(shown, also, log, trim=0.05 * (len(x) > _FEW_POINTS))
    set_value_axis(ax, "y", limits, log)

    entries: list[style.Entry] = []
    span = x[-1] - x[0]
    for row, label in enumerate(labels):
        own = interval.take(row * len(points) + order)
        look = style.next_look(ax) if banded else style.look(0)
        if banded:
            line = draw_band(ax, x, own, limits, look, label)
            line.set(marker=look.marker if len(x) <= _FEW_POINTS else "", markersize=4)
            entries += [(line, label)] * bool(label)
        else:
            draw_median(ax, x, own.median, limits, look, label).set(linewidth=0.6, alpha=0.4)
        if len(x) < len(points):
            place = np.array([x[-1] + span * (0.06 + 0.06 * (row + 0.5) / len(labels))])
            last = interval.take(np.array([row * len(points) + points.argmax()]))
            draw_intervals(ax, place, last, limits, look, upright=True)
    ends = [x[0], x[-1] + 0.15 * span * (len(x) < len(points)), *(ax.get_xlim() if overlaid else ())]
    ax.set_xlim(min(ends), max(ends))
    if len(x) < len(points):
        ticks = [tick for tick in ax.get_xticks() if min(ends) <= tick <= x[-1]]
        ax.set_xticks([*ticks, x[-1] + 0.09 * span], [*(f"{tick:g}" for tick in ticks), "∞"])

    entries.append(
        style.band_key(f"{style.percent(ci_prob)} credible band")
        if banded
        else style.line_key(f"median for each of {len(labels):,} rows", linewidth=0.6)
    )
    if dim == "time":
        entries += style.mark_beyond(ax, annotations.follow_up, "x")
    elif annotations.is_time:
        entries += style.mark_beyond(ax, annotations.follow_up, "y")
    elif (beyond := _extrapolated(estimate).reshape(len(labels), -1).any(axis=0)).any():
        entries += style.mark_beyond(ax, points[beyond].min(), "x")
    style.mark_null(ax, annotations.null, "y")
    ax.set_xlabel(style.literal(annotations.time_label) if dim == "time" else "q, the share who have had the event")
    ax.set_ylabel(_value_label(estimate, 44))
    style.add_legend(ax, entries)
    style.add_notes(ax, _curve_notes(estimate, dim, log))
    return ax


def _plot_rows(estimate: Cells, interval: Interval, ci_prob: float, ax: Axes | None) -> Axes:
    annotations, labels = estimate.annotations, estimate.cell_labels()
    count = len(labels)
    order = np.argsort(-interval.median, kind="stable") if annotations.sort else np.arange(count)
    interval, cells, labels = interval.take(order), estimate.values[:, order], [labels[k] for k in order]
    shaped, named = estimate.draws.name == "cure" and count <= _MOST_SHAPES, count <= _MOST_NAMES
    ax = style.axes_or_new(ax, height=min(1.5 + count * (0.9 if shaped else 0.4 if count < 8 else 0.22), 8.0))

    # Times that span orders of magnitude, as under a heavy tail, need a log axis as much as ratios do.
    ends = np.concatenate(interval)[np.isfinite(np.concatenate(interval))]
    log = annotations.null == 1 or bool(annotations.is_time and len(ends) and 0 < 100 * ends.min() < ends.max())
    also = [] if annotations.null is None else [annotations.null]
    also += ax.get_xlim() if ax.has_data() else ()
    if shaped and not log:
        also += [0.0, *np.concatenate(Interval.of(cells, 0.998))]
    elif annotations.is_time and not len(ends):
        also += [0.0, annotations.follow_up]
    limits = useful_limits(interval, also, log)
    set_value_axis(ax, "x", limits, log)

    look, places = style.next_look(ax), np.arange(count, dtype=float)
    # An estimate drawn over another goes just below it.
    offset = 0.15 * style.series_drawn(ax)
    draw_intervals(ax, places + offset, interval, limits, look, size=min(1.0, max(40 / count, 0.3)))
    remarks = [_oddities(cells[:, [k]], log and not shaped) for k in range(count)]
    if shaped:
        curable = np.broadcast_to(annotations.columns.get("prob_any_cure", 0.0), estimate.draws.shape[2:]).ravel()
        _draw_shapes(ax, cells, np.ones(count) if log else 1 - curable[order], limits, look)
    # Where the value is no time, the axis can't show what is extrapolated.
    on_axis = annotations.is_time and "time" not in estimate.draws.dims
    beyond = _extrapolated(estimate)[order] & (not on_axis or limits[1] <= annotations.follow_up)
    entries = style.mark_beyond(ax, annotations.follow_up, "x") if on_axis else []
    style.mark_null(ax, annotations.null, "x")
    ax.set_ylim((count - 0.7 + offset, -0.95) if shaped else (count - 0.4 + count / 100 + offset, -0.7 - count / 100))
    interval_name = f"median and {style.percent(ci_prob)} credible interval"
    with style.making_room(ax):
        ax.set_xlabel(f"{_value_label(estimate, 64)}\n({interval_name})")
        if named:
            ax.set_yticks(places, [style.wrapped(label, 40) for label in labels])
            ax.tick_params(axis="y", length=0, labelsize="small" if count > 15 else None)
            for place, remark, far in zip(places, remarks, beyond, strict=True):
                _remark(ax, place, "; ".join(filter(None, [remark, "beyond follow-up" * bool(far)])))
        else:
            # Names for an even spread of rows, the two extremes among them.
            some = np.linspace(0, count - 1, 20).round().astype(int)
            ax.set_yticks(some, [style.literal(labels[k]) for k in some], fontsize="small")
            ax.set_ylabel(f"{count:,} rows{', by median' * annotations.sort} ({len(some)} named)")
            notes = [
                _oddities(cells, log),
                f"{beyond.sum():,} rows lie beyond follow-up" * bool(beyond.any()),
            ]
            style.add_notes(ax, [note for note in notes if note])
    style.add_legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def _draw_shapes(ax: Axes, cells: np.ndarray, no_cure: np.ndarray, limits: Limits, look: style.Look) -> None:
    """Histograms, with any atom at 0 as a spike. A bar's height and the spike's are both probabilities."""
    log = ax.get_xscale() == "log"
    if log:
        edges = np.geomspace(*limits, _BINS + 1)
    else:
        width = (limits[1] - limits[0]) / _BINS
        edges = width * np.arange(np.floor(limits[0] / width), np.ceil(limits[1] / width) + 1)
    for place, draws in enumerate(cells.T):
        zeros = np.mean(draws == 0)
        # A tiny cure proportion underflows to 0 too; it belongs in the first bar.
        atom = zeros if zeros == 1 else min(zeros, no_cure[place])
        shares = np.histogram(draws[np.isfinite(draws) & (draws != 0)], edges)[0] / len(draws)
        shares[np.searchsorted(edges, 0.0)] += zeros - atom
        scale = 0.6 / (max(shares.max(), atom) or 1.0)
        ax.stairs(place - scale * shares, edges, baseline=place, fill=True, color=look.colour, alpha=0.3)
        if atom > 0:
            at, top = limits[0] if log else 0.0, place - scale * atom
            ax.plot([at, at], [place, top], "k-o", markevery=[1], markersize=4, clip_on=False, gid="atom")
            ax.annotate(
                f"exactly 0 with probability {style.chance(atom)}",
                (at, place - 0.62),
                (4, 2),
                textcoords="offset points",
                ha="left" if at < np.mean(limits) else "right",
                fontsize="small",
            )


def _remark(ax: Axes, place: float, text: str) -> None:
    if text:
        where = ax.get_yaxis_transform()
        ax.annotate(text, (1, place), (-6, -4), where, "offset points", ha="right", va="top", fontsize="small")


def _extrapolated(estimate: Cells) -> np.ndarray:
    marks = estimate.annotations.columns.get("extrapolated", False)
    return np.broadcast_to(marks, estimate.draws.shape[2:]).ravel().astype(bool)


def _value_label(estimate: Cells, width: int) -> str:
    unit = estimate.annotations.time_label.removeprefix("time")
    in_unit = estimate.annotations.is_time and unit.startswith(" (")
    return style.wrapped(estimate.label + unit * in_unit, width)


def _odd_draws(cells: np.ndarray, log: bool) -> dict[str, np.ndarray]:
    """Each cell's probability of the values that an axis has no place for."""
    kinds = {"inf": np.isposinf(cells), "-inf": np.isneginf(cells), "undefined": np.isnan(cells)}
    return {name: odd.mean(axis=0) for name, odd in (kinds | {"0": (cells == 0) & log}).items() if odd.any()}


def _oddities(cells: np.ndarray, log: bool) -> str:
    return "; ".join(f"{name} with probability {_up_to(shares)}" for name, shares in _odd_draws(cells, log).items())


def _up_to(shares: np.ndarray) -> str:
    return f"{'up to ' * bool(shares.min() < shares.max())}{style.chance(shares.max())}"


def _curve_notes(estimate: Cells, dim: str, log: bool) -> list[str]:
    points, labels = estimate.draws[dim].to_numpy(), estimate.row_labels()
    notes = []
    for name, shares in _odd_draws(estimate.values, log).items():
        by_row = shares.reshape(len(labels), -1)
        rows = zip(labels, by_row, strict=True) if len(labels) <= _MOST_NOTES else [("", by_row.max(axis=0))]
        for label, row in rows:
            if row.any():
                first, last = points[row > 0].min(), points[row > 0].max()
                where = f"{dim} = {first:.3g}" + f" to {last:.3g}" * bool(last > first)
                figure = _up_to(row[row > 0] if len(labels) <= _MOST_NOTES else by_row[:, row > 0])
                notes.append(f"{label}{': ' * bool(label)}{name} with probability {figure} at {where}")
    return notes
