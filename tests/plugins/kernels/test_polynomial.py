import itertools

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import dppcore as dpp
from dppcore import theory
from dppcore_polynomial.families import Hermite
from laws import assert_count_law, assert_distribution, assert_mean, counts_in, nystrom_eigenvalues

make = dpp.make_kernel


@pytest.mark.parametrize("method", ["rejection", "matrix"])
def test_gue_against_random_hermitian_matrices(method):
    points = np.sort(
        np.array(dpp.sample_many(make("gue", n=5), draws=1000, method=method, rng=1))[:, :, 0]
    )
    entries = np.random.default_rng(0).normal(size=(1000, 5, 10)).view(complex)
    reference = np.linalg.eigvalsh((entries + entries.conj().transpose(0, 2, 1)) / 2)
    assert stats.ks_2samp(points[:, -1], reference[:, -1]).pvalue > 1e-6
    assert stats.ks_2samp(np.diff(points).min(axis=1), np.diff(reference).min(axis=1)).pvalue > 1e-6
    assert_distribution(points.sum(axis=1), stats.norm(0, 5**0.5).cdf)
    assert_distribution((points**2).sum(axis=1), stats.chi2(25).cdf)


def test_hermite_functions_of_high_degree_neither_overflow_nor_underflow():
    x = np.linspace(-100, 100, 8001)
    functions = Hermite(2000).functions(x)[[0, 1000, 1998, 1999]]
    assert np.allclose(functions @ functions.T * (x[1] - x[0]), np.eye(4), atol=1e-9)


@pytest.mark.parametrize("method", ["rejection", "matrix"])
@pytest.mark.parametrize(("a", "b"), [(0, 0), (-0.5, -0.5), (-0.7, 2.5), (40, 0.3)])
def test_jacobi_counts_follow_scipys_polynomials(a, b, method):
    nodes, weights = special.roots_jacobi(6, a, b)
    degrees = np.arange(4)
    norms = np.sqrt(weights @ special.eval_jacobi(degrees, a, b, nodes[:, None]) ** 2)

    def formula(x, y):
        left, right = (
            special.eval_jacobi(degrees, a, b, p) / norms * np.sqrt((1 - p) ** a * (1 + p) ** b)
            for p in (x, y)
        )
        return left @ right.T

    kernel, part = make("jacobi", n=4, exponents=[[a, b]]), dpp.Box(-0.9, 0.2)
    x = part.uniform(5, rng=0)
    assert np.allclose(kernel(x, x), formula(x, x))
    patterns = dpp.sample_many(kernel, draws=800, method=method, rng=2)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(formula, part, 60))


def test_one_jacobi_point_is_a_product_of_beta_variables_even_at_a_strong_pole():
    patterns = dpp.sample_many(
        make("jacobi", n=1, exponents=[[-0.97, 1], [3, -0.6]]), draws=1500, rng=3
    )
    x = np.concatenate(patterns)
    assert abs(x).max() < 1
    for gap in (1e-12, 1e-4, 0.5):
        chance = special.betainc(0.03, 2, gap / 2)
        assert_mean(1 - x[:, 0] < gap, chance, chance * (1 - chance))
    assert_distribution((1 + x[:, 1]) / 2, stats.beta(0.4, 4).cdf)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_variance_of_a_sum_in_several_dimensions(dim):
    # Chebyshev weights on a full grid of degrees: only the top layer can hop, each by 1/2.
    patterns = dpp.sample_many(
        make("jacobi", n=3**dim, exponents=[[-0.5, -0.5]] * dim), draws=500, rng=4
    )
    variance = 3 ** (dim - 1) / 4
    assert_mean([points[:, -1].sum() ** 2 for points in patterns], variance, 2 * variance**2)


@pytest.mark.parametrize("exponents", [[[-1, 0]], [[0, 0, 0]], [[np.nan, 0]], "flat"])
def test_bad_exponents(exponents):
    with pytest.raises(dpp.InputError, match="exponents"):
        make("jacobi", n=3, exponents=exponents)


def tracy_widom(s):
    return np.exp(theory.log_hole_probability(make("airy"), dpp.Box(s, np.inf), tolerance=1e-7))


@pytest.mark.slow
def test_tracy_widom_against_bornemanns_values():
    assert tracy_widom(-2) == pytest.approx(0.413224142505123, abs=1e-7)
    nodes, weights = dpp.Box(-7, 7).quadrature(0, 45)
    tails = 1 - np.array([tracy_widom(s) for s in nodes[:, 0]])
    mean, square = -7 + weights @ tails, 49 + weights @ (2 * nodes[:, 0] * tails)
    assert mean == pytest.approx(-1.7710868074, abs=14e-7)
    assert square - mean**2 == pytest.approx(0.8131947928, abs=2e-5)


def test_the_airy_kernel_keeps_its_digits_near_the_diagonal():
    for x, gap in itertools.product((-30, -2, 0.9, 4), (1e-7, 1e-4, 3e-4, 1e-2)):
        with mpmath.workdps(40):
            (a, b), (c, d) = ([mpmath.airyai(p, n) for n in (0, 1)] for p in (x, x + gap))
            exact = float((a * d - b * c) / (mpmath.mpf(x) - (x + gap)))
        assert make("airy")(np.array([[x]]), np.array([[x + gap]])) == pytest.approx(exact, 1e-10)


def test_the_largest_airy_point_follows_tracy_widom():
    patterns = dpp.sample_many(make("airy"), dpp.Box(-6, np.inf), draws=1000, rng=0)
    assert_mean([x.max() for x in patterns], -1.7710868074, 0.8131947928)


def test_the_hard_edge_keeps_its_pole_at_close_points():
    x, y, alpha = 1e-280, 1.001e-280, -0.5
    leading = (x / 4) ** (alpha / 2) * (y / 4) ** (alpha / 2) / (2 * np.pi)  # of J's series
    assert make("hard-edge", alpha=alpha)(np.array([[x]]), np.array([[y]])) == pytest.approx(
        leading
    )


def test_the_smallest_point_at_the_hard_edge_is_exponential():
    patterns = dpp.sample_many(make("hard-edge", alpha=0), dpp.Box(0, 120), draws=1000, rng=0)
    assert_distribution([x.min() for x in patterns], stats.expon(0, 4).cdf)
    # Forrester's closed form for alpha = 1.
    hole = theory.log_hole_probability(make("hard-edge", alpha=1), dpp.Box(0, 9))
    assert hole == pytest.approx(-9 / 4 + np.log(special.i0(3)), abs=1e-8)


@pytest.mark.parametrize("method", ["rejection", "matrix"])
@pytest.mark.parametrize("alpha", [-0.9, 0, 7.5])
def test_the_sum_of_laguerre_points_follows_a_gamma_law(alpha, method):
    patterns = dpp.sample_many(make("laguerre", n=6, alpha=alpha), draws=800, method=method, rng=5)
    assert_distribution(np.sum(patterns, axis=(1, 2)), stats.gamma(6 * (6 + alpha)).cdf)
    if alpha == 0:
        assert_distribution(np.min(patterns, axis=(1, 2)), stats.expon(0, 1 / 6).cdf)
