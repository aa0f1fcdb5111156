"""GeoJSON circuits against geodesic distances and known shapes."""

import json

import numpy as np
import pytest

from scenarios.tracks import TrackError, load_track

RECTANGLE = np.array([[0, 0], [300, 0], [300, 250], [-300, 250], [-300, 0], [0, 0]])


def degrees(metres, lon=9.0, lat=45.0):
    """Place metres on the ellipsoid by its two radii of curvature."""
    w = 1 - 0.00669438 * np.sin(np.radians(lat)) ** 2
    radii = 6378137 * np.array([np.cos(np.radians(lat)) / w**0.5, (1 - 0.00669438) / w**1.5])
    east, north = np.degrees(metres / radii).T
    return np.column_stack([(lon + east + 180) % 360 - 180, lat + north]).tolist()


def ring(radius, count):
    angle = np.linspace(0, 2 * np.pi, count + 1)
    return radius * np.column_stack([np.sin(angle), 1 - np.cos(angle)])


def geometry(coordinates, kind="LineString"):
    return {"type": kind, "coordinates": coordinates}


def feature(shape):
    return {"type": "Feature", "properties": {"name": "[表]ソ", "tags": []}, "geometry": shape}


def collection(*shapes):
    return {"type": "FeatureCollection", "features": [feature(shape) for shape in shapes]}


LINE = degrees(ring(200, 60))


@pytest.fixture
def load(tmp_path):
    def load(document, encoding="utf-8", name="lap.geojson"):
        text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
        (tmp_path / name).write_text(text, encoding)
        return load_track(tmp_path / name)

    return load


@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (-99, 19), (145, -38), (180, 66)])
def test_a_circle_anywhere_on_earth(load, lon, lat):
    track = load(geometry(degrees(ring(200, 120), lon, lat)))
    s = np.linspace(0, track.length, 500)
    assert track.length == pytest.approx(400 * np.pi, rel=1e-3)
    np.testing.assert_allclose(track.curvature(s), 1 / 200, rtol=0.02)
    np.testing.assert_allclose(track.position(track.length / 4), [200, 200], atol=0.2)
    metres = np.array([[100.0, 50.0], [-20.0, 300.0]])
    np.testing.assert_allclose(
        track.to_file_coordinates(metres), degrees(metres, lon, lat), rtol=0, atol=2e-7
    )


def test_corners_are_rounded_and_straights_stay_straight(load):
    track = load(geometry(degrees(RECTANGLE)))
    straight = np.linspace(-230, 230, 100)
    assert track.length == pytest.approx(1700, rel=0.01)
    assert np.abs(track.position(straight)[:, 1]).max() < 0.1
    assert np.abs(track.curvature(straight)).max() < 1e-3
    assert max(abs(track.project(corner)[1]) for corner in RECTANGLE) < 3


def test_a_scattered_trace_is_smoothed(load):
    trace = ring(200, 1200) + np.random.default_rng(0).normal(0, 1, (1201, 2))
    track = load(geometry(degrees(trace)))
    assert track.length == pytest.approx(400 * np.pi, rel=0.01)
    assert np.abs(track.curvature(np.arange(track.length))).max() < 0.03


@pytest.mark.parametrize(
    "document",
    [
        feature(geometry(LINE)),
        collection(geometry(LINE[0], "Point"), None, geometry(LINE)),
        {"type": "GeometryCollection", "geometries": [geometry(LINE)]},
        geometry([LINE], "Polygon"),
        geometry([LINE], "MultiLineString"),
        geometry([[LINE]], "MultiPolygon"),
        geometry([[*position, 120] for position in LINE]),
        geometry(LINE[:-1]),
        geometry([position for position in LINE for _ in range(2)]),
        "My circuit\n// traced\n" + json.dumps(geometry(LINE)),
    ],
    ids=range(10),
)
def test_every_wrapping_gives_the_same_track(load, document):
    assert load(document).length == pytest.approx(load(geometry(LINE)).length, abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp932"])
def test_encoding_and_extension_do_not_matter(load, encoding):
    track = load(feature(geometry(LINE)), encoding, name="lap.txt")
    assert track.length == load(geometry(LINE)).length


@pytest.mark.parametrize(
    "position", [[9.0], [9.0, "45"], [9.0, None], [True, 45], [9, 95], [np.nan, 45], [0, 0]]
)
def test_a_bad_position_is_named_with_its_line(load, position):
    listed = ",\n".join(map(json.dumps, [*LINE[:20], position, *LINE[21:]]))
    text = json.dumps(collection(geometry("here"))).replace('"here"', f"[\n{listed}]")
    with pytest.raises(TrackError, match=r"lap\.geojson: line 22: point 21: "):
        load(text)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (collection(geometry(LINE), geometry(LINE)), "2 lines"),
        (geometry([LINE, LINE], "Polygon"), "2 lines"),
        (collection(geometry(LINE[0], "Point")), "no LineString"),
        (geometry([]), "no LineString"),
        (geometry(LINE, "Polygon"), "not nested"),
        (geometry(LINE[:3]), "at least 4"),
        (geometry(LINE[:30]), "not a closed circuit"),
        (geometry(RECTANGLE.tolist()), "CSV for metres"),
        ('{\n"type": "LineString",\n"coordinates": [[1, 2', "line 3: .*not valid JSON"),
        ('{"coordinates": [], "coordinates": []}', "twice"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(11),
)
def test_bad_documents_are_refused(load, document, message):
    with pytest.raises(TrackError, match=message):
        load(document)
