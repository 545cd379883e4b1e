"""Kernels from their functions, against closed forms, enumeration and the built-in kernels."""

import itertools
import math
from typing import Annotated

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
import laws
from dppcore import theory
from dppcore.core import registry
from dppcore.testing import check_family, check_kernel

slow = pytest.mark.slow
LINE, PLANE, SPACE = (dpp.Euclidean(dim) for dim in (1, 2, 3))
HALF_LINE, UNIT = dpp.Box(0, np.inf), dpp.Box(0, 1)


def powers(n, root):
    def functions(x):
        z = x @ [[1], [1j]] if x.shape[1] == 2 else x
        return z ** np.arange(n) * root(z)

    return functions


def hermite(n):
    k = np.arange(n)
    norms = np.sqrt(2.0**k * special.factorial(k) * np.sqrt(np.pi))
    return lambda x: special.eval_hermite(k, x) * np.exp(-(x**2) / 2) / norms


def gue(n: Annotated[int, dpp.Parameter("Points.", at_least=1, typical=(1, 5))], width=1.0):
    """A Gaussian ensemble."""
    return dpp.from_functions(powers(n, lambda x: np.exp(-((x / width) ** 2) / 4)), LINE)


def muttalib(n):
    """The density Π (x_i - x_j) (x_i² - x_j²) Π exp(-x_i)."""
    k = np.arange(n)
    return dpp.from_functions(lambda x: x**k, HALF_LINE, duals=lambda x: x ** (2 * k) * np.exp(-x))


