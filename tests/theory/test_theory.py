import itertools

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import dppcore as dpp
from dppcore import theory
from formulas import Formula, Sine, as_complex, ginibre_formula
from laws import disc_eigenvalues, likelihood_law, normalised, nystrom_eigenvalues

make = dpp.make_kernel
GINIBRE = make("ginibre")
R = np.array([0, 0.2, 0.9, 2.5])


def test_second_order_functions_of_beta_ginibre():
    kernel, c = make("beta-ginibre", beta=0.6, intensity=2), 2 * np.pi / 0.6
    assert theory.pair_correlation(kernel, R) == pytest.approx(1 - np.exp(-c * R**2), abs=1e-14)
    assert theory.k_function(kernel, R) == pytest.approx(
        np.pi * (R**2 + np.expm1(-c * R**2) / c), rel=1e-10
    )
    assert theory.structure_factor(kernel, 4 * R) == pytest.approx(
        1 - 0.6 * np.exp(-4 * R**2 / c), abs=1e-10
    )
    assert theory.j_function(kernel, R) == pytest.approx(
        1 / (0.4 + 0.6 * np.exp(-c * R**2)), rel=1e-10
    )
    assert theory.joint_intensity(kernel, [[0, 0], [0.2, 0]]) == pytest.approx(
        4 * (1 - np.exp(-c * 0.04))
    )
    assert theory.intensity(kernel, [[1, 1]]).tolist() == [2]
    assert isinstance(theory.k_function(kernel, 1), float)


def test_k_sees_a_repulsion_of_very_short_range():
    kernel = make("beta-ginibre", beta=1e-8)
    assert np.pi - theory.k_function(kernel, 1.0) == pytest.approx(np.pi * 1e-8, rel=1e-4)


def test_structure_factors_with_slow_decay_and_on_a_torus():
    k = np.array([0, 0.5, 2 * np.pi, 9])
    assert theory.structure_factor(Sine(), k) == pytest.approx(
        np.minimum(k / (2 * np.pi), 1), abs=1e-7
    )
    assert theory.structure_factor(make("cue", n=5), [0, 1, 3, 8]) == pytest.approx(
        [0, 0.2, 0.6, 1], abs=1e-12
    )


def test_the_pair_correlation_on_the_sphere():
    exact = 1 - ((1 + 3 * np.cos(R)) / 4) ** 2
    assert theory.pair_correlation(make("spherical-harmonics", degree=1), R) == pytest.approx(
        exact, abs=1e-12
    )


@pytest.mark.parametrize("sides", [(3,), (2.5, 1), (1, 2, 3), (1e-7, 3), (2, 1e-7, 1)])
def test_the_count_variance_in_a_box_against_a_product_of_error_functions(sides):
    kernel = make("gaussian", intensity=1, scale=0.5, dim=len(sides))
    s, rate = np.array(sides), np.sqrt(2) / 0.5
    squares = (
        s * np.sqrt(np.pi) / rate * special.erf(rate * s) + np.expm1(-((rate * s) ** 2)) / rate**2
    )
    assert theory.count_variance(kernel, dpp.Box(0 * s, s)) == pytest.approx(
        s.prod() - squares.prod(), rel=1e-9
    )


def test_counts_in_a_polygon_and_for_a_varying_intensity():
    triangle, kernel = dpp.Polygon([(0, 0), (3, 0), (0, 3)]), make("palm-ginibre")
    eigenvalues = nystrom_eigenvalues(kernel, triangle, 5)
    assert theory.count_mean(kernel, triangle) == pytest.approx(eigenvalues.sum(), rel=1e-9)
    assert theory.count_variance(kernel, triangle) == pytest.approx(
        eigenvalues @ (1 - eigenvalues), rel=1e-8
    )


def test_the_count_law_keeps_its_far_tails():
    law, eigenvalues = theory.count_pmf(GINIBRE, dpp.Ball(4)), disc_eigenvalues(4)
    k = np.arange(len(law))
    assert (law.sum(), law @ k, law @ (k - 16) ** 2) == pytest.approx(
        (1, 16, eigenvalues @ (1 - eigenvalues))
    )
    assert np.log(law[0]) == pytest.approx(
        np.log(special.gammaincc(np.arange(1, 200), 16)).sum(), rel=1e-12
    )


@pytest.mark.slow
def test_holes_far_beyond_double_precision():
    with mpmath.workdps(30):
        exact = mpmath.fsum(
            mpmath.log(mpmath.gammainc(k, 1600, mpmath.inf, regularized=True))
            for k in range(1, 2000)
        )
    assert theory.log_hole_probability(GINIBRE, dpp.Ball(40)) == pytest.approx(
        float(exact), rel=1e-10
    )
    s = np.pi * 15  # Dyson's expansion for the sine kernel
    dyson = (
        -(s**2) / 2
        - np.log(s) / 4
        + np.log(2) / 12
        + 3 * float(mpmath.zeta(-1, derivative=1))
        + 1 / (32 * s**2)
    )
    assert theory.log_hole_probability(
        make("fermi-sphere-limit", dim=1), dpp.Box(0, 30)
    ) == pytest.approx(dyson, abs=1e-6)
    with mpmath.workdps(400):  # a Toeplitz determinant
        entries = [
            [(i == j) - 2 / mpmath.pi * mpmath.sinc(2 * (i - j)) for j in range(30)]
            for i in range(30)
        ]
        toeplitz = float(mpmath.log(mpmath.det(mpmath.matrix(entries))))
    assert theory.log_hole_probability(make("cue", n=30), dpp.Box(0, 4)) == pytest.approx(
        toeplitz, rel=1e-10
    )


