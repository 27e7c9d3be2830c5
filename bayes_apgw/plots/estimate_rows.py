"""An estimate as a forest plot, with one interval on each line."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Annotations, Cells
from ..common.labels import Colour, Styling
from . import legends, style
from .estimate_text import odd_draws, with_probability
from .intervals import Interval, Limits, draw_intervals, set_value_axis, useful_limits

_MOST_HISTOGRAMS = 8
_MOST_NAMES = 45
_BINS = 50


@dataclass(frozen=True)
class _Lines:
    """An estimate's cells, from the top of the plot down. ``values`` are by draw and line."""

    labels: list[str]
    colours: list[Colour]
    values: np.ndarray
    interval: Interval
    extrapolated: np.ndarray
    prob_any_cure: np.ndarray
    has_histograms: bool

    @classmethod
    def of(cls, estimate: Cells, ci_prob: float, styling: Styling, plain_colour: Colour) -> Self:
        """``plain`` is the colour of the lines that are no level."""
        interval = Interval.of(estimate.values, ci_prob)
        labels = estimate.row_labels() if _shares_one_point(estimate) else estimate.cell_labels()
        series = style.series_for(labels, styling, plain_colour=plain_colour)
        order = np.argsort(-interval.median, kind="stable") if estimate.annotations.sort else np.arange(len(labels))
        return cls(
            labels=[series[k].name for k in order],
            colours=[series[k].look.colour for k in order],
            values=estimate.values[:, order],
            interval=interval.take(order),
            extrapolated=estimate.column("extrapolated").astype(bool)[order],
            prob_any_cure=estimate.column("prob_any_cure")[order],
            # An interval alone would hide a cure proportion's atom at 0.
            has_histograms=estimate.draws.name == "cure" and len(labels) <= _MOST_HISTOGRAMS,
        )

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def places(self) -> np.ndarray:
        return np.arange(self.count, dtype=float)

    @property
    def finite_ends(self) -> np.ndarray:
        ends = np.concatenate(self.interval)
        return ends[np.isfinite(ends)]


def plot_rows(estimate: Cells, ci_prob: float, styling: Styling, ax: Axes | None) -> Axes:
    annotations = estimate.annotations
    earlier = 0 if ax is None else len({line.get_marker() for line in ax.lines if line.get_gid() == "median"})
    look = style.look(earlier)
    lines = _Lines.of(estimate, ci_prob, styling, look.colour)
    ax = style.axes_or_new(ax, height=_figure_height(lines))
    log = _needs_log_axis(lines, annotations)
    limits = _value_limits(ax, lines, annotations, log)
    set_value_axis(ax, "x", limits, log)

    # An estimate drawn over another goes just below it.
    offset = 0.15 * earlier
    size = min(1.0, max(40 / lines.count, 0.3))
    for colour in dict.fromkeys(lines.colours):
        own = np.flatnonzero([each == colour for each in lines.colours])
        draw_intervals(ax, own + offset, lines.interval.take(own), limits, look._replace(colour=colour), size=size)
    if lines.has_histograms:
        _draw_histograms(ax, lines, limits, log)

    # What is extrapolated is shaded if the value axis can show it, and otherwise said in words.
    entries = []
    if annotations.is_time and estimate.axis != "time":
        entries = legends.beyond_keys(style.mark_beyond(ax, annotations.follow_up, "x"))
    said_beyond = np.zeros(lines.count, dtype=bool) if entries else lines.extrapolated
    style.mark_null(ax, annotations.null, "x")
    _set_line_axis(ax, lines, offset)

    with style.making_room(ax):
        name = estimate.label_with_unit
        if _shares_one_point(estimate):
            name += f" at {estimate.point_labels()[0]}"
        name = style.wrapped(name, 26 if style.is_narrow(ax) else 64)
        kind = "interval" if style.is_narrow(ax) else "credible interval"
        ax.set_xlabel(f"{name}\n(median and {style.percent(ci_prob)} {kind})")
        if lines.count <= _MOST_NAMES:
            _name_every_line(ax, lines, said_beyond, log)
        else:
            _name_some_lines(ax, lines, said_beyond, log, annotations.sort)
    legends.add_legend(ax, entries, above=True)
    return ax


def _shares_one_point(estimate: Cells) -> bool:
    """Whether several rows are all at one time or ``q``, which is then named once."""
    return estimate.axis is not None and estimate.draws.sizes[estimate.axis] == 1 < estimate.values.shape[1]


def _figure_height(lines: _Lines) -> float:
    if lines.has_histograms:
        per_line = 0.9
    elif lines.count < 8:
        per_line = 0.4
    else:
        per_line = 0.22
    return min(1.5 + lines.count * per_line, 8.0)