BUILT_IN = {
    "gue": (powers(12, lambda x: np.exp(-(x**2) / 4)), {"n": 12}),
    "laguerre": (powers(6, lambda x: x**-0.3 * np.exp(-x / 2)), {"n": 6, "alpha": -0.6}),
    "jacobi": (
        powers(7, lambda x: (1 - x) ** -0.25 * (1 + x) ** 0.65),
        {"n": 7, "exponents": [[-0.5, 1.3]]},
    ),
    "truncated-ginibre": (powers(15, lambda z: np.exp(-(abs(z) ** 2) / 2)), {"n": 15}),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_monomials_give_the_built_in_kernels(name):
    functions, parameters = BUILT_IN[name]
    wanted = dpp.make_kernel(name, **parameters)
    kernel, x = dpp.from_functions(functions, wanted.domain), dpp.sample(wanted, rng=0)
    assert abs(kernel(x, x) - wanted(x, x)).max() < 1e-10 * wanted.diagonal(x).max()
    assert kernel.entry_error < 1e-10


@pytest.mark.parametrize(
    "window", [dpp.Box(-1, 0.5), dpp.Box(2, np.inf), dpp.Box(7, 8), dpp.Box(-1e6, 1e6)], ids=str
)
def test_a_part_of_the_domain_has_the_built_in_count_law(window):
    kernel, wanted = gue(5), dpp.make_kernel("gue", n=5)
    assert np.allclose(
        theory.count_pmf(kernel, window), theory.count_pmf(wanted, window)[:6], 0, 1e-8
    )
    assert np.isclose(
        kernel.spectrum(window).eigenvalues.sum(), theory.count_mean(wanted, window), 1e-8, 0
    )


def test_a_disc_has_the_eigenvalues_of_ginibre():
    kernel = dpp.from_functions(BUILT_IN["truncated-ginibre"][0], PLANE)
    found = kernel.spectrum(dpp.Ball(3), 1e-10).eigenvalues
    assert np.allclose(found, special.gammainc(np.arange(1, 16), 9), 0, 1e-10)


def test_fermions_in_a_trap_have_the_exact_law_of_their_energy_and_their_centre():
    shells = np.array([k for k in itertools.product(range(3), repeat=3) if sum(k) < 3])
    kernel = dpp.from_functions(
        lambda x: (x[:, None] ** shells).prod(axis=2) * np.exp(-(x**2).sum(1, keepdims=True) / 2),
        SPACE,
    )
    points = np.array(dpp.sample_many(kernel, draws=1500, rng=0))
    # By scaling, Σ |x|² is a gamma variable whose shape is the energy. The centre is Gaussian.
    laws.assert_distribution((points**2).sum(axis=(1, 2)), lambda t: special.gammainc(30, t))
    laws.assert_distribution(points.sum(axis=1).ravel() / np.sqrt(5), special.ndtr)


def test_occupations_are_the_eigenvalues():
    chances = special.expit(4 - np.arange(25) / 2)
    kernel = dpp.from_functions(hermite(25), LINE, occupations=chances)
    patterns = dpp.sample_many(kernel, draws=1500, rng=0)
    laws.assert_count_law(np.array([len(x) for x in patterns]), chances)
    window = dpp.Box(-1, 2)
    formula = lambda x, y: (hermite(25)(x) * chances) @ hermite(25)(y).T  # noqa: E731
    laws.assert_count_law(
        laws.counts_in(window, patterns), laws.nystrom_eigenvalues(formula, window, 10)
    )
    assert len(dpp.sample(kernel, size=3, rng=0)) == 3


def test_steps_are_located():
    edges = np.array([0, 0.21, 0.5004, 0.77, 1])
    kernel = dpp.from_functions(lambda x: x > edges[:-1], UNIT)
    assert np.allclose(kernel.diagonal(edges[1:, None] - 0.01), 1 / np.diff(edges), 1e-10, 0)
    points = np.sort(np.array(dpp.sample_many(kernel, draws=300, rng=0))[..., 0])
    laws.assert_distribution(((points - edges[:-1]) / np.diff(edges)).ravel(), lambda t: t)


def test_a_narrow_peak_beside_a_wide_one_gets_its_share():
    centre = np.array([2.427, 2.918])

    def function(x):
        return np.exp(-(x**2).sum(axis=1) / 2) + 3 * np.exp(-30 * ((x - centre) ** 2).sum(axis=1))

    kernel, peak = dpp.from_functions(function, PLANE, landmarks=[centre]), dpp.Ball(0.3, centre)
    nodes, weights = peak.quadrature(0, 30)
    total = np.pi * (1 + 9 / 60 + 6 / 30.5 * np.exp(-15 / 30.5 * centre @ centre))
    points = np.concatenate(dpp.sample_many(kernel, draws=1000, rng=0))
    laws.assert_probability(peak.contains(points), weights @ function(nodes) ** 2 / total)


@slow
def test_a_light_peak_at_a_landmark_lies_under_the_envelope():
    centre, rng = np.array([1.3, -0.7]), np.random.default_rng(0)

    def function(x):
        return np.exp(-(x**2).sum(axis=1) / 2) + 4 * np.exp(-1250 * ((x - centre) ** 2).sum(axis=1))

    spectrum = dpp.from_functions(function, PLANE, landmarks=[centre]).spectrum(PLANE)
    points, envelope = spectrum.proposal(np.arange(1)).draw(100_000, rng)
    assert dpp.Ball(0.02, centre).contains(points).sum() > 50
    assert (spectrum.mode_density(points, np.arange(1)) <= envelope).all()


def test_a_biorthogonal_density_is_never_made_of_rounding():
    kernel = dpp.from_functions(lambda x: x ** [0, 1, 2], UNIT, duals=lambda x: x ** [0, 2, 4])
    x, powers = np.array([[0.2], [0.5], [0.9]]), np.arange(3)
    moments = 1 / (1 + powers[:, None] + 2 * powers)
    density = np.linalg.det(x**powers @ (x ** (2 * powers)).T) / np.linalg.det(moments)
    assert theory.log_density(kernel, x) == pytest.approx(np.log(density), abs=3e-6)
    for pairs in itertools.combinations(x, 2):
        with pytest.raises(dpp.ToleranceError):
            theory.log_density(kernel, pairs)


def test_orbitals_with_a_cusp():
    def orbitals(x):
        r = np.linalg.norm(x, axis=1, keepdims=True)
        return np.hstack([np.exp(-r), (2 - r) * np.exp(-r / 2), x * np.exp(-r / 2)])

    at_centre = dpp.from_functions(orbitals, SPACE).diagonal(np.zeros((1, 3)))
    assert np.isclose(at_centre[0], (1 + 1 / 8) / np.pi, 1e-10, 0)


@pytest.mark.parametrize(
    ("domain", "functions", "intensity"),
    [
        (dpp.Sphere(), lambda x: x + x[:, :1], 3 / (4 * np.pi)),
        (dpp.Torus([2.0]), lambda x: np.exp(1j * np.pi * x * np.arange(4)).cumsum(axis=1), 2),
        (dpp.Box([0] * 4, [2] * 4), lambda x: np.ones(len(x)), 1 / 16),
        (dpp.Layers(UNIT, 2), lambda x: np.column_stack([np.ones(len(x)), x[:, 1]]), 1),
        (dpp.Polygon([[0, 0], [2, 0], [0, 2]]), lambda x: np.exp(1j * x[:, 0]), 1 / 2),
    ],
    ids=["sphere", "torus", "four axes", "layers", "triangle"],
)
def test_other_domains(domain, functions, intensity):
    kernel = dpp.from_functions(functions, domain)
    points = dpp.sample(kernel, rng=0)
    assert len(points) == round(intensity * domain.volume)
    assert np.allclose(kernel.diagonal(points), intensity, 1e-10, 0)


@pytest.mark.parametrize("has_duals", [False, True])
def test_items_follow_the_determinants(has_duals):
    x = np.arange(1.0, 7)[:, None]
    left, right = x ** np.arange(3), x ** (np.arange(3) / 2) / special.factorial(x)
    duals = (lambda items: right[items]) if has_duals else None
    kernel = dpp.from_functions(lambda items: left[items], dpp.Items(6), duals=duals)
    other = right if has_duals else left
    subsets = itertools.combinations(range(6), 3)
    law = {s: np.linalg.det(left[list(s)]) * np.linalg.det(other[list(s)]) for s in subsets}
    method = "biorthogonal" if has_duals else "auto"
    draws = dpp.sample_many(kernel, draws=1000, method=method, rng=0)
    laws.assert_subset_law(draws, laws.normalised(law))


def test_powers_of_sites_do_not_wrap_around():
    def charlier(x):
        return x ** np.array([0, 1, 14]) * np.exp((x * np.log(20) - special.gammaln(x + 1)) / 2)

    sites = np.arange(200)[:, None]
    values = charlier(sites.astype(float))
    wanted = (np.linalg.qr(values / abs(values).max(axis=0))[0] ** 2).sum(axis=1)
    kernel = dpp.from_functions(charlier, dpp.Lattice(1))
    assert np.allclose(kernel.diagonal(sites), wanted, 0, 1e-12)
    assert dpp.sample(kernel, rng=0).shape == (3, 1)


def test_two_families_have_the_exact_law():
    kernel = muttalib(3)
    sampler = dpp.Sampler(kernel)
    assert sampler.method == "biorthogonal"
    assert any("negative" in sentence for sentence in sampler.assumptions)
    points = np.array([sampler.draw(rng=seed)[:, 0] for seed in range(1000)])
    # The density is homogeneous of degree 9, times exp(-Σ x).
    laws.assert_distribution(points.sum(axis=1), lambda t: special.gammainc(12, t))
    orders = np.arange(3)[:, None] + 2 * np.arange(3) + 1
    for lower, upper in (0, 0.3), (1, 4), (3, 9):
        part = special.gamma(orders) * np.subtract(
            *special.gammainc(orders, [[[upper]], [[lower]]])
        )
        chances = np.linalg.eigvals(np.linalg.solve(special.gamma(orders), part))
        counts = ((points > lower) & (points < upper)).sum(axis=1)
        laws.assert_probability(counts == 0, np.prod(1 - chances).real)
        laws.assert_mean(counts, chances.sum().real, (chances * (1 - chances)).sum().real)


def test_two_families_have_exact_values():
    kernel, window = muttalib(3), dpp.Box(1, 4)
    orders = np.arange(3)[:, None] + 2 * np.arange(3) + 1
    shares = special.gammainc(orders, 4) - special.gammainc(orders, 1)
    part = np.linalg.solve(special.gamma(orders), special.gamma(orders) * shares)
    assert np.isclose(theory.count_mean(kernel, window), part.trace(), 1e-8, 0)
    assert np.isclose(theory.count_variance(kernel, window), (part - part @ part).trace(), 0, 1e-7)
    hole = np.linalg.slogdet(np.eye(3) - part)[1]
    assert np.isclose(theory.log_hole_probability(kernel, window), hole, 1e-7, 0)
    x = np.array([[0.5], [2.0], [7.0]])
    density = np.linalg.det(x ** np.arange(3)) * np.linalg.det(x ** (2 * np.arange(3)) * np.exp(-x))
    wanted = np.log(density / np.linalg.det(special.gamma(orders)))
    assert np.isclose(theory.log_density(kernel, x), wanted, 0, 1e-6)
    assert np.allclose(theory.count_pmf(kernel)[:4], [0, 0, 0, 1], 0, 1e-8)


def gaussian(x):
    return np.exp(-(x**2))


@pytest.mark.parametrize(
    ("functions", "domain", "options", "cause"),
    [
        (lambda x: np.hstack([x, x**2, x - x**2]), UNIT, {}, "independent.*column 2"),
        (lambda x: np.hstack([x, 0 * x]), UNIT, {}, "independent.*column 1"),
        (lambda x: x ** np.arange(25), UNIT, {}, "independent"),
        (lambda x: np.outer(x, [1, 2]), dpp.Items(5), {}, "independent"),
        (lambda x: x ** np.arange(3), LINE, {}, "cannot be integrated"),
        (lambda x: (1 + x**2) ** -0.25, LINE, {}, "cannot be integrated"),
        (lambda x: x**-0.5, UNIT, {}, "integra"),
        (lambda x: (1 - x) ** -0.6, UNIT, {}, "integra"),
        (np.exp, LINE, {}, "square integrable"),
        (lambda x: np.sqrt(x) * gaussian(x), LINE, {}, "NaN"),
        (lambda x: 1 / (1 + abs(x)), dpp.Lattice(1), {}, "cannot be summed"),
        (lambda x: np.array([x[:, 0], x[:, 0] ** 2]), UNIT, {}, "transpose"),
        ([gaussian], UNIT, {}, "column_stack"),
        (gaussian, (0, 1), {}, "domain must be a Window"),
        (powers(3, gaussian), LINE, {"occupations": [1, 0.5, 0.2]}, "orthonormal"),
        (hermite(3), LINE, {"occupations": [1, 0.5]}, "occupations must be 3"),
        (hermite(2), LINE, {"occupations": [1.5, 0.5]}, r"\[0, 1\]"),
        (hermite(2), LINE, {"duals": hermite(3)}, "as many"),
        (hermite(2), LINE, {"duals": hermite(2), "occupations": [1, 1]}, "either"),
        (lambda x: x ** np.arange(2), UNIT, {"duals": lambda x: np.cos(x * [0, 4])}, "negative"),
        (gaussian, LINE, {"duals": lambda x: x + 1}, "negative"),
        (gaussian, LINE, {"duals": lambda x: x}, "integrates to 0"),
    ],
)
def test_a_refusal_names_its_cause(functions, domain, options, cause):
    with pytest.raises(dpp.InputError, match=cause):
        dpp.from_functions(functions, domain, **options)


def test_a_far_function_is_refused_until_it_has_a_landmark():
    def functions(x):
        return np.hstack([hermite(2)(x), hermite(1)(x - 3000)])

    with pytest.raises(dpp.KernelError, match="landmarks"):
        dpp.from_functions(functions, LINE)
    points = dpp.sample(dpp.from_functions(functions, LINE, landmarks=[3000]), rng=0)
    assert sorted(np.round(points[:, 0] / 3000)) == [0, 0, 1]


def test_transforms_agree_with_those_of_a_built_in_kernel():
    window = dpp.Box(0.5, 2)
    for change in (
        lambda k: dpp.palm(k, [[0.3]]),
        lambda k: dpp.thin(k, lambda x: 1 / (1 + x[:, 0] ** 2)),
        lambda k: dpp.dilate(k, 2),
        lambda k: dpp.given(k, [-0.5], dpp.Box(-1, 0)),
    ):
        kernels = change(gue(4)), change(dpp.make_kernel("gue", n=4))
        found, wanted = (theory.count_variance(kernel, window) for kernel in kernels)
        assert np.isclose(found, wanted, 0, 1e-7)
        assert len(dpp.sample(kernels[0], rng=0)) <= 4


def test_a_function_is_registered_with_its_parameters(monkeypatch):
    monkeypatch.setattr(registry, "plugins", registry.Registry())
    assert dpp.register_kernel("mine", gue) is gue
    assert dpp.sample(dpp.make_kernel("mine", n=3, width=2), rng=0).shape == (3, 1)
    with pytest.raises(dpp.InputError, match="n must"):
        dpp.make_kernel("mine", n=0)
    with pytest.raises(dpp.InputError, match="takes n, width"):
        dpp.make_kernel("mine")
    dpp.register_kernel("wrong", lambda: 3)
    with pytest.raises(dpp.PluginError, match="must return a Kernel"):
        dpp.make_kernel("wrong")


@slow
def test_a_registered_function_is_fitted(monkeypatch):
    def trap(width: Annotated[float, dpp.Parameter("Width.", above=0.5, below=3)], count=6):
        return gue(count, width)

    monkeypatch.setattr(registry, "plugins", registry.Registry())
    dpp.register_kernel("trap", trap)
    x = dpp.sample(trap(1.5), rng=0)
    fit = dpp.stats.fit(x, dpp.Box(-30, 30), "trap", method="likelihood")
    # By scaling, the likelihood is greatest where Σ x² = (n width)².
    assert fit.parameters == {"width": pytest.approx(np.linalg.norm(x) / 6, 1e-2), "count": 6}


@slow
def test_the_harness_passes_a_family():
    reports = check_family(gue, examples=2, draws=200)
    assert {"count", "repulsion", "pickling"} <= {x for report in reports for x in report.passed}


@slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: muttalib(3),
        lambda: dpp.from_functions(hermite(6), LINE, occupations=np.linspace(1, 0, 6)),
        lambda: dpp.from_functions(powers(4, lambda z: np.exp(-(abs(z) ** 4))), PLANE),
    ],
    ids=["duals", "occupations", "plane"],
)
def test_the_harness_passes(make):
    assert {"count", "repulsion"} <= set(check_kernel(make(), draws=300).passed)


