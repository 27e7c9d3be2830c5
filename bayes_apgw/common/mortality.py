"""The names that demographers give to a life table's columns of hazards and of probabilities of death."""

# The names of a life table's column of hazards. Match them only in lower case: to an actuary, M(x) is another quantity.
RATE_NAMES = ("mx", "m(x)")
# The names of a life table's column of probabilities of death.
PROBABILITY_NAMES = ("qx", "q(x)")
