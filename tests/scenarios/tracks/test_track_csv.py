"""The same circuit however its file is written, and a message with the line when it is broken."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.tracks import Track, TrackError, load_track

ANGLE = np.linspace(0, 2 * np.pi, 30, endpoint=False)
TABLE = np.column_stack(
    [1200 * np.cos(ANGLE) + 0.125, 500 * np.sin(ANGLE) - 7.5, 5 + np.sin(ANGLE), 7 + 0 * ANGLE]
).round(3)
EXPECTED = Track(TABLE[:, :2], TABLE[:, 2:])
PROBES = np.linspace(0, EXPECTED.length, 11)
FOUR = "{x},{y},{r},{l}"


def rows(template=FOUR, number="{:.3f}"):
    cells = [dict(zip("xyrl", map(number.format, row), strict=True)) for row in TABLE]
    return [template.format(i=i, **row) for i, row in enumerate(cells)]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "lap.csv"

    def load(lines, encoding="utf-8", end="\n"):
        path.write_bytes(end.join(lines).encode(encoding, errors="replace"))
        return load_track(path)

    return load


def assert_same(track, widths=True):
    np.testing.assert_array_equal(track.position(PROBES), EXPECTED.position(PROBES))
    np.testing.assert_array_equal(track.widths(PROBES), EXPECTED.widths(PROBES) if widths else None)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
    ),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", "\n\n"]),
    delimiter=st.sampled_from([",", ", ", ";", " ; ", "\t", "  ", "|"]),
    decimal_comma=st.booleans(),
    quoted=st.booleans(),
    title=st.sampled_from(
        ["", "Nürburgring", "Monza, 2024", "# 1,2", "sep=;", "Saved 2024-05-01 12:30", "// é"]
    ),
    header=st.sampled_from(["", "x,y,right,left", "# x_m,y_m,w_tr_right_m,w_tr_left_m", "X,Y,R,L"]),
    closing=st.booleans(),
)
def test_every_dialect_gives_the_same_track(
    load, encoding, end, delimiter, decimal_comma, quoted, title, header, closing
):
    quote = '"' if quoted or (decimal_comma and "," in delimiter) else ""
    data = rows(FOUR.replace(",", delimiter), quote + "{:.3f}" + quote)
    data = [row.replace(".", ",") for row in data] if decimal_comma else data
    middle = [data[9], delimiter * 3, "# sector 2"]
    lines = [title, header.replace(",", delimiter), *data[:10], *middle, *data[10:]]
    assert_same(load(lines + data[:closing], encoding, end))


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("Left width [m],Right width [m],Y [m],X [m]", "{l},{r},{y},{x}"),
        ("# x_m,y_m,w_tr_left_m,w_tr_right_m", "{x},{y},{l},{r}"),
        ("# columns: y, x, left, right", "{y} {x} {l} {r}"),
        ("# y x left right", "{y},{x},{l},{r}"),
        ("#\ty\tx\tleft\tright", "{y}\t{x}\t{l}\t{r}"),
        ("left,right,y_m,# x_m", "{l},{r},{y},{x}"),
        ("Y [m]  X [m]  right [m]  left [m]", "{y} {x} {r} {l}"),
        (",x,y,z,right,left", "{i},{x},{y},12,{r},{l}"),
        ("#,PosX,PosY,widthRight,widthLeft", "{i},{x},{y},{r},{l}"),
        ("name,Easting,Northing,lat,lon,right,left,", '"a, b",{x},{y},41,2,{r},{l},'),
        ("Length,5530\nx,y,right,left\n[m],[m],[m],[m]\n-----", FOUR),
        ("x,y,right,left,note", FOUR + ","),
        ("a,b,c,d", FOUR),
        ("# y and x coordinates", "{x} {y} {r} {l}"),
        ("# x, y in metres", FOUR + "  # a remark"),
        ("", ",{x},{y},{r},{l},,"),
    ],
)
def test_columns_are_found(load, header, template):
    assert_same(load([header, *rows(template)]))


@pytest.mark.parametrize("marks", [",.", ".,", "\xa0,", "'."])
def test_thousands_separators(load, marks):
    data = rows("{x};{y}", "{:,.3f}")
    assert_same(load([row.translate(str.maketrans(",.", marks)) for row in data]), widths=False)


def test_a_total_width_is_halved(load):
    assert load(["x,y,Width", *rows("{x},{y},{l}")]).widths(40).tolist() == [3.5, 3.5]


@pytest.mark.parametrize("header", ["", "x,y,right,left", "# x,y,right,left"])
@pytest.mark.parametrize("index", [0, 29])
@pytest.mark.parametrize(
    "damaged",
    [
        "{x},oops,{r},{l}",
        "oops,{y},{r},{l}",
        "{x},,{r},{l}",
        "{x}",
        "{x},unreadable text",
        "{x},{y},{r}",
        "{x},{y},{r},{l},4",
        "{x};{y};{r};{l}",
        "nan,nan,nan,nan",
        "#N/A,#N/A,#N/A,#N/A",
        "#REF!,{y},{r},{l}",
        "1e999,{y},{r},{l}",
        "1_0,{y},{r},{l}",
        "{x},{y},-{r},{l}",
        "{x},9000000,{r},{l}",
    ],
)
def test_a_damaged_row_is_named_and_never_skipped(load, header, index, damaged):
    data = rows()
    data[index] = rows(damaged)[index]
    with pytest.raises(TrackError, match=rf"lap\.csv: line {index + 2}: "):
        load([header, *data], end="\r\n")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (rows("{x},{y},{r}"), "line 1: 3 columns .* ambiguous"),
        (rows("{i},{x},{y},{r}"), "line 1: the first column counts"),
        (["0,1", *rows("{x},{y}")], "line 1: .*columns' numbers"),
        (["x,y,x,z", *rows()], "line 1: both"),
        (["x,y,right,z", *rows()], "line 1: .*both sides"),
        (["x,y,inner width,outer width", *rows()], "line 1: .*both sides"),
        (["time,a,b,c", *rows()], "line 1: cannot tell"),
        (["x [ft],y [ft]", *rows("{x},{y}")], "line 1: .*not in metres"),
        (["x,y", "mm,mm", *rows("{x},{y}")], "line 1: .*not in metres"),
        (["# Lat,Lon", *rows("{x},{y}")], "line 2: .*not a longitude and a latitude"),
        (["lat,y", *rows("{x},{y}")], "line 1: .*one column longitude"),
        (["x_left,y_left,x_right,y_right", *rows()], "line 1: .*road's edge"),
        ([f"{2 + x / 1e5},{41 + y / 1e5}" for x, y in TABLE[:, :2]], "longitude and latitude"),
        (["x,y", *(row.replace(".", ",") for row in rows("{x},{y}"))], "line 1: .*decimal commas"),
        ([*rows("{x};{y}"), "1199,5;-50,25"], "line 31: .*decimal mark"),
        (["x,y", *rows("{x},{y}"), "x,y"], "line 32: "),
        (rows()[:20], "line 20: .*not a closed circuit"),
        (rows()[:3], "at least 4"),
        (["x,y"], "no rows of numbers"),
        (["1," * 6000], "line 1: .*10,000 characters"),
    ],
)
def test_ambiguous_files_are_refused(load, lines, message):
    with pytest.raises(TrackError, match=message):
        load(lines)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(0, 31), st.text("0123456789,;.\t \"'#/-exy{[\xa0\u2003\n", max_size=12))
def test_any_inserted_text_gives_a_track_or_a_track_error(load, index, text):
    lines = rows()
    lines.insert(index, text)
    try:
        assert np.isfinite(load(lines).length)
    except TrackError as error:
        assert "lap.csv" in str(error)


def cones(template, first, second, step=1):
    """The two edges of a ring road of 50 m radius and 3.5 m width, one after the other."""
    angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    return [
        template.format(x=f"{radius * np.cos(a):.3f}", y=f"{radius * np.sin(a):.3f}", kind=kind)
        for kind, radius, order in ((first, 48.25, 1), (second, 51.75, step))
        for a in angles[::order]
    ]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["x,y,right,left", *cones("{x},{y},{kind}", "0,1", "1,0")], "flags 0 and 1"),
        (cones("{x},{y},{kind}", "0.0,1.0", "1.0,0.0", -1), "flags 0 and 1"),
        (["tag,x,y", *cones("{kind},{x},{y}", "Blue", "Yellow", -1), "orange,1,2"], "'blue'"),
        (cones("{kind},{x},{y},0.0,0.01,0.01,0.0", "blue_cone", "yellow_cone"), "'blue_cone'"),
        (["x;y;color", *cones("{x};{y};{kind}", 1, 2, -1)], "column 3 .* '1' or '2'"),
        (["x,y,edge", *cones("{x},{y},{kind}", "left", "right", -1)], "'left' or 'right'"),
        (cones("{x},{y}", "", ""), "more than once"),
        (cones("{x},{y}", "", "", -1), "more than once"),
        (np.reshape(cones("{x},{y}", "", ""), (2, -1)).T.ravel().tolist(), "in turn"),
    ],
    ids=range(9),
)
def test_a_cone_map_is_refused_as_one(load, lines, cause):
    with pytest.raises(TrackError, match=cause) as caught:
        load(lines)
    assert "cone map" in str(caught.value)


def test_a_slim_circuit_is_no_cone_map(load):
    side = np.concatenate(
        [np.arange(-200, 200, 2.0), 200 + 3j - 3j * np.exp(1j * np.arange(0, 3, 0.4))]
    )
    lap = np.roll(np.concatenate([side, 6j - side]), 100)
    assert load([f"{z.real:.6f},{z.imag:.6f}" for z in lap]).length == pytest.approx(
        800 + 6 * np.pi, rel=1e-3
    )


def test_coloured_sectors_and_a_width_of_one_metre_are_no_cones(load):
    colours = np.repeat(["red", "blue", "yellow"], 10)
    assert_same(load(["x,y,right,left,colour", *map("{},{}".format, rows(), colours)]))
    assert load(rows("{x},{y},1,1")).widths(0.0).tolist() == [1, 1]
