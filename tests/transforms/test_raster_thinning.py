"""Kernels thinned by a raster, against Gauss rules in each pixel and closed forms."""

import functools
import pickle

import numpy as np
import pytest
import shapely
from scipy.special import erf

import dppcore as dpp
from dppcore import Ball, Box, Raster, stats, theory, thin
from laws import assert_mean, assert_probability

GAUSSIAN = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
GINIBRE = dpp.make_kernel("ginibre", intensity=1)
SQUARE = Box((0, 0), (1, 1))
VALUES = np.random.default_rng(0).random((4, 4)) ** 2
COARSE = Raster(VALUES, (0, 0), (1, 1))
SPIKE = Raster(np.where(np.arange(2500).reshape(50, 50) == 1031, 1, 1e-3), (0, 0), (1, 1))
SPIKE_MEAN = (1 + 2499e-3) / 2500


def slope(x):
    return np.exp(-x[:, 0] - 1)


def gauss_in_pixels(count, order, side=1.0):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    axis = side * (np.arange(count)[:, None] + (nodes + 1) / 2).ravel() / count
    weights = np.tile(side * weights / 2 / count, count)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return points, np.outer(weights, weights).ravel()


def patterns_of(kernel, window, draws, **options):
    return list(dpp.iter_samples(dpp.Sampler(kernel, window, **options), draws=draws, rng=0))


@functools.cache
def fitted_trend():
    points = SQUARE.uniform(60, rng=0)
    return stats.fit_intensity(points, SQUARE, {"map": COARSE, "slope": slope})


# Each is smooth within the 4 by 4 pixels of a square with this side.
NESTED = {
    "plain": lambda: (thin(GAUSSIAN, COARSE), 1),
    "complex": lambda: (thin(GINIBRE, COARSE), 1),
    "twice": lambda: (thin(thin(GAUSSIAN, COARSE), Raster([[1, 0.2]], (0, 0), (1, 1))), 1),
    "then by a number": lambda: (thin(thin(GAUSSIAN, COARSE), 0.5), 1),
    "then by a function": lambda: (thin(thin(GINIBRE, COARSE), slope), 1),
    "within a function": lambda: (thin(GINIBRE, lambda x: COARSE(x) * slope(x)), 1),
    "trend": lambda: (thin(GINIBRE, fitted_trend().retention), 1),
    "of Palm": lambda: (thin(dpp.palm(GINIBRE, [[0.3, 0.6]]), COARSE), 1),
    "Palm": lambda: (dpp.palm(thin(GINIBRE, COARSE), [[0.3, 0.6]]), 1),
    "dilated": lambda: (dpp.dilate(thin(GINIBRE, COARSE), 2), 2),
    "dilated Palm": lambda: (dpp.palm(dpp.dilate(thin(GINIBRE, COARSE), 2), [[0.3, 0.6]]), 2),
    "dilated between": lambda: (thin(dpp.dilate(thin(GINIBRE, COARSE), 0.5), slope), 0.5),
}


@pytest.mark.parametrize("name", NESTED)
@pytest.mark.slow
def test_theory_agrees_with_a_gauss_rule_in_each_pixel(name):
    kernel, side = NESTED[name]()
    window, (nodes, weights) = Box((0, 0), (side, side)), gauss_in_pixels(4, 5, side)
    roots = np.sqrt(weights)
    matrix = roots[:, None] * kernel(nodes, nodes) * roots
    values = np.linalg.eigvalsh(matrix)
    void = np.log1p(-values).sum()
    x = side * np.array([[0.1, 0.2], [0.8, 0.6]])
    rows, resolvent = kernel(x, nodes) * roots, np.linalg.inv(np.eye(len(nodes)) - matrix)
    density = void + np.linalg.slogdet(kernel(x, x) + rows @ resolvent @ rows.conj().T)[1]
    close = functools.partial(pytest.approx, rel=1e-7)
    assert theory.count_mean(kernel, window) == close(values.sum())
    assert theory.count_variance(kernel, window) == close(values @ (1 - values))
    assert theory.log_hole_probability(kernel, window) == close(void)
    assert theory.count_pmf(kernel, window)[1] == close(np.exp(void) * sum(values / (1 - values)))
    assert theory.log_density(kernel, x, window) == pytest.approx(density, abs=2e-6)


