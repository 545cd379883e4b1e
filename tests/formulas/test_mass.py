import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

import dppcore as dpp
from dppcore import theory
from formulas import Formula, Sine, as_complex, from_modes, hermite_formula
from laws import assert_count_law, assert_distribution, assert_mean, counts_in

make, Box, inf = dpp.make_kernel, dpp.Box, math.inf


def laguerre(scale=1.0, start=0.0):
    """Five Laguerre functions that run from `start`, to the left if `scale` is negative."""

    def modes(x):
        t = (x - start) / scale
        return special.eval_laguerre(np.arange(5), t) * np.exp(-t / 2) / abs(scale) ** 0.5

    return Formula(from_modes(modes), 1)


def two_ginibre_points(*centers):
    def modes(x):
        offsets = (as_complex(x) - complex(*center) for center in centers)
        return np.column_stack(
            [z**k * np.exp(-(abs(z) ** 2) / 2) / np.pi**0.5 for z in offsets for k in (0, 1)]
        )

    return Formula(from_modes(modes))


FIVE = make("truncated-ginibre", n=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window", "count"),
    [
        (FIVE, Box((-1000, -1000), (1000, 1000)), 5),
        (FIVE, dpp.Ball(1e4, (3000, 10)), 5),
        (FIVE, dpp.Polygon([(-1e4, -1e4), (2e4, -1e4), (0, 3e4)]), 5),
        (dpp.dilate(make("gue", n=4), 1e-9), Box(-1, 50), 4),
        (laguerre(), Box(0, 1e6), 5),
        (laguerre(), Box(0, inf), 5),
        (laguerre(1e-20), Box(0, 1), 5),
        (laguerre(-1, 1e5), Box(0, 1e5), 5),
        (Formula(hermite_formula(3), 1), None, 3),
        (two_ginibre_points((9990, 9990)), Box((0, 0), (1e4, 1e4)), 2),
        (two_ginibre_points((10, 10), (312, 655)), Box((0, 0), (1e3, 1e3)), 4),
        (Formula(from_modes(lambda x: (np.pi * (1 + x * x)) ** -0.5), 1), Box(-1e9, 1e9), 1),
    ],
)
def test_mass_in_a_small_part_of_a_window_is_found(kernel, window, count):
    assert theory.count_mean(kernel, window) == pytest.approx(count, rel=1e-8)
    assert theory.count_pmf(kernel, window)[count] == pytest.approx(1, abs=1e-7)
    assert len(dpp.sample(kernel, window, rng=0)) == count


@pytest.mark.slow
def test_mass_is_found_in_three_dimensions():
    bump = from_modes(lambda x: np.exp(-(x * x).sum(axis=1, keepdims=True) / 2) / np.pi**0.75)
    kernel, window = Formula(bump, 3), Box([-1e3] * 3, [1e3] * 3)
    assert theory.count_pmf(kernel, window, tolerance=1e-5)[1] == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_draws_in_a_wide_window_have_the_laguerre_law():
    patterns = dpp.sample_many(laguerre(), Box(0, 1e6), draws=600, rng=0)
    # The trace of a 5 x 5 Wishart matrix, and its least eigenvalue, which sees the repulsion.
    assert_distribution([points.sum() for points in patterns], stats.gamma(25).cdf)
    assert_distribution([points.min() for points in patterns], stats.expon(scale=1 / 5).cdf)


@pytest.mark.parametrize("window", [Box(3, 1e6), Box(3, inf), Box(-inf, -3)])
def test_the_largest_gue_eigenvalue(window):
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x, roots = 9 + 6 * nodes[:, None], np.sqrt(6 * weights)
    exact = np.linalg.slogdet(np.eye(80) - hermite_formula(5)(x, x) * np.outer(roots, roots))[1]
    assert exact == pytest.approx(-0.745466, abs=1e-6)
    assert theory.log_hole_probability(make("gue", n=5), window) == pytest.approx(exact, rel=1e-8)


def test_a_half_line_can_be_sampled_if_its_points_are_finitely_many():
    patterns = dpp.sample_many(make("gue", n=4), Box(0, inf), draws=400, rng=0)
    assert_mean([len(points) for points in patterns], 2, 2)
    assert np.concatenate(patterns).min() >= 0
    with pytest.raises(dpp.InputError, match="window must be bounded"):
        dpp.sample(Sine(), Box(0, inf))


def test_a_fading_thinning_needs_no_draw_of_its_parent():
    kernel = dpp.thin(make("ginibre"), lambda x: np.exp(-(x**2).sum(axis=1)))
    patterns = dpp.sample_many(kernel, Box((-1e4, -1e4), (1e4, 1e4)), draws=300, rng=0)
    assert_count_law([len(points) for points in patterns], 0.5 ** np.arange(1, 50))


@pytest.mark.slow
def test_a_narrow_dip_counts():
    kernel = dpp.palm(make("ginibre", intensity=1), [[300, 200]])
    assert theory.count_mean(kernel, Box((0, 0), (1e3, 1e3))) == pytest.approx(1e6 - 1, abs=0.01)


def test_seeing_nothing_is_refused_and_a_landmark_mends_it():
    hidden, window = two_ginibre_points((31_200, 65_500)), Box((0, 0), (1e6, 1e6))
    with pytest.raises(dpp.KernelError, match="landmarks"):
        dpp.sample(hidden, window)

    @dataclass(frozen=True)
    class Marked(Formula):
        landmarks = ((31_200, 65_500),)

    assert len(dpp.sample(Marked(hidden.formula), window)) == 2
    assert theory.count_mean(laguerre(), Box(5000, 6000)) == 0  # its mass is seen elsewhere


def test_closed_form_modes_in_a_wide_window_get_a_ceiling():
    class Bump(dpp.Spectrum):
        def modes(self, points, indices):
            return np.exp(-(points**2) / 4) / (2 * np.pi) ** 0.25

    spectrum, rng = Bump(Box(-1e7, 3e7), [1.0]), np.random.default_rng(0)
    points = [dpp.RejectionDrawer().draw(spectrum, np.arange(1), rng) for _ in range(500)]
    assert_distribution(np.ravel(points), stats.norm.cdf)
    assert counts_in(Box(-9, 9), points).all()


@pytest.mark.parametrize(("dim", "share"), [(2, 0.02), (2, 1e-4), (3, 0.02), (3, 0.9)])
def test_a_narrow_peak_at_a_landmark_is_counted(dim, share):
    def root(x):
        peak = np.exp(-((x - 0.3137) ** 2).sum(axis=1) / 8e-6) / (8e-6 * np.pi) ** (dim / 2)
        return np.sqrt(1 - share + share * peak)

    class Peaked(dpp.Kernel):
        domain = dpp.Box([0] * dim, [1] * dim)
        landmarks = ((0.3137,) * dim,)

        def __call__(self, x, y):
            return 0.9 * np.outer(root(x), root(y))

        def diagonal(self, x):
            return 0.9 * root(x) ** 2

    assert theory.count_mean(Peaked()) == pytest.approx(0.9, rel=1e-8)
