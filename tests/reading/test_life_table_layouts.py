"""Life tables whose sexes, strata or last ages could be misread. The rates are made up."""

import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.cli.messages import for_shell
from bayes_apgw.errors import message_of
from tests.reading.test_life_tables import AGES, LEVELS, by_sex, gompertz_expectancy, long_table, rates, ssa_line

BY_SEX = [gompertz_expectancy(sex) for sex in ("female", "male")]


def chances(sex):
    return -np.expm1(-rates(sex))


def expectancies(sex):
    """By the trapezoid rule, as a publisher would."""
    survival = np.exp(-np.cumsum(np.append(0, rates(sex))))
    return np.cumsum((survival[:-1] + survival[1:])[::-1] / 2)[::-1] / survival[:-1]


def written(folder, titles, header, columns, notes=(), suffix=".csv", delimiter=","):
    rows = [*titles, header, *map(list, zip(*columns, strict=True)), *notes]
    path = folder / f"table{suffix}"
    if suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.create_sheet("Empty")
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        text = "\n".join(delimiter.join(map(str, row)) for row in rows)
        path.write_text(text.replace(".", ",") if delimiter == ";" else text, encoding="utf-8")
    return path


def at_65(path, **options):
    return apgw.read_life_table(path, **options).life_expectancy()["life_expectancy"]


@pytest.mark.parametrize(
    "options", [{}, {"suffix": ".xlsx"}, {"delimiter": ";"}], ids=["csv", "xlsx", "decimal commas"]
)
def test_sexes_side_by_side_beside_one_column_of_ages_each_get_their_own(options, tmp_path):
    titles = [["Total life table"], ["Age", "Males", "", "", "Females"]]
    columns = [AGES, chances("male"), expectancies("male"), [""] * len(AGES), chances("female"), expectancies("female")]
    assert_allclose(
        at_65(written(tmp_path, titles, ["x", "qx", "ex", "", "qx", "ex"], columns, **options)), BY_SEX, atol=0.01
    )


def test_a_sex_may_be_in_a_columns_name_and_a_total_is_left_out(tmp_path):
    columns = [AGES, 2 * rates("male"), rates("female"), rates("male")]
    assert_allclose(
        at_65(written(tmp_path, [], ["age", "mx_total", "mx_female", "Male mx"], columns)), BY_SEX, atol=0.01
    )


@pytest.mark.parametrize("titles", [[["Total life table"]], [["Males"], ["", "England", "Wales"]], []])
def test_the_first_of_several_columns_is_never_taken(titles, tmp_path):
    path = written(tmp_path, titles, ["age", "qx", "q(x)"], [AGES, chances("male"), chances("female")])
    with pytest.raises(apgw.DataError, match=r"several columns of mortality \('qx' in column 2, 'q\(x\)' in column 3"):
        apgw.read_life_table(path)


def test_naming_one_of_several_columns_chooses_it(tmp_path):
    path = written(tmp_path, [], ["age", "qx", "q(x)"], [AGES, chances("male"), chances("female")])
    assert at_65(path, probability="q(x)").item() == pytest.approx(gompertz_expectancy("female"), abs=0.01)


def test_a_plain_sheet_for_one_sex_needs_no_column_of_sexes(tmp_path):
    path = written(tmp_path, [["Males"]], ["age", "qx"], [AGES, chances("male")], suffix=".xlsx")
    assert list(apgw.read_life_table(path).to_frame()) == ["rate", "age"]


def test_a_table_with_birth_above_its_years_is_refused(tmp_path):
    files = by_sex(tmp_path, "Made up\n{}\nBirth,,o,", "Year,x,q(x),M(x)", ssa_line)
    with pytest.raises(apgw.DataError, match="by year of birth"):
        apgw.read_life_table(files, period=2018)


def test_a_workbook_with_ages_in_words_a_closing_row_and_a_note(tmp_path):
    ages = [*(f"{age}\u2013{age + 1}" for age in range(100)), "100 and older"]
    titles = [["Life table for the total population"], ["Age (years)", "Probability of dying", "Expectation of life"]]
    columns = [ages, [*chances("male")[:100], 1], expectancies("male")[:101]]
    table = apgw.read_life_table(written(tmp_path, titles, ["", "qx", "ex"], columns, [["SOURCE: made up"]], ".xlsx"))
    assert table.life_expectancy(65).iloc[0, -1] == pytest.approx(gompertz_expectancy("male"), abs=0.01)
    assert table.life_expectancy(100).iloc[0, -1] == pytest.approx(expectancies("male")[100])


def test_a_long_table_with_a_numeric_stratum_and_a_closing_probability(tmp_path):
    parts = [pd.DataFrame({"age": AGES, "male": int(sex == "male"), "qx": [*chances(sex)[:-1], 1]}) for sex in LEVELS]
    pd.concat(parts).to_csv(tmp_path / "long.csv", index=False)
    found = apgw.read_life_table(tmp_path / "long.csv").life_expectancy()
    assert found["male"].tolist() == [0, 1]
    assert_allclose(found["life_expectancy"], BY_SEX, atol=0.01)


def test_statas_names_and_its_words_for_the_sexes(tmp_path):
    def as_stata(table):
        return table.assign(sex=table["sex"].str.title() + "s").rename(columns={"age": "_age", "year": "_year"})

    path = long_table(tmp_path, "rate", lambda rate: rate, as_stata)
    assert_allclose(at_65(path, period=2019, sexes={"male": 2, "female": 1}), BY_SEX, atol=0.01)


@pytest.mark.parametrize("titles", [[], [["Males"]]], ids=["long", "published"])
def test_rates_that_dont_give_the_files_own_life_expectancy_are_warned_of(titles, tmp_path):
    path = written(tmp_path, titles, ["age", "qx", "ex"], [AGES, chances("male"), expectancies("female")])
    printed, ours = expectancies("female")[0], expectancies("male")[0]
    with pytest.warns(apgw.DataWarning, match=f"life expectancy of {printed:.1f} years at age 0, .* give {ours:.1f}"):
        apgw.read_life_table(path)


@pytest.mark.parametrize("titles", [[], [["Males"]]], ids=["long", "published"])
def test_a_stray_word_is_named(titles, tmp_path):
    column = [*chances("male")[:40], "see note", *chances("male")[41:]]
    with pytest.raises(apgw.DataError, match=r"has 'see note'"):
        apgw.read_life_table(written(tmp_path, titles, ["age", "qx"], [AGES, column]))


def test_row_names_are_no_stratum(tmp_path):
    path = written(tmp_path, [], ["", "age", "rate"], [[f"row {age}" for age in AGES], AGES, rates("male")])
    assert at_65(path, rate_per="years").item() == pytest.approx(gompertz_expectancy("male"), abs=0.01)


@pytest.mark.parametrize(("coded", "flag"), [(["F", "M"], "female=F male=M"), ([1.0, 2.0], "male=1 female=2")])
def test_the_remedy_for_other_codes_of_sex_works_when_pasted(coded, flag, tmp_path):
    patients = {"time": [1.0, 2], "age": 70, "sex": coded}

    def model(**options):
        table = apgw.read_life_table(long_table(tmp_path), period=2019, **options)
        return apgw.Model(patients, time="time", time_unit="years", background=table)

    with pytest.raises(apgw.DataError, match="unknown level") as caught:
        model()
    assert "life table" in repr(model(sexes=eval(re.search(r"sexes=(\{.*?\})", str(caught.value))[1])))
    assert shlex.join(["--sexes", *flag.split()]) in for_shell(message_of(caught.value))
