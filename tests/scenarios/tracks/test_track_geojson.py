"""Circuits in longitude and latitude against geodesic distances and known shapes."""

import json

import numpy as np
import pytest

from scenarios.tracks import TrackError, TrackWarning, load_track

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


def ways(*lines):
    """A collection of lines, each of which may come with its properties."""
    pairs = [line if isinstance(line, tuple) else (line, None) for line in lines]
    features = [feature(geometry(line)) | {"properties": tags} for line, tags in pairs]
    return {"type": "FeatureCollection", "features": features}


def assert_is_the_ring(track, turn=1):
    assert track.length == pytest.approx(400 * np.pi, rel=2e-3)
    assert track.heading(track.length) - track.heading(0.0) == pytest.approx(turn * 2 * np.pi)
    assert track.to_file_coordinates(track.position(0.0)) == pytest.approx(LINE[0], abs=1e-5)


THIRDS = LINE[:21], LINE[20:41], LINE[40:]
# It leaves the ring and comes back in the middle of a way, and runs 20 m outside it.
PIT_LANE = [LINE[24], *degrees(ring(220, 60)[26:35] - [0, 20]), LINE[36]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("lines", "turn"),
    [
        ([THIRDS[0], THIRDS[2], THIRDS[1]], 1),
        ([THIRDS[0], THIRDS[2][::-1], THIRDS[1]], 1),
        ([THIRDS[0], THIRDS[2][::-1], THIRDS[1][::-1]], -1),
        ([(THIRDS[0], {"oneway": "yes"}), THIRDS[2][::-1], THIRDS[1][::-1]], 1),
        ([(PIT_LANE, {"name": "Pit Lane"}), (THIRDS[0], {"name": "Pit Straight"}), *THIRDS[1:]], 1),
        ([LINE, (PIT_LANE, {"tags": {"name": "Boxengasse"}})], 1),
        ([*THIRDS, PIT_LANE[:5], PIT_LANE[6:]], 1),
        ([*THIRDS, *THIRDS], 1),
        ([THIRDS[0], (np.array(THIRDS[1]) + 2e-6).tolist(), THIRDS[2]], 1),
        ([LINE[at : at + 2] for at in (*range(0, 60, 2), *range(59, 0, -2))], 1),
    ],
    ids=range(10),
)
def test_ways_are_joined_into_their_lap(load, lines, turn):
    assert_is_the_ring(load(ways(*lines)), turn)


def test_an_unnamed_pit_lane_is_left_out_with_a_warning(load):
    with pytest.warns(TrackWarning, match="straight on"):
        assert_is_the_ring(load(ways(PIT_LANE, *THIRDS)))


def test_ways_that_meet_at_a_crossing_go_straight_over_it(load):
    angle = np.linspace(0, 2 * np.pi, 121)
    eight = degrees(np.column_stack([300 * np.sin(angle), 150 * np.sin(2 * angle)]))
    joined = load(ways(eight[:61], eight[60:][::-1]))
    assert joined.length == pytest.approx(load(geometry(eight)).length, rel=1e-4)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([LINE[:21], LINE[22:]], "do not meet"),
        ([*THIRDS, [LINE[10], LINE[40]]], "more than one lap.*1,256 m"),
        ([LINE[:-2], degrees(ring(20, 12) + 100)], "no part of the only lap"),
    ],
    ids=range(3),
)
def test_ways_that_close_no_single_lap_are_refused(load, lines, message):
    with pytest.raises(TrackError, match=message):
        load(ways(*lines))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lon,lat", "{0},{1}"),
        ("lat,lon\n[°],[°]", "{1},{0}"),
        ("Time;Latitude (°);Longitude (°);GForceX;GForceY", "7;{1};{0};0.1;0.2"),
        ("# x [deg], y [deg]", "{0}, {1}"),
    ],
)
def test_longitude_and_latitude_in_csv(load, header, row):
    assert_is_the_ring(load("\n".join([header, *(row.format(*at) for at in LINE)]), name="a.csv"))


def test_widths_stay_with_their_longitude_and_latitude(load):
    rows = [f"{lat},{lon},{4 + at / 30},7" for at, (lon, lat) in enumerate(LINE[:-1])]
    track = load("\n".join(["lat,lng,right,left", *rows]), name="a.csv")
    assert track.widths(track.length / 2) == pytest.approx([5, 7], abs=0.01)


def gpx(*segments, around="<trk>{}</trk>", each="<trkseg>{}</trkseg>", point="trkpt"):
    template = '\n<{0} lat="{2}" lon="{1}"><ele>3</ele></{0}>'
    parts = [each.format("".join(template.format(point, *at) for at in one)) for one in segments]
    return (
        '<?xml version="1.0" encoding="UTF-16"?><gpx xmlns="http://www.topografix.com/GPX/1/1">'
        f'<wpt lat="1" lon="2"><name>Café</name></wpt>{around.format("".join(parts))}</gpx>'
    )


@pytest.mark.parametrize(
    "text",
    [
        gpx(LINE),
        gpx(LINE[:30], [], LINE[30:]),
        gpx(THIRDS[0], THIRDS[2], THIRDS[1]),
        gpx(THIRDS[0], THIRDS[2], THIRDS[1], around="{}", each="<trk><trkseg>{}</trkseg></trk>"),
        gpx(LINE, around="<rte>{}</rte>", each="{}", point="rtept"),
    ],
    ids=range(5),
)
def test_gpx(load, text):
    assert_is_the_ring(load(text, "utf-16", name="lap.gpx"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gpx(LINE).replace("?>", '?><!DOCTYPE gpx [<!ENTITY a "b">]>'), "entities are not"),
        (gpx([*LINE[:5], ["east", 45], *LINE[5:]]), "line 7: lon is 'east'"),
        (gpx([*LINE[:5], [9, 95], *LINE[5:]]), "line 7: .*not a longitude"),
        (gpx(LINE)[:-20], "line 62: .*not valid GPX"),
        (gpx(), "no track or route"),
        (gpx(LINE * 3), "more than once"),
    ],
    ids=range(6),
)
def test_bad_gpx_is_refused(load, text, message):
    with pytest.raises(TrackError, match=message):
        load(text, name="lap.gpx")
