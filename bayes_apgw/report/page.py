"""The parts of a report's page, as plain text for the template to escape."""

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

_HEADINGS = {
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
_MOST_LINES_LISTED = 60
INTERVAL = interval_heading(0.95)
_FIGURE = re.compile(r"[-<]?[\d∞]")
_INFINITY = re.compile(r"(?<![^-( ])inf(?![^,) ])")


def percent(chance: float) -> str:
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return _INFINITY.sub("∞", str(value))


def _with_intervals_joined(table: pd.DataFrame) -> pd.DataFrame:
    """Of a table of text: ``0.26 (0.19, 0.33)`` takes less room than three columns."""
    if not {"median", "lower", "upper"} <= set(table.columns):
        return table
    joined = table["median"] + " (" + table["lower"] + ", " + table["upper"] + ")"
    joined = joined.mask(table["median"] == "", "")
    return table.assign(median=joined).drop(columns=["lower", "upper"]).rename(columns={"median": INTERVAL})


class Section:
    """A heading, the warnings raised under it, and its blocks in order."""

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self.warnings: list[str] = []
        self.blocks: list[dict[str, object]] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """The library's warnings go in the page, and so does its reason for refusing a part."""
        with diverted_warnings() as caught:
            try:
                yield
            except DataError as error:
                self.text("Left out: " + message_of(error))
        self.warnings = list(dict.fromkeys([*self.warnings, *map(message_of, caught)]))

    def text(self, text: str) -> None:
        if text:
            self.blocks.append({"kind": "text", "text": text})

    def subheading(self, text: str) -> None:
        self.blocks.append({"kind": "subheading", "text": text})

    def code(self, text: str, folded_under: str = "") -> None:
        self.blocks.append({"kind": "code", "text": text, "caption": folded_under})

    def items(self, lines: Iterable[str]) -> None:
        listed = list(lines)
        if listed:
            self.blocks.append({"kind": "items", "lines": listed})

    def facts(self, values: Mapping[str, str]) -> None:
        self.blocks.append({"kind": "facts", "pairs": list(values.items())})

    def table(self, table: pd.DataFrame, caption: str = "", folded: bool = False, missing: str = "n/a") -> None:
        """An index of labels becomes the first column."""
        shown = _with_intervals_joined(with_digits(table, missing))
        header = [_HEADINGS.get(str(name), str(name)) for name in shown.columns]
        columns = [list(map(_cell, values)) for _, values in shown.items()]
        figures = [any(map(_FIGURE.match, texts)) for texts in columns]
        if has_labels(table) and any(table.index):
            header.insert(0, "")
            columns.insert(0, list(map(str, table.index)))
            figures.insert(0, False)
        rows = list(zip(*columns, strict=True))
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "header": header,
                "rows": rows,
                "figures": figures,
                "folded": folded or len(table) > _MOST_LINES_LISTED,
            }
        )

    def plot(self, draw: Callable[[], "Axes | PlotMatrix"], caption: str) -> None:
        """``draw`` returns Axes or an ArviZ plot. Its figure is closed, or a notebook would show it."""
        before = set(plt.get_fignums())
        image = io.BytesIO()
        try:
            with plt.ioff():
                drawn = draw()
                figure = cast(Figure, drawn.figure) if isinstance(drawn, Axes) else drawn.viz["figure"].item()
                figure.savefig(image, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
        png = base64.b64encode(image.getvalue()).decode()
        self.blocks.append({"kind": "plot", "png": png, "caption": caption})
