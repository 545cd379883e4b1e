"""Trends in named maps and functions, and their standard errors."""

import numpy as np
import pytest
import shapely
from scipy import optimize

import dppcore as dpp
from dppcore import stats, theory
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.covariates import design_of
from dppcore.stats.fitting.intensity import with_covariance
from laws import assert_mean

SQUARE = dpp.Box((0, 0), (12, 12))
HEIGHT = dpp.Raster(np.random.default_rng(0).random((5, 7)), (-1, -1), (13, 12.5))
SOIL = dpp.Raster([[3, 1, 1], [7, 3, 7]], (0, 0), (12, 12))
PARENT = dpp.make_kernel("gaussian", intensity=2, scale=0.38)
POINTS = dpp.sample(dpp.thin(PARENT, lambda x: np.exp(HEIGHT(x) - 1)), SQUARE, rng=0)


def east(points):
    return points[:, 0]


def pixels_of(raster):
    rows, columns = raster.values.shape
    x = np.linspace(raster.lower[0], raster.upper[0], columns + 1)
    y = np.linspace(raster.upper[1], raster.lower[1], rows + 1)[:, None]
    return shapely.box(x[:-1], y[1:], x[1:], y[:-1]).ravel()


@pytest.mark.parametrize(
    "window",
    [
        dpp.Polygon([(0, 0), (12, 1), (7, 6), (11, 12), (1, 10)], [[(2, 2), (4, 2), (3, 5)]]),
        dpp.as_window(dpp.Raster(np.tri(11), (0, 0), (12, 12))),
    ],
)
def test_maps_on_two_grids_solve_the_exact_likelihood_equations(window):
    points = POINTS[window.contains(POINTS)]
    trend = stats.fit_intensity(points, window, {"soil": SOIL, "height": HEIGHT})
    parts = shapely.intersection(pixels_of(SOIL)[:, None], pixels_of(HEIGHT))
    areas = shapely.area(shapely.intersection(parts, window.geometry)).ravel()
    z = np.array([(1, a, b) for a in SOIL.values.ravel() for b in HEIGHT.values.ravel()])
    levels = np.exp(z @ [trend.intercept, *trend.coefficients])
    assert trend.names == ("soil", "height")
    sums = len(points), SOIL(points).sum(), HEIGHT(points).sum()
    np.testing.assert_allclose(levels * areas @ z, sums, rtol=1e-9)
    information = z.T @ (z * (levels * areas)[:, None])
    np.testing.assert_allclose(trend.covariance, np.linalg.inv(information), rtol=1e-8)
    assert trend.largest == pytest.approx(levels[areas > 1e-9].max())


def test_a_function_beside_a_map_has_its_integral_and_its_peak():
    halves = dpp.Raster([[1], [0]], (0, 0), (12, 12))
    points = POINTS[POINTS[:, 0] > 3 * np.random.default_rng(0).random(len(POINTS))]
    trend = stats.fit_intensity(points, SQUARE, {"east": east, "north": halves})
    slope = optimize.brentq(
        lambda b: 12 / -np.expm1(-12 * b) - 1 / b - east(points).mean(), 1e-4, 1
    )
    share = halves(points).mean()
    np.testing.assert_allclose(trend.coefficients, [slope, np.log(share / (1 - share))], rtol=1e-4)
    assert trend.largest == pytest.approx(trend([[12, 3], [12, 9]]).max(), rel=1e-6)


def test_each_class_gets_its_own_intensity():
    trend = stats.fit_intensity(POINTS, SQUARE, {"soil": SOIL}, categorical=["soil"])
    counts = np.unique(SOIL(POINTS), return_counts=True)[1]
    assert trend.names == ("soil=1", "soil=3", "soil=7")
    np.testing.assert_allclose(np.exp(trend.intercept + trend.coefficients), counts / 48)
    errors = np.sqrt(1 / counts[0] + 1 / counts) * [0, 1, 1]
    np.testing.assert_allclose(trend.standard_errors, errors)


def test_a_tiny_crowded_class_is_reached():
    spot = dpp.Raster(np.arange(10_000).reshape(100, 100) == 0, (0, 0), (12, 12))
    points = np.vstack([POINTS, dpp.Box((0, 11.9), (0.1, 12)).uniform(50, rng=0)])
    trend = stats.fit_intensity(points, SQUARE, {"spot": spot}, categorical="spot")
    assert trend([[0.05, 11.95]])[0] == pytest.approx(spot(points).sum() / 0.12**2)


