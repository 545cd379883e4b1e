"""Maps as other programs write them, and the limits of nesting and repetition."""

import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import dppcore as dpp
from commands import assert_refused, run
from dppcore import stats
from dppcore.errors import InputError, TooLargeError
from dppcore.io import read_table
from dppcore.io.crs import DEGREES
from dppcore.io.plane import MapProjection, Plane
from dppcore.io.positions import read_positions
from dppcore.io.records import require_shallow
from dppcore.io.window_text import WindowOption

GRID = np.mgrid[:5, :5].reshape(2, -1).T + np.random.default_rng(0).uniform(0.2, 0.8, (25, 2))
FIJI, ATLANTIC = (Plane(DEGREES, MapProjection(longitude, -16.5)) for longitude in (180, 10))
IDS = [2**62 + 1, 2**62 + 2, -(2**53) - 1]
TOWNS = ["Łódź", "Gdańsk", "Kraków"]


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places = GRID / 5 + [179.5, -17]
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    np.savetxt("fiji.csv", places, delimiter=",", header="lon,lat", comments="")


def fit(*arguments):
    return run("fit", *arguments, "--model", "beta-ginibre", "--json")


def volume(result):
    assert result.status == 0, result.err
    return json.loads(result.out)["volume"]


def write_layer(name, columns, **options):
    raw = pytest.importorskip("pyogrio.raw")
    arrays = list(columns.values())
    shapes = shapely.to_wkb(shapely.points(GRID[: len(arrays[0])]))
    raw.write(
        name, shapes, arrays, list(columns), geometry_type="Point", crs="EPSG:32632", **options
    )


def write_json(document):
    Path("map.geojson").write_text(json.dumps(document))
    return "map.geojson"


@pytest.mark.parametrize("name", ["sites.gpkg", "sites.shp"])
def test_attributes_with_nulls_come_through_as_stored(name):
    columns = {
        'the "id"': np.array([*IDS, 0]),
        "zone": np.array([2, 0, 1, 0], dtype="int32"),
        "open": np.array([True, False, True, False]),
        "day": np.array(["2020-01-02"] * 4, dtype="datetime64[D]"),
        "share": np.full(4, 0.1, dtype="float32" if name.endswith("gpkg") else float),
        "code": np.array(["00501"] * 4, dtype=object),
    }
    write_layer(name, columns, field_mask=[np.arange(4) == 3] * len(columns))
    table = read_table(name)
    assert table.texts(0) == [*map(str, IDS), ""]
    assert table.row(0)[1:-1] == ["2", "True", "2020-01-02", "0.1", "00501"]
    assert table.row(3)[:-1] == [""] * 6


def test_the_primary_key_of_a_geopackage_is_a_column():
    write_layer("a.gpkg", {"site": np.array([7, 9, 40])}, layer_options={"FID": "site"})
    assert read_table("a.gpkg").texts("site") == ["7", "9", "40"]


def test_a_geopackage_keeps_its_times():
    times = np.array(["2020-01-02T03:04:05.678", "NaT"], dtype="datetime64[ms]")
    write_layer("a.gpkg", {"seen": times})
    with closing(sqlite3.connect("a.gpkg")) as database:
        stored = [x or "" for (x,) in database.execute("SELECT seen FROM a")]
    assert read_table("a.gpkg").texts("seen") == stored


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8"])
def test_a_shapefile_without_its_code_page(encoding):
    write_layer("towns.shp", {"gród": np.array(TOWNS, dtype=object)}, encoding=encoding)
    assert read_table("towns.shp").texts("gród") == TOWNS
    assert read_table("towns.shp", encoding=encoding).texts("gród") == TOWNS
    Path("towns.cpg").unlink()
    guessed = read_table("towns.shp")
    assert guessed.texts(0) == TOWNS if encoding == "utf-8" else "--encoding" in guessed.notes[0]
    rows = run("survey", "towns.shp", "-n", 3, "--encoding", encoding).rows
    assert [row[0] for row in rows] == ["gród", *TOWNS]
    assert_refused(run("survey", "towns.shp", "-n", 3, "--encoding", "ascii"), "not valid ascii")
    assert_refused(run("survey", "towns.shp", "-n", 3, "--encoding", "polish"), "encoding must")


