"""The plot of an estimate as a forest plot, with a median and a credible interval on each line."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from ..common.cells import Annotations, Cells
from ..common.labels import Colour, Styling
from . import legends, style
from .estimate_text import unplottable_shares, with_probability
from .intervals import Interval, Limits, draw_intervals, set_value_axis, useful_limits

# Histograms of the cure proportion take vertical space, so a forest plot has them only with at most this many lines.
_MOST_HISTOGRAMS = 8
# The most lines of a forest plot that can each be named. With more, an evenly spaced selection is named.
_MOST_NAMES = 45
# The number of histogram bins across the value axis.
_BINS = 50


@dataclass(frozen=True)
class _Lines:
    """The contents of a forest plot, from the top line down.

    A line shows an estimate for one row of covariates, at one time or quantile level.

    Attributes
    ----------
    labels, colours
        Each line's name and colour.
    values
        The draws of the estimate, with shape (draws, lines).
    interval
        Each line's median and credible limits.
    extrapolated
        Whether each line's value rests on times outside the follow-up.
    prob_any_cure
        Each line's probability that the cure proportion is above 0. It is 0 if the estimate is not about cure.
    has_histograms
        Whether a histogram of the draws goes above each interval.
    """

    labels: list[str]
    colours: list[Colour]
    values: np.ndarray
    interval: Interval
    extrapolated: np.ndarray
    prob_any_cure: np.ndarray
    has_histograms: bool

    @classmethod
    def of(cls, estimate: Cells, ci_prob: float, styling: Styling, plain_colour: Colour) -> Self:
        """Make the lines of the forest plot of ``estimate``, each with its name, colour and credible interval.

        ``plain_colour`` is for the lines that stand for no level of a covariate and that have no colour in ``styling``.
        """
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
            # A cure proportion can have a point mass at 0, which a histogram shows and an interval would hide.
            has_histograms=estimate.draws.name == "cure" and len(labels) <= _MOST_HISTOGRAMS,
        )

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def places(self) -> np.ndarray:
        """The vertical coordinate of each line of a forest plot: 0 for the top one, then 1, 2 and so on."""
        return np.arange(self.count, dtype=float)

    @property
    def finite_ends(self) -> np.ndarray:
        """All of a forest plot's medians and credible limits that are finite, in one flat array."""
        ends = np.concatenate(self.interval)
        return ends[np.isfinite(ends)]


def plot_rows(estimate: Cells, ci_prob: float, styling: Styling, ax: Axes | None) -> Axes:
    """Draw an estimate as a forest plot, with a line for each row of covariates at each time or quantile level."""
    annotations = estimate.annotations
    # Each estimate that is already on the axes has a different marker, so the markers count those estimates.
    earlier_estimates = 0 if ax is None else len({line.get_marker() for line in ax.lines if line.get_gid() == "median"})
    look = style.look(earlier_estimates)
    lines = _Lines.of(estimate, ci_prob, styling, look.colour)
    ax = style.axes_or_new(ax, height=_figure_height(lines))
    log = _needs_log_axis(lines, annotations)
    limits = _value_limits(ax, lines, annotations, log)
    set_value_axis(ax, "x", limits, log)

    # An estimate that is added to axes which hold others is shifted down a little, so that all stay visible.
    offset = 0.15 * earlier_estimates
    size = min(1.0, max(40 / lines.count, 0.3))
    for colour in dict.fromkeys(lines.colours):
        positions = np.flatnonzero([each == colour for each in lines.colours])
        draw_intervals(
            ax, positions + offset, lines.interval.take(positions), limits, look._replace(colour=colour), size=size
        )
    if lines.has_histograms:
        _draw_histograms(ax, lines, limits, log)

    # Where the value axis shows time, shading marks what lies beyond follow-up. If nothing is shaded, a written remark
    # marks the extrapolated lines instead.
    entries = []
    if annotations.is_time and estimate.axis != "time":
        entries = legends.beyond_keys(style.mark_beyond(ax, annotations.follow_up, "x"))
    needs_follow_up_remark = np.zeros(lines.count, dtype=bool) if entries else lines.extrapolated
    style.mark_null(ax, annotations.null, "x")
    _set_line_axis(ax, lines, offset)

    with style.making_room(ax):
        name = estimate.label_with_unit
        if _shares_one_point(estimate):
            name += f" at {estimate.point_labels()[0]}"
        name = style.wrapped(name, 26 if style.is_narrow(ax) else 64)
        kind = "interval" if style.is_narrow(ax) else f"{estimate.annotations.interval_kind} interval"
        ax.set_xlabel(f"{name}\n(median and {style.percent(ci_prob)} {kind})")
        if lines.count <= _MOST_NAMES:
            _name_every_line(ax, lines, needs_follow_up_remark, log)
        else:
            _name_some_lines(ax, lines, needs_follow_up_remark, log, annotations.sort)
    legends.add_legend(ax, entries, above=True)
    return ax


