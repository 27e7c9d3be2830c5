"""A separate stream of random numbers for each purpose, all derived from the user's seed.

Users often simulate data from ``default_rng(1)`` and then fit with ``random_seed=1``. If the library used that same
stream, its randomised residuals and simulated studies would be correlated with the data.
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
    """The random number generator ``default_rng(seed)``. Unlike `stream`, it mixes no purpose's name into the seed.

    With seed 0, it serves numerical methods that need arbitrary points but must give the same result every time, such
    as a search for starting values. With other seeds, it serves a few random choices that released versions of the
    library seeded in this way, so that a seed or a saved file keeps giving the same results.
    """
    return np.random.default_rng(seed)
