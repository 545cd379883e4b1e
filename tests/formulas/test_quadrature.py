"""The adaptive integrator, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore.formulas.iterated import IteratedIntegral, TooRoughError
from dppcore.formulas.quadrature import Rule, along_lines, cumulative_integral
from dppcore.formulas.trace import trace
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


def in_disc(points, centre, radius):
    return 1.0 * (((points - centre) ** 2).sum(axis=1) < radius**2)


GINIBRE, SINE = dpp.make_kernel("ginibre"), dpp.make_kernel("fermi-sphere-limit", dim=1)
TRIANGLE = dpp.Polygon([(-3, -2), (4, -2), (0, 5)])  # of area 24.5


@pytest.mark.parametrize(
    ("kernel", "window", "weight", "exact", "size"),
    [
        (SINE, dpp.Box(0, 10.5), lambda x: np.floor(x[:, 0]) - 5, -2.5, 27.5),
        (SINE, dpp.Box(0, 4), lambda x: -(x[:, 0] ** -0.5), -4, 4),
        (SINE, SINE.domain, lambda x: -in_disc(x, 1, 2), -4, 4),
        (dpp.make_kernel("gue", n=4), dpp.Euclidean(1), lambda x: x[:, 0] * (x[:, 0] - 1), 16, 17),
        (dpp.make_kernel("marginal", matrix=np.eye(4) / 2), dpp.Items(4), lambda i: i - 1, 1, 2),
    ],
)
def test_the_mean_of_a_sum_whose_terms_jump_or_change_sign(kernel, window, weight, exact, size):
    assert trace(kernel, window, 1e-8, weight) == pytest.approx(exact, abs=1e-8 * size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "weight", "exact", "size"),
    [
        (dpp.Box((0, 0), (5, 4)), lambda x: in_disc(x, (2.1, 1.7), 1.2), 1.44, 1.44),
        (dpp.Ball(3), lambda x: np.sign(x @ [0.6, 0.8]), 0, 9),
        (TRIANGLE, lambda x: in_disc(x, 0.2, 1) - 1, 1 - 24.5 / np.pi, 6.8),
        (dpp.Ball(1e4), lambda x: -np.exp(-((x - (3, 1)) ** 2).sum(axis=1)), -1, 1),
    ],
)
def test_the_mean_of_such_a_sum_in_the_plane(window, weight, exact, size):
    assert trace(GINIBRE, window, 1e-8, weight) == pytest.approx(exact, abs=1e-8 * size)


@pytest.mark.slow
def test_an_island_amid_zeros_counts():
    def retention(x):
        return 1.0 * ((x < (7.3, 9.1)).all(axis=1) | (abs(x - (61.3, 42.7)) < 0.3).all(axis=1))

    mean = dpp.theory.count_mean(dpp.thin(GINIBRE, retention), dpp.Box((0, 0), (100, 100)))
    assert mean == pytest.approx((7.3 * 9.1 + 0.6**2) / np.pi, rel=1e-8)


def test_a_sum_without_end_is_refused_whatever_its_sign():
    with pytest.raises(dpp.InputError, match="finitely many"):
        trace(SINE, SINE.domain, 1e-8, lambda x: -np.ones(len(x)))
