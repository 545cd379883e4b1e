import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import dppcore as dpp
from dppcore.testing import strategies
from formulas import as_complex
from laws import (
    assert_count_law,
    assert_distribution,
    assert_mean,
    assert_pair_counts,
    counts_in,
    disc_eigenvalues,
    nystrom_eigenvalues,
)

METHODS = ["rejection", "inversion", "matrix"]
make = dpp.make_kernel
betas, intensities = st.floats(0.3, 1), st.floats(0.1, 0.6)


def lower_gamma(k, x):
    return mpmath.gammainc(k + 1, 0, x, regularized=True)


@pytest.mark.parametrize(
    ("radius", "modes"),
    [(1e-3, [0, 1]), (2, [0, 3, 15]), (40, [0, 700, 1600, 1800]), (1000, [10**6, 1_003_000])],
)
def test_eigenvalues_and_their_complements_match_mpmath(radius, modes):
    spectrum = make("ginibre").spectrum(dpp.Ball(radius), 1e-12)
    for k in modes:
        with mpmath.workdps(40):
            upper = mpmath.gammainc(k + 1, mpmath.mpf(radius) ** 2, mpmath.inf, regularized=True)
            exact = float(1 - upper), float(mpmath.log(upper))
        assert (spectrum.eigenvalues[k], spectrum.log_complements[k]) == pytest.approx(
            exact, rel=1e-10
        )


@pytest.mark.parametrize(("level", "radius"), [(1, 2), (3, 1e-2), (4, 30)])
def test_landau_eigenvalues_match_mpmath(level, radius):
    spectrum = make("polyanalytic-ginibre", level=level).spectrum(dpp.Ball(radius), 1e-12)
    for k in (0, level, level + 1):
        n, a = min(k, level), abs(k - level)
        with mpmath.workdps(60):
            terms = [
                (-1) ** i * mpmath.binomial(n + a, n - i) / mpmath.factorial(i)
                for i in range(n + 1)
            ]
            tail = sum(
                s * t * mpmath.gammainc(a + i + j + 1, mpmath.mpf(radius) ** 2)
                for i, s in enumerate(terms)
                for j, t in enumerate(terms)
            )
            tail *= mpmath.factorial(n) / mpmath.factorial(n + a)
            exact = float(1 - tail), float(mpmath.log(tail))
        assert (spectrum.eigenvalues[k], spectrum.log_complements[k]) == pytest.approx(
            exact, rel=1e-9
        )


def test_modes_from_power_tables_match_mpmath_at_large_orders():
    spectrum = make("ginibre").spectrum(dpp.Ball(300), 1e-6)
    indices = np.array([0, 5, 40_000, 89_999, 90_500])
    points = np.array([[0.3, 0.1], [-1, 2], [120, 160], [0, -299.5], [299.9, 1]])
    values = spectrum.modes(points, indices).diagonal()
    with mpmath.workdps(40):
        for z, k, value in zip(
            map(mpmath.mpc, as_complex(points)), indices.tolist(), values, strict=True
        ):
            inside = 1 - mpmath.gammainc(k + 1, 90_000, mpmath.inf, regularized=True)
            exact = (
                z**k
                * mpmath.exp(-(abs(z) ** 2) / 2)
                / mpmath.sqrt(mpmath.pi * mpmath.factorial(k) * inside)
            )
            assert value == pytest.approx(complex(exact), rel=1e-8)


@given(betas, intensities, strategies.windows(size=(0.5, 2.5)), strategies.seeds())
def test_beta_ginibre_has_its_intensity_on_any_window(beta, intensity, window, seed):
    patterns = dpp.sample_many(
        make("beta-ginibre", beta=beta, intensity=intensity), window, draws=80, rng=seed
    )
    assert all(window.contains(points).all() for points in patterns)
    assert_mean(list(map(len, patterns)), intensity * window.volume, intensity * window.volume)


@given(betas, intensities, st.floats(0.5, 3), st.sampled_from([0, 1]), strategies.seeds())
def test_counts_in_a_disc_with_and_without_a_point_at_the_origin(
    beta, intensity, radius, first, seed
):
    kernel = make("palm-ginibre" if first else "beta-ginibre", beta=beta, intensity=intensity)
    counts = list(map(len, dpp.sample_many(kernel, dpp.Ball(radius), draws=150, rng=seed)))
    assert_count_law(counts, disc_eigenvalues(radius, beta, intensity, first))


@given(st.integers(0, 5), intensities, strategies.windows(size=(0.5, 2)), strategies.seeds())
def test_polyanalytic_has_its_intensity(level, intensity, window, seed):
    patterns = dpp.sample_many(
        make("polyanalytic-ginibre", level=level, intensity=intensity), window, draws=60, rng=seed
    )
    assert_mean(list(map(len, patterns)), intensity * window.volume, intensity * window.volume)


