import ast
import importlib
import re

import pytest
from support import ROOT, run_python

LAYERS = ["ocp", "robust", "explicit", "scenarios"]
PRIVATE = r"_(?!_|asdict$|replace$|fields$)"  # a named tuple's methods are public


def imports(package):
    """(file, module, name) for each absolute import of one of our packages."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            found = []
            if isinstance(node, ast.Import):
                found = [(alias.name, None) for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                found = [(node.module, alias.name) for alias in node.names]
            yield from ((path, m, name) for m, name in found if m.split(".")[0] in LAYERS)


@pytest.mark.parametrize("package", LAYERS[:-1])
def test_imports_run_one_way(package):
    above = LAYERS[LAYERS.index(package) + 1 :]
    assert [found for found in imports(package) if found[1].split(".")[0] in above] == []


def test_scenarios_uses_only_public_names():
    public = ["ocp", "robust", "explicit", "robust.analysis", "explicit.analysis"]
    found = [one for one in imports("scenarios") if not one[1].startswith("scenarios")]
    assert found
    for path, module, name in found:
        assert module in public, path
        assert name in importlib.import_module(module).__all__, path
    for path in (ROOT / "scenarios").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and re.match(PRIVATE, node.attr):
                assert getattr(node.value, "id", None) in ("self", "cls"), (path, node.lineno)


def test_importing_loads_neither_matplotlib_nor_pandas():
    script = "import sys, explicit; print({'matplotlib', 'pandas'} & set(sys.modules))"
    assert run_python("-c", script).stdout == "set()\n"
