import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.storage.csv_file import write_csv
from tests.seeds import shifted


def table(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_apgw", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(apgw.__file__).parents[1])
    assert done.returncode == 0
    assert "--left-censor-zeros" in done.stdout
    assert not re.search("numpy|pandas|pymc", done.stderr)


def test_mle_gives_the_published_fit(run, trial):
    result = run(f"mle {trial} --time-scale 1")
    found = json.loads(result.out)
    assert (result.code, result.err) == (0, "")
    assert list(found) == ["loglik", "aic", "bic", "params", "se", "time_scale", "problems"]
    assert found["loglik"] == pytest.approx(-368.8, abs=0.05)
    assert json.loads(run("mle --model melanoma_beta").out)["params"] == pytest.approx(found["params"])


def test_flags_override_the_model_file(run, melanoma):
    result = run("mle --model melanoma_beta --beta 1 --fixed kappa=1 gamma=1")
    rate = melanoma["event"].sum() / melanoma["time"].sum()
    assert json.loads(result.out)["params"] == pytest.approx({"beta[Intercept]": np.log(rate)})
    assert "prior for nu is not used" in result.err


@pytest.mark.parametrize(
    ("in_the_file", "flag", "expected"),
    [("true", "", True), ("true", "--no-joint-entry", False), ("false", "--joint-entry", True)],
)
def test_a_flag_turns_joint_entry_on_or_off(run, trial, melanoma, monkeypatch, in_the_file, flag, expected):
    melanoma.assign(start=melanoma["time"] / 2, pair=melanoma.index // 2).to_csv("trial.csv", index=False)
    Path("model.toml").write_text(f"joint_entry = {in_the_file}\n")
    models = []

    def stop_before_sampling(model, *_, **__):
        models.append(model)
        raise KeyboardInterrupt

    monkeypatch.setattr(apgw.Model, "fit", stop_before_sampling)
    result = run(f"fit {trial} --model model.toml --entry start --groups beta=pair {flag} --out results")
    assert [model._spec.arguments.joint_entry for model in models] == [expected], result.err


def test_an_irregular_maximum_is_strict_json(run, melanoma):
    melanoma.assign(treatment=1 - melanoma["event"]).to_csv("flat.csv", index=False)
    result = run("mle flat.csv --time time --event event --beta treatment --fixed kappa=1")
    found = json.loads(result.out, parse_constant=pytest.fail)
    assert result.code == 3
    assert found["se"]["beta[treatment]"] is None
    assert found["problems"]


def test_rows_count_from_one_and_the_suggestion_works(run, trial, melanoma):
    melanoma.assign(time=melanoma["time"].mask(melanoma.index == 0)).to_csv("trial.csv", index=False)
    refused = run(f"mle {trial}")
    assert refused.code == 2
    assert "in row 1." in refused.err
    result = run(f"mle {trial} {re.search('--missing [a-z]+', refused.err)[0]}")
    assert result.code == 0
    assert re.fullmatch("bayes-apgw: warning: Dropped 1 of 284 .*\n", result.err)


def test_fit_writes_its_files_even_unconverged_and_replaces_none(run, trial, monkeypatch):
    result = run(f"fit {trial} --out a/b --seed {shifted(1)} --draws 20 --without-data")
    assert result.code == 3
    assert "Raise --draws" in result.err
    assert sorted(os.listdir("a/b")) == ["fit.nc", "report.html", "summary.csv"]
    assert "beta[treatment]" in pd.read_csv("a/b/summary.csv")["coefficient"].tolist()
    assert run("predict a/b cure").code == 3
    assert "without its rows" in run("sensitivity a/b").err

    monkeypatch.setattr(apgw.Model, "fit", lambda *_, **__: pytest.fail("sampled before the check"))
    again = run(f"fit {trial} --out a/b")
    assert again.code == 2
    assert "--overwrite" in again.err


def test_predictions_are_the_librarys(run, saved, melanoma_fit):
    Path("new.csv").write_text("Treatment\n1\n0\n")
    found = table(run(f"predict {saved} rmst --newdata new.csv --times 2 5 --ci-prob 0.8"))
    expected = melanoma_fit.rmst({"treatment": [1, 0]}, [2, 5]).summary(0.8)
    assert found["row"].tolist() == [1, 1, 2, 2]
    np.testing.assert_allclose(found[["mean", "lower"]], expected[["mean", "lower"]])

    ratio = table(run(f"predict {saved} hazard --contrast treatment 0 1 --ratio --times 1"))
    effect = melanoma_fit.coefficient("beta[treatment]").draws
    assert ratio["mean"].item() == pytest.approx(float(np.exp(effect).mean()))

    arms = table(run(f"predict {saved} cure --at treatment=0 treatment=1"))["mean"]
    assert table(run(f"predict {saved} cure --standardize"))["mean"].item() == pytest.approx(
        np.average(arms, weights=[140, 144])
    )


def test_compare_and_report(run, saved, melanoma_fit, ridge_fit):
    ridge_fit.save("ridge.nc")
    found = table(run(f"compare {saved} ridge.nc")).set_index("model")
    assert found.loc[saved, "elpd"] == pytest.approx(melanoma_fit.loo(progressbar=False).elpd)
    melanoma_fit.save("bare.nc", include_data=False)
    assert run("report bare.nc --out page.html --title Trial").code == 0
    assert "<h1>Trial</h1>" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_sensitivity_writes_its_table_and_page(run, saved):
    result = run(f"sensitivity {saved} cure --contrast treatment 0 1 --out study")
    found = pd.read_csv("study/sensitivity.csv")
    assert result.code == (0 if found["ok"].all() else 3)
    assert set(found["analysis"]) == {"fitted", "prior", "structure", "average", "forecast"}
    assert "<h2>Sensitivity</h2>" in Path("study/sensitivity.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mle absent.csv --time t", "absent.csv"),
        ("mle trial.csv --event event", "--time"),
        ("mle trial.csv --time time --evnt event", "--event"),
        ("mle --model melanoma_beta --fixed kappa", "NAME=VALUE"),
        ("mle --model melanoma_beta --beta '__import__(\"os\")'", "__import__"),
        ("fit --model melanoma_beta --out trial.csv/results", "is a file"),
        ("predict trial.csv", "not a saved fit"),
        ("predict saved.nc cure --times 1", "--times is for"),
        ("predict saved.nc --at treatmnt=1", "Did you mean 'treatment'"),
        ("predict saved.nc --all-cause", "--background"),
        ("predict saved.nc --out absent/p.csv", "no folder"),
        ("report saved.nc --out saved.nc --overwrite", "is an input"),
        ("compare saved.nc", "two or more"),
    ],
)
def test_bad_input_is_one_line_and_code_2(run, trial, saved, line, message):
    result = run(line)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert result.err.count("\n") == 1


