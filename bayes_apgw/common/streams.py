"""A separate stream of random numbers for each purpose, all derived from the user's seed.

Users often simulate data from ``default_rng(1)`` and then fit with ``random_seed=1``. If the library used that same
stream, its randomised residuals and replicates would be correlated with the data.
"""

import zlib

import numpy as np

from .inputs import Seed, integer_seed


def stream(seed: Seed, purpose: str) -> np.random.Generator:
    """A random number generator determined by both ``seed`` and ``purpose``, so that each purpose has its own numbers.

    If ``seed`` is already a generator, it is returned as it is.
    """
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng([integer_seed(seed), zlib.crc32(purpose.encode())])


def unnamed_stream(seed: int | list[int]) -> np.random.Generator:
    """NumPy's generator for exactly this seed, with no purpose mixed in. It has two uses.

    With seed 0, it serves numerical methods that need arbitrary points but must give the same result every time, such
    as a search for starting values. With other seeds, it serves a few random choices that released versions made this
    way. Those must keep their numbers, so that a seed or a saved file still gives the results that it gave.
    """
    return np.random.default_rng(seed)
