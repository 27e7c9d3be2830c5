"""Turns the table of a sensitivity analysis into a few sentences."""

import numpy as np
import pandas as pd

from ..common.cells import Cells
from ..common.digits import with_digits
from ..common.summaries import STATISTICS
from .structures import NO_CURE

# How far an estimate moves when the model is changed is judged by the largest gap between its distribution functions
# before and after. A gap below `_SLIGHT_DISTANCE` is called slight, and one of at least `_LARGE_DISTANCE` is called
# large. For a normal posterior, those two gaps are shifts of 0.3 and 1 SD.
_SLIGHT_DISTANCE = 0.12
_LARGE_DISTANCE = 0.38
# Another form of the model is called clearly worse if its leave-one-out log score (elpd) is below the fitted model's by
# more than this, and also by more than two standard errors.
_CLEAR_LOSS = 4
# When judging whether an estimate of cure is sensitive to the model, a change in an interval's limit of at most this is
# ignored, however narrow the interval.
_NEGLIGIBLE_CURE = 0.001


def sentences(table: pd.DataFrame, diagnoses: pd.DataFrame, base: Cells) -> list[str]:
    """The sentences that sum up a sensitivity analysis.

    ``table`` has the estimate under each change to the model (`Sensitivity.table`). ``diagnoses`` says which parameters
    are sensitive to their priors (`Sensitivity.conflicts`). ``base`` is the fitted model's estimate.
    """
    converged = table["ok"].astype(bool)
    usable = table[converged & table["distance"].notna()]
    fitted = table[table["analysis"] == "fitted"].drop_duplicates("estimate").set_index("estimate")

    texts = _about_priors(usable[usable["analysis"] == "prior"], fitted, base)
    outside = usable[usable["analysis"] == "evidence"]
    if not outside.empty:
        line = _furthest(outside)
        move = _move_text(line, fitted, base.label)
        verdict = _verdict(outside, fitted, base)
        texts.append(f"It {verdict} with the outside evidence: with the {line['variant']}, it goes {move}.")
    texts += _about_structures(usable[usable["analysis"] == "structure"], fitted, base)
    averaged = usable[usable["analysis"] == "average"]
    if not averaged.empty:
        move = _move_text(_furthest(averaged), fitted, base.label)
        texts.append(f"Averaged over the ways to have cure or none, it goes {move}.")
    forecasts = usable[usable["analysis"] == "forecast"]
    if not forecasts.empty:
        line = _furthest(forecasts)
        same_cell = forecasts[forecasts["estimate"] == line["estimate"]]
        choices = [
            f"with {each['variant'].removeprefix('forecast, ')} it goes {_move_text(each, fitted, base.label)}"
            for _, each in same_cell.iterrows()
        ]
        texts.append(f"In the forecast, which allows for the fitted tail to be wrong: {'; '.join(choices)}.")
    if not converged.all():
        failed = ", ".join(table.loc[~converged, "variant"].unique())
        texts.append(f"These failed or didn't converge, and are left out above: {failed}.")
    for diagnosis, flagged in diagnoses[diagnoses["diagnosis"] != ""].groupby("diagnosis"):
        texts.append(f"Power-scaling flags {', '.join(flagged.index)}: {diagnosis}.")
    return texts


