"""Covers and envelopes that are not what they claim to be."""

import math

import numpy as np
import pytest
from scipy import stats

import dppcore as dpp
from dppcore.formulas.spectrum import proposals
from dppcore_ginibre import Ginibre
from formulas import Formula, Sine, as_complex, from_modes
from laws import assert_count_law, assert_distribution, counts_in, nystrom_eigenvalues


@pytest.mark.parametrize(
    "cover", [dpp.Ball(1), dpp.Ball(1.4, (5, 5)), dpp.Torus((9, 9), (20, 0)), 3]
)
def test_a_cover_must_hold_the_window(cover):
    class Uncovered(Ginibre):
        def cover(self, window, tolerance=1e-6):
            return cover

    with pytest.raises(dpp.KernelError, match="cover must return a window that holds"):
        dpp.sample(Uncovered(), dpp.Box((4, 4), (6, 6)), method="rejection")


def test_a_right_cover_is_accepted_despite_rounding():
    kernel = dpp.dilate(Ginibre(), 0.37)
    for offset in 1e9 * np.random.default_rng(0).random((20, 2)):
        sampler = dpp.Sampler(kernel, dpp.Box(offset, offset + 1), method="inversion")
        assert sampler.error_bound <= 1e-6


def test_the_grid_envelope_holds_on_a_steep_flank():
    def elliptic_modes(x):
        z = as_complex(x)
        hermite = [np.ones_like(z), z]
        for k in range(1, 7):
            hermite.append(z * hermite[k] - k / 2 * hermite[k - 1])
        weight = np.exp(-(z.real**2) / 3 - z.imag**2) / (np.pi * 0.75**0.5) ** 0.5
        return np.column_stack(
            [h * weight / math.factorial(k) ** 0.5 for k, h in enumerate(hermite)]
        )

    spectrum = Formula(from_modes(elliptic_modes)).spectrum(dpp.Box((-9, -5), (9, 5)))
    points, heights = spectrum.proposal(np.arange(8)).draw(1_000_000, np.random.default_rng(0))
    assert np.all(spectrum.mode_density(points, np.arange(8)) <= heights)


def test_an_envelope_of_ours_that_is_too_low_is_raised(monkeypatch):
    monkeypatch.setattr(proposals, "_MARGIN", 0.05)
    monkeypatch.setattr(proposals, "_CLOSEST", math.inf)
    patterns = dpp.sample_many(Sine(), dpp.Box(0, 6), draws=1500, rng=0)
    part = dpp.Box(1, 3.5)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(Sine(), part))


def test_the_points_that_reveal_a_breach_are_not_lost():
    """A fresh start after each breach would leave almost none beyond 0.9."""

    class Rising(dpp.Spectrum):
        def modes(self, points, indices):
            return np.sqrt(2 * points)

        def proposal(self, indices):
            def draw(count, rng):
                return rng.random((count, 1)), np.full(count, 1.8)

            return dpp.Proposal(1.8, draw, estimated=self.estimated)

    spectrum, rng = Rising(dpp.Box(0, 1), [1.0]), np.random.default_rng(0)
    spectrum.estimated = True
    points = [dpp.RejectionDrawer().draw(spectrum, np.arange(1), rng) for _ in range(2000)]
    assert_distribution(np.ravel(points), stats.beta(2, 1).cdf)
    spectrum.estimated = False
    with pytest.raises(dpp.SamplingError, match="above its envelope"):
        [dpp.RejectionDrawer().draw(spectrum, np.arange(1), rng) for _ in range(100)]
