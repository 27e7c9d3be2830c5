import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_apgw as apgw

COUNT = 30
TABLE = pd.DataFrame({"t": np.arange(1.0, COUNT + 1), "x": np.linspace(1, 4, COUNT) ** 2, "g": list("ABC") * 10})


def model(formula, **columns):
    return apgw.Model(TABLE.assign(**columns), time="t", tau=formula)


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("k", {"k": 3.0}, "'k' .* the same in every row"),
        ("k", {"k": "a"}, "'k' is the same in every row"),
        ("x + y", {"y": 2 * TABLE["x"] + 1}, "'y' .* collinear with 'x'"),
        ("cr(x, df=3)", {}, 'constraints="center"'),
        ("id", {"id": [f"p{k}" for k in range(COUNT)]}, "30 levels.*groups="),
        ("C(x)", {}, "If it is an id"),
        ("y", {"y": [*map(str, range(COUNT - 1)), "n/k"]}, "holds numbers, but also 'n/k' in row 29"),
        ("y", {"y": ["1", "2"] * 15}, "numbers as text"),
        ("y", {"y": ["Male", "male ", "F"] * 10}, "differ only in case"),
        ("log(x - 1)", {}, "infinite or undefined in row 0"),
        ("y", {"y": pd.date_range("2020", periods=COUNT)}, "plain numbers"),
        ("xx", {}, "Did you mean 'x'"),
        ("t ~ x", {}, "right-hand side alone"),
        ("x +", {}, "can't be read"),
        ("0", {}, "0 coefficients"),
        ("*".join(f"v{k}" for k in range(40)), {}, "over 1,000 terms"),
        ("(x + g) ** 999999", {}, "over 1,000 terms"),
        ("x + " * 3000 + "x", {}, "limit is 10,000"),
        ("bs(x, df=90):poly(x, 20)", {}, "limits are 500 coefficients"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_traps_get_a_message(formula, columns, message):
    with pytest.raises(apgw.DataError, match=message):
        model(formula, **columns)


@pytest.mark.parametrize(
    "term",
    [
        "open('{path}', 'w')",
        "I(__import__('pathlib').Path('{path}').touch())",
        "np.save('{path}', x)",
        "I(x.to_csv('{path}'))",
        "C(g, levels=open('{path}', 'w'))",
        "I([open('{path}', 'w') for _ in x])",
        "I((lambda: open('{path}', 'w'))())",
        "C(g, levels=['`', open('{path}', 'w'), '`'])",
        "I(x.__class__)",
        "I(x * 9**9**9)",
        "C(g, levels=['a'] * 10000000000)",
        "poly(x, 100000)",
    ],
)
def test_formulas_cannot_run_code(term, tmp_path):
    with pytest.raises(apgw.DataError, match="not allowed"):
        model(term.format(path=tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_column_names_with_spaces_dots_and_accents():
    columns = {
        "tumour size": TABLE["x"],
        "ph.ecog": np.arange(COUNT) % 2,
        "âge": np.sin(TABLE["x"]),
        "dose (mg)": TABLE["x"] ** 2,
    }
    spec = model("log(tumour size) + C(ph.ecog) + âge + `dose (mg)`", **columns)._spec
    np.testing.assert_allclose(spec.rows.matrices["tau"][:, 1:].T, [np.log(TABLE["x"]), *list(columns.values())[1:]])


@pytest.mark.parametrize(
    "formula",
    [
        "g * x",
        "C(g, contr.treatment('B')) + bs(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "poly(x, 2) + C(k)",
        "scale(x) + k:x + C(k):g",
        "C(x > 5)",
    ],
)
def test_one_new_row_is_coded_as_in_the_batch(formula):
    table = TABLE.assign(k=np.arange(COUNT) % 2)
    spec = model(formula, k=table["k"])._spec
    np.testing.assert_allclose(
        spec.structure.designs["tau"].matrix(table.iloc[[4]]), spec.rows.matrices["tau"][[4]], atol=1e-12
    )


@pytest.mark.parametrize(
    ("formula", "row", "message"),
    [
        ("g", {"g": "z"}, "unknown level 'z' in row 0. The known levels are 'A', 'B', 'C'"),
        ("C(x // 6)", {"x": 100}, "wasn't fitted. Known are"),
        ("bs(x, df=4)", {"x": 100}, "outside the fitted range"),
        ("x", {"x": np.nan}, "missing: column 'x'"),
        ("x + g", {"x": 1}, "needs the column 'g'"),
    ],
)
def test_bad_new_rows_are_refused(formula, row, message):
    with pytest.raises(apgw.DataError, match=message):
        model(formula).sample_prior(10).survival(row, 1)


CELLS = [
    st.floats(0, 10),
    st.integers(0, 2),
    st.floats(width=32),  # From 1e-45 to 3e38, with infinities and NaN. The ends of the 64-bit range are tested below.
    st.booleans(),
    st.none(),
    st.sampled_from(["", " ", "a", "A", "b", "1", "yes", "no", "2020-01-01", "1,5", "inf"]),
    st.dates(),
    st.timedeltas(),
]
COLUMN = st.one_of(*(st.lists(cell, min_size=6, max_size=6) for cell in [*CELLS, st.one_of(CELLS)]))


@settings(deadline=None, max_examples=400)
@given(
    role=st.sampled_from(
        ["time", "event", "entry", "time_upper", "weights", "subject", "origin", "background", "beta", "cure"]
    ),
    values=COLUMN,
    missing=st.sampled_from(["raise", "drop"]),
    unit=st.sampled_from([None, "days"]),
)
def test_messy_columns_give_a_model_or_a_data_error(role, values, missing, unit):
    table = pd.DataFrame({"t": [1.0, 2, 3, 4, 5, 6], "messy": pd.Series(values, dtype=object).infer_objects()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apgw.DataWarning)
        try:
            spec = apgw.Model(table, **{"time": "t", role: "messy"}, missing=missing, time_unit=unit)._spec
        except apgw.DataError:
            return
    outcome = spec.rows.outcome
    assert np.all((outcome.entry >= 0) & (outcome.entry <= outcome.time) & (outcome.time <= outcome.upper))
    assert np.isfinite(spec.prior.normal_rows).all()


@pytest.mark.parametrize("times", [[0, 1, 5e-324], [1, 2, 1.7e308]], ids=str)
def test_times_at_the_ends_of_the_range_of_floats_give_a_model_or_a_data_error(times):
    with warnings.catch_warnings(action="ignore", category=apgw.DataWarning), suppress(apgw.DataError):
        apgw.Model({"t": times}, time="t")


STATEFUL = [
    "center(x) + I(center(x) * center(x))",
    "scale(`CD4+`) + scale(`CD4-`)",
    "I(center(`CD4+`) * center(`CD4-`)) + poly(scale(x), 2)",
    "bs(center(x), df=4) + C(`class`):scale(log(x))",
    "center + center(x) + I(scale * scale(x))",
]
AWKWARD = TABLE.assign(**{"CD4+": np.sin(TABLE["x"]), "CD4-": 9 + np.cos(TABLE["x"]), "class": np.arange(COUNT) % 2})
AWKWARD = AWKWARD.assign(center=np.sqrt(TABLE["t"]), scale=np.arange(COUNT) % 7)


@settings(deadline=None, max_examples=30)
@given(formula=st.sampled_from(STATEFUL), chosen=st.lists(st.integers(0, COUNT - 1), min_size=1, max_size=5))
def test_a_rows_coding_never_depends_on_the_other_rows(formula, chosen):
    spec = apgw.Model(AWKWARD, time="t", tau=formula)._spec
    coded = spec.structure.designs["tau"].matrix(AWKWARD.iloc[chosen])
    np.testing.assert_allclose(coded, spec.rows.matrices["tau"][chosen], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("scale(`CD4-`)", (AWKWARD["CD4-"] - AWKWARD["CD4-"].mean()) / AWKWARD["CD4-"].std()),
        ("I((x > 3) + (t > 20))", np.select([TABLE["t"] > 20, TABLE["x"] > 3], [2, 1])),
        ("I((t > 20) - (t < 5))", np.select([TABLE["t"] > 20, TABLE["t"] < 5], [1, -1])),
        ("I((t > 20) | ~(t > 5))", (TABLE["t"] > 20) | (TABLE["t"] <= 5)),
        ("maximum(x, scale, center)", AWKWARD[["x", "scale", "center"]].max(axis=1)),
        ("C(`class`)", AWKWARD["class"]),
    ],
)
def test_a_term_has_the_value_that_it_reads_as(term, expected):
    spec = apgw.Model(AWKWARD.assign(time=TABLE["t"]), time="time", tau=f"scale(`CD4+`) + {term}")._spec
    np.testing.assert_allclose(spec.rows.matrices["tau"][:, -1], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + x**2", r"write I\(x \*\* 2\)"),
        ("x^3", r"write I\(x \*\* 3\)"),
        ("g + x*x", r"write I\(x \*\* 2\)"),
        ("log(x, x)", "log takes 1 argument"),
        ("after(x)", "one positive time"),
        (f"bs(x, knots={np.linspace(2, 15, 150).round(2).tolist()})", "number of knots"),
        ("C(log(x - 2) // 1)", "undefined in some rows"),
    ],
    ids=lambda value: value[:12],
)
def test_a_term_that_would_be_misread_is_refused(formula, message):
    with pytest.raises(apgw.DataError, match=message):
        model(formula)


def test_a_computed_factor_of_too_many_levels_is_refused_before_it_is_built():
    with pytest.raises(apgw.DataError, match="at least 20,001 coefficients"):
        apgw.Model({"t": np.arange(1, 20_002), "x": np.arange(20_001)}, time="t", tau="C(x / 10)")


@pytest.mark.parametrize(("choice", "names"), [("B", ["g[T.A]", "g[T.C]"]), (["C", "B"], ["g[T.B]", "g[T.A]"])])
def test_the_reference_level_can_be_chosen(choice, names):
    assert model("g").update(reference={"g": choice})._spec.structure.designs["tau"].names[1:] == names
    with pytest.raises(apgw.DataError, match="reference= names 'D', but column 'g' holds 'A', 'B', 'C'"):
        model("g").update(reference={"g": "D"})
