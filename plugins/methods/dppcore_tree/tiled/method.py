"""When the tiled method applies, what it costs, and its set-up."""

import math
import os
from dataclasses import dataclass

import numpy as np

from dppcore import Euclidean
from dppcore.core.kernel import Locality
from dppcore.core.method import Method, Plan, Request
from dppcore.errors import KernelError, NotApplicableError
from dppcore.formulas.formula import evaluate, require_hermitian
from dppcore.formulas.ranges import largest_beyond
from dppcore.formulas.structure import Structure, structure_of
from dppcore.support import linalg
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost, Rates
from dppcore.support.resources import require_memory
from dppcore.support.threads import available_threads, single_threaded_blas
from dppcore.windows import Region
from dppcore_tree.conditioning import LOOSEST, slack_for
from dppcore_tree.tiled.blocks import WHOLE, Blocks, parity
from dppcore_tree.tiled.compressed import Compressor
from dppcore_tree.tiled.discovery import found_locality
from dppcore_tree.tiled.elimination import Elimination
from dppcore_tree.tiled.grid import DIRECTIONS, Grid, Tile
from dppcore_tree.tiled.ordering import RUN, Node, dissect, runs_in
from dppcore_tree.tiled.separator import layout

# How the tolerance is spent.
_REAL_FLOOR = 2e-6  # with no phase: the Gaussian, the best case, stalls at 4e-6 from rounding
_REACH_SHARE = 0.9  # for the kernel beyond its reach; the rest is room for the probe of that tail
_CUT_SHARE = 0.95  # for all the compressions of one run together
_BASIS_SHARES = 1, 0.25  # for the tiles' bases: at the first try, and if that falls short

_MAX_THREADS = min(4, os.cpu_count() or 1)  # each thread holds its own matrices
_THREADED_FROM = 25  # tiles; fewer leave a second thread too little to do

# The rest serves estimates alone, and describes Ginibre, with lengths in units of the reach. The
# rates are fitted by tests/benchmarks/costs.py. A kernel's "richness" is the number of modes that
# it needs on a tile, over Ginibre's.
_RATES = Rates(call=0.45, tiles=2.2e-3, separator_work=2e-5)
_GINIBRE_POINTS = 9.5  # in a unit square; richness is taken to grow in proportion to this count
_REAL_RICHNESS = 5.0  # at least, with no magnetic phase: a short range then takes a wide spectrum
_RICHNESS_POWER = 2.5  # the work lies between the square and the cube of the modes

# The largest matrix is that of the longest separator, with the ring of tiles that border it.
_MODES_PER_LENGTH = 36  # its rows for each unit of their length
_RING_LENGTH = 6  # what the ring adds to that length
_DENSE_LENGTH = 15  # up to which a separator is not compressed
_CORE_SHARE = 0.35  # of a longer one's modes that are in its core, before that is compressed
_ENTRY_BYTES = 90  # for each entry of that matrix, with the copies that are alive beside it
_TILE_BYTES, _SET_UP_BYTES = 2000, 5e7  # for each tile, and once


