"""The solver's values and error estimates, against one dense Nyström matrix."""

import dataclasses
import math

import numpy as np
import pytest

import dppcore as dpp
import misleading
from dppcore import theory
from dppcore.toolkit import product_grid
from dppcore_neighbors.cells import Grid
from dppcore_neighbors.density import BlockSum
from dppcore_neighbors.lengths import problem_of
from dppcore_neighbors.solver import NeighborSolver
from formulas import Formula

make, LINE = dpp.make_kernel, dpp.Box(0, 60)
PLANAR, LINEAR = (make("gaussian", intensity=1, scale=0.5, dim=dim) for dim in (2, 1))


def dense(kernel, points, boxes, density):
    nodes, weights = map(np.concatenate, zip(*(x.quadrature(density) for x in boxes), strict=True))
    every, roots = np.vstack([points, nodes]), np.r_[np.ones(len(points)), weights**0.5]
    matrix = kernel(every, every) * roots * roots[:, None]
    matrix[abs(matrix) < 1e-20] = 0
    return np.linalg.slogdet(matrix - np.diag(np.arange(len(every)) >= len(points)))[1]


def check(kernel, window, points, exact, allowed):
    value, error = NeighborSolver(kernel, window, lambda _: allowed).log_density(points)
    assert abs(value - exact) <= error <= allowed


@pytest.mark.parametrize("count", [0, 25])
@pytest.mark.parametrize(
    ("kernel", "density"),
    [
        (make("gaussian", intensity=1, scale=0.564, dim=1), 8),
        (make("cauchy", intensity=1, scale=0.25, nu=0.5, dim=1), 20),
        (dpp.thin(make("fermi-sphere-limit", dim=1), 0.6), 5),
        (dpp.palm(LINEAR, [[40.0], [41.0]]), 8),
        (misleading.Echoing(scale=0.4, shift=(23.0,), strength=0.02), 9),
        (misleading.Coupled(scale=0.28, places=((5.0,), (50.0,))), 12),
        (misleading.Dented(scale=0.5, place=(33.0,)), 8),
    ],
)
def test_the_error_estimate_holds_on_a_line(kernel, density, count):
    points = LINE.uniform(count, rng=0)
    check(kernel, LINE, points, dense(kernel, points, [LINE], density), 0.02)


@pytest.mark.parametrize("radius", [0.1, 0.7])
def test_the_error_estimate_covers_a_jump(radius):
    kernel = misleading.Stencilled(scale=0.5, place=(9.3,), radius=radius, inside=0.1)
    ends, window = [0, 9.3 - radius, 9.3 + radius, 20], dpp.Box(0, 20)
    points = window.uniform(15, rng=0)
    exact = dense(kernel, points, map(dpp.Box, ends, ends[1:]), 8)
    value, error = NeighborSolver(kernel, window, lambda _: 0.1).log_density(points)
    assert abs(value - exact) <= error < 1


@pytest.mark.slow
@pytest.mark.parametrize("place", [9.3, 41.234])
def test_a_dip_between_the_first_nodes_is_found(place):
    kernel = dpp.thin(LINEAR, lambda x: 1 - 0.9 * np.exp(-(((x[:, 0] - place) / 0.02) ** 2)))
    ends, points = [0, *np.linspace(place - 0.12, place + 0.12, 25), 60], LINE.uniform(25, rng=0)
    exact = dense(kernel, points, map(dpp.Box, ends, ends[1:]), 8)
    check(kernel, LINE, points, exact, 0.02)


def test_points_may_lie_on_a_polygons_edges():
    window = dpp.Polygon([(0, 0), (8, 0), (8, 2), (2, 2), (2, 8), (0, 8)])
    points = np.vstack([window.uniform(15, rng=0), [(8, 2), (7, 2), (2, 7), (0, 0)]])
    exact = dense(PLANAR, points, [dpp.Box((0, 0), (8, 2)), dpp.Box((0, 2), (2, 8))], 4)
    grid = Grid(problem_of(PLANAR, window), (4, 4), 2)  # its lines run along the inner edges
    assert BlockSum(grid, points, 2).compute().value == pytest.approx(exact, abs=1e-3)


def test_the_cells_of_a_disc_add_up_to_it():
    disc = dpp.Ball(6, (3, -1))
    assert Grid(problem_of(PLANAR, disc), (7, 7), 1).mass() == pytest.approx(disc.volume, rel=1e-9)


def test_shared_blocks_agree_with_unshared_ones():
    kernel, window = make("beta-ginibre", intensity=1, beta=0.7), dpp.Box((2, 1), (7, 5))
    problem, points = problem_of(kernel, window), window.uniform(15, rng=0)
    problems = problem, dataclasses.replace(problem, is_stationary=False)
    shared, own = (BlockSum(Grid(x, (5, 4), 3), points, 2).compute() for x in problems)
    assert problem.is_stationary
    assert shared.distance(own) < 1e-6


def test_a_window_may_be_far_from_the_origin():
    points = LINE.uniform(40, rng=0) + 1e6
    check(LINEAR, dpp.Box(1e6, 1e6 + 60), points, dense(LINEAR, points - 1e6, [LINE], 8), 1e-3)


