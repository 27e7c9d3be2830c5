"""The names that demographers give to a life table's columns, and to the sexes."""

# The names of a life table's column of hazards. Match them only in lower case: to an actuary, M(x) is another quantity.
RATE_NAMES = ("mx", "m(x)")
# The names of a life table's column of probabilities of death.
PROBABILITY_NAMES = ("qx", "q(x)")
# The names of a life table's column of life expectancies.
EXPECTANCY_NAMES = ("ex", "e(x)")

_SEXES = {"male": ("m", "male", "males", "man", "men"), "female": ("f", "female", "females", "woman", "women")}


def sex_of(level: object) -> str | None:
    """The sex, "male" or "female", that a level such as "M" or "Females" stands for. None if it isn't such a word."""
    return next((sex for sex, words in _SEXES.items() if str(level).strip().casefold() in words), None)
