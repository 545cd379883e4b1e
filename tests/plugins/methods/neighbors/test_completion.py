"""The method `completion`, against the exact conditional kernel."""

import numpy as np
import pytest

import dppcore as dpp
from dense_cells import assert_pairs, gauss, true_error
from dppcore import Ball, Box
from dppcore.toolkit import split_box
from laws import assert_count_law, counts_in, nystrom_eigenvalues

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
@pytest.mark.parametrize(
    ("kernel", "surveyed", "window", "tolerance"),
    [
        (LINE, Box(0, 9), Box(-16, 25), 1e-9),
        (PLANE, Box((0, 0), (3, 4)), Box((3, 0), (5, 4)), 1e-6),
        (PLANE, TRIANGLE, Box((1, 0), (4, 3)), 1e-4),
        (PLANE, Ball(2), Box((1, 0), (4, 3)), 1e-4),
    ],
    ids=["line", "box", "triangle", "disc"],
)
def test_the_error_bound_holds_against_dense_conditioning(kernel, surveyed, window, tolerance):
    rest, options = completed(kernel, surveyed), {"tolerance": tolerance, "repeated": False}
    sampler = dpp.Sampler(rest, window, method="completion", **options)
    survey, density = (rest.given_parent[1], surveyed), 10 / surveyed.dim
    error = true_error(sampler, kernel, density, survey, every=2)
    assert sampler.error_bound / 20 < error <= sampler.error_bound <= tolerance
    assert not surveyed.contains(sampler.draw(rng=0)).any()


@pytest.mark.slow
def test_a_survey_and_its_completion_together_have_the_original_law():
    """The tower property. Stretches of one long strip, 1.5 apart, are independent to 1e-8."""
    count, length, period = 150, 10.0, 11.5
    rest = completed(PLANE, Box((0, 0), (count * period, 0.6)))
    window = Box((0, -0.6), (count * period, 1.2))
    drawn = dpp.sample(rest, window, method="completion", tolerance=1e-2, rng=1)
    points = np.concatenate([rest.given_parent[1], drawn])
    stretches = [points - (i * period, 0) for i in range(count)]
    stretches = [x[Box((0, -2), (length, 2)).contains(x)] for x in stretches]
    for region in (Box((0, -0.3), (length, 0.3)), Box((0, -0.6), (length, 1.2))):
        assert_count_law(counts_in(region, stretches), nystrom_eigenvalues(PLANE, region))
    strips = [gauss(Box((0, y), (length, y + 0.6)), 7) for y in (-0.6, 0, 0.6)]
    assert_pairs(PLANE, strips, lambda x: x[:, 1] // 0.6, stretches)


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
