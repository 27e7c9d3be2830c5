import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.common.cells import Annotations
from tests.seeds import shifted

GRID = np.linspace(0, 1, 1001)


@pytest.fixture(autouse=True)
def leaves_no_trace():
    before = dict(plt.rcParams)
    yield
    plt.close("all")
    assert dict(plt.rcParams) == before


def estimate(values, *, name=None, rows=None, time=None, q=None, **reading):
    """From values by draw, row and perhaps point."""
    values = np.asarray(values, dtype=float)[None]
    coords = {"chain": [0], "draw": range(values.shape[1]), "row": range(values.shape[2])}
    coords |= {dim: points for dim, points in (("time", time), ("q", q)) if points is not None}
    frame = pd.DataFrame(rows or {"arm": range(values.shape[2])})
    draws = xr.DataArray(values, coords, tuple(coords), name)
    return apgw.Estimate(draws, "value", frame, (), Annotations(**reading))


def drawn(ax, gid):
    ax.figure.canvas.draw()
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def words(ax):
    return " | ".join([ax.get_title("left"), *(text.get_text() for text in ax.texts)])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_show_the_summary_in_order_of_time(melanoma_fit):
    survival = melanoma_fit.survival(times=[12, 1, 5])
    ax, table = survival.plot(0.8), survival.summary(0.8).sort_values("time")
    lines = drawn(ax, "median")
    for line, band, (_, arm) in zip(lines, drawn(ax, "band"), table.groupby("row"), strict=True):
        assert_allclose(line.get_xydata(), arm[["time", "median"]])
        assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(arm[["lower", "upper"]]))
    assert lines[0].get_marker() != lines[1].get_marker()
    assert drawn(ax, "beyond")[0].get_x() == melanoma_fit.follow_up().table["horizon"].max()
    assert legend(ax) == ["treatment = 0", "treatment = 1", "80% credible band", "beyond follow-up"]


def test_ratios_have_a_log_axis_and_a_line_at_one(melanoma_fit):
    ax = melanoma_fit.contrast("hazard", "treatment", (0, 1), "ratio").plot()
    assert ax.get_yscale() == "log"
    assert list(drawn(ax, "null")[0].get_ydata()) == [1, 1]
    assert ax.get_ylim()[0] < 1 < ax.get_ylim()[1]


def test_infinite_quantiles_are_arrows_and_follow_up_is_on_the_value_axis():
    values = np.stack([1 + GRID, 3 + GRID, np.where(GRID < 0.25, 9, np.inf)], axis=1)[:, None]
    ax = estimate(values, q=[0.1, 0.5, 0.9], is_time=True, follow_up=2.5).plot()
    assert_allclose(drawn(ax, "median")[0].get_ydata(), [1.5, 3.5, np.nan])
    assert list(drawn(ax, "arrow")[0].get_xdata()) == [0.9]
    assert drawn(ax, "beyond")[0].get_y() == 2.5
    assert "inf with probability 0.75 at q = 0.9" in words(ax)


def test_an_infinite_time_gets_its_own_place():
    ax = estimate(GRID[:, None, None] + [3, 2, 1], time=[1, 2, np.inf]).plot()
    ((x, y),) = drawn(ax, "point")[0].get_xydata()
    assert (x > 2, y) == (True, 1.5)
    assert ax.get_xticklabels()[-1].get_text() == "∞"


def test_a_band_cut_off_by_the_axis_keeps_its_true_values():
    values = 1 + GRID[:, None, None] * np.append(np.ones(39), 100)
    ax = estimate(values, time=np.arange(40)).plot()
    assert ax.get_ylim()[1] < 10
    assert drawn(ax, "band")[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(98.5)


def test_rows_say_how_often_they_are_infinite_or_undefined():
    columns = [GRID, np.where(GRID < 0.6, GRID, np.inf), np.full(1001, -np.inf), np.full(1001, np.nan)]
    ax = estimate(np.column_stack(columns)).plot()
    assert_allclose(drawn(ax, "interval")[0].get_segments()[0], [[0.025, 0], [0.975, 0]])
    assert {a.get_marker(): list(a.get_ydata()) for a in drawn(ax, "arrow")} == {"<": [2], ">": [1]}
    assert {text.xy[1]: text.get_text() for text in ax.texts} == {
        1: "inf with probability 0.4",
        2: "-inf with probability 1",
        3: "undefined with probability 1",
    }


@pytest.mark.parametrize("value", [0.0, 1.0, np.inf, np.nan])
@pytest.mark.parametrize(("name", "null"), [(None, None), ("cure", 0.0), ("cure", 1.0)])
def test_constant_draws_are_shown_or_named(value, name, null):
    ax = estimate(np.full((10, 1), value), name=name, null=null).plot()
    point, (low, high) = drawn(ax, "median")[0].get_xdata()[0], ax.get_xlim()
    assert low < point == value < high or "with probability 1" in words(ax)


def test_one_time_gives_intervals_that_say_if_it_is_extrapolated(melanoma_fit):
    survival = melanoma_fit.survival(times=20)
    ax = survival.plot()
    assert_allclose([point.get_xdata().item() for point in drawn(ax, "median")], survival.summary()["median"])
    assert ax.get_xlabel().startswith("survival at 20 years")
    assert words(ax).count("beyond follow-up") == 2


def test_the_atom_at_zero_is_drawn_to_the_histograms_scale():
    # Of the 400 zeros, 100 are cure proportions that underflowed.
    values = np.append(np.zeros(400), np.linspace(0.2, 0.4, 600))[:, None]
    ax = estimate(values, name="cure", columns={"prob_any_cure": np.array([0.7])}).plot()
    (atom,), bars = drawn(ax, "atom"), ax.patches[0].get_data()
    assert list(atom.get_xdata()) == [0, 0]
    assert atom.get_ydata()[1] / bars.values.sum() == pytest.approx(0.3 / 0.7)
    assert "exactly 0 with probability 0.3" in words(ax)


def test_the_caterpillar_of_500_groups_is_sorted_and_legible():
    centres = np.random.default_rng(shifted(0)).normal(size=500)
    ax = estimate(centres + GRID[:, None] - 0.5, sort=True, null=0.0).plot()
    assert_allclose(drawn(ax, "median")[0].get_xdata(), np.sort(centres)[::-1])
    labels = ax.get_yticklabels()
    assert [labels[k].get_text() for k in (0, -1)] == [
        f"arm = {centres.argmax()}",
        f"arm = {centres.argmin()}",
    ]
    assert all(
        label.get_window_extent().count_overlaps([o.get_window_extent() for o in labels]) == 1 for label in labels
    )


def test_many_curves_are_all_drawn():
    ax = estimate(GRID[:, None, None] + np.arange(60).reshape(30, 2), time=[1, 2]).plot()
    assert [line.get_ydata()[0] for line in drawn(ax, "median")] == list(0.5 + np.arange(0, 60, 2))


def test_labels_stay_text_and_overlays_stay_distinct():
    values, ax = GRID[:, None, None] + np.ones((2, 2)), plt.subplots()[1]
    # Read as mathematics, the first would not parse.
    assert estimate(values, rows={"_fee": [r"$\oops{$", "$5"]}, time=[1, 2]).plot(ax=ax) is ax
    estimate(values + 5, time=[1, 3]).plot(ax=ax)
    assert len({line.get_color() for line in drawn(ax, "median")}) == 4
    assert legend(ax) == [r"_fee = \$\oops{\$", r"_fee = \$5", "95% credible band", "arm = 0", "arm = 1"]
    assert ax.get_ylim()[0] < 1.025 < 6.975 < ax.get_ylim()[1]
