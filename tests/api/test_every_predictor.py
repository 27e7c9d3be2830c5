"""Every kind of predictor does what the others do, or says what to do instead."""

import copy
import pickle
import re
import warnings

import numpy as np
import pytest
import xarray as xr

import bayes_apgw as apgw
from bayes_apgw.api.maximum_likelihood import MaximumLikelihood
from bayes_apgw.api.prior_sample import PriorSample
from bayes_apgw.api.study_predictor import StudyPredictor, WrappedPredictor
from tests.seeds import shifted

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
KINDS = ["fit", "average", "prior", "mle", "forecast", "waned", "waned forecast", "average's waned forecast"]
CLASSES = [apgw.Fit, apgw.ModelAverage, PriorSample, MaximumLikelihood, WrappedPredictor]
NAMES = sorted({name for kind in CLASSES for name in [*dir(kind), *kind.__annotations__] if name[0] != "_"})


def waned(predictor):
    return predictor.waning("treatment", 0, start=9, end=12)


@pytest.fixture(scope="module")
def predictors(melanoma):
    """Few draws are enough, since these tests compare draws exactly."""
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment", time_unit="years")
    with warnings.catch_warnings(action="ignore", category=apgw.ConvergenceWarning):
        fit = model.fit(50, chains=2, random_seed=shifted(1), progressbar=False)
        average = model.average_structures(draws=50, chains=2, random_seed=shifted(1), progressbar=False)
    return {
        "fit": fit,
        "average": average,
        "prior": model.sample_prior(50, random_seed=shifted(1)),
        "mle": model.mle(draws=50, random_seed=shifted(1)),
        "forecast": fit.forecast(),
        "waned": waned(fit),
        "waned forecast": waned(fit).forecast(),
        "average's waned forecast": waned(average.forecast()),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_predicts_simulates_and_replicates(predictors, kind, melanoma):
    predictor = predictors[kind]
    assert predictor.survival(times=[1, 15]).draws.shape[2:] == (2, 2)
    study = predictor.simulate({"treatment": [0, 1] * 20}, follow_up=15, random_seed=shifted(1))
    assert study["time"].between(0, 15, inclusive="right").all()
    assert len(predictor.replicate(2, random_seed=shifted(1))) == 2 * len(melanoma)


@pytest.mark.parametrize("kind", KINDS)
def test_a_name_that_only_other_kinds_have_gets_advice_that_works(predictors, kind):
    predictor = predictors[kind]
    model = predictors["fit"].model
    made_by = {"model.fit()": "fit", "model.average_structures()": "average", "model.mle()": "mle"}
    made_by |= {"model.sample_prior()": "prior", "forecast() or waning()": "forecast"}
    missing = [name for name in NAMES if not hasattr(predictor, name)]
    assert missing
    for name in missing:
        with pytest.raises(apgw.DataError, match=f"has no '{name}'") as caught:
            getattr(predictor, name)
        path = re.search(r" (\.fit\S+)\.$", str(caught.value))
        if path:
            eval(f"predictor{path[1]}", {"predictor": predictor, "model": model})
        else:
            (call,) = re.findall(r"which (.*) gives", str(caught.value))
            assert hasattr(predictors[made_by[call]], name)


def test_the_list_of_kinds_is_whole_and_a_misspelt_name_is_an_ordinary_error(predictors):
    assert set(StudyPredictor.__subclasses__()) == set(CLASSES)
    with pytest.raises(AttributeError, match="'Fit' object has no attribute 'survivl'"):
        predictors["fit"].survivl  # noqa: B018


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_can_be_copied_and_pickled(predictors, kind):
    wanted = predictors[kind].survival(times=15).draws
    for again in (copy.copy(predictors[kind]), pickle.loads(pickle.dumps(predictors[kind]))):
        xr.testing.assert_identical(again.survival(times=15).draws, wanted)


@pytest.mark.parametrize("kind", ["fit", "average", "mle"])
def test_waning_and_forecasting_give_the_same_in_either_order(predictors, kind):
    fitted = predictors[kind]
    one, other = waned(fitted).forecast(), waned(fitted.forecast())
    xr.testing.assert_identical(one.rmst(times=20).draws, other.rmst(times=20).draws)
    assert one.survival(times=20).notes == other.survival(times=20).notes
    assert one.fitted is other.fitted is fitted
    # The waning starts after the drift does, so a forecast that came last would have wiped it out.
    assert np.all(one.contrast("hazard", "treatment", (0, 1), "ratio", times=13).draws == 1)
    assert np.all(fitted.forecast().contrast("hazard", "treatment", (0, 1), "ratio", times=13).draws != 1)


def test_what_makes_no_sense_is_refused_with_a_way_out(predictors, tmp_path):
    with pytest.raises(apgw.DataError, match=r"prior has none. Use model.forecast\(\)"):
        predictors["prior"].forecast()
    with pytest.raises(apgw.DataError, match="a forecast already"):
        predictors["waned forecast"].forecast()
    for predictor in (predictors["prior"], waned(predictors["prior"]), predictors["mle"], predictors["mle"].forecast()):
        with pytest.raises(apgw.DataError, match=r"can't be saved.*model.fit\(\)"):
            predictor.save(tmp_path / "saved.nc")
        with pytest.raises(apgw.DataError, match=r"model.fit\(\).report\(\)"):
            predictor.report(tmp_path / "report.html")
    with pytest.raises(apgw.DataError, match="average= must be"):
        predictors["fit"].report(tmp_path / "report.html", average=predictors["waned forecast"])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "include_data"),
    [("forecast", True), ("waned", False), ("waned forecast", False), ("average's waned forecast", True)],
)
def test_what_is_saved_comes_back_with_the_same_curves_and_notes(predictors, kind, include_data, tmp_path):
    original = predictors[kind]
    original.save(tmp_path / "saved.nc", include_data=include_data)
    loaded = apgw.load(tmp_path / "saved.nc")
    assert type(loaded) is type(original)
    before, after = (each.survival(times=[1, 10, 30]) for each in (original, loaded))
    xr.testing.assert_identical(after.draws, before.draws)
    assert after.notes == before.notes
    if include_data:
        assert repr(loaded) == repr(original)


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_a_forecast_that_would_come_back_changed_is_not_saved(melanoma, tmp_path):
    tiny = melanoma[:11].assign(site=list("abcdefabcde"))
    model = apgw.Model(tiny, time="time", beta="site", fixed={"kappa": 1, "gamma": 1})
    forecast = model.fit(20, chains=1, random_seed=shifted(1), progressbar=False).forecast()
    with pytest.raises(apgw.DataError, match="Leave out include_data=False"):
        forecast.save(tmp_path / "saved.nc", include_data=False)
    forecast.save(tmp_path / "saved.nc")
    xr.testing.assert_identical(apgw.load(tmp_path / "saved.nc").rmst(times=20).draws, forecast.rmst(times=20).draws)


def test_an_averages_tree_has_its_estimates_and_each_draws_model(predictors):
    average = predictors["average"]
    cure = average.cure()
    tree = average.to_arviz({"cure": cure, "later": average.forecast().survival(times=20)})
    assert np.array_equal(tree.posterior["cure"], cure.draws)
    assert tree.posterior["later_row"].to_numpy().tolist() == ["treatment = 0", "treatment = 1"]
    for number, fit in enumerate(average.fits.values(), start=1):
        is_own = tree.posterior["model"].to_numpy() == number
        assert is_own.mean() == pytest.approx(average.weights.iloc[number - 1], abs=1 / is_own.size)
        assert np.allclose(cure.draws.to_numpy()[is_own], fit.cure().draws.to_numpy()[is_own])
    with pytest.raises(apgw.DataError, match="isn't known to be from this average's draws"):
        average.to_arviz({"cure": predictors["fit"].cure()})
    with pytest.raises(apgw.DataError, match="isn't known to be from this fit's draws"):
        next(iter(average.fits.values())).to_arviz({"cure": cure})
