"""The switch that changes every seed in the tests: the environment variable ``SEED_SHIFT``.

A sound test passes under any shift, except at the rate of false alarms that it states. So every seed goes through
`shifted`, and `test_seeds.py` fails if one does not.

A test that allows 4 standard errors has a false alarm once in 16,000 comparisons, and one that allows 4.5 has one in
150,000. Any other statistical test states its own rate, which should be at most 1 in 1,000.
"""

import os
import re

SEED_SHIFT = int(os.environ.get("SEED_SHIFT") or 0)
# One step of the shift moves a seed by more than any seed that a test names, so that two shifts share no seeds.
STRIDE = 1000
SEED_IN_TEXT = re.compile(r"((?:random_seed=|random_state=|default_rng\(|--seed[ =]))(\d+)")


def shifted(seed):
    """Returns the seed to use in place of this whole number. With the default shift of 0, it is the same number."""
    return seed + STRIDE * SEED_SHIFT


def unshifted(seed, because):
    """Returns the seed as it is. This is the rare way out, as for data that must match a released file."""
    assert because
    return seed


def with_shifted_seeds(text):
    """Returns Python code or a command line, with each seed that is written in it shifted."""
    return SEED_IN_TEXT.sub(lambda match: f"{match[1]}{shifted(int(match[2]))}", text)
