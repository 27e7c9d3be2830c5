"""Generated files: the right table or a `DataError`, never a misreading or another exception."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_apgw.errors import DataError, DataWarning
from bayes_apgw.reading.read import read_data

seeded = settings(deadline=None, max_examples=200, database=None)

RECORDS = st.lists(
    st.tuples(
        st.integers(0, 5_000_000).map(lambda n: n / 1000) | st.integers(0, 5000),
        st.integers(0, 1),
        st.sampled_from(["None", "Drug A", "a, b", "x;y", "Contrôle", '5" tube']),
        st.none() | st.integers(-9999, 9999).map(lambda n: n / 10),
    ),
    min_size=1,
    max_size=8,
)
SCRAPS = st.sampled_from(
    [
        *',,;\t"\n\n\r .-_e',
        "t",
        "1",
        "25",
        "1.234",
        "1,5",
        "1e999",
        "NA",
        "None",
        "Total",
        "é",
        "²",
        "inf",
        "\0",
    ]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("messy") / "study.csv"


def read(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read_data(path, **options)


@seeded
@given(
    records=RECORDS,
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", ","]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Trial\n", "Trial, final; v2\n\n"]),
    missing=st.sampled_from(["", "NA", "."]),
    padding=st.sampled_from(["", " "]),
)
def test_a_messy_file_gives_its_records(
    path, records, delimiter, decimal, grouping, encoding, ending, title, missing, padding
):
    def spell(value):
        if isinstance(value, str) or value is None:
            return padding + (value or missing) + padding
        text = format(value, grouping)
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text

    text = io.StringIO()
    rows = [("time", "event", "arm", "x"), *records]
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(map(spell, row) for row in rows)
    path.write_bytes((title + text.getvalue()).encode(encoding))
    # With points between thousands, a comma-separated file can't be told from an ordinary one.
    needs_option = delimiter == decimal == grouping == ","
    try:
        table = read(path, decimal="," if needs_option else None)
    except DataError as error:
        if "decimal=" not in str(error):
            raise
        table = read(path, decimal=decimal)
    expected = pd.DataFrame(records, columns=rows[0])
    assert table.arm.tolist() == expected.arm.tolist()
    for name in ("time", "event", "x"):
        np.testing.assert_array_equal(table[name], expected[name].astype(float))


@seeded
@given(
    content=st.binary(max_size=60)
    | st.tuples(st.sampled_from(["", "t\n", "t,e\n", "t;e\n1;2\n"]), st.lists(SCRAPS, max_size=20)).map(
        lambda parts: (parts[0] + "".join(parts[1])).encode()
    )
)
def test_anything_gives_a_table_or_a_data_error(path, content):
    path.write_bytes(content)
    try:
        table = read(path)
    except DataError:
        return
    assert not table.empty
    assert table.columns.is_unique
    assert isinstance(table.index, pd.RangeIndex)
