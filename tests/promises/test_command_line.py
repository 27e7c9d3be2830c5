"""Released commands, flags, exit codes and outputs."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayes_apgw as apgw
from bayes_apgw.cli.main import main
from tests.promises.compatibility import keeps_order
from tests.promises.record import promised

pytestmark = pytest.mark.filterwarnings("ignore::bayes_apgw.ConvergenceWarning")

# In --help, a flag and its values begin a line, and two spaces part them from the explanation.
FLAG = re.compile(r"^  (?:-\w, )?(--[\w-]+)((?: \S+)*)", re.MULTILINE)


def flags_in(help_text):
    """What each flag takes: a number of values, "many", or a list of choices."""
    flags = {}
    for name, values in FLAG.findall(help_text):
        if "..." in values:
            flags[name] = "many"
        elif "{" in values:
            flags[name] = values.strip(" {}").split(",")
        else:
            flags[name] = len(values.split())
    return flags


@pytest.fixture(scope="module")
def inputs(examples, tmp_path_factory):
    """The files that the recorded command lines read."""
    path = tmp_path_factory.mktemp("inputs")
    examples.data.to_csv(path / "trial.csv", index=False)
    examples.short_fit.save(path / "short.nc")
    examples.weibull_fit.save(path / "weibull.nc")
    examples.fit.save(path / "fit.nc")
    return path


@pytest.fixture
def folder(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "released"), promised("commands.toml", "flags"))
def test_commands_keep_their_flags(capsys, command, released):
    assert main([*command.split()[1:], "--help"]) == 0
    current = flags_in(capsys.readouterr().out)
    for flag, takes in released.items():
        if isinstance(takes, list):
            assert set(takes) <= set(current[flag]), flag
        else:
            assert current[flag] == takes, flag


@pytest.mark.parametrize(("command", "quantities"), promised("commands.toml", "quantities"))
def test_commands_keep_their_quantities(command, quantities):
    # Arguments are read in order, so --help is reached only after a quantity that is known.
    assert main([command, "fit.nc", "unheard_of", "--help"]) == 2
    for quantity in quantities:
        assert main([command, "fit.nc", quantity, "--help"]) == 0
        assert main([command, "fit.nc", quantity.replace("_", "-"), "--help"]) == 0


@pytest.mark.long
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(("line", "released"), promised("commands.toml", "runs"))
def test_commands_keep_their_exit_codes_and_outputs(capsys, line, released):
    assert main(shlex.split(line)) == released["exit"]
    printed = capsys.readouterr().out
    for name in released.get("files", []):
        assert Path(name).stat().st_size > 0
    for name, columns in released.get("csv", {}).items():
        assert keeps_order(columns, pd.read_csv(name).columns)
    if "printed_csv" in released:
        Path("printed.csv").write_text(printed, encoding="utf-8")
        assert keeps_order(released["printed_csv"], pd.read_csv("printed.csv").columns)
    if "printed_json" in released:
        assert keeps_order(released["printed_json"], json.loads(printed))


def test_an_interrupt_exits_with_130(monkeypatch):
    def interrupt(model):
        raise KeyboardInterrupt

    monkeypatch.setattr(apgw.Model, "mle", interrupt)
    assert main(["mle", "--model", "melanoma_beta"]) == 130


def test_a_closed_pipe_exits_with_141(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        assert main(["--version"]) == 141
