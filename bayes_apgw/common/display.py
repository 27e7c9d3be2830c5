"""One way for results to show themselves in a terminal and in a notebook."""

import html
import textwrap

import pandas as pd

_MOST_ROWS = 60


def number_text(value: float) -> str:
    size = abs(value)
    if 1000 <= size < 1e7:
        return f"{value:,.0f}"
    if size >= 10:
        return f"{value:.4g}"
    if size >= 0.01 or value == 0:
        return f"{value:.3f}"
    return f"{value:.2g}"


def time_text(time: float, unit: str | None) -> str:
    number = f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
    if unit is None:
        return f"time {number}"
    return f"{number} {unit.removesuffix('s') if time == 1 else unit}"


def has_labels(table: pd.DataFrame) -> bool:
    return not pd.api.types.is_integer_dtype(table.index)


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


def _as_text(part: str | pd.DataFrame) -> str:
    if isinstance(part, pd.DataFrame):
        return part.to_string(index=has_labels(part), float_format=number_text, max_rows=_MOST_ROWS, min_rows=12)
    return part if "\n" in part else textwrap.fill(part, 110)


def _as_html(part: str | pd.DataFrame, tag: str) -> str:
    if isinstance(part, pd.DataFrame):
        return part.to_html(index=has_labels(part), float_format=number_text, max_rows=_MOST_ROWS, border=0)
    if not part:
        return ""
    if "\n" in part:
        tag = "pre"
    return f"<{tag}>{html.escape(part)}</{tag}>"
