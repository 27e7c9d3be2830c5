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

from ..common.display import has_labels, number_text
from ..errors import DataError, diverted_warnings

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
_FIGURE = re.compile(r"-?[\d∞]")


def cell(value: object, missing: str = "n/a") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return missing
        return number_text(float(value)).replace("inf", "∞")
    return str(value)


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
                self.text(f"Left out: {error}")
        self.warnings = list(dict.fromkeys([*self.warnings, *map(str, caught)]))

    def text(self, text: str) -> None:
        if text:
            self.blocks.append({"kind": "text", "text": text})

    def subheading(self, text: str) -> None:
        self.blocks.append({"kind": "subheading", "text": text})

    def code(self, text: str) -> None:
        self.blocks.append({"kind": "code", "text": text})

    def items(self, lines: Iterable[str]) -> None:
        listed = list(lines)
        if listed:
            self.blocks.append({"kind": "items", "lines": listed})

    def facts(self, values: Mapping[str, str]) -> None:
        self.blocks.append({"kind": "facts", "pairs": list(values.items())})

    def table(self, table: pd.DataFrame, caption: str = "", folded: bool = False, missing: str = "n/a") -> None:
        """An index of labels becomes the first column."""
        header = [_HEADINGS.get(str(name), str(name)) for name in table.columns]
        columns = [[cell(value, missing) for value in values] for _, values in table.items()]
        figures = [all(text == missing or _FIGURE.match(text) for text in texts) for texts in columns]
        if has_labels(table) and any(table.index):
            header.insert(0, "")
            columns.insert(0, [cell(label, missing) for label in table.index])
            figures.insert(0, False)
        rows = list(zip(*columns, strict=True))
        self.blocks.append(
            {
                "kind": "table",
                "caption": caption,
                "header": header,
                "rows": rows,
                "figures": figures,
                "folded": folded,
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
