"""Finite Ginibre ensembles and the spherical one, ring by ring."""

import numpy as np
import pytest
from scipy.special import betainc, gammainc

import dppcore as dpp
import laws
from dppcore.testing import check_kernel
from dppcore_ginibre import ring_method, rings

make, slow = dpp.make_kernel, pytest.mark.slow


def both(n):
    return [make("truncated-ginibre", n=n), make("conditioned-ginibre", n=n, radius=n**0.5)]


@pytest.mark.parametrize(
    ("weight", "kernel", "radius"),
    [
        (rings.Gaussian(150, np.inf), both(150)[0], 9.5),
        (rings.Gaussian(150, 150**0.5), both(150)[1], 8.0),
        (rings.Stereographic(700, 1e7), make("spherical-ensemble", n=700), 0.5),
    ],
    ids=["truncated", "conditioned", "spherical"],
)
def test_a_ring_has_the_kernel_given_the_disc(weight, kernel, radius):
    points, orders = dpp.sample(kernel, method="rejection", rng=0), np.arange(weight.n)
    z = points[:, :2] @ [1, 1j] / (1 + points[:, 2] if kernel.domain == dpp.Sphere() else 1)
    inside = z[abs(z) < radius]
    ring = rings.Ring(weight, inside, radius, 1e-11, np.random.default_rng(0))
    near = z[abs(z) > radius]
    near = near[np.argsort(abs(near))[:30]]  # where no power that a coin could leave out is alive

    def modes(w):
        logs = np.outer(np.log(w), orders) - weight.log_masses(orders) / 2
        return np.exp(logs + weight.log_root(abs(w))[:, None])

    # Those that vanish at the disc's points, made orthonormal outside it.
    vanishing = np.linalg.svd(modes(inside))[2][len(inside) :].conj().T
    masses = weight.tails(orders, radius) - weight.tails(orders, weight.support)
    gram, values = vanishing.conj().T * masses @ vanishing, modes(near) @ vanishing
    wanted = values @ np.linalg.solve(gram, values.conj().T)
    found = ring.modes(np.column_stack([near.real, near.imag]), None)
    assert abs(found @ found.conj().T - wanted).max() < 1e-7 * abs(wanted).max()


@pytest.mark.parametrize("kernel", both(150), ids=["truncated", "conditioned"])
def test_the_disc_differs_from_the_infinite_ensemble_by_its_error(kernel):
    disc, orders = ring_method._Disc.of(kernel, 1e-6), np.arange(1, 600)
    every = gammainc(orders, disc.radius**2)
    own = np.where(
        orders <= 150, every / gammainc(np.minimum(orders, 150), disc.weight.support**2), 0
    )
    assert abs(every - own).sum() <= disc.error <= 1e-6


@slow
def test_caps_of_the_sphere_hold_sums_of_coins():
    patterns = np.array(
        dpp.sample_many(make("spherical-ensemble", n=800), draws=50, method="rings", rng=2)
    )
    orders = np.arange(800)

    def coins(height):
        return betainc(orders + 1, 800 - orders, (1 - height) / 2)

    for height in np.linspace(-0.9, 0.9, 19):
        laws.assert_count_law((patterns[..., 2] > height).sum(axis=1), coins(height))
    # Small caps all along a meridian, some across each seam. They lie beyond each other's range.
    angles = np.arange(0, 2 * np.pi - 0.3, 0.33)
    centers = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    laws.assert_count_law((patterns @ centers.T > 0.997).sum(axis=1).ravel(), coins(0.997))


@slow
@pytest.mark.parametrize("kernel", both(300), ids=["truncated", "conditioned"])
def test_radii_are_kostlans_and_points_repel_across_the_seam(kernel):
    patterns, orders = dpp.sample_many(kernel, draws=120, method="rings", rng=1), np.arange(1, 301)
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


def test_the_powers_of_a_confined_ensemble_all_lie_within_its_support():
    weight, orders, rng = rings.Gaussian(8, 2.0), np.arange(1, 9), np.random.default_rng(0)
    patterns = [rings.completed(weight, np.empty(0, complex), 0.0, 1e-11, rng) for _ in range(60)]
    assert {len(z) for z in patterns} == {8}
    coins = gammainc(orders, 1.6**2) / gammainc(orders, 2.0**2)
    laws.assert_count_law([np.sum(abs(z) < 1.6) for z in patterns], coins)


@slow
def test_the_harness_passes_it():
    kernel, window = make("truncated-ginibre", n=50, intensity=2), dpp.Ball(1, (2.2, 0))
    assert "conditional_density" in check_kernel(kernel, window, method="rings", draws=300).passed


@pytest.mark.parametrize("kernel", both(400), ids=["truncated", "conditioned"])
def test_the_formula_in_the_bulk_is_the_sum_over_the_modes(kernel):
    x, y = dpp.Ball(9.99).uniform(40, rng=0), dpp.Ball(20).uniform(200, rng=1)
    left, right = (kernel.spectrum(kernel.domain).modes(z, np.arange(400)) for z in (x, y))
    assert np.allclose(kernel(x, y), left @ right.conj().T, 0, 1e-12)
    assert np.allclose(kernel.diagonal(y), (abs(right) ** 2).sum(axis=1), 0, 1e-12)


def test_a_window_in_the_bulk_needs_no_rim():
    kernel = make("truncated-ginibre", n=10**6)
    assert dpp.Sampler(kernel, dpp.Ball(3, (900, 0)), method="rings").cost.seconds < 1
    with pytest.raises(dpp.NotApplicableError, match="too small to have a bulk"):
        dpp.sample(make("truncated-ginibre", n=20), method="rings")
