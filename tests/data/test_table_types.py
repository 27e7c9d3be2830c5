"""A table means the same whether NumPy, Arrow or Polars holds its columns."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayes_apgw as apgw
from bayes_apgw.data.covariates import factor_levels, levels_of
from bayes_apgw.data.durations import read_durations
from bayes_apgw.data.table import as_frame, is_missing

ID = 123_456_789_012_345_000
NAN = float("nan")


def arrow(values, kind=None):
    array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, kind)
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def dictionary(codes, levels, ordered=False):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), levels, ordered=ordered)


def column(values):
    table = pl.DataFrame({"x": values}) if isinstance(values, pl.Series) else pd.DataFrame({"x": values})
    return as_frame(table)["x"]


@pytest.mark.parametrize(
    "events",
    [
        arrow([1, NAN, 0, None], pa.float64()),
        arrow([1, NAN, 0, None], pa.float32()),
        arrow([1, NAN, 0, None], pa.float64()).astype("category"),
        arrow(dictionary([0, 1, 2, None], [1, NAN, 0])),
        arrow(dictionary([0, 1, 2, 3], ["1", None, "0", " "], ordered=True)),
        arrow(["1", "", "0", None], pa.string()),
        arrow([True, None, False, None]),
        pd.arrays.FloatingArray(np.array([1, NAN, 0, 0]), np.array([False, False, False, True])),
        pl.Series([1, NAN, 0, None], dtype=pl.Float64),
    ],
)
def test_a_missing_event_is_not_censored(events):
    kind = pl.DataFrame if isinstance(events, pl.Series) else pd.DataFrame
    with pytest.raises(apgw.DataError, match="missing: column 'e' in rows 1, 3"):
        apgw.Model(kind({"t": [1, 2, 3, 4], "e": events}), time="t", event="e", event_value=1)


def test_the_users_table_and_its_index_are_left_alone():
    table = pd.DataFrame({"x": arrow([1, NAN]), "y": arrow(["a", "b"])}).set_axis([7, 7])
    plain = as_frame(table)
    assert plain.index.tolist() == [7, 7]
    assert plain["y"].tolist() == ["a", "b"]
    assert all(isinstance(dtype, pd.ArrowDtype) for dtype in table.dtypes)


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (arrow(["b", "a"], pa.string()), ["a", "b"]),
        (arrow(["b", "a"], pa.large_string()), ["a", "b"]),
        (arrow(["b", "a"], pa.string_view()), ["a", "b"]),
        (arrow(dictionary([0, 1], ["b", "a"])), ["a", "b"]),
        (arrow(dictionary([0, 1], pa.array(["b", "a"], pa.string_view()))), ["a", "b"]),
        (arrow(dictionary([0, 1], [10, 9])), [9, 10]),
        (arrow(dictionary([2, 0], ["c", "b", "a"], ordered=True)), ["c", "a"]),
        (arrow(pa.chunked_array([dictionary([0], ["b"]), dictionary([0], ["a"])])), ["a", "b"]),
        (pl.Series(["b", "a"], dtype=pl.Categorical), ["a", "b"]),
        (pl.Series(["a", "b"], dtype=pl.Categorical), ["a", "b"]),
        (pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"])), ["b", "a"]),
        (pd.Categorical(["a", "b"], ["b", "a"]), ["b", "a"]),
    ],
)
def test_levels_are_sorted_unless_they_have_an_order_of_their_own(values, levels):
    assert factor_levels(column(values), declared=False) == levels
    assert levels_of(as_frame({"x": values})["x"]) == levels


def test_the_order_of_polars_rows_does_not_choose_the_reference():
    table = pl.DataFrame({"t": [1, 2, 3, 4], "arm": ["placebo", "placebo", "drug", "drug"]})
    for rows in (table, table.reverse()):
        model = apgw.Model(rows.cast({"arm": pl.Categorical}), time="t", beta="arm")
        assert model._spec.structure.factor_levels == {"arm": ["drug", "placebo"]}


@pytest.mark.parametrize(
    "table",
    [
        pl.DataFrame({"id": [ID + 1, ID + 2, None]}),
        pl.DataFrame({"id": [ID + 1, ID + 2, None]}, schema={"id": pl.UInt64}),
        pa.table({"id": [ID + 1, ID + 2, None]}),
        pd.DataFrame({"id": arrow([ID + 1, ID + 2, None])}),
        pd.DataFrame({"id": arrow(dictionary([0, 1, None], [ID + 1, ID + 2]))}),
        {"id": [ID + 1, ID + 2, None]},
    ],
)
def test_long_ids_stay_apart_beside_a_missing_one(table):
    ids = as_frame(table)["id"]
    assert levels_of(ids) == [ID + 1, ID + 2]
    assert is_missing(ids).tolist() == [False, False, True]


def test_long_ids_that_came_as_floats_are_doubted():
    with pytest.warns(apgw.DataWarning, match="'x' holds floats .* ids may have become one"):
        levels_of(column([float(ID + 1), float(ID + 2), 1.0]))


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("ns"), pa.timestamp("us", "UTC")]
)
def test_arrow_dates(kind):
    dates = pa.array([dt.date(2024, 1, 3), None]).cast(kind)
    origin = pd.Series(["2024-01-01"] * 2)
    np.testing.assert_array_equal(read_durations(column(arrow(dates)), origin, "days", None), [2, NAN])


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_arrow_durations(unit):
    spans = column(arrow([dt.timedelta(hours=36), None], pa.duration(unit)))
    np.testing.assert_array_equal(read_durations(spans, None, "days", None), [1.5, NAN])


@pytest.mark.parametrize(
    ("dates", "date_format"),
    [
        (np.array(["2000-01-02", "9999-12-31"], dtype="datetime64[us]"), None),
        ([dt.date(2000, 1, 2), dt.date(9999, 12, 31)], None),
        (["2000-01-02", "9999-12-31"], None),
        (["02/01/2000", "31/12/9999"], "%d/%m/%Y"),
    ],
)
def test_a_date_in_9999_is_counted_and_doubted(dates, date_format):
    origin = pd.Series(np.array(["2000-01-01"] * 2, dtype="datetime64[ns]"))
    with pytest.warns(apgw.DataWarning, match="'x' has a date as late as 9999-12-31 in row 1"):
        assert read_durations(column(dates), origin, "days", date_format).tolist() == [1, 2_921_939]


def test_dates_of_several_zones_in_one_column():
    dates = [dt.datetime.fromisoformat(f"2024-01-01T12:00{offset}") for offset in ("+02:00", "-03:00", "")]
    hours = read_durations(pd.Series(dates, dtype=object), pd.Series(["2024-01-01"] * 3), "hours", None)
    np.testing.assert_allclose(hours, [10, 15, 12])