def test_western_text_needs_no_code_page():
    write_layer("a.shp", {"n": np.array(["5 €", "Cœur", "Café"], dtype=object)}, encoding="cp1252")
    Path("a.cpg").unlink()
    assert read_table("a.shp").texts("n") == ["5 €", "Cœur", "Café"]


@pytest.mark.parametrize("name", ["Data!/a.shp", "a;b.shp", "x.zip!/a.b!.shp", "é!/a;b.gpkg"])
def test_a_path_is_not_an_address(name):
    path = Path(name)
    write_layer("plain" + path.suffix, {"n": np.arange(3)})
    path.parent.mkdir(exist_ok=True)
    for file in Path().glob("plain.*"):
        shutil.move(file, path.with_suffix(file.suffix))
    table = read_table(name)
    assert (table.texts("n"), table.crs) == (["0", "1", "2"], "EPSG:32632")


@pytest.mark.parametrize(
    "crs",
    [
        {"type": "EPSG", "properties": {"code": 3857}},
        {"type": "EPSG", "properties": {"code": "3857"}},
        {"type": "OGC", "properties": {"urn": "EPSG:3857"}},
        {"type": "link", "properties": {"href": "http://example.invalid/ref/epsg/3857/proj4/"}},
        "EPSG:3857",
    ],
)
def test_old_ways_to_state_a_system(crs):
    point = {"type": "Point", "coordinates": [1e6, 8e6]}
    for document in (
        {"type": "FeatureCollection", "crs": crs, "features": [{"type": "Feature"}]},
        {"type": "FeatureCollection", "features": [{"type": "Feature", "crs": crs}]},
        {"type": "Feature", "geometry": point | {"crs": crs}},
    ):
        assert read_table(write_json(document)).crs == "EPSG:3857"


@pytest.mark.slow
def test_a_system_that_is_not_understood_is_not_ignored():
    pytest.importorskip("pyproj")
    crs = {"type": "link", "properties": {"href": "data.crs"}}
    write_json({"type": "MultiPoint", "coordinates": np.add(GRID, [5e5, 6e6]).tolist(), "crs": crs})
    assert_refused(fit("map.geojson"), "set --crs")
    hull = shapely.MultiPoint(GRID).convex_hull
    assert volume(fit("map.geojson", "--crs", "EPSG:32632")) == pytest.approx(
        hull.area / (1 - len(hull.exterior.coords[1:]) / len(GRID))
    )


@pytest.mark.parametrize("rest", [[12, 1e9], [None], [12, "2020-01-02T03:04:05Z", 7]])
def test_a_position_may_go_on(rest):
    write_json({"type": "MultiPoint", "coordinates": [[10, 60, *rest], [11, 61]]})
    assert read_positions(read_table("map.geojson")).values.tolist() == [[10, 60], [11, 61]]
    ring = [[x, y, *rest] for x, y in [(0, 0), (2, 0), (2, 1), (0, 0)]]
    assert dpp.as_window({"type": "Polygon", "coordinates": [ring]}).volume == 1


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(179.5, -17, -179.5, -16),
        shapely.box(179.5, -17, 180.5, -16),
        shapely.box(179.5, -17, 180, -16) | shapely.box(-180, -17, -179.5, -16),
    ],
)
@pytest.mark.parametrize("name", ["map.geojson", "map.wkt"])
def test_outlines_across_the_antimeridian(shape, name):
    Path(name).write_text(shape.wkt if name.endswith("wkt") else shapely.to_geojson(shape))
    expected = WindowOption("box:9.5,-17:10.5,-16").window(2, print, ATLANTIC)
    window = WindowOption(f"polygon:{name}").window(2, print, FIJI)
    assert isinstance(window, dpp.Polygon)
    assert window.volume == pytest.approx(expected.volume)


