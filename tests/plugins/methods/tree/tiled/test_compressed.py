"""The compressed elimination against the plain one, for the same points."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore.toolkit import ThreadPool
from dppcore_tree.tiled import compressed, ordering
from dppcore_tree.tiled.elimination import TileElimination

GINIBRE = dpp.make_kernel("ginibre")
ELL = dpp.Polygon([(0, 0), (90, 0), (90, 30), (30, 30), (30, 75), (0, 75)])


class Replayed(TileElimination):
    """Records each tile's kernel and points; with `script`, takes the points from it."""

    script = None

    def draw_tile(self, tile, kernel):
        points = super().draw_tile(tile, kernel) if self.script is None else self.script[tile][1]
        vars(self).setdefault("history", {})[tile] = kernel.copy(), points
        return points


def largest_gap(draw, compressor):
    plain = Replayed(draw.blocks, draw.order, draw.slack, [1])
    plain.draw(draw.root, ThreadPool())
    fast = Replayed(draw.blocks, draw.order, draw.slack, [1], compressor)
    fast.script = plain.history
    fast.draw(draw.root, ThreadPool())
    return max(np.linalg.norm(fast.history[x][0] - plain.history[x][0], 2) for x in draw.order)


@pytest.fixture
def _short_segments(monkeypatch):
    monkeypatch.setattr(ordering, "_LONG", 9)
    monkeypatch.setattr(ordering, "SEGMENT", 3)
    monkeypatch.setattr(compressed, "_SKETCH", 30)  # so that it must grow


@pytest.mark.slow
@pytest.mark.usefixtures("_short_segments")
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


@pytest.mark.usefixtures("_short_segments")
def test_that_comparison_sees_a_coarse_cutoff():
    draw = dpp.Sampler(GINIBRE, dpp.Ball(30), method="tiled")._plan.draw
    coarse = compressed.Compressor(draw.blocks, ordering.segments_in(draw.root, draw.order), 1e-2)
    assert largest_gap(draw, coarse) > 10 * 30 * 1e-6


@pytest.mark.slow
def test_the_same_at_the_default_settings():
    sampler = dpp.Sampler(GINIBRE, dpp.Ball(130), method="tiled")
    draw = sampler._plan.draw
    assert draw.root.compressions > 2
    assert largest_gap(draw, draw.compressor) < 30 * sampler.error_bound


@pytest.mark.usefixtures("_short_segments")
@pytest.mark.parametrize("is_compressed", [False, True])
def test_threads_do_not_change_the_points(is_compressed):
    draw = dpp.Sampler(GINIBRE, dpp.Ball(30), method="tiled")._plan.draw
    compressor, patterns = draw.compressor if is_compressed else None, []
    for threads in (1, 4):
        pool = ThreadPool()
        pool.size = threads  # whatever BLAS allows here
        with pool:
            elimination = TileElimination(draw.blocks, draw.order, draw.slack, [1], compressor)
            patterns.append(elimination.draw(draw.root, pool))
    assert np.array_equal(*patterns)
