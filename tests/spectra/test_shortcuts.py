"""What an author gets by supplying eigenfunctions or radial profiles."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import gammainc, gammaln

import dppcore as dpp
from dppcore.spectra import radial_spectrum
from formulas import ginibre_formula
from laws import assert_count_law, counts_in, disc_eigenvalues, nystrom_eigenvalues


def ginibre_profile(k, r):
    return np.exp(k * np.log(r) - r**2 / 2 - gammaln(k + 1) / 2) / np.sqrt(np.pi)


@dataclass(frozen=True)
class FromProfile(dpp.Kernel):
    domain = dpp.Euclidean(2)

    def __call__(self, x, y):
        return ginibre_formula(x, y)

    def cover(self, window, tolerance=1e-6):
        return dpp.Ball(window.farthest((0, 0)))

    def spectrum(self, window, tolerance=1e-6):
        return radial_spectrum(ginibre_profile, window, tolerance)


class Cosines(dpp.Spectrum):
    def modes(self, points, indices):
        return np.sqrt(2) * np.cos(np.pi * points * (indices + 1))


@dataclass(frozen=True)
class FromModes(dpp.Kernel):
    domain = dpp.Box(0, 1)

    def __call__(self, x, y):
        return 2 * np.cos(np.pi * x * [1, 2, 3]) * [1.0, 0.9, 0.4] @ np.cos(np.pi * y * [1, 2, 3]).T

    def spectrum(self, window, tolerance=1e-6):
        return Cosines(window, [1.0, 0.9, 0.4])


def test_a_radial_profile_gives_the_eigenvalues():
    spectrum = radial_spectrum(ginibre_profile, dpp.Ball(12), 1e-9)
    exact = gammainc(np.arange(1, 1000), 144)
    assert abs(spectrum.eigenvalues - exact[: len(spectrum.eigenvalues)]).max() < 1e-11
    assert exact[len(spectrum.eigenvalues) :].sum() <= spectrum.dropped_mass * (1 + 1e-6) <= 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "inversion"])
def test_a_radial_profile_serves_both_drawers(method):
    patterns = dpp.sample_many(FromProfile(), dpp.Ball(2.5), draws=500, method=method, rng=2)
    assert_count_law(counts_in(dpp.Ball(1.4, (1, 0)), patterns), disc_eigenvalues(1.4))


def test_eigenfunctions_alone_are_enough():
    patterns = dpp.sample_many(FromModes(), draws=2000, rng=3)
    part = dpp.Box(0.1, 0.6)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(FromModes(), part, 30))


def test_log_eigenvalues_give_complements_that_keep_their_digits():
    spectrum = Cosines(dpp.Box(0, 1), log_eigenvalues=np.array([0.0, -1e-30, -100.0, -np.inf]))
    expected = [-np.inf, np.log(1e-30), -np.exp(-100), 0]
    np.testing.assert_allclose(spectrum.log_complements, expected, rtol=1e-14)
