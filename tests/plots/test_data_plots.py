import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_apgw as apgw
from tests.plots.artists import drawn
from tests.seeds import shifted


def prior(columns, **arguments):
    model = apgw.Model(pd.DataFrame(columns), time="time", **arguments)
    return model.sample_prior(draws=100, random_seed=shifted(1))


def test_survival_shows_the_fit_over_kaplan_meier(melanoma_fit, melanoma):
    ax = melanoma_fit.plot_survival(until=15)
    parts = zip(*(drawn(ax, gid) for gid in ("median", "data", "censored")), strict=True)
    for (median, steps, ticks), (level, arm) in zip(parts, melanoma.groupby("treatment"), strict=True):
        expected = stats.ecdf(stats.CensoredData.right_censored(arm["time"], arm["event"] == 0)).sf
        assert_allclose(steps.get_ydata(), expected.evaluate(steps.get_xdata()))
        assert steps.get_xdata()[-1] == arm["time"].max()
        assert set(ticks.get_xdata()) == set(arm.loc[arm["event"] == 0, "time"])
        table = melanoma_fit.survival({"treatment": [level]}, median.get_xdata()).summary()
        # Four standard errors of the median of the plot's 1,000 draws.
        assert np.all(abs(median.get_ydata() - table["median"]) <= 4 * 1.25 * table["sd"] / 1000**0.5)
    assert ax.get_xlim() == (0, 15)
    assert drawn(ax, "beyond")[0].get_x() == melanoma["time"].max()


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_numbers_at_risk_follow_the_ticks_and_fit_among_subplots(melanoma_fit, melanoma, layout):
    figure, (upper, lower) = plt.subplots(2, figsize=(7, 8), layout=layout)
    for ax in (upper, lower):
        assert melanoma_fit.plot_survival(ax=ax) is ax
    upper.set_xticks([0, 3, 7])
    figure.canvas.draw()
    for row, (_, arm) in zip(upper.child_axes, melanoma.groupby("treatment"), strict=True):
        labels = row.get_xticklabels()
        assert [int(label.get_text()) for label in labels] == [(arm["time"] >= t).sum() for t in (0, 3, 7)]
        assert lower.bbox.y1 < labels[0].get_window_extent().y0 < upper.xaxis.label.get_window_extent().y0
    assert min(lower.get_tightbbox().p0) >= 0


def test_hazard_bins_are_events_over_exposure(melanoma_fit, melanoma):
    ax = melanoma_fit.plot_hazard(bins=1)
    totals = melanoma.groupby("treatment").sum()
    assert_allclose([p.get_ydata()[0] for p in drawn(ax, "point")], totals["event"] / totals["time"])
    line = drawn(ax, "median")[0]
    table = melanoma_fit.hazard({"treatment": [0]}, line.get_xdata()).summary()
    assert np.all(abs(line.get_ydata() - table["median"]) <= 4 * 1.25 * table["sd"] / 1000**0.5)


def test_the_predictive_band_comes_from_the_replicates(melanoma_fit):
    line = drawn(melanoma_fit.plot_predictive([], replicates=5, random_seed=shifted(3)), "median")[0]
    curves = [
        stats.ecdf(stats.CensoredData.right_censored(rows["time"], rows["event"] == 0)).sf.evaluate(line.get_xdata())
        for _, rows in melanoma_fit.replicate(5, random_seed=shifted(3)).groupby("replicate")
    ]
    assert_allclose(line.get_ydata(), np.median(curves, axis=0))


def test_a_prior_does_not_flatten_the_datas_hazard(melanoma_fit):
    ax = melanoma_fit.model.sample_prior(random_seed=shifted(1)).plot_hazard()
    highest = max(points.get_ydata().max() for points in drawn(ax, "point"))
    assert highest < ax.get_ylim()[1] < 5 * highest


def test_delayed_entry_starts_with_the_data_and_a_collapse_is_warned_of():
    sample = prior({"entry": [50, 60, 61, 62], "time": [55, 70, 75, 80]}, entry="entry")
    with pytest.warns(apgw.DataWarning, match="falls to 0"):
        ax = sample.plot_survival()
    assert ax.get_xlim() == (50, 80)
    assert list(drawn(ax, "median")[0].get_xydata()[0]) == [50, 1]


def test_intervals_are_named_as_turnbulls():
    ax = prior({"time": [0, 1, 2, 3], "upper": [1, 2, 3, 4]}, time_upper="upper").plot_survival()
    assert "Turnbull" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert_allclose(drawn(ax, "data")[0].get_ydata(), [1, 0.75, 0.5, 0.25, 0, 0], atol=1e-6)


def test_rare_events_and_a_straggler_leave_useful_axes():
    lifetimes = np.random.default_rng(shifted(0)).exponential(30, 2000)
    ends = np.append(np.linspace(0.5, 1.5, 1999), 40)
    table = pd.DataFrame({"time": np.append(np.minimum(lifetimes, ends)[:-1], 40), "event": lifetimes < ends})
    fit = apgw.Model(table, time="time", event="event", fixed={"kappa": 1}).fit(
        random_seed=shifted(1), progressbar=False
    )
    ax = fit.plot_survival()
    assert 1.4 < ax.get_xlim()[1] <= 1.5
    assert "up to 40" in ax.get_title("left")
    assert 0.85 < ax.get_ylim()[0] < np.exp(-1.5 / 30)
    assert not drawn(ax, "censored")


@pytest.mark.parametrize("options", [{"until": 0}, {"until": np.inf}, {"until": "5"}, {"ci_prob": 95}])
def test_bad_options_are_refused_before_a_figure_opens(melanoma_fit, options):
    with pytest.raises(apgw.DataError, match=next(iter(options))):
        melanoma_fit.plot_survival(**options)
    assert not plt.get_fignums()
