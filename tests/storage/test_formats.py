import json
from dataclasses import fields
from pathlib import Path

import pytest
import xarray as xr

import bayes_apgw as apgw
from bayes_apgw.coding.facts import Facts
from bayes_apgw.coding.structure import Grouping
from bayes_apgw.data.design import Design
from bayes_apgw.inference.diagnostics import Diagnostics
from bayes_apgw.inference.marginal_likelihood import LogEvidence
from bayes_apgw.inference.posterior import Settings
from bayes_apgw.prior.joint import Prior
from bayes_apgw.prior.statements import Statements
from bayes_apgw.specification.arguments import Arguments
from bayes_apgw.specification.horizons import Horizon
from bayes_apgw.storage import argument_records, fit_record, migrations, plain

VERSION_1 = Path(__file__).parent / "version_1.nc"

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")


def header(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return int(tree.attrs["bayes_apgw_format"]), tree.attrs["bayes_apgw_model"]


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (Arguments, argument_records.RECORDED),
        (Design, fit_record._DESIGN),
        (Grouping, fit_record._GROUPING),
        (Prior, [*fit_record._PRIOR, "statements"]),
        (Statements, fit_record._STATEMENTS),
        (Facts, fit_record._FACTS),
        (Horizon, fit_record._HORIZON),
        (LogEvidence, fit_record._LOG_EVIDENCE),
        (Settings, fit_record._SETTINGS),
        (Diagnostics, fit_record._DIAGNOSTICS),
    ],
)
def test_a_new_field_must_be_given_a_place_in_the_record(kind, keys):
    assert {field.name for field in fields(kind)} == set(keys)


@pytest.mark.parametrize(("name", "released"), [("version_1.nc", 1), ("version_2.nc", 2), ("version_2_bare.nc", 2)])
def test_what_is_written_is_exactly_what_the_migrations_make_of_a_released_file(tmp_path, name, released):
    """So the record can't change without a new format and a step that leads to it."""
    path = VERSION_1.with_name(name)
    apgw.load(path).save(tmp_path / "again.nc")
    saved_format, original = header(path)
    new_format, written = header(tmp_path / "again.nc")
    assert (saved_format, new_format) == (released, migrations.current_format())
    assert json.loads(written) == json.loads(plain.dumps(migrations.migrated(plain.loads(original), released)))


def test_a_further_step_runs_on_older_files_alone(tmp_path, monkeypatch):
    def step(record):
        random_seed = record["settings"]["random_seed"] + 1
        return record | {"settings": record["settings"] | {"random_seed": random_seed}}

    seed = apgw.load(VERSION_1).random_seed
    latest = migrations.current_format()
    with monkeypatch.context() as later_release:
        later_release.setitem(migrations.MIGRATIONS, latest, step)
        apgw.load(VERSION_1).save(tmp_path / "later.nc")
        assert apgw.load(tmp_path / "later.nc").random_seed == seed + 1
    with pytest.raises(apgw.DataError, match=f"has format {latest + 1}.*Upgrade"):
        apgw.load(tmp_path / "later.nc")


def test_a_borrowed_study_that_was_not_saved_is_not_silently_left_out(tmp_path):
    apgw.load(VERSION_1).save(tmp_path / "bare.nc", include_data=False)
    model = apgw.load(tmp_path / "bare.nc").model
    assert "likelihood of an earlier study, to the power 0.5" in repr(model)
    with pytest.raises(apgw.DataError, match="saved without its rows"):
        model.sample_prior()
