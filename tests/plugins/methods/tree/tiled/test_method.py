import threading
from dataclasses import dataclass

import numpy as np
import pytest

import dppcore as dpp
from dppcore.toolkit import ThreadPool
from dppcore_tree.tiled.elimination import TileElimination
from formulas import Formula, distances, ginibre_formula
from laws import assert_count_law, assert_mean, assert_pair_counts, counts_in, disc_eigenvalues

GINIBRE = dpp.make_kernel("ginibre")
NINE_TILES = dpp.Box((-11, -11), (11, 11))


@pytest.fixture(scope="module")
def patterns():
    sampler = dpp.Sampler(GINIBRE, NINE_TILES, method="tiled")
    assert len(sampler._plan.draw.order) == 9
    return list(dpp.iter_samples(sampler, draws=160, rng=1))


def test_counts_in_discs_across_the_separators_have_the_dense_law(patterns):
    for disc in (dpp.Ball(10), dpp.Ball(4), dpp.Ball(5, (3, 6)), dpp.Ball(2, (-2.6, 2.6))):
        assert_count_law(counts_in(disc, patterns), disc_eigenvalues(disc.radius))


def test_pairs_across_a_tile_edge_repel(patterns):
    along_edge = dpp.Box((2.0, -8), (3.3, 8))
    edges = np.array([1e-9, 0.5, 1, 1.5, 2.5])
    assert_pair_counts(patterns, along_edge, edges, lambda r: 1 - np.exp(-(r**2)), 1 / np.pi)


def test_the_intensity_shows_no_tile_pattern(patterns):
    counts = [np.histogram(points[:, 0], 22, (-11, 11))[0] for points in patterns]
    assert_mean(
        counts, 22 / np.pi, 22 / np.pi
    )  # a determinantal count's variance is below its mean


class Watched(TileElimination):
    def draw_tile(self, tile, kernel):
        points = super().draw_tile(tile, kernel)
        self.history = [*getattr(self, "history", []), (tile, kernel.copy(), points)]
        return points


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        (GINIBRE, NINE_TILES),
        (dpp.make_kernel("beta-ginibre", beta=0.6, intensity=0.2), dpp.Box((-20, -1), (20, 1))),
        (dpp.palm(GINIBRE, [[0.5, 0], [1, 1]]), dpp.Box((-12, -1), (12, 1))),
    ],
)
def test_elimination_reproduces_the_dense_conditional_kernel(kernel, window):
    draw = dpp.Sampler(kernel, window, method="tiled")._plan.draw
    grid, watched = draw.blocks.grid, Watched(draw.blocks, draw.order, draw.slack, [3])
    watched.draw(draw.root, ThreadPool())
    *earlier, (last, pivot, _) = watched.history

    def box(tile):
        return dpp.Box(-grid.sides(tile) / 2, grid.sides(tile) / 2)

    rules = [box(tile).affine(1, grid.centers(tile)).quadrature(1.7, 3) for tile, *_ in earlier]
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    drawn = np.concatenate([points + grid.centers(tile) for tile, _, points in earlier])
    known, roots = np.vstack([nodes, drawn]), np.sqrt(np.append(weights, np.ones(len(drawn))))
    system = kernel(known, known) * np.outer(roots, roots) - np.diag(
        np.arange(len(known)) < len(nodes)
    )
    basis = draw.blocks.basis(last)
    local = box(last).uniform(60, rng=0)
    x = local + grid.centers(last)
    sections = kernel(x, known) * roots
    dense = kernel(x, x) - sections @ np.linalg.solve(system, sections.conj().T)
    modes = (
        basis(local) * GINIBRE.__class__._phase(basis.kernel, local, grid.centers(last))[:, None]
    )
    assert abs(dense - kernel(x, x)).max() > 0.02
    assert abs(modes @ pivot @ modes.conj().T - dense).max() < 1e-5


def test_one_wide_tile_has_its_eigenvalues_within_the_tolerance():
    sampler = dpp.Sampler(GINIBRE, dpp.Ball(10.5), method="tiled", tolerance=1e-7)
    largest = np.linalg.eigvalsh(sampler._plan.draw.blocks.basis((0, 0)).block)[-1]
    assert abs(largest - 1) <= sampler.error_bound  # the true one is 1 to 40 digits


