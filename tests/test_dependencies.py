"""What the source imports is declared, and what is declared is pinned within its bounds."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = sorted((ROOT / "bayes_apgw").rglob("*.py"))
FOR_USERS = ("files", "dask", "jax")


def requirements(*extras):
    lines = PROJECT["dependencies"] + [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return {canonicalize_name(each.name): each for each in map(Requirement, lines)}


def imported(nodes):
    """The top-level modules, other than Python's own, that these statements import."""
    modules = set()
    for node in nodes:
        match node:
            case ast.Import(names=names):
                modules.update(alias.name for alias in names)
            case ast.ImportFrom(module=module, level=0):
                modules.add(module)
            case ast.Call(func=ast.Name(id="load_reader"), args=[ast.Constant(value=module)]):
                modules.add(module)
    return {module.partition(".")[0] for module in modules} - sys.stdlib_module_names


def undeclared(modules, declared):
    providers = packages_distributions()
    return {name for name in modules if declared.keys().isdisjoint(map(canonicalize_name, providers.get(name, [name])))}


def trees():
    return [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES]


def test_every_imported_package_is_declared():
    modules = imported(node for tree in trees() for node in ast.walk(tree))
    assert {"numpy", "dask", "pyreadstat"} <= modules
    assert undeclared(modules, requirements(*FOR_USERS)) == set()


def test_no_module_needs_an_optional_package_to_load():
    modules = imported(node for tree in trees() for node in tree.body)
    assert undeclared(modules, requirements()) == set()


def test_one_file_imports_nutpie_and_one_minor_version_is_allowed():
    users = [path.name for path, tree in zip(SOURCES, trees(), strict=True) if "nutpie" in imported(ast.walk(tree))]
    assert users == ["nutpie_bridge.py"]
    installed = Version(version("nutpie"))
    assert f"{installed.major}.{installed.minor + 1}" not in requirements()["nutpie"].specifier


def test_every_requirement_is_pinned_within_its_bounds():
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.M))
    declared = requirements(*PROJECT["optional-dependencies"])
    del declared[PROJECT["name"]]
    assert [name for name, each in declared.items() if name not in pins or pins[name] not in each.specifier] == []


def test_nothing_tells_users_to_install_the_package_from_an_index():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *SOURCES]
    command = re.compile(r"""install\s+["']?bayes[-_]apgw""")
    assert [page.name for page in pages if command.search(page.read_text(encoding="utf-8"))] == []
