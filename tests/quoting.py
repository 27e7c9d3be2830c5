"""Comparing text that quotes rounded numbers with what the library gives."""

import doctest
import re

DECIMAL = re.compile(r"(-?\d+\.\d+)")


class WithinTheLastDigit(doctest.OutputChecker):
    """Examples round Monte Carlo error away, but a value near a boundary may round either way."""

    def check_output(self, want, got, optionflags):
        wanted, found = (DECIMAL.split(" ".join(text.split())) for text in (want, got))
        if wanted[::2] != found[::2]:
            return False
        for shown, value in zip(wanted[1::2], found[1::2], strict=True):
            digits = max(len(number.partition(".")[2]) for number in (shown, value))
            if abs(float(shown) - float(value)) > 1.5 * 10**-digits:
                return False
        return True


def quotes(page, text):
    """Whether the page has this text, but for line breaks and the last digit of each decimal number."""
    pattern = r"-?\d+\.\d+".join(map(re.escape, DECIMAL.split(text)[::2]))
    places = re.findall(pattern, " ".join(page.split()))
    return any(WithinTheLastDigit().check_output(place, text, 0) for place in places)
