"""How far each edge correction holds, in built-in windows and in a user's own."""

import re

import numpy as np
import pytest
import shapely
from scipy.special import j1

import dppcore as dpp
from dppcore import stats
from dppcore.windows.patch import Patch
from laws import assert_mean


def boxes(*corners):
    return dpp.as_window([shapely.box(*box) for box in corners])


STRIP = dpp.Polygon([(0, 0), (10, 10), (10, 10.2), (0, 0.2)])
FRAME = dpp.as_window(shapely.box(0, 0, 10, 10).difference(shapely.box(1, 1, 9, 9)))
ISLANDS = boxes((0, 0, 4, 4), (50, 50, 52, 52), (9, 0, 9.05, 0.05))
# The limits of the translation and of the isotropic correction, from the geometry.
LIMITS = {
    "box": (dpp.Box((0, 0), (90, 146)), 90, np.hypot(45, 73)),
    "interval": (dpp.Box(0, 7 / 3), 7 / 3, 7 / 6),
    "disc": (dpp.Ball(4, (1e6, 3)), 8, 4),
    "ball": (dpp.Ball(2, (0, 0, 0)), 4, 2),
    "torus": (dpp.Torus((40 / 3, 19)), 20 / 3, 20 / 3),
    "triangle": (dpp.Polygon([(0, 0), (4, 0), (0, 3)]), 2.4, 2.5),
    "strip": (STRIP, 0.2 / 2**0.5, np.hypot(5, 5.1)),
    "elbow": (boxes((0, 0, 10, 1), (0, 0, 1, 10)), 2**0.5, np.hypot(9, 1)),
    "frame": (FRAME, 10, np.hypot(5, 9)),
    "islands": (ISLANDS, 4, 8**0.5),
}


def named_limit(call):
    with pytest.raises(dpp.InputError, match="must be at most") as caught:
        call(1e4)
    return float(re.search(r"at most ([\d.e+-]*\d)", str(caught.value))[1])


def ball_volumes(window, radii):
    return np.array([dpp.Ball(r, [0] * window.dim).volume for r in radii])


@pytest.mark.parametrize("correction", ["translation", "isotropic"])
@pytest.mark.parametrize("name", LIMITS)
def test_the_limit_is_that_of_the_geometry(name, correction):
    window, translation, isotropic = LIMITS[name]
    points = window.uniform(10, rng=0)
    limit = named_limit(lambda r: stats.k_function(points, window, r, correction=correction))
    assert limit == pytest.approx(isotropic if correction == "isotropic" else translation, rel=1e-4)
    assert np.isfinite(stats.k_function(points, window, limit, correction=correction))


@pytest.mark.parametrize(
    "correction", [pytest.param("translation", marks=pytest.mark.slow), "isotropic"]
)
@pytest.mark.parametrize("name", LIMITS)
def test_k_is_unbiased_up_to_the_limit(name, correction):
    window = LIMITS[name][0]

    def estimate(r, rng=0):
        return stats.k_function(window.uniform(40, rng=rng), window, r, correction=correction)

    # At the translation's very limit the weights have no variance to take a threshold from.
    radii = named_limit(estimate) * np.array([0.5, 1 if correction == "isotropic" else 0.9])
    ratios = np.array([estimate(radii, seed) for seed in range(60)]) / ball_volumes(window, radii)
    assert np.all(abs(ratios.mean(axis=0) - 1) < 5 * ratios.std(axis=0, ddof=1) / 60**0.5)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (stats.k_function, {"correction": "border"}),
        (stats.pair_correlation, {}),
        (stats.pair_correlation, {"correction": "isotropic"}),
        (stats.number_variance, {}),
        (stats.f_function, {"correction": "border"}),
        (stats.g_function, {"correction": "border"}),
        (stats.j_function, {}),
        (stats.j_function, {"correction": "border"}),
    ],
)
@pytest.mark.parametrize("name", ["box", "interval", "torus", "strip", "islands"])
def test_a_named_limit_works_and_no_more_does(name, estimator, options):
    window = LIMITS[name][0]
    patterns = [window.uniform(8, rng=seed) for seed in range(2)]
    limit = named_limit(lambda r: estimator(patterns, window, r, **options))
    assert np.isfinite(estimator(patterns, window, [0, limit], **options)).all()
    with pytest.raises(dpp.InputError, match="must be at most"):
        estimator(patterns, window, limit * 1.0001, **options)


@pytest.mark.parametrize("estimator", [stats.f_function, stats.g_function])
def test_kaplan_meier_ends_with_the_window_unless_the_law_has_ended(estimator):
    strip, square = dpp.Box((0, 0), (400, 1)), dpp.Box((0, 0), (1, 1))
    points = strip.uniform(200, rng=0)
    assert 0.45 < named_limit(lambda r: estimator(points, strip, r)) <= 0.5
    assert estimator(square.uniform(500, rng=0), square, 3) > 0.99


def test_a_pair_that_spans_the_window_names_a_shorter_distance():
    window, points = dpp.Box((0, 0), (6, 9)), [[0, 1], [6, 1]]
    with pytest.raises(dpp.InputError, match=r"at most 5\.99999,"):
        stats.k_function(points, window, 6)
    assert stats.k_function(points, window, 5.99999) == 0


def test_the_table_of_overlaps_holds_where_they_vanish():
    window = LIMITS["triangle"][0]
    points = window.uniform(130, rng=0)
    gaps = (points[:, None] - points)[~np.eye(130, dtype=bool)]
    exact = (1 / window.overlap(gaps[np.hypot(*gaps.T) <= 2.4])).sum() * 36 / (130 * 129)
    assert stats.k_function(points, window, 2.4) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("method", ["pcf", "k", "j"])