def test_palm_of_a_thinned_kernel_keeps_its_formula():
    kernel, given = dpp.dilate(thin(GINIBRE, COARSE), 2), np.array([[0.3, 0.6]])
    x = SQUARE.uniform(5, rng=0)
    expected = kernel(x, x) - kernel(x, given) @ kernel(given, x) / kernel(given, given)
    assert dpp.palm(kernel, given)(x, x) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("retention", [SPIKE, lambda x: SPIKE(x)], ids=["raster", "function"])
@pytest.mark.slow
def test_one_bright_pixel_gets_its_share(retention):
    kernel = thin(GAUSSIAN, retention)
    assert theory.count_mean(kernel, SQUARE) == pytest.approx(SPIKE_MEAN, rel=1e-12)
    points = np.concatenate(patterns_of(kernel, SQUARE, 2000, size=1))
    # Given one point, its density is the intensity, but for a share of the order of the mean.
    assert_probability(SPIKE(points) == 1, 1 / 2500 / SPIKE_MEAN)


def test_the_variance_over_many_pixels_has_its_closed_form():
    values, scale = np.random.default_rng(1).random((300, 300)) ** 8, 0.5 / np.sqrt(2)
    gaps = np.subtract.outer(*[np.linspace(0, 1, 301) / scale] * 2)
    twice_integrated = scale**2 / 2 * (np.sqrt(np.pi) * gaps * erf(gaps) + np.exp(-(gaps**2)))
    pairs = -np.diff(np.diff(twice_integrated, axis=0), axis=1)
    expected = values.mean() - (values * (pairs @ values @ pairs)).sum()
    kernel = thin(GAUSSIAN, Raster(values, (0, 0), (1, 1)))
    assert theory.count_variance(kernel, SQUARE) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("method", ["rejection", "retry"])
@pytest.mark.slow
def test_two_points_have_the_law_of_the_likelihood_kernel(method):
    kernel = thin(dpp.make_kernel("ginibre", intensity=4), COARSE)
    nodes, weights = gauss_in_pixels(4, 4)
    matrix = np.sqrt(np.outer(weights, weights)) * kernel(nodes, nodes)
    likelihood = np.linalg.solve(np.eye(len(nodes)) - matrix, matrix)
    law = np.outer(*[likelihood.diagonal().real] * 2) - abs(likelihood) ** 2
    law /= law.sum()
    draws = 4000 if method == "rejection" else 400
    pairs = np.array(patterns_of(kernel, SQUARE, draws, size=2, method=method))
    for statistic in (lambda x, y: ((x - y) ** 2).sum(-1), lambda x, y: (x + y)[..., 1]):
        values = statistic(nodes[:, None], nodes)
        mean = (law * values).sum()
        assert_mean(statistic(pairs[:, 0], pairs[:, 1]), mean, (law * (values - mean) ** 2).sum())


@pytest.mark.parametrize(
    "window",
    [
        Box((0.1, 0.2), (0.93, 0.71)),
        dpp.Polygon([(0.1, 0.05), (0.95, 0.3), (0.5, 0.45), (0.4, 0.9)]),
        dpp.as_window(Raster([[1, 0, 1], [1, 1, 0], [0, 1, 1]], (0, 0), (1, 1))),
        pytest.param(Ball(0.4, (0.5, 0.45)), marks=pytest.mark.slow),
    ],
    ids=["box", "polygon", "mask", "disc"],
)
def test_a_rim_may_cut_the_pixels(window):
    shape, (x, y) = shapely.box(0.1, 0.2, 0.93, 0.71), gauss_in_pixels(4, 1)[0].T
    if not isinstance(window, Box):
        is_disc = isinstance(window, Ball)
        shape = shapely.Point(0.5, 0.45).buffer(0.4, 10_000) if is_disc else window.geometry
    parts = shapely.intersection(shapely.box(x - 1 / 8, y - 1 / 8, x + 1 / 8, y + 1 / 8), shape)
    masses = shapely.area(parts) * COARSE(np.column_stack([x, y]))
    moment = masses[masses > 0] @ shapely.get_coordinates(shapely.centroid(parts[masses > 0]))
    kernel = thin(thin(GINIBRE, lambda x: x[:, 1]), COARSE)
    assert theory.count_mean(kernel, window) == pytest.approx(moment[1], rel=2e-8)
    points = np.concatenate(patterns_of(thin(thin(GINIBRE, COARSE), 1e-4), window, 2000, size=1))
    assert window.contains(points).all()
    assert_probability(points[:, 0] < 0.5, masses[x < 0.5].sum() / masses.sum())


