"""The shared code by which results print themselves, as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from typing import Any, ClassVar, Self

import pandas as pd

from .digits import has_labels, with_digits

# A printed table with more lines than this is shortened, by leaving out its middle.
_MOST_ROWS = 60
# The number of lines that a shortened table shows from its start, and from its end.
_ROWS_AT_EACH_END = 6


def time_text(time: float, unit: str | None) -> str:
    """A time as text for a label, such as "5 years", or "time 5" if the unit is unknown."""
    number = f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
    if unit is None:
        return f"time {number}"
    return f"{number} {unit.removesuffix('s') if time == 1 else unit}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


class Displayed:
    """A base class that gives a result its text and HTML displays. A subclass only has to define `_display`."""

    __slots__ = ()

    def _display(self) -> list[str | pd.DataFrame]:
        """What this result shows when it is printed: a heading, and then tables and paragraphs.

        Text that has line breaks keeps them, and other text is wrapped.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(filter(None, map(_as_text, self._display())))

    def _repr_html_(self) -> str:
        heading, *rest = self._display()
        body = _as_html(heading, "strong") + "".join(_as_html(part, "p") for part in rest)
        # These CSS classes keep MathJax from reading the dollar signs in a label as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


class ShownTable(Displayed, pd.DataFrame):
    """A DataFrame that prints with a heading and rounded numbers, as the library's other results do.

    A table that is derived from it, such as a selection of its rows, is a plain DataFrame.
    """

    _metadata: ClassVar[list[str]] = ["_heading"]
    _heading = ""

    @classmethod
    def of(cls, table: pd.DataFrame, heading: str) -> Self:
        shown = cls(table)
        shown.attrs = table.attrs
        shown._heading = heading
        return shown

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Write the table as LaTeX, as `pandas.DataFrame.to_latex` does, but with any % in its corner escaped.

        Parameters
        ----------
        buf : str, Path or file, optional
            Where to write. By default the text is returned.
        **options
            The other arguments of `pandas.DataFrame.to_latex`.

        Returns
        -------
        str or None
        """
        # pandas 2 never escapes the name of the index, and pandas 3 does if it is asked to.
        is_escaped = options.get("escape") and int(pd.__version__.partition(".")[0]) >= 3
        names = [name if is_escaped or name is None else str(name).replace("%", r"\%") for name in self.index.names]
        return pd.DataFrame(self).rename_axis(names).to_latex(buf, **options)

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """Write the table to Excel, as `pandas.DataFrame.to_excel` does, but with no label read as a formula.

        Parameters
        ----------
        excel_writer : str, Path, file or ExcelWriter
            Where to write.
        sheet_name : str, default "Sheet1"
            The name of the sheet.
        **options
            The other arguments of `pandas.DataFrame.to_excel`.
        """

        def as_text(label: object) -> object:
            """The label, with a space in front if every Excel writer would otherwise take it for a formula."""
            return f" {label}" if isinstance(label, str) and label.startswith("=") else label

        table = pd.DataFrame(self).map(as_text).rename(index=as_text, columns=as_text)
        table.to_excel(excel_writer, sheet_name=sheet_name, **options)

    def _display(self) -> list[str | pd.DataFrame]:
        # Hide columns that are empty, and an "estimate" column that only repeats the table's label.
        uninformative = [name for name, values in self.items() if values.isin([""]).all()]
        if "estimate" in self.columns and self["estimate"].isin([self.attrs.get("label")]).all():
            uninformative.append("estimate")
        return [self._heading, self.drop(columns=uninformative)]


def parts_shown(result: Displayed) -> list[str | pd.DataFrame]:
    """The heading, tables and paragraphs that a result shows when it is printed."""
    return result._display()  # noqa: SLF001


def _shortened(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Prepare a table for printing: write its numbers as text and, if it is long, leave out its middle lines.

    Returns that table and a remark that says which lines are shown. The remark is empty if all are.
    """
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
