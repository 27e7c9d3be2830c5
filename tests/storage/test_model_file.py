import math

import preliz as pz
import pytest

import bayes_apgw as apgw

HEAD = 'dataset = "melanoma"\ntime = "time"\nevent = "event"\n'


def from_text(folder, text, encoding="utf-8"):
    (folder / "model.toml").write_text(text, encoding=encoding)
    return apgw.Model.from_toml(folder / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_says_what_the_arguments_say(melanoma, tmp_path, encoding):
    melanoma.head(50).to_csv(tmp_path / "earlier.csv", index=False)
    text = """
        beta = "treatment"
        cure = "treatment"
        fixed = { kappa = inf }
        groups = { beta = "sex" }
        background = { times = [0, 5], rates = [0.01, 0.02] }
        borrow = { data = "earlier.csv", weight = 0.5 }
        [priors]
        beta.treatment = { dist = "StudentT", nu = 3, mu = 0, sigma = 1 }
        beta_sd = { dist = "Truncated", of = { dist = "Cauchy", alpha = 0, beta = 1 }, lower = 0 }
    """
    expected = apgw.Model(
        melanoma,
        **{
            "time": "time",
            "event": "event",
            "beta": "treatment",
            "cure": "treatment",
            "groups": {"beta": "sex"},
        },
        fixed={"kappa": math.inf},
        background=apgw.PiecewiseHazard([0, 5], [0.01, 0.02]),
        borrow=apgw.priors.PowerPrior(melanoma.head(50), 0.5),
        priors={
            "beta": {"treatment": pz.StudentT(3, 0, 1)},
            "beta_sd": pz.Truncated(pz.Cauchy(0, 1), lower=0),
        },
    )
    assert repr(from_text(tmp_path, HEAD + text, encoding)) == repr(expected)


def test_a_life_table_is_read_from_beside_the_file(tmp_path):
    (tmp_path / "rates.csv").write_text("start;hazard\n0;0,01\n100;0,5\n")
    text = """
        time_unit = "years"
        [background]
        table = "rates.csv"
        rate = "hazard"
        rate_per = "years"
        age = "start"
        match = { start = "sex" }
    """
    assert set(from_text(tmp_path, HEAD + text)._spec.rows.expected.at_exit) == {0.01}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('betta = "treatment"', "Unknown key 'betta'. Did you mean 'beta'"),
        ('priors.beta = { dist = "Norml", mu = 0, sigma = 1 }', "Did you mean 'Normal'"),
        ('priors.tau = { dist = "Normal", mu = 0, sgma = 1 }', "Did you mean 'sigma'"),
        ('priors.tau = { dist = "Normal", mu = 0 }', "needs a value for sigma"),
        ('priors.tau = "Normal(0, 1)"', "Write the prior of tau as"),
        ("beta = \"I(__import__('os').getpid())\"", "not allowed"),
        ("beta = 1", "must be a formula"),
        ("background = { times = [0] }", "'rates' is needed"),
        ("groups = { beta = [1] }", "name of a column"),
        ("time_unit = [1]", "Unknown time unit"),
        ("left_censor_zeros = [1]", "positive time"),
        ("format = 2", "Upgrade"),
        ("beta = ", "valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(apgw.DataError, match=message):
        from_text(tmp_path, HEAD + text)


def test_shipped_models_are_listed():
    with pytest.raises(apgw.DataError, match="Did you mean 'melanoma_beta'"):
        apgw.Model.from_toml("melanoma_betta")