@given(st.integers(1, 25), st.floats(0.01, 100), strategies.seeds())
def test_finite_ensembles_have_n_points_at_the_right_scale(n, scale, seed):
    whole = dpp.sample_many(make("truncated-ginibre", n=n, intensity=scale), draws=30, rng=seed)
    assert {points.shape for points in whole} == {(n, 2)}
    total = n * (n + 1) / 2  # a sum of independent Gamma(k) variables, by Kostlan's theorem
    assert_mean([np.pi * scale * (points**2).sum() for points in whole], total, total)
    confined = dpp.sample(make("conditioned-ginibre", n=n, radius=scale), rng=seed)
    assert len(confined) == n
    assert dpp.Ball(scale).contains(confined).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_kostlans_radii(method):
    patterns = dpp.sample_many(make("truncated-ginibre", n=6), draws=600, method=method, rng=1)
    squares = np.array([(points**2).sum(axis=1) for points in patterns])
    shapes = np.arange(1, 7)[:, None]
    assert_distribution(squares.max(axis=1), lambda t: special.gammainc(shapes, t).prod(axis=0))
    assert_distribution(
        squares.min(axis=1), lambda t: 1 - special.gammaincc(shapes, t).prod(axis=0)
    )
    # The trace of the matrix is Gaussian with variance n, which tests the angles jointly.
    assert_distribution([abs(as_complex(points).sum()) ** 2 / 6 for points in patterns], "expon")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_methods_agree_on_the_pair_correlation_in_a_shifted_disc(method):
    window, centers = dpp.Ball(3.2, (50, -20)), dpp.Ball(1.7, (50, -20))
    patterns = dpp.sample_many(
        make("beta-ginibre", beta=0.8, intensity=0.5), window, draws=350, method=method, rng=2
    )
    edges = np.array([1e-9, 0.35, 0.7, 1.5])
    assert_pair_counts(
        patterns, centers, edges, lambda r: 1 - np.exp(-np.pi * 0.5 / 0.8 * r**2), 0.5
    )
    assert_count_law(counts_in(dpp.Ball(2, (51, -20)), patterns), disc_eigenvalues(2, 0.8, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "method"),
    [(make("palm-ginibre", beta=0.9), method) for method in METHODS]
    + [(make("truncated-ginibre", n=4), method) for method in METHODS]
    + [(make("polyanalytic-ginibre", level=2), method) for method in METHODS[:2]]
    + [(make("conditioned-ginibre", n=6, radius=3), method) for method in METHODS[:2]],
)
def test_counts_in_a_box_follow_the_formula(kernel, method):
    window = dpp.Box((-0.5, -1.5), (2.2, 1))
    counts = list(map(len, dpp.sample_many(kernel, window, draws=500, method=method, rng=3)))
    assert_count_law(counts, nystrom_eigenvalues(kernel, window))


@pytest.mark.parametrize("name", ["beta-ginibre", "palm-ginibre"])
def test_map_coordinates_far_from_the_origin(name):
    kernel, near = make(name, beta=0.7, intensity=1), dpp.Box((0, 0), (3, 2))
    far = near.affine(1, (5e5, 4e6))
    exact = nystrom_eigenvalues(make("beta-ginibre", beta=0.7, intensity=1), near, 5)
    assert_count_law(list(map(len, dpp.sample_many(kernel, far, draws=200, rng=7))), exact)
    assert far.contains(dpp.sample(kernel, far, size=6, rng=7)).sum() == 6


def test_the_reference_count_law_of_beta_ginibre():
    eigenvalues = (
        make("beta-ginibre", beta=0.7, intensity=3 / np.pi)
        .spectrum(dpp.Ball(10), 1e-12)
        .eigenvalues
    )
    assert (eigenvalues.sum(), eigenvalues @ (1 - eigenvalues)) == pytest.approx(
        (300, 95.7222838638), rel=1e-10
    )


def test_the_conditioned_ensemble_has_truncated_gamma_radii():
    patterns = dpp.sample_many(make("conditioned-ginibre", n=5, radius=2), draws=800, rng=4)
    shapes = np.arange(1, 6)[:, None]
    largest = [5 / 4 * (points**2).sum(axis=1).max() for points in patterns]
    assert_distribution(
        largest, lambda t: (special.gammainc(shapes, t) / special.gammainc(shapes, 5)).prod(axis=0)
    )


def test_a_size_whose_eigenvalues_underflow():
    # In so small a disc the modes are 0 to n - 1 and the weight is flat: |z|² is Beta(k + 1, 1).
    patterns = dpp.sample_many(make("ginibre"), dpp.Ball(1e-4), size=60, draws=60, rng=5)
    assert_distribution(
        [(1e8 * (points**2).sum(axis=1).max()) ** (60 * 61 / 2) for points in patterns], "uniform"
    )


def test_a_size_far_below_the_mean():
    odds = np.array(
        [
            float(lower_gamma(k, 64) / mpmath.gammainc(k + 1, 64, mpmath.inf, regularized=True))
            for k in range(20)
        ]
    )
    shapes = np.arange(1, 21)[:, None]
    patterns = dpp.sample_many(make("ginibre"), dpp.Ball(8), size=1, draws=3000, rng=6)
    assert_distribution(
        [(points**2).sum() for points in patterns],
        lambda t: odds @ special.gammainc(shapes, t) / odds.sum(),
    )


def test_the_count_in_a_tilted_cap_of_the_spherical_ensemble():
    patterns = dpp.sample_many(dpp.make_kernel("spherical-ensemble", n=12), draws=600, rng=0)
    counts = (np.array(patterns) @ (0.6, 0, 0.8) > 0.3).sum(axis=1)
    assert_count_law(counts, special.betainc(np.arange(1, 13), np.arange(12, 0, -1), 0.35))


def test_a_subclass_of_ball_is_served_like_a_ball():
    class Disc(dpp.Ball):
        pass

    kernel = dpp.make_kernel("ginibre")
    points = dpp.sample(kernel, Disc(3), method="rejection", rng=0)
    assert np.allclose(points, dpp.sample(kernel, dpp.Ball(3), method="rejection", rng=0))


def test_thinning_to_nothing_leaves_a_mean_of_zero():
    nothing = dpp.thin(dpp.make_kernel("ginibre"), 0)
    assert dpp.theory.count_mean(nothing, dpp.Box((0, 0), (1, 1))) == 0
