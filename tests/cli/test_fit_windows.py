"""The windows and coordinates that `fit` works out, held against what the file was made from."""

import json

import numpy as np
import pytest
import shapely

from commands import assert_refused, run
from dppcore.cli.fit_data import _hull

POINTS = np.random.default_rng(0).random((60, 2))


def fitted(tmp_path, text, *flags):
    (tmp_path / "points.csv").write_text(text)
    result = run("fit", tmp_path / "points.csv", "--model", "gaussian", "--json", *flags)
    assert result.status == 0, result.err
    return json.loads(result.out)


def rows(points, layout="{},{}"):
    return "".join(layout.format(*point) + "\n" for point in points.tolist())


def two_plots(points):
    """The second is twice as wide, and lies apart."""
    layout = ",".join(["{}"] * points.shape[1])
    header = ",".join("xyz"[: points.shape[1]])
    return f"plot,{header}\n" + rows(points, f"a,{layout}") + rows(5 + 2 * points, f"b,{layout}")


@pytest.mark.parametrize("dim", [2, 3])
def test_groups_that_lie_apart_get_a_hull_each(tmp_path, dim):
    points = np.random.default_rng(0).random((60, dim))
    hull = shapely.MultiPoint(points).convex_hull
    size = (np.ptp(points, 0) * 61 / 59).prod()
    if dim == 2:
        size = hull.area / (1 - len(hull.exterior.coords[1:]) / 60)
    flags = "--by", "plot", "--columns", ",".join("xyz"[:dim])
    groups = fitted(tmp_path, two_plots(points), *flags)["groups"]
    assert [group["volume"] for group in groups] == pytest.approx([size, 2**dim * size])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_enlarged_hull_has_the_true_volume_on_average(dim):
    patterns = np.random.default_rng(0).random((200, 49, dim))
    volumes = [_hull(x, enlarge=True).volume for x in patterns]
    assert np.mean(volumes) == pytest.approx(1, abs=4 * np.std(volumes) / 200**0.5)
    assert _hull(np.vstack([patterns[0]] * 2), enlarge=True).volume == pytest.approx(volumes[0])


def test_a_map_that_ends_at_the_points_keeps_the_hull_bare(tmp_path):
    np.save(tmp_path / "map.npy", np.random.default_rng(0).random((300, 300)))
    corners = [(0, 0), (1, 0), (0, 1), (1, 1)]
    text = "x,y\n" + rows(300 * np.vstack([POINTS, corners]))
    assert fitted(tmp_path, text)["volume"] == pytest.approx(300**2 * 64 / 60)
    flags = "--covariate", f"a={tmp_path / 'map.npy'}"
    assert fitted(tmp_path, text, *flags)["volume"] == pytest.approx(300**2)


def test_a_map_that_ends_at_one_small_group_keeps_the_hulls_bare(tmp_path):
    np.save(tmp_path / "map.npy", np.random.default_rng(0).random((300, 300)))
    small = 12 * np.vstack([POINTS[:8], [(0, 0), (1, 0), (0, 1), (1, 1)]])
    text = "plot,x,y\n" + rows(small, "a,{},{}") + rows(60 + 200 * POINTS, "b,{},{}")
    groups = fitted(tmp_path, text, "--by", "plot", "--covariate", f"a={tmp_path / 'map.npy'}")
    assert groups["groups"][0]["volume"] == pytest.approx(12**2)


def test_a_pooled_group_without_points_in_the_window_is_named(tmp_path):
    flags = "--by", "plot", "--pool", "--window", "box:1,1"
    (group,) = fitted(tmp_path, two_plots(POINTS), *flags)["groups"]
    assert "b has no point in the window, and counts as an empty pattern" in group["notes"]


def test_merging_takes_a_distance_or_none(tmp_path):
    grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5
    text = "x,y\n" + rows(np.vstack([grid, grid[:2], np.add(grid[2:5], [0.3, 0])]))
    for flags, count in (([], 39), (["0.2"], 39), (["0.4"], 36)):
        (group,) = fitted(tmp_path, text, "--merge-duplicates", *flags, "--no-smooth")["groups"]
        assert group["points"] == count
    first = "fit", "--model", "gaussian", "--merge-duplicates"
    assert "merged 2 repeated positions" in run(*first, tmp_path / "points.csv").out
    assert_refused(run(*first, "-1", tmp_path / "points.csv"), "at least 0")


def test_groups_get_the_pieces_that_they_occupy(tmp_path):
    pieces = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(5, 5, 7, 7)])
    (tmp_path / "plots.wkt").write_text(pieces.wkt)
    flags = "--by", "plot", "--planar", "--window", f"polygon:{tmp_path / 'plots.wkt'}"
    groups = fitted(tmp_path, two_plots(POINTS), *flags)["groups"]
    assert [group["volume"] for group in groups] == pytest.approx([1, 4])


def test_a_stated_frame_is_the_window(tmp_path):
    text = "60\nPINES\n0 100 0 200 10\n" + rows(POINTS * [100, 200], "{} {}")
    (group,) = fitted(tmp_path, text)["groups"]
    assert group["parameters"]["intensity"] == pytest.approx(60 / (10 * 20))


def test_a_stated_frame_is_not_taken_for_kilometres(tmp_path):
    text = "60\nPINES\n0 1 0 1 1\n" + rows(POINTS, "{} {}")
    assert fitted(tmp_path, text, "--lonlat", "--window", "box:0,0:1,1")["volume"] > 110**2
    result = run("fit", tmp_path / "points.csv", "--model", "gaussian", "--lonlat")
    assert_refused(result, "give --window in degrees")


def test_a_polygon_whose_edges_cross_keeps_both_lobes(tmp_path):
    (tmp_path / "bow.wkt").write_text("POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))")
    flags = "--planar", "--window", f"polygon:{tmp_path / 'bow.wkt'}"
    assert fitted(tmp_path, "x,y\n" + rows(POINTS), *flags)["volume"] == pytest.approx(0.5)


@pytest.mark.parametrize("columns", ["lon,lat", "lat,lon"])
def test_a_ball_in_degrees_has_its_radius_in_kilometres(tmp_path, columns):
    east, north = 40 * (POINTS.T - 0.5)
    degrees = np.column_stack([10 + east / (111.2 / 2), 60 + north / 111.2])
    flags = "--columns", columns, "--window", "ball:15:10,60"
    (group,) = fitted(tmp_path, "lon,lat\n" + rows(degrees), *flags)["groups"]
    assert group["volume"] == pytest.approx(np.pi * 15**2)
    assert group["points"] == (np.hypot(east, north) < 15).sum()


def test_planar_pairs_are_x_and_then_y(tmp_path):
    text = "place\n" + rows(POINTS * [4, 1], '"{}, {}"')
    (group,) = fitted(tmp_path, text, "--planar", "--window", "box:4,1")["groups"]
    assert group["points"] == len(POINTS)


@pytest.mark.parametrize("flags", ["--method k", "--smooth --randomness 19 --envelope 19"])
def test_a_picture_is_saved(tmp_path, flags):
    picture = tmp_path / "fit.png"
    text = "x,y\n" + rows(POINTS)
    fitted(tmp_path, text, "--window", "box:1,1", "--seed", 0, "--plot", picture, *flags.split())
    assert picture.stat().st_size
