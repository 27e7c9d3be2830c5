"""Rows cut into the pieces that the likelihood adds up, in each of which every predictor is constant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from .rows import Rows
from .structure import Structure


class Pieces(NamedTuple):
    """``owner`` is the position of each piece's row.

    In a mixture, the chance of being cured at a piece's entry depends on all the hazard that its subject has met.
    There each subject's pieces are in order and cover all its time from 0, with weight 0 where it wasn't observed,
    and ``continues`` marks all but its first. Elsewhere that is None.
    """

    rows: Rows
    owner: np.ndarray
    continues: np.ndarray | None

    def summed_by_row(self, terms: np.ndarray) -> np.ndarray:
        """From values by draw and piece."""
        if np.array_equal(self.owner, np.arange(len(self.owner))):
            return terms
        order = np.argsort(self.owner, kind="stable")
        _, starts = np.unique(self.owner[order], return_index=True)
        return np.add.reduceat(terms[:, order], starts, axis=1)


def carries_hazard(structure: Structure, rows: Rows) -> bool:
    has_several_rows = rows.subjects is not None and len(np.unique(rows.subjects)) < len(rows)
    return structure.mixture and (has_several_rows or bool(structure.cuts))


def pieces_of(structure: Structure, rows: Rows, carried: bool) -> Pieces:
    owner = np.arange(len(rows))
    units = rows.units()
    if carried:
        rows, owner = _with_unobserved_spans(rows)
    if structure.cuts:
        rows, source = _cut(rows, np.array(structure.cuts))
        owner = owner[source]
    continues = np.append(False, np.diff(units[owner]) == 0) if carried else None
    return Pieces(rows, owner, continues)


def without_events(rows: Rows, entry: np.ndarray, time: np.ndarray, weights: np.ndarray) -> Rows:
    """Rows whose log-likelihood is minus their net cumulative hazard over these spans."""
    return replace(rows, outcome=Outcome(entry, time, np.full(len(rows), np.inf), weights), expected=None)


def before_entry(structure: Structure, rows: Rows) -> Rows:
    """Each subject's time before it was first observed."""
    spans, source = _with_unobserved_spans(rows)
    entering = rows.outcome.take(rows.entry_rows()[rows.units()[source]])
    start = spans.outcome.entry
    spans = without_events(spans, start, np.minimum(spans.outcome.time, entering.entry), entering.weights)
    unobserved = spans.take(np.flatnonzero((start < entering.entry) | (start == 0)))
    return pieces_of(structure, unobserved, carried=False).rows


def _with_unobserved_spans(rows: Rows) -> tuple[Rows, np.ndarray]:
    """In a gap a subject keeps the covariates that it last had; before entry, it has its first."""
    order = rows.in_order()
    is_first = np.append(True, np.diff(rows.units()[order]) != 0)
    previous = np.where(is_first, order, np.roll(order, 1))
    seen_until = np.where(is_first, 0.0, rows.outcome.time[previous])
    has_gap = rows.outcome.entry[order] > seen_until

    place = np.repeat(np.arange(len(order)), 1 + has_gap)
    is_gap = np.append(np.diff(place) == 0, False)
    source = np.where(is_gap, previous[place], order[place])
    own = rows.outcome.take(order[place])
    outcome = Outcome(
        entry=np.where(is_gap, seen_until[place], own.entry),
        time=np.where(is_gap, own.entry, own.time),
        upper=np.where(is_gap, np.inf, own.upper),
        weights=np.where(is_gap, 0.0, own.weights),
    )
    return replace(rows.take(source), outcome=outcome), source


def _cut(rows: Rows, cuts: np.ndarray) -> tuple[Rows, np.ndarray]:
    last = np.searchsorted(cuts, rows.outcome.last_seen, side="left")
    first = np.minimum(np.searchsorted(cuts, rows.outcome.entry, side="right"), last)
    counts = last - first + 1
    source = np.repeat(np.arange(len(rows)), counts)
    period = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    is_last = period == last[source]

    rows = rows.take(source)
    own = rows.outcome
    edges = np.concatenate([[0.0], cuts, [np.inf]])
    outcome = Outcome(
        entry=np.maximum(own.entry, edges[period]),
        time=np.minimum(own.time, edges[period + 1]),
        upper=np.where(is_last, own.upper, np.inf),
        weights=own.weights,
    )
    changing = {name: matrices[np.arange(len(rows)), period] for name, matrices in rows.period_matrices.items()}
    expected = rows.expected
    if expected is not None:  # The background is a constant of each row, to be counted once.
        expected = replace(expected, over_follow_up=np.where(is_last, expected.over_follow_up, 0.0))
    return replace(rows, outcome=outcome, matrices=rows.matrices | changing, expected=expected), source
