"""Nothing in `released.txt` goes or changes. That file's head says how to read and edit it."""

import functools
import importlib
import inspect
import re
from inspect import Parameter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer
from policies import FORMAT_1, turntable
from typer.testing import CliRunner

import explicit
import explicit.analysis
import ocp
import robust
import robust.analysis
from scenarios import car, lap, tracks
from scenarios.cli import app

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def read_sections(path):
    sections = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("["):
            lines = sections.setdefault(line.strip("[]"), [])
        elif line and not line.startswith("#"):
            lines.append(line)
    return sections


RELEASED = read_sections(Path(__file__).with_name("released.txt"))
COMMANDS = [section for section in RELEASED if section.startswith("paretompc")]
MODULES = [section for section in RELEASED if section not in (*COMMANDS, "C", "lap")]


@pytest.fixture(scope="module")
def instances(tmp_path_factory):
    """A small real object for each class, or for each function whose result has no public name."""
    problem = ocp.Problem(horizon=1.0, steps=2)
    x, u = problem.state("x", initial=1.0), problem.control("u", bounds=(-1, 1))
    problem.dynamics(x=u / problem.parameter("m", default=1.0))
    problem.minimize("error", running=x**2, scale=1, reference=0)
    problem.minimize("effort", running=u**2, scale=1, reference=0)
    noise, now, plans = robust.Box(x=(-0.1, 0.1)), {"x": 1.0}, np.zeros((2, 2, 1))
    case = problem, noise, now
    solution, mpc = ocp.solve(problem, weights=(1, 1)), robust.RobustMPC(problem, noise)
    grid, search = explicit.Grid(x=[0, 1]), explicit.RandomSearch(8)
    library = explicit.build_library(
        problem, noise, grid, size=2, search=search, workers=1, progress=False
    )
    lookup, track = explicit.ExplicitMPC(problem, library), tracks.load_track("paddock")
    landscape = robust.analysis.objective_landscape(*case, cells=3)
    # A real controller of the car takes seconds to compile. This one never steers.
    straight = SimpleNamespace(plan=np.zeros((10, 1)), success=True, seconds=0.0)
    driver = SimpleNamespace(
        problem=car.problem("paper"), reset=lambda: None, step=lambda *_, **__: straight
    )
    log = {"t": [0, 1, 2], "u": 1, "y": [0, 1, 2]}
    yield {
        "Problem": problem,
        "Solution": solution,
        "Run": ocp.simulate(mpc, now, 0.5),
        "ExtendedKalmanFilter": ocp.ExtendedKalmanFilter(problem, {"y": x}, measurement_noise=0.1),
        "MovingHorizonEstimator": ocp.MovingHorizonEstimator(
            problem, {"y": x}, measurement_noise=1
        ),
        "Fit": ocp.fit(problem, log, {"y": x}, parameters=["m"], measurement_noise=0.01),
        "Uncertainty": noise,
        "Box": noise,
        "Ellipsoid": robust.Ellipsoid(x=0.1),
        "Samples": robust.Samples(x=[0.1]),
        "MinmaxSolution": robust.solve_minmax(*case, find_worst=False),
        "Front": robust.evaluate(*case, plans),
        "RobustMPC": mpc,
        "Step": mpc.step(now),
        "Audit": robust.audit(*case, solution, samples=2),
        "Grid": grid,
        "Archive": explicit.Archive(),
        "Library": library,
        "Library.front()": library.front(now),
        "ExplicitMPC": lookup,
        "HybridMPC": explicit.HybridMPC(problem, library),
        "Policy": explicit.Policy.open(FORMAT_1),
        "LearnedMPC": explicit.LearnedMPC(turntable(), FORMAT_1),
        "ExportReport": explicit.export_c(lookup, tmp_path_factory.mktemp("c"), name="cart"),
        "sobol_indices()": robust.analysis.sobol_indices(
            problem, {"x": (0, 1), "u": (-1, 1)}, samples=16
        ),
        "objective_landscape()": landscape,
        "cell_mapping()": robust.analysis.cell_mapping(landscape),
        "efficiency()": robust.analysis.efficiency(*case, plans),
        "reference_path()": robust.analysis.reference_path(*case, iterations=1),
        "archiver_convergence()": explicit.analysis.archiver_convergence(
            *case, plans, evaluations=(8,), runs=1
        ),
        "Track": track,
        "Lap": lap.drive(driver, track),
    }
    library.close()


