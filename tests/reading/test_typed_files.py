"""Workbooks and the files of SAS, SPSS, Stata and R."""

import gzip
import re
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayes_apgw import Model
from bayes_apgw.errors import DataError, DataWarning
from bayes_apgw.reading import source
from bayes_apgw.reading.read import read_data

openpyxl = pytest.importorskip("openpyxl")
pyreadstat = pytest.importorskip("pyreadstat")
rdata = pytest.importorskip("rdata")

WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, path: rdata.write_rds(path, table),
    "RData": lambda table, path: rdata.write_rda(path, {"study": table, "seed": 1}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_melanoma_table_or_an_error_if_cut_short(tmp_path, clean_melanoma, suffix):
    path = tmp_path / f"mélanome.{suffix}"
    WRITERS[suffix](clean_melanoma, path)
    assert_frame_equal(read_data(path), clean_melanoma, rtol=1e-14, atol=0)
    path.write_bytes(path.read_bytes()[:-501])
    with pytest.raises(DataError, match="cut short"):
        read_data(path)


@pytest.mark.parametrize(("suffix", "package"), [("xlsx", "openpyxl"), ("dta", "pyreadstat"), ("rds", "rdata")])
def test_a_missing_reader_is_named(tmp_path, clean_melanoma, monkeypatch, suffix, package):
    path = tmp_path / f"study.{suffix}"
    WRITERS[suffix](clean_melanoma.head(), path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=f"pip install {package}$"):
        read_data(path)


def test_readers_load_only_on_use():
    code = "import sys, bayes_apgw.reading.read; print({'openpyxl', 'pyreadstat', 'rdata'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "study.xlsx")
    return tmp_path / "study.xlsx"


def test_cells_keep_their_types(tmp_path):
    rows = [
        ["Trial"],
        ["t ", "seen", "stay", "dead"],
        [1.234, datetime(2024, 2, 1), timedelta(hours=30), True],
        ["2,5", "NA", None, False],
        ["#N/A", datetime(2024, 3, 1), timedelta(hours=2), True],
    ]
    table = read_data(workbook(tmp_path, Notes=[["Read me"]], Data=rows))
    np.testing.assert_array_equal(table.t, [1.234, 2.5, np.nan])
    assert table.seen.dt.month.dropna().tolist() == [2, 3]
    assert table.stay.dt.total_seconds().dropna().tolist() == [30 * 3600, 2 * 3600]
    assert table.dead.tolist() == ["TRUE", "FALSE", "TRUE"]


def formatted_workbook(tmp_path, serials, number_format, epoch=datetime(1899, 12, 30)):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [["Trial"], [], ["id", "t"], *enumerate(serials)]:
        book.active.append(row)
    for cell in book.active["B"][3:]:
        cell.number_format = number_format
    book.save(tmp_path / "study.xlsx")
    return tmp_path / "study.xlsx"


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
@pytest.mark.parametrize(
    "number_format", ["h:mm", "hh:mm:ss", "mm:ss", "[h]:mm", "[$-x-systime]h:mm AM/PM", 'd "days" h:mm']
)
def test_excel_durations_run_past_a_day(tmp_path, number_format, epoch):
    # Days 59 and 60 lie around the 29 February that Excel gives 1900.
    days = [0.25, 1, 1.25, 58.5, 59.5, 60, 60.5, 61, 400.75, -0.25]
    table = read_data(formatted_workbook(tmp_path, days, number_format, epoch))
    assert table.t.tolist() == [timedelta(days=each) for each in days]


@pytest.mark.parametrize(
    ("number_format", "serial", "date"),
    [
        ("h:mm", 45292.5, datetime(2024, 1, 1, 12)),
        ("yyyy-mm-dd h:mm", 367.5, datetime(1901, 1, 1, 12)),
        ("[$-en-US]d-mmm", 367, datetime(1901, 1, 1)),
        ("yyyy-mm-dd", 2958465, datetime(9999, 12, 31)),
    ],
)
def test_excel_dates_are_not_taken_for_durations(tmp_path, number_format, serial, date):
    assert read_data(formatted_workbook(tmp_path, [serial], number_format)).t.tolist() == [date]


def test_a_number_that_excel_made_a_date_is_a_stray_word(tmp_path):
    rows = [["t", "e"], [2.5, 1], [datetime(2024, 5, 1), 0], [3, 1]]
    assert read_data(workbook(tmp_path, Data=rows)).t.tolist() == ["2.5", "2024-05-01", "3"]


@pytest.mark.parametrize(
    ("cell", "message"), [("#VALUE!", "'#VALUE!' on row 3"), ("=A2*2", "Cell A3 holds a formula without")]
)
def test_cells_without_a_value(tmp_path, cell, message):
    with pytest.raises(DataError, match=message):
        read_data(workbook(tmp_path, Data=[["t", "e"], [1, 1], [cell, 0], [3, 1]]))


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path, Old=[["t"], [1]], New=[["t"], [2]])
    with pytest.raises(DataError, match=r"'Old', 'New'.*sheet="):
        read_data(path)
    with pytest.raises(DataError, match="Did you mean 'New'"):
        read_data(path, sheet="new")
    assert read_data(path, sheet="New").t.tolist() == [2]


