"""A sensitivity table in words."""

import numpy as np
import pandas as pd

from ..common.cells import Cells
from ..common.digits import with_digits
from ..common.summaries import STATISTICS
from .structures import NO_CURE

# Distances: below the first a move is slight, and from the second it is large. For a normal posterior they are moves
# of 0.3 and 1 SD.
_SLIGHT = 0.12
_LARGE = 0.38
# By LOO, a structure is clearly worse if it loses more than this, and more than two standard errors.
_CLEAR_LOSS = 4
_NEGLIGIBLE_CURE = 0.001


def sentences(table: pd.DataFrame, diagnoses: pd.DataFrame, base: Cells) -> list[str]:
    converged = table["ok"].astype(bool)
    usable = table[converged & table["distance"].notna()]
    fitted = table[table["analysis"] == "fitted"].drop_duplicates("estimate").set_index("estimate")

    found = _about_priors(usable[usable["analysis"] == "prior"], fitted, base)
    outside = usable[usable["analysis"] == "evidence"]
    if not outside.empty:
        line = _furthest(outside)
        move = _move(line, fitted, base.label)
        verdict = _verdict(outside, fitted, base)
        found.append(f"It {verdict} with the outside evidence: with the {line['variant']}, it goes {move}.")
    found += _about_structures(usable[usable["analysis"] == "structure"], fitted, base)
    averaged = usable[usable["analysis"] == "average"]
    if not averaged.empty:
        move = _move(_furthest(averaged), fitted, base.label)
        found.append(f"Averaged over the ways to have cure or none, it goes {move}.")
    if not converged.all():
        failed = ", ".join(table.loc[~converged, "variant"].unique())
        found.append(f"These failed or didn't converge, and are left out above: {failed}.")
    for diagnosis, flagged in diagnoses[diagnoses["diagnosis"] != ""].groupby("diagnosis"):
        found.append(f"Power-scaling flags {', '.join(flagged.index)}: {diagnosis}.")
    return found


def _about_priors(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> list[str]:
    if lines.empty:
        return []
    label = base.label
    largest = _furthest(lines)
    return [
        f"The {label} {_verdict(lines, fitted, base)} with the priors' scales: "
        f"the largest change, with {largest['variant']}, is {_move(largest, fitted, label)}."
    ]


def _about_structures(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> list[str]:
    worse = (lines["elpd_diff"] < -_CLEAR_LOSS) & (lines["elpd_diff"] < -2 * lines["dse"])
    # That an estimate of cure moves when cure is ruled out is no news.
    trivial = (lines["variant"] == NO_CURE) & base.annotations.about_cure
    found = []
    rivals = lines[~worse & ~trivial]
    if not rivals.empty:
        found.append(
            f"It {_verdict(rivals, fitted, base)} with the model's structure, among structures that LOO can't reject."
        )
        largest = rivals.loc[rivals.groupby("variant")["distance"].idxmax()]
        for rank, (_, line) in enumerate(largest.sort_values("distance", ascending=False).iterrows()):
            if rank == 0 or line["distance"] >= _LARGE:
                move = _move(line, fitted, base.label)
                found.append(f"With {line['variant']} it goes {move}; LOO changes by {_loo(line)}.")
    for _, line in lines[trivial & ~worse].drop_duplicates("variant").iterrows():
        found.append(
            f"A model with {NO_CURE} is not clearly worse by LOO, {_loo(line)}, so the data don't establish cure."
        )
    if worse.any():
        rejected = lines[worse].drop_duplicates("variant")
        listed = "; ".join(f"{line['variant']}, {_loo(line)}" for _, line in rejected.iterrows())
        found.append(f"By LOO these fit clearly worse: {listed}.")
    return found


def _furthest(lines: pd.DataFrame) -> pd.Series:
    return lines.loc[lines["distance"].idxmax()]


@np.errstate(all="ignore")
def _verdict(lines: pd.DataFrame, fitted: pd.DataFrame, base: Cells) -> str:
    largest = lines["distance"].max()
    # When most draws are 0, the interval can change though few draws do.
    before = fitted.loc[lines["estimate"], ["lower", "upper"]].to_numpy(dtype=float)
    after = lines[["lower", "upper"]].to_numpy(dtype=float)
    negligible = _NEGLIGIBLE_CURE if base.annotations.about_cure else 0.0
    limits_move = np.any(np.abs(after - before) > np.maximum(np.diff(before) / 2, negligible))
    if largest < _SLIGHT and not limits_move:
        return "barely moves"
    return "moves somewhat" if largest < _LARGE else "moves a lot"


def _move(line: pd.Series, fitted: pd.DataFrame, label: str) -> str:
    before = fitted.loc[line["estimate"]]
    # A heavy tail makes the mean a matter of a few draws.
    has_means = all(
        np.isfinite(each["mean"]) and each["sd"] <= each["upper"] - each["lower"] for each in (before, line)
    )
    figure = "mean" if has_means else "median"
    both = pd.DataFrame([before[STATISTICS].tolist(), line[STATISTICS].tolist()], columns=STATISTICS)
    start, after = with_digits(both).to_dict("records")
    spread = "in every draw" if line["sd"] == 0 else f"{after['lower']}, {after['upper']}"
    move = f"from {start[figure]} to {after[figure]} ({spread})"
    return move if line["estimate"] == label else f"{move} for {line['estimate']}"


def _loo(line: pd.Series) -> str:
    return f"{line['elpd_diff']:+.1f} (SE {line['dse']:.1f})"
