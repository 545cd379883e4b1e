"""Kernels whose support is found by a search."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import dppcore as dpp
from dppcore import theory
from formulas import Formula, Sine, hermite_formula
from laws import assert_count_law, counts_in

Box, inf = dpp.Box, math.inf


@dataclass(frozen=True)
class Charlier(dpp.Kernel):
    """Two points, from the first two orthonormal polynomials of a Poisson law."""

    mean: float = 20.0
    domain = dpp.Lattice(1)

    def modes(self, x):
        polynomials = np.hstack([np.ones(x.shape), (x - self.mean) / self.mean**0.5])
        return np.sqrt(stats.poisson.pmf(x, self.mean)) * polynomials

    def __call__(self, x, y):
        return self.modes(x) @ self.modes(y).T

    def eigenvalues(self, first, last):
        modes = self.modes(np.arange(first, last + 1)[:, None])
        return np.linalg.eigvalsh(modes.T @ modes)


@dataclass(frozen=True)
class OnSites(dpp.Kernel):
    formula: object
    domain: dpp.Window = dpp.Lattice(1)  # noqa: RUF009

    def __call__(self, x, y):
        return self.formula(x, y)


def test_a_lattice_kernel_with_finitely_many_points_needs_no_window():
    patterns = dpp.sample_many(Charlier(), draws=500, rng=0)
    assert {len(points) for points in patterns} == {2}
    assert_count_law(counts_in(Box(15.5, 22.5), patterns), Charlier().eigenvalues(16, 22))
    assert len(dpp.sample(dpp.palm(Charlier(), [[20]]), rng=0)) == 1
    assert theory.count_mean(Charlier(5000)) == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize(
    ("window", "sites"),
    [(Box(30, inf), (30, 500)), (Box(-inf, 10.5), (0, 10)), (Box(150, inf), (150, 500))],
)
def test_half_lines_of_a_lattice(window, sites):
    eigenvalues = Charlier().eigenvalues(*sites)
    hole = theory.log_hole_probability(Charlier(), window)
    assert hole == pytest.approx(np.log1p(-eigenvalues).sum(), abs=1e-8)
    mean = theory.count_mean(Charlier(), window)
    assert mean == pytest.approx(eigenvalues.sum(), rel=1e-8, abs=0)


def test_a_half_line_beyond_the_support_is_empty():
    assert dpp.sample(Charlier(), Box(2000, inf), rng=0).shape == (0, 1)


def test_the_support_in_two_dimensions_and_in_layers():
    product = OnSites(
        lambda x, y: Charlier()(x[:, :1], y[:, :1]) * (x[:, 1:] == 0) * (y[:, 1] == 0)
    )
    for domain in (dpp.Lattice(2), dpp.Layers(dpp.Lattice(1), 3)):
        assert theory.count_mean(OnSites(product.formula, domain)) == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize(
    "formula", [lambda x, y: np.sinc((x - y.T) / 2) / 2, lambda x, y: (x == y.T) / (2.0 + x * x)]
)
def test_a_lattice_kernel_that_does_not_die_away_needs_a_bounded_window(formula):
    with pytest.raises(dpp.InputError, match=r"window is required.*fades too slowly"):
        dpp.sample(OnSites(formula))
    with pytest.raises(dpp.InputError, match="window must be bounded"):
        dpp.sample(OnSites(formula), Box(0, inf))


def says_searched(sampler):
    return any("support was found by a search" in sentence for sentence in sampler.assumptions)


def two_clusters(x, y):
    far = np.exp(-((x - 3000) ** 2 + (y.T - 3000) ** 2) / 2) / np.pi**0.5
    return hermite_formula(8)(x, y) + far


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "rejection", "chain", "tree"])
def test_a_sampler_says_that_the_support_was_searched_for(method):
    assert says_searched(dpp.Sampler(Formula(two_clusters, 1), method=method))


@pytest.mark.slow
def test_the_advice_about_a_far_cluster_works():
    @dataclass(frozen=True)
    class Marked(Formula):
        landmarks = (3000,)

    assert len(dpp.sample(Marked(two_clusters, 1), rng=0)) == 9


def test_only_a_search_is_reported():
    hermite = Formula(hermite_formula(3), 1)
    assert says_searched(dpp.Sampler(Charlier()))
    assert says_searched(dpp.Sampler(dpp.thin(hermite, 0.5), Box(-1e4, 1e4)))
    assert not says_searched(dpp.Sampler(Charlier(), Box(0, 100)))
    assert not says_searched(dpp.Sampler(Sine(), Box(0, 5)))
    assert not says_searched(dpp.Sampler(dpp.make_kernel("gue", n=3), Box(0, inf)))


@pytest.mark.parametrize(
    "transform",
    [
        lambda kernel: kernel,
        lambda kernel: dpp.thin(kernel, 0.5),
        lambda kernel: dpp.dilate(kernel, 2),
        lambda kernel: dpp.palm(kernel, [[0.3]]),
    ],
)
def test_a_spectrum_carries_the_assumption_of_a_search(transform):
    kernel = transform(Formula(hermite_formula(3), 1))
    assert says_searched(kernel.spectrum(Box(-1e4, 1e4)))
    assert kernel.spectrum(Box(-1, 1)).assumptions == ()
