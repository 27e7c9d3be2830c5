import shlex
from typing import NamedTuple

import pytest

from bayes_apgw.cli.main import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line, as typed in a shell, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: Result(main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def trial(melanoma, tmp_path):
    melanoma.to_csv(tmp_path / "trial.csv", index=False)
    return "trial.csv --time time --event event --beta treatment"


@pytest.fixture
def saved(melanoma_fit, tmp_path):
    melanoma_fit.save(tmp_path / "saved.nc")
    return "saved.nc"
