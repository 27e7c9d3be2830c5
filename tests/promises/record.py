"""What each release promised: a folder in ``releases/``, which is never rewritten. Every folder is checked."""

import tomllib
from pathlib import Path

import pytest

RELEASES = sorted(path for path in (Path(__file__).parent / "releases").iterdir() if path.is_dir())


def promised(file, table):
    """The name and value of each entry of one table, in every release, as a test's parameters."""
    cases = []
    for release in RELEASES:
        entries = tomllib.loads((release / file).read_text(encoding="utf-8"))
        for key in table.split("."):
            entries = entries[key]
        for name, value in entries.items():
            cases.append(pytest.param(name, value, id=f"{release.name}-{name}"))
    return cases
