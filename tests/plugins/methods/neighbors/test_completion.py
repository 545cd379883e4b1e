"""The method `completion`, against the exact conditional kernel."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import Ball, Box
from dppcore.toolkit import split_box
from laws import assert_count_law, counts_in

LINE = dpp.make_kernel("gaussian", intensity=1, scale=0.5, dim=1)
PLANE = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
TRIANGLE = dpp.Polygon([[-1, -1], [4, 0.5], [0.3, 3]])


def completed(kernel, surveyed):
    return dpp.given(kernel, dpp.sample(kernel, surveyed, rng=0), surveyed)


@pytest.mark.slow
def test_counts_at_both_ends_of_a_surveyed_interval_have_the_exact_law():
    rest, options = completed(LINE, Box(0, 9)), {"method": "completion", "tolerance": 1e-4}
    patterns = dpp.sample_many(rest, Box(-16, 12), draws=300, rng=0, **options)
    assert not counts_in(Box(0, 9), patterns).any()
    for part in (Box(-0.4, 0), Box(9, 9.4), Box(-16, 12)):
        assert_count_law(counts_in(part, patterns), rest.spectrum(part).eigenvalues)


@pytest.mark.slow
@pytest.mark.parametrize("surveyed", [TRIANGLE, Ball(2)], ids=["triangle", "disc"])
def test_the_first_cell_has_the_exact_conditional_eigenvalues(surveyed):
    """That cell is given nothing but the survey, so its law can be compared without any draws."""
    rest = completed(PLANE, surveyed)
    options = {"method": "completion", "tolerance": 1e-4, "repeated": False}
    sampler = dpp.Sampler(rest, Box((1, 0), (4, 3)), **options)
    sweep = sampler._plan.draw
    first = min(sweep.levels)
    eigenvalues = np.linalg.eigvalsh(sweep.set_up(first).given(sweep.near(first, {}))[0])
    cell = sweep.whole.rules.window(first)
    exact = rest.spectrum(cell, 1e-4).eigenvalues[:10]
    assert eigenvalues[::-1][: len(exact)] == pytest.approx(exact, abs=2e-4)
    assert not surveyed.contains(sampler.draw(rng=0)).any()


def test_it_declines_other_kernels_and_points_that_nearly_repeat():
    with pytest.raises(dpp.NotApplicableError, match="from `given`"):
        dpp.sample(LINE, Box(0, 9), method="completion")
    with pytest.raises(dpp.ToleranceError, match="nearly repeat"):
        dpp.sample(dpp.given(LINE, [0.1, 0.100001], Box(0, 4)), Box(-9, 0), method="completion")


def test_a_box_is_split_as_shapely_would():
    box = Box((1, 0), (3, 2))
    inside, outside = split_box(box, TRIANGLE)
    area = TRIANGLE.geometry.intersection(dpp.as_window([box]).geometry).area
    assert (inside.volume, outside.volume) == pytest.approx((area, 4 - area))
    assert split_box(box, Ball(9)) == (box, None)
