"""Checks whether each outside source (an earlier study, survivor counts or an opinion) agrees with the study.

The model is fitted to the study alone, and what it predicts for each source is compared with what the source says.
"""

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
from ..density.packing import net_cumulative_hazards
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

# An outside source, such as an earlier study, is said to conflict with the present study if the p-value of their
# comparison is below this significance level.
_SIGNIFICANCE_LEVEL = 0.05
# The number of simulated copies of an earlier study with which its Kaplan-Meier curves are compared.
_REPLICATES = 1000
# An earlier study's survival curves are compared with the model's predictions at the times by which these shares of the
# earlier study's events have happened.
_EVENT_SHARES = (0.25, 0.5, 0.9)


@dataclass(frozen=True, repr=False)
class Conflict(Displayed):
    """The result of `Fit.conflict`: whether each outside source agrees with what the study alone predicts.

    Attributes
    ----------
    table : DataFrame
        One line for each outside source: an earlier study, survivor counts or an opinion. A source may be compared at
        several times, over several spans of time or in several strata, and its line shows the comparison in which it
        disagrees most:

        - ``where``: the time or span, and any stratum, of that comparison.
        - ``observed``: the survival probability that the source gives there.
        - ``predicted``, ``lower``, ``upper``: the median and 95% interval that the study alone predicts for it.
        - ``p_value``: the chance of so large a disagreement in any of the source's comparisons.
        - ``conflict``: whether the p-value is below 0.05.
    """

    table: pd.DataFrame

    def _display(self) -> list[str | pd.DataFrame]:
        return ["Outside evidence against the study alone", self.table, *conflict_sentences(self)]


class _Line(NamedTuple):
    """One outside source's line of `Conflict.table`: its survival probability beside the study's prediction of it.

    `Conflict` describes the fields.
    """

    where: str
    observed: float
    predicted: float
    lower: float
    upper: float
    p_value: float

    @classmethod
    def of(cls, where: str, observed: float, draws: np.ndarray, p_value: float) -> "_Line":
        """Make a line of `Conflict.table`, which compares an outside source's survival probability with the study's.

        ``observed`` is the source's value, ``draws`` are the study's predictions of it, and ``where`` gives its time in
        words.
        """
        lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
        return cls(where, observed, median, lower, upper, p_value)


def check_conflict(spec: Specification, settings: Settings, progressbar: bool) -> Conflict:
    """Run `Fit.conflict`: fit the study without its outside sources, and compare each source with that fit.

    An outside source is an earlier study, survivor counts or an opinion.
    """
    if not spec.outside_sources:
        raise DataError("This model has no outside evidence. Add some with external= or borrow=.")
    with progress(1 + len(spec.outside_sources), "Checking", progressbar) as bar:
        alone = sample(replace(without_shifts(spec), outside_sources=()), settings)
        bar.update()
        lines = {}
        for source in spec.outside_sources:
            lines[source.label] = _compare_source(
                source, spec, alone, stream(settings.random_seed, f"conflict: {source.label}")
            )
            bar.update()
    if not alone.diagnostics.ok:
        warn("The fit to the study alone did not converge. " + " ".join(alone.diagnostics.problems), ConvergenceWarning)
    table = pd.DataFrame(list(lines.values()), pd.Index(list(lines), dtype=object))
    return Conflict(table.assign(conflict=table["p_value"] < _SIGNIFICANCE_LEVEL))


def conflict_sentences(conflict: Conflict) -> list[str]:
    """A sentence for each outside source (such as an opinion) that conflicts with the study.

    If none clearly does, one sentence says so.
    """
    sentences = [
        f"The {label} evidence conflicts with the study ({_p_text(line['p_value'])}): it has a survival of "
        f"{line['observed']:.3g} {line['where']}, where the study alone predicts {line['lower']:.3g} to "
        f"{line['upper']:.3g}. Either the populations differ, or the model doesn't suit those times."
        for label, line in conflict.table[conflict.table["conflict"]].iterrows()
    ]
    return sentences or ["No outside source clearly conflicts with the study, which may say too little to tell."]


