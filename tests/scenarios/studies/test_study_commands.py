"""`paretompc study`, `compare` and `drive --preference adaptive`, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scenarios import car_controllers, lap
from scenarios.adaptive import AdaptivePreference
from scenarios.cli import main
from scenarios.studies import STUDIES, run_study
from scenarios.tracks import load_track


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command in an empty folder, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["paretompc", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def write_circle(path, radius):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, radius * np.column_stack([np.cos(angles), np.sin(angles)]), delimiter=",")
    return path


def assert_written(files):
    assert {Path(file).suffix for file in files} == {".csv", ".png"}
    for file in map(Path, files):
        assert len(pd.read_csv(file)) if file.suffix == ".csv" else b"PNG" in file.read_bytes()[:4]


@pytest.mark.slow
def test_all_studies_find_the_known_answers(command):
    code, output, _ = command("study", "all", "--quick", "--json")
    found = json.loads(output)
    assert code == 0 and tuple(found) == STUDIES
    for study in found.values():
        assert_written(study["files"])

    assert found["dominance"]["dominates"] == ["II over I", "II over III"]
    corners = [[1.0648, 1.0750], [0.8204, 0.8859], [0.9015, 1.2353], [1.2181, 0.8565]]
    assert np.allclose(list(found["dominance"]["worst_case"].values()), corners, atol=1e-4, rtol=0)

    archiver = found["archiver"]
    for space in ("decision", "objective"):
        assert all(many < few / 2 for few, many in archiver[f"median_delta2_{space}"].values())
    # The dent starts at the least alpha for which J1 has a level point along the Pareto set.
    t = np.linspace(0.1, 2, 1000)
    onset = ((1 + t / np.hypot(1, t)) * np.exp(t**2) / (4 * t)).min()
    assert onset - 0.1 < archiver["pareto_set_unchanged_up_to_alpha"] <= onset
    assert archiver["highly_robust_least_difference"] == pytest.approx(1.1787, abs=0.04)

    assert found["reference-point"]["distance"] == pytest.approx(2.2361, abs=1e-4)
    # The car heads off to the right: steering left is safest, and the inside is fastest.
    assert min(found["landscape"]["best_for_safety"]) > 0.45
    assert max(found["landscape"]["best_for_progress"]) < -0.45
    # An offset of 0.25 m for 0.5 s adds at least its own square to one side.
    assert found["uncertainty"]["d"]["safety_loss"] > 0.25**2 * 0.5
    assert next(iter(found["sensitivity"]["first_order_progress_grid"])) == "kappa"


def test_a_study_prints_its_findings(command):
    code, output, _ = command("study", "dominance", "--quick", "--out", "here")
    assert code == 0 and "II, IV" in output
    assert pd.read_csv("here/dominance/plans.csv")["efficient"].tolist() == [0, 1, 0, 1]


@pytest.mark.slow
def test_compare_gives_each_method_the_laps_that_drive_would(command):
    code, output, _ = command("compare", "--quick", "--workers", 1, "--blend", "best", "--json")
    found, laps = json.loads(output), pd.read_csv("out/compare/laps.csv")
    assert code == 0
    assert_written(found["files"])
    assert [row["method"] for row in found["summary"]] == list(car_controllers.METHODS)
    assert [row["preference"] for row in found["trade_off"]] == ["0.9,0.1", "0.3,0.7", "adaptive"]
    for row in found["summary"]:
        own = laps[laps["method"] == row["method"]]
        assert row["completed"] == 2 and own["seed"].tolist() == [0, 1]
        assert row["lap_time"] == pytest.approx(np.mean(own["lap_time"]))
        assert row["total_distance_std"] == pytest.approx(np.std(own["total_distance"], ddof=1))
    # The second lap of a controller that is used again shows any memory of the first.
    for method in ("hybrid", "nominal"):
        alone = lap.drive(
            car_controllers.controller(method, "paper"), load_track("paddock"), seed=1
        )
        compared = laps.query("method == @method and seed == 1")["total_distance"].item()
        assert compared == pytest.approx(np.abs(alone["d"]).sum())


@pytest.mark.slow
def test_processes_give_the_same_laps_and_names_stay_text(command, tmp_path):
    tracks = [write_circle(tmp_path / f"{r}" / "=1+$\\x$.csv", r) for r in (60, 70)]
    options = "--quick", "--no-sweep", "--method", "explicit", "--seeds", 1, "--blend", "best"
    code, output, _ = command("compare", *tracks, *options, "--workers", 2, "--out", "two")
    assert code == 0 and "=1+$\\x$-2" in output
    laps = pd.read_csv("two/compare/laps.csv")
    assert laps["track"].tolist() == ["'=1+$\\x$", "'=1+$\\x$-2"]
    assert len(list(Path("two/compare").glob("laps-*-paper.png"))) == 2
    alone = lap.drive(car_controllers.controller("explicit", "paper"), load_track(tracks[1]))
    assert laps["total_distance"][1] == pytest.approx(np.abs(alone["d"]).sum())


def test_a_lap_that_is_given_up_has_no_measures(command, monkeypatch):
    monkeypatch.setattr(lap, "_LOST", 0.01)
    options = "--quick", "--method", "nominal", "--seeds", 1, "--workers", 1, "--json"
    code, output, _ = command("compare", *options)
    (row,) = json.loads(output)["summary"]
    assert code == 0 and (row["laps"], row["completed"], row["total_distance"]) == (1, 0, None)


def test_the_adaptive_preference_follows_the_size_of_the_curvature():
    adaptive = AdaptivePreference(straight=0.1, corner=0.5, curvature=0.02)
    for kappa, progress in ((0.0, 0.1), (-0.01, 0.3), ([0.01, -0.01], 0.3), (1.0, 0.5)):
        assert adaptive(0.0, {"kappa": kappa}) == pytest.approx((1 - progress, progress))
    for mistake in ({"corner": 2}, {"curvature": 0}, {"straight": np.nan}):
        with pytest.raises(ValueError, match="must"):
            AdaptivePreference(**mistake)


def test_drive_takes_the_adaptive_preference(command):
    options = "--method", "explicit", "--preset", "paper", "--json"
    _, output, _ = command("drive", "paddock", "--preference", "adaptive", *options)
    controller, track = car_controllers.controller("explicit", "paper"), load_track("paddock")
    adapted, fixed = (
        lap.drive(controller, track, preference=one).summary()["total_distance"]
        for one in (AdaptivePreference(), (0.9, 0.1))
    )
    assert json.loads(output)["total_distance"] == adapted != fixed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study", "sobol"], "Choose from: dominance"),
        (["study", "all", "--out", "file"], "is a file"),
        (["compare", "--out", "file"], "is a file"),
        (["compare", "paddock", "missing.csv"], "no such file"),
        (["compare", "--method", "robust"], "Unknown --method 'robust'"),
        (["compare", "--preset", "fast"], "Unknown --preset 'fast'"),
        (["compare", "--preference", "adapt"], "the word adaptive"),
        (["compare", "--seeds", 0], "--seeds"),
        (["compare", "kept/compare/laps.csv", "--out", "kept"], "could overwrite"),
    ],
)
def test_a_mistake_gets_a_message_before_any_work(command, arguments, message):
    Path("file").touch()
    write_circle(Path("kept/compare/laps.csv"), 50)
    code, output, errors = command(*arguments)
    assert (code, output) == (2, "") and message in errors
    assert not Path("out").exists()


def test_the_command_and_the_analyses_start_without_matplotlib_and_pandas():
    script = (
        "import sys, scenarios.cli, robust.analysis, explicit.analysis;"
        "print({'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.slow
def test_the_archiver_converges_at_full_size():
    findings = run_study("archiver").findings
    for space in ("decision", "objective"):
        for medians in findings[f"median_delta2_{space}"].values():
            assert (np.diff(medians) < 0).all()
    assert findings["highly_robust_least_difference"] == pytest.approx(1.1787, abs=0.01)
