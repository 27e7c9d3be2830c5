"""The sources of ``external=``, as `OutsideSource` about one model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from ..coding.rows import RowCoder, Rows
from ..data.outcome import Outcome, OutcomeColumns
from ..data.table import complete_rows, find_column, numbers, select
from ..errors import DataError, Message, listing, message_of
from .count_checks import check_counts
from .counts import Binomial, SurvivorCounts
from .opinion import Opinion, StatedOpinion, stated
from .source import OutsideSource, Spans

type External = SurvivorCounts | Opinion

# A column for the spans' ends, whose name no covariate has.
_END = " end"


def external_sources(sources: Sequence[External], coder: RowCoder) -> list[OutsideSource]:
    made = []
    for label, source in zip(_labels(sources), sources, strict=True):
        try:
            if isinstance(source, SurvivorCounts):
                made.append(_counts(label, source, coder))
            else:
                made.append(_opinion(label, stated(source), coder))
        except DataError as error:
            raise DataError(f"In the {label} of external=: " + message_of(error)) from None
    _refuse_rising_survival([stated(source) for source in sources if isinstance(source, Opinion)])
    return made


def _labels(sources: Sequence[External]) -> list[str]:
    """They are numbered where there are several of a kind."""
    kinds = ["counts" if isinstance(source, SurvivorCounts) else "opinion" for source in sources]
    totals = Counter(kinds)
    return [kind if totals[kind] == 1 else f"{kind}_{kinds[: k + 1].count(kind)}" for k, kind in enumerate(kinds)]


def _counts(label: str, source: SurvivorCounts, coder: RowCoder) -> OutsideSource:
    own = select(source.table, [source.start, source.stop, source.at_risk, source.survivors])
    start, stop, at_risk, survivors = (numbers(values) for _, values in own.items())
    rows, background = _coded(source.table, start, stop, coder, "Add it to the table.")
    counts = Binomial(at_risk, survivors)
    check_counts(own[source.stop], rows, counts, background, coder.background)
    periods = f"{len(start):,} periods" if len(start) > 1 else "a period"
    description = f"the likelihood of survivor counts for {periods} from time {start.min():g} to {stop.max():g}"
    if source.hazard_ratio != 1:
        description += f", in a population with a hazard ratio of {source.hazard_ratio:g}"
    return _weighted(
        OutsideSource(label, description, rows, Spans(counts, background, source.hazard_ratio)), source.weight
    )


def _opinion(label: str, opinion: StatedOpinion, coder: RowCoder) -> OutsideSource:
    table = pd.DataFrame(opinion.at, index=[0])
    needed = coder.structure.covariates + coder.other_columns
    if unused := [column for column in table if all(find_column(table, name) != column for name in needed)]:
        raise DataError(f"The model doesn't tell subjects apart by {listing(unused)}. Leave that out of the opinion.")
    rows, background = _coded(
        table,
        np.array([opinion.given]),
        np.array([opinion.time]),
        coder,
        Message("Give it in at=.", "Give it under the key at."),
    )
    lower, _, _ = opinion.pooled.interval(0.95)
    if lower > np.exp(-background):
        raise DataError(
            f"This is {opinion.description}, but the background hazard alone leaves {np.exp(-background).item():.3g}. "
            "With a background, an opinion is about survival from every cause."
        )
    return _weighted(OutsideSource(label, opinion.description, rows, Spans(opinion.pooled, background)), opinion.weight)


def _weighted(source: OutsideSource, weight: float) -> OutsideSource:
    if weight == 1:
        return source
    return replace(source.to_the_power(weight), description=f"{source.description}, to the power {weight:g}")


def _coded(
    table: pd.DataFrame, start: np.ndarray, stop: np.ndarray, coder: RowCoder, remedy: str
) -> tuple[Rows, np.ndarray]:
    """The spans as rows without events, and the background's cumulative hazard over each."""
    needed = list(dict.fromkeys(coder.structure.covariates + coder.other_columns))
    if absent := [column for column in needed if find_column(table, column) is None]:
        in_groups = " With groups=, it must be about one of the fitted groups." if coder.structure.groups else ""
        raise DataError(f"The model needs to know {listing(absent)}. " + remedy + in_groups)
    frame = complete_rows(select(table, needed), needed, "raise", "Fill them in.")
    outcome = Outcome(start, stop, np.full(len(frame), np.inf), np.ones(len(frame)))
    plain = replace(coder, columns=OutcomeColumns(time=_END), background=None)
    rows = plain.assemble(frame.assign(**{_END: stop}), outcome, plain.matrices(frame, outcome), check_background=False)

    totals = np.zeros(len(frame))
    if coder.background is not None:
        totals = np.diff(coder.background.schedules(frame).cumulative(np.column_stack([start, stop])))[:, 0]
    return replace(rows, frame=frame), totals


def _refuse_rising_survival(opinions: list[StatedOpinion]) -> None:
    for short, long in permutations(opinions, 2):
        covers = (
            long.given <= short.given and short.time <= long.time and long.time - long.given > short.time - short.given
        )
        lower, _, _ = long.pooled.interval(0.95)
        _, _, upper = short.pooled.interval(0.95)
        if covers and short.at == long.at and lower > upper:
            raise DataError(
                f"Survival can't rise, but external= has {short.description}, and {long.description}. If one is "
                "about those who have survived for a time, say so with " + Message("given=.", "the key given.")
            )
