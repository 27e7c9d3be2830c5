import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import preliz as pz
import pytest
import xarray as xr

import bayes_apgw as apgw
from bayes_apgw.inference import geometry, graph, nuts
from bayes_apgw.inference.diagnostics import diagnose
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.inference.marginal_likelihood import RawDraws
from bayes_apgw.inference.optimise import NoPeakError
from bayes_apgw.inference.tuning import best_tuning
from tests.examples import every_kind, quick_fit
from tests.oracles import MELANOMA, assert_matches_reference
from tests.seeds import shifted, with_shifted_seeds


def plain_point(model, theta):
    """The parameters as `to_pymc` names them, and the log Jacobian of its non-centred group effects."""
    structure, point, log_jacobian = model._spec.structure, {}, 0.0
    for name, place in structure.slices.items():
        if name.endswith("_group"):
            sd = point[name.replace("_group", "_sd")]
            point[name.replace("_group", "_standardised")] = theta[place] / sd
            log_jacobian -= len(theta[place]) * np.log(sd)
        else:
            point[name] = theta[place] if name in structure.designs else theta[place][0]
    return point, log_jacobian


MODELS = {
    "ridge": lambda: apgw.Model.from_toml("melanoma_ridge", tau="treatment", priors=None),
    "everything": lambda: apgw.Model(
        every_kind(),
        **{
            "time": "lower",
            "time_upper": "upper",
            "entry": "entry",
            "weights": "weight",
            "background": "rate",
        },
        **{"tau": "1", "beta": "x", "cure": "x", "groups": {"beta": "centre"}},
        priors={"cure": pz.StudentT(4, 0, 1), "alpha": pz.Uniform(-1, 1)},
    ),
}


