"""What the project declares against what it imports and ships."""

import ast
import re
import sys
import tomllib

import pytest

from scripts import sobol
from tests.support.paths import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OWN = {"benchmarks", "cpc", "scripts", "tests"}
DISTRIBUTIONS = {"PIL": "pillow", "yaml": "pyyaml"}
"""Those that are not called as their module is."""


def imported(source):
    """The distributions that some code imports, also inside functions and by `pytest.importorskip`."""
    modules = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module)
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "importorskip":
            modules.add(node.args[0].value)
    packages = {module.partition(".")[0] for module in modules} - OWN - sys.stdlib_module_names
    return {DISTRIBUTIONS.get(package, package).replace("_", "-") for package in packages}


def declared(*extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in PROJECT["optional-dependencies"][extra])]
    return {re.match(r"[\w-]+", line)[0].lower(): line for line in lines}


def test_imports_are_found_wherever_they_stand():
    source = "import os, a.b, cpc\ndef f():\n    from c_d.e import g\n    pytest.importorskip('yaml')"
    assert imported(source) == {"a", "c-d", "pyyaml"}


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("cpc", ["cluster", "stats"]),
        ("tests", ["dev"]),
        ("benchmarks", ["dev", "pages", "peers"]),
        ("scripts", ["dev", "pages"]),
    ],
)
def test_every_import_is_declared(folder, extras):
    known = declared(*extras).keys()
    lacking = {path: imported(path.read_bytes()) - known for path in (ROOT / folder).rglob("*.py")}
    assert lacking
    assert {path: names for path, names in lacking.items() if names} == {}


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_the_compiler_is_bounded_on_both_sides(name):
    assert re.fullmatch(rf"{name}>=[\d.]+,<[\d.]+", declared()[name])


def test_the_script_makes_the_sobol_table_that_is_shipped(tmp_path):
    sobol.write_table(tmp_path / "sobol.npy")
    assert (tmp_path / "sobol.npy").read_bytes() == sobol.TABLE.read_bytes()
    assert "Frances Y. Kuo and Stephen Joe" in sobol.TABLE.with_suffix(".LICENSE").read_text()
