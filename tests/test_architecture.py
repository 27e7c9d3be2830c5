import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def section(heading):
    return PAGE.partition(f"# {heading}\n")[2].partition("\n#")[0]


def test_the_page_lists_the_layers_that_the_linter_holds():
    contract, _ = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    held = [
        (str(level), name) for level, line in enumerate(reversed(contract["layers"]), 1) for name in line.split(" | ")
    ]
    listed = re.findall(r"^\| (\d+) \| `(\w+)(?:/|\.py)` \|", section("Layers"), re.M)
    assert sorted(listed) == sorted(held)


def test_every_file_that_the_page_names_exists():
    paths = re.findall(r"`(\w+/[\w/]+\.(?:py|html|nc))`", PAGE)
    assert len(paths) > 20
    assert [path for path in paths if not ((ROOT / "bayes_apgw" / path).exists() or (ROOT / path).exists())] == []
