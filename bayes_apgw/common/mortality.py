"""What demographers call the columns of a life table."""

RATE_NAMES = ("mx", "m(x)")
PROBABILITY_NAMES = ("qx", "q(x)")
