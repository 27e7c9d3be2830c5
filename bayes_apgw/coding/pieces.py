"""Rows cut into pieces of time in which every linear predictor is constant. The likelihood is a sum over pieces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.outcome import Outcome
from .rows import Rows
from .structure import Structure


class Pieces(NamedTuple):
    """Rows cut into pieces: parts of their time at risk in which every linear predictor is constant.

    Attributes
    ----------
    rows
        The pieces themselves, each coded as a row.
    owner
        The position of the original row that each piece belongs to, with shape (pieces,).
    continues
        Whether each piece belongs to the same subject as the piece before it, with shape (pieces,). A cure
        model needs this, because the chance of being cured at the start of a piece depends on the subject's cumulative
        hazard since time 0. Each subject's pieces are then in time order and cover all its time from 0, with weight 0
        where it wasn't observed. None if no cumulative hazard is carried from piece to piece.
    """

    rows: Rows
    owner: np.ndarray
    continues: np.ndarray | None

    def summed_by_row(self, terms: np.ndarray) -> np.ndarray:
        """Add up the log-likelihood ``terms`` of the pieces into which each row's time at risk was cut.

        ``terms`` has shape (draws, pieces), and the result has shape (draws, rows).
        """
        if np.array_equal(self.owner, np.arange(len(self.owner))):
            return terms
        order = np.argsort(self.owner, kind="stable")
        _, starts = np.unique(self.owner[order], return_index=True)
        return np.add.reduceat(terms[:, order], starts, axis=1)


def carries_hazard(structure: Structure, rows: Rows) -> bool:
    """Whether the likelihood must carry a subject's cumulative hazard from one part of its follow-up to the next.

    A model with a cure component must, if a subject has several rows or an effect changes with time.
    """
    has_several_rows = rows.subjects is not None and len(np.unique(rows.subjects)) < len(rows)
    return structure.has_cure_component and (has_several_rows or bool(structure.cuts))


def pieces_of(structure: Structure, rows: Rows, carried: bool) -> Pieces:
    """Cut each row's time at risk into pieces at the times when a covariate's effect changes.

    ``carried`` says that the likelihood carries each subject's cumulative hazard from piece to piece. The pieces are
    then sorted by subject and time, and pieces of weight 0 fill the time in which a subject wasn't observed.
    """
    owner = np.arange(len(rows))
    subject_of_row = rows.subject_numbers()
    if carried:
        rows, owner = _with_gap_rows(rows)
    if structure.cuts:
        rows, source = _split_at_cuts(rows, np.array(structure.cuts))
        owner = owner[source]
    continues = np.append(False, np.diff(subject_of_row[owner]) == 0) if carried else None
    return Pieces(rows, owner, continues)


def without_events(rows: Rows, entry: np.ndarray, time: np.ndarray, weights: np.ndarray) -> Rows:
    """A copy of the rows, each at risk from ``entry`` and censored at ``time``, with no background hazard.

    Without a cure component, each row's log-likelihood is then minus the model's cumulative hazard between the two
    times.
    """
    return replace(rows, outcome=Outcome(entry, time, np.full(len(rows), np.inf), weights), expected=None)


def before_entry(structure: Structure, rows: Rows) -> Rows:
    """Rows without events that cover each subject's time from 0 until it entered the study, with the subject's weight.

    Their likelihood is the probability of surviving to entry, which ``joint_entry=True`` conditions on. A subject who
    entered at time 0 gets a row of length 0.
    """
    history, source = _with_gap_rows(rows)
    at_entry = rows.outcome.take(rows.entry_rows()[rows.subject_numbers()[source]])
    start = history.outcome.entry
    history = without_events(history, start, np.minimum(history.outcome.time, at_entry.entry), at_entry.weights)
    unobserved = history.take(np.flatnonzero((start < at_entry.entry) | (start == 0)))
    return pieces_of(structure, unobserved, carried=False).rows


def _with_gap_rows(rows: Rows) -> tuple[Rows, np.ndarray]:
    """The rows sorted by subject and time, with a row of weight 0 added for each gap in a subject's observation.

    In a gap between two rows, a subject keeps the covariates of the earlier one. Before its first row, it has the
    covariates of that row. The second result is the position of the original row that each new row copies.
    """
    order = rows.in_order()
    is_first = np.append(True, np.diff(rows.subject_numbers()[order]) != 0)
    previous = np.where(is_first, order, np.roll(order, 1))
    seen_until = np.where(is_first, 0.0, rows.outcome.time[previous])
    has_gap = rows.outcome.entry[order] > seen_until

    sorted_position = np.repeat(np.arange(len(order)), 1 + has_gap)
    is_gap = np.append(np.diff(sorted_position) == 0, False)
    source = np.where(is_gap, previous[sorted_position], order[sorted_position])
    observed = rows.outcome.take(order[sorted_position])
    outcome = Outcome(
        entry=np.where(is_gap, seen_until[sorted_position], observed.entry),
        time=np.where(is_gap, observed.entry, observed.time),
        upper=np.where(is_gap, np.inf, observed.upper),
        weights=np.where(is_gap, 0.0, observed.weights),
    )
    return replace(rows.take(source), outcome=outcome), source


def _split_at_cuts(rows: Rows, cuts: np.ndarray) -> tuple[Rows, np.ndarray]:
    """The rows split into pieces at the times in ``cuts``, and the position of the row that each piece came from.

    Only a row's last piece keeps its event. Covariates' effects change at the cuts, so each piece gets the design
    matrices that hold in its own stretch of time.
    """
    last = np.searchsorted(cuts, rows.outcome.last_seen, side="left")
    first = np.minimum(np.searchsorted(cuts, rows.outcome.entry, side="right"), last)
    counts = last - first + 1
    source = np.repeat(np.arange(len(rows)), counts)
    period = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    is_last = period == last[source]

    rows = rows.take(source)
    whole_row = rows.outcome
    edges = np.concatenate([[0.0], cuts, [np.inf]])
    outcome = Outcome(
        entry=np.maximum(whole_row.entry, edges[period]),
        time=np.minimum(whole_row.time, edges[period + 1]),
        upper=np.where(is_last, whole_row.upper, np.inf),
        weights=whole_row.weights,
    )
    changing = {name: matrices[np.arange(len(rows)), period] for name, matrices in rows.period_matrices.items()}
    expected = rows.expected
    if expected is not None:
        # A row is cut into pieces of time, but its cumulative background hazard is for the whole row. So only the last
        # piece counts it.
        expected = replace(expected, over_follow_up=np.where(is_last, expected.over_follow_up, 0.0))
    return replace(rows, outcome=outcome, matrices=rows.matrices | changing, expected=expected), source
