"""Text that reports the draws of an estimate that an axis can't show, such as infinite ones."""

import numpy as np

from . import style


def unplottable_shares(values: np.ndarray, log: bool) -> dict[str, np.ndarray]:
    """The share of each column's draws that an axis can't show, for each kind of such draw that occurs.

    ``values`` has shape (draws, columns). The keys are "inf", "-inf", "undefined" (NaN) and, if the axis is logarithmic
    (``log``), "0".
    """
    kinds = {"inf": np.isposinf(values), "-inf": np.isneginf(values), "undefined": np.isnan(values)}
    if log:
        kinds["0"] = values == 0
    return {name: is_kind.mean(axis=0) for name, is_kind in kinds.items() if is_kind.any()}


def with_probability(name: str, shares: np.ndarray) -> str:
    """A phrase such as "inf with probability 0.3", where ``name`` is "inf".

    ``shares`` holds one or more probabilities. If they differ, the phrase gives the largest, after the words "up to".
    """
    probability = style.probability_text(shares.max())
    if shares.min() < shares.max():
        return f"{name} with probability up to {probability}"
    return f"{name} with probability {probability}"