def test_rows_beyond_the_declared_range_are_read(tmp_path):
    path = workbook(tmp_path, Data=[["t"], [1], [2], [3]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "short.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:A4", b"A1:A2"))
    assert read_data(tmp_path / "short.xlsx").t.tolist() == [1, 2, 3]


def test_the_limit_applies_to_unpacked_content(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES", 100_000)
    (tmp_path / "big.rds").write_bytes(gzip.compress(bytes(200_000)))
    for path in (tmp_path / "big.rds", workbook(tmp_path, Data=[[str(n) * 30_000] for n in range(9)])):
        assert path.stat().st_size < 100_000
        with pytest.raises(DataError, match="exceeds the limit"):
            read_data(path)


def test_spss_labels_and_user_missing_values(tmp_path):
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"stage": [2, 1, 9, 3], "age": [50, 999, 60, 70], "site": ["a ", "", "zz", "b"]}),
        path,
        variable_value_labels={"stage": {1: "Low", 2: "High", 3: "High", 9: "Refused"}, "age": {999: "Lost"}},
        missing_ranges={"stage": [9], "site": ["zz"]},
    )
    with pytest.warns(DataWarning, match="'age'.*999 = Lost"):
        assert read_data(path).age.tolist() == [50, 999, 60, 70]
    table = read_data(path, na_values=["999"])
    assert list(table.stage.cat.categories) == ["Low", "High (2)", "High (3)"]
    assert table.stage.cat.codes.tolist() == [1, 0, -1, 2]
    assert table.age.dropna().tolist() == [50, 60, 70]
    assert table.site.dropna().tolist() == ["a", "b"]
    np.testing.assert_array_equal(read_data(path, as_is=["stage", "age"]).stage, [2, 1, np.nan, 3])


def test_spss_durations_run_past_a_day(tmp_path):
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(pd.DataFrame({"stay": [30 * 3600.0, 60.0]}), path, variable_format={"stay": "TIME8"})
    assert read_data(path).stay.tolist() == [timedelta(hours=30), timedelta(minutes=1)]


def test_stata_dates_and_tagged_missing_values(tmp_path):
    path = tmp_path / "study.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1.5, "a", 2.0], "seen": [0.0, 31.0, np.nan]}),
        path,
        missing_user_values={"x": ["a"]},
        variable_value_labels={"x": {"a": "Refused"}},
        variable_format={"seen": "%td"},
    )
    table = read_data(path)
    np.testing.assert_array_equal(table.x, [1.5, np.nan, 2])
    assert table.seen.dropna().tolist() == [datetime(1960, 1, 1), datetime(1960, 2, 1)]
    assert table.seen.dtype.kind == "M"


def formatted_file(tmp_path, suffix, display_format, counts):
    path = tmp_path / f"study.{suffix}"
    write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
    write(pd.DataFrame({"t": counts, "id": range(len(counts))}), path, variable_format={"t": display_format})
    return path


