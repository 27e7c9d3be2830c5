"""Several estimates by arm as one table for a paper."""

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
    """Several estimates as one table of text, with a column for each arm and for each difference.

    Parameters
    ----------
    estimates : dict
        Predictions for the same rows, such as those with ``by="arm"``, by the name that each is to have. A
        contrast of a later arm with the first, such as a hazard ratio, may be among them.
    ci_prob : float, default 0.95
        The probability of the equal-tailed intervals.
    decimals : int, optional
        By default, enough for two digits of a typical interval's width in each line.
    labels : dict, optional
        The text for each level, as in `Estimate.plot`.

    Returns
    -------
    DataFrame
        Medians with intervals, in a line for each estimate; one of several times has a line for each. Where the rows
        are the levels of one covariate, each later one's difference from the first follows. A line's name gains its
        unit, and says if it is net, discounted or extrapolated. Its ``attrs`` hold a ``caption`` and the ``notes``.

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
    {'A': '0.26 (0.19, 0.33)', 'B': '0.39 (0.32, 0.47)', 'B against A': '0.13 (0.03, 0.23)'}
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
    are_levels = first.rows is not None and (first.rows.nunique() > 1).sum() == 1
    if are_levels:
        columns += [f"{name} against {columns[0]}" for name in columns[1:]]

    names = []
    lines = []
    for name, cells in by_name.items():
        places = _places(name, cells, arms, are_levels)
        by_point = cells.values.reshape(len(cells.values), len(cells.row_labels()), -1).transpose(2, 0, 1)
        names += _line_names(name, cells)
        for values in by_point:
            if are_levels and cells.annotations.compared is None:
                values = with_differences(values)
            texts = dict(zip(places, _texts(values, ci_prob, decimals), strict=True))
            lines.append([texts.get(place, "") for place in range(len(columns))])
    caption = interval_heading(ci_prob, [cells.annotations.interval_kind for cells in by_name.values()])
    table = pd.DataFrame(lines, pd.Index(names, name=caption), columns)
    notes = dict.fromkeys(note for estimate in estimates.values() for note in estimate.notes)
    table.attrs = {"caption": caption, "notes": tuple(notes)}
    return ShownTable.of(table, "Results; arms are compared by their difference, unless a line says ratio")


@np.errstate(invalid="ignore")
def with_differences(values: np.ndarray) -> np.ndarray:
    """By draw: each arm's value, and then each later one's less the first's."""
    return np.hstack([values, values[:, 1:] - values[:, :1]])


def _places(name: str, cells: Cells, arms: list[str], are_levels: bool) -> Sequence[int]:
    """The columns that an estimate fills."""
    compared = cells.annotations.compared
    if compared is None:
        if cells.row_labels() != arms:
            raise DataError(
                f"{name!r} is for {_rows_text(cells.row_labels())}, and the first estimate for {_rows_text(arms)}. "
                "Give them all the same by= or newdata=. For a hazard ratio, give contrast('hazard', ..., 'ratio')."
            )
        return range(2 * len(arms) - 1 if are_levels else len(arms))
    reference, other = (part.text for part in compared)
    if not are_levels or reference != arms[0] or other not in arms[1:] or len(cells.row_labels()) > 1:
        raise DataError(
            f"{name!r} must be one contrast of a later arm with the first, of {_rows_text(arms)}. It sets {other} "
            f"against {reference}, in {len(cells.row_labels())} row(s)."
        )
    return [len(arms) + arms.index(other) - 1]


def _rows_text(labels: list[str]) -> str:
    return listing(labels) if any(labels) else "no arm"


def _line_names(name: str, cells: Cells) -> list[str]:
    """With whatever a reader would otherwise take for granted, and a writer may forget."""
    annotations = cells.annotations
    extrapolated = cells.column("extrapolated").reshape(len(cells.row_labels()), -1).any(axis=0)
    remarks = [annotations.unit, annotations.discounting, "ratio" if annotations.null == 1 else None]
    if "scale" in annotations.columns:
        remarks.insert(0, str(cells.column("scale")[0]))
    starts = [name] if len(extrapolated) == 1 else [f"{name}, {point}" for point in cells.point_labels()]
    names = []
    for start, is_beyond in zip(starts, extrapolated, strict=True):
        said = [remark for remark in [*remarks, "extrapolated" if is_beyond else None] if remark]
        unsaid = [remark for remark in said if remark == annotations.unit or remark not in start.lower().split()]
        names.append(f"{start} ({', '.join(unsaid)})" if unsaid else start)
    return names


def _texts(values: np.ndarray, ci_prob: float, decimals: int | None) -> list[str]:
    """A difference of two infinite values is undefined, and a summary of the other draws alone must say so."""
    texts = interval_texts(values, ci_prob, decimals)
    undefined = np.isnan(values).mean(axis=0)
    return [f"{text}; {share:.1%} undefined" if share else text for text, share in zip(texts, undefined, strict=True)]
