import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given

import dppcore as dpp
from dppcore import stats, theory
from dppcore.testing import strategies
from laws import assert_probability

PIERCED = dpp.Polygon([(0, 0), (9, 0), (10, 8), (4, 6), (0, 9)], [[(3, 2), (5, 2), (4, 4)]])
WINDOWS = [
    dpp.Box((0, 0), (10, 6)),
    dpp.Ball(4, (1e6, 3)),
    PIERCED,
    dpp.Box(0, 60),
    dpp.Ball(2.5, (0, 0, 0)),
    dpp.Torus((8, 7), (-1, 2)),
]
R = np.array([0.3, 0.8, 1.2])


def outline(window):
    if isinstance(window, dpp.Polygon):
        return shapely.Polygon(window.vertices, window.holes)
    if isinstance(window, dpp.Ball):
        return shapely.Point(window.center).buffer(window.radius, quad_segs=2000)
    return shapely.box(*window.lower, *window.upper)


@pytest.mark.parametrize("correction", ["translation", "isotropic"])
@given(strategies.windows(size=(2, 4)), strategies.seeds())
def test_k_against_a_double_loop_over_exact_geometry(correction, window, seed):
    points, shape, total = window.uniform(8, rng=seed), outline(window), 0.0
    for x, y in itertools.permutations(points, 2):
        if (distance := np.linalg.norm(x - y)) <= 1:
            circle = shapely.Point(x).buffer(distance, quad_segs=500).exterior
            shared = (
                shape.intersection(shapely.affinity.translate(shape, *(x - y))).area / shape.area
            )
            total += 1 / (
                shared
                if correction == "translation"
                else circle.intersection(shape).length / circle.length
            )
    assert stats.k_function(points, window, 1, correction=correction) == pytest.approx(
        total * shape.area / 56, rel=1e-4
    )


@pytest.mark.parametrize("correction", ["translation", "isotropic"])
@pytest.mark.parametrize("window", WINDOWS)
def test_k_and_g_are_unbiased_for_independent_points(window, correction):
    patterns = [window.uniform(40, rng=seed) for seed in range(300)]
    volumes = np.array([dpp.Ball(r, [0] * window.dim).volume for r in R])
    # A U-statistic of 780 pairs. Weights average below 3, and each point has 39 partners.
    variance = 3 * window.volume * volumes / 780 + 3 * volumes**2 / 40
    assert np.all(
        abs(stats.k_function(patterns, window, R, correction=correction) - volumes)
        < 5 * np.sqrt(variance / 300)
    )
    g = stats.pair_correlation(patterns, window, R, bandwidth=0.3, correction=correction)
    shells = np.array([dpp.Ball(r + 0.3, [0] * window.dim).volume for r in R]) - volumes
    assert np.all(abs(g - 1) < 5 * np.sqrt((3 * window.volume / (780 * shells) + 3 / 40) / 300))


def test_the_polygon_table_agrees_with_exact_overlaps():
    points = PIERCED.uniform(400, rng=0)
    gaps = (points[:, None] - points)[~np.eye(400, dtype=bool)]
    gaps = gaps[np.linalg.norm(gaps, axis=1) <= 1]
    assert len(gaps) > 4000
    exact = (1 / PIERCED.overlap(gaps)).sum() * PIERCED.volume**2 / (400 * 399)
    assert stats.k_function(points, PIERCED, 1) == pytest.approx(exact, rel=2e-4)


def test_border_corrections_and_smoothing_against_direct_sums():
    window = WINDOWS[0]
    points = window.uniform(70, rng=1)
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(70, np.inf))
    for r in R:
        inner = window.distance_to_boundary(points) >= r
        assert stats.k_function(points, window, [2, r], correction="border")[1] == pytest.approx(
            (distances[inner] <= r).sum() / inner.sum() * 60 / 70
        )
        assert stats.g_function(points, window, r, correction="border") == pytest.approx(
            (distances[inner].min(axis=1) <= r).mean()
        )
        smoothed = (0.75 / 0.2 * np.maximum(1 - ((distances - r) / 0.2) ** 2, 0)).sum()
        assert stats.pair_correlation(
            points, window, r, bandwidth=0.2, correction="none"
        ) == pytest.approx(smoothed * 60 / (70 * 69 * 2 * np.pi * r))
    assert stats.nearest_neighbor_distances(points, window) == pytest.approx(distances.min(axis=1))
    assert stats.l_function(points, window, R) == pytest.approx(
        np.sqrt(stats.k_function(points, window, R) / np.pi)
    )


@pytest.fixture(scope="module")
def ginibre():
    kernel, window = dpp.make_kernel("ginibre"), dpp.Box((0, 0), (14, 14))
    return kernel, window, dpp.sample_many(kernel, window, draws=200, rng=2)


@pytest.mark.parametrize("correction", ["kaplan-meier", "border"])
def test_f_g_and_j_against_theory(ginibre, correction):
    kernel, window, patterns = ginibre
    void, particle = theory.void_exclusion(kernel, R), theory.particle_exclusion(kernel, R)
    # About 40 points of each pattern are clear of the boundary, and mutual neighbours count twice.
    allowed = 5 * np.sqrt(2 * 0.25 / (200 * 40))
    f, g, j = (
        function(patterns, window, R, correction=correction)
        for function in (stats.f_function, stats.g_function, stats.j_function)
    )
    assert f == pytest.approx(1 - void, abs=allowed)
    assert g == pytest.approx(1 - particle, abs=allowed)
    assert j == pytest.approx((1 - g) / (1 - f))


