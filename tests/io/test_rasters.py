"""Reading maps and images, from Python and on the command line."""

import json
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import dppcore as dpp
from commands import assert_refused, run
from dppcore import stats
from dppcore.io import read_raster

VALUES = np.arange(12).reshape(3, 4)
WEST, NORTH = 650_000, 6_860_000  # in EPSG:2154
FIELD = dpp.Box((WEST, NORTH - 300), (WEST + 400, NORTH))
POINTS = FIELD.uniform(150, rng=0)
MAP = dpp.Raster(VALUES, *FIELD.bounds)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_points(POINTS)


def write_points(points, header="x,y"):
    np.savetxt("points.csv", points, delimiter=",", header=header, comments="")


def write(name, values, affine=(100, 0, WEST, 0, -100, NORTH), edit=None, **options):
    rasterio = pytest.importorskip("rasterio")
    bands = np.reshape(values, (-1, *np.shape(values)[-2:]))
    options = {"dtype": "int16", "transform": affine and rasterio.Affine(*affine)} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        with rasterio.open(name, "w", **size, **options) as file:
            file.write(bands.astype(options["dtype"]))
            if edit:
                edit(file)
    return name


def fit(*options):
    return run("fit", "points.csv", "--model", "gaussian", *options)


def test_points_take_the_rasters_system_if_the_window_is_in_another():
    pyproj = pytest.importorskip("pyproj")
    ring = FIELD.affine(0.5, FIELD.midpoint / 2).boundary()[0]
    x, y = pyproj.Transformer.from_crs(2154, 32631, always_xy=True).transform(*ring.T)
    Path("a.wkt").write_text(f"SRID=32631;{dpp.Polygon(np.column_stack([x, y])).geometry.wkt}")
    raster = write("a.tif", VALUES, crs="EPSG:2154")
    result = fit("--window", "polygon:a.wkt", "--covariate", f"a={raster}", "--json")
    assert json.loads(result.out)["volume"] == pytest.approx(FIELD.volume / 4)


def test_a_geotiff_has_its_gaps_scale_offset_and_system():
    def scaled(file):
        file.scales, file.offsets = [0.5], [100]

    raster = read_raster(write("a.tif", VALUES, edit=scaled, nodata=5, crs="EPSG:2154"))
    np.testing.assert_array_equal(raster.values, np.where(VALUES == 5, np.nan, VALUES / 2 + 100))
    assert (raster.lower, raster.upper, raster.crs) == (FIELD.lower, FIELD.upper, "EPSG:2154")


@pytest.mark.parametrize(
    ("values", "affine"),
    [
        (VALUES[::-1], (100, 0, WEST, 0, 100, NORTH - 300)),
        (VALUES[:, ::-1], (-100, 0, WEST + 400, 0, -100, NORTH)),
        (VALUES.T, (0, 100, WEST, -100, 0, NORTH)),
    ],
    ids=["south-up", "mirrored", "turned"],
)
def test_rows_and_columns_may_run_any_way(values, affine):
    centres = np.round((POINTS - 50) / 100) * 100 + 50
    np.testing.assert_array_equal(
        read_raster(write("a.tif", values, affine))(centres), MAP(centres)
    )


def test_pixel_is_point_puts_the_stored_corner_at_a_centre():
    with pytest.importorskip("rasterio").Env(GTIFF_POINT_GEO_IGNORE=True):  # stores it as it is
        write("a.tif", VALUES, edit=lambda file: file.update_tags(AREA_OR_POINT="Point"))
    assert read_raster("a.tif").lower == (WEST - 50, NORTH - 250)