def test_a_peak_in_a_rare_class_is_named_and_leaves_the_typical_scale_alone():
    points = dpp.sample(PARENT, SQUARE, rng=0)
    spot = np.zeros((60, 60))
    spot[-1 - int(5 * points[0, 1]), int(5 * points[0, 0])] = 1
    maps = {"spot": dpp.Raster(spot, *SQUARE.bounds)}
    fit = stats.fit(points, SQUARE, "gaussian", trend=maps, categorical=["spot"])
    plain = stats.fit(points, SQUARE, "gaussian").parameters["scale"]
    assert fit.parameters["scale"] < plain / 2
    assert fit.typical["scale"] == pytest.approx(plain, rel=0.1)  # that pixel alone differs
    assert "merge the class" in fit.notes[-1]


@pytest.mark.slow
def test_a_model_that_cannot_reach_the_typical_repulsion_gives_it_no_interval():
    rigid = dpp.make_kernel("ginibre", intensity=1)
    halves = dpp.Raster([[0, 1]], (0, 0), (12, 12))
    left, right = dpp.sample_many(rigid, dpp.Box((0, 0), (12, 24)), draws=2, rng=0)
    points = np.vstack([left / 2, right[(right < [6, 12]).all(axis=1)] + [6, 0]])
    fit = stats.fit(
        points, SQUARE, "beta-ginibre", trend={"h": halves}, bootstrap=4, level=0.8, rng=0
    )
    assert fit.at_bound == {"beta": "upper"}
    assert set(fit.intervals) == {"intensity", "beta", "typical intensity"}
    assert "no interval" in fit.notes[-1]


def test_a_class_without_points_has_no_intensity_and_fakes_no_repulsion():
    lakes = dpp.Raster(np.indices((24, 24)).sum(axis=0) % 2, (0, 0), (12, 12))
    patterns = [SQUARE.uniform(400, rng=seed) for seed in range(8)]
    patterns = [x[lakes(x) == 1] for x in patterns]
    fit = stats.fit(patterns, SQUARE, "gaussian", trend={"land": lakes}, categorical=["land"])
    assert fit.trend.coefficients.tolist() == [-np.inf, 0]
    assert "no point lies in land=0" in str(fit)
    assert lakes(dpp.sample(fit.kernel, SQUARE, rng=0)).all()
    # The mean of g is 1; weights at the two ends alone would give about 0.55.
    pairs = 8 * 200**2 / 2 * np.pi * fit.r[-1] ** 2 / SQUARE.volume
    assert_mean([np.average(fit.observed, weights=fit.r)], 1, 2 / pairs)


@pytest.mark.parametrize(
    "kernel", [PARENT, dpp.make_kernel("beta-ginibre", beta=1, intensity=2)], ids=["soft", "rigid"]
)
def test_standard_errors_are_those_of_the_exact_count_variances(kernel):
    """With equal counts in two halves, the contrast is a difference of counts over their mean."""
    halves, left = dpp.Raster([[0, 1]], (0, 0), (12, 12)), dpp.Box((0, 0), (6, 12))
    points = left.uniform(144, rng=0)
    points = np.vstack([points, 12 - points])
    data = Dataset.of(points, SQUARE)
    design = design_of(data, {"half": halves}, ())
    trend = with_covariance(
        stats.fit_intensity(points, SQUARE, {"half": halves}), design, data, kernel
    )
    one, both = (theory.count_variance(kernel, x, tolerance=1e-5) for x in (left, SQUARE))
    # About 7,000 of the random pairs cross an edge, which leaves a deviation of 1.2%.
    assert trend.standard_errors[0] ** 2 == pytest.approx((4 * one - both) / 144**2, rel=0.06)
    assert trend.covariance[0, 0] == pytest.approx(one / 144**2, rel=0.06)


@pytest.mark.parametrize("method", ["pcf", "likelihood"])
def test_a_fit_uses_a_map_that_ends_where_its_window_does(method):
    holed = dpp.Raster(np.where(np.eye(5, 7), np.nan, HEIGHT.values), (0, 0), (12, 12))
    window = dpp.as_window(holed)
    points = POINTS[window.contains(POINTS)]
    tests = dict.fromkeys(["bootstrap", "envelope", "randomness"], 19 * (method == "pcf"))
    fit = stats.fit(
        points, window, "gaussian", method=method, trend={"height": holed}, rng=0, **tests
    )
    alone = stats.fit_intensity(points, window, {"height": holed})
    assert fit.trend.coefficients == pytest.approx(alone.coefficients)
    assert fit.trend.standard_errors < alone.standard_errors
    assert f"height         {alone.coefficients[0]:.4g}" in str(fit)
    assert theory.intensity(fit.kernel, points) == pytest.approx(alone(points))


