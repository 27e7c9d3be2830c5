"""What both plots of an estimate say in words: the draws that no axis can show."""

import numpy as np

from . import style


def odd_draws(values: np.ndarray, log: bool) -> dict[str, np.ndarray]:
    """Each cell's probability of the values that an axis has no place for, by their name."""
    kinds = {"inf": np.isposinf(values), "-inf": np.isneginf(values), "undefined": np.isnan(values)}
    if log:
        kinds["0"] = values == 0
    return {name: odd.mean(axis=0) for name, odd in kinds.items() if odd.any()}


def with_probability(name: str, shares: np.ndarray) -> str:
    """Such as "inf with probability up to 0.3", for the ``shares`` of one cell or several."""
    chance = style.chance(shares.max())
    if shares.min() < shares.max():
        return f"{name} with probability up to {chance}"
    return f"{name} with probability {chance}"
