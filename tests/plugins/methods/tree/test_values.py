"""The tree against dense matrices, on windows small enough for those, with very small cells."""

import functools

import numpy as np
import pytest
from scipy.special import gammainc

import dppcore as dpp
import misleading
import uneven
from dppcore import theory
from dppcore_tree import build, solver
from dppcore_tree.algorithms.density import log_density
from dppcore_tree.algorithms.determinants import log_determinant, traces
from dppcore_tree.hierarchy import assembly, interpolation
from formulas import Formula, Sine, distances

make, slow = dpp.make_kernel, pytest.mark.slow
DENTED = misleading.Dented(scale=0.5, dim=3, place=(0.1, 0.2, 0.3))


def deep_tree(kernel, window, most_points, tolerance=1e-7):
    tree = build.build_tree(build.builder_for(kernel, window, False), tolerance, most_points)
    assert tree.cells >= 4
    return tree


def dense(kernel, window, points, density):
    """The log density, the mean and tr K², from the formula on one Gauss rule."""
    nodes, weights = window.quadrature(density, 10)
    every, roots = np.vstack([points, nodes]), np.sqrt(np.append(np.ones(len(points)), weights))
    matrix, rest = kernel(every, every) * np.outer(roots, roots), slice(len(points), None)
    bordered = matrix - np.diag(np.arange(len(every)) >= len(points))
    inner = matrix[rest, rest]
    return np.linalg.slogdet(bordered)[1], inner.trace().real, np.vdot(inner, inner).real