def _needs_log_axis(lines: _Lines, annotations: Annotations) -> bool:
    """Ratios do, and so do times that span orders of magnitude, as under a heavy tail."""
    if annotations.null == 1:
        return True
    ends = lines.finite_ends
    if not annotations.is_time or not len(ends):
        return False
    return bool(0 < 100 * ends.min() < ends.max())


def _value_limits(ax: Axes, lines: _Lines, annotations: Annotations, log: bool) -> Limits:
    also = [] if annotations.null is None else [annotations.null]
    if ax.has_data():
        also.extend(ax.get_xlim())
    if lines.has_histograms and not log:
        also += [0.0, *np.concatenate(Interval.of(lines.values, 0.998))]
    elif annotations.is_time and not len(lines.finite_ends):
        also += [0.0, annotations.follow_up]
    return useful_limits(lines.interval, also, log)


def _set_line_axis(ax: Axes, lines: _Lines, offset: float) -> None:
    if lines.has_histograms:
        ax.set_ylim(bottom=lines.count - 0.7 + offset, top=-0.95)
    else:
        margin = lines.count / 100
        ax.set_ylim(bottom=lines.count - 0.4 + margin + offset, top=-0.7 - margin)


def _draw_histograms(ax: Axes, lines: _Lines, limits: Limits, log: bool) -> None:
    """Any atom at 0 is a spike. A bar's height and the spike's are both probabilities."""
    edges = _bin_edges(limits, log)
    for place, draws in enumerate(lines.values.T):
        zeros = np.mean(draws == 0)
        atom = zeros
        if zeros < 1 and not log:
            # A tiny cure proportion underflows to 0 too; it belongs in the first bar.
            atom = min(zeros, 1 - lines.prob_any_cure[place])
        counts, _ = np.histogram(draws[np.isfinite(draws) & (draws != 0)], edges)
        shares = counts / len(draws)
        shares[np.searchsorted(edges, 0.0)] += zeros - atom
        scale = 0.6 / (max(shares.max(), atom) or 1.0)
        ax.stairs(place - scale * shares, edges, baseline=place, fill=True, color=lines.colours[place], alpha=0.3)
        if atom > 0:
            _draw_atom(ax, place, atom, scale, limits, log)


def _bin_edges(limits: Limits, log: bool) -> np.ndarray:
    """On a linear axis, 0 is an edge."""
    if log:
        return np.geomspace(limits.low, limits.high, _BINS + 1)
    width = (limits.high - limits.low) / _BINS
    return width * np.arange(np.floor(limits.low / width), np.ceil(limits.high / width) + 1)


def _draw_atom(ax: Axes, place: int, atom: float, scale: float, limits: Limits, log: bool) -> None:
    x = limits.low if log else 0.0
    ax.plot([x, x], [place, place - scale * atom], "k-o", markevery=[1], markersize=4, clip_on=False, gid="atom")
    ax.annotate(
        f"exactly 0 with probability {style.chance(atom)}",
        xy=(x, place - 0.62),
        xytext=(4, 2),
        textcoords="offset points",
        ha="left" if x < np.mean(limits) else "right",
        fontsize="small",
    )


def _name_every_line(ax: Axes, lines: _Lines, beyond: np.ndarray, log: bool) -> None:
    ax.set_yticks(lines.places, [style.wrapped(label, 22 if style.is_narrow(ax) else 40) for label in lines.labels])
    ax.tick_params(axis="y", length=0, labelsize="small" if lines.count > 15 or style.is_narrow(ax) else None)
    zeros_are_hidden = log and not lines.has_histograms
    for k, place in enumerate(lines.places):
        remarks = _oddities(lines.values[:, [k]], zeros_are_hidden)
        if beyond[k]:
            remarks.append("beyond follow-up")
        if remarks:
            ax.annotate(
                "; ".join(remarks),
                xy=(1, place),
                xycoords=ax.get_yaxis_transform(),
                xytext=(-6, -4),
                textcoords="offset points",
                ha="right",
                va="top",
                fontsize="small",
            )


def _name_some_lines(ax: Axes, lines: _Lines, beyond: np.ndarray, log: bool, is_sorted: bool) -> None:
    """An even spread of them, the two extremes included."""
    named = np.linspace(0, lines.count - 1, 20).round().astype(int)
    ax.set_yticks(named, [style.literal(lines.labels[k]) for k in named], fontsize="small")
    order = ", by median" if is_sorted else ""
    ax.set_ylabel(f"{lines.count:,} rows{order} ({len(named)} named)")
    notes = []
    if oddities := _oddities(lines.values, log):
        notes.append("; ".join(oddities))
    if beyond.any():
        notes.append(f"{beyond.sum():,} rows lie beyond follow-up")
    legends.add_notes(ax, notes)


def _oddities(values: np.ndarray, log: bool) -> list[str]:
    return [with_probability(name, shares) for name, shares in odd_draws(values, log).items()]
