from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.inference import geometry
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.inference.refitting import best_refit
from tests.seeds import shifted


@pytest.fixture(scope="module")
def density(ridge_fit):
    return LogDensity(ridge_fit._posterior.spec)


@pytest.fixture(scope="module")
def shapes(density):
    return geometry.all_shapes(density, geometry.choose_geometry(density))


def test_draws_carry_over_to_every_shape(ridge_fit, shapes):
    path = ridge_fit._posterior.path
    w = path.coordinates.before_bounds(path.u[0])
    assert len(shapes) > 2
    for shape in shapes:
        _, theta = shape.forward_each(shape.before_bend(w))
        assert_allclose(theta, ridge_fit._posterior.theta[0], atol=1e-3)


def test_a_ridge_keeps_a_bend_and_its_draws_become_standard(ridge_fit, density, shapes):
    path = ridge_fit._posterior.path
    refit = best_refit(density, shapes, path)
    assert refit.shape.knots is not None
    assert refit.misfit < best_refit(density, shapes[:1], path).misfit / 5
    bent = refit.shape.before_bend(path.coordinates.before_bounds(np.concatenate(path.u)))
    standard = np.linalg.solve(refit.coordinates.pilot_root, (bent - refit.coordinates.pilot_mean).T)
    assert_allclose(np.cov(standard), np.eye(len(standard)), atol=0.3)


def test_chains_that_never_moved_teach_nothing(ridge_fit, density, shapes):
    path = ridge_fit._posterior.path
    stuck = replace(path, u=np.repeat(path.u[:, :1], 1000, axis=1))
    assert best_refit(density, shapes, stuck) is None


@pytest.mark.filterwarnings("ignore::bayes_apgw.AssumptionWarning")
def test_a_retry_finds_the_axis_that_the_first_bend_missed():
    """Nobody fails before time 1, so gamma is huge and unsure, and kappa is tied to it."""
    times = np.ceil(np.exp(np.random.default_rng(shifted(0)).exponential(2.0, 400)) - 0.5)
    model = apgw.Model({"t": np.minimum(times, 50), "d": times <= 50}, time="t", event="d", tau="1", beta="1")
    checks = model.fit(random_seed=shifted(1), progressbar=False).diagnostics
    assert checks.ok
    assert len(checks.notes) == 1
    assert "sampled again at 0.97" in checks.notes[0]
