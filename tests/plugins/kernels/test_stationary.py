import re

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import dppcore as dpp
import dppcore_stationary as stationary
from laws import assert_count_law, assert_mean, assert_pair_counts, counts_in, nystrom_eigenvalues

make = dpp.make_kernel
SHAPES = {
    "gaussian": {},
    "matern": {"nu": 1.5},
    "cauchy": {"nu": 3.0},
    "bessel": {"sigma": 4.0},
    "power-exponential": {"nu": 3.0},
}


def member(name, dim=2, share=0.95, intensity=1.0, **shape):
    known = {"intensity": intensity, "dim": dim, **SHAPES[name], **shape}
    return make(name, scale=share * make(name, scale=1e-9, **known).largest_scale, **known)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("name", SHAPES)
def test_the_kernel_is_the_fourier_transform_of_its_spectral_density(name, dim):
    kernel = member(name, dim, intensity=2.0)
    surface = 2 * np.pi ** (dim / 2) / special.gamma(dim / 2)
    for r in (0, 0.2, 0.7):

        def integrand(k, r=r):
            wave = special.hyp0f1(dim / 2, -((np.pi * k * r) ** 2))
            return (
                np.exp(kernel.log_spectral_density(np.array([k]))[0])
                * surface
                * k ** (dim - 1)
                * wave
            )

        exact = sum(
            integrate.quad(integrand, a, b, limit=400, full_output=1)[0]
            for a, b in ((0, 3), (3, 30), (30, 300))
        )
        assert kernel(np.zeros((1, dim)), r * np.eye(dim)[:1])[0, 0] == pytest.approx(
            exact, abs=2e-6
        )


@pytest.mark.parametrize(
    ("name", "largest"),
    [
        ("gaussian", np.pi**-0.5),
        ("matern", (6 * np.pi) ** -0.5),
        ("cauchy", (3 / np.pi) ** 0.5),
        ("bessel", np.pi**-0.5),
        ("power-exponential", (np.pi * special.gamma(5 / 3)) ** 0.5),
    ],
)
def test_a_scale_too_large_is_refused_with_one_that_works(name, largest):
    with pytest.raises(dpp.KernelError, match="at most") as refusal:
        make(name, intensity=1, scale=1.001 * largest, **SHAPES[name])
    named = float(re.search(r"at most (\S+)", str(refusal.value))[1])
    assert make(name, intensity=1, scale=named, **SHAPES[name]).scale == pytest.approx(
        largest, rel=2e-5
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_power_exponential_matches_its_two_closed_forms(dim):
    y = np.concatenate([[0], np.geomspace(1e-6, 1e4, 200)])
    first, second = (
        make("power-exponential", intensity=1e-3, scale=1, nu=nu, dim=dim).correlation(y)
        for nu in (1, 2)
    )
    assert first == pytest.approx(
        (1 + (2 * np.pi * y) ** 2) ** (-(dim + 1) / 2), rel=1e-7, abs=1e-17
    )
    assert second == pytest.approx(np.exp(-((np.pi * y) ** 2)), abs=1e-13)


@pytest.mark.parametrize("nu", [0.05, 0.5, 7, 24, 50])
def test_matern_matches_mpmath_near_zero_and_far_out(nu):
    y = np.array([1e-200, 1e-12, 1e-4, 0.5, 30, 1e12])
    exact = [
        float(2 ** (1 - mpmath.mpf(nu)) * x**nu * mpmath.besselk(nu, x) / mpmath.gamma(nu))
        for x in map(mpmath.mpf, y)
    ]
    assert member("matern", nu=nu).correlation(y) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("dim", [1, 2])
def test_counts_in_the_whole_window_follow_the_true_restriction(name, dim):
    kernel, window = member(name, dim), dpp.Box([3] * dim, [5.5] * dim)
    patterns = dpp.sample_many(kernel, window, draws=200, rng=dim)
    assert all(window.contains(points).all() for points in patterns)
    assert_count_law(list(map(len, patterns)), nystrom_eigenvalues(kernel, window, 10))


@pytest.mark.parametrize("name", SHAPES)
def test_three_dimensions(name):
    window = dpp.Ball(1, (5, 5, 5))
    patterns = dpp.sample_many(member(name, 3, 0.5), window, draws=15, tolerance=1e-3, rng=3)
    assert all(window.contains(points).all() for points in patterns)
    assert_mean(list(map(len, patterns)), window.volume, window.volume)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "shells"])
