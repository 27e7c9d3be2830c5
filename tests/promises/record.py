"""What each release added to the promises: a folder in ``releases/``, which is never rewritten. All are checked."""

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
            entries = entries.get(key, {})
        for name, value in entries.items():
            cases.append(pytest.param(name, value, id=f"{release.name}-{name}"))
    assert cases, f"No release has {table} in {file}."
    return cases