def _about_priors(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> list[str]:
    """A sentence on how far the estimate moves with the priors' widths; empty if there are no ``lines``.

    ``lines`` are the sensitivity table's lines for wider and narrower priors, and ``fitted`` are its lines for the
    fitted model. ``base`` is the fitted model's estimate, which supplies the name and the kind of quantity.
    """
    if lines.empty:
        return []
    label = base.label
    largest = _furthest(lines)
    return [
        f"The {label} {_verdict(lines, fitted, base)} with the priors' scales: "
        f"the largest change, with {largest['variant']}, is {_move_text(largest, fitted, label)}."
    ]


def _about_structures(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> list[str]:
    """Sentences on how far the estimate moves under other forms of the model, and which cross-validation rejects.

    ``lines`` are the sensitivity table's lines for those forms, and ``fitted`` are its lines for the fitted model.
    ``base`` is the fitted model's estimate, which supplies the name and the kind of quantity.
    """
    worse = (lines["elpd_diff"] < -_CLEAR_LOSS) & (lines["elpd_diff"] < -2 * lines["dse"])
    # An estimate about cure is bound to move in the model that rules cure out, so that doesn't count as sensitivity.
    trivial = (lines["variant"] == NO_CURE) & base.annotations.about_cure
    texts = []
    rivals = lines[~worse & ~trivial]
    if not rivals.empty:
        texts.append(
            f"It {_verdict(rivals, fitted, base)} with the model's structure, among structures that LOO can't reject."
        )
        largest = rivals.loc[rivals.groupby("variant")["distance"].idxmax()]
        for rank, (_, line) in enumerate(largest.sort_values("distance", ascending=False).iterrows()):
            if rank == 0 or line["distance"] >= _LARGE_DISTANCE:
                move = _move_text(line, fitted, base.label)
                texts.append(f"With {line['variant']} it goes {move}; LOO changes by {_loo_text(line)}.")
    for _, line in lines[trivial & ~worse].drop_duplicates("variant").iterrows():
        texts.append(
            f"A model with {NO_CURE} is not clearly worse by LOO, {_loo_text(line)}, so the data don't establish cure."
        )
    if worse.any():
        rejected = lines[worse].drop_duplicates("variant")
        listed = "; ".join(f"{line['variant']}, {_loo_text(line)}" for _, line in rejected.iterrows())
        texts.append(f"By LOO these fit clearly worse: {listed}.")
    return texts


def _furthest(lines: pd.DataFrame) -> pd.Series:
    """The line of a sensitivity table whose estimate is furthest from the fitted model's."""
    return lines.loc[lines["distance"].idxmax()]


@np.errstate(all="ignore")
def _verdict(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> str:
    """A phrase for how far an estimate moves at most when the model is changed, from "barely moves" to "moves a lot".

    ``lines`` are the sensitivity table's lines for the changed models, and ``fitted`` are those for the fitted model,
    indexed by their ``estimate`` column. ``base``, the fitted model's estimate, only tells whether it is about cure.
    """
    largest = lines["distance"].max()
    # When most draws are 0, a change in a few draws hardly moves the distribution function but can move the credible
    # interval a long way. So also check whether a limit moves by more than half the fitted interval's width.
    before = fitted.loc[lines["estimate"], ["lower", "upper"]].to_numpy(dtype=float)
    after = lines[["lower", "upper"]].to_numpy(dtype=float)
    negligible = _NEGLIGIBLE_CURE if base.annotations.about_cure else 0.0
    limits_move = np.any(np.abs(after - before) > np.maximum(np.diff(before) / 2, negligible))
    if largest < _SLIGHT_DISTANCE and not limits_move:
        return "barely moves"
    return "moves somewhat" if largest < _LARGE_DISTANCE else "moves a lot"


def _move_text(line: pd.Series, fitted: pd.DataFrame, label: str) -> str:
    """A phrase for the change from the fitted model's estimate to that in one ``line`` of a sensitivity table.

    An example is "from 0.12 to 0.18 (0.05, 0.31)", where the brackets hold the changed model's interval. ``fitted`` has
    the table's lines for the fitted model. The phrase ends with the line's own label, such as "for sex = 1", unless
    that is just ``label``, the name of the whole estimate.
    """
    before = fitted.loc[line["estimate"]]
    # With a heavy tail the mean depends on a few extreme draws, so the median is quoted instead.
    has_means = all(
        np.isfinite(each["mean"]) and each["sd"] <= each["upper"] - each["lower"] for each in (before, line)
    )
    figure = "mean" if has_means else "median"
    both = pd.DataFrame([before[STATISTICS].tolist(), line[STATISTICS].tolist()], columns=STATISTICS)
    start, after = with_digits(both).to_dict("records")
    spread = "in every draw" if line["sd"] == 0 else f"{after['lower']}, {after['upper']}"
    move = f"from {start[figure]} to {after[figure]} ({spread})"
    return move if line["estimate"] == label else f"{move} for {line['estimate']}"


def _loo_text(line: pd.Series) -> str:
    """Text for a changed model's leave-one-out score minus the fitted model's, and its SE, from a sensitivity table."""
    return f"{line['elpd_diff']:+.1f} (SE {line['dse']:.1f})"
