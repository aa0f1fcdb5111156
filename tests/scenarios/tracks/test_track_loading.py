"""Names, paths, files that are no track, and real circuits."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from scenarios.tracks import BUILT_IN, TrackError, load_track

REAL = Path(__file__).resolve().parents[4] / "shared" / "tracks"
needs_real_circuits = pytest.mark.skipif(
    not REAL.is_dir(), reason="the real circuits in ../shared/tracks are absent"
)


def test_a_mistyped_name_gets_a_suggestion_and_the_list():
    with pytest.raises(TrackError, match="did you mean 'paddock'") as caught:
        load_track("Padock")
    assert all(name in str(caught.value) for name in BUILT_IN)


def test_a_mistyped_path_suggests_a_neighbour(tmp_path):
    (tmp_path / "Monza.csv").touch()
    with pytest.raises(TrackError, match=r"did you mean .*Monza\.csv"):
        load_track(tmp_path / "monza")


@pytest.mark.parametrize("source", [None, 3, "", "a\0b", "a" * 5000], ids=range(5))
def test_what_is_no_path_is_refused(source):
    with pytest.raises(TrackError):
        load_track(source)


def test_a_name_that_is_not_utf_8_becomes_text(tmp_path):
    path = tmp_path / os.fsdecode(b"N\xfcrburg.csv")
    path.write_text("0,0\n90,0\n90,90\n0,90")
    assert load_track(path).name == "Nürburg"


def test_a_directory_is_refused(tmp_path):
    with pytest.raises(TrackError, match="a directory"):
        load_track(tmp_path)


@pytest.mark.parametrize(
    ("content", "repeats", "message"),
    [
        (b" \n", 1, "empty"),
        (bytes(range(256)), 8, "binary"),
        (b"\0", 100, "binary"),
        (b"PK\x03\x04", 1, "save the sheet as CSV"),
        (b"<?xml version='1.0'?><gpx/>", 1, "GPX"),
        (b"1,2\n", 5_000_001, "20 MB"),
        (b"\n", 3_000_000, "1,000,000 lines"),
        (b"1,2\n", 250_000, "200,000 points"),
        (b"[[1,2],", 250_000, "200,000 points"),
    ],
    ids=range(9),
)
def test_what_is_no_track_file_is_refused(tmp_path, content, repeats, message):
    (tmp_path / "lap.csv").write_bytes(content * repeats)
    with pytest.raises(TrackError, match=rf"lap\.csv: .*{message}"):
        load_track(tmp_path / "lap.csv")


@needs_real_circuits
@pytest.mark.parametrize(
    "name", ["Catalunya", "Melbourne", "MexicoCity", "Shanghai", "Suzuka", "YasMarina"]
)
def test_real_centre_lines_are_followed_point_by_point(name):
    table = np.loadtxt(REAL / f"{name}.csv", delimiter=",")
    track = load_track(REAL / f"{name}.csv")
    found = [(0.0, 0.0)]
    for point in table[1:, :2]:
        found.append(track.project(point, near=found[-1][0]))
    s, d = np.transpose(found)
    assert np.abs(d).max() < 1e-6
    np.testing.assert_allclose(np.diff(s), np.hypot(*np.diff(table[:, :2], axis=0).T), rtol=0.03)
    np.testing.assert_allclose(track.widths(s), table[:, 2:], atol=1e-6)


@needs_real_circuits
@pytest.mark.parametrize(("name", "twin"), [("es-1991", "Catalunya"), ("mx-1962", "MexicoCity")])
def test_real_outlines_keep_their_length_and_place(name, twin):
    feature = json.loads((REAL / f"{name}.geojson").read_bytes())["features"][0]
    track, surveyed = load_track(REAL / f"{name}.geojson"), load_track(REAL / f"{twin}.csv")
    s = np.arange(0, track.length, 0.5)
    assert track.length == pytest.approx(feature["properties"]["length"], rel=0.01)
    assert np.abs(track.curvature(s)).max() < np.abs(surveyed.curvature(s)).max()
    assert track.curvature(s).std() == pytest.approx(surveyed.curvature(s).std(), rel=0.3)

    line = track.to_file_coordinates(track.position(s))
    metres_per_degree = 111_200 * np.array([np.cos(np.radians(line[0, 1])), 1])
    for vertex in feature["geometry"]["coordinates"]:
        assert np.linalg.norm((line - vertex) * metres_per_degree, axis=1).min() < 2.5
