"""Kernels that are not Hermitian, from their formulas."""

import itertools

import mpmath
import numpy as np
import pytest

import dppcore as dpp
import laws
import skew
from dppcore import theory
from dppcore.formulas.balance import balanced
from dppcore.testing import check_kernel
from dppcore.windows.layers import layer_count
from dppcore_tree.algorithms.density import log_density
from dppcore_tree.algorithms.determinants import log_hole, traces
from dppcore_tree.build import build_tree, builder_for
from dppcore_tree.method import TreeMethod
from dppcore_tree.sites import builder as sites
from formulas import Formula, OnDomain, ginibre_formula

slow = pytest.mark.slow
PEARCEY = Formula(skew.pearcey_formula, 1)


def eulerian(n):
    """The law of the number of descents among n + 1 things."""
    law = np.ones(1)
    for size in range(2, n + 2):
        k = np.arange(size)
        law = ((k + 1) * np.append(law, 0) + (size - k) * np.append(0, law)) / size
    return law


@pytest.mark.parametrize(
    ("kernel", "window", "most_points"),
    [
        (skew.descents(60), None, 4),
        (skew.lozenges(9), dpp.Box((0, 0), (8, 7)), 6),
        (skew.muttalib_borodin(4), None, 1),
        (skew.extended_sine([0, 0.6]), dpp.Box(0, 2), 1),
    ],
    ids=["items", "lattice", "interval", "layers"],
)
def test_a_deep_tree_gives_the_values_of_a_dense_matrix(kernel, window, most_points):
    window = kernel.resolve_window(window)
    tree = build_tree(builder_for(kernel, window, False), 1e-7, most_points)
    assert tree.cells >= 4
    points, (nodes, weights) = dpp.sample(kernel, window, rng=0), window.quadrature(10, 20)
    with np.errstate(all="ignore"):
        matrix = kernel(nodes, nodes) * weights
        if window.is_discrete:
            bordered = matrix - np.diag(~window._mask(points))
        else:
            every = np.vstack([points, nodes])
            bordered = kernel(every, every) * np.append(np.ones(len(points)), weights)
            bordered -= np.diag(np.arange(len(every)) >= len(points))
    assert np.allclose(traces(tree.root), [matrix.trace(), (matrix * matrix.T).sum()], 1e-7)
    assert np.isclose(log_density(tree, points), np.linalg.slogdet(bordered)[1], 0, 1e-5)
    if layer_count(window):
        assert np.isclose(log_hole(tree), np.linalg.slogdet(np.eye(len(nodes)) - matrix)[1])


@slow
def test_a_biorthogonal_pair_has_its_printed_density():
    kernel = skew.muttalib_borodin(2, theta=1.5, alpha=0.5)
    patterns = np.array(dpp.sample_many(kernel, draws=600, rng=0))[..., 0]

    def integral(function):
        def density(x, y):
            return function(x, y) * (x - y) * (x**1.5 - y**1.5) * mpmath.sqrt(x * y)

        return mpmath.fp.quad(density, [0, 1], [0, 1])

    total = integral(lambda x, y: 1)
    for statistic in (lambda x, y: x + y, lambda x, y: (x - y) ** 2):
        mean = integral(statistic) / total
        variance = integral(lambda x, y, f=statistic: f(x, y) ** 2) / total - mean**2
        laws.assert_mean(statistic(*patterns.T), float(mean), float(variance))
    wanted = 0.6 * (0.8**1.5 - 0.2**1.5) * 0.4 / (total / 2)
    assert np.isclose(theory.log_density(kernel, [[0.2], [0.8]]), np.log(float(wanted)))


@slow
def test_pearcey_counts_follow_the_fredholm_determinant():
    patterns = dpp.sample_many(PEARCEY, dpp.Box(-10, 10), draws=500, rng=1)
    for part in (dpp.Box(-1.5, 1.5), dpp.Box(-7, 4), dpp.Box(5, 10)):
        (x, u), (y, _) = part.quadrature(4, 20), part.quadrature(4, 20)
        matrix = (PEARCEY(x, y + 1e-5) + PEARCEY(x, y - 1e-5)) / 2 * u
        eigenvalues = np.linalg.eigvals(matrix)
        law = theory.counts.bernoulli_sum(eigenvalues, 1 - eigenvalues)
        counts = laws.counts_in(part, patterns)
        for count in range(8):
            laws.assert_probability(counts == count, law[count])
        assert np.allclose(theory.count_pmf(PEARCEY, part, tolerance=1e-6)[:8], law[:8], 0, 1e-5)


