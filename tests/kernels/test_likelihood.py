import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_apgw as apgw
from bayes_apgw.density.packing import pack_likelihood, pointwise_log_likelihood
from bayes_apgw.kernels.block import EXACT, INTERVAL, LOG_ZERO, RIGHT_CENSORED
from bayes_apgw.kernels.likelihood import regression
from bayes_apgw.kernels.rows import row_terms
from tests import oracles
from tests.examples import every_kind
from tests.seeds import shifted


def kernel_row(entry, time, upper, links):
    kind = RIGHT_CENSORED if upper == math.inf else EXACT if upper == time else INTERVAL
    logs = [math.log(t) if 0 < t < math.inf else LOG_ZERO for t in (time, entry, upper)]
    return row_terms(np.array(links), np.array([logs[0], kind, logs[1], logs[2]]), 5)[1]


def assert_row_is_exact(entry, time, upper, links):
    def exact(point):
        return oracles.row_log_likelihood(entry, time, upper, point)

    expected = np.array([float(exact(links)), *oracles.gradient(exact, links)])
    scale = np.maximum(1, np.maximum(abs(expected[0]), np.abs(expected)))
    assert np.all(np.abs(kernel_row(entry, time, upper, links) - expected) <= 1e-9 * scale)


@settings(deadline=None, max_examples=200)
@given(
    links=st.tuples(
        st.floats(-2, 1), st.floats(-3, 3), st.floats(-1.5, 0.7), st.floats(-6, 6) | st.floats(-1e-6, 1e-6)
    ),
    entry=st.just(0.0) | st.floats(1e-3, 3),
    stay=st.floats(1e-4, 3),
    width=st.sampled_from([0.0, math.inf]) | st.floats(1e-4, 3),
)
def test_every_kind_of_row_matches_high_precision(links, entry, stay, width):
    assert_row_is_exact(entry, entry + stay, entry + stay + width, links)


@pytest.mark.parametrize(
    ("entry", "time", "upper", "links"),
    [
        (
            1e20,
            2e20,
            2e20,
            (0, 46, 0.7, -0.7),
        ),  # On the cure plateau, where H(time) - H(entry) cancels entirely.
        (0, 1e20, 2e20, (0, 0, 0.7, -0.7)),
        (0, 1, 12, (0, 0, 1, 30)),  # H(upper) overflows.
        (
            0,
            2,
            2,
            (-1082.6, 709.9, -0.42, -708.5),
        ),  # lam overflows and kappa + 1 underflows, but H is ordinary.
        (1, 2, 2, (-1082.6, 709.9, -0.42, -708.5)),
        (0, 2, 2, (-750, 750, 0, 0.5)),
        (700, 700.001, 700.001, (-4, -8, 0, 40)),
    ],
)
def test_rows_that_cancel_or_overflow(entry, time, upper, links):
    assert_row_is_exact(entry, time, upper, links)


def test_left_censoring_where_z_underflows():
    log_z = 5 * math.log(1e-200)
    np.testing.assert_allclose(
        kernel_row(0, 0, 1e-200, (0, 0.3, math.log(5), 0.5)), [log_z + 0.3, 5, 1, log_z, 0], atol=1e-9
    )


@pytest.mark.parametrize(("cure", "mixture"), [(None, True), ("x", True), ("x", False)])
@pytest.mark.parametrize("background", [0, 0.07])
def test_regression_with_every_feature_matches_high_precision(cure, mixture, background):
    table = every_kind(24)
    model = apgw.Model(
        table,
        **{"time": "lower", "time_upper": "upper", "entry": "entry", "weights": "weight"},
        **{"tau": "x", "beta": "0 + z", "alpha": "x", "cure": cure, "mixture": mixture, "groups": {"beta": "x"}},
        background=apgw.PiecewiseHazard([0], [background]) if background else None,
    )
    spec = model._spec
    theta = np.random.default_rng(shifted(0)).uniform(0.1, 0.6, spec.structure.size)

    def terms(p):
        return [
            row.weight
            * oracles.row_log_likelihood(
                row.entry,
                max(row.lower, row.entry),
                row.upper,
                (p[0] + p[1] * row.x, p[2] * row.z + p[-2 + row.x], p[3] + p[4] * row.x, p[5]),
                p[6] + p[7] * row.x if cure else None,
                background,
                mixture,
            )
            for row in table.itertuples()
        ]

    expected = np.array(terms(theta), dtype=float)
    np.testing.assert_allclose(
        pointwise_log_likelihood(spec.structure, spec.rows, theta[None])[0], expected, rtol=1e-10
    )
    value, gradient = regression(theta, pack_likelihood(spec.structure, spec.rows), len(theta))
    assert value == pytest.approx(expected.sum(), rel=1e-12)
    np.testing.assert_allclose(gradient, oracles.gradient(lambda p: sum(terms(p)), theta), rtol=1e-9, atol=1e-10)


@settings(deadline=None, max_examples=60)
@given(
    links=st.tuples(st.floats(-20, 1), st.floats(-3, 3), st.floats(-1.5, 0.7), st.floats(0, 1), st.floats(-20, 30)),
    entry=st.just(0.0) | st.floats(1e-3, 1),
    width=st.sampled_from([0.0, math.inf]) | st.floats(1e-4, 3),
)
def test_a_non_mixture_row_matches_high_precision(links, entry, width):
    """The ranges reach cure proportions next to 0 and to 1, and rows that have used almost none of their hazard."""
    table = {"entry": [entry, 0], "time": [1.1, 1], "upper": [1.1 + width, 1], "weight": [1, 1e-300]}
    columns = {"time": "time", "time_upper": "upper", "entry": "entry", "weights": "weight"}
    spec = apgw.Model(table, **columns, tau="1", beta="1", cure="1", mixture=False)._spec

    def exact(p):
        return oracles.row_log_likelihood(entry, 1.1, 1.1 + width, p[:4], p[4], mixture=False)

    value, gradient = regression(np.array(links), pack_likelihood(spec.structure, spec.rows), 5)
    with mpmath.workdps(200):
        expected = np.array([float(exact(links)), *oracles.gradient(exact, links)])
    scale = np.maximum(1, np.maximum(abs(expected[0]), np.abs(expected)))
    assert np.all(np.abs([value, *gradient] - expected) <= 1e-9 * scale)


def test_identical_rows_are_merged(melanoma):
    once, thrice = (
        apgw.Model(melanoma.loc[melanoma.index.repeat(n)], time="time", event="event")._spec for n in (1, 3)
    )
    packed = [pack_likelihood(spec.structure, spec.rows) for spec in (once, thrice)]
    assert len(packed[0]) == len(packed[1])
    values = [regression(np.full(3, 0.2), p, 3)[0] for p in packed]
    assert values[1] == pytest.approx(3 * values[0])


def test_mixture_with_late_entry():
    table = {"entry": [3, 0], "time": [20, 1], "event": [0, 1]}
    spec = apgw.Model(table, time="time", event="event", entry="entry", cure="1", fixed={"kappa": 1})._spec
    theta = np.array([[-math.log(10), math.log(2), math.log(0.4 / 0.6)]])
    assert pointwise_log_likelihood(spec.structure, spec.rows, theta)[0, 0] == pytest.approx(-0.83617, abs=5e-6)
