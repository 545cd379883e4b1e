"""Estimators that choose their own distances."""

import functools

import numpy as np
import pytest

import dppcore as dpp
from dppcore import stats

SQUARE = dpp.Box((0, 0), (20, 20))


@pytest.mark.parametrize(
    "window",
    [
        dpp.Box(0, 9),
        dpp.Torus((3, 9)),
        dpp.Polygon([(0, 0), (9, 9), (9, 9.3), (0, 0.3)]),  # far thinner than its bounding box
    ],
)
@pytest.mark.parametrize(
    "estimator",
    [
        stats.k_function,
        functools.partial(stats.l_function, correction="border"),
        stats.pair_correlation,
        stats.f_function,
        stats.g_function,
        stats.j_function,
        pytest.param(stats.number_variance, marks=pytest.mark.slow),
        stats.structure_factor,
    ],
)
def test_a_first_call_gives_distances_and_the_values_there(estimator, window):
    points = window.uniform(30, rng=0)
    r, values = estimator(points, window)
    assert len(np.unique(r, axis=0)) == len(values) > 5
    assert values == pytest.approx(estimator(points, window, r))


def test_the_distances_end_at_three_spacings_or_a_quarter_of_the_window():
    for count, end in ((400, 3), (25, 5)):
        assert stats.k_function(SQUARE.uniform(count, rng=0), SQUARE)[0][-1] == pytest.approx(end)


def test_j_ends_while_some_space_is_empty():
    grid = np.mgrid[:20, :20].reshape(2, -1).T + 0.5
    r, _ = stats.j_function(grid, dpp.Torus((20, 20)))
    assert np.pi * r[-1] ** 2 == pytest.approx(0.7, abs=0.06)  # a trial step moves it by 0.045


def test_an_envelope_chooses_its_distances():
    cue, angles = dpp.make_kernel("cue", n=8), np.linspace(1, 1.5, 8)
    test = stats.envelope(angles, cue.domain, cue, simulations=19, rng=0)
    assert test.r[-1] == pytest.approx(np.pi / 2)
    assert test.p_value == 0.05
