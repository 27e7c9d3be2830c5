"""A stream of random numbers for each use.

Users simulate data from ``default_rng(1)`` and fit with ``random_seed=1``. The same stream again would tie residuals
or replicates to the data.
"""

import zlib

import numpy as np

from .inputs import Seed, whole_seed


def stream(seed: Seed, purpose: str) -> np.random.Generator:
    """A generator is used as it is."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng([whole_seed(seed), zlib.crc32(purpose.encode())])
