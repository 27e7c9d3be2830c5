import pytest

import bayes_apgw as apgw
from bayes_apgw.inference import nuts
from benchmarks.calibration import MODELS, build, without_jacobian
from tests.seeds import shifted

pytestmark = pytest.mark.long

SMALL = {"draws": 200, "random_seed": shifted(1), "progressbar": False}


def is_rejected(calibration):
    """Whether a test rejects, at a level that a right sampler fails at most once in 1,000 runs.

    ``calibration.ok`` would fail up to once in 100.
    """
    p_values = calibration.table.filter(items=["coverage_p", "uniform_p"]).to_numpy()
    return p_values.min() * p_values.size < 0.001


@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name):
    model = build(name)
    result = model.calibrate(25, **SMALL)
    assert (is_rejected(result), result.failures) == (False, {})
    assert result.table.index.str.startswith("cure proportion").sum() == model._spec.facts.pattern_count


def test_the_check_fails_without_the_jacobian(monkeypatch):
    # Groups have the largest Jacobian, so a few replicates are enough. Retries would only take time.
    monkeypatch.setattr(nuts, "_RETRIES", ())
    with without_jacobian():
        result = build("groups").calibrate(15, **SMALL)
    assert is_rejected(result)
    assert not result.ok


def test_coverage_at_a_known_truth():
    model = build("M(beta) with cure")
    truth = {"beta[Intercept]": 0.3, "beta[x]": -0.4, "alpha[Intercept]": 0.2, "nu[Intercept]": -0.5}
    near, far = (model.calibrate(20, truth=truth | change, **SMALL) for change in ({}, {"alpha[Intercept]": -4}))
    assert not is_rejected(near)
    assert near.table.loc["beta[x]", "rmse"] < 0.4
    assert far.table.loc["alpha[Intercept]", "bias"] > 0.1
    with pytest.raises(apgw.DataError, match=r"needs a value for 'beta\[Intercept\]'"):
        model.calibrate(20, truth={"beta[x]": 0})
