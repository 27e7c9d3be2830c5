"""One way for results to show themselves in a terminal and in a notebook."""

import html
import textwrap
from typing import ClassVar, Self

import pandas as pd

from .digits import has_labels, with_digits

_MOST_ROWS = 60
_ROWS_AT_EACH_END = 6


def time_text(time: float, unit: str | None) -> str:
    number = f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
    if unit is None:
        return f"time {number}"
    return f"{number} {unit.removesuffix('s') if time == 1 else unit}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


class Displayed:
    """Subclasses list what they show: a heading, then tables and paragraphs. Text of several lines keeps them."""

    __slots__ = ()

    def _display(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(filter(None, map(_as_text, self._display())))

    def _repr_html_(self) -> str:
        heading, *rest = self._display()
        body = _as_html(heading, "strong") + "".join(_as_html(part, "p") for part in rest)
        # These classes keep MathJax from reading a label's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


class ShownTable(Displayed, pd.DataFrame):
    """A DataFrame that shows itself as the other results do. What is made from it is a plain one."""

    _metadata: ClassVar[list[str]] = ["_heading"]
    _heading = ""

    @classmethod
    def of(cls, table: pd.DataFrame, heading: str) -> Self:
        shown = cls(table)
        shown.attrs = table.attrs
        shown._heading = heading
        return shown

    def _display(self) -> list[str | pd.DataFrame]:
        idle = [name for name, values in self.items() if values.isin([""]).all()]
        if "estimate" in self.columns and self["estimate"].isin([self.attrs.get("label")]).all():
            idle.append("estimate")
        return [self._heading, self.drop(columns=idle)]


def parts_shown(result: Displayed) -> list[str | pd.DataFrame]:
    return result._display()  # noqa: SLF001


def _shortened(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """As text, with a remark if its middle is left out."""
    if len(table) <= _MOST_ROWS:
        return with_digits(table), ""
    ends = with_digits(pd.concat([table.head(_ROWS_AT_EACH_END), table.tail(_ROWS_AT_EACH_END)]))
    return ends, f"These are the first and last {_ROWS_AT_EACH_END} of {len(table):,} lines."


def _as_text(part: str | pd.DataFrame) -> str:
    if isinstance(part, pd.DataFrame):
        table, remark = _shortened(part)
        spaced = table.map(" {}".format).rename(columns=" {}".format)
        return f"{spaced.to_string(index=has_labels(part))}\n{remark}".rstrip()
    return part if "\n" in part else textwrap.fill(part, 110)


def _as_html(part: str | pd.DataFrame, tag: str) -> str:
    if isinstance(part, pd.DataFrame):
        table, remark = _shortened(part)
        return table.to_html(index=has_labels(part), border=0) + _as_html(remark, "p")
    if not part:
        return ""
    if "\n" in part:
        tag = "pre"
    return f"<{tag}>{html.escape(part)}</{tag}>"
