"""Released keys of a TOML model file, and the models that were shipped."""

import numpy as np
import pandas as pd
import pytest

import bayes_apgw as apgw
from tests.promises.record import promised


@pytest.fixture
def trial(melanoma):
    """With a column for every key that names one."""
    start = pd.Timestamp("2000-01-01")
    end = start + pd.to_timedelta(np.ceil(melanoma["time"] * 365), unit="D")
    return melanoma.assign(
        age=melanoma["age"] + 50,
        year=2000,
        entry=0.0,
        late=melanoma["time"] / 10,
        years=np.floor(melanoma["time"]),
        upper=melanoma["time"] + 1,
        count=2,
        rate=0.01,
        patient=np.arange(len(melanoma)),
        centre=np.arange(len(melanoma)) % 5,
        start=start.strftime("%d/%m/%Y"),
        end=end.dt.strftime("%d/%m/%Y"),
    )


@pytest.mark.parametrize(("name", "text"), promised("models.toml", "files"))
def test_model_files_are_still_read(trial, tmp_path, name, text):
    trial.to_csv(tmp_path / "earlier.csv", index=False)
    (tmp_path / "life.csv").write_text("band,year,sex,hazard\n0,1990,0,0.01\n0,1990,1,0.01\n")
    (tmp_path / "registry.csv").write_text("from,to,n,r,treatment\n8,12,100,90,0\n")
    ages = np.arange(111)
    public = pd.DataFrame({"age": ages, "year": 2000, "risk": 3e-5 * np.exp(0.09 * ages)})
    pd.concat([public.assign(sex="male"), public.assign(sex="female")]).to_csv(tmp_path / "public.csv", index=False)
    path = tmp_path / f"{name}.toml"
    path.write_text(text)
    # An unknown key is an error, so building the model shows that each is known.
    assert apgw.Model.from_toml(path, trial).time_scale > 0


@pytest.mark.parametrize(("dataset", "names"), promised("models.toml", "shipped"))
def test_shipped_models_keep_their_names(dataset, names):
    data = getattr(apgw.datasets, dataset)()
    for name in names:
        assert apgw.Model.from_toml(name, data).time_scale > 0