@slow
def test_the_harness_passes_a_projection_given_a_window():
    kernel = dpp.given(dpp.make_kernel("truncated-ginibre", n=5), [[0.1, 0.2]], dpp.Ball(0.7))
    assert {"count", "repulsion", "envelope"} <= set(check_kernel(kernel, draws=100).passed)


@pytest.mark.parametrize(
    ("domain", "root", "most"),
    [(UNIT, np.ones_like, 14), (dpp.Box(-1, 1), np.ones_like, 28), (LINE, gaussian, 43)],
)
def test_the_manual_s_numbers_of_monomials(domain, root, most):
    assert dpp.from_functions(powers(most, root), domain).entry_error < 1e-6
    with pytest.raises(dpp.KernelError, match="independent"):
        dpp.from_functions(powers(most + 2, root), domain)


@pytest.mark.parametrize("power", [-0.25, -0.45])
def test_a_lone_function_may_have_a_pole_at_an_end(power):
    kernel = dpp.from_functions(lambda x: x**power, UNIT)
    assert theory.intensity(kernel, [1.0]) == pytest.approx(1 + 2 * power, rel=1e-8)


def test_functions_may_overflow_in_pythons_own_arithmetic():
    def functions(x):
        return np.array([[math.exp(-t * t / 2), t / math.cosh(t)] for t in x[:, 0].tolist()])

    kernel = dpp.from_functions(functions, dpp.Euclidean(1))
    exact = math.exp(-1) / math.sqrt(math.pi) + 6 / (math.pi * math.cosh(1)) ** 2
    assert theory.intensity(kernel, [[1.0]]) == pytest.approx(exact, rel=1e-10)


def test_functions_on_a_lattice_may_use_the_sites_as_indices():
    table = np.random.default_rng(0).normal(size=(6, 2))
    kernel = dpp.from_functions(
        lambda x: np.where((x >= 0) & (x < 6), table[x[:, 0].clip(0, 5)], 0), dpp.Lattice(1)
    )
    sites = np.arange(6)[:, None]
    np.testing.assert_allclose(kernel(sites, sites), table @ np.linalg.pinv(table), atol=1e-13)
