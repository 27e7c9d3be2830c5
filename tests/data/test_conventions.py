"""Tables as trials, registries and R users bring them."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.cli.main import main
from tests.seeds import shifted

EXPONENTIAL = {"kappa": 1, "gamma": 1}
ADTTE = pd.DataFrame(
    {"USUBJID": list("abcde"), "PARAMCD": "OS", "AVAL": [100, 200, 300, 400, 500], "CNSR": [0, 0, 0, 0, 1]}
)
STACKED = pd.concat([ADTTE, ADTTE.assign(PARAMCD="PFS", AVAL=ADTTE["AVAL"] / 2)], ignore_index=True)


def weibull(model):
    """The shape and the scale at the maximum."""
    params = model.update(fixed={"kappa": 1}).mle().params
    return np.exp(params["alpha[Intercept]"]), np.exp(-params["tau[Intercept]"])


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "OS_CNSR", "isCensored"])
def test_a_name_that_says_censored_needs_its_coding(name):
    table = ADTTE.rename(columns={"CNSR": name})
    with pytest.raises(apgw.DataError, match=r"marks the censored.*event_value=0"):
        apgw.Model(table, time="AVAL", event=name)
    best = apgw.Model(table, time="AVAL", event=name, event_value=0, fixed=EXPONENTIAL).mle()
    assert np.exp(-best.params.item()) == pytest.approx(375)


@pytest.mark.parametrize("name", ["cens", "censrec", "FAILCENS", "uncensored", "censor"])
def test_names_that_mark_events_in_well_known_data_go_on_working(name, recwarn):
    assert "1 events" in repr(apgw.Model(ADTTE.rename(columns={"CNSR": name}), time="AVAL", event=name))
    assert len(recwarn) == (name == "censor")


def test_stacked_endpoints_are_named_and_one_can_be_picked(tmp_path, capsys):
    with pytest.raises(apgw.DataError, match=r"several endpoints: 'OS', 'PFS'.*data\[data\['PARAMCD'\] == 'OS'\]"):
        apgw.Model(STACKED, time="AVAL", event="CNSR", event_value=0)
    with pytest.warns(apgw.DataWarning, match="subjects with several rows"):
        apgw.Model(STACKED.drop(columns="PARAMCD"), time="AVAL", event="CNSR", event_value=0)

    STACKED.to_csv(tmp_path / "adtte.csv", index=False)
    command = [
        "mle",
        str(tmp_path / "adtte.csv"),
        *["--time", "AVAL", "--event", "CNSR", "--event-value", "0", "--fixed", "kappa=1", "gamma=1"],
    ]
    assert main(command) == 2
    assert "--where 'PARAMCD=OS'" in capsys.readouterr().err
    assert main([*command, "--where", "PARAMCD=OS"]) == 0
    assert float(re.search(r'"tau\[Intercept\]": (\S+)', capsys.readouterr().out)[1]) == pytest.approx(-np.log(375))
    assert main([*command, "--where", "PARAMCD=DFS"]) == 2


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_an_empty_lower_bound_is_left_censoring(missing):
    table = pd.DataFrame({"left": [np.nan, 4, 8, 12], "right": [4, 8, 12, np.nan], "n": [330, 221, 148, 301]})
    model = apgw.Model(table, time="left", time_upper="right", weights="n", missing=missing)
    assert weibull(model) == pytest.approx((1.00, 9.99), abs=0.006)
    assert "no lower bound read as left-censored: 1" in repr(model)
    with pytest.raises(apgw.DataError, match="missing: column 'left' in row 4"):
        apgw.Model(pd.concat([table, pd.DataFrame({"n": [1]}, [4])]), time="left", time_upper="right", weights="n")


@pytest.mark.parametrize("follow_up", ["24 months for all", "from 0 to 30 months"])
def test_completed_months_are_intervals(follow_up):
    rng = np.random.default_rng(shifted(0))
    lifetime = 8 * rng.weibull(0.8, 200_000)
    end = 24 if follow_up == "24 months for all" else rng.uniform(0, 30, len(lifetime))
    table = (
        pd.DataFrame({"months": np.floor(np.minimum(lifetime, end)), "died": lifetime < end})
        .value_counts()
        .reset_index()
    )
    arguments = {"time": "months", "event": "died", "weights": "count"}
    with pytest.raises(apgw.DataError, match="resolution=1") as error:
        apgw.Model(table, **arguments)
    assert "left_censor_zeros" not in str(error.value)
    with pytest.warns(apgw.DataWarning, match="use resolution=1"):
        apgw.Model(table, **arguments, left_censor_zeros=1)
    shape, scale = weibull(apgw.Model(table, **arguments, resolution=1))
    assert scale * np.log(2) ** (1 / shape) == pytest.approx(5.06, abs=0.07)
    with pytest.raises(apgw.DataError, match="not a multiple of resolution=2"):
        apgw.Model(table, **arguments, resolution=2)


@pytest.mark.parametrize(("factor", "youngest"), [(1 / 365.25, 0), (1 / 12, 40), (52, 40)])
def test_a_life_table_of_no_human_population_is_warned_of(factor, youngest):
    ages = np.arange(youngest, 100)
    rates = 3e-5 * np.exp(0.095 * ages)
    apgw.LifeTable({"age": ages, "rate": rates}, rate="rate", rate_per="years")
    apgw.LifeTable({"age": ages[:15], "rate": rates[:15]}, rate="rate", rate_per="years")
    with pytest.warns(apgw.DataWarning, match="no human population"):
        apgw.LifeTable({"age": ages, "rate": factor * rates}, rate="rate", rate_per="years")
