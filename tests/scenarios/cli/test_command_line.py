import json
import os
import re
import shutil
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from policies import FORMAT_1
from support import ROOT

from explicit import Library, c_prefix
from ocp import cache_directory
from scenarios import car, car_controllers, cli
from scenarios.tracks import load_track

USERS_FILE = """
import numpy as np
from explicit import Grid, Mirror
from ocp import Problem
from robust import Box

print("chatter")
cart = Problem(horizon=1.0, steps=3)
x, u = cart.state("x"), cart.control("u", bounds=(-1, 1))
cart.dynamics(x=u)
cart.minimize("error", running=x**2)
cart.minimize("effort", running=u**2)
noise = Box(x=(-0.1, 0.1))
nodes = Grid(x=np.linspace(0, 1, 5))
halves = Mirror("x", "u")
if __name__ == "__main__":
    raise SystemExit("not for the command line")
"""
KEYS = """track_length completed lap_time mean_distance max_distance total_distance steering_rms
off_road_share given_up failed_steps step_ms_median step_ms_p99"""


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs `paretompc` in an empty folder, and returns its exit code and both streams."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["paretompc", *line.split()])
        with pytest.raises(SystemExit) as exit:
            cli.main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_the_version_is_that_of_the_project(command):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert command("--version")[:2] == (0, f"paretompc {project['version']}\n")


@pytest.mark.parametrize("method", car_controllers.METHODS)
def test_each_method_drives_and_reports_its_table(command, tmp_path, method):
    code, out, _ = command(f"drive paddock --preset paper --method {method} --out a/b --json")
    result, table = json.loads(out), pd.read_csv(tmp_path / "a/b/lap.csv")
    assert code == 0
    assert set(KEYS.split()) <= set(result)
    assert (result["completed"], result["given_up"]) == (True, None)
    assert ",".join(table) == "t,x,y,heading,vy,r,u,d,s"
    assert np.diff(table.t) == pytest.approx(0.05)
    assert table.t.iloc[-1] < result["lap_time"] <= table.t.iloc[-1] + 0.05
    assert result["mean_distance"] == pytest.approx(table.d.abs().mean())
    assert result["steering_rms"] == pytest.approx(np.sqrt((table.u**2).mean()))
    assert (tmp_path / "a/b/lap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_estimator_halves_the_distance(command):
    plain, filtered = (
        json.loads(command(f"drive paddock --method online --json {flag}")[1])["mean_distance"]
        for flag in ("", "--estimator")
    )
    assert filtered < plain / 2


def test_a_track_file_keeps_its_coordinates_and_the_library_is_reused(command, capsys, tmp_path):
    track = load_track("paddock")
    points = track.position(np.arange(0, track.length - 2, 5)) + np.array([4e5, 5e6])
    np.savetxt(tmp_path / "mine.csv", points, fmt="%.5f", delimiter=",")
    car_controllers.cached_library("paper")
    capsys.readouterr()  # of that build, if this test is the first to need it
    code, out, errors = command("drive mine.csv --preset paper --method explicit")
    assert code == 0
    assert str(tmp_path / "out" / "lap.png") in out
    assert "Building" not in errors
    assert pd.read_csv("out/lap.csv").loc[0, ["x", "y"]].tolist() == pytest.approx(
        points[0], abs=1e-4
    )


def test_a_damaged_or_outdated_cached_library_is_rebuilt(monkeypatch, tmp_path):
    (tmp_path / "compiled").symlink_to(cache_directory(), target_is_directory=True)
    monkeypatch.setenv("PARETOMPC_CACHE", str(tmp_path))
    for d in ([0, 1], [0, 2]):
        monkeypatch.setitem(
            car._GRIDS, "coarse", {"d": d, "xi": [0], "vy": [0], "r": [0], "kappa": [0]}
        )
        library = car_controllers.cached_library("paper")
        assert library.grid.axes["d"].tolist() == d
    library.close()
    library.path.write_text("damaged")
    assert car_controllers.cached_library("paper").feasible_share() == 1


def test_build_info_and_export_take_a_users_file(command, tmp_path):
    (tmp_path / "mine.py").write_text(USERS_FILE)
    assert json.loads(command("info mine.py --json")[1])["scenarios"] == 3
    built = json.loads(command("build mine.py:cart --size 4 --seed 3 --json")[1])
    assert (built["nodes"], built["seed"], built["feasible_share"]) == (5, 3, 1)
    assert len(Library.open("mine.h5").front({"x": -1})) == 4
    code, out, _ = command("info mine.h5 --front x=0.4 --policy x --preference 1,0")
    assert code == 0
    assert "interpolation loss" in out
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["front.png", "policy.png"]
    code, out, _ = command("export mine.py --library mine.h5 --method explicit --json")
    assert code == 0
    assert json.loads(out)
    assert (tmp_path / "mine_c" / "mine.h").exists()
    assert "another problem" in command("drive paddock --library mine.h5")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("drive padock", "paddock"),
        ("drive --preference 1", "weights of safety and progress"),
        ("drive --preference nan,1", "numbers separated by commas"),
        ("drive --method hybird", "hybird"),
        ("drive --seed -1", "--seed"),
        ("drive --out broken.py/x", "broken.py is a file"),
        ("drive --library broken.py", "not an HDF5 file"),
        ("build truck", "Unknown problem 'truck'"),
        ("build reactor", "defines no grid"),
        ("build missing.py", "no file missing.py"),
        ("build broken.py", "broken.py, line 2: ZeroDivisionError"),
        ("build empty.py", "defines no Problem"),
        ("build car --out broken.py", "is not a library"),
        ("info missing.h5", "no library at missing.h5"),
        ("info car --front d=1", "give one with --library"),
    ],
)
def test_a_mistake_gets_one_message_and_exit_code_2(command, tmp_path, line, message):
    (tmp_path / "broken.py").write_text("\n1 / 0\n")
    (tmp_path / "empty.py").touch()
    code, out, errors = command(line)
    assert (code, out) == (2, "")
    assert message in errors
    assert sum(line.startswith("Error:") for line in errors.splitlines()) == 1