def test_an_interrupt_is_code_130(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(apgw.Model, "fit", interrupt)
    assert run("fit --model melanoma_beta --out results") == (130, "", "bayes-apgw: interrupted\n")
    assert not os.listdir()


def test_csv_keeps_labels_as_text_and_numbers_as_numbers(capsys):
    write_csv(pd.DataFrame({"=a": pd.Categorical(["=1+1", "@b", "ok"]), "x": [-1.5, 2, 3], "y": ["-c", -4, "+"]}))
    assert capsys.readouterr().out == "'=a,x,y\n'=1+1,-1.5,'-c\n'@b,2.0,-4\nok,3.0,'+\n"


@pytest.mark.long
def test_demo_leaves_an_earlier_run_alone(run):
    Path("apgw-demo").mkdir()
    Path("apgw-demo/cure.png").write_text("mine")
    result = run("demo")
    assert result.code == 0
    assert "apgw-demo-2" in result.out
    assert float(re.search(r"correlation: (\S+)", result.out)[1]) < -0.9
    assert Path("apgw-demo/cure.png").read_text() == "mine"
    for name in ("survival", "cure", "ridge"):
        assert Path(f"apgw-demo-2/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_constant_background_table_comes_off_the_exponential_rate(run, trial, melanoma):
    Path("rates.csv").write_text("time,rate\n0,0.01\n")
    result = run(f"mle {trial} --beta 1 --time-scale 1 --fixed kappa=1 gamma=1 --background-table rates.csv")
    excess = melanoma["event"].sum() / melanoma["time"].sum() - 0.01
    assert json.loads(result.out)["params"] == pytest.approx({"beta[Intercept]": np.log(excess)})


@pytest.mark.long
def test_an_average_is_one_flag_and_then_works_as_a_fit_does(run, melanoma):
    melanoma.to_csv("trial.csv", index=False)
    result = run(f"fit trial.csv --time time --event event --fixed kappa=1 --seed {shifted(1)} --average --out a")
    assert result.code == 0, result.err
    assert "Average over the ways to have cure or none" in result.out
    assert "Cure across structures" in Path("a/report.html").read_text(encoding="utf-8")
    average = apgw.load("a/average.nc")
    assert table(run("predict a/average.nc cure"))["mean"].item() == pytest.approx(average.cure().draws.mean())
    expected = average.forecast().survival(times=20).draws.mean()
    assert table(run("predict a/average.nc --forecast --times 20"))["mean"].item() == pytest.approx(expected)
    assert "note: Beyond follow-up" in run("predict a --times 20").err
    assert "bayes-apgw fit --forecast" in run("predict a --times 20").err
    assert "For the average, name" in run("predict a").err
    assert "needs one fit" in run("sensitivity a/average.nc").err
    for command, heading in {"a/average.nc": "The models and their weights", "a --average": "Cure across"}.items():
        assert run(f"report {command} --out page.html --overwrite").code == 0
        assert heading in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_forecast_is_one_flag(run, melanoma):
    melanoma.to_csv("trial.csv", index=False)
    result = run(f"fit trial.csv --time time --event event --fixed kappa=1 --seed {shifted(1)} --no-curable --out a")
    assert result.code == 0, result.err
    assert "in which cure is not known to occur" in " ".join(result.out.split())
    assert "in which cure is not known to occur" in Path("a/report.html").read_text(encoding="utf-8")
    model = apgw.Model(melanoma, time="time", event="event", fixed={"kappa": 1})
    expected = model.forecast(False, random_seed=shifted(1), progressbar=False).survival(times=20).draws.mean()
    assert table(run("predict a/forecast.nc --times 20"))["mean"].item() == pytest.approx(expected)
    assert "For the forecast, name" in run("predict a").err


def test_a_published_life_table_waning_and_cycles(run, melanoma, tmp_path):
    ages = np.arange(0, 111)
    pd.DataFrame({"age": ages, "qx": 3e-5 * np.exp(0.09 * ages)}).to_csv(tmp_path / "table.csv", index=False)
    life = apgw.read_life_table(tmp_path / "table.csv", match={"age": "years_old"})
    data = melanoma.assign(years_old=60)
    data.to_csv(tmp_path / "trial.csv", index=False)
    flags = f"--time time --event event --beta treatment --time-unit years --life-table {tmp_path / 'table.csv'}"
    found = json.loads(run(f"mle {tmp_path / 'trial.csv'} {flags} --match age=years_old --smr 2").out)
    model = apgw.Model(data, time="time", event="event", beta="treatment", time_unit="years", background=life, smr=2)
    assert found["loglik"] == pytest.approx(model.mle().loglik)

    fit = model.fit(random_seed=shifted(1), progressbar=False)
    fit.save(tmp_path / "fit.nc")
    waning = "--waning treatment 0 2 4"
    lost = table(run(f"predict {tmp_path / 'fit.nc'} life-lost --times 8 --contrast treatment 0 1 {waning}"))
    waned = fit.waning("treatment", 0, start=2, end=4)
    assert lost["mean"].item() == pytest.approx(waned.contrast("life_lost", "treatment", (0, 1), times=8).draws.mean())
    cycles = f"--by treatment --length 1/2 --until 8 --draws 5 --out {tmp_path / 'cycles.csv'}"
    assert run(f"cycles {tmp_path / 'fit.nc'} {cycles} {waning}").code == 0
    wanted = waned.cycles("treatment", length=0.5, until=8, draws=5).to_frame()
    assert pd.read_csv(tmp_path / "cycles.csv")["transition"].to_numpy() == pytest.approx(wanted["transition"])


def test_a_saved_forecast_predicts_as_the_flag_does_and_is_refused_where_a_fit_is_needed(run, saved, melanoma_fit):
    melanoma_fit.forecast().save("forecast.nc")
    assert run("predict forecast.nc --times 20").out == run(f"predict {saved} --times 20 --forecast").out != ""
    for flag, curable in {"--forecast": None, "--curable": True, "--no-curable": False, "--curable 0.01": 0.01}.items():
        expected = melanoma_fit.forecast(curable).survival(times=20).summary()["mean"].to_numpy()
        assert table(run(f"predict forecast.nc --times 20 {flag}"))["mean"].to_numpy() == pytest.approx(expected)
    assert "--curable must be" in run("predict forecast.nc --curable 2").err
    for line in ("sensitivity forecast.nc", "report forecast.nc --average --out report.html"):
        result = run(line)
        assert result.code == 2
        assert "needs a file with one fit alone" in result.err


def test_no_mixture_gives_non_mixture_cure(run, trial, melanoma):
    model = apgw.Model(melanoma, time="time", event="event", beta="treatment", cure="1", fixed={"kappa": 1})
    found = json.loads(run(f"mle {trial} --cure 1 --no-mixture --fixed kappa=1").out)["loglik"]
    assert found == pytest.approx(model.update(mixture=False).mle().loglik, abs=1e-6)
    assert found != pytest.approx(model.mle().loglik, abs=0.01)
    assert "--no-mixture chooses the form of a cure model" in run(f"mle {trial} --no-mixture").err