def test_exact_values_between_two_times():
    kernel, part = skew.extended_sine([0, 0.3]), dpp.Box(0, 1.5)
    nodes, weights = dpp.Layers(part, 2).quadrature(10, 20)
    with np.errstate(all="ignore"):
        eigenvalues = np.linalg.eigvals(kernel(nodes, nodes) * weights)
    kernel, law = (
        dpp.make_kernel("extended-sine", times=[0, 0.3]),
        np.poly(1 - 1 / eigenvalues[:20]),
    )
    law = (law * eigenvalues[:20].prod())[::-1].real
    assert np.isclose(theory.count_mean(kernel, part), 3)
    assert np.isclose(theory.count_variance(kernel, part), eigenvalues @ (1 - eigenvalues))
    assert np.isclose(theory.log_hole_probability(kernel, part), np.log1p(-eigenvalues).sum().real)
    assert np.allclose(theory.count_pmf(kernel, part)[:8], law[:8], 0, 1e-7)


@pytest.mark.parametrize("n", [150, pytest.param(3200, marks=slow)])
def test_a_lopsided_gauge_costs_no_digits(n):
    kernel = skew.descents(n)
    law = theory.count_pmf(kernel)
    assert np.allclose(law, eulerian(n)[: len(law)], 0, 1e-8)
    assert np.isclose(theory.count_variance(kernel), (n + 2) / 12)


def test_balancing_undoes_a_wild_gauge():
    rng, sites = np.random.default_rng(0), np.arange(300)[:, None]
    plain = skew.descents(300)(sites[:, 0], sites[:, 0])
    logs = rng.normal(scale=20, size=300)
    tame = balanced(plain * np.exp(logs[:, None] - logs), sites)
    assert abs(tame).max() <= 0.5
    assert np.allclose(tame * tame.T, plain * plain.T)


@slow
def test_a_gauge_that_magnifies_errors_is_not_blamed_on_the_kernel(monkeypatch):
    monkeypatch.setattr(sites, "balanced_form", lambda kernel, *_: kernel)
    with pytest.raises(dpp.ToleranceError, match="magnifies errors"):
        dpp.sample(skew.descents(600), method=TreeMethod(20))


@slow
def test_lozenges_have_their_neighbours_across_cells():
    kernel, side = skew.lozenges(32), 32
    sampler = dpp.Sampler(kernel, dpp.Box((1, 1), (side, side)), method=TreeMethod(64))
    taken = np.zeros((400, side + 1, side + 1), dtype=bool)
    for seed, pattern in enumerate(taken):
        pattern[tuple(sampler.draw(rng=seed).T)] = True
    for place, step in itertools.product([(16, 16), (8, 24), (3, 5)], [(1, 0), (0, 1), (1, 1)]):
        pair = np.array([place, np.add(place, step)])
        laws.assert_probability(taken[:, *pair.T].all(axis=1), np.linalg.det(kernel(pair, pair)))


def test_a_size():
    assert len(dpp.sample(skew.descents(40), size=18, rng=0)) == 18
    assert len(dpp.sample(skew.muttalib_borodin(4), dpp.Box(0, 0.5), size=2, rng=0)) == 2


def test_one_far_coupling_that_goes_one_way_is_found():
    def formula(x, y):
        coupling = np.outer(x == 3, y == 700) - np.outer(x == 700, y == 3) * 1.0
        return 0.5 * (x[:, None] == y) + 0.5 * coupling

    sampler = dpp.Sampler(OnDomain(formula, dpp.Items(800)), method=TreeMethod(100))
    patterns = [sampler.draw(rng=seed) for seed in range(30)]
    assert all((3 in x) == (700 in x) for x in patterns)