@pytest.mark.parametrize("window", [STRIP, ISLANDS, dpp.Box((0, 0, 0), (30, 30, 0.1))])
def test_fits_keep_within_the_limit_and_name_it(window, method):
    points = window.uniform(40, rng=0)
    options = {"method": method, "fixed": {"scale": 0.01}}
    assert stats.fit(points, window, "gaussian", randomness=19, rng=0, **options).r.max() > 0
    limit = named_limit(lambda r: stats.fit(points, window, "gaussian", r_range=(0, r), **options))
    assert stats.fit(points, window, "gaussian", r_range=(0, limit), **options).r.max() == limit


def test_small_plots_do_not_bias_or_shorten_a_pooled_curve():
    windows = [dpp.Box((0, 0), (8, 8)), *[dpp.Box((0, 0), (1, 1))] * 40]
    rng, options = np.random.default_rng(0), {"method": "k", "fixed": {"scale": 0.01}}
    patterns = [window.uniform(rng.poisson(30 * window.volume), rng=rng) for window in windows]
    result = stats.fit(patterns, windows, "gaussian", r_range=(0, 2), **options)
    # The large plot's own count decides, and its square has a relative variance of 4 / 1920.
    assert result.observed[-1] == pytest.approx(4 * np.pi, rel=5 * (4 / 1920) ** 0.5)


class Ring(dpp.Region):
    """Between the radii 1 and 2, with no more than a window must have."""

    dim, volume, bounds = 2, 3 * np.pi, (np.full(2, -2.0), np.full(2, 2.0))

    def _contains(self, points):
        return self.distance_to_boundary(points) >= 0

    def _uniform(self, count, rng):
        z = np.sqrt(rng.uniform(1, 4, count)) * np.exp(2j * np.pi * rng.random(count))
        return np.column_stack([z.real, z.imag])

    def distance_to_boundary(self, points):
        return 0.5 - abs(np.linalg.norm(points, axis=1) - 1.5)

    def farthest(self, point):
        return np.linalg.norm(point) + 2

    def meets_boxes(self, lower, upper):
        return np.ones(len(lower), dtype=bool)

    def overlap(self, shifts):
        raise NotImplementedError

    def affine(self, scale, shift=0.0):
        raise NotImplementedError


class FullRing(Ring):
    def sphere_share(self, centers, radii):
        return dpp.Ball(2).sphere_share(centers, radii) - dpp.Ball(1).sphere_share(centers, radii)

    def patches(self):
        def place(cube):
            z = (1 + cube[:, 0]) * np.exp(2j * np.pi * cube[:, 1])
            return np.column_stack([z.real, z.imag]), 2 * np.pi * abs(z)

        return [Patch(place, (1.0, 4 * np.pi), 1)]


class PiercedBall(dpp.Ball):
    def _contains(self, points):
        return Ring().contains(points)


@pytest.mark.parametrize(
    ("call", "method"),
    [
        (lambda x: stats.k_function(x, Ring(), 1e-9, correction="isotropic"), "sphere_share"),
        (lambda x: stats.k_function(x, PiercedBall(2), 1, correction="isotropic"), "sphere_share"),
        (lambda x: stats.l_function(x, Ring(), 0.3), "overlap"),
        (lambda x: stats.k_function(x, PiercedBall(2), 1), "overlap"),
        (lambda x: stats.pair_correlation(x, Ring(), 3), "overlap"),
        (lambda x: stats.structure_factor(x, Ring(), 1), "mean_wave"),
        (lambda x: stats.fit_intensity(x, Ring()), "patches"),
        (lambda x: stats.fit(x, Ring(), "gaussian", r_range=(0, 2)), "sphere_share"),
        (lambda x: stats.fit([x, x[:5]], Ring(), "gaussian"), "affine"),
    ],
)
def test_a_users_window_is_told_the_method_that_it_lacks(call, method):
    with pytest.raises(dpp.InputError, match=method):
        call(Ring().uniform(60, rng=0))


def test_a_users_window_answers_for_itself():
    ring = FullRing()

    def estimate(r, rng=0):
        return stats.k_function(ring.uniform(40, rng=rng), ring, r, correction="isotropic")

    assert 2.98 < named_limit(estimate) <= 3
    values = np.array([estimate(2.5, seed) for seed in range(60)])
    assert_mean(values, np.pi * 2.5**2, values.var(ddof=1))
    k = np.array([0.3, 2, 25])
    exact = 2 * (2 * j1(2 * k) - j1(k)) / (3 * k)
    assert ring.mean_wave(np.outer(k, [0.6, 0.8])) == pytest.approx(exact, abs=1e-8)


def test_a_fit_needs_only_the_points_of_a_users_window():
    points = Ring().uniform(1500, rng=0)
    plain, full = (
        stats.fit(points, window, "gaussian", method="k", r_range=(0, 0.4)).observed[-1]
        for window in (Ring(), FullRing())
    )
    # The two corrections differ by less than the noise of the points' distances to the edge,
    # whose shares of a circle have a deviation under 0.2, and by the table's 0.5%.
    assert plain == pytest.approx(full, rel=5 * 2 * 0.2 / 1500**0.5 + 0.005)
    assert plain == pytest.approx(np.pi * 0.16, rel=5 * 2 * 0.2 / 1500**0.5 + 0.005)