def _shares_one_point(estimate: Cells) -> bool:
    """Whether the estimate has several rows of covariates, but only one time or quantile level.

    A forest plot then names that time or level once, in the axis label, and leaves it out of the lines' labels.
    """
    return estimate.axis is not None and estimate.draws.sizes[estimate.axis] == 1 < estimate.values.shape[1]


def _figure_height(lines: _Lines) -> float:
    """The height of a new figure for a forest plot with these lines, in inches."""
    if lines.has_histograms:
        per_line = 0.9
    elif lines.count < 8:
        per_line = 0.4
    else:
        per_line = 0.22
    return min(1.5 + lines.count * per_line, 8.0)


def _needs_log_axis(lines: _Lines, annotations: Annotations) -> bool:
    """Whether the horizontal axis of a forest plot should be logarithmic.

    It should be for a ratio, and for positive times that span more than a factor of 100, as they can under a heavy
    tail. ``annotations`` says what kind of value is plotted.
    """
    if annotations.null == 1:
        return True
    ends = lines.finite_ends
    if not annotations.is_time or not len(ends):
        return False
    return bool(0 < 100 * ends.min() < ends.max())


def _value_limits(ax: Axes, lines: _Lines, annotations: Annotations, log: bool) -> Limits:
    """The limits of a forest plot's horizontal axis, which also cover the no-effect value and any earlier plot."""
    include = [] if annotations.null is None else [annotations.null]
    if ax.has_data():
        include.extend(ax.get_xlim())
    if lines.has_histograms and not log:
        include += [0.0, *np.concatenate(Interval.of(lines.values, 0.998))]
    elif annotations.is_time and not len(lines.finite_ends):
        include += [0.0, annotations.follow_up]
    return useful_limits(lines.interval, include, log)


def _set_line_axis(ax: Axes, lines: _Lines, offset: float) -> None:
    """Set the limits of a forest plot's vertical axis, first line on top, for lines shifted down by ``offset``."""
    if lines.has_histograms:
        ax.set_ylim(bottom=lines.count - 0.7 + offset, top=-0.95)
    else:
        margin = lines.count / 100
        ax.set_ylim(bottom=lines.count - 0.4 + margin + offset, top=-0.7 - margin)


def _draw_histograms(ax: Axes, lines: _Lines, limits: Limits, log: bool) -> None:
    """Draw a histogram of the draws above each interval of a forest plot, with a spike for any point mass at 0.

    The heights of a line's bars and spike are probabilities, on the same scale.
    """
    edges = _bin_edges(limits, log)
    for place, draws in enumerate(lines.values.T):
        zeros = np.mean(draws == 0)
        atom = zeros
        if zeros < 1 and not log:
            # `atom` is the probability of no cure, which is drawn as a spike at 0. A tiny positive cure proportion also
            # underflows to 0, but such draws belong in the histogram's first bar.
            atom = min(zeros, 1 - lines.prob_any_cure[place])
        counts, _ = np.histogram(draws[np.isfinite(draws) & (draws != 0)], edges)
        shares = counts / len(draws)
        shares[np.searchsorted(edges, 0.0)] += zeros - atom
        scale = 0.6 / (max(shares.max(), atom) or 1.0)
        ax.stairs(place - scale * shares, edges, baseline=place, fill=True, color=lines.colours[place], alpha=0.3)
        if atom > 0:
            _draw_atom(ax, place, atom, scale, limits, log)


