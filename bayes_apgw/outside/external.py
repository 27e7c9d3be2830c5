"""Turns the survivor counts and experts' opinions of ``external=`` into rows for one model's likelihood."""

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

# The name of a temporary column for the time at which a survivor count's or an opinion's interval ends. The leading
# space keeps it apart from covariates' names.
_END_COLUMN = " end"


def external_sources(sources: Sequence[External], coder: RowCoder) -> list[OutsideSource]:
    """Check each table of survivor counts and each expert opinion, and turn it into rows for one model's likelihood.

    ``coder`` holds that model's formulas, groups and background hazard.
    """
    coded = []
    for label, source in zip(_labels(sources), sources, strict=True):
        try:
            if isinstance(source, SurvivorCounts):
                coded.append(_counts_source(label, source, coder))
            else:
                coded.append(_opinion_source(label, stated(source), coder))
        except DataError as error:
            raise DataError(f"In the {label} of external=: " + message_of(error)) from None
    _refuse_rising_survival([stated(source) for source in sources if isinstance(source, Opinion)])
    return coded


def _labels(sources: Sequence[External]) -> list[str]:
    """A label for each source: "counts" or "opinion", numbered as in "counts_2" where there are several of a kind."""
    kinds = ["counts" if isinstance(source, SurvivorCounts) else "opinion" for source in sources]
    number_of_kind = Counter(kinds)
    return [
        kind if number_of_kind[kind] == 1 else f"{kind}_{kinds[: k + 1].count(kind)}" for k, kind in enumerate(kinds)
    ]


def _counts_source(label: str, source: SurvivorCounts, coder: RowCoder) -> OutsideSource:
    columns = select(source.table, [source.start, source.stop, source.at_risk, source.survivors])
    start, stop, at_risk, survivors = (numbers(values) for _, values in columns.items())
    rows, background = _coded_spans(source.table, start, stop, coder, "Add it to the table.")
    counts = Binomial(at_risk, survivors)
    check_counts(columns[source.stop], rows, counts, background, coder.background)
    periods = f"{len(start):,} periods" if len(start) > 1 else "a period"
    description = f"the likelihood of survivor counts for {periods} from time {start.min():g} to {stop.max():g}"
    if source.hazard_ratio != 1:
        description += f", in a population with a hazard ratio of {source.hazard_ratio:g}"
    return _weighted(
        OutsideSource(label, description, rows, Spans(counts, background, source.hazard_ratio)), source.weight
    )


def _opinion_source(label: str, opinion: StatedOpinion, coder: RowCoder) -> OutsideSource:
    """An expert opinion about survival as one row for the likelihood of the model that ``coder`` belongs to.

    The opinion is refused if it names a column that the model doesn't use, or if its 95% interval lies wholly above the
    survival that the background hazard alone allows.
    """
    table = pd.DataFrame(opinion.at, index=[0])
    needed = coder.structure.covariates + coder.other_columns
    if unused := [column for column in table if all(find_column(table, name) != column for name in needed)]:
        raise DataError(f"The model doesn't tell subjects apart by {listing(unused)}. Leave that out of the opinion.")
    rows, background = _coded_spans(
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
    """Survivor counts or an opinion with the likelihood raised to the power ``weight``, and a text that says so."""
    if weight == 1:
        return source
    return replace(source.to_the_power(weight), description=f"{source.description}, to the power {weight:g}")


def _coded_spans(
    table: pd.DataFrame, start: np.ndarray, stop: np.ndarray, coder: RowCoder, remedy: str
) -> tuple[Rows, np.ndarray]:
    """The intervals from ``start`` to ``stop`` as rows without events, and the cumulative background hazard over each.

    The intervals are those of survivor counts or an opinion. ``table`` has each one's covariates, and ``coder`` turns
    them into the model's arrays. ``remedy`` tells the user what to do if the table lacks a column that the model needs.
    """
    needed = list(dict.fromkeys(coder.structure.covariates + coder.other_columns))
    if absent := [column for column in needed if find_column(table, column) is None]:
        in_groups = " With groups=, it must be about one of the fitted groups." if coder.structure.groups else ""
        raise DataError(f"The model needs to know {listing(absent)}. " + remedy + in_groups)
    frame = complete_rows(select(table, needed), needed, "raise", "Fill them in.")
    outcome = Outcome(start, stop, np.full(len(frame), np.inf), np.ones(len(frame)))
    net_coder = replace(coder, columns=OutcomeColumns(time=_END_COLUMN), background=None)
    rows = net_coder.assemble(
        frame.assign(**{_END_COLUMN: stop}), outcome, net_coder.matrices(frame, outcome), check_background=False
    )

    cumulative_background = np.zeros(len(frame))
    if coder.background is not None:
        cumulative_background = np.diff(coder.background.schedules(frame).cumulative(np.column_stack([start, stop])))[
            :, 0
        ]
    return replace(rows, frame=frame), cumulative_background


def _refuse_rising_survival(opinions: list[StatedOpinion]) -> None:
    """Raise an error if two expert opinions about the same subjects imply that survival rises with time.

    They do if one is about a stretch of time that contains the other's, and yet its 95% interval for survival lies
    wholly above the other's.
    """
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