def _p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _compare_source(source: OutsideSource, spec: Specification, alone: Posterior, rng: np.random.Generator) -> _Line:
    """Test whether an earlier study, survivor counts or an opinion agrees with the study, as a line of a table.

    ``alone`` is the posterior from the study without any outside source, and ``spec`` is the model with them all.
    """
    if source.spans is None:
        return _compare_earlier_study(spec, alone, rng)
    outcome = source.rows.outcome
    places = [f"from time {start:g} to {stop:g}" for start, stop in zip(outcome.entry, outcome.time, strict=True)]
    cumulative_hazards = source.spans.cumulative_hazards(
        net_cumulative_hazards(alone.spec.structure, source.rows, alone.flat)
    )
    if isinstance(source.spans.known, Pooled):
        return _compare_opinion(source.spans.known, np.exp(-cumulative_hazards[:, 0]), places[0])
    return _compare_counts(source.spans.known, cumulative_hazards, places, rng)


def _compare_opinion(opinion: Pooled, survival: np.ndarray, where: str) -> _Line:
    """Compare experts' opinion of a survival probability with the study's posterior draws of it, ``survival``.

    The p-value is two-sided: twice the smaller of the chances that the experts' value is below, and above, the study's.
    """
    below = opinion.below(survival).mean()
    _, median, _ = opinion.interval(0.95)
    return _Line.of(where, median.item(), survival, 2 * min(below, 1 - below))


def _compare_counts(
    counts: Binomial, cumulative_hazards: np.ndarray, places: list[str], rng: np.random.Generator
) -> _Line:
    """Test whether survivor counts from outside the study agree with counts simulated from the study's posterior.

    They are compared in each span of time that the counts cover, and in all spans together. ``cumulative_hazards`` has
    the model's draws for those spans, with shape (draws, spans), and ``places`` describes each span in words.
    """
    survivors = np.vstack([counts.survivors, counts.replicated(cumulative_hazards, rng)])
    shares = np.column_stack([survivors / counts.at_risk, survivors.sum(axis=1) / counts.at_risk.sum()])
    return _most_extreme(shares, [*places, "per period on average"])


def _compare_earlier_study(spec: Specification, alone: Posterior, rng: np.random.Generator) -> _Line:
    """Compare an earlier study's Kaplan-Meier curves with those of simulated copies of it.

    The copies are simulated from ``alone``, the posterior from the present study without any outside source.
    """
    if spec.arguments.borrow is None:
        raise ValueError("Only a borrowed study has lifetimes.")
    structure = alone.spec.structure
    with diverted_warnings():
        rows = spec.arguments.row_coder(structure).rows(spec.arguments.borrow.data)
        facts = gather_facts(rows, structure, [])
    earlier = replace(alone.spec, stored_rows=rows, facts=facts, stored_horizons=None)
    outcome = rows.outcome
    event_times = outcome.midpoint[outcome.event] if outcome.event.any() else outcome.time
    times = np.unique(np.quantile(event_times, _EVENT_SHARES))
    strata = stratify(earlier, rows.frame, None)
    replicates = replicate_curves(Ensemble.of(earlier, alone.theta, alone.seed), strata, times, _REPLICATES, rng)
    columns = [
        np.vstack([survival_curve(outcome.take(positions))(times), replicates[label]])
        for label, positions in strata.items()
    ]
    stratum_texts = [f" with {label}" if len(strata) > 1 else "" for label in strata]
    return _most_extreme(np.hstack(columns), [f"at time {time:.3g}{each}" for each in stratum_texts for time in times])


def _most_extreme(values: np.ndarray, places: list[str]) -> _Line:
    """Test observed values against simulated ones by a global rank test, and report the most extreme comparison.

    ``values`` has shape (1 + replicates, comparisons), with the observed values first, and ``places`` describes each
    comparison in words. The p-value is the share of all lines of ``values`` whose most extreme rank, in either
    direction, is at least as extreme as the observed line's.
    """
    ranks = np.minimum(rankdata(values, "max", axis=0), rankdata(-values, "max", axis=0))
    observed = values[0]
    replicates = values[1:]
    extremes = ranks.min(axis=1)
    # Several observed values may tie in rank, as when they lie beyond every replicate. Of those, report the one that is
    # the most SDs from its replicates' mean.
    distances = np.abs(observed - replicates.mean(axis=0)) / (replicates.std(axis=0) + 1e-12)
    place = np.lexsort([-distances, ranks[0]])[0]
    return _Line.of(places[place], observed[place], replicates[:, place], np.mean(extremes <= extremes[0]))