@pytest.mark.parametrize(
    ("line", "compiler", "message"),
    [
        ("export mine.py --name my-cart", "", "--name"),
        ("export mine.py --preference 1,2,3", "", "weights of error and effort"),
        ("export mine.py --out taken", "", "--overwrite"),
        ("export mine.py", "no-such-compiler", "No C compiler.*no-such-compiler"),
        ("drive --solver native", "no-such-compiler", "No C compiler"),
        ("compare --solver native", "no-such-compiler", "No C compiler"),
        ("drive --out taken", "", "lap.png is a folder"),
        ("drive --out dangling/new", "", "broken link"),
    ],
)
def test_a_mistake_is_found_before_a_library_is_built(
    command, monkeypatch, tmp_path, line, compiler, message
):
    (tmp_path / "mine.py").write_text(USERS_FILE)
    (tmp_path / "taken" / "lap.png").mkdir(parents=True)
    (tmp_path / "dangling").symlink_to("nowhere")
    monkeypatch.setenv("CC", compiler)
    for slow in ((cli.export, "build_library"), (car_controllers, "cached_library")):
        monkeypatch.setattr(*slow, lambda *_, **__: pytest.fail("The build began."))
    code, out, errors = command(line)
    assert (code, out) == (2, "")
    assert re.search(f"Error: .*{message}", errors)


@pytest.mark.parametrize(
    ("text", "prefix"),
    [
        ("Cart2", "Cart2"),
        ("my-cart (1).v2", "my_cart_1_v2"),
        ("2dof", "mpc_2dof"),
        ("_grüne__θ", "grune_theta"),
        ("math", "math_mpc"),
        ("--", "unnamed"),
        ("a" * 31 + " b", "a" * 31),
        (os.fsdecode(b"\xfc"), "udcfc"),
    ],
    ids=range(8),
)
def test_any_name_gives_a_c_prefix(text, prefix):
    assert c_prefix(text) == prefix


def test_the_export_is_named_after_any_file_and_takes_any_compiler(command, monkeypatch, tmp_path):
    (tmp_path / "my-cart.py").write_text(USERS_FILE)
    assert command("build my-cart.py --size 2 --evaluations 16")[0] == 0
    monkeypatch.setenv("CC", "LC_ALL=C cc")
    assert command("export my-cart.py --method explicit --library my-cart.h5")[0] == 0
    assert "my_cart_step(" in (tmp_path / "my_cart_c" / "my_cart.h").read_text()


def test_info_describes_a_policy_and_checks_its_problem(command):
    shutil.copy(FORMAT_1, "p.h5")
    code, out, _ = command("info p.h5 --json")
    result = json.loads(out)
    assert (code, result["weights"]) == (0, 13 * 24 + 25 * 16 + 17 * 4)
    assert result["test_of_policy"]["cost"].keys() == {"error", "effort"}
    code, _, error = command("info reactor --library p.h5")
    assert (code, "learned for another problem" in error) == (2, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("drive --method learned --policy p.h5", "learned for another problem"),
        ("drive --method online --policy p.h5", "--method learned or hybrid"),
        ("drive --method learned --grid paper", "neither --library nor --grid"),
        ("export reactor --method learned", "needs a --policy"),
        ("learn bare.py", "does not say where runs start"),
        ("learn car --preference 1", "takes the weights of safety and progress"),
    ],
)
def test_a_mistake_about_a_policy_gets_one_message(command, tmp_path, line, message):
    (tmp_path / "bare.py").write_text(USERS_FILE + "grid = None")
    shutil.copy(FORMAT_1, "p.h5")
    code, _, error = command(line)
    assert (code, message in error) == (2, True), error


@pytest.mark.slow
def test_a_users_file_is_learned_and_exported(command, tmp_path):
    (tmp_path / "cart.py").write_text(USERS_FILE + "training = {'layers': (8,), 'duration': 2}")
    code, out, _ = command("learn cart.py --samples 300 --preference 1,1 --json")
    result = json.loads(out)
    assert (code, result["inputs"], result["layers"]) == (0, ["x"], [8])
    assert result["symmetry"] == "Mirror('x', 'u')"
    for options, kind in (("", "learned"), ("--method hybrid --overwrite", "hybrid")):
        code, out, _ = command(f"export cart.py --policy cart-policy.h5 {options} --json")
        assert (code, json.loads(out)["controller"]) == (0, kind)
