"""Text files as people save them: the clean table, or an error that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayes_apgw.errors import DataError, DataWarning
from bayes_apgw.reading import source
from bayes_apgw.reading.read import read_data


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return write_and_read


def csv(table, **settings):
    return table.to_csv(index=False, **{"lineterminator": "\n"} | settings)


FORMS = {
    "clean": csv,
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: csv(t, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: csv(t).encode("utf-16-be"),
    "UTF-32": lambda t: csv(t).encode("utf-32"),
    "Windows line ends": lambda t: csv(t, lineterminator="\r\n") + "\x1a",
    "old Mac line ends": lambda t: csv(t, lineterminator="\r"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "pipes": lambda t: csv(t, sep="|"),
    "runs of spaces": lambda t: csv(t, lineterminator=" \n  ").replace(",", "   "),
    "Excel's hint": lambda t: "sep=:\n" + csv(t, sep=":"),
    "title": lambda t: "Melanoma, 1996\n\n" + csv(t),
    "padded title": lambda t: "Melanoma;;;;;\nExported;2024-01-02;;;;\n;;;;;\n" + csv(t, sep=";"),
    "blank rows": lambda t: csv(t, lineterminator="\n \n") + ",,,,,\n",
    "stray spaces": lambda t: csv(t).replace(",", "\xa0 , "),
    "spaced quotes": lambda t: csv(t, quoting=1).replace(",", " , "),
    "trailing delimiter": lambda t: csv(t).replace("\n", ",\n"),
    "minus sign": lambda t: csv(t).replace("-", "\N{MINUS SIGN}"),
    "exponents": lambda t: csv(t, float_format="%.17E"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_melanoma_table(read, clean_melanoma, form):
    assert_frame_equal(read(FORMS[form](clean_melanoma)), clean_melanoma, check_exact=True)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", ".", ".b", "?", "#N/A", "Missing"])
def test_spellings_of_a_missing_number(read, spelling):
    np.testing.assert_array_equal(read(f"t,x\n1,2.5\n2,{spelling}\n3,4\n").x, [2.5, np.nan, 4])


@pytest.mark.parametrize("spelling", ["None", "-"])
def test_a_missing_number_that_may_be_zero_is_announced(read, spelling):
    text = f"t,nodes\n1,2\n2,{spelling}\n3,4\n"
    with pytest.warns(DataWarning, match="'nodes'.*line 3.*zero"):
        announced = read(text)
    assert_frame_equal(announced, read(text, na_values=[spelling]))
    assert announced.nodes.isna().tolist() == [False, True, False]


def test_words_that_are_levels_stay_levels(read):
    table = read("t,therapy,er,dead\n1,None,+,TRUE\n2,Drug,-,FALSE\n3,Unknown,-,TRUE\n")
    assert table.iloc[:, 1:].to_dict("list") == {
        "therapy": ["None", "Drug", "Unknown"],
        "er": ["+", "-", "-"],
        "dead": ["TRUE", "FALSE", "TRUE"],
    }


def test_na_among_levels_is_announced_and_can_be_kept(read):
    text = "t,Region\n1,EU\n2,NA\n3,\n"
    with pytest.warns(DataWarning, match=re.escape('as_is=["Region"]')):
        assert read(text).Region.isna().tolist() == [False, True, True]
    assert read(text, as_is=["region"]).Region.dropna().tolist() == ["EU", "NA"]


def test_na_values_match_numbers_however_written(read):
    np.testing.assert_array_equal(read("t;x\n1;-99,0\n2;NA\n3;1,5\n", na_values=-99).x, [np.nan, np.nan, 1.5])


def test_a_stray_word_is_the_only_value_that_is_no_number(read):
    column = read("t;x\n1;1,5\n2;ca. 3\n3;NA\n4;1.200,25\n").x
    assert column.dropna().tolist() == ["1.5", "ca. 3", "1200.25"]


def test_identifiers_keep_their_digits(read):
    table = read("id,site,t\n90071992547409931,007,1\n90071992547409932,07,2\n", as_is="site")
    assert table.id.tolist() == ["90071992547409931", "90071992547409932"]
    assert table.site.tolist() == ["007", "07"]


def test_dates_quoted_text_and_row_names_are_kept(read):
    table = read('"",Seen On,note\n1,01.02.2024,"a, b\nc"\n2,NA,"say ""x"""\n')
    assert list(table) == ["Unnamed: 0", "Seen On", "note"]
    assert table["Seen On"].dropna().tolist() == ["01.02.2024"]
    assert table.note.tolist() == ["a, b\nc", 'say "x"']


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,x\n1.234,1\n306,0\n", {}, [1.234, 306]),
        ("t;x\n1,234;0,5\n306;1\n", {}, [1.234, 306]),
        ("t;x\n1.234;1\n1.306,5;0\n", {}, [1234, 1306.5]),
        ("t;x\n1\xa0234;1\n306;0\n", {}, [1234, 306]),
        ("t;x\n1.234;1\n306;0\n", {"decimal": ","}, [1234, 306]),
        ("t;x\n1.234;1\n306;0\n", {"decimal": "."}, [1.234, 306]),
        ('t,x\n"1,234",1\n306,0\n', {"decimal": "."}, [1234, 306]),
        ('t,x\n"1,5",1\n306,0\n', {"decimal": ","}, [1.5, 306]),
        ("t\n1,5\n2,25\n", {"delimiter": "tab"}, [1.5, 2.25]),
        ("t,2020\n1,2\n3,4\n", {"header_row": 1}, [1, 3]),
    ],
)
def test_what_the_file_or_an_option_settles(read, text, options, expected):
    assert read(text, **options).t.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;x\n306;1\n1.234;0\n", r"""'t'.*'1.234' on line 3.*decimal="," for 1234"""),
        ("t;x\n306;1,5\n1.234;0\n", "two ways"),
        ('t,x\n"1,234",0.5\n306,0\n', "two ways"),
        ('t,x\n1,"1,2"\n3,2\n', "list of codes"),
        ("t;x\n1,5;1\n2.5;0\n", "mixes decimal marks: '2.5' on line 3 and '1,5' on line 2"),
        ("t,e\n1,5,1\n2,5,0\n", "2 fields, but line 2 .* has 3"),
        ("t,e,x\n1,1,2\n2,5,0,\n3,1,2\n4,1,2\n", "line 3.*has 4"),
        ("t,e,x\n1,1,2\n2,0,1\n3,1,2\n4,1", "line 5.*has 2"),
        ("t,e, t\n1,1,2\n", "Columns 1 and 3 are both named 't'"),
        ("1,0,2\n2,1,3\n", "add names"),
        ('t,e,note\n1,1,"a\n2,0,b\n', "Line 2.*quotation mark"),
        ('t,e,note\n1,1,"\n2,0,"\n3,1,c\n', "Line 2.*runs on to line 3"),
        ("t,e\n1,1\n#DIV/0!,0\n3,1\n", re.escape('na_values=["#DIV/0!"]')),
        ("t,arm\n1,é\n".encode() + "2,é\n".encode("cp1252"), "line 2 is UTF-8 and line 3 is not"),
        ("t,e\n1,1\n".encode("utf-16")[:-1], "not valid in the encoding utf-16"),
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("t,e\n", "no data below"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        ("<!DOCTYPE html>\n<p>Log in</p>", "HTML"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(DataError, match=f"study.csv: .*{message}"):
        read(content)


RECORDS = [f"P{n},{n}.5,{n % 2}" for n in range(1, 21)]


@pytest.mark.parametrize(
    ("line", "intruder"),
    [
        (2, ",years,0/1"),
        (2, "---,---,---"),
        (9, "id,t,e"),
        (22, "Grand Total,220,10"),
        (22, "Mean,11,0.5"),
        (22, ",220,10"),
        (22, "Source: registry,,"),
        (22, "(20 rows)"),
    ],
)
def test_a_row_that_is_no_record_is_refused_with_the_option_that_skips_it(read, line, intruder):
    lines = ["id,t,e", *RECORDS]
    clean = read("\n".join(lines))
    lines.insert(line - 1, intruder)
    with pytest.raises(DataError, match=re.escape(f"skip_rows=[{line}]")):
        read("\n".join(lines))
    assert_frame_equal(read("\n".join(lines), skip_rows=[line]), clean)


def test_a_suggested_option_includes_what_was_given(read):
    with pytest.raises(DataError, match=re.escape('skip_rows=["2-3", 24]')):
        read("\n".join(["id,t,e", ",years,0/1", "---", *RECORDS, "Total,,"]), skip_rows=["2-3"])


def test_levels_that_look_the_same_are_the_same(read):
    assert set(read("t,group\n1,Tre\u0300s bon\n2,Très\xa0bon\n").group) == {"Très bon"}


def test_total_can_be_a_level(read):
    assert len(read("t,surgery\n1,Total\n2,Partial\n3,Partial\n4,Total\n")) == 4


def test_a_short_first_record_is_not_taken_for_a_title(read):
    assert read("t,e,x,y\n1,,,\n2,1,3,4\n3,0,5,6\n").t.tolist() == [1, 2, 3]


def test_skip_rows_takes_ranges(read):
    assert read("t,e\n1,1\n2,0\n3,1\n4,0\n", skip_rows=["3-4"]).t.tolist() == [1, 4]


@pytest.mark.parametrize(
    ("encoding", "levels"),
    [
        ("cp1252", ["Contrôle", "Interféron"]),
        ("cp1251", ["Контрольная группа", "Лечение интерфероном"]),
        ("cp932", ["プラセボ対照群", "インターフェロン治療群"]),
    ],
)
def test_a_guessed_code_page_is_announced(read, encoding, levels):
    table = pd.DataFrame({"t": np.arange(20) + 0.5, "arm": levels * 10})
    content = csv(table).encode(encoding)
    with pytest.warns(DataWarning, match=f'{levels[0]}.*encoding="{encoding}"'):
        assert_frame_equal(read(content), table)
    assert_frame_equal(read(content, encoding=encoding), table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "zip"}, "Unknown encoding"),
        ({"delimiter": ";;"}, "one character"),
        ({"decimal": ";"}, "decimal="),
        ({"decimal": ","}, "contradicts"),
        ({"header_row": 0}, "counted from 1"),
        ({"header_row": 9}, "absent"),
        ({"skip_rows": ["5-2"]}, "ranges"),
        ({"skip_rows": ["1-9"]}, "no rows"),
        ({"sheet": "Data"}, "doesn't apply"),
        ({"as_is": ["tme"]}, "Did you mean 'time'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(DataError, match=message):
        read("time,e\n1.5,1\n", **options)


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="can't be opened"):
            read_data(path)


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(source, limit, 5)
    with pytest.raises(DataError, match="exceeds the limit"):
        read("t,e\n1,1\n2,0\n")
