import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

import dppcore as dpp
from dppcore.testing import strategies
from laws import assert_probability

PIERCED = dpp.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(1, 1), (2, 1), (2, 2), (1, 2)]])


@pytest.mark.parametrize(
    ("window", "volume", "second_moment"),
    [
        (dpp.Box(1, 3), 2, 26 / 3),
        (dpp.Ball(2, [0]), 4, 16 / 3),
        (dpp.Ball(2), 4 * np.pi, 4 * np.pi),
        (dpp.Ball(1, (0, 0, 0)), 4 * np.pi / 3, 4 * np.pi / 15),
        (dpp.Ball(1, (0, 0, 0, 0)), np.pi**2 / 2, np.pi**2 / 12),
        (PIERCED, 15, 256 / 3 - 7 / 3),
        (dpp.Torus((2, 3)), 6, 8),
        (dpp.Sphere(), 4 * np.pi, 4 * np.pi / 3),
    ],
)
def test_quadrature_gives_known_integrals(window, volume, second_moment):
    nodes, weights = window.quadrature(2, 8)
    assert window.volume == pytest.approx(volume)
    assert weights.sum() == pytest.approx(volume)
    assert weights @ nodes[:, 0] ** 2 == pytest.approx(second_moment)
    assert window.contains(nodes).all()
    assert pickle.loads(pickle.dumps(window)) == window


@given(strategies.windows(), strategies.seeds())
def test_overlap_is_the_chance_that_a_shifted_uniform_point_stays_inside(window, seed):
    points, shift = window.uniform(4000, rng=seed), np.array([0.3, -0.2])
    assert window.contains(points).all()
    assert_probability(
        window.contains(points + shift), window.overlap(shift[None])[0] / window.volume
    )
    assert dpp.Ball.around(window).encloses(window)


def test_enclosing():
    assert PIERCED.encloses(dpp.Ball(0.5, (3, 3)))
    assert not PIERCED.encloses(dpp.Box((0.5, 0.5), (3, 3)))
    assert dpp.Torus((4, 4)).encloses(dpp.Ball(2))
    assert not dpp.Torus((4, 4)).encloses(dpp.Ball(2.1))
    assert not dpp.Euclidean(3).encloses(dpp.Sphere())
    assert dpp.Items(5).encloses(dpp.Items([4, 0]))
    assert not dpp.Items([1, 3]).encloses(dpp.Items([2]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dpp.Ball(float("nan")), "radius must be a finite number above 0"),
        (lambda: dpp.Ball("1"), "radius"),
        (lambda: dpp.Ball(1e200), "too large"),
        (lambda: dpp.Ball(1, (1e18, 0)), "too narrow"),
        (lambda: dpp.Box((0, 0), (1, 0)), "lower must be below upper"),
        (lambda: dpp.Box((0, 0), (1, 1, 1)), "same length"),
        (lambda: dpp.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "do not cross"),
        (lambda: dpp.Polygon([(0, 0), (1, 1)]), "at least 3"),
        (lambda: dpp.Torus((1, -1)), "positive"),
        (lambda: dpp.Items([1, 1]), "distinct"),
        (lambda: dpp.Items([True, False]), "mask"),
    ],
)
def test_bad_windows_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
def test_balls_and_boxes_load_no_library_for_geometry_or_optimisation():
    script = """
import sys, numpy as np
from dppcore.windows import Ball, Box, Polygon, as_window
for window in Ball(2), Box((0, 0), (2, 1)):
    x = as_window(window).uniform(5, rng=0)
    window.contains(x), window.quadrature(1), window.overlap(x), window.boundary()
    window.distance_to_boundary(x), window.sphere_share(x, np.ones(5)), window.mean_wave(x)
print(*(name in sys.modules for name in ("shapely", "scipy.spatial", "scipy.optimize")))
print(Polygon([(0, 0), (2, 0), (0, 2)]).volume, "shapely" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "False False False\n2.0 True\n", result.stderr


def test_layers_project_and_wrap_their_points_as_their_window_does():
    shells, circles = dpp.Layers(dpp.Sphere(), 2), dpp.Layers(dpp.Torus(4), 2)
    projected = shells.project_points(np.array([[0, 3, 4, 0.8], [2, 0, 0, -5]]))
    assert projected == pytest.approx(np.array([[0, 0.6, 0.8, 1], [1, 0, 0, 0]]))
    assert circles.wrap_points(np.array([[5.0, 1], [-1, 0]])).tolist() == [[1, 1], [3, 0]]
    assert (shells.intrinsic_dim, circles.intrinsic_dim) == (2, 1)
