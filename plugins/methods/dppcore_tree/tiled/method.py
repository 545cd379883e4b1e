"""When the tiled method applies, what it costs, and its set-up."""

import math
import os
from dataclasses import dataclass

import numpy as np

from dppcore import (
    Cost,
    Euclidean,
    KernelError,
    Locality,
    Method,
    NotApplicableError,
    Plan,
    Region,
    Request,
)
from dppcore.formulas import CheckResult, StationarityCheck, evaluate
from dppcore.toolkit import Points, Rates, ThreadPool, linalg, require_memory
from dppcore_tree.algorithms.drawing import LOOSEST, slack_for
from dppcore_tree.tiled.blocks import Blocks, parity
from dppcore_tree.tiled.compressed import Compressor
from dppcore_tree.tiled.discovery import found_locality
from dppcore_tree.tiled.elimination import TileElimination
from dppcore_tree.tiled.factor import layout
from dppcore_tree.tiled.grid import DIRECTIONS, WHOLE, Tile, Tiling
from dppcore_tree.tiled.ordering import SEGMENT, Node, dissect, segments_in

# How the tolerance is spent.
_REAL_FLOOR = 2e-6  # with no phase: the Gaussian, the best case, stalls at 4e-6 from rounding
_REACH_SHARE = 0.9  # for the kernel beyond its reach; the rest is room for the probe of that tail
_CUT_SHARE = 0.95  # for all the compressions of one segment together
_BASIS_SHARES = 1, 0.25  # for the tiles' bases: at the first try, and if that falls short

_MAX_THREADS = min(4, os.cpu_count() or 1)  # each thread holds its own matrices
_THREADED_FROM = 25  # tiles; fewer leave a second thread too little to do

# The rest serves estimates alone, and describes Ginibre, with lengths in units of the reach. The
# rates are fitted by tests/benchmarks/costs.py. A kernel's relative rank is the number of modes
# that it needs on a tile, over Ginibre's.
_RATES = Rates(call=0.45, tiles=1.8e-3, separator_work=1.7e-5)
_GINIBRE_POINTS = 9.5  # in a unit square; the rank is taken to grow in proportion to this count
_REAL_RANK = 5.0  # at least, with no magnetic phase: a short range then takes a wide spectrum
_RANK_POWER = 2.5  # the work lies between the square and the cube of the modes

# The largest matrix is that of the longest separator, with the boundary of tiles that border it.
_MODES_PER_LENGTH = 36  # its rows for each unit of their length
_BOUNDARY_LENGTH = 6  # what the boundary adds to that length
_DENSE_LENGTH = 15  # up to which a separator is not compressed
_CORE_SHARE = 0.35  # of a longer one's modes that are in its core, before that is compressed
_ENTRY_BYTES = 90  # for each entry of that matrix, with the copies that are held beside it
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
        _window(request)
        return Cost(_RATES.seconds(tiles=0, separator_work=0), _SET_UP_BYTES)

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        window, locality, _ = _problem(request)
        Tiling.over(window, locality.reach, locality.palm_points)
        # Lengths are in units of the reach. Tiles on the boundary stick out of the window.
        lower, upper = window.bounds
        short, long = np.sort(np.minimum((upper - lower) / locality.reach, 1e30)).tolist()
        area = min(window.volume / locality.reach**2 + 2 * (long + short), long * short)
        separator = min(short, 3 * area / long)  # a thin window may lie aslant in its box
        intensity = float(locality.kernel.diagonal(np.zeros((1, 2)))[0])
        rank = min(max(1.0, intensity * locality.reach**2 / _GINIBRE_POINTS), 1e10)
        if locality.phase is None:
            rank = max(rank, _REAL_RANK)
        dense = min(separator, 2 * _DENSE_LENGTH)  # longer ones add next to nothing
        seconds = _RATES.seconds(tiles=area + long, separator_work=area * dense)
        kept = min(separator, _DENSE_LENGTH + _CORE_SHARE * separator)
        matrix = _MODES_PER_LENGTH * rank * (kept + _BOUNDARY_LENGTH)
        memory = _ENTRY_BYTES * matrix**2 + _TILE_BYTES * (area + long) + _SET_UP_BYTES
        return Cost(seconds * rank**_RANK_POWER, memory)

    def prepare(self, request: Request) -> Plan:
        window, locality, tolerance = _problem(request)
        check = _check_found_locality(request, window, locality)
        tail = check.error + locality.verify(tolerance)
        grid = Tiling.over(window, locality.reach, locality.palm_points)
        root, order = dissect(grid.tiles_for(window))
        with ThreadPool():
            for share in _BASIS_SHARES:
                blocks = Blocks(locality, grid, share * tolerance)
                error = max(tail, _largest_error(root, order, blocks))
                if error <= tolerance:
                    break
        memory = 16 * _peak_entries(root, blocks, _MAX_THREADS)[0]
        require_memory(memory, f"the tiled method on {window}", "use a smaller window")
        amplification = _palm_amplification(locality, grid.palm_points)
        slack = slack_for(max(error, tolerance) * amplification)
        set_up = self.estimate(request)
        seconds = self.refined_estimate(request, set_up).seconds - set_up.seconds
        cutoff = 0.0
        if root.compressions:
            # A segment is compressed on leaving the dense form, and at each long separator above.
            cutoff = _CUT_SHARE * tolerance / (root.compressions + 1)
            error = max(error, _CUT_SHARE * tolerance)
        compressor = Compressor(blocks, segments_in(root, order), cutoff)
        draw = TiledDraw(blocks, root, order, slack, compressor)
        return Plan(draw, error * amplification, seconds, check.assumptions)


