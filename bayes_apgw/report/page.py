"""A section of the report, which collects text, tables and plots for the template page.html to lay out.

Text is kept plain here, because the template escapes it for HTML.
"""

import base64
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.digits import has_labels, with_digits
from ..common.interval_text import interval_heading
from ..errors import DataError, diverted_warnings, message_of

if TYPE_CHECKING:
    from arviz_plots import PlotMatrix

# The heading that the report prints for a table's column, by the column's name. An unlisted column keeps its name.
_COLUMN_HEADINGS = {
    "sd": "SD",
    "lower": "2.5%",
    "upper": "97.5%",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
    "prob_any_cure": "P(any cure)",
    "prob_benefit": "P(benefit)",
    "prob_harm": "P(harm)",
    "prob_tie": "P(tie)",
    "prior_sd": "prior SD",
    "prior_weight": "prior weight",
    "log_evidence": "log evidence",
    "mcse": "its error",
    "late_share": "share that fell late",
    "at_risk": "at risk",
    "survival_upper": "its upper limit",
    "prob_positive": "P(above 0)",
    "prob_rising": "P(ratio rises)",
    "prob_infinite": "P(infinite)",
    "prob_undefined": "P(undefined)",
    "last_event": "last event",
    "last_time": "last seen",
    "maller_zhou": "Maller-Zhou",
    "p_value": "p-value",
    "elpd_diff": "LOO difference",
    "dse": "its SE",
    "ok": "converged",
}
_DPI = 144
# A table with more lines than this is folded: the reader clicks on its caption to see it.
_MOST_UNFOLDED_LINES = 60
INTERVAL_HEADING = interval_heading(0.95)
# Matches the start of a number, such as "-0.3", "<0.001" or "∞". A column with any such cell is aligned right.
_NUMBER_START = re.compile(r"[-<]?[\d∞]")
# Matches "inf" where it stands for a number, as in "(2.1, inf)", and not inside a word.
_INFINITY = re.compile(r"(?<![^-( ])inf(?![^,) ])")


def percent(chance: float) -> str:
    """A probability as a whole percentage, or as "under 1%" or "over 99%" at the extremes."""
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _cell_text(value: object) -> str:
    """The text for one cell of a table, with booleans as "yes" or "no", and "inf" as "∞"."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return _INFINITY.sub("∞", str(value))


def _with_intervals_joined(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its columns ``median``, ``lower`` and ``upper`` joined into one, as in ``0.26 (0.19, 0.33)``.

    The cells must already be text. A table that lacks any of those columns is returned unchanged.
    """
    if not {"median", "lower", "upper"} <= set(table.columns):
        return table
    joined = table["median"] + " (" + table["lower"] + ", " + table["upper"] + ")"
    joined = joined.mask(table["median"] == "", "")
    return table.assign(median=joined).drop(columns=["lower", "upper"]).rename(columns={"median": INTERVAL_HEADING})


class Section:
    """One section of the report: a heading, the warnings raised while it was filled, and its content.

    ``blocks`` holds the content in order. Each block is a dict for the template, whose "kind" says whether it is a
    paragraph, a table, a plot and so on. The methods named after those kinds each append one block.
    """

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self.warnings: list[str] = []
        self.blocks: list[dict[str, object]] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A context in which to add content to this section of the report, so that a failure doesn't stop the report.

        The library's warnings are stored in the section instead of being shown. A `DataError` ends the ``with`` block,
        and its message is added as a paragraph that starts "Left out:".
        """
        with diverted_warnings() as caught:
            try:
                yield
            except DataError as error:
                self.text("Left out: " + message_of(error))
        self.warnings = list(dict.fromkeys([*self.warnings, *map(message_of, caught)]))

    def text(self, text: str) -> None:
        """Add a paragraph to this section of the report, unless the text is empty."""
        if text:
            self.blocks.append({"kind": "text", "text": text})

    def subheading(self, text: str) -> None:
        self.blocks.append({"kind": "subheading", "text": text})

    def code(self, text: str, folded_under: str = "") -> None:
        """Add a block of code to this section of the report.

        If ``folded_under`` is given, the code is hidden until the reader clicks that text.
        """
        self.blocks.append({"kind": "code", "text": text, "caption": folded_under})

    def items(self, lines: Iterable[str]) -> None:
        """Add a bulleted list to this section of the report, unless there are no lines."""
        listed = list(lines)
        if listed:
            self.blocks.append({"kind": "items", "lines": listed})

    def facts(self, values: Mapping[str, str]) -> None:
        """Add a row of prominent labelled values, such as the number of events, to this section of the report."""
        self.blocks.append({"kind": "facts", "pairs": list(values.items())})

    def table(self, table: pd.DataFrame, caption: str = "", folded: bool = False, missing: str = "n/a") -> None:
        """Add a table, with its numbers rounded, to this section of the report.

        If its index holds labels, they become the first column. A table that is ``folded``, or is very long, is hidden
        until the reader clicks its caption. ``missing`` is the text for a missing value.
        """
        shown = _with_intervals_joined(with_digits(table, missing))
        header = [_COLUMN_HEADINGS.get(str(name), str(name)) for name in shown.columns]
        columns = [list(map(_cell_text, values)) for _, values in shown.items()]
        is_numeric = [any(map(_NUMBER_START.match, texts)) for texts in columns]
        if has_labels(table) and any(table.index):
            header.insert(0, "")
            columns.insert(0, list(map(str, table.index)))
            is_numeric.insert(0, False)
        rows = list(zip(*columns, strict=True))
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "header": header,
                "rows": rows,
                "is_numeric": is_numeric,
                "folded": folded or len(table) > _MOST_UNFOLDED_LINES,
            }
        )

    def plot(self, draw: Callable[[], "Axes | PlotMatrix"], caption: str) -> None:
        """Add a plot to this section of the report, as a PNG image embedded in the page.

        ``draw`` makes the plot, and returns Matplotlib Axes or an ArviZ plot. The figure is closed afterwards, because
        a notebook would otherwise show it.
        """
        already_open = set(plt.get_fignums())
        image = io.BytesIO()
        try:
            with plt.ioff():
                drawn = draw()
                figure = cast(Figure, drawn.figure) if isinstance(drawn, Axes) else drawn.viz["figure"].item()
                figure.savefig(image, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
        finally:
            for number in set(plt.get_fignums()) - already_open:
                plt.close(number)
        png = base64.b64encode(image.getvalue()).decode()
        self.blocks.append({"kind": "plot", "png": png, "caption": caption})
