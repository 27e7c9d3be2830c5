"""Writes the transition probabilities for an economic model's cycles as an Excel workbook.

docs/economic-models.md describes its sheets.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import DataError
from ..reading.source import load_reader
from ..tables.cycles import ArmCycles, CycleTable
from .atomic import replacing

# openpyxl is an optional dependency, so it is imported here only for type checking.
if TYPE_CHECKING:
    from openpyxl import Workbook

type _Row = Sequence[object]

# The most cells that an economic model's Excel workbook may have in its sheets of transition probabilities and survival
# together. A larger workbook is refused.
_MOST_CELLS = 20_000_000
# The number of the Excel row that holds the mean curve's values, on a sheet of transition probabilities or survival.
# The economic model's cycle numbers and end times are above it, and the posterior draws are below it.
_MEAN_ROW = 3
# The cell of the Excel sheet "Cohort" in which the user picks a posterior draw.
_DRAW_CELL = "$B$1"
# The cell of the Excel sheet "Cohort" in which the user picks a discount rate.
_RATE_CELL = "$B$2"
# The row of the Excel sheet "Cohort" that holds cycle 0, the start of the economic model.
_CYCLE_0_ROW = 8


class _Formula(str):
    """Text that is to be written as an Excel formula.

    Any other string is written as text, even if it starts with "=".
    """


def write_workbook(table: CycleTable, path: Path, overwrite: bool) -> None:
    """Write the results for each cycle (time step) of an economic model to an Excel file.

    Each arm has a sheet of transition probabilities and a sheet of survival.
    """
    cells = 2 * sum(arm.cumulative_hazards.size for arm in table.arms)
    if cells > _MOST_CELLS:
        raise DataError(
            f"The workbook would have {cells:,} cells. Ask for fewer draws= or longer cycles, or write CSV."
        )
    with replacing(path, overwrite) as scratch:
        book = load_reader("openpyxl").Workbook(write_only=True)
        _add_sheet(book, "About", _about(table), widths=[24, 120])
        _add_sheet(book, "Cohort", _cohort(table), widths=[44, 12, 12, *[16] * len(table.arms)])
        for number, arm in enumerate(table.arms, start=1):
            transitions = np.vstack([_mean_curve_transitions(arm), arm.transitions])
            survival = np.vstack([arm.survival.mean(axis=0), arm.survival])
            _add_sheet(book, f"Transitions {number}", _draw_rows(table, transitions), widths=[14])
            _add_sheet(book, f"Survival {number}", _draw_rows(table, survival[:, 1:]), widths=[14])
        if table.parameters is not None:
            _add_sheet(book, "Parameters", _frame_rows(table.parameters), widths=[20])
        _add_sheet(
            book, "Coefficients", _frame_rows(table.coefficients), widths=[8, *[22] * table.coefficients.shape[1]]
        )
        book.save(scratch)


def _add_sheet(book: "Workbook", title: str, rows: Iterable[_Row], widths: list[int]) -> None:
    """Add a sheet with these rows to the workbook. ``widths`` are the widths of its first columns.

    NaN becomes an empty cell, and an infinite number becomes a word. Control characters that Excel doesn't allow are
    written as escape sequences.
    """
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment

    sheet = book.create_sheet(title)
    for column, width in enumerate(widths, start=1):
        sheet.column_dimensions[_column_letter(column)].width = width

    def cell(value: object) -> object:
        if isinstance(value, float) and math.isnan(value):
            return None
        if isinstance(value, float) and math.isinf(value):
            value = "infinite" if value > 0 else "minus infinite"
        if isinstance(value, _Formula):
            return str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda match: repr(match[0])[1:-1], str(value)))
        text.data_type = "s"
        text.number_format = "@"
        text.alignment = Alignment(wrap_text=True, vertical="top")
        return text

    for row in rows:
        sheet.append(list(map(cell, row)))


def _column_letter(column: int) -> str:
    """Excel's name for a column that is counted from 1: "A" for 1, and "AA" for 27."""
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column))


