"""Whether each outside source agrees with the study: what the study alone predicts, against what the source says."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ..assessment.strata import stratify
from ..coding.facts import gather_facts
from ..common.display import Displayed
from ..common.progress import progress
from ..common.streams import stream
from ..density.packing import net_totals
from ..errors import ConvergenceWarning, DataError, diverted_warnings, warn
from ..inference.nuts import sample
from ..inference.posterior import Posterior, Settings
from ..nonparametric.estimators import survival_curve
from ..outside.counts import Binomial
from ..outside.pooled_opinion import Pooled
from ..outside.source import OutsideSource
from ..prediction.ensemble import Ensemble
from ..simulation.replicates import replicate_curves
from ..specification.specification import Specification
from .variants import without_shifts

_LEVEL = 0.05
_REPLICATES = 1000
# An earlier study's curves are compared where these shares of its events have happened.
_EVENT_SHARES = (0.25, 0.5, 0.9)


@dataclass(frozen=True, repr=False)
class Conflict(Displayed):
    """The result of `Fit.conflict`.

    Attributes
    ----------
    table : DataFrame
        By source, at the place where it disagrees most:

        - ``where``: that place.
        - ``observed``: the source's survival there.
        - ``predicted``, ``lower``, ``upper``: the median and 95% interval for it, from the study alone.
        - ``p_value``: the chance of so large a disagreement, at any of the places compared.
        - ``conflict``: whether that is below 0.05.
    """

    table: pd.DataFrame

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Outside evidence against the study alone", self.table, *conflict_sentences(self)]


class _Line(NamedTuple):
    where: str
    observed: float
    predicted: float
    lower: float
    upper: float
    p_value: float

    @classmethod
    def of(cls, where: str, observed: float, draws: np.ndarray, p_value: float) -> "_Line":
        lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
        return cls(where, observed, median, lower, upper, p_value)


def check_conflict(spec: Specification, settings: Settings, progressbar: bool) -> Conflict:
    if not spec.outside_sources:
        raise DataError("This model has no outside evidence. Add some with external= or borrow=.")
    with progress(1 + len(spec.outside_sources), "Checking", progressbar) as bar:
        alone = sample(replace(without_shifts(spec), outside_sources=()), settings)
        bar.update()
        lines = {}
        for source in spec.outside_sources:
            lines[source.label] = _line(source, spec, alone, stream(settings.random_seed, f"conflict: {source.label}"))
            bar.update()
    if not alone.diagnostics.ok:
        warn("The fit to the study alone did not converge. " + " ".join(alone.diagnostics.problems), ConvergenceWarning)
    table = pd.DataFrame(list(lines.values()), pd.Index(list(lines), dtype=object))
    return Conflict(table.assign(conflict=table["p_value"] < _LEVEL))


def conflict_sentences(conflict: Conflict) -> list[str]:
    found = [
        f"The {label} evidence conflicts with the study ({_p_text(line['p_value'])}): it has a survival of "
        f"{line['observed']:.3g} {line['where']}, where the study alone predicts {line['lower']:.3g} to "
        f"{line['upper']:.3g}. Either the populations differ, or the model doesn't suit those times."
        for label, line in conflict.table[conflict.table["conflict"]].iterrows()
    ]
    return found or ["No outside source clearly conflicts with the study, which may say too little to tell."]


def _p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _line(source: OutsideSource, spec: Specification, alone: Posterior, rng: np.random.Generator) -> _Line:
    if source.spans is None:
        return _of_earlier_study(spec, alone, rng)
    outcome = source.rows.outcome
    places = [f"from time {start:g} to {stop:g}" for start, stop in zip(outcome.entry, outcome.time, strict=True)]
    totals = source.spans.totals(net_totals(alone.spec.structure, source.rows, alone.flat))
    if isinstance(source.spans.known, Pooled):
        return _of_opinion(source.spans.known, np.exp(-totals[:, 0]), places[0])
    return _of_counts(source.spans.known, totals, places, rng)


def _of_opinion(opinion: Pooled, survival: np.ndarray, where: str) -> _Line:
    """The p-value is twice the chance that the experts' value lies on its less likely side of the study's."""
    below = opinion.below(survival).mean()
    _, median, _ = opinion.interval(0.95)
    return _Line.of(where, median.item(), survival, 2 * min(below, 1 - below))


def _of_counts(counts: Binomial, totals: np.ndarray, places: list[str], rng: np.random.Generator) -> _Line:
    """Each period is compared, and all of them together."""
    survivors = np.vstack([counts.survivors, counts.replicated(totals, rng)])
    shares = np.column_stack([survivors / counts.at_risk, survivors.sum(axis=1) / counts.at_risk.sum()])
    return _most_extreme(shares, [*places, "per period on average"])


def _of_earlier_study(spec: Specification, alone: Posterior, rng: np.random.Generator) -> _Line:
    """Its Kaplan-Meier curves against those of its replicates."""
    if spec.arguments.borrow is None:
        raise ValueError("Only a borrowed study has lifetimes.")
    structure = alone.spec.structure
    with diverted_warnings():
        rows = spec.arguments.row_coder(structure).rows(spec.arguments.borrow.data)
        facts = gather_facts(rows, structure, [])
    earlier = replace(alone.spec, stored_rows=rows, facts=facts, stored_horizons=None)
    outcome = rows.outcome
    moments = outcome.midpoint[outcome.event] if outcome.event.any() else outcome.time
    times = np.unique(np.quantile(moments, _EVENT_SHARES))
    strata = stratify(earlier, rows.frame, None)
    replicates = replicate_curves(Ensemble.of(earlier, alone.theta, alone.seed), strata, times, _REPLICATES, rng)
    columns = [
        np.vstack([survival_curve(outcome.take(positions))(times), replicates[label]])
        for label, positions in strata.items()
    ]
    whom = [f" with {label}" if len(strata) > 1 else "" for label in strata]
    return _most_extreme(np.hstack(columns), [f"at time {time:.3g}{each}" for each in whom for time in times])


def _most_extreme(values: np.ndarray, places: list[str]) -> _Line:
    """``values`` are by place: first the observed ones, and then each replicate's. This is a global rank test."""
    ranks = np.minimum(rankdata(values, "max", axis=0), rankdata(-values, "max", axis=0))
    observed = values[0]
    replicates = values[1:]
    extremes = ranks.min(axis=1)
    # Among places that are beyond every replicate, the furthest.
    distances = np.abs(observed - replicates.mean(axis=0)) / (replicates.std(axis=0) + 1e-12)
    place = np.lexsort([-distances, ranks[0]])[0]
    return _Line.of(places[place], observed[place], replicates[:, place], np.mean(extremes <= extremes[0]))