@pytest.mark.parametrize(
    ("suffix", "display_format", "count", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", 31, datetime(1960, 2, 1)),
        ("dta", "%-tdMon_dd,_CCYY", -1, datetime(1959, 12, 31)),
        ("dta", "%dD_m_Y", 31, datetime(1960, 2, 1)),
        ("dta", "%td", 2_936_549, datetime(9999, 12, 31)),
        ("dta", "%tcDDmonCCYY_HH:MM", 90_000_001, datetime(1960, 1, 2, 1, 0, 0, 1000)),
        ("dta", "%tcmon", 90_000_000, datetime(1960, 1, 2, 1)),
        ("dta", "%tc", 253_717_919_999_999, datetime(9999, 12, 31, 23, 59, 59, 999_000)),
        ("dta", "%tchh:MM", 3_720_000, timedelta(minutes=62)),
        ("dta", "%tCHH:MM:SS.sss", 108_000_000, timedelta(hours=30)),
        ("dta", "%tcHh:MM_a.m.", 3_720_000, timedelta(minutes=62)),
        ("dta", "%tw", 53, datetime(1961, 1, 8)),
        ("dta", "%tmCCYY!mNN", -1, datetime(1959, 12, 1)),
        ("dta", "%tq", 5, datetime(1961, 4, 1)),
        ("dta", "%th", 3, datetime(1961, 7, 1)),
        ("dta", "%ty", 2010, 2010),
        ("dta", "%9.0g", 31, 31),
        ("sav", "EDATE10", 141_428 * 86_400, datetime(1970, 1, 1)),
        ("sav", "MOYR8", 141_428 * 86_400, datetime(1970, 1, 1)),
        ("sav", "DATETIME23.2", 86_400.25, datetime(1582, 10, 15, 0, 0, 0, 250_000)),
        ("sav", "DTIME12", 108_000, timedelta(hours=30)),
        ("sav", "MTIME8", 90, timedelta(seconds=90)),
        ("sav", "MONTH3", 2, 2),
        ("xpt", "DATE9.", 2_936_549, datetime(9999, 12, 31)),
        ("xpt", "MONYY7.", 31, datetime(1960, 2, 1)),
        ("xpt", "E8601DA10.", 31, datetime(1960, 2, 1)),
        ("xpt", "DTDATE9.", 86_400, datetime(1960, 1, 2)),
        ("xpt", "MMSS8.2", 90, timedelta(seconds=90)),
        ("xpt", "TIMEPT.", 2, 2),
    ],
)
def test_a_display_format_says_what_is_counted(tmp_path, suffix, display_format, count, expected):
    first, second = read_data(formatted_file(tmp_path, suffix, display_format, [count, np.nan])).t
    assert first == expected
    assert pd.isna(second)


@pytest.mark.parametrize("display_format", ["%td", "%tm", "%tchh:MM"])
def test_a_count_that_is_no_time_is_refused(tmp_path, display_format):
    path = formatted_file(tmp_path, "dta", display_format, [31, 1e20])
    with pytest.raises(DataError, match=r"'t' holds .* 1e\+20 .*rows: 2.*as_is"):
        read_data(path)
    assert read_data(path, as_is=["t"]).t.tolist() == [31, 1e20]


@pytest.mark.parametrize("suffix", ["xlsx", "dta"])
def test_a_date_can_be_declared_missing(tmp_path, suffix):
    if suffix == "xlsx":
        path = formatted_workbook(tmp_path, [21947, 2958465], "dd/mm/yyyy")
    else:
        path = formatted_file(tmp_path, suffix, "%td", [31, 2_936_549])
    assert read_data(path, na_values=["9999-12-31", "31"]).t.tolist() == [datetime(1960, 2, 1), pd.NaT]


def r_vector(values, **attributes):
    """A vector in R's ASCII serialisation, which lets a test state R's own classes."""
    kind = {str: 16, int: 13, float: 14, tuple: 19}[type(values[0])]
    lines = [kind | bool(attributes) << 9 | ("class_" in attributes) << 8, len(values)]
    for value in values:
        if kind == 16:
            lines += [262153, len(value), value]
        else:
            lines += value if kind == 19 else ["NA" if value is None else value]
    for name, value in attributes.items():
        tag = name.rstrip("_").replace("row_", "row.")
        lines += [1026, 1, 262153, len(tag), tag, *(value if isinstance(value, tuple) else r_vector(value))]
    return (*lines, 254) if attributes else tuple(lines)


def r_file(tmp_path, content):
    (tmp_path / "study.rds").write_text("".join(f"{line}\n" for line in ("A", 2, 262913, 131840, *content)))
    return tmp_path / "study.rds"


def r_frame(**columns):
    return r_vector(
        list(columns.values()), names=list(columns), row_names=[1, 2], class_=["tbl_df", "tbl", "data.frame"]
    )


def r_table(tmp_path, **columns):
    return r_file(tmp_path, r_frame(**columns))


def r_times(zone, *instants):
    seconds = [pd.Timestamp(instant, tz="UTC").timestamp() for instant in instants]
    return r_vector(seconds, class_=["POSIXct", "POSIXt"], tzone=[zone])


def r_rate_table():
    """As in R's survival package, whose arrays name their dimensions in an attribute of their own."""
    dimnames = r_vector([r_vector(["0", "1"]), r_vector(["male"])], names=["", ""])
    return r_vector([1e-5, 2e-5], dim=[2, 1], dimnames=dimnames, dimid=["age", "sex"], class_=["ratetable"])


