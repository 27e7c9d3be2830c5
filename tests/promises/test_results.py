"""Released columns, dimensions, groups and variables."""

import pytest

from tests.promises.compatibility import keeps_order
from tests.promises.record import promised
from tests.promises.results import PREDICTIONS, RESULTS, form

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_apgw.ConvergenceWarning",
    "ignore::bayes_apgw.AssumptionWarning",
)


def assert_keeps_form(result, released):
    current = form(result)
    for part, names in released.items():
        if part in ("dims", "index"):
            # One more axis or level would break indexing.
            assert current[part] == names
        elif part == "columns":
            assert keeps_order(names, current[part]), f"{current[part]} doesn't keep {names}"
        else:
            assert set(names) <= set(current[part])


@pytest.mark.parametrize(("quantity", "cases"), promised("results.toml", "predictions"))
def test_predictions_keep_their_form(examples, quantity, cases):
    for case, released in cases.items():
        assert_keeps_form(PREDICTIONS[case](examples, quantity), released)


@pytest.mark.parametrize(("name", "released"), promised("results.toml", "results"))
def test_results_keep_their_form(examples, name, released):
    assert_keeps_form(RESULTS[name](examples), released)


def test_a_report_has_the_latest_sensitivity(examples, tmp_path):
    fit = examples.weibull_fit
    earlier = fit.sensitivity(lambda each: each.hazard(times=1), progressbar=False)
    latest = fit.sensitivity(lambda each: each.cumulative_hazard(times=1), progressbar=False)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    section = page.partition("<h2>Sensitivity</h2>")[2]
    assert latest.label in section
    assert f"The {earlier.label}" not in section
