from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bayes_apgw.common.cells import Annotations, Cells
from bayes_apgw.plots.uniformity import plot_ranks, uniform_band
from bayes_apgw.studies.sensitivity import Sensitivity
from tests.plots.artists import drawn
from tests.seeds import shifted


@pytest.mark.parametrize("size", [30, 400])
def test_the_band_holds_95_percent_of_uniform_samples(size):
    grid, (lower, upper) = np.linspace(0, 1, 101), uniform_band(size)
    samples = np.sort(np.random.default_rng(shifted(1)).random((4000, size)))
    curves = np.array([np.searchsorted(sample, grid) for sample in samples]) / size - grid
    inside = ((curves >= lower - 1e-12) & (curves <= upper + 1e-12)).all(axis=1)
    # The band's own simulation has the same error as this one.
    assert inside.mean() == pytest.approx(0.95, abs=4 * (2 * 0.95 * 0.05 / 4000) ** 0.5)


def test_the_check_shows_each_groups_ecdf_and_a_band_for_its_size(melanoma_fit, melanoma):
    check = melanoma_fit.check(progressbar=False)
    ax = check.plot()
    curves = {line.get_label().split(" (")[0]: line for line in drawn(ax, "departure")}
    for name, residuals in (
        ("all", check.residuals),
        ("treatment = 1", check.residuals[melanoma["treatment"] == 1]),
    ):
        x, y = curves[name].get_data()
        assert_allclose(y, (residuals.to_numpy()[:, None] <= x).mean(axis=0) - x, atol=1e-12)
    overall = drawn(ax, "band")[0].get_paths()[0].vertices[:, 1].max()
    assert drawn(ax, "limit")[1].get_ydata().max() / overall == pytest.approx(2**0.5, rel=0.1)


def test_ranks_draw_every_quantity_and_name_the_worst():
    ranks = pd.DataFrame(np.random.default_rng(shifted(0)).random((200, 12))).assign(_biased=lambda t: t[0] ** 3)
    ax = plot_ranks(ranks, None)
    assert len(drawn(ax, "departure")) == 13
    assert "_biased" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_ridge_plot_marks_the_divergent_draws(ridge_fit):
    ridge = ridge_fit.ridge()
    tree = ridge._tree.copy(deep=True)
    diverging = tree["sample_stats"]["diverging"].values
    diverging[:] = False
    diverging[1, [5, 50, 500]] = True
    matrix = replace(ridge, _tree=tree).plot(var_names=["tau", "beta"])
    ax = matrix.viz["plot"].to_numpy()[1, 0]
    (marked,) = [points.get_offsets() for points in ax.collections if len(points.get_offsets()) == 3]
    assert_allclose(marked.T, [tree["posterior"][name].values[diverging] for name in ("tau", "beta")])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("tau (log phi)", "beta (log lambda)")
    assert "3 of 4,000 draws diverged" in ax.figure.get_suptitle()


def test_the_forest_plot_groups_variants_and_shows_failures():
    nan = np.nan
    columns = ["analysis", "variant", "median", "lower", "upper", "elpd_diff", "dse", "ok"]
    lines = [
        ("fitted", "as fitted", 2.0, 1.0, 3.0, 0.0, 0.0, True),
        ("prior", "wide", 2.1, 1.0, np.inf, nan, nan, True),
        ("structure", "other", 1.5, 0.5, 2.5, -2.04, 1.26, True),
        ("structure", "shaky", 1.2, 0.7, 2.0, 1.0, 2.0, False),
        ("structure", "broken", nan, nan, nan, nan, nan, False),
    ]
    table = pd.DataFrame(lines, columns=columns).assign(estimate="ratio", shift=0.0, problem="")
    base = Cells(xr.DataArray(np.ones((1, 1)), dims=("chain", "draw")), "ratio", None, Annotations(null=1.0))
    ax = Sensitivity(table, pd.DataFrame(), None, (), "ratio", base, "").plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == ["as fitted", "Priors", "wide", "Structure", "other", "shaky", "broken"]
    points = {names[int(y)]: x for line in drawn(ax, "median") for x, y in line.get_xydata() if x > 0}
    assert points == {"as fitted": 2.0, "wide": 2.1, "other": 1.5, "shaky": 1.2}
    assert {names[int(text.xy[1])]: text.get_text() for text in ax.texts} == {
        "Structure": "LOO difference (SE)",
        "other": "-2.0 (1.3)",
        "shaky": "+1.0 (2.0)\ndid not converge",
        "broken": "failed",
    }
    assert list(drawn(ax, "arrow")[0].get_ydata()) == [names.index("wide")]
    assert (drawn(ax, "fitted")[0].get_xdata()[0], ax.get_xscale()) == (2.0, "log")
