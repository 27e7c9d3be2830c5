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
    with pytest.raises(DataError, match=rf"{package}.*bayes-apgw\[files\]"):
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


def r_table(tmp_path, **columns):
    table = r_vector(
        list(columns.values()), names=list(columns), row_names=[1, 2], class_=["tbl_df", "tbl", "data.frame"]
    )
    (tmp_path / "study.rds").write_text("".join(f"{line}\n" for line in ("A", 2, 262913, 131840, *table)))
    return tmp_path / "study.rds"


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