@dataclass(frozen=True, eq=False)
class TiledDraw:
    """The finished set-up, which draws one pattern when it is called."""

    blocks: Blocks
    root: Node
    order: dict[Tile, int]
    slack: float
    compressor: Compressor

    def __call__(self, rng: np.random.Generator) -> Points:
        seed = rng.integers(2**32, size=4).tolist()
        elimination = TileElimination(self.blocks, self.order, self.slack, seed, self.compressor)
        with ThreadPool(_MAX_THREADS if len(self.order) >= _THREADED_FROM else 1) as pool:
            return elimination.draw(self.root, pool)


def _window(request: Request) -> Region:
    """The window of a request that tiles may serve."""
    window = request.window.bounded_region
    if window is None or window.dim != 2:
        raise NotApplicableError("it needs a bounded window in the plane")
    if request.size is not None:
        raise NotApplicableError("tiles cannot be conditioned on size")
    return window


def _problem(request: Request) -> tuple[Region, Locality, float]:
    """The window, the kernel's locality, and the tolerance to build the tiles for."""
    kernel, window, tolerance = request.kernel, _window(request), min(request.tolerance, LOOSEST)
    locality = kernel.locality(_REACH_SHARE * tolerance) or found_locality(
        _stationarity(request, window).model, _REACH_SHARE * tolerance
    )
    if not 0 < locality.reach < math.inf:
        raise KernelError(f"Locality.reach must be positive and finite, got {locality.reach}")
    wide = np.ptp(window.bounds, axis=0).min() > locality.reach
    if locality.phase is None and tolerance < _REAL_FLOOR and wide:
        locality.verify(tolerance)  # the phase may only have been forgotten
        raise NotApplicableError(
            f"with no magnetic phase, tiles cannot meet a tolerance below {_REAL_FLOOR:g}; the "
            "method 'front' fits such a kernel"
        )
    if locality.palm_points is not None:
        tolerance = max(tolerance / _palm_amplification(locality, locality.palm_points), 1e-9)
        locality = kernel.locality(_REACH_SHARE * tolerance) or locality
    return window, locality, tolerance


def _stationarity(request: Request, window: Region) -> StationarityCheck:
    kernel = request.kernel
    if not isinstance(kernel.domain, Euclidean) or not kernel.may_be_stationary:
        raise NotApplicableError("the kernel declares no locality, and is not stationary")
    tolerance = (1 - _REACH_SHARE) * min(request.tolerance, LOOSEST)
    return StationarityCheck.of(kernel, window, tolerance)


def _check_found_locality(request: Request, window: Region, locality: Locality) -> CheckResult:
    """Compare the formula with a locality that was found, and not declared."""
    if request.kernel.locality(request.tolerance) is not None:
        return CheckResult()
    check = _stationarity(request, window)
    if check.reach(min(request.tolerance, LOOSEST)) > locality.reach:
        raise NotApplicableError("the kernel reaches further in some directions than tiles do")
    if check.checked_model.varies:
        raise NotApplicableError("the kernel's intensity varies")
    return check.stationary


def _palm_amplification(locality: Locality, points: Points) -> float:
    """How much conditioning on points close to each other magnifies the kernel's errors."""
    if len(points) < 2:
        return 1.0
    local = points - points[0]
    gram = evaluate(locality.kernel, local, local)
    return float(gram[0, 0].real / max(linalg.eigvalsh(gram)[0], 1e-16 * gram[0, 0].real))


def _largest_error(root: Node, order: dict[Tile, int], blocks: Blocks) -> float:
    """The largest error of any kind of block that a draw will use. This builds them all."""
    kinds = set()
    for node in root.walk():
        for i, j in node.separator:
            kinds.add((parity((i, j)), WHOLE, WHOLE))
            for a, b in DIRECTIONS:
                other = i - a, j - b
                if order.get(other, -1) > order[i, j]:
                    kinds.add((parity(other), node.boundary.get(other, WHOLE), (a, b)))
                    if node.compressions:  # between segments, the narrowest subspace is used
                        kinds.add((parity(other), (a, b), (a, b)))
    return max(blocks.error(*kind) for kind in sorted(kinds))


def _peak_entries(node: Node, blocks: Blocks, threads: int) -> tuple[int, int]:
    """The most matrix entries held while `node` is solved, and those of its result."""
    shared = threads if len(node.children) < 2 else max(threads // 2, 1)
    children = [_peak_entries(child, blocks, shared) for child in node.children]
    peaks, results = [peak for peak, _ in children], [result for _, result in children]
    below = sum(peaks) if threads > 1 else max(peaks, default=0) + sum(results[:-1])
    boundary = layout(node.boundary, blocks)[1]
    modes = boundary + sum(len(blocks.basis(tile)) for tile in node.separator)
    matrix = result = modes**2  # a dense result is a view of the matrix
    if node.compressions:
        own = modes * SEGMENT * len(blocks.basis(WHOLE))
        matrix = int((_CORE_SHARE * modes) ** 2 + own)
        result = int((_CORE_SHARE * boundary) ** 2 + own)
    return max(below, matrix + sum(results) + 3 * matrix // 2), result
