"""The manual's code runs, its links lead somewhere, and its reference matches the source."""

import importlib
import inspect
import re
import runpy

import pytest
import typer
from support import ROOT

from scenarios.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def call_shape(function):
    """The signature without annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty)).replace(
        "'", '"'
    )


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"failed=[1-9]|\bnan\b", printed)


def test_links_lead_to_files_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("package", ["ocp", "robust", "explicit"])
def test_the_reference_has_every_public_name_with_its_signature(package):
    reference, module = (
        (ROOT / "docs" / "api.md").read_text(encoding="utf-8"),
        importlib.import_module(package),
    )
    for name in module.__all__:
        assert re.search(rf"`{name}[(`]", reference), name
    for path, shape in re.findall(r"^\| `([\w.]+)(\(.*?\))` \|", reference, re.M):
        first, *rest = path.split(".")
        if first in module.__all__:
            function = getattr(module, first)
            assert call_shape(getattr(function, rest[0]) if rest else function) == shape, path


def test_every_command_and_option_is_documented():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"## {name}" in page
        section = page.split(f"## {name}")[1].split("\n## ")[0]
        options = [option for p in command.params for option in p.opts if option.startswith("--")]
        assert [one for one in options if one not in section and one != "--json"] == [], name