def test_the_number_variance_against_theory(ginibre):
    kernel, window, patterns = ginibre
    exact = theory.number_variance(kernel, [1, 2])
    # The variance of a squared count is about twice its mean squared; 9 discs lie apart.
    assert stats.number_variance(patterns, window, [1, 2]) == pytest.approx(
        exact, rel=5 * np.sqrt(2 / (200 * 9))
    )


@pytest.mark.parametrize("window", WINDOWS[:5])
def test_the_structure_factor_of_independent_points(window):
    patterns = [window.uniform(50, rng=seed) for seed in range(400)]
    nodes, weights = window.quadrature(3, 10)
    units = np.random.default_rng(0).normal(size=(200, window.dim))
    waves = 0.4 * units / np.linalg.norm(units, axis=1, keepdims=True)
    exact = 1 - np.mean(abs(weights @ np.exp(1j * nodes @ waves.T) / window.volume) ** 2)
    assert stats.structure_factor(patterns, window, [0, 0.4]) == pytest.approx(
        [0, exact], rel=5 * np.sqrt(2 / 400), abs=1e-9
    )


def test_the_structure_factor_on_a_torus():
    kernel = dpp.make_kernel("cue", n=10)
    values = stats.structure_factor(
        dpp.sample_many(kernel, draws=600, rng=3), kernel.domain, [1, 4]
    )
    assert values == pytest.approx([0.1, 0.4], rel=5 / np.sqrt(600))


@pytest.mark.parametrize("count", [1, 2, 7, 300])
def test_voronoi_cells_tile_a_torus(count):
    torus = WINDOWS[-1]
    cells = stats.voronoi_cells(torus.uniform(count, rng=4), torus)
    assert cells.areas.sum() == pytest.approx(56)
    assert count == 1 or cells.sides.sum() == 6 * count


def test_voronoi_cells_in_a_window_are_those_of_the_larger_pattern():
    torus, disc = dpp.Torus((40, 40)), dpp.Ball(12, (20, 20))
    points = torus.uniform(1600, rng=5)
    inside = np.flatnonzero(disc.contains(points))
    whole, part = stats.voronoi_cells(points, torus), stats.voronoi_cells(points[inside], disc)
    assert len(part.sides) > 200
    assert np.array_equal(part.sides, whole.sides[inside[part.indices]])
    assert part.areas == pytest.approx(whole.areas[inside[part.indices]])


def test_extremes_wrap_around_a_torus():
    least, greatest = stats.nearest_neighbor_extremes([[[0.1], [9.8], [4]], [[1]]], dpp.Torus(10))
    assert (least, greatest) == (pytest.approx([0.3]), pytest.approx([3.9]))


@pytest.mark.parametrize("count", [0, 1])
def test_tiny_patterns_give_finite_results(count):
    window = WINDOWS[0]
    points = window.uniform(count, rng=6)
    for function in (stats.k_function, stats.l_function, stats.pair_correlation, stats.g_function):
        assert function(points, window, R).tolist() == [0, 0, 0]
    for function in (
        stats.f_function,
        stats.j_function,
        stats.number_variance,
        stats.structure_factor,
    ):
        assert np.isfinite(function(points, window, R)).all()
    assert len(stats.voronoi_cells(points, window).sides) == 0


@pytest.mark.slow
def test_the_envelope_test_has_its_level_and_rejects_independent_points():
    kernel, window, r = dpp.make_kernel("cue", n=8), dpp.Torus(2 * np.pi), np.linspace(0.1, 1.5, 8)
    tests = [
        stats.envelope(x, window, kernel, r, simulations=19, level=0.75, rng=i)
        for i, x in enumerate(dpp.sample_many(kernel, draws=80, rng=7))
    ]
    assert_probability([test.p_value <= 0.25 for test in tests], 0.25)
    assert all(
        np.all((t.lower <= t.observed) & (t.observed <= t.upper)) for t in tests if t.p_value > 0.25
    )
    many = dpp.make_kernel("cue", n=60)
    assert (
        stats.envelope(
            window.uniform(60, rng=8), window, many, r / 8, simulations=99, rng=9
        ).p_value
        <= 0.02
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: stats.k_function([[11, 1]], w, R), "must lie in"),
        (lambda w: stats.k_function([[1, 1]], w, R, correction="ripley"), "correction must be"),
        (lambda w: stats.k_function([[1, 1]], dpp.Euclidean(2), R), "window must be"),
        (lambda w: stats.k_function([[0, 0], [10, 6]], w, 20), "spans the whole window"),
        (lambda w: stats.k_function([[1, 1]], dpp.Torus((2, 2)), 1.5), "at most 1"),
        (lambda w: stats.j_function(w.uniform(500, rng=0), w, 2), "no empty space"),
        (lambda w: stats.voronoi_cells([[1, 1], [1, 1]], w), "distinct"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call(WINDOWS[0])