def test_opposite_ends_repel_on_a_torus_and_not_in_a_box(method):
    kernel, ends = member("gaussian", 1, 1.0), (dpp.Box(0, 0.3), dpp.Box(4.7, 5))
    for window, second in ((dpp.Box(0, 5), ends[1]), (dpp.Torus(5), dpp.Box(-0.3, 0))):
        patterns = dpp.sample_many(kernel, window, draws=2500, method=method, rng=4)
        (x, w), (y, v) = ends[0].quadrature(20), second.quadrature(20)
        mean = 0.09 - w @ kernel(x, y) ** 2 @ v
        assert_mean(counts_in(ends[0], patterns) * counts_in(ends[1], patterns), mean, mean * 1.6)


def test_the_padded_torus_matches_the_kernel_within_the_tolerance():
    kernel, window = member("cauchy", nu=2.0), dpp.Box((0, 0), (3, 2))
    spectrum = kernel.spectrum(kernel.cover(window, 1e-5), 1e-5)
    x = np.vstack([window.uniform(10, rng=0), *window.bounds])
    modes = spectrum.modes(x, np.arange(len(spectrum.eigenvalues)))
    assert (
        abs((modes * spectrum.eigenvalues) @ modes.T - kernel(x, x)).max()
        <= spectrum.error_bound
        <= 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0.03, 0.5])
def test_a_heavy_spectral_tail_loses_no_points_and_no_repulsion(nu):
    kernel, torus = member("matern", 2, 1.0, nu=nu), dpp.Torus((8, 8))
    sampler = dpp.Sampler(kernel, dpp.Box((0, 0), (2, 2)) if nu < 0.1 else torus)
    assert sampler.method == "shells"
    patterns = list(dpp.iter_samples(sampler, draws=12 if nu < 0.1 else 200, rng=5))
    assert_mean(list(map(len, patterns)), sampler.window.volume, sampler.window.volume)
    if nu == 0.5:
        edges = np.array([1e-12, 0.1, 0.25, 0.6])
        assert_pair_counts(
            patterns, torus, edges, lambda r: 1 - np.exp(-2 * r / kernel.scale), 1, 8
        )


@pytest.mark.slow
def test_shells_select_each_frequency_with_its_eigenvalue():
    # The eigenvalues are just small enough for Poisson hits, where -log(1 - λ) is furthest from λ.
    kernel = make("gaussian", intensity=1, scale=0.16, dim=1)
    eigenvalues = 0.16 * np.pi**0.5 * np.exp(-((0.16 * np.pi * np.arange(-999, 1000) / 100) ** 2))
    patterns = dpp.sample_many(kernel, dpp.Torus(100), draws=80, method="shells", rng=0)
    assert_count_law(list(map(len, patterns)), eigenvalues)


def test_frequencies_beyond_float64_are_added_as_independent_points():
    kernel = make("matern", intensity=1, scale=0.05, nu=0.02)  # a third of its mass lies out there
    counts = list(map(len, dpp.sample_many(kernel, dpp.Box((0, 0), (4, 4)), draws=150, rng=6)))
    assert_mean(counts, 16, 16)


def test_an_inhomogeneous_intensity():
    kernel = stationary.inhomogeneous(member("gaussian", intensity=4.0), lambda x: 2 * x[:, 0])
    part = dpp.Box((1, 0), (2, 2))
    patterns = dpp.sample_many(kernel, dpp.Box((0, 0), (2, 2)), draws=300, rng=7)
    assert_mean(counts_in(part, patterns), 6, 6)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(kernel, part, 10))
    with pytest.raises(dpp.InputError, match="raise the kernel's intensity"):
        dpp.sample(kernel, dpp.Box((0, 0), (5, 5)), rng=0)
