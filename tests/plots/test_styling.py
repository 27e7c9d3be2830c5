"""What a journal asks of a figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.plots.artists import drawn

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")

NAMES = {"watch": "Observation", "drug": "Interferon alfa-2b"}
COLOURS = {"watch": "grey", "drug": "#aa0000"}
PLOTS = {
    "survival": lambda fit, **options: fit.plot_survival(until=30, **options),
    "hazard": lambda fit, **options: fit.plot_hazard(until=30, **options),
    "predictive": lambda fit, **options: fit.plot_predictive(replicates=20, **options),
    "curves": lambda fit, **options: fit.survival().plot(**options),
    "check": lambda fit, **options: fit.check().plot(**options),
}


@pytest.fixture(scope="module")
def fit(melanoma):
    """The reference level is not the first in the alphabet."""
    table = melanoma.assign(arm=np.where(melanoma["treatment"] == 1, "drug", "watch"))
    options = {"time": "time", "event": "event", "time_unit": "years", "reference": {"arm": "watch"}}
    return quick_fit(apgw.Model(table, **options, beta="arm"))


def colours_by_name(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text().split(" (n")[0]: line.get_color() for text, line in pairs if isinstance(line, plt.Line2D)}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_a_level_keeps_its_colour_and_takes_the_users(fit, plot):
    assert colours_by_name(plot(fit)).items() >= {"arm = watch": "#0072B2", "arm = drug": "#D55E00"}.items()
    styled = colours_by_name(plot(fit, labels=NAMES, colors=COLOURS))
    assert styled.items() >= {NAMES[level]: colour for level, colour in COLOURS.items()}.items()


def test_a_level_keeps_its_colour_alone_and_in_a_forest_plot(fit):
    assert colours_by_name(fit.survival({"arm": "drug"}).plot()) == {"arm = drug": "#D55E00"}
    ax = fit.cure().plot(labels=NAMES)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(NAMES.values())
    assert [points.get_color() for points in drawn(ax, "median")] == ["#0072B2", "#D55E00"]


@pytest.mark.parametrize("name", ["survival", "hazard", "predictive", "curves"])
def test_matplotlibs_own_legend_puts_each_name_on_its_curve(fit, name):
    ax = PLOTS[name](fit)
    ax.legend(list(NAMES.values()))
    assert colours_by_name(ax) == {"Observation": "#0072B2", "Interferon alfa-2b": "#D55E00"}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_in_one_column_the_legend_covers_no_curve(fit, plot):
    figure, ax = plt.subplots(figsize=(3.5, 3), layout="constrained")
    plot(fit, labels=NAMES, ax=ax)
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    curves = [line for gid in ("median", "data", "departure") for line in drawn(ax, gid)]
    assert curves
    assert not any(line.get_transform().transform_path(line.get_path()).intersects_bbox(box, False) for line in curves)
    assert figure.bbox.padded(1).containsx(box.x0)
    assert ax.bbox.height > 0.5 * figure.bbox.height


def test_nobody_is_counted_at_risk_beyond_follow_up(fit):
    ax = fit.plot_survival(until=30)
    ax.figure.draw_without_rendering()
    counts = {tick.get_position()[0]: tick.get_text() for tick in ax.child_axes[0].get_xticklabels()}
    assert counts[0] == "140"
    assert {text for time, text in counts.items() if time > 10} == {""}


def test_axes_have_units(fit):
    assert fit.hazard().plot().get_ylabel() == "hazard (per year)"
    assert "(years)" in fit.contrast("rmst", "arm", list(NAMES), times=[1, 2]).plot().get_ylabel()
    assert "(years)" not in fit.contrast("rmst", "arm", list(NAMES), "ratio", times=[1, 2]).plot().get_ylabel()


def test_a_key_that_could_mean_two_columns_is_refused_and_its_remedy_works(melanoma):
    table = melanoma.assign(old=(melanoma["age"] > melanoma["age"].median()).astype(int))
    estimate = apgw.Model(table, time="time", event="event", beta="treatment + old").sample_prior(20).survival()
    with pytest.raises(apgw.DataError, match="0 could mean 'treatment = 0', 'old = 0'"):
        estimate.plot(labels={0: "Observation"})
    names = list(colours_by_name(estimate.plot(labels={"treatment = 0": "Observation", (1, 1): "Older, treated"})))
    assert names == ["Observation, old = 0", "Observation, old = 1", "treatment = 1, old = 0", "Older, treated"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a", "b"]}, "must be a dict by level"),
        ({"labels": {"Watch": "a"}}, "No key of labels=.*'arm = watch'"),
        ({"colors": {"watch": "bleu"}}, "'bleu' is not a colour"),
    ],
)
def test_bad_styling_is_refused(fit, options, message):
    with pytest.raises(apgw.DataError, match=message):
        fit.survival().plot(**options)


def test_the_ridge_shows_the_prior_the_correlation_and_where_cure_vanishes(ridge_fit):
    ridge = ridge_fit.ridge()
    for ax in (ridge.plot_scales(), ridge.plot().viz["plot"].to_numpy()[1, 0]):
        assert {text.get_text() for text in ax.texts} == {f"r = {ridge.correlation:.2f}", "cure vanishes"}
        (prior,) = drawn(ax, "prior")
        assert np.all(prior.get_offsets().std(axis=0) > 2)
    (line,) = drawn(ax, "cure vanishes")
    posterior = ridge._tree["posterior"]
    is_below = posterior["beta"] < line.get_ydata()[0]
    assert (posterior["nu"].values[is_below] < 0).mean() < 0.5 < (posterior["nu"].values[~is_below] < 0).mean()
