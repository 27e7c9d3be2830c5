"""What is done with a life table's own life expectancies: they close the table, and they check our reading of it."""

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..errors import DataWarning, warn

# Our life expectancy differs a little from a publisher's, most of all where ages are in bands of five years. A gap of
# more than this many years means that a column was misread.
_LARGEST_GAP = 0.5


def closed(table: pd.DataFrame, strata: list[str]) -> pd.DataFrame:
    """A life table with a finite rate at its last age, where the probability of death may be given as 1.

    ``table`` has the columns age, rate (inf for a probability of 1), expectancy (NaN if unknown) and ``strata``. The
    last rate is 1 over the life expectancy there, or else the rate of the age before.
    """
    table = table.sort_values("age", kind="stable")
    keys = [table[name] for name in strata] or np.zeros(len(table))
    is_last = table["age"] == table["age"].groupby(keys, observed=True).transform("max")
    before = table["rate"].groupby(keys, observed=True).shift()
    closing = (1 / table["expectancy"]).where(table["expectancy"] > 0, before)
    return table.assign(rate=table["rate"].mask(is_last & np.isinf(table["rate"]), closing)).sort_index()


def check_life_expectancy(table: pd.DataFrame, strata: list[str], file: object) -> None:
    """Warn if a life table's rates don't give the life expectancy that its ``file`` prints beside them.

    ``table`` has the columns age, rate, expectancy (NaN if unknown) and ``strata``. The check is at each stratum's
    youngest age. It takes the file's word for the years left at the oldest age, so that a table may stop at any age.
    """
    known = table[table["expectancy"].notna()].sort_values("age", kind="stable")
    for key, rows in known.groupby(strata or np.zeros(len(known)), observed=True):
        ages, rates, printed = rows[["age", "rate", "expectancy"]].to_numpy(dtype=float).T
        widths = np.diff(ages)
        survival = np.exp(-np.cumsum(np.append(0.0, widths * rates[:-1])))
        ours = survival[:-1] @ (widths * exprel(-widths * rates[:-1])) + survival[-1] * printed[-1]
        if abs(ours - printed[0]) > _LARGEST_GAP:
            whose = "".join(f", {name} = {level}" for name, level in zip(strata, key if strata else (), strict=True))
            warn(
                f"{file} gives a life expectancy of {printed[0]:.1f} years at age {ages[0]:g}{whose}, but its rates, "
                f"as we read them, give {ours:.1f}. Check what its columns hold, and their unit, before you use it.",
                DataWarning,
            )
            return
