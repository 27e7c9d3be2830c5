"""Tables come back from netCDF with the values that went in."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_apgw as apgw
from bayes_apgw.data.durations import read_durations
from bayes_apgw.storage.frames import from_group, to_group
from tests.examples import quick_fit
from tests.seeds import shifted

ID = 123_456_789_012_345_000


def reopened(frame, tmp_path):
    to_group(frame).to_netcdf(tmp_path / "table.nc", engine="h5netcdf")
    return from_group(xr.load_dataset(tmp_path / "table.nc", engine="h5netcdf"))


def exact(values):
    """As Python's own numbers, which don't take an integer and its nearest float for equal."""
    return [None if pd.isna(value) else value for value in pd.Series(values).astype(object).tolist()]


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([ID + 1, ID + 2, -ID - 1], "int64"),
        ([ID + 1, ID + 2, -ID - 1], "Int64"),
        ([ID + 1, ID + 2, None], "Int64"),
        ([ID + 1, ID + 2, None], "int64[pyarrow]"),
        ([2**64 - 1, 2**64 - 2, 0], "uint64"),
        ([2**64 - 1, 2**64 - 2, 0], "UInt64"),
        ([2**64 - 1, 2**64 - 2, None], "UInt64"),
        ([2**64 + 1, 2**64 + 2, None], object),
        ([ID + 1, ID + 2, 1.5], object),
        ([None, None, None], "Int8"),
    ],
)
def test_long_integers_survive_as_values_levels_and_index(tmp_path, ids, dtype):
    values = pd.Series(ids, dtype=dtype)
    codes, levels = pd.factorize(values)
    frame = pd.DataFrame({"id": values, "level": pd.Categorical.from_codes(codes, levels)})
    back = reopened(frame.set_axis(pd.Index(values, dtype=dtype)), tmp_path)
    assert exact(back["id"]) == ids
    assert exact(back.index) == ids
    assert back["level"].cat.categories.tolist() == [each for each in ids if each is not None]
    assert back["level"].cat.codes.tolist() == codes.tolist()


def test_a_date_in_9999_survives(tmp_path):
    back = reopened(pd.DataFrame({"end": [dt.date(9999, 12, 31), None]}), tmp_path)
    assert exact(back["end"]) == [dt.datetime(9999, 12, 31), None]


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", dt.timezone(dt.timedelta(hours=9)), dt.timezone(dt.timedelta(hours=9), "Ward")]
)
def test_the_time_from_a_day_to_an_instant_survives(tmp_path, zone):
    frame = pd.DataFrame({"start": [dt.date(2024, 1, 1)], "end": [pd.Timestamp("2024-01-02 05:00", tz=zone)]})
    before, after = (read_durations(each.end, each.start, "hours", None) for each in (frame, reopened(frame, tmp_path)))
    assert after == before


def test_a_fit_keeps_long_ids_of_subjects_and_groups_apart(tmp_path):
    rng = np.random.default_rng(shifted(1))
    table = pd.DataFrame(
        {
            "t": rng.exponential(size=60),
            "id": pd.array(ID + np.arange(60), dtype="Int64"),
            "centre": pd.array(ID + np.arange(60) % 6, dtype="UInt64"),
        }
    )
    model = apgw.Model(table, time="t", subject="id", groups={"beta": "centre"}, beta="1")
    fit = quick_fit(model)
    fit.save(tmp_path / "fit.nc")
    loaded = apgw.load(tmp_path / "fit.nc")
    assert loaded._spec.rows.frame["id"].tolist() == table["id"].tolist()
    centres = {"centre": [ID + 1, ID + 2]}
    survival = loaded.survival(centres, times=1).draws
    assert survival.equals(fit.survival(centres, times=1).draws)
    assert (survival.isel(row=0) != survival.isel(row=1)).all()