def _bin_edges(limits: Limits, log: bool) -> np.ndarray:
    """The edges of equally wide histogram bins that cover the value axis. On a linear axis they are aligned with 0."""
    if log:
        return np.geomspace(limits.low, limits.high, _BINS + 1)
    width = (limits.high - limits.low) / _BINS
    return width * np.arange(np.floor(limits.low / width), np.ceil(limits.high / width) + 1)


def _draw_atom(ax: Axes, place: int, atom: float, scale: float, limits: Limits, log: bool) -> None:
    """Draw and label the spike for a point mass at 0, on the forest plot's line at the vertical coordinate ``place``.

    ``atom`` is the probability of exactly 0, and ``scale`` converts it to a height. A logarithmic axis has no 0, so
    there the spike stands at the left edge.
    """
    x = limits.low if log else 0.0
    ax.plot([x, x], [place, place - scale * atom], "k-o", markevery=[1], markersize=4, clip_on=False, gid="atom")
    ax.annotate(
        f"exactly 0 with probability {style.probability_text(atom)}",
        xy=(x, place - 0.62),
        xytext=(4, 2),
        textcoords="offset points",
        ha="left" if x < np.mean(limits) else "right",
        fontsize="small",
    )


def _name_every_line(ax: Axes, lines: _Lines, needs_follow_up_remark: np.ndarray, log: bool) -> None:
    """Label every line of the forest plot, and add a remark to each that has draws which the plot can't show.

    ``needs_follow_up_remark`` says which lines also get the remark "beyond follow-up".
    """
    ax.set_yticks(lines.places, [style.wrapped(label, 22 if style.is_narrow(ax) else 40) for label in lines.labels])
    ax.tick_params(axis="y", length=0, labelsize="small" if lines.count > 15 or style.is_narrow(ax) else None)
    zeros_are_hidden = log and not lines.has_histograms
    for k, place in enumerate(lines.places):
        remarks = _unplottable_remarks(lines.values[:, [k]], zeros_are_hidden)
        if needs_follow_up_remark[k]:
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


def _name_some_lines(ax: Axes, lines: _Lines, needs_follow_up_remark: np.ndarray, log: bool, is_sorted: bool) -> None:
    """Label 20 evenly spaced lines of a long forest plot, including the first and the last.

    Notes above the plot report the draws that the axis can't show, and count the lines that ``needs_follow_up_remark``
    marks as beyond follow-up.
    """
    named = np.linspace(0, lines.count - 1, 20).round().astype(int)
    ax.set_yticks(named, [style.literal(lines.labels[k]) for k in named], fontsize="small")
    order = ", by median" if is_sorted else ""
    ax.set_ylabel(f"{lines.count:,} rows{order} ({len(named)} named)")
    notes = []
    if remarks := _unplottable_remarks(lines.values, log):
        notes.append("; ".join(remarks))
    if needs_follow_up_remark.any():
        notes.append(f"{needs_follow_up_remark.sum():,} rows lie beyond follow-up")
    legends.add_notes(ax, notes)


def _unplottable_remarks(values: np.ndarray, log: bool) -> list[str]:
    """A phrase such as "inf with probability 0.3" for each kind of draw in ``values`` that the axis can't show."""
    return [with_probability(name, shares) for name, shares in unplottable_shares(values, log).items()]
