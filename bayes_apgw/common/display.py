"""One way for results to show themselves in a terminal and in a notebook."""

import html
import textwrap

import pandas as pd

_MOST_ROWS = 60


def _number(value: float) -> str:
    if 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return (
        f"{value:.3f}"
        if 0.01 <= abs(value) < 10 or value == 0
        else f"{value:.4g}"
        if abs(value) >= 10
        else f"{value:.2g}"
    )


def table_text(table: pd.DataFrame) -> str:
    return table.to_string(index=_has_labels(table), float_format=_number, max_rows=_MOST_ROWS, min_rows=12)


def table_html(table: pd.DataFrame) -> str:
    return table.to_html(index=_has_labels(table), float_format=_number, max_rows=_MOST_ROWS, border=0)


def _has_labels(table: pd.DataFrame) -> bool:
    return not pd.api.types.is_integer_dtype(table.index)


class Displayed:
    """Subclasses list what they show: a heading, then tables and paragraphs. Text of several lines keeps them."""

    __slots__ = ()

    def _display(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = [
            table_text(p) if isinstance(p, pd.DataFrame) else p if "\n" in p else textwrap.fill(p, 110)
            for p in self._display()
        ]
        return "\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        parts = []
        for k, part in enumerate(self._display()):
            if isinstance(part, pd.DataFrame):
                parts.append(table_html(part))
            elif part:
                tag = "pre" if "\n" in part else "p" if k else "strong"
                parts.append(f"<{tag}>{html.escape(part)}</{tag}>")
        # These classes keep MathJax from reading a label's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
