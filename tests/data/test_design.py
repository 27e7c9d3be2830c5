import warnings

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
    st.floats(),
    st.booleans(),
    st.none(),
    st.sampled_from(["", " ", "a", "A", "b", "1", "yes", "no", "2020-01-01", "1,5", "inf"]),
    st.dates(),
    st.timedeltas(),
]
COLUMN = st.one_of(*(st.lists(cell, min_size=6, max_size=6) for cell in [*CELLS, st.one_of(CELLS)]))


@settings(derandomize=True, deadline=None, max_examples=400)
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