@pytest.mark.parametrize(("name", "after_a_pilot"), [("ridge", False), ("everything", False), ("everything", True)])
def test_sampled_density_is_the_plain_one_plus_the_log_jacobian(name, after_a_pilot):
    from pymc.model.transform.conditioning import remove_value_transforms

    model = MODELS[name]()
    density = LogDensity(model._spec)
    size = model._spec.structure.size
    coordinates = geometry.choose_geometry(density).coordinates
    assert coordinates.spine.size
    if after_a_pilot:
        pilot = np.random.default_rng(shifted(1)).normal(0.1, 0.5, (1, 20 * size, size))
        coordinates = best_tuning(density, [replace(coordinates, scale=1.0)], RawDraws(coordinates, pilot)).coordinates
    sampled = graph.sampled_model(size, density.prior_graph.families)
    for key, values in density.data(coordinates).items():
        sampled.set_data(key, values)
    density = sampled.compile_fn([sampled.logp(), sampled.dlogp()])
    plain = remove_value_transforms(model.to_pymc()).compile_logp()

    gaps, steps = [], 1e-6 * np.eye(size)
    for u in np.random.default_rng(shifted(0)).normal(0, 0.6, (12, size)) + np.outer(
        np.linspace(-2.5, 2.5, 12), np.eye(size)[0]
    ):
        value, gradient = density({"u": u})
        jacobian = [(coordinates.forward(u + h)[1] - coordinates.forward(u - h)[1]) / 2e-6 for h in steps]
        point, centring = plain_point(model, coordinates.forward(u)[1])
        gaps.append(value - plain(point) - centring - np.linalg.slogdet(jacobian)[1])
        slopes = [(density({"u": u + h})[0] - density({"u": u - h})[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    # The sampled density leaves out the priors' normalising constants.
    assert np.ptp(gaps) < 1e-5


def test_chains_that_mix_slowly_are_run_for_longer_in_better_coordinates(melanoma_fit, monkeypatch):
    choose = nuts.choose_geometry

    def askew(density):
        chosen = choose(density)
        return replace(chosen, coordinates=replace(chosen.coordinates, pilot_mean=np.zeros(4), pilot_root=squashed))

    squashed = np.linalg.cholesky(np.linalg.inv(0.01 * np.eye(4) + 0.99))
    monkeypatch.setattr(nuts, "choose_geometry", askew)
    monkeypatch.setattr(nuts, "MIN_ESS", 1900)
    fit = melanoma_fit.model.fit(500, random_seed=shifted(1), progressbar=False)
    assert "times as long and thinned" in fit.diagnostics.notes[0]
    assert fit.diagnostics.ess_bulk > 1500
    assert fit._posterior.theta.shape == (4, 500, 4)
    assert fit.log_evidence().value == pytest.approx(melanoma_fit.log_evidence().value, abs=0.05)
    assert_matches_reference(fit.coefficient("nu[Intercept]").draws, MELANOMA["M(beta)"]["posterior"]["nu[Intercept]"])


def test_plain_coordinates_are_announced_and_still_exact(melanoma_fit, monkeypatch, caplog):
    def fail(*_):
        raise NoPeakError("no peak")

    monkeypatch.setattr(geometry, "climb", fail)
    fit = quick_fit(melanoma_fit.model, draws=2000)
    assert "plain coordinates" in fit.diagnostics.notes[0]
    assert "plain coordinates" in caplog.text
    assert_matches_reference(fit.coefficient("nu[Intercept]").draws, MELANOMA["M(beta)"]["posterior"]["nu[Intercept]"])


def test_divergences_lead_to_a_visible_retry(ridge_fit, caplog):
    fit = ridge_fit.model.fit(target_accept=0.2, random_seed=shifted(1), progressbar=False)
    assert "sampled again at 0.97" in fit.diagnostics.notes[0]
    assert "sampled again" in caplog.text


def test_a_second_mode_is_not_hidden(monkeypatch):
    prior = pz.Mixture([pz.Normal(-0.6, 0.005), pz.Normal(2, 0.005)], [0.5, 0.5])
    model = apgw.Model({"t": np.linspace(0.05, 1, 4)}, time="t", fixed={"gamma": 1}, priors={"nu": prior})
    with pytest.warns(apgw.ConvergenceWarning, match="another mode.*miss it"):
        quick_fit(model)


def test_too_few_draws_warn_with_a_remedy(melanoma_fit):
    with pytest.warns(apgw.ConvergenceWarning, match=r"ESS is \d+ for .* Raise draws="):
        fit = melanoma_fit.model.fit(20, chains=1, random_seed=shifted(1), progressbar=False)
    assert not fit.diagnostics.ok
    assert "did not converge" in fit.cure().notes[0]


@pytest.mark.parametrize("fault", ["R-hat", "diverged", "tree depth", "E-BFMI"])
def test_each_check_can_fail(fault, melanoma_fit):
    draws = melanoma_fit._posterior
    theta, stats = draws.theta.copy(), draws.stats.copy(deep=True)
    if fault == "R-hat":
        theta[0, :, 1] += 0.1
    elif fault == "E-BFMI":
        stats["energy"] = xr.DataArray(np.sort(stats["energy"]), dims=stats["energy"].dims)
    else:
        stats["diverging" if fault == "diverged" else "reached_max_treedepth"][0, 0] = True
    assert fault in diagnose(theta, stats, list("abcd"), [], []).problems[0]


@pytest.mark.parametrize("bad", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(apgw.DataError, match=next(iter(bad))):
        replace(nuts.Settings(0), **bad)


INTERRUPTED = with_shifted_seeds("""
import signal, nutpie, bayes_apgw as apgw
signal.signal(signal.SIGINT, signal.default_int_handler)
start = nutpie.sample
def announced(*args, **kwargs):
    sampler = start(*args, **kwargs)
    print("sampling", flush=True)
    return sampler
nutpie.sample = announced
model = apgw.Model(apgw.simulate(300_000, alpha=0, nu=0.5, random_seed=0), time="time")
model.fit(100_000, progressbar=False)
print("returned a fit")
""")


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_a_fit_without_a_result():
    child = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        assert child.stdout.readline() == "sampling\n"
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.5)
        child.send_signal(signal.SIGINT)
        # Left alone, this fit would run for about an hour.
        output, errors = child.communicate(timeout=60)
    finally:
        child.kill()
    assert (output, errors.splitlines()[-1]) == ("", "KeyboardInterrupt")