def _about(table: CycleTable) -> Iterator[_Row]:
    """The rows of the Excel sheet "About", which lists the arms, assumptions and notes, and describes each sheet."""
    yield "Made by", f"bayes_apgw {version('bayes-apgw')}"
    for number, arm in enumerate(table.arms, start=1):
        yield f"Arm {number}", arm.label
    yield from table.facts.items()
    for note in table.notes:
        yield "Note", note
    yield ()
    yield (
        "Sheets Transitions",
        "By draw and cycle: the chance of the event in the cycle, for someone who starts it event-free. The line "
        "'mean' is that of the mean survival curve, for a deterministic analysis.",
    )
    yield "Sheets Survival", "By draw and cycle: the share that is event-free at the cycle's end."
    yield "Sheet Cohort", "A cohort that formulas run through the transitions, as a check and an example."
    if table.parameters is not None:
        yield "Sheet Parameters", "By arm and draw: the fitted net curve, before any background, drift or waning."
    yield "Sheet Coefficients", "By draw: the regression's coefficients."


@np.errstate(invalid="ignore")
def _mean_curve_transitions(arm: ArmCycles) -> np.ndarray:
    """The chance of the event in each cycle (time step) that gives an arm's mean survival, with shape (cycles,).

    Each draw's chance is weighted by its survival to the cycle's start. The unweighted mean of the draws' chances would
    give too low a survival curve. Once survival is zero in every draw, the chance is 1.
    """
    at_start = arm.survival[:, :-1]
    return np.nan_to_num((at_start * arm.transitions).sum(axis=0) / at_start.sum(axis=0), nan=1.0)


def _draw_rows(table: CycleTable, values: np.ndarray) -> Iterator[_Row]:
    """The rows of an Excel sheet of transition probabilities or survival, with a column for each cycle (time step).

    The rows hold the cycles' numbers, their end times, the mean, and then each posterior draw. ``values`` has shape (1
    + draws, cycles), with the mean in its first row.
    """
    yield "cycle", *range(1, len(table.edges))
    yield "ends at", *table.edges[1:].tolist()
    for draw, line in enumerate(values):
        yield draw or "mean", *line.tolist()


def _frame_rows(frame: pd.DataFrame) -> Iterator[_Row]:
    """The rows of a sheet that shows a DataFrame: the column names, then the values, with the index first."""
    flat = frame.reset_index()
    yield list(flat.columns)
    yield from flat.itertuples(index=False)


def _cohort(table: CycleTable) -> Iterator[_Row]:
    """The rows of the Excel sheet "Cohort", whose formulas run a cohort through each arm's transition probabilities.

    The sheet also gives the discounted mean time that is spent event-free. That uses the trapezoid rule, which is the
    half-cycle correction.
    """
    edges = table.edges.tolist()
    draws = len(table.coefficients)
    first = _CYCLE_0_ROW
    last = first + len(edges) - 1
    columns = [_column_letter(3 + number) for number in range(1, len(table.arms) + 1)]

    def discounted_mean(arm_column: str) -> _Formula:
        weighted_sum = f"SUMPRODUCT($C{first}:$C{last},{arm_column}{first}:{arm_column}{last})"
        return _Formula(
            f"=$B{first + 1}*({weighted_sum}-($C{first}*{arm_column}{first}+$C{last}*{arm_column}{last})/2)"
        )

    def event_free(arm_column: str, number: int, cycle: int) -> _Formula:
        column = _column_letter(1 + cycle)
        chances = f"'Transitions {number}'!{column}{_MEAN_ROW}:{column}{_MEAN_ROW + draws}"
        return _Formula(f"={arm_column}{first + cycle - 1}*(1-INDEX({chances},1+{_DRAW_CELL}))")

    yield f"Draw, up to {draws}; 0 for the mean curve", 0
    yield "Discount rate: time t counts exp(-rate t)", float(table.discount_rate)
    yield None, None, None, *(arm.label for arm in table.arms)
    yield "Discounted mean of this cohort", None, None, *map(discounted_mean, columns)
    yield "Exact, for the mean curve and the first rate", None, None, *(float(arm.mean.mean()) for arm in table.arms)
    yield ()
    yield "cycle", "ends at", "discount", *["event-free"] * len(columns)
    yield 0, 0, 1, *[1] * len(columns)
    for cycle in range(1, len(edges)):
        discount = _Formula(f"=EXP(-{_RATE_CELL}*B{first + cycle})")
        yield (
            cycle,
            edges[cycle],
            discount,
            *(event_free(arm_column, number, cycle) for number, arm_column in enumerate(columns, start=1)),
        )
