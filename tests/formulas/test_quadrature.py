"""The adaptive integrator, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore.formulas.iterated import IteratedIntegral, TooRoughError
from dppcore.formulas.quadrature import Rule, along_lines, cumulative_integral
from dppcore.windows.patch import box_patch

SQUARE, EDGES = box_patch(np.zeros(2), np.ones(2)), [np.linspace(0, 1, 4)] * 2


@pytest.mark.parametrize(
    ("function", "antiderivative"),
    [
        (lambda t: np.sinc(t / np.pi), lambda t: special.sici(t)[0]),
        (lambda t: t * np.log(t), lambda t: t * t * (2 * np.log(t) - 1) / 4),
        (lambda t: abs(t - 0.3), lambda t: 0.3 * t - t * t / 2 + (t - 0.3).clip(0) ** 2),
        (lambda t: 1e6 * np.exp(-1e6 * t), lambda t: -np.expm1(-1e6 * t)),
    ],
)
def test_cumulative_integrals_of_waves_kinks_and_peaks(function, antiderivative):
    ends = np.array([2.5, 1e-7, 0.7, 2e4])
    found = cumulative_integral(function, ends, 1.0, 1e-15)
    assert found == pytest.approx(antiderivative(ends), rel=1e-11, abs=0)


def test_a_cumulative_integral_of_noise_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(dpp.ToleranceError, match="does not converge"):
        cumulative_integral(lambda t: rng.random(len(t)), np.array([3.0]), 1.0, 1e-15)


def test_each_line_is_split_once_at_its_own_jump():
    jumps = np.array([0.1, 1 / math.e, 0.9999])
    boxes = np.arange(3), np.zeros((3, 1)), np.ones((3, 1))
    panels = along_lines(
        lambda lines, x: 1.0 * (x < jumps[lines]), Rule.clenshaw_curtis(16), boxes, lambda *_: 1e-12
    )
    assert len(panels) == 6
    assert np.bincount(panels.owners, panels.masses) == pytest.approx(jumps, abs=1e-11)


def test_the_area_of_a_disc_and_a_budget_too_small_for_it():
    def disc(points):
        return 1.0 * (((points - 0.45) ** 2).sum(axis=1) < 0.09)

    area = IteratedIntegral(disc, 1e-9, 0.0, 1e7).over(SQUARE, EDGES)
    assert area == pytest.approx(0.09 * math.pi, abs=4e-9)
    with pytest.raises(TooRoughError):
        IteratedIntegral(disc, 1e-9, 0.0, 1e3).over(SQUARE, EDGES)
