import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import preliz as pz
import pytest

import bayes_apgw as apgw
from tests.examples import quick_fit
from tests.storage import version_2
from tests.storage.version_1 import NEW_ROWS, build_model, predictions

VERSION_1 = Path(__file__).parent / "version_1.nc"
pytestmark = pytest.mark.filterwarnings("ignore:This model forces equal cure proportions whatever the value of")


@pytest.fixture(scope="module")
def saved(melanoma_fit, tmp_path_factory):
    melanoma_fit.save(path := tmp_path_factory.mktemp("fits") / "fit.nc")
    return path


def test_a_fit_comes_back_whole(melanoma_fit, saved):
    loaded = apgw.load(saved)
    assert (repr(loaded), repr(loaded.model)) == (repr(melanoma_fit), repr(melanoma_fit.model))
    assert loaded.loo().elpd == melanoma_fit.loo().elpd
    again = loaded.model.fit(random_seed=loaded.random_seed, progressbar=False)
    assert again.idata.posterior.equals(melanoma_fit.idata.posterior)
    assert az.from_netcdf(saved).posterior["beta"].equals(melanoma_fit.idata.posterior["beta"])


@pytest.mark.long
def test_every_feature_predicts_identically_in_a_new_process(tmp_path):
    fit = quick_fit(build_model())
    fit.save(tmp_path / "whole.nc")
    fit.save(tmp_path / "bare.nc", include_data=False)
    code = (
        "import json, sys, bayes_apgw as apgw; from tests.storage.version_1 import predictions;"
        "print(json.dumps([predictions(apgw.load(path)) for path in sys.argv[1:]]))"
    )
    command = [sys.executable, "-c", code, tmp_path / "whole.nc", tmp_path / "bare.nc"]
    output = subprocess.run(command, capture_output=True, check=True, cwd=Path(__file__).parents[2]).stdout
    assert json.loads(output) == [predictions(fit)] * 2
    assert repr(apgw.load(tmp_path / "whole.nc").model.update()) == repr(fit.model)


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")
def test_the_version_1_file_still_opens():
    fit, expected = apgw.load(VERSION_1), json.loads(VERSION_1.with_suffix(".json").read_text())
    np.testing.assert_allclose(predictions(fit), expected["predictions"], rtol=1e-9)
    groups = fit.add_log_densities()
    assert float(groups.log_likelihood["time"].sum()) == pytest.approx(expected["log_likelihood"], rel=1e-9)
    assert sum(float(values.sum()) for values in groups.log_prior.values()) == pytest.approx(
        expected["log_prior"], rel=1e-9
    )
    assert fit.survival(NEW_ROWS, 1).rows["arm"].tolist() == NEW_ROWS["arm"].tolist()


@pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning", "ignore::bayes_apgw.AssumptionWarning")
@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("version_2.nc", version_2.with_outside_evidence),
        ("version_2_bare.nc", version_2.with_joint_entry),
        # An average's APGW has both scales.
        ("version_2_average.nc", lambda: version_2.with_rounded_times().update(tau="1", beta="1")),
    ],
)
def test_the_version_2_files_still_open(name, build):
    saved = apgw.load(VERSION_1.with_name(name))
    fit = saved.fits["APGW"] if isinstance(saved, apgw.ModelAverage) else saved
    assert repr(fit.model) == repr(build())
    expected = json.loads(VERSION_1.with_name("version_2.json").read_text())[name]
    found = version_2.figures(saved)
    for figure, values in expected.items():
        np.testing.assert_allclose(found[figure], values, rtol=1e-9, err_msg=figure)


def test_rows_can_be_left_out(melanoma_fit, tmp_path):
    fit = quick_fit(melanoma_fit.model)
    fit.add_log_densities()
    fit.save(tmp_path / "bare.nc", include_data=False)
    assert all(284 not in node.sizes.values() for node in az.from_netcdf(tmp_path / "bare.nc").subtree)
    loaded = apgw.load(tmp_path / "bare.nc")
    assert loaded.contrast("cure", "treatment", (0, 1)).draws.equals(fit.contrast("cure", "treatment", (0, 1)).draws)
    for needs_rows in (loaded.loo, loaded.check, loaded.model.mle, loaded.model.update, loaded.plot_survival):
        with pytest.raises(apgw.DataError, match="saved without its rows"):
            needs_rows()


def test_awkward_columns_survive(tmp_path):
    start = pd.Timestamp("2020-01-01", tz="Europe/Dublin")
    table = pd.DataFrame(
        {
            "seen/left": start + pd.to_timedelta(np.arange(1, 41) * 9, "D"),
            "born": start,
            "état": pd.array([True, False] * 20, dtype="boolean"),
            "arm": pd.Categorical(["z", "z", "é", "é"] * 10, ["z", "unused", "é"]),
        }
    ).set_axis([f"p{k}" for k in range(40)])
    model = apgw.Model(
        table,
        time="seen/left",
        origin="born",
        time_unit="weeks",
        event="état",
        tau="arm",
        priors={"nu": pz.Normal(0.7, 0.2)},
    )
    quick_fit(model).save(tmp_path / "fit.nc")
    rows = apgw.load(tmp_path / "fit.nc")._spec.rows
    np.testing.assert_array_equal(rows.outcome.upper, model._spec.rows.outcome.upper)
    assert (rows.frame.index.tolist(), rows.frame["arm"].tolist()) == (
        table.index.tolist(),
        table["arm"].tolist(),
    )


def edit_attribute(path, name, change):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = change(file.attrs[name])


def edit_draws(path):
    with h5py.File(path, "r+") as file:
        file["posterior/beta"][0, 0, 0] += 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "cut short or damaged"),
        (lambda path: path.write_text("time,event\n1,1\n"), "not a saved fit"),
        (
            lambda path: az.from_dict({"posterior": {"x": np.zeros((1, 2))}}).to_netcdf(path),
            "not a fit saved by bayes_apgw",
        ),
        (lambda path: edit_attribute(path, "bayes_apgw_format", lambda _: 99), "format 99.*Upgrade"),
        (
            lambda path: edit_attribute(
                path,
                "bayes_apgw_model",
                lambda text: text.replace('"formula": "treatment"', '"formula": "print(treatment)"'),
            ),
            "not allowed",
        ),
        (edit_draws, "draws are not those that were saved"),
        (Path.unlink, "no file"),
    ],
)
def test_bad_files_get_a_clear_error(saved, tmp_path, damage, message):
    (path := tmp_path / "bad.nc").write_bytes(saved.read_bytes())
    damage(path)
    with pytest.raises(apgw.DataError, match=message):
        apgw.load(path)


KILLED = """
import os, signal, sys, xarray, bayes_apgw as apgw
fit, write = apgw.load(sys.argv[1]), xarray.DataTree.to_netcdf
def cut_short(tree, path, **options):
    write(tree, path, **options)
    os.truncate(path, 1000)
    os.kill(os.getpid(), signal.SIGKILL)
xarray.DataTree.to_netcdf = cut_short
fit.save(sys.argv[1], overwrite=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_saving_never_spoils_an_earlier_file(melanoma_fit, saved):
    before = saved.read_bytes()
    with pytest.raises(apgw.DataError, match="overwrite=True"):
        melanoma_fit.save(saved)
    assert subprocess.run([sys.executable, "-c", KILLED, saved], check=False).returncode == -9
    assert saved.read_bytes() == before
