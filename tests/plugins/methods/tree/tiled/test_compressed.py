"""The compressed elimination against the plain one, for the same points."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore_tree.tiled import compressed, ordering
from dppcore_tree.tiled.elimination import Elimination

GINIBRE = dpp.make_kernel("ginibre")
ELL = dpp.Polygon([(0, 0), (90, 0), (90, 30), (30, 30), (30, 75), (0, 75)])


class Replayed(Elimination):
    """Records each tile's kernel and points; with `script`, takes the points from it."""

    script = None

    def draw_tile(self, tile, kernel):
        points = super().draw_tile(tile, kernel) if self.script is None else self.script[tile][1]
        vars(self).setdefault("history", {})[tile] = kernel.copy(), points
        return points


def largest_gap(draw, compressor):
    plain = Replayed(draw.blocks, draw.turns, draw.slack, [1])
    plain.run(draw.root, 1)
    fast = Replayed(draw.blocks, draw.turns, draw.slack, [1], compressor)
    fast.script = plain.history
    fast.run(draw.root, 1)
    return max(np.linalg.norm(fast.history[x][0] - plain.history[x][0], 2) for x in draw.turns)


@pytest.fixture
def _short_runs(monkeypatch):
    monkeypatch.setattr(ordering, "_LONG", 9)
    monkeypatch.setattr(ordering, "RUN", 3)
    monkeypatch.setattr(compressed, "_SKETCH", 30)  # so that it must grow


@pytest.mark.slow
@pytest.mark.usefixtures("_short_runs")
@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        (GINIBRE, dpp.Ball(42)),
        (dpp.palm(GINIBRE, [[15, 15]]), ELL),
        (dpp.make_kernel("beta-ginibre", beta=0.8, intensity=0.25), dpp.Box((0, 0), (60, 60))),
        (GINIBRE, dpp.as_window([dpp.Box((x, 0), (x + 40, 60)) for x in (0, 70)])),
    ],
)
def test_every_tile_has_the_same_kernel(kernel, window):
    draw = dpp.Sampler(kernel, window, method="tiled")._plan.draw
    assert draw.root.compressions > 1
    # Conditioning on a tile's points magnifies an error by the inverse pivot, some tens at most.
    assert largest_gap(draw, draw.compressor) < 30 * 1e-6


@pytest.mark.usefixtures("_short_runs")
def test_that_comparison_sees_a_coarse_cutoff():
    draw = dpp.Sampler(GINIBRE, dpp.Ball(30), method="tiled")._plan.draw
    coarse = compressed.Compressor(draw.blocks, ordering.runs_in(draw.root, draw.turns), 1e-2)
    assert largest_gap(draw, coarse) > 10 * 30 * 1e-6


@pytest.mark.slow
def test_the_same_at_the_default_settings():
    sampler = dpp.Sampler(GINIBRE, dpp.Ball(130), method="tiled")
    draw = sampler._plan.draw
    assert draw.root.compressions > 2
    assert largest_gap(draw, draw.compressor) < 30 * sampler.error_bound


@pytest.mark.usefixtures("_short_runs")
def test_threads_do_not_change_the_points():
    draw = dpp.Sampler(GINIBRE, dpp.Ball(30), method="tiled")._plan.draw
    one, four = (
        Elimination(draw.blocks, draw.turns, draw.slack, [1], draw.compressor).run(draw.root, n)
        for n in (1, 4)
    )
    assert np.array_equal(one, four)
