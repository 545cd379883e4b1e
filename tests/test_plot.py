import numpy as np
import pytest
from matplotlib.figure import Figure

import dppcore as dpp
from dppcore import plot, stats

PIERCED = dpp.Polygon([(0, 0), (4, 0), (4, 4), (0, 4)], [[(1, 1), (2, 1), (2, 2)]])


@pytest.mark.parametrize("count", [0, 1, 9])
@pytest.mark.parametrize(
    "window", [dpp.Box(0, 1), PIERCED, dpp.Torus((2, 1)), dpp.Ball(1, (0, 0, 0)), dpp.Sphere()]
)
def test_a_pattern_shows_each_point(window, count):
    axes = Figure().add_subplot(projection="3d" if window.dim == 3 else None)
    assert plot.pattern(window.uniform(count, rng=0), window, ax=axes) is axes
    assert len(axes.collections[-1].get_offsets()) == count


def test_voronoi_cells_are_coloured_by_their_sides():
    torus = dpp.Torus((3, 3))
    points = torus.uniform(20, rng=1)
    axes = plot.voronoi(points, torus, ax=Figure().add_subplot())
    assert np.array_equal(
        axes.collections[-1].get_array()[:20], stats.voronoi_cells(points, torus).sides
    )


def test_the_conditional_density_integrates_to_the_points_left():
    kernel = dpp.make_kernel("conditioned-ginibre", n=8, radius=2)
    axes = plot.conditional_density(
        kernel, kernel.domain, dpp.sample(kernel, rng=2)[:5], ax=Figure().add_subplot()
    )
    assert axes.images[0].get_array().sum() * (4 / 200) ** 2 == pytest.approx(3, rel=0.01)


def test_a_curve_with_its_envelope_and_a_label_that_stays_text():
    r = np.arange(3.0)
    band = stats.Envelope(r, r, r, r - 1, r + 1, 0.95, 0.4)
    axes = plot.curve(r, r, 2 * r, envelope=band, label="$\\oops{$", ax=Figure().add_subplot())
    axes.figure.draw_without_rendering()
    assert [line.get_ydata().tolist() for line in axes.lines] == [[0, 1, 2], [0, 2, 4]]
    assert "p = 0.4" in axes.get_legend().get_texts()[0].get_text()