@pytest.mark.parametrize("pixels", [30, 300])
@pytest.mark.slow
def test_a_fine_map_on_a_wide_window(pixels):
    values, window = np.random.default_rng(0).random((pixels, pixels)), Box((0, 0), (10, 10))
    kernel = thin(GAUSSIAN, Raster(values, *window.bounds))
    assert theory.count_mean(kernel, window) == pytest.approx(100 * values.mean(), rel=1e-12)
    assert len(dpp.sample(kernel, window, size=50, rng=0)) == 50


def test_a_small_patch_of_a_vast_window_needs_only_its_own_modes():
    values = np.zeros((200, 200))
    values[-1, 0], window = 0.5, Box((0, 0), (200, 200))
    expected = theory.count_variance(thin(GINIBRE, 0.5), SQUARE)
    kernel = thin(GINIBRE, Raster(values, *window.bounds))
    assert theory.count_variance(kernel, window) == pytest.approx(expected, rel=1e-7)


def test_items_may_take_their_chances_from_a_map():
    places, coins = SQUARE.uniform(3, rng=0), dpp.make_kernel("marginal", matrix=np.eye(3) / 2)
    kernel = dpp.palm(thin(coins, lambda items: COARSE(places[items])), [0])
    assert theory.count_mean(kernel) == pytest.approx(COARSE(places[1:]).sum() / 2)


def test_a_map_of_zeros_has_no_points():
    kernel = thin(GAUSSIAN, Raster([[0, 1]], (0, 0), (2, 1)))
    assert theory.count_mean(kernel, SQUARE) == theory.log_hole_probability(kernel, SQUARE) == 0
    assert not len(dpp.sample(kernel, SQUARE, rng=0))
    with pytest.raises(dpp.InputError, match="retention is 0 all over the window"):
        dpp.sample(kernel, SQUARE, size=1, rng=0)


def test_its_sampler_can_be_sent_to_a_worker():
    sampler = dpp.Sampler(thin(GINIBRE, COARSE), SQUARE, size=3)
    assert np.array_equal(pickle.loads(pickle.dumps(sampler)).draw(rng=1), sampler.draw(rng=1))


@pytest.mark.parametrize("method", ["tree", "front", "chain"])
@pytest.mark.parametrize("size", [None, 1])
def test_methods_that_probe_the_formula_decline(method, size):
    kernel = (
        dpp.make_kernel("jacobi", n=4, exponents=[[0, 0]] * 2) if method == "chain" else GINIBRE
    )
    window = kernel.domain if method == "chain" else SQUARE
    with pytest.raises(dpp.NotApplicableError, match="thinned by a raster"):
        dpp.Sampler(thin(kernel, Raster(VALUES, *window.bounds)), window, size=size, method=method)


def swapped(x):
    return x[:, ::-1]


@pytest.mark.parametrize(
    "kernel",
    [
        thin(GINIBRE, lambda x: COARSE(swapped(x))),
        dpp.pushforward(thin(GINIBRE, COARSE), swapped, inverse=swapped, jacobian=lambda x: 1),
    ],
    ids=["function", "pushforward"],
)
def test_moved_pixels_are_sampled_but_not_summed_over(kernel):
    for function in (theory.count_mean, theory.count_variance, theory.log_hole_probability):
        with pytest.raises(dpp.ToleranceError, match="pixels have been moved"):
            function(kernel, SQUARE)
    mean = VALUES.mean()
    assert_mean([len(x) for x in patterns_of(kernel, SQUARE, 2000)], mean, mean)


@pytest.mark.parametrize("method", ["rejection", "tree", "retry"])
@pytest.mark.slow
def test_a_method_that_probes_a_function_says_so(method):
    sampler = dpp.Sampler(thin(GINIBRE, slope), SQUARE, size=1, method=method)
    assert any("a spike" in x for x in sampler.assumptions) == (method != "retry")


@pytest.mark.parametrize(
    "transform",
    [
        lambda k: k,
        lambda k: thin(k, 0.5),
        lambda k: dpp.dilate(k, 2),
        lambda k: dpp.palm(k, [0, 0]),
    ],
    ids=["plain", "thinned", "dilated", "Palm"],
)
@pytest.mark.slow
def test_a_spectrum_carries_what_it_assumes_of_a_function(transform):
    for retention, count in ((slope, 1), (COARSE, 0)):
        spectrum = transform(thin(GINIBRE, retention)).spectrum(SQUARE)
        assert sum("a spike" in x for x in spectrum.assumptions) == count