def test_a_hole_that_cannot_be_computed_is_an_error():
    with pytest.raises(dpp.ToleranceError, match="cannot be computed"):
        theory.log_hole_probability(Sine(), dpp.Box(0, 20))


def test_nearest_neighbour_functions_of_ginibre():
    k, t = np.arange(200)[:, None], R[1:] ** 2
    tails = special.gammaincc(k + 1, t)
    hazards = np.exp(k * np.log(t) - t - special.gammaln(k + 1)) / tails
    for first, (exclusion, density, conditional) in enumerate(
        [
            (theory.void_exclusion, theory.void_density, theory.void_conditional),
            (theory.particle_exclusion, theory.particle_density, theory.particle_conditional),
        ]
    ):
        empty, rate = tails[first:].prod(axis=0), hazards[first:].sum(axis=0)
        assert exclusion(GINIBRE, R) == pytest.approx([1, *empty], rel=1e-10)
        assert conditional(GINIBRE, R) == pytest.approx([1 - first, *rate], rel=1e-9)
        assert density(GINIBRE, R) == pytest.approx([0, *(2 * R[1:] * empty * rate)], rel=1e-9)


def test_two_fermions_on_a_circle():
    kernel, r = make("cue", n=2), np.array([0.5, 2, 3.1])
    assert theory.particle_exclusion(kernel, r) == pytest.approx(
        1 - (r - np.sin(r)) / np.pi, rel=1e-8
    )
    assert theory.mean_nearest_neighbor(kernel) == pytest.approx(np.pi / 2 + 2 / np.pi, rel=1e-7)


@pytest.mark.parametrize(
    ("dim", "n", "limit"), [(2, 109, 0.7690645), (3, 123, 0.8227553), (4, 137, 0.8854658)]
)
def test_finite_fermi_spheres_approach_the_limit(dim, n, limit):
    kernel = make("fermi-sphere", n=n, dim=dim)
    assert theory.particle_exclusion(kernel, 0.5) == pytest.approx(limit, rel=3e-3)
    if n == 109:
        ball = dpp.Ball(1.2)
        assert np.exp(kernel.precise_hole(ball)) == pytest.approx(
            [theory.void_exclusion(kernel, 1.2), theory.particle_exclusion(kernel, 1.2)], rel=1e-8
        )


@pytest.mark.parametrize(
    "matrix",
    [[[2, 1, 0], [1, 2, 1], [0, 1, 1]], [[1, 1, 0], [-1, 1, 2], [0, -2, 1]], np.ones((3, 3))],
)
def test_finite_probabilities_against_enumeration(matrix):
    kernel, law = make("l-ensemble", matrix=matrix), likelihood_law(matrix)
    assert {s: np.exp(theory.log_density(kernel, s)) for s in law} == pytest.approx(law, abs=1e-12)
    singles = normalised(law, lambda s: len(s) == 1)
    assert {s: np.exp(theory.log_density(kernel, s, size=1)) for s in singles} == pytest.approx(
        singles
    )
    assert theory.log_density(kernel, [0, 1], size=1) == -np.inf
    by_size = [sum(p for s, p in law.items() if len(s) == k) for k in range(4)]
    pmf = theory.count_pmf(kernel)
    assert np.pad(pmf, (0, 4 - len(pmf))) == pytest.approx(by_size, abs=1e-12)
    assert theory.count_mean(kernel) == pytest.approx(np.arange(4) @ by_size)
    assert theory.papangelou(kernel, [0, 1, 2], [1]) == pytest.approx(
        [law[0, 1] / law[1,], 0, law[1, 2] / law[1,]], abs=1e-10
    )


def test_the_density_of_the_truncated_ensemble_is_a_vandermonde():
    kernel = make("truncated-ginibre", n=30)
    points = dpp.sample(kernel, rng=0)
    z = as_complex(points)
    exact = (
        sum(2 * np.log(abs(a - b)) for a, b in itertools.combinations(z, 2)) - (abs(z) ** 2).sum()
    )
    exact -= 30 * np.log(np.pi) + special.gammaln(np.arange(1, 31)).sum()
    assert theory.log_density(kernel, points) == pytest.approx(exact, rel=1e-10)
    assert theory.log_density(kernel, points[1:]) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 2, 49, 60])
