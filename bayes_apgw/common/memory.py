"""Refusing, before any work, a result that can't fit in memory."""

import psutil

from ..errors import DataError

# Summaries make a few copies of a result.
_USABLE_SHARE = 0.3


def require_memory(numbers: float, what: str, way_out: str) -> None:
    needed = 8 * numbers / 1e9
    usable = _USABLE_SHARE * psutil.virtual_memory().total / 1e9
    if needed > usable:
        raise DataError(f"{what} would take {needed:,.1f} GB, and at most {usable:,.1f} GB is safe here. {way_out}")