@pytest.mark.parametrize("box", ["-179.5,-17:179.5,-16", "179.5,-16:-179.5,-17"])
def test_a_box_across_the_antimeridian(box):
    advice = re.search(r"--window \S+", fit("fiji.csv", "--window", f"box:{box}").err)[0]
    assert advice == "--window box:179.5,-17.0:-179.5,-16.0"
    assert volume(fit("fiji.csv", *advice.split())) == pytest.approx(11815, rel=1e-3)


def test_shapes_across_the_antimeridian_look_like_degrees():
    Path("a.wkt").write_text("POINT (179.9 -17)\nPOINT (-179.9 -16)")
    assert read_positions(read_table("a.wkt")).geographic


@pytest.mark.parametrize(
    "header",
    ["LATITUD;LONGITUD", "Breitengrad;Längengrad", "Широта;Долгота", "纬度;经度", "ENLEM;BOYLAM"],
)
def test_degrees_in_other_languages(header):
    Path("a.csv").write_text(f"n;{header}\n1;-34,5;-58,4\n2;-34,6;-58,5", encoding="utf-8")
    found = read_positions(read_table("a.csv"))
    assert (found.geographic, found.values[0].tolist()) == (True, [-58.4, -34.5])


@pytest.mark.parametrize("side", ["1e6", "1e9", "1e50"])
def test_metres_that_claim_to_be_degrees(side):
    Path("a.wkt").write_text(f"SRID=4326;POLYGON((0 0,{side} 0,{side} {side},0 0))")
    assert_refused(fit("fiji.csv", "--window", "polygon:a.wkt"), "states degrees")


def test_the_true_system_of_a_window_may_be_stated():
    pytest.importorskip("pyproj")
    outline = shapely.box(7e5, 8.1e6, 9e5, 8.3e6).wkt
    Path("a.wkt").write_text(f"SRID=4326;{outline}")
    assert_refused(fit("fiji.csv", "--window", "polygon:a.wkt"), "as in SRID=")
    Path("a.wkt").write_text(f"SRID=32760;{outline}")
    assert volume(fit("fiji.csv", "--window", "polygon:a.wkt")) == pytest.approx(4e4, rel=0.01)


def test_points_take_the_system_that_the_wkt_of_their_window_states():
    pytest.importorskip("pyproj")
    corner = np.array([0, 8_399_738])  # at 60° north, where Web Mercator doubles all lengths
    np.savetxt("a.csv", corner + 1000 * GRID, delimiter=",", header="x,y", comments="")
    outline = shapely.box(*corner, *corner + 5000).wkt
    Path("a.wkt").write_text(f"SRID=3857;{outline}")
    assert volume(fit("a.csv", "--window", "polygon:a.wkt")) == pytest.approx(2.5**2, rel=0.01)
    draw = "sample", "ginibre", "--intensity", 1e-7, "--window", "polygon:a.wkt"
    assert "not true distances" in run(*draw).err
    Path("a.wkt").write_text(f"SRID=999999;{outline}")
    assert run(*draw, "-o", "drawn.geojson").status == 0
    assert volume(fit("a.csv", "--window", "polygon:a.wkt")) == pytest.approx(5000**2)


@pytest.mark.parametrize(
    "cell",
    ["SRID=3857;POINT ({} {})", "POINT Z ({} {} 7)", "SRID=2154;POLYGON ((0 0, {} 0, 0 {}, 0 0))"],
)
def test_no_delimiter_is_sought_within_wkt(cell):
    cells = [cell.format(*point) for point in GRID]
    Path("a.csv").write_text("\n".join(["place", *cells]))
    table = read_table("a.csv")
    assert (list(table.names), list(table.texts(0))) == (["place"], cells)


def test_degrees_beside_a_projected_window_get_the_flag_that_works():
    pytest.importorskip("pyproj")
    np.savetxt("a.csv", np.add(GRID / 50, [2.3, 48.8]), delimiter=",", header="x,y", comments="")
    Path("a.wkt").write_text(f"SRID=2154;{shapely.box(64e4, 685e4, 66e4, 687e4).wkt}")
    refused = fit("a.csv", "--window", "polygon:a.wkt")
    assert refused.status == 2
    assert "a.wkt must lie within" in refused.err
    assert "look like degrees" in refused.err
    assert volume(fit("a.csv", "--window", "polygon:a.wkt", "--lonlat")) == pytest.approx(400, 0.01)