def _skewed(strength):
    return lambda x, y: np.sinc(x - y.T) * (1 + strength * np.tanh(x - y.T))


def _cycle(x, y):
    """Its pairs are possible, and its triples are not."""
    return 0.3 * (x[:, None] == y) - 0.6 * ((y - x[:, None]) % 3 == 1) * (x[:, None] // 3 == y // 3)


@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        (
            Formula(
                lambda x, y: np.sinc(x - y.T) * (1 + np.tanh(x - y.T) ** 2 + np.tanh(x - y.T) / 3),
                1,
            ),
            dpp.Box(0, 9),
        ),
        (Formula(lambda x, y: 1.5 * _skewed(0.3)(x, y), 1), dpp.Box(0, 30)),
        (OnDomain(lambda x, y: 3.2 * skew.descents(50)(x, y) ** 2, dpp.Items(50)), None),
        (OnDomain(_cycle, dpp.Items(3)), None),
        (OnDomain(_cycle, dpp.Items(90)), None),
    ],
)
def test_a_negative_probability_is_an_error(kernel, window):
    with pytest.raises(dpp.KernelError, match="defines no process"):
        dpp.sample(kernel, window, rng=0)


@pytest.mark.parametrize(
    "function", [theory.count_pmf, theory.count_variance, theory.log_hole_probability]
)
def test_theory_refuses_a_formula_that_defines_no_process(function):
    matrix = np.array([[0.5, 0.9], [-0.9, 0.5]])
    with pytest.raises(dpp.KernelError, match="defines no process"):
        function(OnDomain(lambda x, y: matrix[x[:, None], y], dpp.Items(2)))


def test_a_rare_pattern_is_not_called_impossible():
    with pytest.raises(dpp.ToleranceError):
        theory.log_density(skew.descents(30), np.arange(30))
    assert theory.log_density(dpp.make_kernel("carries", n=30, base=2), [3, 4]) == -np.inf


@slow
@pytest.mark.parametrize(("theta", "alpha"), [(2, -0.5), (0.5, 0)])
def test_a_power_at_the_end_of_an_interval(theta, alpha):
    kernel = skew.muttalib_borodin(3, theta, alpha)
    assert {len(x) for x in dpp.sample_many(kernel, draws=20, rng=0)} == {3}
    i = np.arange(3)
    powers = theta * i[:, None] + i + alpha + 1
    share = np.linalg.solve(1 / powers, 0.5**powers / powers)
    variance = theory.count_variance(kernel, dpp.Box(0, 0.5), tolerance=1e-6)
    assert np.isclose(variance, np.trace(share - share @ share))


def test_rounding_beside_a_palm_point_is_refused_plainly():
    """There the kernel is a difference of equal numbers, which is Hermitian to few digits."""
    window = dpp.Ball(1e-6 / 3, [1 / 6])
    sea = dpp.make_kernel("fermi-sphere-limit", dim=1, intensity=3)
    with pytest.raises(dpp.InputError, match="negligible all over the window"):
        dpp.sample(dpp.palm(sea, window.uniform(1, rng=0)), window, tolerance=1e-4)


def test_what_is_not_supported_is_said():
    plane = Formula(lambda x, y: ginibre_formula(x, y) * (1 + 0.1 * np.tanh(x[:, :1] - y[:, 0])))
    with pytest.raises(dpp.KernelError, match="supported on items, lattices, intervals"):
        dpp.sample(plane, dpp.Ball(3))
    jump = Formula(lambda x, y: 0.3 * np.exp(-abs(x - y.T)) * (1 + np.sign(x - y.T) / 2), 1)
    with pytest.raises(dpp.KernelError, match="must be smooth"):
        dpp.sample(jump, dpp.Box(0, 3))


@slow
@pytest.mark.parametrize(
    "kernel",
    [
        skew.descents(9),
        skew.lozenges(9),
        skew.muttalib_borodin(3),
        dpp.palm(skew.muttalib_borodin(4), [[0.5]]),
    ],
    ids=["items", "lattice", "interval", "palm"],
)
def test_the_harness_passes(kernel):
    assert {"count", "repulsion"} <= set(check_kernel(kernel, draws=400).passed)
