"""`dppcore fit` on maps, separate plots and untidy files."""

import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import shapely

import dppcore as dpp
from commands import assert_refused, run
from dppcore import stats
from dppcore.io import read_table

SQUARE = dpp.Box((0, 0), (9, 9))
KERNEL = dpp.make_kernel("beta-ginibre", beta=0.6, intensity=1)
POINTS, OTHERS = dpp.sample_many(KERNEL, SQUARE, draws=2, rng=0)
EXPECTED = stats.fit(POINTS, SQUARE, "beta-ginibre").parameters
OUTLINE = np.array([[0, 0], [9, 0], [9, 9], [0, 9], [0, 0]])


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_map("area.geojson", [shapely.Polygon(degrees(OUTLINE))])


def degrees(kilometres):
    return (kilometres - 4.5) / [78.847, 111.132] + [3, 45]


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *rows]), encoding="utf-8")


def write_map(name, shapes, labels=None, **members):
    features = [
        {
            "type": "Feature",
            "geometry": x and x.__geo_interface__,
            "properties": labels and {"plot": labels[i]},
        }
        for i, x in enumerate(shapes)
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))


def fit(*arguments):
    return run("fit", *arguments, "--model", "beta-ginibre", "--json")


def groups(result):
    assert result.status == 0, result.err
    return json.loads(result.out)["groups"]


def assert_as_expected(result):
    assert groups(result)[0]["parameters"] == pytest.approx(EXPECTED, rel=0.01)


@pytest.mark.parametrize(
    "cell",
    [
        "POINT ({} {})",
        "SRID=4326;POINT Z ({} {} 412.5)",
        '"{{""type"": ""Point"", ""coordinates"": [{}, {}]}}"',
        "\"{{'lat': {1}, 'lon': {0}}}\"",
    ],
)
@pytest.mark.parametrize("lead", ["", "a,"])
def test_shapes_in_cells(cell, lead):
    write("points.csv", lead + "where", [lead + cell.format(*x) for x in degrees(POINTS)])
    assert_as_expected(fit("points.csv", "--window", "polygon:area.geojson"))


def test_geojson_in_and_out():
    heights = np.random.default_rng(0).uniform(0, 900, len(POINTS))
    shapes = list(shapely.points(np.column_stack([degrees(POINTS), heights])))
    write_map("points.geojson", [*shapes, None], ["=a"] * (len(shapes) + 1))
    options = ["points.geojson", "--window", "polygon:area.geojson", "--by", "plot"]
    assert_refused(fit(*options), f"feature {len(shapes) + 1}")
    assert_as_expected(fit(*options, "--skip-missing", "--simulate", "more.geojson", "--draws", 2))
    features = json.loads(Path("more.geojson").read_text())["features"]
    assert {tuple(x["properties"].values()) for x in features} == {("=a", 0), ("=a", 1)}
    places = np.array([x["geometry"]["coordinates"] for x in features])
    assert abs((places - [3, 45]) * [78.847, 111.132]).max() < 4.51
    assert groups(fit("more.geojson", "--by", "draw", "--pool"))[0]["points"] == len(places)


def test_planar_geojson_and_wkt_need_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    write_map("points.geojson", [shapely.multipoints(POINTS)])
    Path("area.wkt").write_text(shapely.Polygon(OUTLINE).wkt)
    assert_as_expected(fit("points.geojson", "--planar", "--window", "polygon:area.wkt"))
    Path("map.shp").write_bytes(b"\0\0\x27\x0a" + bytes(96))
    assert_refused(fit("map.shp"), "pip install pyogrio pyproj")


def write_layer(name, shapes, crs, **options):
    pyogrio, pyproj = (pytest.importorskip(name) for name in ("pyogrio", "pyproj"))
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    moved = shapely.to_wkb(shapely.transform(shapes, move, interleaved=False))
    labels = np.array(["é"] * len(moved), dtype=object)
    pyogrio.raw.write(
        name, moved, [labels], ["plot"], crs=crs, geometry_type=shapes[0].geom_type, **options
    )


@pytest.mark.parametrize("name", ["points.shp", "points.gpkg"])
@pytest.mark.parametrize(("crs", "unit"), [("EPSG:2154", 1e3), ("EPSG:3857", 1), ("EPSG:4326", 1)])
def test_coordinate_systems_are_respected(name, crs, unit):
    write_layer(name, shapely.points(degrees(POINTS)), crs)
    write_layer("area.shp", [shapely.Polygon(degrees(OUTLINE))], "EPSG:32631")
    for window in ("area.shp", "area.geojson"):
        options = ["--window", f"polygon:{window}", "--by", "plot", "--simulate", "more.geojson"]
        (group,) = groups(fit(name, *options))
        assert (group["group"], group["points"]) == ("é", len(POINTS))
        assert group["volume"] == pytest.approx(81 * unit**2, rel=0.01)
        assert group["parameters"]["beta"] == pytest.approx(EXPECTED["beta"], rel=0.01)
        simulated = groups(fit("more.geojson", "--window", "polygon:area.geojson"))
        assert simulated[0]["points"] > 50


def test_points_without_a_system_take_that_of_the_window():
    write_layer("area.shp", [shapely.Polygon(degrees(OUTLINE))], "EPSG:3857")
    move = pytest.importorskip("pyproj").Transformer.from_crs(4326, 3857, always_xy=True).transform
    write("points.csv", "x,y", ["{},{}".format(*move(*x)) for x in degrees(POINTS).tolist()])
    assert_as_expected(fit("points.csv", "--window", "polygon:area.shp"))


