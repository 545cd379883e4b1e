"""The log gas, against the classical ensembles, random matrices and the virial identities."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import dppcore as dpp
import laws
from dppcore import theory
from dppcore_polynomial import log_gas

slow = pytest.mark.slow
LINE, PLANE, INTEGERS = dpp.Euclidean(1), dpp.Euclidean(2), dpp.Lattice(1)


def squares(x):
    return (x**2).sum(axis=1)


@pytest.mark.parametrize(
    ("name", "parameters", "potential", "domain"),
    [
        ("gue", {"n": 1}, lambda x: x**2 / 2, None),
        ("gue", {"n": 60}, lambda x: x**2 / 2 + 1e3, None),
        ("gue", {"n": 250}, lambda x: x**2 / 2, None),
        ("laguerre", {"n": 30, "alpha": -0.7}, lambda x: x + 0.7 * np.log(x), None),
        ("laguerre", {"n": 20, "alpha": 0}, lambda x: np.where(x > 0, x, np.inf), LINE),
        (
            "jacobi",
            {"n": 40, "exponents": [[-0.5, 1.3]]},
            lambda x: 0.5 * np.log(1 - x) - 1.3 * np.log(1 + x),
            None,
        ),
        ("truncated-ginibre", {"n": 60}, squares, None),
    ],
)
def test_classical_potentials_give_the_built_in_kernels(name, parameters, potential, domain):
    wanted = dpp.make_kernel(name, **parameters)
    kernel = log_gas(potential, parameters["n"], domain or wanted.domain)
    x = dpp.sample(wanted, rng=0)
    sizes = np.sqrt(wanted.diagonal(x))
    assert abs((kernel(x, x) - wanted(x, x)) / np.outer(sizes, sizes)).max() < 1e-10


@pytest.mark.parametrize(
    ("potential", "virial", "edges"),
    [
        (lambda x: x**4 - 12 * x**2 + x, lambda x: 4 * x**4 - 24 * x**2 + x, [-5, 5]),
        (
            lambda x: (x**2 - 1e4) ** 2,
            lambda x: 4 * x**2 * (x**2 - 1e4),
            [-100.1, -99.9, 99.9, 100.1],
        ),
        (lambda x: abs(x - 0.3), lambda x: x * np.sign(x - 0.3), [-120, 0.3, 120]),
    ],
    ids=["uneven wells", "far wells", "kink"],
)
def test_the_virial_identity_on_the_line(potential, virial, edges):
    kernel = log_gas(potential, 12, LINE)
    rules = [dpp.Box(*ends).quadrature(0, 500) for ends in itertools.pairwise(edges)]
    terms = np.concatenate([w * kernel.diagonal(x) * virial(x[:, 0]) for x, w in rules])
    assert abs(terms.sum() - 12**2) < 1e-10 * abs(terms).sum()


def two_wells(centre, width, height):
    return lambda x: np.minimum(squares(x), squares(x - centre) / width**2 + height)


@pytest.mark.parametrize(
    ("centre", "width", "height", "landmarks"),
    [([300], 0.01, 0, []), ([1e4], 1, 3, []), ([30], 1e-4, 0, [30]), ([30, 40], 1, 3, [])],
)
def test_a_well_that_is_seldom_occupied_has_its_share(centre, width, height, landmarks):
    dim = len(centre)
    kernel = log_gas(two_wells(centre, width, height), 1, dpp.Euclidean(dim), landmarks=landmarks)
    wanted = np.pi ** (-dim / 2) / (1 + width**dim * np.exp(-height))
    assert np.isclose(kernel.diagonal(np.zeros((1, dim)))[0], wanted, 1e-10, 0)


@pytest.mark.parametrize(
    ("n", "centre", "width", "constant"),
    [(1, 1e6, 1, 0), (10, 5, 1e-5, 0), (10, 0, 1, -1e6), (10, 0, 1e-15, 0)],
)
def test_a_shift_or_a_scale_costs_only_its_rounding(n, centre, width, constant):
    kernel = log_gas(lambda x: ((x - centre) / width) ** 2 / 2 + constant, n, LINE)
    x = np.linspace(-2, 2, 9)[:, None]
    wanted = dpp.make_kernel("gue", n=n).diagonal(x) / width
    assert np.allclose(kernel.diagonal(centre + width * x), wanted, 1e-9, 0)  # 1e6 times rounding
    assert kernel.entry_error < 1e-9


def test_a_constant_potential_may_be_one_number():
    assert np.isclose(theory.intensity(log_gas(lambda x: 0, 2, dpp.Box(0, 1)), [1.0])[0], 4)


def test_the_virial_identity_in_the_plane():
    kernel = log_gas(lambda x: x[:, 0] ** 4 - 2 * x[:, 0] ** 2 + x[:, 1] ** 2 + x.prod(1), 9, PLANE)
    nodes, weights = dpp.Box((-4, -9), (4, 9)).quadrature(0, 150)
    x, y = nodes.T
    virial = 4 * x**4 - 4 * x**2 + 2 * y**2 + 2 * x * y
    assert np.isclose(weights @ (kernel.diagonal(nodes) * virial), 9 * 10, 1e-10, 0)


@pytest.mark.parametrize(("domain", "shape"), [(LINE, 8**2 / 4), (PLANE, 8 * 9 / 4)], ids=str)
def test_a_homogeneous_energy_is_a_gamma_variable(domain, shape):
    def potential(x):
        return (x**4 * np.arange(1, domain.dim + 1)).sum(axis=1)

    patterns = dpp.sample_many(log_gas(potential, 8, domain), draws=2000, rng=0)
    laws.assert_distribution([potential(x).sum() for x in patterns], stats.gamma(shape).cdf)


def test_the_elliptic_gas_has_the_law_of_its_random_matrix():
    tau, rng = 0.6, np.random.default_rng(0)
    kernel = log_gas(lambda x: x**2 @ [1 / (1 + tau), 1 / (1 - tau)], 6, PLANE)
    entries = rng.standard_normal((2, 3000, 6, 6, 2)) @ [1, 1j]
    first, second = (entries + entries.conj().swapaxes(2, 3)) / 2
    z = np.linalg.eigvals(np.sqrt((1 + tau) / 2) * first + 1j * np.sqrt((1 - tau) / 2) * second)
    for window in dpp.Ball(1, (1, 0)), dpp.Box((-5, 0.5), (1, 3)):
        counts = laws.counts_in(window, np.stack([z.real, z.imag], axis=2))
        laws.assert_count_law(counts, kernel.spectrum(window).eigenvalues)


def test_the_integers_follow_the_density():
    def potential(x):
        return np.where((x >= -2) & (x <= 4) & (x != 1), np.sin(x) + x / 2, np.inf)

    law = {
        s: np.prod(np.diff(list(itertools.combinations(s, 2))) ** 2)
        * np.exp(-potential(np.array(s)).sum())
        for s in itertools.combinations(range(-2, 5), 3)
    }
    draws = dpp.sample_many(log_gas(potential, 3, INTEGERS), draws=3000, rng=0)
    laws.assert_subset_law([x[:, 0] for x in draws], laws.normalised(law))
    with pytest.raises(dpp.KernelError, match="room for 7 points, but only 6"):
        log_gas(potential, 7, INTEGERS)


def test_sites_that_are_all_but_full_keep_their_digits():
    kernel = log_gas(lambda x: special.gammaln(x + 1) - x * np.log(3), 80, INTEGERS)
    sites = np.arange(300)[:, None]
    # The sum of the points is 0 + 1 + ... + 79, plus a Poisson variable of mean 80 times 3.
    assert np.isclose(sites[:, 0] @ kernel.diagonal(sites), 80 * 79 / 2 + 240, 1e-12, 0)


def test_a_heavy_tail_is_the_circle_in_other_coordinates():
    x = np.array([[0.0], [0.7], [-30.0], [1e4]])
    found = log_gas(lambda x: 7 * np.log1p(x**2), 7, LINE).diagonal(x)
    assert np.allclose(found, 7 / np.pi / (1 + x[:, 0] ** 2), 1e-10, 0)


def test_an_excluded_interval_conditions_on_a_hole():
    kernel = log_gas(lambda x: np.where(abs(x - 0.3) < 0.4, np.inf, x**2 / 2), 6, LINE)
    wanted = dpp.given(dpp.make_kernel("gue", n=6), [], dpp.Box(-0.1, 0.7))
    x = np.linspace(-4, 4, 23)[:, None]
    assert np.allclose(kernel.diagonal(x), wanted.diagonal(x), 0, 1e-9)
    assert not (abs(np.array(dpp.sample_many(kernel, draws=200, rng=0)) - 0.3) < 0.4).any()


@pytest.mark.parametrize("is_domain", [True, pytest.param(False, marks=slow)])
def test_a_wall_in_the_plane(is_domain):
    domain = dpp.Ball(2) if is_domain else PLANE
    kernel = log_gas(lambda x: np.where(squares(x) <= 4, squares(x), np.inf), 5, domain)
    k = np.arange(5)
    wanted = (1 / special.factorial(k) / special.gammainc(k + 1, 4)).sum() / np.pi / np.e
    assert np.isclose(theory.intensity(kernel, [0.6, 0.8])[0], wanted, 1e-8, 0)


@pytest.mark.parametrize(
    ("potential", "n", "domain", "cause"),
    [
        (lambda x: x**3, 3, LINE, "confine"),
        (lambda x: x**2 - 1e-6 * x**4, 3, LINE, "must confine"),
        (lambda x: np.where(abs(x) < 1, -np.inf, x**2), 3, LINE, "-inf"),
        (lambda x: (x**2).sum(), 3, dpp.Box(0, 1), "axis=1"),
        (lambda x: 0 * x, 1, LINE, "confine"),
        (lambda x: 2.5 * np.log1p(x**2), 3, LINE, "confine"),
        (lambda x: x[:, 0] ** 2, 3, PLANE, "confine"),
        (lambda x: -np.exp(x), 3, LINE, "confine"),
        (lambda x: x, 3, INTEGERS, "confine"),
        (lambda x: np.log(x), 3, dpp.Box(0, 1), "cannot be integrated"),
        (lambda x: x - np.log(x), 3, LINE, "NaN"),
        (lambda x: np.full(len(x), np.inf), 3, LINE, "finite somewhere"),
        (lambda x: x**2, 3, PLANE, "one real number"),
        (squares, 0, LINE, "n must"),
        (squares, 10**7, LINE, "lower n"),
        (squares, 3, dpp.Euclidean(3), "domain must"),
        (2.0, 3, LINE, "potential must be a function"),
    ],
)
def test_a_refusal_names_its_cause(potential, n, domain, cause):
    with pytest.raises(dpp.InputError, match=cause):
        log_gas(potential, n, domain)
