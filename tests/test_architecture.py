"""Imports run down the folders, and each folder is used only through its `__init__`."""

import ast
import graphlib
import importlib
import importlib.util
import re

from support import ROOT, run_python

# Top first. A folder may import those after it.
FOLDERS = {
    "scenarios": ["cli", "studies", "", "tracks"],
    "explicit": [
        *("", "analysis", "export", "control", "learning", "build", "search", "library"),
        "symmetry",
    ],
    "robust": ["", "analysis", "mpc", "native", "fronts", "minmax", "uncertainty"],
    "ocp": ["", "loop", "estimation", "solver", "transcription", "model", "compiled", "checks"],
}
ORDER = [f"{package}.{one}".rstrip(".") for package, own in FOLDERS.items() for one in own]
SOURCES = sorted(path for package in FOLDERS for path in (ROOT / package).rglob("*.py"))
PRIVATE = r"_(?!_|asdict$|replace$|fields$|exit$)"  # those of named tuples and `os` are public
MOST_MODULES = 12


def parsed(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def package_of(path):
    return ".".join(path.parent.relative_to(ROOT).parts)


def folder_of(module):
    folder = ".".join(module.split(".")[:2])
    return folder if folder in ORDER else module.split(".")[0]


def imports(path):
    """(module, name) for each import of our own code. A folder that is imported has no name."""
    for node in parsed(path):
        found = []
        if isinstance(node, ast.Import):
            found = [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, package_of(path))
            whole = {alias.name: f"{module}.{alias.name}" for alias in node.names}
            found = [(one, None) if one in ORDER else (module, n) for n, one in whole.items()]
        yield from (one for one in found if one[0].split(".")[0] in FOLDERS)


def test_every_folder_has_its_place_a_job_and_few_modules():
    for folder in {path.parent for path in SOURCES}:
        name = package_of(folder / "__init__.py")
        assert ".".join(name.split(".")[:2]) in ORDER
        assert importlib.import_module(name).__doc__, name
        assert len(list(folder.glob("[!_]*.py"))) <= MOST_MODULES, name


def test_imports_run_down_the_folders():
    upward = [
        (path.name, module)
        for path in SOURCES
        for module, _ in imports(path)
        if ORDER.index(folder_of(module)) < ORDER.index(folder_of(package_of(path)))
    ]
    assert upward == []


def test_nothing_reaches_past_the_init_of_another_folder():
    crossing = [
        (path, module, name)
        for path in SOURCES
        for module, name in imports(path)
        if folder_of(module) != folder_of(package_of(path)) and not module.startswith("scenarios")
    ]
    assert len(crossing) > 100
    for path, module, name in crossing:
        assert module in ORDER, (path, module)
        assert name in (None, *importlib.import_module(module).__all__), (path, module, name)


def test_no_modules_import_each_other_in_a_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    needs = {
        name: {one for m, n in imports(path) for one in (m, f"{m}.{n}") if one in modules}
        for name, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(modules)


def test_no_module_reads_a_private_attribute_of_another():
    for path in SOURCES:
        uses = [node for node in parsed(path) if isinstance(node, ast.Attribute)]
        own = {node.attr for node in uses if getattr(node.value, "id", None) in ("self", "cls")}
        own |= {node.name for node in parsed(path) if isinstance(node, ast.FunctionDef)}
        assert {node.attr for node in uses if re.match(PRIVATE, node.attr)} <= own, path


def test_scenarios_uses_only_public_names():
    public = ["ocp", "robust", "explicit", "robust.analysis", "explicit.analysis"]
    for path in (ROOT / "scenarios").rglob("*.py"):
        for module, _ in imports(path):
            assert module in public or module.startswith("scenarios"), (path, module)


def test_importing_loads_neither_matplotlib_nor_pandas():
    script = "import sys, explicit; print({'matplotlib', 'pandas'} & set(sys.modules))"
    assert run_python("-c", script).stdout == "set()\n"
