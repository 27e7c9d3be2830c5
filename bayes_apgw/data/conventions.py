"""Checks for tables whose conventions would make the model misread them, such as CDISC clinical trial data."""

import re

import pandas as pd

from ..errors import DataError, DataWarning, Message, listing, warn
from .outcome import OutcomeColumns
from .table import distinct, find_column, folded

# Words in the name of an event column which show that 1 means censored, so that events would be read the wrong way
# round. They give an error. "cens", "censrec" and "failcens" are left out, as they mark events in well-known data.
_MARKS_CENSORING = {"cnsr", "censored"}
# Words in the name of an event column which suggest that 1 means censored. They give only a warning, because "censor"
# marks events in some data.
_MAY_MARK_CENSORING = {"censor", "censoring", "censure", "censorship"}


def check_conventions(data: pd.DataFrame, outcome: OutcomeColumns, used: list[str]) -> None:
    """Raise or warn if the names of the table's columns suggest that the model would misread it.

    The checks are for an event column that marks censoring, for several endpoints in one table, and for subjects with
    several rows when ``subject=`` is not given. ``used`` names the model's covariate and group columns.
    """
    if outcome.event is not None and outcome.event_value is None:
        _check_event_name(outcome.event)
    used = [folded(name) for name in used]
    if not {"paramcd", "param"} & set(used):
        _refuse_stacked_endpoints(data)
    ids = find_column(data, "USUBJID")
    if ids is not None and outcome.subject is None and "usubjid" not in used and data[ids].dropna().duplicated().any():
        warn(
            f"Column {ids!r} has subjects with several rows, and each row counts as a subject of its own. Keep one "
            "row for each, or give start-stop rows entry= and subject=.",
            DataWarning,
        )


def _check_event_name(name: str) -> None:
    """Raise or warn if the event column's name suggests that it marks censoring and not events."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    words = set(re.findall(r"[a-z]+", spaced.casefold()))
    # The endpoint's name is often joined to the word, as in OSCNSR or pfscensored.
    words |= set(re.findall(r"cnsr|(?<!un)(?<!non)(?<!not)censor(?:ed)?", spaced.casefold()))
    remedy = "Say which value means an event: event_value=0 if 1 is censored, as in CDISC data, or else event_value=1."
    if words & _MARKS_CENSORING:
        raise DataError(f"By its name, column {name!r} marks the censored, but event= marks the events. " + remedy)
    if words & _MAY_MARK_CENSORING:
        warn(
            f"In column {name!r}, 1 or yes is read as an event, though its name suggests censoring. {remedy}",
            DataWarning,
        )


def _refuse_stacked_endpoints(data: pd.DataFrame) -> None:
    """Raise if the table holds several endpoints, which would be fitted as if they were one.

    A CDISC time-to-event data set has a row for each subject and endpoint, and names the endpoint in PARAMCD or PARAM.
    """
    column = find_column(data, "PARAMCD")
    if column is None and find_column(data, "AVAL") is not None:
        column = find_column(data, "PARAM")
    endpoints = [] if column is None else distinct(data[column])
    if len(endpoints) > 1:
        first = endpoints[0]
        remedy = Message(f"data[data[{column!r}] == {first!r}]", f"--where '{column}={first}'")
        raise DataError(
            f"Column {column!r} shows that this table stacks several endpoints: {listing(endpoints)}. "
            "Pick one, as with " + remedy + "."
        )
