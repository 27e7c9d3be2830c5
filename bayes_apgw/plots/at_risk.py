"""The table of numbers at risk under a survival plot."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator

from ..data.outcome import Outcome
from ..nonparametric.estimators import at_risk
from . import style


def add_numbers_at_risk(ax: Axes, outcomes: dict[str, Outcome], looks: dict[str, style.Look]) -> None:
    """A line for each group. Distances are in points, from the axes' lower left corner."""
    font_size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    widest = max(len(_count(outcome, 0.0)) for outcome in outcomes.values())
    left = -font_size * (0.9 + 0.3 * widest)
    heading_depth = 3.4 * font_size
    write = partial(
        ax.annotate,
        xy=(0, 0),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize="small",
        ha="right",
        va="top",
    )
    write("number at risk", xytext=(left, -heading_depth), fontweight="bold")
    for line, (label, outcome) in enumerate(outcomes.items(), start=1):
        depth = heading_depth + 1.2 * font_size * line
        colour = looks[label].colour
        write(style.literal(label), xytext=(left, -depth), color=colour)
        _add_counts(ax, outcome, depth, colour)


def _add_counts(ax: Axes, outcome: Outcome, depth: float, colour: str) -> None:
    """The counts are the tick labels of a further, invisible axis."""
    row = ax.secondary_xaxis("bottom")
    row.spines["bottom"].set_visible(False)
    row.xaxis.set_major_locator(_TicksOf(ax))
    row.xaxis.set_major_formatter(FuncFormatter(partial(_count, outcome)))
    row.tick_params(which="both", length=0, pad=depth, labelsize="small", labelcolor=colour)


def _count(outcome: Outcome, time: float, _tick_number: int | None = None) -> str:
    return f"{at_risk(outcome, [time])[0]:,.0f}"


class _TicksOf(Locator):
    """Follows other axes' ticks, so that the numbers at risk stay under them when limits or ticks change."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> list[float]:
        return list(self._ax.get_xticks())
