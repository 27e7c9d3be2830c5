from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_apgw as apgw
from bayes_apgw.inference import geometry, nuts
from bayes_apgw.inference.log_density import LogDensity
from bayes_apgw.inference.nutpie_bridge import Trace
from bayes_apgw.inference.tuning import best_tuning
from tests.examples import evenly_spread


@pytest.fixture(scope="module")
def density(ridge_fit):
    return LogDensity(ridge_fit._posterior.spec)


@pytest.fixture(scope="module")
def shapes(density):
    return geometry.retry_candidates(density, geometry.choose_geometry(density))


def test_draws_carry_over_to_every_shape(ridge_fit, shapes):
    raw = ridge_fit._posterior.raw
    w = raw.coordinates.before_bounds(raw.u[0])
    assert len(shapes) > 2
    for shape in shapes:
        _, theta = shape.forward_each(shape.before_bend(w))
        assert_allclose(theta, ridge_fit._posterior.theta[0], atol=1e-3)


def test_a_ridge_keeps_a_bend_and_its_draws_become_standard(ridge_fit, density, shapes):
    raw = ridge_fit._posterior.raw
    tuning = best_tuning(density, shapes, raw)
    assert tuning.candidate.knots is not None
    assert tuning.misfit < best_tuning(density, shapes[:1], raw).misfit / 5
    bent = tuning.candidate.before_bend(raw.coordinates.before_bounds(np.concatenate(raw.u)))
    standard = np.linalg.solve(tuning.coordinates.pilot_root, (bent - tuning.coordinates.pilot_mean).T)
    assert_allclose(np.cov(standard), np.eye(len(standard)), atol=0.3)


def test_chains_that_never_moved_teach_nothing(ridge_fit, density, shapes):
    raw = ridge_fit._posterior.raw
    stuck = replace(raw, u=np.repeat(raw.u[:, :1], 1000, axis=1))
    assert best_tuning(density, shapes, stuck) is None


def bent_parameter(coordinates):
    """Returns the position of the parameter along which these coordinates are bent, or None if they are straight."""
    return None if coordinates.knots is None else int(np.abs(coordinates.basis[:, 0]).argmax())


def test_a_retry_may_bend_along_an_axis_that_the_first_attempt_never_considers():
    """Nobody fails before time 1, so gamma is huge and unsure, and kappa is tied to it."""
    times = np.ceil(evenly_spread(400) ** -2.0 - 0.5)
    model = apgw.Model({"t": np.minimum(times, 50), "d": times <= 50}, time="t", event="d", tau="1", beta="1")
    density, labels = LogDensity(model._spec), model._spec.structure.labels
    first = geometry.choose_geometry(density)
    assert bent_parameter(first.coordinates) == labels.index("tau[Intercept]")
    assert labels.index("alpha[Intercept]") in map(bent_parameter, geometry.retry_candidates(density, first))


class RetryBegan(Exception):
    """Stops the sampler at its second attempt, and holds the coordinates that it chose."""


def test_a_retry_finds_the_axis_that_the_first_bend_missed(ridge_fit, density, shapes, monkeypatch):
    """The first attempt is staged: it is bent along the wrong axis, covers the posterior, and has one divergence."""
    chosen = geometry.choose_geometry(density)
    ridge_axis = bent_parameter(chosen.coordinates)
    wrong = next(shape for shape in shapes if bent_parameter(shape) not in (None, ridge_axis))
    raw, stats = ridge_fit._posterior.raw, ridge_fit._posterior.stats.copy(deep=True)
    stats["diverging"][0, 0] = True

    def staged_run(density, coordinates, *_):
        if coordinates is not wrong:
            raise RetryBegan(coordinates)
        return Trace(np.array([wrong.before_bend(raw.coordinates.before_bounds(chain)) for chain in raw.u]), stats)

    monkeypatch.setattr(nuts, "choose_geometry", lambda _: replace(chosen, coordinates=wrong))
    monkeypatch.setattr(nuts, "_run", staged_run)
    notes = []
    with pytest.raises(RetryBegan) as retry:
        nuts.sample(density.spec, ridge_fit._posterior.settings, announce=notes.append)
    assert bent_parameter(*retry.value.args) == ridge_axis
    assert notes == ["1 divergences at target_accept=0.9; sampled again at 0.97."]
