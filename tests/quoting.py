"""Comparing text that quotes rounded numbers with what the library gives.

A figure that comes from random draws may round either way, so it may be off by 1 in its last digit. That is allowed
only where the digit is small against the figure: ``0.26`` matches ``0.27``, but ``0.1`` matches only ``0.1``.

So quote a figure from draws in one of two ways. Give two or more significant digits, and end at a digit that is at
least 4 Monte Carlo errors wide. Or give one, if the exact value is 4 Monte Carlo errors from a rounding boundary.
Either way, an honest figure fails less than once in 10,000 runs.
"""

import doctest
import re
from decimal import Decimal

DECIMAL = re.compile(r"(-?\d+\.\d+)")
INTERVAL = re.compile(r"\((-?\d+\.\d+), (-?\d+\.\d+)\)")
# A last digit may be off by 1 only in a figure that is at least this many times as large as that digit.
FEWEST_UNITS = 10


def sizes_of_figures(text):
    """Returns the size of each decimal number in the text, against which its last digit is judged.

    A limit of an interval, as in ``(0.03, 0.23)``, counts as at least as large as the interval is wide, since it is no
    more precise for lying near 0.
    """
    sizes = {figure.start(): abs(Decimal(figure[0])) for figure in DECIMAL.finditer(text)}
    for interval in INTERVAL.finditer(text):
        for place in (interval.start(1), interval.start(2)):
            sizes[place] = max(sizes[place], Decimal(interval[2]) - Decimal(interval[1]))
    return list(sizes.values())


class FigureChecker(doctest.OutputChecker):
    """Ignores spacing. Figures must be equal, unless ``from_draws`` allows for their Monte Carlo error."""

    def __init__(self, from_draws):
        self.from_draws = from_draws

    def check_output(self, want, got, optionflags):
        want, got = (" ".join(text.split()) for text in (want, got))
        if DECIMAL.split(want)[::2] != DECIMAL.split(got)[::2]:
            return False
        quoted, computed = (map(Decimal, DECIMAL.findall(text)) for text in (want, got))
        for one, other, size in zip(quoted, computed, sizes_of_figures(want), strict=True):
            # Python drops trailing zeros, so the longer of the two shows how many digits were asked for.
            unit = Decimal(10) ** min(figure.as_tuple().exponent for figure in (one, other))
            allowance = unit if self.from_draws and size >= FEWEST_UNITS * unit else 0
            if abs(one - other) > allowance:
                return False
        return True


def quotes(page, text, from_draws=False):
    """Whether the page has this text, but for line breaks and for what `FigureChecker` allows."""
    pattern = r"-?\d+\.\d+".join(map(re.escape, DECIMAL.split(text)[::2]))
    places = re.findall(pattern, " ".join(page.split()))
    return any(FigureChecker(from_draws).check_output(place, text, 0) for place in places)
