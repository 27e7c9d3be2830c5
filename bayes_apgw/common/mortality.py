"""What demographers call the columns of a life table."""

# Letter case matters for these: to an actuary, M(x) is something else.
RATE_NAMES = ("mx", "m(x)")
PROBABILITY_NAMES = ("qx", "q(x)")
