"""How results show themselves."""

import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_apgw as apgw
from bayes_apgw.common.digits import with_digits


def statistics(*lines, index=None):
    return pd.DataFrame(lines, index, ["median", "lower", "upper"])


def test_a_limit_that_is_next_to_nothing_shares_its_lines_decimals():
    shown = with_digits(statistics((0.173, 1.1e-05, 0.31), (0.0, 0.0, 3e-16), (1154.2, 980.0, np.inf)))
    assert shown.to_numpy().tolist() == [["0.173", "0.000", "0.310"], ["0.000"] * 3, ["1,154", "980", "inf"]]


def test_a_small_coefficient_is_not_rounded_away_beside_a_large_one():
    shown = with_digits(statistics((0.5, 0.2, 0.8), (2e-5, 1e-5, 3e-5), (2e-11, 1e-11, 3e-11), index=list("abc")))
    assert shown["median"].tolist() == ["0.500", "0.000020", "2.00e-11"]


def test_weights_criteria_and_times_have_their_own_digits():
    table = pd.DataFrame({"weight": [3.9e-16, 1.0], "aic": [1154.26, np.nan], "time": [0.001, 10_000]})
    assert with_digits(table).to_numpy().tolist() == [["<0.001", "1,154.3", "0.001"], ["1.000", "n/a", "10,000"]]


@settings(max_examples=100, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6))
def test_rounding_moves_no_figure_by_a_twentieth_of_its_interval(median, width):
    line = (median, median - width / 2, median + width / 2)
    shown = [float(text.replace(",", "")) for text in with_digits(statistics(line)).iloc[0]]
    assert np.allclose(shown, line, rtol=0, atol=0.0501 * width)


def test_a_warning_is_not_printed_again_but_stays_in_the_notes(ridge_fit):
    with warnings.catch_warnings(record=True, action="always") as caught:
        cure = ridge_fit.cure(by="treatment")
    (said,) = [str(each.message) for each in caught]
    assert said in cure.notes
    assert said[:30] not in repr(cure)
    assert "raised a warning" in repr(cure)
    assert "raised a warning" not in repr(ridge_fit.survival(times=1))


def test_a_studys_table_shows_as_a_result_and_works_as_a_data_frame(melanoma_fit):
    table = melanoma_fit.power_scale(parts="prior", progressbar=False)
    assert repr(table).startswith("The cure proportion under power-scaling")
    assert not re.search(r"\d\.\d{5}|\.\.\.", repr(table))
    assert "<strong>" in table._repr_html_()
    assert isinstance(table, pd.DataFrame)
    assert type(table.head()) is pd.DataFrame
    assert table["problem"].tolist() == [""] * 4


def test_a_long_table_says_that_it_is_shortened(melanoma_fit):
    assert "first and last 6 of 202 lines" in repr(melanoma_fit.survival())


def test_a_table_for_a_paper_is_printed_whole(melanoma_fit):
    results = apgw.results_table({"A long name for survival": melanoma_fit.survival(by="treatment", times=5)})
    for table in (results, melanoma_fit.table()):
        assert all(cell in repr(table) for cell in table.to_numpy().ravel())
