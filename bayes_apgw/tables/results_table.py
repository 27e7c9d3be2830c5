"""Combining several estimates into one table for a paper, with a column for each arm."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..common.cells import Cells
from ..common.display import ShownTable
from ..common.interval_text import interval_heading, interval_texts
from ..common.labels import ByLevel, renamed
from ..errors import DataError, listing
from ..estimates.estimate import Estimate, cells_of, is_dict_of_estimates


def results_table(
    estimates: Mapping[str, Estimate],
    ci_prob: float = 0.95,
    *,
    decimals: int | None = None,
    labels: ByLevel[str] | None = None,
) -> pd.DataFrame:
    """Combine several estimates into one table of text, with a column for each arm and each difference between arms.

    Parameters
    ----------
    estimates : dict
        The estimates, each under the name that its line is to have. The predictions must all be for the same rows, as
        those made with ``by="arm"`` are. A contrast of a later arm with the first, such as a hazard ratio, may be among
        them.
    ci_prob : float, default 0.95
        The probability of the equal-tailed intervals.
    decimals : int, optional
        The number of decimal places. By default, each line shows a typical interval's width to two significant digits.
    labels : dict, optional
        The text to show for each level of a covariate, as in `Estimate.plot`.

    Returns
    -------
    DataFrame
        A table of medians and intervals. It has a line for each estimate, or for each time if an estimate has several.
        If the predicted rows are the levels of one covariate, further columns give each later level's difference from
        the first. The unit is added to each line's name, with a remark if the estimate is net, discounted or
        extrapolated. The table's ``attrs`` hold a ``caption`` and the ``notes``.

    Raises
    ------
    DataError
        If the estimates are for different rows.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
    >>> table = apgw.results_table({"At 5 years": fit.survival(by="treatment", times=5)}, labels={0: "A", 1: "B"})
    >>> table.loc["At 5 years"].to_dict()
    {'A': '0.26 (0.19, 0.33)', 'B': '0.39 (0.31, 0.47)', 'B against A': '0.13 (0.03, 0.23)'}
    """
    by_name = {}
    if is_dict_of_estimates(estimates):
        by_name = {str(name): cells_of(estimate) for name, estimate in estimates.items()}
    predictions = [cells for cells in by_name.values() if cells.annotations.compared is None]
    if not predictions:
        raise DataError('Give a dict of predictions by name, as in {"Survival": fit.survival(by="arm", times=5)}.')
    first = predictions[0]
    arms = first.row_labels()
    columns = [name or "estimate" for name in renamed(arms, labels)]
    has_differences = first.rows is not None and (first.rows.nunique() > 1).sum() == 1
    if has_differences:
        columns += [f"{name} against {columns[0]}" for name in columns[1:]]

    names = []
    lines = []
    for name, cells in by_name.items():
        positions = _column_positions(name, cells, arms, has_differences)
        by_point = cells.values.reshape(len(cells.values), len(cells.row_labels()), -1).transpose(2, 0, 1)
        names += _line_names(name, cells)
        for values in by_point:
            if has_differences and cells.annotations.compared is None:
                values = with_differences(values)
            texts = dict(zip(positions, _entry_texts(values, ci_prob, decimals), strict=True))
            lines.append([texts.get(position, "") for position in range(len(columns))])
    caption = interval_heading(ci_prob, [cells.annotations.interval_kind for cells in by_name.values()])
    table = pd.DataFrame(lines, pd.Index(names, name=caption), columns)
    notes = dict.fromkeys(note for estimate in estimates.values() for note in estimate.notes)
    table.attrs = {"caption": caption, "notes": tuple(notes)}
    return ShownTable.of(table, "Results; arms are compared by their difference, unless a line says ratio")


@np.errstate(invalid="ignore")
def with_differences(values: np.ndarray) -> np.ndarray:
    """Add columns for each later arm's difference from the first arm to ``values``, which has shape (draws, arms)."""
    return np.hstack([values, values[:, 1:] - values[:, :1]])


def _column_positions(name: str, cells: Cells, arms: list[str], has_differences: bool) -> Sequence[int]:
    """The positions of the results table's columns that the estimate ``cells`` fills; a `DataError` if none fit.

    A prediction fills every column, and a contrast fills only the column that compares its two arms.
    ``has_differences`` says whether the arms' columns are followed by columns for their differences from the first.
    ``name`` is the estimate's name in the error.
    """
    compared = cells.annotations.compared
    if compared is None:
        if cells.row_labels() != arms:
            raise DataError(
                f"{name!r} is for {_rows_text(cells.row_labels())}, and the first estimate for {_rows_text(arms)}. "
                "Give them all the same by= or newdata=. For a hazard ratio, give contrast('hazard', ..., 'ratio')."
            )
        return range(2 * len(arms) - 1 if has_differences else len(arms))
    reference, other = (part.text for part in compared)
    if not has_differences or reference != arms[0] or other not in arms[1:] or len(cells.row_labels()) > 1:
        raise DataError(
            f"{name!r} must be one contrast of a later arm with the first, of {_rows_text(arms)}. It sets {other} "
            f"against {reference}, in {len(cells.row_labels())} row(s)."
        )
    return [len(arms) + arms.index(other) - 1]


def _rows_text(labels: list[str]) -> str:
    return listing(labels) if any(labels) else "no arm"


def _line_names(name: str, cells: Cells) -> list[str]:
    """The names of the results table's lines for the estimate ``cells``: one for each time or quantile that it has.

    Each starts with ``name``. Remarks that a writer might forget are added in brackets: the unit, and whether the value
    is net, all-cause, crude, discounted, a ratio or extrapolated. A word that is already in the name is not repeated,
    unless it is the unit.
    """
    annotations = cells.annotations
    extrapolated = cells.column("extrapolated").reshape(len(cells.row_labels()), -1).any(axis=0)
    remarks = [annotations.unit, annotations.discounting, "ratio" if annotations.null == 1 else None]
    if "scale" in annotations.columns:
        remarks.insert(0, str(cells.column("scale")[0]))
    stems = [name] if len(extrapolated) == 1 else [f"{name}, {point}" for point in cells.point_labels()]
    names = []
    for stem, is_beyond in zip(stems, extrapolated, strict=True):
        applicable = [remark for remark in [*remarks, "extrapolated" if is_beyond else None] if remark]
        to_add = [remark for remark in applicable if remark == annotations.unit or remark not in stem.lower().split()]
        names.append(f"{stem} ({', '.join(to_add)})" if to_add else stem)
    return names


def _entry_texts(values: np.ndarray, ci_prob: float, decimals: int | None) -> list[str]:
    """The median and interval of each column of draws as text, followed by the share of undefined draws if it has any.

    A draw is undefined if it is, say, the difference of two infinite values. The median and interval leave out such
    draws, so the reader must be told about them.
    """
    texts = interval_texts(values, ci_prob, decimals)
    undefined = np.isnan(values).mean(axis=0)
    return [f"{text}; {share:.1%} undefined" if share else text for text, share in zip(texts, undefined, strict=True)]