@pytest.mark.parametrize(
    ("kernel", "window", "most_points", "density"),
    [
        (uneven.Wall(), dpp.Box(0, 40), 3, 4),
        (make("fermi-sphere-limit", dim=1), dpp.Box(-7, 33), 3, 4),
        (misleading.Coupled(scale=0.3, places=((3.0,), (17.0,))), dpp.Box(0, 20), 2, 20),
        (make("cue", n=12), dpp.Torus(2 * np.pi), 2, 10),
        (uneven.Quasihole(), dpp.Box((-2, -3), (4, 3)), 3, 3),
        pytest.param(uneven.Quasihole(), dpp.Ball(3.5, (1, 0)), 3, 3, marks=slow),
        pytest.param(uneven.GinibreEdge(), dpp.Box((-6, -3), (1, 3)), 2, 3, marks=slow),
        pytest.param(uneven.Harmonic(2), dpp.Sphere(), 2, 3, marks=slow),
        pytest.param(uneven.HalfPlaneBergman(), dpp.Box((0, 0.1), (1, 1)), 0.5, 30, marks=slow),
        pytest.param(make("fermi-sphere-limit"), dpp.Box((0, 0), (3, 4)), 3, 4, marks=slow),
        pytest.param(DENTED, dpp.Box((0, 0, 0), (0.9, 0.5, 0.4)), 0.04, 1, marks=slow),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_density_and_the_traces_equal_the_dense_ones(kernel, window, most_points, density):
    tree, points = deep_tree(kernel, window, most_points), dpp.sample(kernel, window, rng=0)
    exact, mean, square = dense(kernel, window, points, density)
    # Each of some ten cells may be off by the tolerance, magnified by a pivot's condition.
    assert log_density(tree, points) == pytest.approx(exact, abs=1e-4)
    assert traces(tree.root) == pytest.approx((mean, square), abs=1e-6)


def test_a_hole_equals_its_closed_form():
    kernel, disc = make("beta-ginibre", beta=0.9, intensity=1 / np.pi), dpp.Ball(2.5)
    exact = np.log1p(-0.9 * gammainc(np.arange(1, 80), 2.5**2 / 0.9)).sum()
    assert log_determinant(deep_tree(kernel, disc, 2), 1, -1) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("kernel", "side"),
    [
        (Formula(lambda x, y: 1.001 * np.sinc(x - y.T), 1), "above 1"),
        # These two are valid in each cell, and in any two that touch.
        (misleading.NearlyGaussian(scale=1.01 / np.pi**0.5), "above 1"),
        (misleading.Coupled(scale=0.3, places=((3.0,), (17.0,)), strength=1.1), "below 0"),
    ],
)
def test_an_invalid_kernel_is_refused_before_any_draw(kernel, side):
    with pytest.raises(dpp.KernelError, match=f"eigenvalue {side}"):
        deep_tree(kernel, dpp.Box(0, 20), 2)


def test_a_formula_that_is_not_smooth_is_declined():
    rough = Formula(lambda x, y: 0.3 * np.exp(-distances(x, y)), 2)
    with pytest.raises(dpp.NotApplicableError, match="a kink, a jump or too much rounding"):
        dpp.Sampler(rough, dpp.Box((0, 0), (9, 9)), method="tree")


def test_a_range_far_shorter_than_the_spacing_loses_no_mass():
    tree = deep_tree(misleading.NearlyGaussian(scale=0.002), dpp.Box(0, 0.5), None, 1e-6)
    assert traces(tree.root)[0] == pytest.approx(0.5, abs=1e-6)


def test_a_mode_far_narrower_than_the_resolution_is_found():
    def formula(x, y):
        spike = np.exp(-((x - 77.3) ** 2 + (y.T - 77.3) ** 2) / 2e-4) / (0.01 * np.pi**0.5)
        return 0.05 * np.sinc(x - y.T) + 0.9 * spike

    tree = deep_tree(Formula(formula, 1), dpp.Box(0, 300), None, 1e-6)
    assert traces(tree.root)[0] == pytest.approx(15.9, abs=1e-5)


def test_so_is_a_dip_that_every_column_shares():
    def formula(x, y):
        left, right = (np.sqrt(1 - 0.99 * np.exp(-((z - 77.3) ** 2) / 0.02**2)) for z in (x, y.T))
        return left * np.sinc(x - y.T) * right

    tree = deep_tree(Formula(formula, 1), dpp.Box(0, 200), None, 1e-6)
    assert traces(tree.root)[0] == pytest.approx(200 - 0.99 * 0.02 * np.pi**0.5, abs=1e-5)


def test_a_jump_on_a_line_is_closed_in_on():
    kernel = misleading.Stencilled(scale=0.4, place=(3.3,), radius=0.7, inside=0.2)
    assert traces(deep_tree(kernel, dpp.Box(0, 8), 2, 1e-6).root)[0] == pytest.approx(
        8 - 0.8 * 1.4, abs=1e-5
    )


@slow
def test_validation_finds_a_distant_peak_that_the_sample_misses(monkeypatch):
    monkeypatch.setattr(assembly, "_ALL_POINTS", (0, 0, 0))
    kernel, window = misleading.Echoing(scale=0.28, shift=(30.0,)), dpp.Box(0, 70)
    mean, variance = misleading.dense_moments(kernel, window, 16)
    assert traces(deep_tree(kernel, window, 3, 1e-6).root)[1] == pytest.approx(
        mean - variance, abs=1e-5
    )


@slow
def test_ranks_that_grow_with_the_volume_end_the_set_up(monkeypatch):
    monkeypatch.setattr(assembly, "_JUDGED_RANK", 50)
    monkeypatch.setattr(assembly, "_MAX_RANK", 200)
    with pytest.raises(dpp.NotApplicableError, match="does not compress"):
        deep_tree(misleading.Echoing(scale=0.28, shift=(60.0,)), dpp.Box(0, 120), 1, 1e-6)


@pytest.mark.parametrize(("rows", "columns"), [(30, 40), (900, 60), (2000, 260)])
def test_sketches_keep_the_error_that_they_state(rows, columns):
    rng = np.random.default_rng(0)
    left, right = (
        np.linalg.qr(rng.normal(size=(n, 2 * min(rows, columns))).view(complex))[0]
        for n in (rows, columns)
    )
    strengths = np.geomspace(1, 1e-12, left.shape[1])
    matrix = left * strengths @ right.conj().T
    found = interpolation.decomposed(iter(np.array_split(matrix, 7)), columns, 1e-7, rng)
    error = np.linalg.norm(matrix[:, found.rest] - matrix[:, found.kept] @ found.coefficients)
    assert found.error / 3 < error < 3e-7
    assert len(found.kept) < (strengths > 1e-9).sum()


@pytest.fixture
def tree_first(monkeypatch):
    """Makes the tree look cheaper than the other routes, and counts those that are built."""
    built = []

    def counting(*arguments):
        built.append(build.build_tree(*arguments))
        return built[-1]

    monkeypatch.setattr(solver, "build_tree", counting)
    monkeypatch.setattr("dppcore_neighbors.solver.NeighborSolver.least_seconds", np.inf)
    monkeypatch.setattr(dpp.Kernel, "spectrum_cost", lambda *_: dpp.Cost(1e4))
    return built


def test_theory_agrees_with_the_dense_route_and_refuses_what_is_lost(tree_first):
    window, thinned = dpp.Box(0, 200), Formula(lambda x, y: 0.8 * uneven.Wall()(x, y), 1)
    points = dpp.sample(thinned, window, method="tree", rng=0)
    exact = [dense(thinned, window, x, 2.5)[0] for x in (points, points[:0])]
    assert theory.log_density(thinned, points, window) == pytest.approx(exact[0], abs=2e-4)
    assert theory.log_hole_probability(thinned, window) == pytest.approx(exact[1], rel=1e-8)
    assert len(tree_first) >= 4
    with pytest.raises(dpp.ToleranceError, match="cannot be computed accurately"):
        theory.log_hole_probability(uneven.Wall(), window)


def test_the_density_given_the_size_equals_the_dense_one():
    kernel, window = uneven.Wall(), dpp.Box(0, 12)
    points = dpp.sample(kernel, window, rng=0)
    nodes, weights = window.quadrature(4, 10)
    eigenvalues = np.linalg.eigvalsh(kernel(nodes, nodes) * np.sqrt(np.outer(weights, weights)))
    law = functools.reduce(np.convolve, ([1 - value, value] for value in eigenvalues))
    exact = dense(kernel, window, points, 4)[0] - np.log(law[len(points)])
    value, error = solver.TreeSolver(kernel, window, lambda _: 1e-4).log_density_given_size(points)
    assert error <= 1e-4
    assert value == pytest.approx(exact, abs=1e-4)


@slow
def test_theory_reaches_thousands_of_points():
    length = 5000
    # Beside a wall the variance is log(L) / 2π², plus a constant and O(1 / L).
    small = misleading.dense_moments(uneven.Wall(), dpp.Box(0, 500), 4)[1]
    variance = theory.count_variance(uneven.Wall(), dpp.Box(0, length))
    assert variance == pytest.approx(small + np.log(10) / (2 * np.pi**2), abs=1 / 500)
    # Basor and Widom's expansion for the thinned sine kernel, up to its constant term.
    thinned, v = Formula(lambda x, y: 0.5 * Sine()(x, y), 1), np.log(2)
    near = dense(thinned, dpp.Box(0, 500), np.empty((0, 1)), 2.5)[0]
    far = near - v * (length - 500) + v**2 / (2 * np.pi**2) * np.log(10)
    hole = theory.log_hole_probability(thinned, dpp.Box(0, length))
    assert hole == pytest.approx(far, abs=1 / 500)
