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


def files_that_match(pattern):
    package = ROOT / "bayes_apgw"
    return {
        path.relative_to(package).as_posix() for path in package.rglob("*.py") if re.search(pattern, path.read_text())
    }


def test_only_the_files_that_the_page_lists_make_a_random_generator():
    listed = re.findall(r"^\| `(\S+\.py)` \|", section("Random streams"), re.M)
    assert files_that_match(r"np\.random\.(?!Generator)") == {"common/streams.py", *listed}


def test_every_class_and_function_that_the_page_names_exists():
    source = "".join(path.read_text() for path in (ROOT / "bayes_apgw").rglob("*.py"))
    source += (ROOT / "tests" / "seeds.py").read_text()
    names = {name for path in re.findall(r"`([\w.]+)`", PAGE) for name in path.split(".") if "." + name != ".toml"}
    ignored = {"py", "txt", "constraints"}
    assert [name for name in names - ignored if not re.search(rf"\b{name}\b", source)] == []