def broken_calls(arguments, function):
    """Why a call that was written for `arguments`, a signature's text, may no longer work."""
    old = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None:
            yield f"{name} is gone"
            continue
        widened = (was.kind, now.kind) == (Parameter.KEYWORD_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
        if now.kind != was.kind and not widened:
            yield f"{name} is now {now.kind.description}"
        elif was.kind in (*POSITIONAL, Parameter.VAR_POSITIONAL) and list(new).index(name) != place:
            yield f"{name} has moved"
        if was.default is not was.empty and now.default is now.empty:
            yield f"{name} is now required"
        elif was.default is not was.empty and repr(now.default) != repr(was.default):
            yield f"{name} now defaults to {now.default!r}"
    for name, now in new.items():
        if name not in old and now.default is now.empty and now.kind not in VARIADIC:
            yield f"{name} is new and required"


def broken_line(line, module, instances):
    """What of one line of a module's section no longer holds."""
    line, _, base = line.partition(" extends ")
    line, _, members = line.partition(" has ")
    owner, name, arguments = re.fullmatch(r"(?:([\w.()]+)\.)?(\w+)(?:\((.*)\))?", line).groups()
    if members:
        holder = instances[line] if line in instances else getattr(module, name)
        if line in instances and arguments is None:
            assert isinstance(holder, getattr(module, name)), line
        fields = getattr(holder, "__annotations__", ()) if inspect.isclass(holder) else ()
        for member in members.split(", "):
            if member not in fields and not hasattr(holder, member.replace("[]", "__getitem__")):
                yield f"{member} is gone"
        return
    holder = instances[owner] if owner else module
    if not hasattr(holder, name):
        yield f"{name} is gone"
        return
    if not owner and name not in getattr(module, "__all__", [name]):
        yield f"{name} is not in __all__"
    if base and base not in [parent.__name__ for parent in getattr(holder, name).__mro__]:
        yield f"{name} is no {base}"
    if arguments is not None:
        yield from broken_calls(arguments, getattr(holder, name))


@functools.cache
def command_facts(section):
    """The lines that hold for a command, such as `paretompc drive`."""
    words, command = section.split()[1:], typer.main.get_command(app)
    for word in words:
        command = command.commands[word]
    # Versions of Typer keep the choices in different places, but all print them.
    manual = CliRunner().invoke(app, [*words, "--help"]).output
    facts, place = set(), 0
    for parameter in command.params:
        names = parameter.opts
        facts.update(parameter.secondary_opts)
        if parameter.param_type_name == "argument":
            place += 1
            names = [f"argument {place}"]
        default = parameter.default
        default = str(default) if isinstance(default, Path) else default
        for name in names:
            facts |= {name, f"{name} is required" if parameter.required else f"{name}={default!r}"}
            if parameter.multiple or parameter.nargs == -1:
                facts.add(f"{name} repeats")
            if choices := re.search(rf"^ +{name} +[\[<](\w+(?:\|\w+)+)", manual, re.M):
                facts |= {f"{name} takes {choice}" for choice in choices[1].split("|")}
    return facts


def broken_command(lines, facts):
    required = {fact for fact in facts if fact.endswith(" is required")}
    gone = [
        line
        for line in lines
        if line not in facts
        and not (line.endswith(" is required") and line.split(" is ")[0] in facts)
    ]
    return gone + sorted(required - set(lines))


def header_facts(header):
    """The lines that hold for a generated header."""
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    facts = {f"macro {name}" for name in re.findall(r"^#define (\w+)", code, re.M)}
    code = " ".join(re.sub(r"^#.*", "", code, flags=re.M).split())
    for kind, body, name in re.findall(r"typedef (enum|struct) \{(.*?)\} (\w+);", code):
        facts.add(f"{kind} {name}")
        if kind == "enum":
            facts |= {f"{name}: {value.strip()}" for value in body.split(",")}
            continue
        for declaration in body.split(";")[:-1]:
            base, fields = declaration.split(maxsplit=1)
            fields = [fields] if "(*" in fields else fields.split(", ")
            facts |= {f"{name}: {base} {field}" for field in fields}
    return facts | set(re.findall(r"(?<=; )[\w *]+\([^()]*\)(?=;)", code))


@pytest.mark.parametrize("path", MODULES)
def test_a_module_keeps_its_names_and_arguments(path, instances):
    module = importlib.import_module(path)
    found = [(line, why) for line in RELEASED[path] for why in broken_line(line, module, instances)]
    assert found == []


@pytest.mark.parametrize("section", COMMANDS)
def test_a_command_keeps_its_arguments_and_flags(section):
    assert broken_command(RELEASED[section], command_facts(section)) == []


def test_a_lap_keeps_its_json_keys_and_columns(instances):
    record = instances["Lap"]
    facts = {f"key {key}" for key in record.summary()}
    facts |= {f"column {place} {name}" for place, name in enumerate(record.to_frame(), 1)}
    assert [line for line in RELEASED["lap"] if line not in facts] == []


def test_an_export_keeps_its_files_and_interface(instances):
    folder = Path(instances["ExportReport"].folder)
    facts = header_facts((folder / "cart.h").read_text(encoding="utf-8"))
    facts |= {f"file {path.name}" for path in folder.iterdir()}
    assert [line for line in RELEASED["C"] if line not in facts] == []


@pytest.mark.parametrize(
    ("function", "reasons"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda z, b=1, *, c=2: None, ["a is gone", "z is new and required"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b is now keyword-only"]),
        (lambda a, /, b=1, *, c=2: None, ["a is now positional-only"]),
        (lambda a, b, *, c=2: None, ["b is now required"]),
        (lambda a, b=1, *, c=3: None, ["c now defaults to 3"]),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(function, reasons):
    assert list(broken_line("f(a, b=1, *, c=2)", SimpleNamespace(f=function), {})) == reasons


def test_the_comparison_detects_a_removal(instances):
    assert list(broken_line("vanished(a)", ocp, instances)) == ["vanished is gone"]
    assert list(broken_line("Run.vanished()", ocp, instances)) == ["vanished is gone"]
    assert list(broken_line("Run has time, vanished", ocp, instances)) == ["vanished is gone"]

    lines, facts = RELEASED["paretompc drive"], command_facts("paretompc drive")
    assert broken_command(lines, facts - {"--seed=0"}) == ["--seed=0"]
    assert broken_command(lines, facts | {"--new=None"}) == []
    assert broken_command(lines, facts | {"--new is required"}) == ["--new is required"]

    header = (Path(instances["ExportReport"].folder) / "cart.h").read_text(encoding="utf-8")
    lost = header_facts(header) - header_facts(header.replace("int clamped;", ""))
    assert lost == {"cart_output: int clamped"}
