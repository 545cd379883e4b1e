"""Windows in several pieces, from their making to draws and estimates."""

import numpy as np
import pytest
import shapely

import dppcore as dpp
from dppcore import plot, stats, theory

GAUSSIAN = dpp.make_kernel("gaussian", intensity=1, scale=0.55)
GINIBRE = dpp.make_kernel("beta-ginibre", beta=0.9, intensity=1)


def two_boxes(gap, width=1.0, height=6.0):
    return [dpp.Box((x, 0), (x + width, height)) for x in (0, width + gap)]


def test_shapes_become_windows():
    ring = shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 2, 2))
    assert dpp.as_window(ring).volume == 15
    assert dpp.as_window(shapely.force_3d(ring, 7)) == dpp.as_window(ring)
    feature = {"type": "Feature", "geometry": shapely.box(5, 0, 6, 1).__geo_interface__}
    both = dpp.as_window([ring, feature])
    assert (len(both.pieces), both.volume) == (2, 16)
    assert both.contains([[5.5, 0.5], [4.5, 0.5], [1.5, 1.5]]).tolist() == [True, False, False]
    assert isinstance(dpp.as_window(two_boxes(0)), dpp.Polygon)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.Point(0, 0), "only areas"),
        (shapely.Polygon(), "empty"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "make_valid"),
        ({"type": "Polygon"}, "GeoJSON"),
        ("POLYGON", "got a str"),
    ],
)
def test_other_shapes_are_refused(shape, message):
    with pytest.raises(dpp.InputError, match=message):
        dpp.as_window(shape)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [GAUSSIAN, GINIBRE], ids=["gaussian", "ginibre"])
@pytest.mark.parametrize(("gap", "draws"), [(0.05, 6500), (1e4, 400)])
def test_the_counts_of_two_pieces_have_the_exact_covariance(kernel, gap, draws):
    left, right = two_boxes(gap, 0.6)
    patterns = dpp.sample_many(kernel, dpp.as_window([left, right]), draws=draws, rng=0)
    counts = np.array([[box.contains(x).sum() for box in (left, right)] for x in patterns])
    assert counts.sum() == sum(map(len, patterns))
    (x, u), (y, v) = left.quadrature(6), right.quadrature(6)
    covariance = -u @ abs(kernel(x, y)) ** 2 @ v
    variance = left.volume - u @ abs(kernel(x, x)) ** 2 @ u
    assert abs(counts.mean(axis=0) - left.volume).max() < 4.5 * (variance / draws) ** 0.5
    # The counts are nearly normal. Independent pieces would be off by over 7 of these deviations.
    deviation = ((variance**2 + covariance**2) / draws) ** 0.5
    assert abs(np.cov(counts.T)[0, 1] - covariance) < 4.5 * deviation
    assert gap > 1 or abs(covariance) > 7 * deviation


@pytest.mark.parametrize("kernel", [GAUSSIAN, GINIBRE], ids=["gaussian", "ginibre"])
def test_far_pieces_are_independent_and_cost_their_own_area(kernel):
    left, right = two_boxes(1e5, 1, 1.5)
    window = dpp.as_window([left, right])
    assert theory.log_hole_probability(kernel, window) == pytest.approx(
        2 * theory.log_hole_probability(kernel, left), abs=1e-5
    )
    assert theory.count_variance(kernel, window) == pytest.approx(
        2 * theory.count_variance(kernel, left), abs=1e-5
    )
    large = two_boxes(1e5, 25, 25)
    whole, one = (dpp.Sampler(kernel, x).cost for x in (dpp.as_window(large), large[0]))
    assert whole.seconds < 4 * one.seconds


def test_pieces_are_drawn_apart_only_where_their_covariance_is_below_the_tolerance():
    left, right = two_boxes(1.0)
    (x, u), (y, v) = left.quadrature(6), right.quadrature(6)
    assert u @ GAUSSIAN(x, y) ** 2 @ v > 1e-5
    with pytest.raises(dpp.NotApplicableError, match="within the kernel's range"):
        dpp.Sampler(GAUSSIAN, dpp.as_window([left, right]), method="pieces", tolerance=1e-6)
    assert dpp.Sampler(GAUSSIAN, dpp.as_window(two_boxes(5.0)), method="pieces").error_bound <= 1e-6


@pytest.mark.parametrize("correction", ["isotropic", "translation", "border"])
def test_estimates_on_far_pieces_are_those_of_the_pieces(correction):
    boxes = two_boxes(500, 8, 8)
    first, second = (box.uniform(60, rng=i) for i, box in enumerate(boxes))
    r, settings = np.linspace(0.2, 2, 5), {"correction": correction, "intensity": 1.0}
    together = stats.k_function(np.vstack([first, second]), dpp.as_window(boxes), r, **settings)
    pooled = stats.k_function([first, second - boxes[1].lower], boxes[0], r, **settings)
    assert together == pytest.approx(pooled, rel=1e-3)


def test_every_piece_is_drawn():
    from matplotlib.figure import Figure

    window = dpp.as_window(two_boxes(3))
    axes = plot.pattern(window.uniform(9, rng=0), window, ax=Figure().add_subplot())
    assert len(axes.patches[0].get_path().to_polygons()) == 2


@pytest.mark.parametrize(
    "kernel", [GAUSSIAN, GINIBRE, dpp.make_kernel("matern", intensity=1, scale=0.2, nu=1.5)]
)
def test_the_count_variance_of_large_pieces_is_that_of_boxes(kernel):
    boxes = [dpp.Box((x, x), (x + 10, x + 7)) for x in (0, 1e4)]
    assert theory.count_variance(kernel, dpp.as_window(boxes)) == pytest.approx(
        2 * theory.count_variance(kernel, boxes[0]), abs=2e-8 * 140
    )


def test_the_count_variance_of_a_ring_is_that_of_its_nodes():
    ring = dpp.as_window(shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 1.5)))
    x, weights = ring.quadrature(3, 6)
    exact = ring.volume - weights @ GAUSSIAN(x, x) ** 2 @ weights
    assert theory.count_variance(GAUSSIAN, ring) == pytest.approx(exact, abs=1e-6)


def test_a_linear_trend_fits_pieces_that_lie_on_a_line():
    window = dpp.as_window([dpp.Box((x, x), (x + 10, x + 10)) for x in (0, 1e5)])
    points = window.uniform(400, rng=0)
    nodes, weights = window.quadrature(1)
    masses = weights * stats.fit_intensity(points, window)(nodes)
    assert masses @ nodes / 400 == pytest.approx(points.mean(axis=0), abs=1e-3)
