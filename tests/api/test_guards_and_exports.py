"""Inputs that once gave a wrong answer, a needless refusal or a spoilt file."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.storage.csv_file import write_csv
from tests.examples import quick_fit

OUTCOME = {"time": "time", "event": "event"}
EXPONENTIAL = {"fixed": {"gamma": 1, "kappa": 1}, "time_scale": 1}


@pytest.mark.parametrize("name", ["OSCNSR", "pfscnsr", "oscensored", "CNSR2"])
def test_a_censoring_flag_is_known_with_its_endpoint_attached(name):
    data = {"time": [1.0, 2, 3], name: [0, 1, 0]}
    with pytest.raises(apgw.DataError, match="marks the censored"):
        apgw.Model(data, time="time", event=name)
    assert apgw.Model(data, time="time", event=name, event_value=0)._spec.facts.counts["events"] == 2


def test_a_column_named_uncensored_marks_events():
    model = apgw.Model({"time": [1.0, 2, 3], "uncensored": [0, 1, 0]}, time="time", event="uncensored")
    assert model._spec.facts.counts["events"] == 1


def test_counts_that_allow_for_censoring_may_have_half_a_person_at_risk():
    counts = apgw.SurvivorCounts({"start": 0, "stop": 1, "at_risk": 392.5, "survivors": 292.5})
    fit = quick_fit(apgw.Model({"time": [3.0], "event": [1]}, **OUTCOME, **EXPONENTIAL, external=counts))
    assert fit.survival(times=1).draws.mean() == pytest.approx(292.5 / 392.5, abs=0.004)
    assert not fit.conflict(progressbar=False).table["conflict"].any()


def test_monthly_rows_that_overlap_by_rounding_are_joined():
    start = np.arange(12) / 12
    rows = {"id": 1, "start": start, "time": start + 1 / 12, "event": np.arange(12) == 11}
    assert np.any(rows["time"][:-1] > start[1:])
    best = apgw.Model(rows, **OUTCOME, **EXPONENTIAL, entry="start", subject="id").mle()
    assert np.exp(best.params.item()) == pytest.approx(1, abs=1e-5)
    with pytest.raises(apgw.DataError, match="overlapping"):
        apgw.Model(rows | {"time": start + 0.0834}, **OUTCOME, entry="start", subject="id")


def test_absurd_sizes_are_refused_at_once(melanoma_fit):
    for options in ({"draws": 10**10}, {"tune": 10**12}, {"chains": 10**9}):
        with pytest.raises(apgw.DataError, match="Lower draws="):
            melanoma_fit.model.fit(**options)
    with pytest.raises(apgw.DataError, match="cycles, and the limit is"):
        melanoma_fit.cycles(length=1e-300, until=1e300)


def test_typed_dates_in_counts_come_back_beside_a_date_format(melanoma, tmp_path):
    rates = pd.MultiIndex.from_product([[40, 60, 110], [1990, 2000]], names=["age", "year"]).to_frame(index=False)
    table = apgw.LifeTable(
        rates.assign(rate=1e-4 * np.exp(0.08 * rates["age"])), rate="rate", rate_per="years", year="year"
    )
    spans = {"start": [9], "stop": [12], "at_risk": 50, "survivors": 40, "age": 50, "year": pd.Timestamp("2001-02-03")}
    data = melanoma.assign(age=45, year="03/02/1995", began="03/02/1995")
    data["time"] = (pd.Timestamp("1995-02-03") + pd.to_timedelta(np.ceil(365 * data["time"]), "D")).dt.strftime(
        "%d/%m/%Y"
    )
    options = {"origin": "began", "date_format": "%d/%m/%Y", "time_unit": "years", "background": table}
    fit = quick_fit(apgw.Model(data, **OUTCOME, **options, external=apgw.SurvivorCounts(spans)))
    fit.save(tmp_path / "fit.nc")
    (saved,), (loaded,) = (each._spec.outside_sources for each in (fit, apgw.load(tmp_path / "fit.nc")))
    assert loaded.spans.background == saved.spans.background


def test_a_results_table_has_no_formulas_in_excel_and_compiles_in_latex(melanoma_fit, tmp_path):
    table = apgw.results_table({"=2+2": melanoma_fit.survival(by="treatment", times=5)}, labels={1: "=1+1"})
    table.to_excel(tmp_path / "table.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {"=1+1", "=2+2"} <= {cell.value.strip() for cell in cells}
    for escape in (True, False):
        assert r"median (95\% CrI)" in table.to_latex(escape=escape)


def test_a_negative_label_stays_a_number_in_csv_and_a_long_file_is_warned_of(tmp_path):
    write_csv(pd.DataFrame({"arm": ["-1", "1", "-1+1"]}), tmp_path / "arms.csv")
    assert (tmp_path / "arms.csv").read_text().split() == ["arm", "-1", "1", "'-1+1"]
    with pytest.warns(apgw.DataWarning, match="Excel opens only the first 1,048,576"):
        write_csv(pd.DataFrame({"x": np.zeros(1_048_576, dtype=int)}), tmp_path / "long.csv")


def test_an_infinite_kappa_is_stated_in_the_workbook(melanoma, tmp_path):
    best = apgw.Model(melanoma, **OUTCOME, tau="1", fixed={"kappa": np.inf}).mle(draws=10)
    best.cycles(length=1, until=2).save(tmp_path / "cycles.xlsx")
    assert set(pd.read_excel(tmp_path / "cycles.xlsx", "Parameters")["kappa"]) == {"infinite"}