def test_layers_are_chosen_by_their_kind():
    write_layer("all.gpkg", shapely.points(degrees(POINTS)), "EPSG:4326", layer="masts")
    write_layer("all.gpkg", [shapely.Polygon(degrees(OUTLINE))], "EPSG:4326", layer="area")
    assert_as_expected(fit("all.gpkg", "--window", "polygon:all.gpkg"))
    write_layer("all.gpkg", shapely.points(degrees(OTHERS)), "EPSG:4326", layer="others")
    assert_refused(fit("all.gpkg"), "--layer")
    assert_as_expected(fit("all.gpkg", "--layer", "masts", "--window", "polygon:all.gpkg#area"))


@pytest.mark.slow
def test_separate_plots_have_their_own_windows():
    parts = {"A": POINTS, "B": np.add(OTHERS, [500, 0])}
    write("plots.csv", "plot,x,y", [f"{name},{x},{y}" for name in parts for x, y in parts[name]])
    by = ["plots.csv", "--by", "plot"]
    # An enlarged hull misses its plot's area by a few percent; a shared one would be 50 times it.
    assert all(abs(x["volume"] / 81 - 1) < 0.2 and not x["clustered"] for x in groups(fit(*by)))
    squares = [OUTLINE, np.add(OUTLINE, [500, 0])]
    write_map("named.geojson", list(shapely.polygons(squares)), ["A", "B"])
    write("rings.csv", "x,y,id", [f"{x},{y},{i}" for i in (0, 1) for x, y in squares[i]])
    pooled = stats.fit([POINTS, OTHERS], SQUARE, "beta-ginibre").parameters
    for window in (["--window", "polygon:named.geojson"], ["--window", "polygon:rings.csv"]):
        assert_as_expected(fit(*by, *window))
        for options in ([*by, "--pool", "--plot", "fit.png"], ["plots.csv"]):
            assert groups(fit(*options, *window))[0]["parameters"] == pytest.approx(
                pooled, rel=1e-3
            )


@pytest.mark.parametrize("height", [lambda x, y: 0, lambda x, y: 400 + x + np.sin(y / 3)])
def test_an_altitude_is_not_an_axis(height):
    write("points.csv", "x,y,z", [f"{x},{y},{height(x, y)}" for x, y in POINTS])
    write("flat.csv", "x,y", [f"{x},{y}" for x, y in POINTS])
    result = fit("points.csv")
    assert groups(result) == groups(fit("flat.csv"))
    assert "'z'" in result.err


def test_a_true_third_axis_is_kept():
    points = dpp.Box((0, 0, 0), (5, 5, 5)).uniform(125, rng=0)
    write("points.csv", "x,y,z", [f"{x},{y},{z}" for x, y, z in points])
    result = run("fit", "points.csv", "--model", "gaussian", "--json")
    assert groups(result)[0]["parameters"]["dim"] == 3


def test_doubts_are_noted():
    rows = [
        f"{'スギ' if i % 2 else 'Oak' if i else 'OAK'},{x},{y}"
        for i, (x, y) in enumerate(degrees(POINTS))
    ]
    write("points.csv", "species,X,Y", rows)
    result = fit("points.csv", "--by", "species", "--plot", "fit.png")
    assert "--lonlat" in result.err
    assert "'OAK' and 'Oak'" in result.err
    assert result.err.count("fit.png") <= 1
    window = ["--window", "polygon:area.geojson"]
    assert_refused(fit("points.csv", *window), "--lonlat")
    assert_as_expected(fit("points.csv", *window, "--lonlat"))


def test_columns_and_sheets_are_found_with_a_note():
    book = openpyxl.Workbook()
    book.active.append(["Counted in", 2020])
    sheet = book.create_sheet("nuclei")
    sheet.append(["ObjectNumber", "Location_Center_X", "Location_Center_Y", "Location_Center_Z"])
    for i, point in enumerate(POINTS.tolist()):
        sheet.append([i, *point, 0])
    book.save("cells.xlsx")
    result = fit("cells.xlsx", "--window", "box:9,9")
    assert_as_expected(result)
    assert "'nuclei'" in result.err
    assert "Location_Center_X" in result.err


def test_the_scale_factor_of_a_point_file_is_applied():
    write("trees.dat", "2\nTREES\n0 96 0 100 10", ["1 99", "15 2"])
    table = read_table("trees.dat")
    assert table.matrix().tolist() == [[0.1, 9.9], [1.5, 0.2]]
    assert table.frame == dpp.Box((0, 0), (9.6, 10))


def zipped(name):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(name, "")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b'<?xml version="1.0"?>\n<kml xmlns="x"></kml>', "KML"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x80\x04\x95", "pickle"),
        (b"\x1f\x8b\x08", "compressed"),
        (zipped("roads.shp"), "zipped shapefile"),
        (b'{"type": "Topology"}', "TopoJSON"),
        (b'{"x": {"0": 1}, "y": {"0": 2}}', "array of records"),
        (b'{"type": "Point", "coordinates": [1', "not valid JSON"),
        (b'{"type": "Point", "coordinates": "here"}', "feature 1"),
    ],
    ids=lambda value: ascii(value[:6]),
)
def test_a_file_that_is_not_read_is_named(content, kind):
    Path("file").write_bytes(content)
    assert_refused(fit("file"), kind)
