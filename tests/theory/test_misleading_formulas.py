"""Exact values for formulas that look more regular to a few probes than they are."""

import math

import numpy as np
import pytest
from scipy.special import i0e

import dppcore as dpp
from dppcore import theory
from dppcore.formulas.stationarity import check
from misleading import (
    Coupled,
    Echoing,
    NearlyGaussian,
    Pinched,
    Stencilled,
    Whiskered,
    dense_moments,
)

slow = pytest.mark.slow
ECHO_IN_THE_PLANE = Echoing(scale=0.39, dim=2, shift=(6, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "inside", "outside", "axis"),
    [
        (1, 0, 1, None),
        (0.05, 0, 1, 0),
        (0.05, 1, 0.2, 1),
        (0.15, 1, 0.05, None),
    ],
)
def test_the_mean_sees_a_hole_a_stripe_and_a_spot(radius, inside, outside, axis):
    side = 60
    shape = {"radius": radius, "inside": inside, "outside": outside, "axis": axis}
    kernel = Stencilled(scale=0.5, dim=2, place=(0.689 * side, 0.295 * side), **shape)
    area = math.pi * radius**2 if axis is None else 2 * radius * side
    exact = outside * side**2 + (inside - outside) * area
    assert theory.count_mean(kernel, dpp.Box((0, 0), (side, side))) == pytest.approx(exact, 1e-8)


@slow
@pytest.mark.parametrize(
    "window", [dpp.Ball(6, (3, 1)), dpp.Polygon([(-3, -4), (9, -2), (8, 7), (2, 3), (-2, 6)])]
)
def test_the_mean_sees_a_hole_in_any_window(window):
    kernel = Stencilled(scale=0.5, dim=2, place=(4.1, 0.3), radius=0.4)
    exact = window.volume - math.pi * 0.4**2
    assert theory.count_mean(kernel, window) == pytest.approx(exact, 1e-8)


@slow
def test_the_mean_of_an_intensity_that_is_only_rounding():
    emptied = dpp.palm(dpp.make_kernel("gue", n=1), [[-0.50956935]])
    assert 0 <= theory.count_mean(emptied, dpp.Ball(0.8, [0]), tolerance=0.5) < 1e-15


def test_the_mean_on_a_torus_is_that_of_the_periodic_kernel():
    kernel, torus = dpp.make_kernel("gaussian", intensity=1, scale=0.5, dim=1), dpp.Torus([1])
    images = np.exp(-4.0 * np.arange(-9, 10) ** 2).sum()
    assert theory.count_mean(kernel, torus) == pytest.approx(images)


def test_a_mean_that_would_take_hours_is_refused_with_the_declaration():
    with pytest.raises(dpp.InputError, match="is_stationary"):
        theory.count_mean(NearlyGaussian(scale=0.3, dim=2), dpp.Box((0, 0), (1e5, 1e5)))


def test_the_variance_sees_a_patch_of_another_scale():
    kernel = Pinched(scale=0.5, place=(400,), width=20, least=0.2)
    assert theory.count_variance(kernel, dpp.Box(0, 1000)) == pytest.approx(386.797, abs=5e-4)


def test_the_variance_sees_two_coupled_places():
    kernel, box = Coupled(scale=0.28, places=((60,), (140,))), dpp.Box(0, 200)
    assert theory.count_variance(kernel, box) == pytest.approx(
        dense_moments(kernel, box, 12)[1], 1e-7
    )


@pytest.mark.parametrize("shift", [30, pytest.param(3000, marks=slow)])
def test_the_structure_factor_sees_a_far_echo(shift):
    k = np.array([0, math.pi / shift, 20])
    exact = 1 - 0.28 * math.sqrt(math.pi / 2) * np.exp(-((0.28 * k) ** 2) / 8) * (
        1 + np.cos(k * shift) / 2
    )
    kernel = Echoing(scale=0.28, shift=(shift,))
    assert theory.structure_factor(kernel, k) == pytest.approx(exact, abs=1e-7)
    for alone in (0, 2):
        assert theory.structure_factor(kernel, k[alone]) == pytest.approx(exact[alone], abs=1e-7)


def test_pair_functions_are_means_over_directions():
    exact = 1 - i0e(4 * 36 / 0.39**2) / 2
    assert theory.pair_correlation(ECHO_IN_THE_PLANE, 6) == pytest.approx(exact, abs=1e-9)
    exact = 64 * math.pi - 1.5 * math.pi * 0.39**2 / 2
    assert theory.k_function(ECHO_IN_THE_PLANE, 8) == pytest.approx(exact, 1e-9)


@pytest.mark.parametrize(
    "kernel", [ECHO_IN_THE_PLANE, Whiskered(scale=0.4, dim=2, angle=1, length=30, share=1e-3)]
)
def test_a_structure_factor_that_depends_on_the_direction_is_refused(kernel):
    with pytest.raises(dpp.InputError, match="isotropic"):
        theory.structure_factor(kernel, 1.0)


@pytest.mark.parametrize("side", [12, pytest.param(30, marks=slow)])
@pytest.mark.parametrize("shift", [(6, 0), (0, 6)])
def test_the_variance_of_an_anisotropic_echo(side, shift):
    width = 0.39 * math.sqrt(math.pi / 2)
    along = side * width - 0.39**2 / 2
    exact = side**2 - along**2 - (side - 6) * width * along / 2
    kernel, box = Echoing(scale=0.39, dim=2, shift=shift), dpp.Box((0, 0), (side, side))
    assert theory.count_variance(kernel, box) == pytest.approx(exact, 1e-7)


def test_a_coupling_somewhat_beyond_the_distance_is_seen_too():
    with pytest.raises(dpp.InputError, match="not stationary"):
        theory.pair_correlation(Coupled(scale=0.28, places=((60,), (140,))), 80)


def test_a_distance_that_takes_in_a_defect_is_refused():
    kernel = Pinched(scale=0.5, place=(400,), width=2, least=0.4)
    assert theory.pair_correlation(kernel, 0.5) == pytest.approx(1 - math.exp(-2))
    for function, argument in [(theory.k_function, 500), (theory.structure_factor, 0.01)]:
        with pytest.raises(dpp.InputError, match="not stationary"):
            function(kernel, argument)


@pytest.mark.parametrize("name", ["gaussian", "ginibre", "fermi-sphere-limit"])
def test_built_in_kernels_pay_for_no_check(name, monkeypatch):
    for comparison in ("at_all_places", "over_pairs", "Decay"):
        monkeypatch.setattr(check, comparison, None)
    kernel = dpp.make_kernel(name, intensity=1, **{"scale": 0.4} if name == "gaussian" else {})
    box = dpp.Box((0, 0), (50, 40))
    assert theory.count_mean(kernel, box) == pytest.approx(2000)
    assert 0 < theory.count_variance(kernel, box) < 2000
    assert 0 < theory.k_function(kernel, 2.0) < 4 * math.pi
    assert 0 < theory.structure_factor(kernel, 1.0) < 1
