import html
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import bayes_apgw as apgw
from bayes_apgw.studies.cure_structures import cure_structures
from tests.examples import every_kind, quick_fit
from tests.plots.artists import drawn
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore:Follow-up is too short")
STRUCTURES = [
    *("APGW", "mixture", "mixture, both scales"),
    *("APGW, hazard ratios", "mixture, effects on cure", "non-mixture"),
]


@pytest.fixture(scope="module")
def average(melanoma_fit):
    return melanoma_fit.model.average_structures(random_seed=shifted(1), progressbar=False)


def test_the_weights_are_prior_weights_times_evidence(average):
    evidence = [fit.log_evidence().value for fit in average.fits.values()]
    assert list(average.fits) == STRUCTURES
    assert_allclose(average.weights, softmax(evidence))
    assert_allclose(average.table[["prior_weight", "log_evidence"]], np.column_stack([[1 / 6] * 6, evidence]))


def test_the_summary_shows_each_structure_and_agrees_with_the_predictions(average):
    table = average.summary().set_index(["model", "estimate"])
    members = np.array([fit.cure().summary()[["mean", "prob_any_cure"]] for fit in average.fits.values()])
    assert_allclose(table.loc[STRUCTURES, ["mean", "prob_any_cure"]], members.reshape(-1, 2))
    assert_allclose(
        table.loc["average", ["mean", "prob_any_cure"]], np.average(members, axis=0, weights=average.weights)
    )
    predicted = average.cure().summary()
    assert_allclose(predicted["mean"], table.loc["average", "mean"], atol=4.5 * predicted["sd"].max() / np.sqrt(4000))
    assert all(name in repr(average) for name in [*STRUCTURES, "prob_any_cure", "10 times as likely"])


def test_varying_a_prior_weight_is_reweighting(average):
    def gain(fit):
        return fit.contrast("rmst", "treatment", (0, 1), times=5)

    means = [float(gain(fit).draws.mean()) for fit in average.fits.values()]
    found = average.vary_weights(gain).set_index("variant")["mean"]
    assert found["APGW x 10"] == pytest.approx(np.average(means, weights=average.weights * [10, 1, 1, 1, 1, 1]))


def test_priors_without_a_place_are_named(average):
    assert "priors for beta[Intercept], beta[treatment], nu[Intercept] have no place in some" in average.cure().notes[1]
    assert "beta[treatment]  ~ Normal(0, 2.5)\n" in repr(average.fits["APGW"].model)


@pytest.mark.parametrize("include_data", [True, False])
def test_an_average_comes_back_whole(average, tmp_path, include_data):
    average.save(tmp_path / "average.nc", include_data=include_data)
    loaded = apgw.load(tmp_path / "average.nc")
    pd.testing.assert_frame_equal(loaded.table, average.table)
    pd.testing.assert_frame_equal(loaded.summary(), average.summary())
    assert repr(loaded.cure()) == repr(average.cure())
    assert loaded.forecast().survival(times=20).draws.equals(average.forecast().survival(times=20).draws)
    assert (repr(loaded) == repr(average)) == include_data


def test_it_plots_over_the_data(average):
    median = drawn(average.plot_survival(), "median")[1]
    times, values = median.get_data()
    expected = average.survival({"treatment": 1}, times[-1]).summary().iloc[0]
    assert values[-1] == pytest.approx(expected["median"], abs=4.5 * 1.25 * expected["sd"] / np.sqrt(1000))
    assert len(drawn(average.plot_hazard(), "median")) == 2
    assert average.forecast().plot_survival().get_xlim()[1] > 20
    plt.close("all")


def test_reports_show_the_average_only_when_given_it(average, melanoma_fit, shipped_fit, tmp_path):
    def page(source, **options):
        source.report(tmp_path / "page.html", overwrite=True, **options)
        return html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))

    upper = f"{average.forecast().cure().summary()['upper'][1]:.3f})<"
    alone = page(melanoma_fit)
    assert "rest on one structure" in alone
    assert "Cure across structures" not in alone
    beside = [page(melanoma_fit, average=each) for each in (average, average.forecast())]
    for text in (*beside, page(average)):
        assert upper in text
        assert "log evidence" in text
        assert "Left out" not in text
    with pytest.raises(apgw.DataError, match="can't be compared"):
        page(quick_fit(melanoma_fit.model.update(apgw.datasets.melanoma()[1:])), average=average)
    with pytest.raises(apgw.DataError, match="Only one of the fit and the average has a background"):
        page(quick_fit(melanoma_fit.model.update(background=apgw.PiecewiseHazard([0], [0.02]))), average=average)


