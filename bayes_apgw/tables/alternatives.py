"""The table that shows how a forecast's answers move with what the user says about cure."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from ..common.display import time_text
from ..common.interval_text import interval_texts
from ..estimates.estimate import cells_of
from ..estimates.predictor import Predictor
from ..prediction.ensemble import Ensemble

# With more patterns of covariates than this, the table averages over the study's subjects.
_MOST_PATTERNS = 4
# The table is part of a printed result, so it must be quick. The draws are thinned until there are about this many
# curves to compute, but never to fewer than `_FEWEST_DRAWS`.
_MOST_CURVES = 2_000_000
_FEWEST_DRAWS = 200
# An average over group effects takes about this many curves for each row.
_CURVES_PER_GROUP_AVERAGE = 60


def describe_alternatives(ensemble: Ensemble) -> list[str | pd.DataFrame]:
    """Sentences and a table of later survival and cure, under each choice that a forecast's user has.

    The result is empty if the draws are not a forecast, or if the table would need rows that weren't saved.
    """
    wrapper = ensemble.tail_wrapper
    spec = ensemble.spec
    if wrapper is None or any(set(each.structure.columns) - set(spec.structure.columns) for each in ensemble.specs):
        return []
    if ensemble.has_background and any(each.arguments.background is None for each in ensemble.specs):
        return []
    has_few_patterns = spec.facts.patterns is not None and spec.facts.pattern_count <= _MOST_PATTERNS
    standardize = not has_few_patterns and spec.stored_rows is not None
    if spec.facts.patterns is None and not standardize:
        return []
    curves = len(spec.rows) if standardize else _MOST_PATTERNS
    if spec.structure.groups and not standardize:
        curves *= _CURVES_PER_GROUP_AVERAGE
    step = min(ceil(ensemble.size * curves / _MOST_CURVES), max(1, ensemble.size // _FEWEST_DRAWS))
    shown = replace(ensemble.thinned(step), warns=False)

    time = float(f"{wrapper.plot_end():.2g}")
    later = f"survival at {time_text(time, spec.arguments.time_unit)}"
    tables = {}
    for name, alternative in wrapper.alternatives().items():
        predictor = Predictor(shown.with_replaced(wrapper, alternative))
        survival = cells_of(predictor.survival(times=time, standardize=standardize))
        cure = cells_of(predictor.cure(standardize=standardize))
        columns = {
            later: interval_texts(survival.values, 0.95, 2),
            "cure proportion": interval_texts(cure.values, 0.95, 2),
            "levels off": [f"{share:.0%}" for share in cure.column("prob_any_cure")],
        }
        tables[name] = pd.DataFrame(columns, [", ".join(filter(None, [name, row])) for row in cure.row_labels()])

    chance = np.max(cells_of(Predictor(shown).cure(standardize=standardize)).column("prob_any_cure"))
    sentences = [
        f"The chance that the curve levels off is {chance:.0%}.",
        "The table gives the answers if cure isn't known to occur in this disease (False), if nothing is said (None), "
        "and if it is known to occur (True).",
    ]
    if standardize:
        sentences.append("They are averaged over the study's subjects.")
    if ensemble.has_background:
        sentences.append("They are net of the background hazard.")
    sentences.append("Numbers in brackets are 95% intervals" + ("." if step == 1 else f", from {shown.size:,} draws."))
    return [" ".join(sentences), pd.concat(tables.values())]