def test_a_third_coordinate_is_not_dropped_silently():
    points = np.column_stack([np.add(GRID, [65e4, 686e4]), np.arange(25)])
    np.savetxt("a.csv", points, delimiter=",", header="x,y,z", comments="")
    assert "only the first two coordinates" in fit("a.csv", "--crs", "EPSG:2154").err


def test_an_outline_that_sweeps_the_globe_is_refused_before_it_is_cut_up():
    zigzag = [[170 * (-1) ** i, i / 100] for i in range(5000)]
    write_json({"type": "Polygon", "coordinates": [zigzag]})
    assert_refused(fit("fiji.csv", "--window", "polygon:map.geojson"), "within 1000 km")


@pytest.mark.parametrize(
    ("opening", "middle", "closing", "depth"),
    [
        ("GEOMETRYCOLLECTION(", "POINT(1 1)", ")", 100_000),
        ("[", '{"type": "Point", "coordinates": [1, 1]}', "]", 600),
        ('{"type": "GeometryCollection", "geometries": [', "", "]}", 600),
    ],
)
def test_deep_nesting_is_refused(opening, middle, closing, depth):
    Path("deep").write_text(opening * depth + middle + closing * depth)
    assert_refused(fit("deep"), "at most 100 deep")
    assert_refused(fit("fiji.csv", "--window", "polygon:deep"), "at most 100 deep")


def test_a_window_in_endless_lists_is_refused():
    endless = []
    endless.append(endless)
    with pytest.raises(InputError, match="nested too deep"):
        dpp.as_window(endless)


def test_nesting_is_counted_outside_strings():
    text = json.dumps(['"[[(\\', "{" * 200, "\\" * 3])
    require_shallow("[" * 99 + text + "]" * 99)
    with pytest.raises(TooLargeError):
        require_shallow(text + "[" * 101)


@pytest.mark.parametrize("flag", ["--draws", "--bootstrap", "--envelope", "--randomness"])
def test_endless_repetition_is_refused(flag):
    assert_refused(fit("fiji.csv", flag, 10**12, "--simulate", "more.csv"), "years")
    assert not Path("more.csv").exists()


def test_endless_repetition_is_refused_elsewhere():
    box, kernel = dpp.Box((0, 0), (5, 5)), dpp.make_kernel("ginibre", intensity=1)
    with pytest.raises(TooLargeError, match=r"simulations .* years"):
        stats.envelope(GRID, box, kernel, [0.5], simulations=10**12)
    with pytest.raises(TooLargeError, match=r"simulations .* years"):
        stats.complete_randomness(GRID, box, simulations=10**12)
    assert_refused(run("sample", "ginibre", "--window", "ball:1", "--draws", 10**400), "30 days")


