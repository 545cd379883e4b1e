import mpmath
import numpy as np
import pytest

from dppcore.support.special import phasors, plane_wave_average


def test_phasors_match_the_exponential():
    turns = np.random.default_rng(0).uniform(-50, 50, 5000)
    exact = np.exp(2j * np.pi * (turns - np.rint(turns)))
    assert abs(phasors(turns, 3.0) - 3 * exact).max() < 1e-14


@pytest.mark.parametrize("order", [-0.5, 0, 0.5, 1, 1.5, 2.3, 40])
def test_tabulated_and_direct_wave_averages_match_mpmath(order):
    z = np.concatenate([[0, 1e-9], np.geomspace(1e-3, 900, 1000)])
    exact = [float(mpmath.hyp0f1(order + 1, -(mpmath.mpf(x) ** 2) / 4)) for x in z[::25]]
    assert abs(plane_wave_average(order, z)[::25] - exact).max() < 1e-13
    assert abs(plane_wave_average(order, z[::25]) - exact).max() < 1e-13
