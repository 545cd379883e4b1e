"""Estimates in windows and patterns whose shape takes them off the usual path."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import stats

SQUARE = dpp.Box((0, 0), (1, 1))


def test_the_default_bandwidth_shrinks_to_fit_a_thin_window():
    strip, r = dpp.Box((0, 0), (400, 0.01)), [0.002, 0.004]
    points = [strip.uniform(200, rng=seed) for seed in range(20)]
    expected = stats.pair_correlation(points, strip, r, bandwidth=0.005 * (1 - 1e-6))
    assert expected.all()
    assert stats.pair_correlation(points, strip, r) == pytest.approx(expected, rel=1e-4)


def test_uncorrected_g_is_the_plain_share():
    points = SQUARE.uniform(50, rng=0)
    share = np.mean(stats.nearest_neighbor_distances(points, SQUARE) <= 0.08)
    assert stats.g_function(points, SQUARE, 0.08, correction="none") == pytest.approx(share)


def test_the_cells_of_one_tight_cluster_tile_a_torus():
    cells = stats.voronoi_cells(0.1 * SQUARE.uniform(500, rng=0), dpp.Torus((1, 1)))
    assert cells.areas.sum() == pytest.approx(1)
    assert cells.sides.mean() == pytest.approx(6)


def test_a_trend_in_a_needle_expects_the_count():
    needle = dpp.Box((0, 0, 0), (1e4, 1e-3, 1e-3))
    trend = stats.fit_intensity(needle.uniform(500, rng=0), needle)
    rises = trend.coefficients * needle.upper
    total = np.exp(trend.intercept) * needle.volume * np.prod(np.expm1(rises) / rises)
    assert total == pytest.approx(500, rel=1e-4)


@pytest.mark.parametrize("name", ["k_function", "f_function", "g_function", "number_variance"])
def test_the_origin_of_a_torus_does_not_matter(name):
    points, origin = np.random.default_rng(0).uniform(0, 5, (40, 2)), np.array([-7.3, 1002.1])
    estimator, r = getattr(stats, name), [0.3, 0.8]
    moved = estimator(points + origin, dpp.Torus((5, 5), origin), r)
    assert moved == pytest.approx(estimator(points, dpp.Torus((5, 5)), r))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_largest_intensity_is_found_on_a_curved_boundary(dim):
    ball = dpp.Ball(3, np.arange(dim))
    for seed in range(4):
        trend = stats.fit_intensity(ball.uniform(60, rng=seed), ball)
        top = ball.center + 3 * trend.coefficients / np.linalg.norm(trend.coefficients)
        assert trend.retention(top[None]) == pytest.approx(1, abs=1e-9)


def test_an_envelope_needs_no_hash_of_its_window():
    window = type("Unhashable", (dpp.Box,), {"__hash__": None})((0, 0), (1, 1))
    kernel, points = dpp.make_kernel("ginibre", intensity=9), SQUARE.uniform(9, rng=0)
    own, plain = (
        stats.envelope(points, w, kernel, simulations=19, rng=0) for w in (window, SQUARE)
    )
    assert own.mean == pytest.approx(plain.mean)
