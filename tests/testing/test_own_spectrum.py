"""A closed-form spectrum is checked on a window for which the kernel gives one."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore.testing import CheckError, check_kernel
from dppcore.testing.case import Case
from dppcore.testing.harness import run_checks

ORDERS = np.arange(3)
OF_THE_SPECTRUM = ["orthonormal_modes", "modes_reproduce_kernel", "trace", "cover"]
pytestmark = pytest.mark.slow


def powers(points):
    z = points[:, :1] + 1j * points[:, 1:]
    return z**ORDERS * np.exp(-(abs(z) ** 2) / 2) / np.sqrt(np.pi * special.factorial(ORDERS))


class Powers(dpp.Spectrum):
    def modes(self, points, indices):
        return powers(points)[:, indices] / np.sqrt(self.eigenvalues[indices])


@dataclass(frozen=True)
class ThreePoints(dpp.Kernel):
    """Ginibre's ensemble. On centred discs it lists `listed` of its three modes."""

    listed: int = 3
    knows_the_plane: bool = False
    domain = dpp.Euclidean(2)

    def __call__(self, x, y):
        return powers(x) @ powers(y).conj().T

    def spectrum(self, window, tolerance=1e-6):
        if window == self.domain and self.knows_the_plane:
            return Powers(window, np.ones(3))
        if isinstance(window, dpp.Ball) and self.knows(window):
            return Powers(window, special.gammainc(ORDERS + 1, window.radius**2)[: self.listed])
        return super().spectrum(window, tolerance)

    def knows(self, disc):
        return not any(disc.center)


class OnOneDisc(ThreePoints):
    def knows(self, disc):
        return disc == dpp.Ball(1.25)


@pytest.mark.parametrize("knows_the_plane", [False, True])
def test_a_mode_that_is_dropped_on_centred_discs_only_is_found(knows_the_plane):
    with pytest.raises(CheckError, match=r"on Ball.*center=\(0.0, 0.0\).*are not listed"):
        check_kernel(ThreePoints(2, knows_the_plane), draws=30)


@pytest.mark.parametrize(
    ("kernel", "window"), [(ThreePoints(), None), (OnOneDisc(), dpp.Ball(1.25))]
)
def test_a_right_spectrum_passes(kernel, window):
    report = run_checks(Case(kernel, window), OF_THE_SPECTRUM)
    assert report.passed == OF_THE_SPECTRUM


def test_a_spectrum_that_never_answered_is_not_called_ok():
    report = run_checks(Case(OnOneDisc(2)), OF_THE_SPECTRUM)
    assert list(report.skipped) == OF_THE_SPECTRUM
    assert all("no closed form" in reason for reason in report.skipped.values())
