import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayes_apgw as apgw
from bayes_apgw.api.any_model import table_of

TABLE = pd.DataFrame({"t": [1.0, 2, 3, 4], "e": [1, 0, 1, 1]})


def outcome(table=TABLE, **arguments):
    return apgw.Model(table, **{"time": "t", "event": "e"} | arguments)._spec.rows.outcome


@pytest.mark.parametrize(
    ("values", "event_value"),
    [
        ([True, False, True, True], None),
        (["Yes", "no", " YES", "y"], None),
        (["1", "0", "1.0", "1"], None),
        (pd.array([1, 0, 1, 1], dtype="Int64"), None),
        (pd.Categorical(["T", "F", "T", "T"]), None),
        ([2, 1, 2, 2], 2),
        ([2.0, 1, 2, 2], "2"),
        (["dead", "alive", "dead", "dead"], "Dead"),
        (["relapse", "lost", "death", "relapse"], ["relapse", "death"]),
    ],
)
def test_events_as_people_record_them(values, event_value):
    assert outcome(TABLE.assign(e=values), event_value=event_value).event.tolist() == [
        True,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"t": [-1, 2, 3, 4]}, {}, "'t' is negative in row 0. Time is counted from 0"),
        ({"t": [1, 2, np.inf, 4]}, {}, "'t' is not finite in row 2"),
        ({"t": [1, "2", "three", 4]}, {}, "'t' should hold numbers but has 'three' in row 2"),
        ({"t": [0, 2, 3, 4]}, {}, "'t' has an event at time 0.* row 0.*left_censor_zeros=2"),
        ({"e": [1, None, 0, 1]}, {}, "column 'e' in row 1.*missing=\"drop\""),
        ({"e": [1, 2, 2, 1]}, {}, "'e' holds 1, 2.*rows 1, 2.*event_value="),
        ({"e": [1, 2, 2, 1]}, {"event_value": 3}, "names 3, but column 'e' holds only 1, 2"),
        ({"e": ["dead", "Dead", "alive", "alive"]}, {"event_value": "dead"}, "differ only in case"),
        ({"e": 0}, {}, "No row has an event in column 'e'"),
        ({"s": [0, 3, 0, 0]}, {"entry": "s"}, "'s' is later than 't' in row 1"),
        ({"w": [1, 1, -1, 1]}, {"weights": "w"}, "'w' is negative in row 2"),
        ({"u": [1, None, 2, 4]}, {"time_upper": "u"}, "'u' is below 't' in row 2"),
        ({"u": [1, None, None, 4]}, {"time_upper": "u"}, "'u' is empty though 'e' marks an event in row 2"),
        ({"u": [1, 5, 3, 4]}, {"time_upper": "u"}, "'u' bounds an event though 'e' marks none in row 1"),
        (
            {"id": [1, 2, 2, 3], "s": [0, 0, 1, 0]},
            {"subject": "id", "entry": "s"},
            "overlapping periods for 2, in rows 1, 2",
        ),
        (
            {"id": [1, 1, 2, 3], "s": [0, 1, 0, 0]},
            {"subject": "id", "entry": "s"},
            "goes on after an event for 1",
        ),
        ({"t": pd.to_timedelta([1, 2, 3, 4], "D")}, {}, "time_unit="),
        ({"t": ["2020-01-02"] * 4}, {}, "holds dates.*origin="),
        (
            {"t": ["03/04/2020"] * 4, "o": "2020-01-01"},
            {"origin": "o", "time_unit": "days"},
            "'03/04/2020'.*date_format=",
        ),
        (
            {"t": ["2019-01-02"] * 4, "o": "2020-01-01"},
            {"origin": "o", "time_unit": "days"},
            "earlier than 'o'",
        ),
        ({}, {"time": "tt"}, "Did you mean 't'"),
        ({}, {"time": TABLE["t"]}, "name of a column"),
        ({}, {"fixed": {"kappa": -1}}, "above -1"),
        ({}, {"fixed": {"kappa": 1, "nu": 0}}, "both nu and kappa"),
        ({"x": [0, 0, 1, 1]}, {"fixed": {"gamma": 1}, "alpha": "x"}, "gamma is fixed"),
        ({}, {"fixed": {"phi": 2}, "time_scale": 1}, "both set the time scale"),
        ({}, {"nu": 0.5}, "use fixed="),
        ({}, {"cure": "1", "fixed": {"kappa": -0.5}}, "kappa must be 0 or more"),
        ({}, {"time_scale": 0}, "positive number"),
        ({}, {"tau": "e"}, "is the outcome"),
    ],
)
def test_bad_outcomes_name_the_column_the_rows_and_the_way_out(columns, arguments, message):
    with pytest.raises(apgw.DataError, match=message):
        outcome(TABLE.assign(**columns), **arguments)


def test_zeros_can_be_left_censored_and_censoring_at_zero_counts_for_nothing():
    found = outcome(TABLE.assign(t=[0, 0, 3, 4]), left_censor_zeros=0.5)
    assert (found.time.tolist(), found.upper.tolist()) == ([0, 0, 3, 4], [0.5, np.inf, 3, 4])
    with_zero, without = (
        apgw.Model(table, time="t", event="e", fixed={"kappa": 1}).mle().loglik
        for table in (TABLE.assign(t=[1, 0, 3, 4]), TABLE.drop(index=1))
    )
    assert with_zero == pytest.approx(without, abs=1e-10)


def test_durations_from_timedeltas_and_dates():
    start, spans = pd.Timestamp("2020-02-27"), pd.to_timedelta([7, 14, 21, 28], "D")
    for columns, arguments in [
        ({"t": spans}, {}),
        ({"t": start + spans, "o": start}, {"origin": "o"}),
        ({"t": (start + spans).date, "o": "2020-02-27"}, {"origin": "o"}),
        (
            {"t": (start + spans).strftime("%d/%m/%Y"), "o": "27/02/2020"},
            {"origin": "o", "date_format": "%d/%m/%Y"},
        ),
    ]:
        assert outcome(TABLE.assign(**columns), time_unit="weeks", **arguments).time.tolist() == [1, 2, 3, 4]


def test_dropping_incomplete_rows_says_how_many():
    with pytest.warns(apgw.DataWarning, match="Dropped 1 of 4 rows.*1 in 'e'"):
        model = apgw.Model(TABLE.assign(e=["1", " ", "0", "1"]), time="t", event="e", missing="drop")
    assert "incomplete rows dropped: 1" in repr(model)
    assert table_of(model)["t"].tolist() == [1, 3, 4]


def test_polars_and_other_letter_case():
    assert outcome(pl.DataFrame({"T": [1.0, 2], " E": [True, False]})).upper.tolist() == [1, np.inf]


def test_a_model_is_immutable_and_keeps_its_own_copy():
    table, fixed = TABLE.copy(), {"kappa": 1}
    model = apgw.Model(table, time="t", event="e", fixed=fixed)
    before = repr(model)
    table["t"] *= 2
    fixed["kappa"] = 2
    assert repr(model.update()) == before
    with pytest.raises(AttributeError):
        model.beta = "x"


def test_printing_shows_the_equations_priors_scale_and_counts(melanoma):
    text = repr(apgw.Model(melanoma, time="time", event="event", beta="treatment"))
    scale = melanoma.loc[melanoma["event"] == 1, "time"].median()
    for part in (
        "H(t) =",
        "beta[treatment]  ~ Normal(0, 2.5)",
        "nu[Intercept]",
        f"Time scale: {scale:.5g}",
        "196 events, 88 right",
    ):
        assert part in text
