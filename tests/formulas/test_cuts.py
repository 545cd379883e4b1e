"""Kinks, poles and changes of scale, which the cells of a quadrature must follow."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore import theory
from formulas import Formula, from_modes
from laws import assert_count_law, counts_in

make, Box = dpp.make_kernel, dpp.Box


@dataclass(frozen=True)
class DeltaWell(dpp.Kernel):
    """Free fermions beside a repulsive delta potential, at which the kernel has a kink."""

    place: float = 0.0
    domain = dpp.Euclidean(1)

    @property
    def landmarks(self):
        return [self.place]

    def __call__(self, x, y):
        path = abs(x - self.place) + abs(y.T - self.place) + 1e-300
        reflected = np.exp(2 * path) * special.exp1((2 + np.pi * 1j) * path).imag
        return np.sinc(x - y.T) + 2 * reflected / np.pi


def eigenvalues_between(kernel, cuts):
    nodes, weights = special.roots_legendre(40)
    halves = np.diff(cuts)[:, None] / 2
    x = (np.array(cuts[:-1])[:, None] + halves * (nodes + 1)).reshape(-1, 1)
    roots = np.sqrt(halves * weights).ravel()
    return np.linalg.eigvalsh(kernel(x, x) * np.outer(roots, roots))


def jacobi_eigenvalues(a, start):
    """Of five polynomials for the weight (1 - x)^a on (start, 1), by an exact Gauss-Jacobi rule."""
    nodes, weights = special.roots_jacobi(5, a, 0)
    half, degrees = (1 - start) / 2, np.arange(5)
    values = special.eval_jacobi(degrees, a, 0, 1 - half * (1 - nodes[:, None]))
    values /= np.sqrt(2 ** (a + 1) / (2 * degrees + a + 1))
    return np.linalg.eigvalsh(values.T * weights * half ** (a + 1) @ values)


def assert_counts(kernel, window, eigenvalues):
    mean, hole = eigenvalues.sum(), np.log1p(-eigenvalues).sum()
    variance = mean - eigenvalues @ eigenvalues
    assert theory.count_mean(kernel, window) == pytest.approx(mean, rel=1e-8)
    assert theory.count_variance(kernel, window) == pytest.approx(variance, abs=1e-8 * mean)
    assert theory.log_hole_probability(kernel, window) == pytest.approx(hole, rel=1e-8, abs=1e-8)


def test_a_kink_at_a_landmark():
    eigenvalues = eigenvalues_between(DeltaWell(), [-1, 0, 1.7])
    assert np.log1p(-eigenvalues).sum() == pytest.approx(-8.3044976, abs=1e-7)
    assert_counts(DeltaWell(), Box(-1, 1.7), eigenvalues)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "cuts"),
    [
        (DeltaWell(0.3), [-1, 0.3, 1.7]),
        (DeltaWell(0.3), [0.3 - 1e-9, 0.3, 1.7]),
        (dpp.dilate(DeltaWell(0.3), 2), [-1, 0.6, 3]),
        (dpp.thin(DeltaWell(0.3), 0.5), [-4, 0.3, 6]),
        (dpp.palm(DeltaWell(0.3), [[1.0]]), [-1, 0.3, 1.7]),
    ],
)
def test_a_kink_anywhere_and_through_transforms(kernel, cuts):
    assert_counts(kernel, Box(cuts[0], cuts[-1]), eigenvalues_between(kernel, cuts))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "tree"])
def test_draws_across_a_kink(method):
    kernel = DeltaWell(0.3)
    patterns = dpp.sample_many(kernel, Box(-1, 1.7), draws=600, method=method, rng=0)
    eigenvalues = eigenvalues_between(kernel, [-0.4, 0.3, 0.9])
    assert_count_law(counts_in(Box(-0.4, 0.9), patterns), eigenvalues.clip(0))


def test_a_pole_inside_the_window():
    @dataclass(frozen=True)
    class Marked(Formula):
        landmarks = (0.5,)

    def mode(x):
        distance = abs(x - 0.5)
        return distance**-0.3 * np.exp(-distance / 2) / np.sqrt(2 * special.gamma(0.4))

    exact = special.gammainc(0.4, [0.25, 1.5]).mean()
    assert_counts(Marked(from_modes(mode), 1), Box(0.25, 2), np.array([exact]))


@pytest.mark.parametrize("a", [-0.99, -0.6, -0.50004, -0.0005, 0.2])
def test_a_power_at_an_end_where_floats_are_coarse(a):
    eigenvalues = jacobi_eigenvalues(a, 0.99)
    assert_counts(make("jacobi", n=5, exponents=[[a, 0]]), Box(0.99, 1), eigenvalues)
    assert_counts(make("jacobi", n=5, exponents=[[0, a]]), Box(-1, -0.99), eigenvalues)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "tree"])
@pytest.mark.parametrize("a", [-0.99, -0.6])
def test_draws_beside_a_pole(a, method):
    jacobi = make("jacobi", n=5, exponents=[[a, 0]])
    patterns = dpp.sample_many(Formula(jacobi, 1), Box(0.5, 1), draws=600, method=method, rng=0)
    eigenvalues = jacobi_eigenvalues(a, 0.9)
    assert_count_law(counts_in(Box(0.9, 1), patterns), eigenvalues.clip(0))


def test_a_formula_that_rounds_its_distance_to_a_pole_is_not_trusted_there():
    jacobi = make("jacobi", n=5, exponents=[[-0.75, 0]])
    kernel, window = Formula(lambda x, y: jacobi(x / 3, y / 3) / 3, 1), Box(2.97, 3)
    with pytest.raises(dpp.ToleranceError, match="away from the kernel's pole"):
        theory.count_mean(kernel, window)
    exact = jacobi_eigenvalues(-0.75, 0.99).sum()
    assert theory.count_mean(kernel, window, tolerance=1e-3) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("alpha", "end"), [(-0.99, 1e9), (-0.999, 1e9), (-0.9, 1e30)])
def test_a_pole_at_the_end_of_a_wide_window(alpha, end):
    kernel = make("laguerre", n=5, alpha=alpha)
    assert theory.count_mean(kernel, Box(0, end)) == pytest.approx(5, rel=1e-8)


def test_mass_at_the_centre_of_a_wide_disc():
    kernel = make("truncated-ginibre", n=5)
    assert theory.count_mean(dpp.thin(kernel, 0.5), dpp.Ball(1e9)) == pytest.approx(2.5, rel=1e-8)


@pytest.mark.slow
def test_a_scale_that_shrinks_towards_one_side_of_a_disc():
    class HyperbolicZeros(dpp.Kernel):
        domain = dpp.Ball(1)

        def __call__(self, x, y):
            return 1 / (np.pi * (1 - np.outer(x @ [1, 1j], y @ [1, -1j])) ** 2)

    # A Möbius map centres the disc, and on radius r the eigenvalues are r², r⁴, ...
    radius, center = 0.67276, 0.31561
    centred = np.tanh((np.arctanh(center + radius) - np.arctanh(center - radius)) / 2)
    eigenvalues = centred ** (2 * np.arange(1, 300))
    assert_counts(HyperbolicZeros(), dpp.Ball(radius, (center, 0)), eigenvalues)
