import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import bayes_apgw as apgw
from tests.examples import with_draws
from tests.seeds import shifted


def yearly_rate(age, year, sex):
    return 1e-4 * np.exp(0.08 * min(age, 110)) * 0.99 ** (min(year, 2020) - 2000) * {"f": 1, "m": 1.5}[sex]


RATES = pd.DataFrame(itertools.product(range(40, 111), range(2000, 2021), "fm"), columns=["age", "year", "sex"])
RATES["rate"] = [yearly_rate(*row) for row in RATES.itertuples(index=False)]
COHORT = pd.DataFrame({"age_at_start": [60.5, 81.2], "year": [2003.25, 2018.0], "sex": ["f", "m"]})


def life_table(table=RATES, **changes):
    return apgw.LifeTable(
        table,
        **{"rate": "rate", "rate_per": "years", "year": "year", "by": "sex", "match": {"age": "age_at_start"}}
        | changes,
    )


def cohort_model(table, **arguments):
    return apgw.Model(
        table,
        **{"time": "time", "event": "event", "background": life_table(), "time_unit": "years"} | arguments,
    )


@pytest.mark.parametrize(("unit", "per_year"), [("years", 1), ("days", 365.25)])
def test_rows_age_through_the_table(unit, per_year):
    predictor = with_draws(cohort_model(COHORT.assign(time=1.0, event=1), time_unit=unit), [[0, 0, 0]])
    for method in (predictor.cumulative_hazard, predictor.hazard):
        all_cause, net = (method(COHORT, 7.6 * per_year, all_cause=flag).draws.squeeze() for flag in (True, False))
        for found, row in zip(all_cause - net, COHORT.itertuples(), strict=True):

            def rate(t, row=row):
                return yearly_rate(np.floor(row.age_at_start + t), np.floor(row.year + t), row.sex)

            jumps = np.concatenate([np.arange(1, 9) - row.age_at_start % 1, np.arange(1, 9) - row.year % 1])
            expected = (
                rate(7.6) / per_year if method == predictor.hazard else quad(rate, 0, 7.6, points=jumps[jumps < 7.6])[0]
            )
            assert float(found) == pytest.approx(expected, rel=1e-9)


def test_dates_and_daily_rates_mean_the_same():
    table = COHORT.assign(time=5.0, event=1)
    plain = cohort_model(table)._spec.rows.expected.over_follow_up
    dated = cohort_model(
        table.assign(year=["2003-04-02", "2018-01-01"]),
        background=life_table(RATES.assign(rate=RATES["rate"] / 365.25), rate_per="days"),
    )
    np.testing.assert_allclose(dated._spec.rows.expected.over_follow_up, plain, rtol=1e-4)


def test_a_cohort_healthier_than_its_table_is_warned_of():
    cohort = COHORT.loc[COHORT.index.repeat(300)].reset_index(drop=True)
    arguments = {"alpha": 0, "nu": 0.7, "tau": -6, "follow_up": 10, "time_unit": "years", "random_seed": shifted(0)}
    # The warning is a test at the 1% level. With 20% more deaths than its table, this cohort is over 4 SDs from it.
    cohort_model(apgw.simulate(cohort, background=life_table(RATES.assign(rate=RATES["rate"] * 1.2)), **arguments))
    with pytest.warns(apgw.DataWarning, match="outlives its background population"):
        cohort_model(apgw.simulate(cohort, background=life_table(RATES.assign(rate=RATES["rate"] / 2)), **arguments))


def test_running_off_the_end_of_a_table_is_warned_of(melanoma):
    with pytest.warns(apgw.DataWarning, match="outlives the background table in rows"):
        apgw.Model(melanoma, time="time", event="event", background=apgw.PiecewiseHazard([0, 1], [0.01, 0.01]))
    model = apgw.Model(melanoma, time="time", event="event", background=apgw.PiecewiseHazard([0, 5], [0.01, 0.02]))
    fit = model.fit(random_seed=shifted(1), progressbar=False)
    with pytest.warns(apgw.AssumptionWarning, match="outlive the background table"):
        mean = fit.mean(all_cause=True)
    assert (mean.label, mean.summary()["scale"][0], mean.summary()["prob_infinite"][0]) == (
        "all-cause mean survival",
        "all-cause",
        0,
    )
    assert (fit.mean().label, fit.survival(times=1).summary()["scale"][0]) == ("net mean survival", "net")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: life_table(RATES[1:]), "Give a rate for each"),
        (lambda: life_table(by=()), "repeats an age"),
        (lambda: life_table(rate_per="days"), "check rate_per="),
        (lambda: apgw.PiecewiseHazard([1, 2], [0.1, 0.1]), "start at 0"),
        (lambda: cohort_model(COHORT.assign(time=1, event=1), time_unit=None), "time_unit="),
        (
            lambda: cohort_model(COHORT.assign(time=1, event=1, age_at_start=[20, 60])),
            "outside the life table in row 0",
        ),
        (lambda: cohort_model(COHORT.assign(time=1, event=1, sex=[1, 2])), "known levels are 'f', 'm'"),
        (
            lambda: (
                cohort_model(COHORT.assign(time=1, event=1, r=0.1), background="r").sample_prior().mean(all_cause=True)
            ),
            "only at exit",
        ),
    ],
)
def test_bad_backgrounds_are_refused(build, message):
    with pytest.raises(apgw.DataError, match=message):
        build()


def test_a_life_table_reads_its_year_with_the_models_date_format():
    rates = {"age": [0, 0], "year": [2000, 2010], "rate": [0.01, 0.02]}
    table = apgw.LifeTable(rates, rate="rate", rate_per="years", year="year")
    rows = {"exit": ["01/08/2005", "01/09/2015"], "age": [0, 0], "year": ["01/02/2005", "01/02/2015"]}
    model = apgw.Model(rows, time="exit", origin="year", time_unit="years", date_format="%d/%m/%Y", background=table)
    assert model._spec.rows.expected.at_exit.tolist() == [0.01, 0.02]