@pytest.mark.slow
@pytest.mark.parametrize("categorical", [(), ["a"]])
def test_slivers_along_the_edge_take_the_nearest_pixel(categorical):
    disc, centres = dpp.Ball(5.9, (6, 6)), (np.arange(40) + 0.5) * 0.3
    values = np.broadcast_to(1.0 + (centres > 6), (40, 40))
    inside = np.hypot(centres - 6, centres[:, None] - 6) < 5.9
    clipped = dpp.Raster(np.where(inside, values, np.nan)[:, 1:], (0.3, 0), (12, 12))
    points = np.vstack([POINTS[disc.contains(POINTS)], [0.2, 6]])  # the last lies in a sliver
    trend = stats.fit_intensity(points, disc, {"a": clipped}, categorical=categorical)
    right = (points[:, 0] > 6).sum()
    assert trend.coefficients[-1] == pytest.approx(np.log(right / (len(points) - right)))
    assert "slivers" in str(trend)
    fit = stats.fit(points, disc, "gaussian", trend={"a": clipped}, categorical=categorical)
    assert str(fit).count("slivers") == 1
    assert trend(disc.uniform(10_000, rng=0)).min() > 0
    assert np.isnan(clipped.values).any()


def test_a_wide_gap_along_the_edge_is_no_sliver():
    short = dpp.Raster(np.tri(400), (0, 0), (11.8, 12))
    with pytest.raises(dpp.InputError, match=r"none in 1.67% of it"):
        stats.fit_intensity(POINTS[POINTS[:, 0] < 11.8], SQUARE, {"a": short})


HOLED = dpp.Raster(np.pad([[np.nan]], ((199, 200), (200, 199))), (0, 0), (12, 12))


def like(values):
    return dpp.Raster(values, HEIGHT.lower, HEIGHT.upper)


@pytest.mark.parametrize(
    ("covariates", "categorical", "message"),
    [
        (
            {"a": HEIGHT, "b": SOIL, "ft": like(np.float32(HEIGHT.values * 3.28 + 7))},
            (),
            "'a' and 'ft' f",
        ),
        ({"a": HEIGHT, "flat": like([[0.1]])}, (), "'flat' is constant"),
        ({"a": east, "b": lambda x: 0 * x[:, 0]}, (), "'b' is constant"),
        ({"a": SOIL, "b": SOIL}, ["a"], "'a=3', 'a=7' and 'b' follow"),
        ({"a": like([[2]])}, ["a"], "only the class 2"),
        ({"a": HEIGHT}, ["a"], "'a' must hold whole numbers"),
        ({"soil": SOIL}, ["soils"], "did you mean 'soil'"),
        (
            {str(x): dpp.Raster([[1]], (0, 0), (1, 1), crs=f"EPSG:{x}") for x in (2154, 3857)},
            (),
            "'3857' is in EPSG:3857",
        ),
        ({"a": HEIGHT.values}, (), r"use Raster\("),
        ([HEIGHT, SOIL], (), "a dict from names"),
        ({"a": np.asarray}, (), "a name of its own"),
        ({"a": dpp.Raster([[1, 2]], (0, 0), (6, 12))}, (), r"'a' must have data under all points"),
        (
            {"a": HOLED},
            (),
            r"none in 0.000625% of it: .* between \(6, 6\) and \(6.03, 6.03\)",
        ),
    ],
)
def test_unusable_covariates_are_named(covariates, categorical, message):
    with pytest.raises(dpp.InputError, match=message):
        stats.fit(POINTS, SQUARE, "gaussian", trend=covariates, categorical=categorical)


def test_classes_too_small_for_any_pairs_are_told_to_be_the_window():
    pond = dpp.Raster(np.pad([[1]], ((3, 8), (3, 8))), (0, 0), (12, 12))
    points = dpp.as_window(pond).uniform(30, rng=0)
    for r_range in (None, (0, 0.3)):  # the test for clusters looks further than either
        with pytest.raises(dpp.InputError, match="make those classes the window"):
            stats.fit(
                points, SQUARE, "gaussian", trend={"a": pond}, categorical=["a"], r_range=r_range
            )
    assert stats.fit(points, dpp.as_window(pond), "gaussian").parameters["intensity"] == 30