def test_a_coefficient_is_pooled_only_if_every_model_has_it(average):
    assert "may mean different things" in average.coefficient("nu[Intercept]").notes[-1]
    with pytest.raises(apgw.DataError, match=r"Only some.*Ask one of its fits"):
        average.coefficient("cure[Intercept]")


@pytest.mark.filterwarnings("ignore::bayes_apgw.DataWarning")
def test_every_structure_keeps_all_of_the_model():
    table = every_kind(60)
    kept = {
        **{"time": "lower", "time_upper": "upper", "entry": "entry", "weights": "weight", "background": "rate"},
        "borrow": apgw.priors.PowerPrior(table[:20], 0.5),
    }
    priors = {"alpha": {"Intercept": pz.Normal(0.1, 0.3)}}
    spec = apgw.Model(table, **kept, beta="x", cure="z", groups={"cure": "centre"}, priors=priors)._spec
    for name, (structure, _) in cure_structures(spec).items():
        sets_cure = "beta" if name.startswith("APGW") else "cure"
        assert all(getattr(structure.arguments, key) == getattr(spec.arguments, key) for key in kept)
        assert set(structure.structure.designs[sets_cure].levels) == {"x", "z"}
        assert structure.arguments.groups == {sets_cure: "centre"}
        assert structure.prior.texts[structure.structure.labels.index("alpha[Intercept]")] == "Normal(0.1, 0.3)"
        assert len(structure.outside_sources) == 1


def test_fixed_parameters_are_kept_or_refused(melanoma):
    weibull = apgw.Model(melanoma, time="time", event="event", fixed={"kappa": 1})
    weights = {name: candidate.prior_weight for name, candidate in cure_structures(weibull._spec).items()}
    assert weights == pytest.approx({"APGW": 1 / 5, "mixture": 3 / 5, "non-mixture": 1 / 5})
    with pytest.raises(apgw.DataError, match="Free kappa"):
        weibull.update(fixed={"kappa": -0.5}).average_structures()
    with pytest.raises(apgw.DataError, match=r"prior_weights= needs a number.*'APGW', 'mixture'"):
        weibull.average_structures(prior_weights={"mixture": 1})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_the_time_unit_moves_no_weight(melanoma):
    years, days = (
        apgw.Model(melanoma.assign(time=melanoma["time"] * unit), time="time", event="event")
        .average_structures(draws=500, random_seed=shifted(1), progressbar=False)
        .table
        for unit in (1, 365.25)
    )
    shift = years["log_evidence"] - days["log_evidence"] - melanoma["event"].sum() * np.log(365.25)
    assert (shift.abs() < 4.5 * np.hypot(years["mcse"], days["mcse"])).all()


def test_all_the_weight_on_a_model_that_forces_equal_cure_is_said(melanoma_fit, shipped_fit):
    average = apgw.ModelAverage({"PH": melanoma_fit, "AFT": shipped_fit("tau")}, {"PH": 0, "AFT": 1})
    with pytest.warns(apgw.AssumptionWarning, match="In 100% of this average's draws, the model forces equal cure"):
        assert average.contrast("cure", "treatment", (0, 1)).summary()["prob_tie"].item() == 1


def test_ties_are_told_from_harm(melanoma_fit, shipped_fit):
    average = apgw.ModelAverage({"PH": melanoma_fit, "AFT": shipped_fit("tau")}, {"PH": 0.55, "AFT": 0.45})
    estimate = average.contrast("cure", "treatment", (0, 1))
    line = estimate.summary().iloc[0]
    assert line["prob_tie"] == 0.45
    assert line["prob_harm"] == (estimate.draws < 0).mean() < 0.01
    assert line["prob_benefit"] == pytest.approx(1 - line["prob_tie"] - line["prob_harm"])


def test_a_short_unconverged_member_warns_and_costs_no_draws(melanoma_fit):
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        short = melanoma_fit.model.fit(10, random_seed=shifted(1), progressbar=False)
    with pytest.warns(apgw.ConvergenceWarning, match="'short', with weight 0.01, did not converge"):
        average = apgw.ModelAverage({"long": melanoma_fit, "short": short}, {"long": 0.99, "short": 0.01})
    draws = average.coefficient("beta[treatment]").draws.to_numpy()
    assert draws.size == 4000
    assert np.isin(short.coefficient("beta[treatment]").draws, draws).all()