class TiledMethod(Method):
    """Nested dissection over tiles, for planar kernels of short range.

    The window is cut into tiles, each with a small basis. Tiles beyond each other's range do not
    interact, so the kernel is a sparse block matrix. It is factored by Gaussian elimination, and
    each tile is drawn when it becomes the pivot, by the same rule as a cell of the method `tree`.
    A strip of tiles cuts the window into independent halves. These are drawn first, in the same
    way, and the strip is drawn last.

    This builds on Poulson, "High-performance sampling of generic determinantal point processes",
    and takes its order from George, "Nested dissection of a regular finite element mesh". The
    kernel must be stationary up to a phase, as `Locality` describes. The method takes no `size`.
    """

    def estimate(self, request: Request) -> Cost:
        window, locality, _ = _setting(request)
        Grid.over(window, locality.reach, locality.palm_points)
        # Lengths are in units of the reach. Tiles on the boundary stick out of the window.
        lower, upper = window.bounds
        short, long = np.sort(np.minimum((upper - lower) / locality.reach, 1e30)).tolist()
        area = min(window.volume / locality.reach**2 + 2 * (long + short), long * short)
        separator = min(short, 3 * area / long)  # a thin window may lie aslant in its box
        intensity = float(locality.kernel.diagonal(np.zeros((1, 2)))[0])
        richness = min(max(1.0, intensity * locality.reach**2 / _GINIBRE_POINTS), 1e10)
        if locality.phase is None:
            richness = max(richness, _REAL_RICHNESS)
        dense = min(separator, 2 * _DENSE_LENGTH)  # longer ones add next to nothing
        seconds = _RATES.seconds(tiles=area + long, separator_work=area * dense)
        kept = min(separator, _DENSE_LENGTH + _CORE_SHARE * separator)
        matrix = _MODES_PER_LENGTH * richness * (kept + _RING_LENGTH)
        memory = _ENTRY_BYTES * matrix**2 + _TILE_BYTES * (area + long) + _SET_UP_BYTES
        return Cost(seconds * richness**_RICHNESS_POWER, memory)

    def prepare(self, request: Request) -> Plan:
        window, locality, tolerance = _setting(request)
        tail = _departure(request, window, locality) + verify_locality(locality, tolerance)
        grid = Grid.over(window, locality.reach, locality.palm_points)
        root, turns = dissect(grid.tiles_for(window))
        with single_threaded_blas():
            for share in _BASIS_SHARES:
                blocks = Blocks(locality, grid, share * tolerance)
                error = max(tail, _largest_error(root, turns, blocks))
                if error <= tolerance:
                    break
        memory = 16 * _peak_entries(root, blocks, _MAX_THREADS)[0]
        require_memory(memory, f"the tiled method on {window}", "use a smaller window")
        amplification = _palm_amplification(locality, grid.palm_points)
        slack = slack_for(max(error, tolerance) * amplification)
        seconds = self.estimate(request).seconds - _RATES.seconds(tiles=0, separator_work=0)
        cutoff = 0.0
        if root.compressions:
            # A run is compressed at each long separator above it, and on leaving the dense form.
            cutoff = _CUT_SHARE * tolerance / (root.compressions + 1)
            error = max(error, _CUT_SHARE * tolerance)
        compressor = Compressor(blocks, runs_in(root, turns), cutoff)
        draw = TiledDraw(blocks, root, turns, slack, compressor)
        return Plan(draw, error * amplification, seconds)


@dataclass(frozen=True, eq=False)
class TiledDraw:
    blocks: Blocks
    root: Node
    turns: dict[Tile, int]
    slack: float
    compressor: Compressor

    def __call__(self, rng: np.random.Generator) -> Points:
        threads = min(available_threads(), _MAX_THREADS) if len(self.turns) >= _THREADED_FROM else 1
        seed = rng.integers(2**32, size=4).tolist()
        with single_threaded_blas():
            draw = Elimination(self.blocks, self.turns, self.slack, seed, self.compressor)
            return draw.run(self.root, threads)


def _setting(request: Request) -> tuple[Region, Locality, float]:
    """The window, the kernel's locality, and the tolerance to build the tiles for."""
    kernel, window = request.kernel, request.window.bounded_region
    tolerance = min(request.tolerance, LOOSEST)
    if window is None or window.dim != 2:
        raise NotApplicableError("it needs a bounded window in the plane")
    if request.size is not None:
        raise NotApplicableError("tiles cannot be conditioned on size")
    locality = kernel.locality(_REACH_SHARE * tolerance) or found_locality(
        _structure(request, window).model, _REACH_SHARE * tolerance
    )
    if not 0 < locality.reach < math.inf:
        raise KernelError(f"Locality.reach must be positive and finite, got {locality.reach}")
    wide = np.ptp(window.bounds, axis=0).min() > locality.reach
    if locality.phase is None and tolerance < _REAL_FLOOR and wide:
        verify_locality(locality, tolerance)  # the phase may only have been forgotten
        raise NotApplicableError(
            f"with no magnetic phase, tiles cannot meet a tolerance below {_REAL_FLOOR:g}; the "
            "method 'front' fits such a kernel"
        )
    if locality.palm_points is not None:
        tolerance = max(tolerance / _palm_amplification(locality, locality.palm_points), 1e-9)
        locality = kernel.locality(_REACH_SHARE * tolerance) or locality
    return window, locality, tolerance