@pytest.mark.parametrize(("word", "lower"), [("corner", (10, 20)), ("center", (9, 19))])
def test_an_ascii_grid_keeps_all_its_digits(word, lower):
    pytest.importorskip("rasterio")
    header = f"ncols 2\nnrows 2\nxll{word} 10\nyll{word} 20\ncellsize 2\nNODATA_value -9999\n"
    Path("grid!.txt").write_text(header + "1 -9999\n0.123456789012 4\n")
    raster = read_raster("grid!.txt")
    np.testing.assert_array_equal(raster.values, [[1, np.nan], [0.123456789012, 4]])
    assert raster.lower == lower
    for body, message in (
        ("1 sea\n3 4\n", "line 7 has .sea"),
        ("1 2\n3 1,234.5\n", "line 8"),
        ("1 2\n3\n", "but has 3"),
    ):
        Path("bad.asc").write_text(header + body)
        with pytest.raises(dpp.InputError, match=message):
            read_raster("bad.asc")
    Path("bare.asc").write_text(header.partition("NODATA")[0] + "nan -9999\n3 4e0\n")
    np.testing.assert_array_equal(read_raster("bare.asc").values, [[np.nan, np.nan], [3, 4]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_advice_on_a_byte_order_mark_works(encoding):
    pytest.importorskip("rasterio")
    text = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n3 4\n"
    Path("a.asc").write_text(text, encoding)
    with pytest.raises(dpp.InputError, match="byte-order mark; save it as plain ASCII"):
        read_raster("a.asc")
    Path("a.asc").write_text(text, "ascii")
    assert read_raster("a.asc").values.tolist() == [[3, 4]]


def test_an_image_takes_its_place_and_system_from_the_files_beside_it():
    colours = {index: (index, 0, 0, 255 * (index > 1)) for index in range(12)}
    write("a.png", VALUES, None, lambda file: file.write_colormap(1, colours), dtype="uint8")
    Path("a.prj").write_text(pytest.importorskip("pyproj").CRS("EPSG:2154").to_wkt())
    Path("a.pgw").write_text(f"100\n0\n0\n-100\n{WEST + 50}\n{NORTH - 50}\n")
    raster = read_raster("a.png")
    assert (raster.lower, raster.crs) == (FIELD.lower, "EPSG:2154")
    np.testing.assert_array_equal(raster.values, np.where(VALUES > 1, VALUES, np.nan))
    Path("a.pgw").write_text("100\n")
    with pytest.raises(dpp.InputError, match="six plain lines"):
        read_raster("a.png")


def test_resampling_keeps_a_masks_area_and_the_data_under_every_point():
    specks = np.random.default_rng(0).integers(0, 2, (30, 40))
    write("a.tif", specks, (10, 0, WEST, 0, -10, NORTH), nodata=0, crs="EPSG:2154")
    raster, own = read_raster("a.tif", crs="EPSG:32631"), dpp.as_window(read_raster("a.tif"))
    # Each of about 600 old pixels gets 36 new ones, give or take 3.
    assert dpp.as_window(raster).volume == pytest.approx(own.volume, rel=0.02)
    move = pytest.importorskip("pyproj").Transformer.from_crs(2154, 32631, always_xy=True)
    assert raster(np.column_stack(move.transform(*own.uniform(2000, rng=0).T))).all()


def test_a_world_map_needs_a_window_in_a_local_system():
    write("a.tif", np.tile(np.arange(360), (180, 1)), (1, 0, 0, 0, -1, 90), crs="EPSG:4326")
    with pytest.raises(dpp.InputError, match="give a window"):
        read_raster("a.tif", crs="EPSG:32631")
    around = dpp.Ball(3e5, (5e5, 5e6))  # 3 degrees east, and across the map's seam
    places = [[5.4e5, 5e6], [2.3e5, 5e6]]
    assert read_raster("a.tif", around, crs="EPSG:32631")(places).tolist() == [3, 359]


def test_groups_in_separate_islands_get_their_own():
    np.save("mask.npy", [[1] * 4 + [0] * 2 + [2] * 6] * 5)
    cells = [dpp.Box((0, 0), (4, 5)), dpp.Box((6, 0), (12, 5))]
    rows = [[*x, label] for label, cell in enumerate(cells) for x in cell.uniform(25, rng=0)]
    write_points(rows, "x,y,cell")
    result = fit("--window", "mask:mask.npy", "--by", "cell", "--no-smooth", "--json")
    assert [group["volume"] for group in json.loads(result.out)["groups"]] == [20, 30]


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.png", "grey.png"])
def test_an_image_is_indexed_by_column_and_row(name):
    if name == "a.npy":
        np.save(name, VALUES)
    else:
        write(name, [VALUES] * (3 if name == "grey.png" else 1), None, dtype="uint8")
    rows, columns = np.indices(VALUES.shape).reshape(2, -1)
    for inset in (0, 0.5):
        assert read_raster(name)(np.column_stack([columns, rows]) + inset).tolist() == list(
            range(12)
        )


def test_only_the_pixels_around_the_window_are_read(monkeypatch):
    write("a.tif", np.arange(90_000).reshape(300, 300), dtype="int32")
    whole = read_raster("a.tif")
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.001")
    part = read_raster("a.tif", FIELD.affine(1, (5050, -5050)))
    assert part.values.shape == (6, 7)
    np.testing.assert_array_equal(
        part(POINTS + np.array([5050, -5050])), whole(POINTS + np.array([5050, -5050]))
    )
    with pytest.raises(dpp.TooLargeError, match="300 by 300 pixels"):
        read_raster("a.tif")


def test_files_that_are_not_one_whole_map_are_refused(monkeypatch):
    np.save("objects.npy", np.array([[None]]), allow_pickle=True)
    np.save("colour.npy", np.ones((2, 2, 3)))
    for name, message in (("objects.npy", "array of numbers"), ("colour.npy", "one band")):
        with pytest.raises(dpp.InputError, match=message):
            read_raster(name)
    noise = np.random.default_rng(0).integers(0, 255, (50, 50))
    Path("cut.png").write_bytes(Path(write("a.png", noise, None, dtype="uint8")).read_bytes()[:900])
    write("two.tif", [VALUES, -VALUES])
    Path("link.tif").write_text('<VRTDataset rasterXSize="4" rasterYSize="3"></VRTDataset>')
    cases = {"cut.png": "whole copy", "two.tif": "band=1", "link.tif": "is not a", "no": "no such"}
    for name, message in cases.items():
        with pytest.raises(dpp.InputError, match=f"^{name}: .*{message}"):
            read_raster(name)
    np.testing.assert_array_equal(read_raster("two.tif", band=2).values, -VALUES)
    with pytest.raises(dpp.InputError, match="wholly outside"):
        read_raster("two.tif", dpp.Ball(1), band=1)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(dpp.InputError, match="extra `gis`"):
        read_raster("two.tif")


@pytest.mark.slow
def test_the_command_fits_maps_as_python_does_and_simulates_them():
    classes = np.array([[1, 1, 2, 2], [1, 2, 2, 2], [9, 1, 1, 2]])
    kept = POINTS[dpp.Raster(classes, *FIELD.bounds)(POINTS) != 9]
    write_points(kept)
    write("h.tif", [classes, VALUES], crs="EPSG:2154")
    options = ["--covariate=h=h.tif#2", "--covariate=c=h.tif#1", "--categorical=c"]
    options += ["--window=mask:h.tif#1"]
    result = fit(*options, "--json", "--simulate", "more.csv", "--draws", 5, "--plot", "fit.png")
    maps = {"h": MAP, "c": dpp.Raster(classes, *FIELD.bounds)}
    trend = stats.fit(
        kept, dpp.as_window(maps["c"]), "gaussian", trend=maps, categorical=["c"]
    ).trend
    found = json.loads(result.out)["groups"][0]["trend"]["covariates"]
    assert list(found) == ["h", "c=1", "c=2", "c=9"]
    assert found["h"] == pytest.approx(
        {"coefficient": trend.coefficients[0], "standard_error": trend.standard_errors[0]}
    )
    assert found["c=9"] == {"coefficient": None, "standard_error": None}
    more = np.loadtxt("more.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert set(maps["c"](more)) == {1, 2}
    assert "all: y " in fit(*options, "--trend").out


def test_points_in_degrees_meet_a_projected_map_and_mask():
    pyproj = pytest.importorskip("pyproj")
    move = pyproj.Transformer.from_crs("EPSG:2154", "OGC:CRS84", always_xy=True)
    write_points(np.column_stack(move.transform(*POINTS.T)), "lon,lat")
    write("h.tif", VALUES + 1, crs="EPSG:2154")
    result = fit("--covariate", "h=h.tif", "--window", "mask:h.tif", "--json")
    assert "resampled" in result.err
    summary, exact = json.loads(result.out), stats.fit_intensity(POINTS, FIELD, {"h": MAP})
    assert summary["volume"] == pytest.approx(0.12, rel=1e-3)  # the projection's scale there
    # Pixels of 2 m move an edge by 1 m at most, and with it a hundredth of the points.
    found = summary["groups"][0]["trend"]["coefficients"]
    assert found == pytest.approx(exact.coefficients, abs=exact.standard_errors[0] / 2)


def test_sample_draws_in_a_mask():
    np.save("mask.npy", np.tri(6, 9, dtype=bool))
    result = run("sample", "ginibre", "--intensity", 2, "--window", "mask:mask.npy", "--seed", 0)
    columns, rows = np.array(result.rows[1:], dtype=float).astype(int).T
    assert len(rows) > 30
    assert (columns <= rows).all()
    assert "y the row from the top" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--covariate", "a.npy"], "must look like"),
        (["--covariate", "a=a.npy", "--covariate", "a=a.npy"], "given twice"),
        (["--covariate", "soil=a.npy", "--categorical", "soils"], "did you mean 'soil'"),
        (["--covariate", "a=a.npy", "--smooth"], "give one of them"),
        (["--covariate", "x=a.npy", "--trend"], "other names"),
        (["--covariate", "a=a.npy"], "wholly outside"),
        (["--covariate", "a=a.npy", "--crs", "EPSG:2154"], "has no coordinates"),
        (["--covariate", "a=a.png", "--plot", "a.png"], "overwritten"),
        (["--window", "mask:a.npy#red"], "by its number"),
    ],
)
def test_bad_options_are_refused(options, message):
    np.save("a.npy", VALUES)
    assert_refused(fit(*options), message)


def ascii_grid(mark, body):
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    Path("a.asc").write_text(f"{header}NODATA_value {mark}\n{body}\n")
    return "a.asc"


@pytest.mark.parametrize(
    ("mark", "cell"),
    [
        ("-3.40282e+38", "-3.4028235e+38"),
        ("-3.4028234663852886e+38", "-3.40282e+38"),
        ("-3.4e+38", "-3.4028235e+38"),
        ("9.96921e+36", "9.969209968386869e+36"),
        ("-1.79769e+308", "-1.7976931348623157e+308"),
        ("-2.14748e+09", "-2147483648"),
        ("-9999.9", "-9999.900390625"),
        *(("-9999", word) for word in ("nan", "-nan", "NaN", "NA", "null", "-inf")),
        ("nan", "nan"),
        ("NA", "NA"),
    ],
)
def test_gaps_in_an_ascii_grid(mark, cell):
    pytest.importorskip("rasterio")
    values = read_raster(ascii_grid(mark, f"{cell} 0 1.5\n-9998 4 {cell}")).values
    np.testing.assert_array_equal(values, [[np.nan, 0, 1.5], [-9998, 4, np.nan]])


@pytest.mark.parametrize(
    ("dtype", "mark"), [("float32", -3.4028234663852886e38), ("float32", np.nan), ("int16", 0)]
)
def test_an_ascii_grid_is_read_as_gdal_reads_it(dtype, mark):
    values = np.random.default_rng(0).normal(0, 99, (20, 30))
    values[values > 50] = mark
    write("a.asc", values, dtype=dtype, nodata=mark, driver="AAIGrid")
    with pytest.importorskip("rasterio").open("a.asc") as file:
        expected = file.read(1, masked=True).astype(np.float32).filled(np.nan)
    np.testing.assert_array_equal(read_raster("a.asc").values.astype(np.float32), expected)
    part = read_raster("a.asc", FIELD.affine(1, (1000, -500))).values
    np.testing.assert_array_equal(part.astype(np.float32), expected[4:9, 9:15])


@pytest.mark.parametrize("dtype", ["float32", "int16", "uint8"])
@pytest.mark.parametrize("marks", ["a", "an", "am", "nm", "anm"])
def test_an_alpha_band_a_no_data_value_and_a_mask_all_count(dtype, marks):
    def edit(file):
        if "m" in marks:
            file.write_mask(VALUES != 3)

    bands = [VALUES, 255 * (VALUES != 1)] if "a" in marks else VALUES
    options = {"alpha": "YES"} if "a" in marks else {}
    write("a.tif", bands, edit=edit, dtype=dtype, nodata=2 if "n" in marks else None, **options)
    gaps = np.isin(VALUES, [1 + "anm".index(mark) for mark in marks])
    for band in (None, 1):
        values = read_raster("a.tif", band=band).values
        np.testing.assert_array_equal(values, np.where(gaps, np.nan, VALUES))


@pytest.mark.parametrize(("west", "crs"), [(-180, "EPSG:4326"), (0, "EPSG:4326"), (-180, None)])
def test_a_global_grid_serves_as_its_cropped_copy_does(west, crs):
    world = np.random.default_rng(0).integers(1, 99, (180, 360))
    write("world.tif", world, (1, 0, west, 0, -1, 90), crs=crs)
    write("part.tif", world[38:48, 7 - west : 17 - west], (1, 0, 7, 0, -1, 52), crs=crs)
    write_points(dpp.Box((11, 46), (13, 48)).uniform(60, rng=0), "lon,lat")
    whole, part = (fit(f"--covariate=h={name}.tif") for name in ("world", "part"))
    assert (whole.status, whole.out) == (0, part.out)


def test_a_coarse_map_keeps_its_edges_in_a_small_window():
    world = np.arange(180 * 360).reshape(180, 360)
    write("a.tif", world, (1, 0, -180, 0, -1, 90), dtype="int32", crs="EPSG:4326")
    window = dpp.Box((71e4, 518e4), (77e4, 524e4))  # around 12 degrees east and 47 north
    points = window.uniform(2000, rng=0)
    move = pytest.importorskip("pyproj").Transformer.from_crs(32632, 4326, always_xy=True)
    east, north = move.transform(*points.T)
    exact = world[(90 - north).astype(int), (east + 180).astype(int)]
    # Two edges cross 200 by 200 new pixels, and each moves by half of one at most.
    assert np.mean(read_raster("a.tif", window, crs="EPSG:32632")(points) != exact) < 2 / 400


def test_the_advice_for_another_format_works():
    write("my map.img", VALUES, driver="HFA")
    with pytest.raises(dpp.InputError, match="its name says HFA") as refusal:
        read_raster("my map.img")
    _, *words = shlex.split(str(refusal.value).split("with: ")[1])
    pytest.importorskip("rasterio.rio.main").main_group(words, standalone_mode=False)
    np.testing.assert_array_equal(read_raster("raster.tif").values, VALUES)
