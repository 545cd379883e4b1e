"""Finite Ginibre ensembles as an infinite one with a rim."""

import numpy as np
import pytest
from scipy.special import gammainc

import dppcore as dpp
import laws
from dppcore.testing import check_kernel
from dppcore_ginibre import rim

make, slow = dpp.make_kernel, pytest.mark.slow


def both(n):
    return [make("truncated-ginibre", n=n), make("conditioned-ginibre", n=n, radius=n**0.5)]


@pytest.mark.parametrize("kernel", both(150), ids=["truncated", "conditioned"])
def test_the_rim_is_the_kernel_given_the_disc(kernel):
    split = rim._Split.of(dpp.Request(kernel, kernel.domain, None, 1e-6, False))
    orders, points = np.arange(1, 151), dpp.sample(kernel, method="rejection", rng=0)
    inside = points[np.hypot(*points.T) < split.radius]
    outside = points[np.hypot(*points.T) > split.radius]
    # In the kernel's modes: those that vanish at the disc's points, made orthonormal outside it.
    modes = lambda x: kernel.spectrum(kernel.domain).modes(x, orders - 1)  # noqa: E731
    vanishing = np.linalg.svd(modes(inside))[2][len(inside) :].conj().T
    own = gammainc(orders, split.radius**2) / gammainc(orders, split.support**2)
    gram, values = vanishing.conj().T * (1 - own) @ vanishing, modes(outside) @ vanishing
    found = rim._RimSpectrum(split, inside @ [1, 1j], 1e-11).modes(outside, None)
    assert np.allclose(
        found @ found.conj().T, values @ np.linalg.solve(gram, values.conj().T), 0, 1e-7
    )
    every = gammainc(np.arange(1, 600), split.radius**2)
    assert abs(every - np.pad(own, (0, 449))).sum() <= split.error <= 1e-6


@slow
@pytest.mark.parametrize("kernel", both(300), ids=["truncated", "conditioned"])
def test_radii_are_kostlans_and_points_repel_across_the_seam(kernel):
    patterns, orders = dpp.sample_many(kernel, draws=120, method="rim", rng=1), np.arange(1, 301)
    assert {len(x) for x in patterns} == {300}
    norms = gammainc(orders, kernel._powers.support**2)
    for radius in (13, 14, 15, 16, 17, 17.3):
        coins = gammainc(orders, radius**2) / norms
        laws.assert_count_law(laws.counts_in(dpp.Ball(radius), patterns), coins)
    # These discs lie beyond each other's range.
    places = 14.2 * np.exp(2j * np.pi * np.arange(8) / 8)
    discs = [dpp.Ball(2, (z.real, z.imag)) for z in places]
    counts = np.concatenate([laws.counts_in(disc, patterns) for disc in discs])
    laws.assert_count_law(counts, laws.nystrom_eigenvalues(kernel, discs[0]))


@slow
def test_the_harness_passes_it():
    kernel, window = make("truncated-ginibre", n=50, intensity=2), dpp.Ball(1, (2.2, 0))
    assert "conditional_density" in check_kernel(kernel, window, method="rim", draws=300).passed


@pytest.mark.parametrize("kernel", both(400), ids=["truncated", "conditioned"])
def test_the_formula_in_the_bulk_is_the_sum_over_the_modes(kernel):
    x, y = dpp.Ball(9.99).uniform(40, rng=0), dpp.Ball(20).uniform(200, rng=1)
    left, right = (kernel.spectrum(kernel.domain).modes(z, np.arange(400)) for z in (x, y))
    assert np.allclose(kernel(x, y), left @ right.conj().T, 0, 1e-12)
    assert np.allclose(kernel.diagonal(y), (abs(right) ** 2).sum(axis=1), 0, 1e-12)


def test_a_window_in_the_bulk_needs_no_rim():
    kernel = make("truncated-ginibre", n=10**6)
    assert dpp.Sampler(kernel, dpp.Ball(3, (900, 0)), method="rim")._plan.draw.split is None
    with pytest.raises(dpp.NotApplicableError, match="no bulk"):
        dpp.sample(make("truncated-ginibre", n=20), method="rim")