def test_the_janossy_density_where_eigenvalues_round_to_one(count):
    disc = dpp.Ball(7)
    points = dpp.sample(GINIBRE, disc, size=count, rng=1)
    with mpmath.workdps(80):
        outside = [mpmath.gammainc(k + 1, 49, mpmath.inf) for k in range(170)]
        z = [mpmath.mpc(*point) for point in points]
        powers = [
            [
                x**k / mpmath.sqrt(mpmath.pi * tail) * mpmath.exp(-(abs(x) ** 2) / 2)
                for k, tail in enumerate(outside)
            ]
            for x in z
        ]
        gram = (
            mpmath.matrix([[mpmath.fdot(a, b, conjugate=True) for b in powers] for a in powers])
            if count
            else mpmath.eye(1)
        )
        exact = mpmath.log(mpmath.det(gram).real) + mpmath.fsum(
            mpmath.log(tail / mpmath.factorial(k)) for k, tail in enumerate(outside)
        )
    assert theory.log_density(GINIBRE, points, disc) == pytest.approx(float(exact), rel=1e-10)


def test_the_numerical_density_and_the_papangelou_intensity():
    disc = dpp.Ball(2)
    points, new = dpp.sample(GINIBRE, disc, rng=2), disc.uniform(3, rng=3)
    base = theory.log_density(GINIBRE, points, disc)
    assert theory.log_density(Formula(ginibre_formula), points, disc) == pytest.approx(
        base, abs=1e-6
    )
    ratios = [np.exp(theory.log_density(GINIBRE, np.vstack([points, x]), disc) - base) for x in new]
    assert theory.papangelou(GINIBRE, new, points, disc) == pytest.approx(ratios, rel=1e-8)
    assert theory.log_density(GINIBRE, points[[0, 0]], disc) == -np.inf


def test_the_density_given_one_point_integrates_to_one():
    window = dpp.Box(0, 1.5)
    nodes, weights = window.quadrature(2, 3)
    assert weights @ [
        np.exp(theory.log_density(Sine(), [x], window, size=1)) for x in nodes
    ] == pytest.approx(1, abs=1e-6)


def test_bounds_hold_and_have_their_published_form():
    lost = theory.truncation_distance(GINIBRE, dpp.Ball(6), 64)
    assert lost == pytest.approx(disc_eigenvalues(6)[64:].sum(), rel=1e-9)
    assert (
        lost <= theory.truncation_bound(6, 2) == pytest.approx(np.sqrt(2 / np.pi) * 6 * np.exp(-4))
    )
    assert theory.count_pmf(GINIBRE, dpp.Ball(6))[:25].sum() <= theory.count_shortfall_bound(6, 1)
    assert theory.eigenvalue_distance_bound([0.9, 0.5, 0.1], [0.8, 0.6]) == pytest.approx(0.3)
    assert theory.poisson_distance_bound(0.2, 10) == pytest.approx(5)
    assert theory.superposition_distance_bound([0.1, 0.2], 0.5) == pytest.approx(0.66)

    def mass(k, low, high):
        return integrate.quad(
            lambda r: r ** (2 * k + 1) * np.exp(-(r**2)), low, high, epsabs=0, epsrel=1e-13
        )[0]

    kept = [
        mass(k, max(min(k**0.5, 3) - 2, 0), min(k**0.5 + 2, 3)) / mass(k, 0, 3) for k in range(25)
    ]
    bounds = theory.ring_bounds(3, 2)
    assert (bounds.total_variation, bounds.published) == pytest.approx(
        (np.sqrt(1 - np.prod(kept)), -np.log(kept).sum())
    )


def test_distances_between_patterns():
    first, second = X = np.random.default_rng(0).random((2, 5, 2))
    best = min(
        ((first - second[list(order)]) ** 2).sum() for order in itertools.permutations(range(5))
    )
    assert theory.matching_distance(*X) == pytest.approx(np.sqrt(best / 2))
    assert theory.matching_distance(first, second[1:]) == np.inf
    assert theory.symmetric_difference(first[:4], first[:0:-1]) == 2
    assert theory.symmetric_difference([], [1, 2]) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.pair_correlation(make("palm-ginibre"), 1), "stationary"),
        (
            lambda: theory.void_exclusion(
                dpp.palm(make("gaussian", intensity=1, scale=0.3), [[1.5, 0]]), 2
            ),
            "stationary",
        ),
        (
            lambda: theory.log_density(
                make("l-ensemble", matrix=[[1e15, 1e15], [-1e15, 1e15]]), [0]
            ),
            "cannot be computed",
        ),
        (lambda: theory.void_exclusion(make("bergman"), 0.1), "stationary"),
        (lambda: theory.number_variance(Formula(lambda x, y: 2 * Sine()(x, y), 1), 3), "outside"),
        (lambda: theory.structure_factor(Formula(lambda x, y: 2 * Sine()(x, y), 1), 1), "outside"),
        (lambda: theory.k_function(GINIBRE, -1), "r must be at least 0"),
        (lambda: theory.void_exclusion(make("cue", n=3), 4), "at most 3.14"),
        (lambda: theory.count_mean(GINIBRE), "window is required"),
        (lambda: theory.log_density(GINIBRE, [[3, 0]], dpp.Ball(1)), "must lie in"),
        (lambda: theory.structure_factor(make("cue", n=3), [0.5]), "whole multiples"),
        (lambda: theory.mean_nearest_neighbor(make("fermi-sphere", n=1)), "half a period"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call()
