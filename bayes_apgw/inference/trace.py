"""Reading nutpie's raw trace. Its own conversion to ArviZ takes as long as a small fit's sampling."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xarray as xr

# nutpie's names for its statistics, and those that PyMC and ArviZ use.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_FAULTS = ("diverging", "reached_max_treedepth")


class Trace(NamedTuple):
    """After warm-up. ``u`` is by chain, draw and coordinate."""

    u: np.ndarray
    stats: xr.Dataset


def read_trace(raw: Any, draws: int, thinning: int) -> Trace:
    """One in ``thinning`` is kept, which makes ``draws`` in each chain."""
    draw_batches, stat_batches = raw.get_arrow_trace()

    def column(batches: list[Any], name: str) -> np.ndarray:
        """By chain, kept draw, step within it, and element."""
        chains = []
        for batch in batches:
            values = pa.record_batch(batch).column(name)[-draws * thinning :]
            if pa.types.is_nested(values.type):
                values = values.flatten()
            chains.append(values.to_numpy(zero_copy_only=False).reshape(draws, thinning, -1))
        return np.array(chains)

    stats = {}
    for theirs, name in _STATS.items():
        steps = column(stat_batches, theirs)[..., 0]
        # A draw that is kept answers for the faults of those that aren't.
        stats[name] = (("chain", "draw"), steps.any(axis=2) if name in _FAULTS else steps[:, :, 0])
    coords = {"chain": np.arange(len(draw_batches)), "draw": np.arange(draws)}
    return Trace(np.ascontiguousarray(column(draw_batches, "u")[:, :, 0]), xr.Dataset(stats, coords))