def test_draws_must_fit_on_the_disk(monkeypatch):
    full = shutil.disk_usage(".")._replace(free=2e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert_refused(fit("fiji.csv", "--draws", 10**7, "--simulate", "more.csv"), "about 10 GB")


@pytest.mark.slow
def test_the_advised_number_of_draws_works():
    count = fit("fiji.csv", "--randomness", 10**12).err.split()[-1]
    assert fit("fiji.csv", "--randomness", count).status == 0


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs /dev/fd")
@pytest.mark.parametrize(
    "command", ["fit in.csv --model gaussian", "sample ginibre -o out.geojson"]
)
def test_a_window_may_come_through_a_pipe(command):
    Path("in.csv").write_text("x,y\n101,101\n102,103\n103,101.5\n")
    reading, writing = os.pipe()
    os.write(writing, shapely.box(100, 100, 104, 104).wkt.encode())
    os.close(writing)
    result = run(*command.split(), "--window", f"polygon:/dev/fd/{reading}")
    os.close(reading)
    assert result.status == 0, result.err


@pytest.mark.parametrize("code", [0, -1])
def test_a_code_for_no_system_states_none(code):
    write_layer("a.gpkg", {"n": np.arange(25)})
    with closing(sqlite3.connect("a.gpkg")) as database, database:
        for name in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {name} SET srs_id = {code}")
    raw = pytest.importorskip("pyogrio.raw")
    meta, _, shapes, _ = raw.read("a.gpkg")
    raw.write("a.shp", shapes, [], [], geometry_type="Point", crs=meta["crs"])
    Path("a.wkt").write_text("\n".join(f"SRID={code};POINT ({x} {y})" for x, y in GRID))
    write_json({"type": "MultiPoint", "coordinates": GRID.tolist(), "crs": f"EPSG:{code}"})
    for name in ("a.gpkg", "a.shp", "a.wkt", "map.geojson"):
        found = read_positions(read_table(name))
        assert (found.geographic, found.crs) == (False, None)
        assert "no coordinate system is stated" in found.notes[0]
        np.testing.assert_allclose(found.values, GRID, rtol=1e-15)  # WKT has 16 decimals


@pytest.mark.parametrize("window", ["box:179.5,-17:-179.5,-16", "ball:90:180,-16.5", "polygon:w"])
@pytest.mark.parametrize("strays", [1, 40])
def test_rows_far_outside_the_window_are_left_out(window, strays):
    Path("w").write_text(shapely.box(179.5, -17, -179.5, -16).wkt)
    Path("more.csv").write_text(Path("fiji.csv").read_text() + "0,0\n" * strays)
    clean, result = (fit(name, "--window", window) for name in ("fiji.csv", "more.csv"))
    assert f"{strays} of {25 + strays} rows lie outside" in result.err
    assert volume(result) == pytest.approx(volume(clean), rel=1e-4)  # the centres differ by 1 km
    assert json.loads(result.out)["groups"][0]["points"] == 25
    assert_refused(fit("more.csv"), "give a --window")


def test_a_row_at_zero_does_not_change_the_system():
    pytest.importorskip("pyproj")
    points = np.vstack([[0, 0], np.add(GRID, [65e4, 686e4])])
    np.savetxt("a.csv", points, delimiter=",")
    window = "box:650000,6860000:650005,6860005"
    assert volume(fit("a.csv", "--crs", "EPSG:2154", "--window", window)) == 25
    assert "a row at 0, 0" in fit("a.csv", "--crs", "EPSG:2154").err


@pytest.mark.parametrize(
    "shape",
    [
        shapely.Point(12, 47),
        shapely.MultiPoint([(12, 47), (13, 48)]),
        shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2),
        shapely.box(0, 0, 1, 1) | shapely.box(2, 2, 3, 3),
    ],
    ids=lambda shape: shape.geom_type,
)
def test_native_geoparquet_is_read_as_wkb_is(shape):
    _, coordinates, offsets = shapely.to_ragged_array([shape])
    native = pa.StructArray.from_arrays(list(coordinates.T.copy()), ["x", "y"])
    for ends in offsets:
        native = pa.ListArray.from_arrays(ends, native)
    for encoding, cells in {"WKB": pa.array([shape.wkb]), shape.geom_type.lower(): native}.items():
        geo = {"primary_column": "g", "columns": {"g": {"encoding": encoding}}}
        column = pa.concat_arrays([cells, pa.nulls(1, cells.type)])
        pq.write_table(pa.table({"g": column}, metadata={"geo": json.dumps(geo)}), "a.parquet")
        table = read_table("a.parquet")
        assert (table.texts(table.geometry_column), table.crs) == ([shape.wkt, ""], "OGC:CRS84")


@pytest.mark.parametrize(
    "header",
    ["ycoord,xcoord", "YCOORD,XCOORD", "coordy,coordx", "YPos,XPos", "lat_dd,lon_dd", "y_m,x_m"],
)
def test_coordinates_are_found_by_name_in_any_order(header):
    for before, cell in [("", "")] + [("n,", "1,")] * (header != "y_m,x_m"):
        Path("a.csv").write_text(f"{before}{header}\n{cell}47,12\n{cell}48,13\n")
        found = read_positions(read_table("a.csv"))
        assert (found.values[0].tolist(), found.geographic) == ([12, 47], "lat" in header)