def test_a_failure_in_one_thread_is_raised_and_stops_the_others():
    draw = dpp.Sampler(GINIBRE, dpp.Ball(40), method="tiled")._plan.draw
    doomed, started = next(draw.root.children[1].walk()).separator[0], threading.Event()

    class Failing(Watched):
        def draw_tile(self, tile, kernel):
            if tile == doomed:
                started.set()
                raise ZeroDivisionError
            assert started.wait(60)
            return super().draw_tile(tile, kernel)

    failing, pool = Failing(draw.blocks, draw.order, draw.slack, [1]), ThreadPool()
    pool.size = 2
    with pytest.raises(ZeroDivisionError), pool:
        failing.draw(draw.root, pool)
    half = sum(len(node.separator) for node in draw.root.children[0].walk())
    assert len(getattr(failing, "history", [])) < half


@pytest.mark.slow
def test_a_far_polygon_with_a_hole():
    outline = np.array([(0, 0), (60, 0), (60, 25), (25, 25), (25, 60), (0, 60)])
    window = dpp.Polygon(outline + 1e8, [np.array([(5, 5), (15, 5), (10, 15)]) + 1e8])
    patterns = dpp.sample_many(GINIBRE, window, draws=12, method="tiled", rng=2)
    assert all(window.contains(points).all() for points in patterns)
    assert_count_law(
        counts_in(dpp.Ball(12, (1e8 + 40, 1e8 + 12.5)), patterns), disc_eigenvalues(12)
    )


@pytest.mark.slow
def test_palm_ginibre_has_its_hole_at_the_origin():
    kernel = dpp.make_kernel("palm-ginibre", beta=0.8)
    patterns = dpp.sample_many(
        kernel, dpp.Box((-20, -1.5), (12, 1.5)), draws=250, method="tiled", rng=3
    )
    assert_count_law(counts_in(dpp.Ball(1.4), patterns), disc_eigenvalues(1.4, 0.8, first=1))


@pytest.mark.slow
def test_a_higher_landau_level_keeps_its_pair_correlation():
    kernel = dpp.make_kernel("polyanalytic-ginibre", level=1)
    patterns = dpp.sample_many(kernel, dpp.Box((0, -3), (40, 3)), draws=100, method="tiled", rng=4)
    centers, edges = dpp.Box((2, -1), (38, 1)), np.array([1e-9, 0.5, 1.2, 2])
    assert_pair_counts(
        patterns, centers, edges, lambda r: 1 - (1 - r**2) ** 2 * np.exp(-(r**2)), 1 / np.pi
    )


def ginibre_phase(x, t):
    return np.exp(1j * (x[:, 1] * t[0] - x[:, 0] * t[1]))


@dataclass(frozen=True)
class OptedIn(Formula):
    phase: object = None
    stretch: float = 1.0

    def locality(self, tolerance):
        return dpp.Locality(self, self.stretch * np.sqrt(-2 * np.log(tolerance)), self.phase)


def test_an_outside_kernel_can_opt_in():
    window = dpp.Box((0, -2), (40, 2))
    patterns = dpp.sample_many(
        OptedIn(ginibre_formula, phase=ginibre_phase), window, draws=60, method="tiled", rng=5
    )
    assert_count_law(
        np.concatenate([counts_in(dpp.Ball(2, (x, 0)), patterns) for x in (4, 14, 24, 34)]),
        disc_eigenvalues(2),
    )


@pytest.mark.slow
def test_a_real_kernel_needs_no_phase():
    kernel = OptedIn(lambda x, y: np.exp(-(distances(x, y) ** 2) / 2) / (2 * np.pi))
    window = dpp.Box((0, 0), (30, 1))
    counts = [
        len(points) for points in dpp.sample_many(kernel, window, draws=40, method="tiled", rng=6)
    ]
    assert_mean(counts, 30 / (2 * np.pi), 30 / (2 * np.pi))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (OptedIn(ginibre_formula), "phase is wrong"),
        (OptedIn(ginibre_formula, phase=ginibre_phase, stretch=0.8), "reach is too short"),
        (
            OptedIn(lambda x, y: 1.01 * ginibre_formula(x, y), phase=ginibre_phase),
            r"outside \[0, 1\]",
        ),
    ],
)
def test_false_declarations_and_invalid_kernels_are_caught(kernel, message):
    with pytest.raises(dpp.DPPError, match=message):
        dpp.sample(kernel, NINE_TILES, method="tiled", rng=0)