def _structure(request: Request, window: Region) -> Structure:
    kernel = request.kernel
    if not isinstance(kernel.domain, Euclidean) or not kernel.may_be_stationary:
        raise NotApplicableError("the kernel declares no locality, and is not stationary")
    return structure_of(kernel, window, (1 - _REACH_SHARE) * min(request.tolerance, LOOSEST))


def _departure(request: Request, window: Region, locality: Locality) -> float:
    """How far the formula is from a locality that was found, and not declared."""
    if request.kernel.locality(request.tolerance) is not None:
        return 0.0
    structure = _structure(request, window)
    structure.locality.require()
    if structure.reach(min(request.tolerance, LOOSEST)) > locality.reach:
        raise NotApplicableError("the kernel reaches further in some directions than tiles do")
    if structure.stationarity.require() and structure.brightest_model.varies:
        raise NotApplicableError("the kernel's intensity varies")
    return structure.stationarity.rely_on() + structure.locality.rely_on()


def _palm_amplification(locality: Locality, points: Points) -> float:
    """How much conditioning on points close to each other magnifies the kernel's errors."""
    if len(points) < 2:
        return 1.0
    local = points - points[0]
    gram = evaluate(locality.kernel, local, local)
    return float(gram[0, 0].real / max(linalg.eigvalsh(gram)[0], 1e-16 * gram[0, 0].real))


def verify_locality(locality: Locality, tolerance: float) -> float:
    """Try the declared rule and reach at random points. Returns the largest value beyond reach."""
    rng = np.random.default_rng(0)
    kernel, reach = locality.kernel, locality.reach
    x = rng.uniform(-reach / 2, reach / 2, (40, 2))
    require_hermitian(kernel, x)
    values = evaluate(kernel, x, x)
    intensity = values[0, 0].real
    for shift in rng.normal(size=(3, 2)) * reach * np.array([[0.3], [1], [5]]):
        phase = np.ones(len(x)) if locality.phase is None else locality.phase(x, shift)
        expected = phase[:, None] * values * phase.conj()
        if not abs(evaluate(kernel, x + shift, x + shift) - expected).max() <= 1e-9 * intensity:
            raise KernelError(
                "Locality.phase is wrong: K(x + t, y + t) must equal g(x) K(x, y) conj(g(y)) "
                "with g = phase(x, t)"
            )
    tail = largest_beyond(kernel, reach, rng)
    if tail > tolerance:
        raise KernelError(
            f"Locality.reach is too short: beyond {reach:g} the kernel is still {tail:.2g} of "
            f"the intensity, and must be below {_REACH_SHARE * tolerance:g}"
        )
    return tail


def _largest_error(root: Node, turns: dict[Tile, int], blocks: Blocks) -> float:
    """Probes each kind of block that a draw will use, and so builds them all."""
    kinds = set()
    for node in root.walk():
        for i, j in node.separator:
            kinds.add((parity((i, j)), WHOLE, WHOLE))
            for a, b in DIRECTIONS:
                other = i - a, j - b
                if turns.get(other, -1) > turns[i, j]:
                    kinds.add((parity(other), node.ring.get(other, WHOLE), (a, b)))
                    if node.compressions:  # between runs, the narrowest view is used
                        kinds.add((parity(other), (a, b), (a, b)))
    return max(blocks.error(*kind) for kind in sorted(kinds))


def _peak_entries(node: Node, blocks: Blocks, threads: int) -> tuple[int, int]:
    """The most matrix entries alive while `node` is solved, and those of its result."""
    shared = threads if len(node.children) < 2 else max(threads // 2, 1)
    children = [_peak_entries(child, blocks, shared) for child in node.children]
    peaks, results = [peak for peak, _ in children], [result for _, result in children]
    below = sum(peaks) if threads > 1 else max(peaks, default=0) + sum(results[:-1])
    ring = layout(node.ring, blocks)[1]
    modes = ring + sum(len(blocks.basis(tile)) for tile in node.separator)
    matrix = modes**2
    if node.compressions:
        own = modes * RUN * len(blocks.basis(WHOLE))
        matrix = int((_CORE_SHARE * modes) ** 2 + own)
        ring = int(((_CORE_SHARE * ring) ** 2 + own) ** 0.5)
    return max(below, matrix + max(sum(results) + 3 * matrix // 2, ring**2)), ring**2
