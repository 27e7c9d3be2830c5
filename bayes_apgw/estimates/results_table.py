"""Several estimates by arm as one table for a paper."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..common.cells import Cells
from ..common.interval_text import interval_heading, interval_texts
from ..common.labels import ByLevel, renamed
from ..errors import DataError, listing
from .estimate import Estimate, cells_of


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
        Predictions for the same rows, such as those with ``by="arm"``, by the name that each is to have. They may
        come from different fits.
    ci_prob : float, default 0.95
        The probability of the equal-tailed intervals.
    decimals : int, optional
        By default, enough for two digits of a typical interval's width in each line.
    labels : dict, optional
        The text for each level, as in `Estimate.plot`.

    Returns
    -------
    DataFrame
        Medians with intervals, in a line for each estimate and time. Where the rows are the levels of one covariate,
        each later one's difference from the first follows. Its ``attrs`` hold a ``caption`` and the ``notes``.

    Raises
    ------
    DataError
        If the estimates are for different rows.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> fit = apgw.Model.from_toml("melanoma_beta").fit(random_seed=1, progressbar=False)
    >>> apgw.results_table({"Survival": fit.survival(by="treatment", times=5)}, labels={0: "OBS", 1: "IFN"})
                                     OBS                IFN      IFN minus OBS
    Survival, 5 years  0.26 (0.19, 0.33)  0.39 (0.32, 0.47)  0.13 (0.03, 0.23)
    """
    is_valid = isinstance(estimates, Mapping) and all(isinstance(each, Estimate) for each in estimates.values())
    if not (is_valid and estimates):
        raise DataError('Give a dict of predictions by name, as in {"Survival": fit.survival(by="arm", times=5)}.')
    by_name = {str(name): cells_of(estimate) for name, estimate in estimates.items()}
    first = next(iter(by_name.values()))
    arms = first.row_labels()
    for name, cells in by_name.items():
        if cells.row_labels() != arms:
            raise DataError(
                f"{name!r} is for {_rows_text(cells)}, and the first estimate for {_rows_text(first)}. Give them all "
                "the same by= or newdata=. Differences are added for you; a contrast has a table() of its own."
            )

    columns = [name or interval_heading(ci_prob) for name in renamed(arms, labels)]
    has_differences = first.rows is not None and (first.rows.nunique() > 1).sum() == 1
    if has_differences:
        columns += [f"{name} minus {columns[0]}" for name in columns[1:]]
    names = []
    lines = []
    for name, cells in by_name.items():
        by_point = cells.values.reshape(len(cells.values), len(arms), -1).transpose(2, 0, 1)
        names += _line_names(name, cells)
        for values in by_point:
            with np.errstate(invalid="ignore"):
                figures = np.hstack([values, values[:, 1:] - values[:, :1]]) if has_differences else values
            lines.append(_texts(figures, ci_prob, decimals))
    table = pd.DataFrame(lines, names, columns)
    notes = dict.fromkeys(note for estimate in estimates.values() for note in estimate.notes)
    table.attrs = {"caption": interval_heading(ci_prob), "notes": tuple(notes)}
    return table


def _rows_text(cells: Cells) -> str:
    return listing(cells.row_labels()) if any(cells.row_labels()) else "no arm"


def _line_names(name: str, cells: Cells) -> list[str]:
    unit = f" ({cells.annotations.unit})" if cells.annotations.unit else ""
    if cells.axis is None:
        return [name + unit]
    return [f"{name}{unit}, {point}" for point in cells.point_labels()]


def _texts(values: np.ndarray, ci_prob: float, decimals: int | None) -> list[str]:
    """A difference of two infinite values is undefined, and a summary of the other draws alone must say so."""
    texts = interval_texts(values, ci_prob, decimals)
    undefined = np.isnan(values).mean(axis=0)
    return [f"{text}; {share:.1%} undefined" if share else text for text, share in zip(texts, undefined, strict=True)]
