import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, stats

import dppcore as dpp
from dppcore import theory
from dppcore.theory import laplace_functional, linear_statistic
from dppcore.theory.weighted import Weighted
from laws import assert_probability, marginal_law

GINIBRE = dpp.make_kernel("ginibre")
SQUARE = dpp.Box((0, 0), (3, 3))


@dataclass(frozen=True)
class Sine(dpp.Kernel):
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return np.sinc(x - y.T)


def squares(x):
    return (x**2).sum(axis=1)


def kostlan_means(h, end=np.inf, count=120):
    """Ginibre's squared moduli are independent Gamma(k) variables."""

    def integrand(t):
        return h(t) * stats.gamma.pdf(t, np.arange(1, count + 1))

    return integrate.quad_vec(integrand, 0, min(end, 3 * count), epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.parametrize("skew", [0.0, 0.05])
def test_both_agree_with_enumeration_on_a_finite_set(skew):
    rng = np.random.default_rng(0)
    basis, noise = stats.ortho_group.rvs(5, random_state=rng), rng.normal(size=(5, 5))
    matrix = basis * [0.2, 0.3, 0.5, 0.7, 0.8] @ basis.T + skew * (noise - noise.T)
    kernel, law = dpp.make_kernel("marginal", matrix=matrix), marginal_law(matrix)
    values, chances = np.array([1.5, -2, 0, 0.3, 4]), np.array(list(law.values()))
    sums = np.array([values[list(subset)].sum() for subset in law])
    mean = chances @ sums
    assert linear_statistic(kernel, values.take) == pytest.approx(
        (mean, chances @ (sums - mean) ** 2), rel=1e-10
    )
    assert laplace_functional(kernel, values.take) == pytest.approx(chances @ np.exp(-sums))


def test_the_traces_of_a_gue_matrix_are_normal_and_chi_squared():
    gue = dpp.make_kernel("gue", n=6)
    assert linear_statistic(gue, squares) == pytest.approx((36, 72), rel=1e-8)
    assert laplace_functional(gue, lambda x: x) == pytest.approx(math.exp(3), rel=1e-7)
    assert laplace_functional(gue, squares) == pytest.approx(3.0**-18, rel=1e-7)


def test_f_may_have_a_pole_or_be_infinite():
    normal, gue = dpp.make_kernel("gue", n=1), dpp.make_kernel("gue", n=5)
    assert linear_statistic(normal, lambda x: np.log(abs(x))) == pytest.approx(
        (-(np.euler_gamma + math.log(2)) / 2, np.pi**2 / 8), rel=1e-8
    )
    hole = math.exp(theory.log_hole_probability(gue, dpp.Box(3, np.inf)))
    assert laplace_functional(gue, lambda x: np.where(x > 3, np.inf, 0)) == pytest.approx(hole)
    assert laplace_functional(gue, lambda x: np.inf) == pytest.approx(0, abs=1e-8)
    assert laplace_functional(gue, lambda x: 0) == 1
    assert linear_statistic(gue, lambda x: 0) == (0, 0)


@pytest.mark.parametrize("radius", [4.0, pytest.param(np.inf, marks=pytest.mark.slow)])
def test_radial_sums_over_ginibre_points_follow_kostlan(radius):
    def h(t):
        return (t - 1) * np.exp(-t / 2)

    problem = GINIBRE, lambda x: h(squares(x)), dpp.Ball(radius) if radius < np.inf else None
    means, second = kostlan_means(h, radius**2), kostlan_means(lambda t: h(t) ** 2, radius**2)
    expected = means.sum(), (second - means**2).sum()
    assert linear_statistic(*problem) == pytest.approx(expected, abs=3e-8)
    product = (1 + kostlan_means(lambda t: np.expm1(-h(t)), radius**2)).prod()
    assert laplace_functional(*problem) == pytest.approx(product, abs=1e-8)


@pytest.mark.slow
def test_the_whole_line_gives_the_variance_of_the_structure_factor():
    expected = math.sqrt(2 * np.pi), 1 / (2 * np.pi)  # S(k) = |k| / 2π where f has its spectrum
    assert linear_statistic(Sine(), lambda x: np.exp(-(x**2) / 2)) == pytest.approx(
        expected, abs=3e-8
    )


@pytest.mark.slow
def test_a_biorthogonal_ensemble_has_a_gamma_distributed_sum():
    kernel = dpp.from_functions(
        lambda x: x ** np.arange(3),
        dpp.Box(0, np.inf),
        duals=lambda x: x ** (2 * np.arange(3)) * np.exp(-x),
    )
    assert linear_statistic(kernel, lambda x: x) == pytest.approx((12, 12), rel=1e-7)
    assert laplace_functional(kernel, lambda x: x) == pytest.approx(2.0**-12, abs=1e-8)


@pytest.mark.slow
def test_the_centre_of_mass_of_fermions_in_space_is_that_of_free_particles():
    def orbitals(x):
        return np.column_stack([np.ones(len(x)), x]) * np.exp(-squares(x) / 2)[:, None]

    trap = dpp.from_functions(orbitals, dpp.Euclidean(3))
    assert linear_statistic(trap, lambda x: x[:, 0]) == pytest.approx((0, 2), abs=1e-7)
    assert laplace_functional(trap, lambda x: x[:, 0] / 2) == pytest.approx(math.exp(1 / 4))


def test_thinning_gives_what_the_matrix_gives():
    problem = Weighted(Sine(), lambda x: np.sin(x[:, 0]) / 2, dpp.Box(0, 6), 1e-8)
    assert problem._square_by_thinning() == pytest.approx(problem._square(), abs=2e-8)
    problem = Weighted(Sine(), lambda x: 0.5 + np.sin(x[:, 0]) / 3, dpp.Box(0, 6), 1e-8)
    assert problem._log_determinant_by_thinning() == pytest.approx(problem._log_determinant())


def test_a_raster_gives_the_counts_in_its_pixels():
    raster, left = dpp.Raster([[-2.0, 0], [-2, 0]], (0, 0), (3, 3)), dpp.Box((0, 0), (1.5, 3))
    assert raster([[0.1, 2.9]]) == -2
    expected = -2 * theory.count_mean(GINIBRE, left), 4 * theory.count_variance(GINIBRE, left)
    assert linear_statistic(GINIBRE, raster, SQUARE) == pytest.approx(expected, rel=1e-7)
    law = theory.count_pmf(GINIBRE, left)
    assert laplace_functional(GINIBRE, lambda x: -raster(x), SQUARE) == pytest.approx(
        law @ np.exp(-2.0 * np.arange(len(law))), abs=2e-8
    )


def test_the_coverage_of_a_network_agrees_with_simulation():
    others, city, rng = dpp.palm(GINIBRE, [[0.5, 0]]), dpp.Ball(3), np.random.default_rng(0)

    def power(x):
        return (0.25 / squares(x)) ** 2

    covered = [
        rng.exponential() > 2 * rng.exponential(size=len(x)) @ power(x)
        for x in dpp.sample_many(others, city, draws=2000, rng=rng)
    ]
    assert_probability(covered, laplace_functional(others, lambda x: np.log1p(2 * power(x)), city))


@pytest.mark.parametrize(
    ("f", "window", "cause"),
    [
        ([1, 2], SQUARE, "f must be a function"),
        (lambda x: x, SQUARE, "one real number"),
        (lambda x: 1j * x[:, 0], SQUARE, "one real number"),
        (lambda x: np.sqrt(x[:, 0] - 1), SQUARE, "NaN"),
        (lambda x: 1, None, "no finite mean"),
        (lambda x: 1 / (1 + squares(x)), None, "no finite mean"),
    ],
)
@pytest.mark.parametrize("function", [laplace_functional, linear_statistic])
def test_a_refusal_names_its_cause(function, f, window, cause):
    with pytest.raises(dpp.InputError, match=cause):
        function(GINIBRE, f, window)


@pytest.mark.slow
def test_a_tail_that_needs_too_many_points_is_refused_until_the_tolerance_allows_it():
    def f(x):
        return (1 + squares(x)) ** -1.5

    with pytest.raises(dpp.ToleranceError, match="bound the window"):
        linear_statistic(GINIBRE, f)
    means = kostlan_means(lambda t: (1 + t) ** -1.5)
    variance = (kostlan_means(lambda t: (1 + t) ** -3) - means**2).sum()
    assert linear_statistic(GINIBRE, f, tolerance=1e-3) == pytest.approx((2, variance), abs=5e-4)


def test_a_small_torus_gives_the_sum_over_periodic_images():
    kernel, torus = dpp.make_kernel("gaussian", intensity=1, scale=0.5, dim=1), dpp.Torus(1.2)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = 0.6 * (nodes + 1)
    images = sum(np.exp(-4 * (x[:, None] - x + 1.2 * k) ** 2) for k in range(-4, 5))
    matrix, values = images * 0.6 * weights, x - 0.3
    variance = values**2 @ matrix.diagonal() - values @ (matrix * matrix.T) @ values
    assert linear_statistic(kernel, lambda x: x - 0.3, torus) == pytest.approx(
        (values @ matrix.diagonal(), variance), abs=1e-8
    )
    assert laplace_functional(kernel, lambda x: x - 0.3, torus) == pytest.approx(
        np.linalg.det(np.eye(40) + np.expm1(-values) * matrix), abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "lower", "upper"), [(dpp.make_kernel("gue", n=60), 7, 7.1), (Sine(), 40, 41)]
)
def test_a_narrow_f_that_an_unbounded_window_hides_is_refused(kernel, lower, upper):
    def f(x):
        return (x > lower) & (x < upper)

    for function in (laplace_functional, linear_statistic):
        with pytest.raises(dpp.InputError, match="give a bounded window"):
            function(kernel, f)
    inside = dpp.Box(lower, upper)
    assert linear_statistic(kernel, f, dpp.Box(lower - 1, upper + 1)) == pytest.approx(
        (theory.count_mean(kernel, inside), theory.count_variance(kernel, inside)), abs=1e-7
    )


def test_the_square_of_f_may_overflow_only_where_no_point_lies():
    normal = dpp.make_kernel("gue", n=1)
    assert linear_statistic(normal, np.exp) == pytest.approx((np.e**0.5, np.e**2 - np.e))
    with pytest.raises(dpp.InputError, match="overflows"):
        linear_statistic(normal, lambda x: 1e200 * x, dpp.Box(0, 1))


def test_a_kernel_without_symmetry_blames_a_negative_f():
    kernel = dpp.make_kernel("extended-sine", times=[0, 0.3])
    with pytest.raises(dpp.InputError, match="no negative value"):
        laplace_functional(kernel, lambda x: 1 - 2 * x[:, 1], dpp.Box(0, 1))


def test_a_mean_that_overflows_is_refused():
    with pytest.raises(dpp.InputError, match="overflows"):
        laplace_functional(dpp.make_kernel("cue", n=100), lambda x: -8)
