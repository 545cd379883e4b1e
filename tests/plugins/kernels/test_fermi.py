import itertools

import numpy as np
import pytest
from scipy import special, stats

import dppcore as dpp
from dppcore import theory
from dppcore.core.complement import OrthogonalComplement
from laws import assert_count_law, assert_mean, assert_pair_counts, nystrom_eigenvalues

make = dpp.make_kernel


def lattice(bound, dim):
    return np.array(
        [k for k in itertools.product(range(-10, 11), repeat=dim) if np.dot(k, k) <= bound]
    )


@pytest.mark.parametrize(("dim", "bound"), [(1, 25), (2, 5), (3, 2), (4, 1)])
def test_the_structure_factor_counts_the_frequencies_pushed_out_of_the_sphere(dim, bound):
    frequencies = lattice(bound, dim)
    n = len(frequencies)
    patterns = dpp.sample_many(make("fermi-sphere", n=n, dim=dim), draws=400, rng=dim)
    assert {points.shape for points in patterns} == {(n, dim)}
    for step in (1, 2):
        leaving = (((frequencies + step * np.eye(dim)[0]) ** 2).sum(axis=1) > bound).sum()
        powers = [
            abs(np.exp(2j * np.pi * step * points[:, 0] / n ** (1 / dim)).sum()) ** 2
            for points in patterns
        ]
        assert_mean(powers, leaving, 2 * leaving**2)  # |sum|² is a sum of `leaving` bounded hops


def test_the_pair_correlation_is_the_double_sum_over_frequencies():
    frequencies, side = lattice(10, 2), 37**0.5
    gaps = np.linalg.norm(frequencies[:, None] - frequencies, axis=2).ravel() * 2 * np.pi / side

    def exact(r):  # Scardicchio, Zachary and Torquato's (74), averaged over directions
        return 1 - special.j0(np.outer(r, gaps)).mean(axis=1)

    kernel, edges = make("fermi-sphere", n=37), np.array([1e-9, 0.3, 0.6, 0.9, 1.3])
    assert_pair_counts(
        dpp.sample_many(kernel, draws=400, rng=5), kernel.domain, edges, exact, 1, side
    )
    assert theory.pair_correlation(kernel, edges) == pytest.approx(exact(edges), abs=1e-10)


@pytest.mark.slow
def test_the_basis_stays_orthonormal_for_3000_points_in_three_dimensions(monkeypatch):
    errors, remove = [], OrthogonalComplement.remove

    def watched(self, rows):
        remove(self, rows)
        if self.basis is not None and len(self.basis) == self.rank:
            errors.append(abs(self.basis @ self.basis.T - np.eye(len(self.basis))).max())

    monkeypatch.setattr(OrthogonalComplement, "remove", watched)
    assert dpp.sample(make("fermi-sphere", n=len(lattice(81, 3)), dim=3), rng=0).shape == (3071, 3)
    assert max(errors) < 1e-10


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("fermi-sphere", {"n": 100}, "97 and 101"),
        ("fermi-sphere", {"n": 4, "dim": 1}, "3 and 5"),
        ("fermi-sphere", {"n": 10, "dim": 4}, "9 and 33"),
        ("fermi-shell", {"n": 4, "gap": 2}, "gap must close .* 1 and 5"),
        ("fermi-shell", {"n": 5, "gap": 5}, "n must close .* 4 and 8"),
    ],
)
def test_an_open_shell_names_the_nearest_closed_ones(name, parameters, message):
    with pytest.raises(dpp.InputError, match=message):
        make(name, **parameters)


def test_a_shell_fills_only_its_own_frequencies():
    x = np.random.default_rng(0).random((5, 2))
    waves = np.exp(2j * np.pi * x @ np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]).T)
    assert np.allclose(
        make("fermi-shell", n=5, gap=4, core=1, intensity=5)(x, x), waves @ waves.conj().T
    )


@pytest.mark.parametrize("window", [dpp.Ball(1.5), dpp.Box((1, 3), (3, 6))])
def test_parts_of_the_torus_even_across_its_faces(window):
    kernel = make("fermi-sphere", n=21)
    exact = nystrom_eigenvalues(kernel, window, 4)
    assert_count_law(list(map(len, dpp.sample_many(kernel, window, draws=600, rng=6))), exact)
    spectrum, x = kernel.spectrum(window), window.uniform(10, rng=0)
    assert spectrum.eigenvalues[:8] == pytest.approx(exact[::-1][:8], abs=1e-9)
    modes = spectrum.modes(x, np.arange(len(spectrum.eigenvalues)))
    assert np.allclose((modes * spectrum.eigenvalues) @ modes.T, kernel(x, x))


@pytest.mark.parametrize("method", ["rejection", "matrix"])
@pytest.mark.parametrize("n", [5, 6])
def test_cue_against_random_unitary_matrices(n, method):
    angles = np.array(dpp.sample_many(make("cue", n=n), draws=1500, method=method, rng=7))[:, :, 0]
    reference = np.angle(np.linalg.eigvals(stats.unitary_group.rvs(n, size=1500, random_state=0)))
    gaps = [np.diff(np.sort(x % (2 * np.pi)), axis=1).min(axis=1) for x in (angles, reference)]
    assert stats.ks_2samp(*gaps).pvalue > 1e-6
    for power in (1, 2):  # Diaconis and Shahshahani: these moments are exactly Gaussian
        assert_mean(abs(np.exp(1j * power * angles).sum(axis=1)) ** 2, power, power**2)


def test_counts_in_a_cap_of_the_sphere():
    kernel = make("spherical-harmonics", degree=3)
    patterns = dpp.sample_many(kernel, draws=600, rng=8)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    heights, turns = (
        x.ravel() for x in np.meshgrid(0.65 + 0.35 * nodes, np.arange(16) * np.pi / 8)
    )
    across = np.sqrt(1 - heights**2)
    cap, masses = (
        np.column_stack([heights, across * np.cos(turns), across * np.sin(turns)]),
        np.tile(0.35 * weights * np.pi / 8, 16),
    )
    formula = np.polynomial.legendre.legval(cap @ cap.T, np.array([1, 3, 5, 7]) / (4 * np.pi))
    assert np.allclose(kernel(cap, cap), formula)
    counts = [(points[:, 0] > 0.3).sum() for points in patterns]
    assert_count_law(counts, np.linalg.eigvalsh(formula * np.sqrt(np.outer(masses, masses))))


@pytest.mark.parametrize(("dim", "window"), [(1, dpp.Box(0, 30)), (2, dpp.Ball(2.5))])
def test_the_limit_kernel_is_sine_and_jinc(dim, window):
    def exact(r):
        return (
            1
            - (
                np.sinc(r)
                if dim == 1
                else special.j1(2 * np.sqrt(np.pi) * r) / (np.sqrt(np.pi) * r)
            )
            ** 2
        )

    patterns = dpp.sample_many(make("fermi-sphere-limit", dim=dim), window, draws=300, rng=9)
    centers = dpp.Box(1, 29) if dim == 1 else dpp.Ball(1.5)
    assert_pair_counts(patterns, centers, np.array([1e-9, 0.3, 0.6, 1]), exact, 1)
