"""The compiled modes and proposals against plain NumPy on the same random numbers."""

import numpy as np
import pytest
from scipy.stats import kstest

import dppcore as dpp
from dppcore.spectra import FourierSpectrum, RadialSpectrum
from dppcore_ginibre.gamma import _redraw_beyond

TORUS = dpp.Torus((2, 3, 5), (1, -4, 0))
FREQUENCIES = np.array([[0, 0, 0], [0, -2, 7], [0, 2, -7], [40, 1, -3], [-40, -1, 3], [0, 0, 1]])


@pytest.mark.parametrize(
    ("name", "radius"), [("ginibre", 0.01), ("ginibre", 40), ("palm-ginibre", 9), ("bergman", 0.99)]
)
@pytest.mark.parametrize("share", [1, 0.05])
def test_powers_by_recurrence_match_their_profiles(name, radius, share):
    spectrum, rng = dpp.make_kernel(name).spectrum(dpp.Ball(radius)), np.random.default_rng(0)
    points = np.vstack([spectrum.window.uniform(70, rng=rng), [[0, 0], [0, -radius]]])
    count = len(spectrum.eigenvalues)
    indices = np.flatnonzero(rng.random(count) < share + 1 / count)
    plain = RadialSpectrum.modes(spectrum, points, indices)
    # Both exponentiate a sum of logarithms that is of the size of the order.
    error = 1e-14 * (count + 10) * abs(plain) + 1e-30 / radius
    for modes in spectrum.modes, spectrum._modes_in_draws:
        assert np.all(abs(modes(points, indices) - plain) <= error)


def phases(points):
    cell = (points - TORUS.origin) / TORUS.sides
    return cell @ FREQUENCIES.T + [0, 0.25, 0, 0, 0.25, 0]


def test_waves_match_the_cosine():
    points = TORUS.uniform(500, rng=0)
    plain = np.cos(2 * np.pi * phases(points)) * np.sqrt([1, 2, 2, 2, 2, 2]) / 30**0.5
    spectrum = FourierSpectrum(TORUS, FREQUENCIES, np.ones(6))
    for modes in spectrum.modes, spectrum._modes_in_draws:
        assert abs(modes(points, np.arange(6)) - plain).max() < 1e-13  # phases up to 300 radians


@pytest.mark.parametrize("mode", [1, 3, 5])
def test_points_from_a_wave_have_its_squared_density(mode):
    spectrum, count = FourierSpectrum(TORUS, FREQUENCIES, np.ones(6)), 20_000
    points = spectrum._points_from(np.full(count, mode), np.random.default_rng(0))
    rng, axis = np.random.default_rng(0), abs(FREQUENCIES[mode]).argmax()
    cell = rng.random((count, 3))
    waves = np.cos(2 * np.pi * phases(TORUS.origin + cell * TORUS.sides)[:, mode])
    cell[rng.random(count) >= waves**2, axis] += 0.25 / abs(FREQUENCIES[mode, axis])
    assert np.allclose(points, TORUS.origin + cell % 1 * TORUS.sides, rtol=0, atol=1e-14)
    turns = phases(points)[:, mode] % 1
    assert kstest(turns + np.sin(4 * np.pi * turns) / (4 * np.pi), "uniform").pvalue > 1e-5


@pytest.mark.parametrize(("shape", "limit"), [(1, 1e-200), (1, 4), (12, 10), (900, 1000)])
def test_gammas_beyond_the_limit_are_redrawn_by_rejection(shape, limit):
    uniforms, values = np.random.default_rng(0).random((200, 2)), np.full(300, np.inf)
    done = _redraw_beyond(values, np.full(300, float(shape)), limit, uniforms)
    # The smaller root of (shape - m) (limit - m) = limit shape / (shape + 1).
    product, total = limit * shape**2 / (shape + 1), shape + limit
    best = 2 * product / (total + np.sqrt(total**2 - 4 * product))
    tries = limit * (1 - uniforms[:, 0]) ** (1 / (shape - best))
    kept = tries[1 - uniforms[:, 1] <= (tries / best) ** best * np.exp(best - tries)]
    assert done == len(kept) > 20
    assert np.allclose(values[:done], kept, rtol=1e-12, atol=0)


def test_a_subclass_with_its_own_modes_and_proposal_is_not_bypassed():
    class Halved(FourierSpectrum):
        def modes(self, points, indices):
            return super().modes(points, indices) * np.sqrt(2) * (points < 0.5)

        def proposal(self, indices):
            return dpp.Proposal(2, lambda n, rng: (rng.random((n, 1)) * 0.75, np.full(n, 8 / 3)))

    class Half(dpp.Kernel):
        domain = dpp.Torus(1)

        def __call__(self, x, y):
            return 2.0 * (x < 0.5) * (y < 0.5).T

        def spectrum(self, window, tolerance=1e-6):
            return Halved(window, [[0]], [1.0])

    assert np.max(dpp.sample_many(Half(), draws=50, method="rejection", rng=0)) < 0.5