def test_r_classes(tmp_path):
    labels = r_vector([1.0, 2.0], names=["Alive", "Dead"])
    table = read_data(
        r_table(
            tmp_path,
            dose=r_vector([2, None], levels=["None", "NA", "High"], class_=["ordered", "factor"]),
            nodes=r_vector([3, None]),
            seen=r_vector([31.0, None], class_=["Date"]),
            at=r_vector([0.0, None], class_=["POSIXct", "POSIXt"], tzone=["Asia/Tokyo"]),
            stay=r_vector([2.0, None], class_=["difftime"], units=["weeks"]),
            big=r_vector([5e-324, -0.0], class_=["integer64"]),
            status=r_vector([2.0, 9.0], class_=["haven_labelled"], labels=labels, na_values=[9.0]),
        )
    )
    expected = ["NA", 3, datetime(1970, 2, 1), datetime(1970, 1, 1, 9), timedelta(days=14), 1, "Dead"]
    assert table.iloc[0].tolist() == expected
    assert table.iloc[1].isna().all()
    assert list(table.dose.cat.categories) == ["None", "NA", "High"]
    assert table.dose.cat.ordered


@pytest.mark.parametrize("other_zone", ["Europe/London", "Asia/Tokyo", ""])
def test_r_date_times_keep_the_time_between_them(tmp_path, other_zone):
    # London's clocks went forward in the first of these nights, and back in the second.
    start = r_times("Europe/London", "2024-03-30 23:00", "2024-10-26 23:00")
    end = r_times(other_zone, "2024-03-31 04:00", "2024-10-27 04:00")
    table = read_data(r_table(tmp_path, start=start, end=end))
    assert table.start.dt.hour.tolist() == [23, 0]
    assert (table.end - table.start).tolist() == [timedelta(hours=5)] * 2


def test_an_r_date_starts_at_local_midnight(tmp_path):
    start = r_vector([19723.0, 19905.0], class_=["Date"])  # 1 January and 1 July 2024
    end = r_times("Australia/Sydney", "2023-12-31 18:00", "2024-06-30 20:00")
    model = Model(read_data(r_table(tmp_path, start=start, end=end)), time="end", origin="start", time_unit="hours")
    np.testing.assert_allclose(model._spec.rows.outcome.time, [5, 6])


def test_r_dates_reach_the_year_9999(tmp_path):
    day = r_vector([2_932_896.0, None], class_=["Date"])
    at = r_vector([2_932_896.0 * 86_400, None], class_=["POSIXct"])
    assert read_data(r_table(tmp_path, day=day, at=at)).iloc[0].tolist() == [datetime(9999, 12, 31)] * 2


def test_an_unknown_time_zone_is_named(tmp_path):
    with pytest.raises(DataError, match="'at' is in the unknown time zone 'Mars/Gale'"):
        read_data(r_table(tmp_path, at=r_times("Mars/Gale", "2024-01-01", "2024-01-02")))


R_RAW_VECTOR = (24, 2, "00", "ff")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (r_rate_table(), r"isn't supported \(here: 'ratetable'\).*as.data.frame.table"),
        (r_frame(rate=r_rate_table()), "Column 'rate' .* isn't supported"),
        (r_frame(bytes=R_RAW_VECTOR), "isn't supported.*write.csv"),
    ],
)
def test_a_sound_r_file_is_not_called_damaged(tmp_path, content, message):
    with pytest.raises(DataError, match=message) as caught:
        read_data(r_file(tmp_path, content))
    assert "may be damaged" not in str(caught.value)


def test_another_kind_of_file_is_not_called_an_r_object(tmp_path):
    (tmp_path / "study.rds").write_text("time,event\n1,0\n")
    with pytest.raises(DataError, match="of another kind"):
        read_data(tmp_path / "study.rds")


def test_a_data_frame_is_read_beside_an_unsupported_object(tmp_path):
    content = r_vector([r_rate_table(), r_frame(t=r_vector([1.5, 2.5]))], names=["rates", "study"])
    assert read_data(r_file(tmp_path, content)).t.tolist() == [1.5, 2.5]


def test_a_surv_column_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"'y' is .* a Surv object"):
        read_data(r_table(tmp_path, y=r_vector([1.0, 2.0, 1.0, 0.0], dim=[2, 2], class_=["Surv"])))


def test_one_of_several_r_data_frames_must_be_chosen(tmp_path):
    path = tmp_path / "study.rda"
    rdata.write_rda(
        path,
        {
            "old": pd.DataFrame({"t": [1.5]}),
            "new": pd.DataFrame({"t": [2.5]}, index=pd.Index(["P1"], dtype=object)),
        },
    )
    with pytest.raises(DataError, match=re.escape('sheet="old"')):
        read_data(path)
    assert read_data(path, sheet="new").to_dict("list") == {"t": [2.5], "row.names": ["P1"]}
