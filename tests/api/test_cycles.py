import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from tests.seeds import shifted

RATE = np.log(1.035)
LABELS = ["=1+1", "007"]


@pytest.fixture(scope="module")
def fit(melanoma):
    data = melanoma.assign(arm=pd.Categorical.from_codes(melanoma["treatment"], LABELS))
    background = apgw.PiecewiseHazard([0, 10, 20], [0.01, 0.03, 0.1])
    model = apgw.Model(data, time="time", event="event", beta="arm", time_unit="years", background=background)
    return model.fit(random_seed=shifted(1), progressbar=False)


@pytest.fixture(scope="module")
def cycles(fit):
    return fit.cycles("arm", length=1 / 12, until=30, discount_rate=RATE, draws=10)


def test_the_transitions_give_the_fits_own_all_cause_curves_draw_by_draw(fit, cycles):
    table = cycles.to_frame()
    assert_allclose((1 - table["transition"]).groupby([table["arm"], table["draw"]]).cumprod(), table["survival"])
    found = table[table["cycle"] == 60].pivot_table("survival", "draw", "arm")[LABELS]
    assert_allclose(found, fit.survival({"arm": LABELS}, 5, all_cause=True).draws.to_numpy().reshape(-1, 2)[::400])


def test_each_arms_parameters_give_its_net_curve(fit, cycles):
    net = fit.cycles("arm", ["007"], length=5, until=5, draws=10, all_cause=False).to_frame()["survival"]
    own = cycles.parameters.loc["007"].drop(columns="mixture_cure")
    assert_allclose(apgw.Lifetime(**{name: values.to_numpy() for name, values in own.items()}).survival(5), net)
    assert_allclose(np.exp(cycles.coefficients["alpha[Intercept]"]), own["gamma"])


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_a_waned_forecast_keeps_each_draws_drift(fit):
    predictor = fit.forecast().waning("arm", "=1+1", start=8, end=12)
    table = predictor.cycles("arm", length=10, until=20, draws=40).to_frame().query("arm == '007' and cycle == 2")
    whole = predictor.survival({"arm": "007"}, 20, all_cause=True).draws.to_numpy().ravel()
    assert_allclose(table["survival"], whole[::100], rtol=1e-7)


def test_arms_that_average_rows_have_coefficients_but_no_one_curve(melanoma):
    prior = apgw.Model(melanoma, time="time", event="event", beta="treatment + age").sample_prior(
        20, random_seed=shifted(0)
    )
    cycles = prior.cycles("treatment", length=1, until=1)
    assert cycles.parameters is None
    wanted = prior.survival(melanoma.assign(treatment=1), 1, standardize=True).draws.to_numpy().ravel()
    assert_allclose(cycles.to_frame().query("arm == '1'")["survival"], wanted)


def test_labels_stay_text_and_nothing_is_replaced_unasked(cycles, tmp_path):
    cycles.save(tmp_path / "cycles.xlsx")
    book = openpyxl.load_workbook(tmp_path / "cycles.xlsx")
    about = {row[0].value: row[1] for row in book["About"].iter_rows()}
    assert [(about[arm].value, about[arm].data_type) for arm in ("Arm 1", "Arm 2")] == [(name, "s") for name in LABELS]
    assert about["Unit of time"].value == "years"
    assert "all-cause hazard" in about["Model"].value
    saved = np.array(list(book["Transitions 2"].iter_rows(min_row=4, min_col=2, values_only=True)))
    assert_allclose(saved.ravel(), cycles.to_frame().query("arm == '007'")["transition"])
    cycles.save(tmp_path / "cycles.csv")
    assert set(pd.read_csv(tmp_path / "cycles.csv")["arm"]) == {"'=1+1", "007"}
    with pytest.raises(apgw.DataError, match="exists already"):
        cycles.save(tmp_path / "cycles.xlsx")


@pytest.mark.skipif(shutil.which("soffice") is None, reason="It needs LibreOffice.")
@pytest.mark.parametrize("draw", [0, 7])
def test_the_workbooks_cohort_gives_the_discounted_mean(fit, cycles, draw, tmp_path):
    cycles.save(tmp_path / "cycles.xlsx")
    book = openpyxl.load_workbook(tmp_path / "cycles.xlsx")
    book["Cohort"]["B1"] = draw
    book.save(tmp_path / "chosen.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out", tmp_path / "chosen.xlsx"]
    subprocess.run([shutil.which("soffice"), profile, *convert], check=True, capture_output=True)
    sheet = openpyxl.load_workbook(tmp_path / "out" / "chosen.xlsx", data_only=True)["Cohort"]
    exact = fit.rmst({"arm": LABELS}, 30, discount_rate=RATE, all_cause=True).draws.to_numpy().reshape(-1, 2)[::400]
    assert_allclose([sheet["D4"].value, sheet["E4"].value], exact[draw - 1] if draw else exact.mean(axis=0), rtol=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"length": 0.4, "until": 1}, "whole number of them, such as until=1.2"),
        ({"length": 1e-4, "until": 40}, "limit"),
        ({"length": 0, "until": 1}, "0 < length"),
        ({"length": 1, "until": 2, "by": "arm", "levels": ["007", "007"]}, "different values"),
    ],
)
def test_bad_cycles_are_refused(fit, arguments, message):
    with pytest.raises(apgw.DataError, match=message):
        fit.cycles(**arguments)