def test_points_that_nearly_repeat_have_no_finite_error():
    solver = NeighborSolver(LINEAR, LINE, lambda _: 1e-3)
    assert solver.log_density(np.array([[5.0], [5 + 1e-9]]))[1] > 0.1


@pytest.mark.parametrize(
    "formula",
    [lambda x, y: np.exp(-((x - y.T) ** 2)), lambda x, y: 0.3 * np.exp(-((x - y.T) ** 4))],
    ids=["above 1", "negative"],
)
def test_an_invalid_kernel_is_declined(formula):
    with pytest.raises(dpp.DPPError, match="eigenvalue"):
        NeighborSolver(Formula(formula, 1), LINE, lambda _: 1e-3).log_hole_probability()


def test_theory_serves_a_window_beyond_the_spectrum():
    window = dpp.Box((0, 0), (20, 20))
    nodes, weights = dpp.Box(0, 20).quadrature(8)
    factors = np.linalg.eigvalsh(LINEAR(nodes, nodes) * np.sqrt(np.outer(weights, weights)))
    exact = math.fsum(np.log1p(-np.outer(factors, factors)).flat)
    assert theory.log_hole_probability(PLANAR, window, tolerance=1e-5) == pytest.approx(exact, 1e-5)


@dataclasses.dataclass(frozen=True)
class OnDomain(dpp.Kernel):
    formula: object
    domain: dpp.Window = None

    def __call__(self, x, y):
        return self.formula(x, y)


def gauss(x, y, scales=0.5):
    return np.exp(-(((x[:, None] - y) / scales) ** 2).sum(axis=2))


def varying(x, y):
    a, b = (0.4 + 0.1 * np.sin(p[:, 0] / 2) for p in (x, y))
    mean = (a[:, None] ** 2 + b**2) / 2
    return np.outer(a, b) / mean * gauss(x, y, 1) ** (1 / mean)


def two_types(x, y):
    return np.where(x[:, 2:] == y[:, 2], 0.8, 0.4) * gauss(x[:, :2], y[:, :2])


SHEAR, PLANE = np.array([[1, 0.5], [0, 1.2]]), dpp.Euclidean(2)
STRIP, RING = dpp.Box((0, 0), (12, 3)), [(0, 0), (12, 0), (12, 3), (0, 3)]
HOLED = dpp.Polygon(RING, [[(4, 1), (7, 1), (7, 2), (4, 2)]])
PIECES = dpp.MultiPolygon([dpp.Polygon(RING).affine(0.5, shift) for shift in [(0, 0), (6.2, 1)]])
TILES = [((0, 0), (4, 3)), ((4, 0), (7, 1)), ((4, 2), (7, 3)), ((7, 0), (12, 3))]
PIXELS = HOLED.contains(product_grid([np.arange(3) + 0.5, np.arange(12) + 0.5])[:, ::-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window", "boxes"),
    [
        (PLANAR, HOLED, [dpp.Box(*x) for x in TILES]),
        (
            PLANAR,
            dpp.as_window(dpp.Raster(PIXELS.reshape(3, 12), (0, 0), (12, 3))),
            [dpp.Box(*x) for x in TILES],
        ),
        (make("beta-ginibre", intensity=1, beta=0.8), HOLED, [dpp.Box(*x) for x in TILES]),
        (make("beta-ginibre", intensity=1, beta=0.8), dpp.Box((0, 0), (8, 7)), None),
        (PLANAR, PIECES, [STRIP.affine(0.5), STRIP.affine(0.5, (6.2, 1))]),
        (PLANAR, STRIP.affine(1, 1e6), None),
        (dpp.thin(PLANAR, lambda x: 0.6 + 0.4 * np.sin(x[:, 0])), STRIP, None),
        (Formula(varying), STRIP, None),
        (Formula(lambda x, y: gauss(x @ SHEAR, y @ SHEAR)), STRIP, None),
        (
            Formula(lambda x, y: gauss(x, y) * np.exp(0.3 * (x[:, :1] - y[:, 0]))),
            STRIP,
            None,
        ),
        (
            OnDomain(two_types, dpp.Layers(PLANE, 2)),
            dpp.Layers(dpp.Box((0, 0), (12, 1.5)), 2),
            None,
        ),
        (make("gaussian", intensity=1, scale=0.5, dim=3), dpp.Box((0, 0, 0), (7, 1, 1)), None),
        (
            OnDomain(
                lambda x, y: sum(gauss(x, y + shift) for shift in (-30, 0, 30)), dpp.Torus(30)
            ),
            dpp.Torus(30),
            [dpp.Box(0, 30)],
        ),
    ],
    ids=[
        "hole",
        "mask",
        "complex with a hole",
        "complex",
        "pieces",
        "far",
        "thinned",
        "varying",
        "sheared",
        "gauged",
        "layers",
        "space",
        "circle",
    ],
)
def test_the_error_estimate_holds_on_other_windows_and_formulas(kernel, window, boxes):
    points = window.uniform(round(window.volume / 2), rng=0)
    # Gauss nodes that are 0.65 of the scale apart integrate K² to about 1e-5.
    density = 8 if kernel == Formula(varying) else 4.5
    check(kernel, window, points, dense(kernel, points, boxes or [window], density), 0.01)
