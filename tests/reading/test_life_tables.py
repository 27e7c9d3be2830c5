"""Made-up rates, in the publishers' layouts."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bayes_apgw as apgw
from tests.seeds import shifted

AGES = np.arange(111)
LEVELS = {"male": 3e-5, "female": 1.5e-5}
PATIENTS = pd.DataFrame({"time": [1.0, 2, 3, 4], "age": 70, "sex": [1, 2, 1, 2]})


def rates(sex, year=2019):
    return LEVELS[sex] * 0.9 ** (year - 2019) * np.exp(0.095 * (AGES + 0.5))


def gompertz_expectancy(sex, year=2019):
    level = LEVELS[sex] * 0.9 ** (year - 2019) * np.exp(0.095 * 65)
    return quad(lambda time: np.exp(-level / 0.095 * np.expm1(0.095 * time)), 0, 70)[0]


def ons(folder):
    book = openpyxl.Workbook()
    book.active.append(["Contents"])
    for year in (2019, 2018):
        sheet = book.create_sheet(f"{year - 1}-{year + 1}")
        sheet.append(["Made-up life tables"])
        sheet.append(['=HYPERLINK("#Sheet!A1", "Back")'])
        sheet.append(["Males", None, None, None, "Females"])
        sheet.append(["age", "mx", "qx", None, "age", "mx", "qx"])
        for age, male, female in zip(AGES, rates("male", year), rates("female", year), strict=True):
            sheet.append([age, male, -np.expm1(-male), None, age, female, -np.expm1(-female)])
    book.save(folder / "ons.xlsx")
    return folder / "ons.xlsx"


def by_sex(folder, title, header, line):
    for sex in LEVELS:
        lines = [line(year, age, rate) for year in (2018, 2019) for age, rate in enumerate(rates(sex, year))]
        (folder / f"{sex}.txt").write_text("\n".join([title.format(f"{sex.title()}s"), header, *lines]))
    return [folder / f"{sex}.txt" for sex in LEVELS]


def ssa(folder):
    return by_sex(folder, "Made up\nat 2.3 percent\n{}\n,,o,", "Year,x,q(x),M(x)", ssa_line)


def ssa_line(year, age, rate):
    return f"{year},{age},{-np.expm1(-rate):.7f},4"


def hmd_age(age):
    return "110+" if age == 110 else age


def hmd_life_tables(folder):
    def line(year, age, rate):
        return f"  {year}   {hmd_age(age)}   {rate:.7f}  {1 if age == 110 else -np.expm1(-rate):.5f}"

    return by_sex(
        folder,
        "Erewhon, Total Population, Life tables (period 1x1), {}\tLast modified: 01 May 2020\n",
        " Year  Age  mx  qx",
        line,
    )


def hmd_rates(folder, title="Erewhon, Total Population, Death rates (period 1x1)", spoil=lambda age, text: text):
    lines = []
    for year in (2018, 2019):
        for age, female, male in zip(AGES, rates("female", year), rates("male", year), strict=True):
            lines.append(f"  {year}  {hmd_age(age)}  {female:.7f}  {spoil(age, f'{male:.7f}')}  0.1")
    (folder / "Mx.txt").write_text("\n".join([title, "", "  Year   Age   Female   Male   Total", *lines]))
    return folder / "Mx.txt"


def long_table(folder, column="rate_per_day", value=lambda rate: rate / 365.25, without=lambda table: table):
    parts = [
        pd.DataFrame({"age": AGES, "sex": sex, "year": year, column: value(rates(sex, year))})
        for sex in LEVELS
        for year in (2018, 2019)
    ]
    without(pd.concat(parts, ignore_index=True)).to_csv(folder / "long.csv", index=False)
    return folder / "long.csv"


def long_probabilities(folder):
    return long_table(folder, "qx", lambda rate: -np.expm1(-rate))


@pytest.mark.parametrize("layout", [ons, ssa, hmd_life_tables, hmd_rates, long_table, long_probabilities])
def test_each_layout_gives_the_life_expectancy_behind_it(layout, tmp_path):
    table = apgw.read_life_table(layout(tmp_path))
    found = table.life_expectancy()
    assert len(found) == 4
    wanted = [gompertz_expectancy(line.sex, line.year) for line in found.itertuples()]
    assert_allclose(found["life_expectancy"], wanted, atol=0.01)
    assert f"in 2019, in years, sex = male: {table.life_expectancy(0).iloc[-1, -1]:.1f} at age 0" in repr(table)


@pytest.mark.parametrize(("layout", "period"), [(ons, "2017-2019"), (ssa, 2018), (long_table, 2018)])
def test_one_period_needs_no_dates(layout, period, tmp_path):
    options = {"time": "time", "time_unit": "years"}
    with pytest.raises(apgw.DataError, match=r"needs the column 'year'.*period="):
        apgw.Model(PATIENTS, **options, background=apgw.read_life_table(layout(tmp_path)))
    with pytest.raises(apgw.DataError, match=r"unknown level 1, 2.*sexes="):
        apgw.Model(PATIENTS, **options, background=apgw.read_life_table(layout(tmp_path), period=period))
    table = apgw.read_life_table(layout(tmp_path), period=period, sexes={"male": 1, "female": 2})
    prior = apgw.Model(PATIENTS, **options, background=table).sample_prior(10, random_seed=shifted(0))
    added = prior.hazard(PATIENTS[:2], 0.5, all_cause=True).draws - prior.hazard(PATIENTS[:2], 0.5).draws
    assert_allclose(added.median("draw").squeeze(), [rates(sex, 2018)[70] for sex in LEVELS], rtol=1e-4)


def test_an_open_last_age_is_known_by_its_start(tmp_path):
    path = long_table(tmp_path, without=lambda table: table.assign(age=table["age"].map(hmd_age)))
    assert apgw.read_life_table(path).to_frame()["age"].max() == 110


def test_a_model_file_can_name_a_published_table(tmp_path):
    ons(tmp_path)
    text = (
        """time = "time"\ntime_unit = "years"\nsmr = 2\n[background]\npublished = "ons.xlsx"\nperiod = "2018-2020"\n"""
    )
    (tmp_path / "model.toml").write_text(text + "sexes = { male = 1, female = 2 }")
    assert "2 times a life table by age, sex" in str(apgw.Model.from_toml(tmp_path / "model.toml", PATIENTS))


def test_a_unit_in_a_name_may_be_spelt_freely(tmp_path):
    found = apgw.read_life_table(long_table(tmp_path, "Rate Per Day"), period=2019).life_expectancy()
    assert found.iloc[-1, -1] == pytest.approx(gompertz_expectancy("male"), abs=0.01)


def test_rates_and_probabilities_are_never_guessed(tmp_path):
    path = long_table(tmp_path, "value", lambda rate: -np.expm1(-rate))
    with pytest.raises(apgw.DataError, match="doesn't say whether 'value' holds hazards"):
        apgw.read_life_table(path)
    right = apgw.read_life_table(path, probability="value", period=2019).life_expectancy().iloc[-1, -1]
    assert right == pytest.approx(gompertz_expectancy("male"), abs=0.01)
    assert apgw.read_life_table(path, rate_per="years", period=2019).life_expectancy().iloc[-1, -1] > right + 0.1
    with pytest.warns(apgw.DataWarning, match="probability='qx'"):
        apgw.LifeTable({"age": AGES, "qx": rates("male")}, rate="qx", rate_per="years")


@pytest.mark.parametrize("empty", [".", "0.000000"])
def test_where_a_population_runs_out_its_last_rate_goes_on(empty, tmp_path):
    with pytest.warns(apgw.DataWarning, match="runs out of people at age 106"):
        table = apgw.read_life_table(hmd_rates(tmp_path, spoil=lambda age, text: empty if age > 105 else text))
    assert table.life_expectancy(108).iloc[-1, -1] == pytest.approx(1 / rates("male")[105], rel=1e-5)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (lambda folder: hmd_rates(folder, spoil=lambda age, text: "." if age == 40 else text), "'line 44', 'line 155'"),
        (lambda folder: hmd_rates(folder, spoil=lambda age, text: "x" if age == 40 else text), "valid rate.*line 44"),
        (lambda folder: hmd_rates(folder, "Erewhon, Death rates (cohort 1x1)"), "year of birth"),
        (lambda folder: hmd_rates(folder, "Erewhon, Deaths (period 1x1)"), "file of death rates"),
        (lambda folder: long_table(folder, without=lambda table: table[table["age"] != 57]), "no line for age 57"),
        (lambda folder: long_table(folder, without=lambda table: table.drop(57)), r"missing are \(57, 2018, 'male'\)"),
        (lambda folder: long_table(folder, "qx", lambda rate: 1000 * rate), "not between 0 and 1 in rows"),
        (
            lambda folder: long_table(folder, "qx", lambda rate: rate / 2, lambda table: table.query("age % 5 == 0")),
            "bands",
        ),
        (lambda folder: [long_table(folder)] * 2, "several rates"),
    ],
)
def test_gaps_and_wrong_files_are_refused(files, message, tmp_path):
    with pytest.raises(apgw.DataError, match=message):
        apgw.read_life_table(files(tmp_path))
