"""Building a tree: cell by cell, or by doubling one cell where the kernel repeats."""

import dataclasses
import functools
import itertools
import math
import threading
from contextlib import ExitStack, closing

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.interfaces.kernel import Kernel
from dppcore.probing.fact import Fact
from dppcore.probing.formula import declares
from dppcore.probing.structure import structure_of
from dppcore.probing.trials import DECLARE
from dppcore.support.advice import ShortfallError
from dppcore.support.progress import report_progress, stage
from dppcore.support.resources import require_memory
from dppcore.support.threads import available_threads, in_threads, single_threaded_blas
from dppcore.tree.cell import Cell, Setting
from dppcore.tree.compression import FarCouplingError, Surroundings
from dppcore.tree.determinants import require_valid, traces
from dppcore.tree.joining import Closed, Open, joined, opened
from dppcore.tree.layout import Ground, pairings
from dppcore.tree.leaves import MOST_POINTS, by_mass, fitted_cells
from dppcore.tree.nodes import Tree
from dppcore.windows import Box, Window
from dppcore.windows.patch import product_grid

PRECISION = 1 / 20  # of the tolerance, for each step of the set-up
_SECOND_TRY = 5  # times finer, if the measured error is too large
# Values of the formula that scouts may take in the first round: if all points are scouts, by the
# number of axes, since later rounds cost more in the plane; and otherwise.
_ALL_POINTS, _ALL_PARTS = (3e7, 1e7, 1e7), 3e6
_WARY = 16  # scouts for each part after an alarm: a cell's echo then slips by once in 1e9 times
_SHARED = 0.8  # of a cell's usual points: with a shared set-up, smaller cells are faster
_WORTH_A_CHECK = 2e4  # points, from which it pays to try whether an undeclared formula repeats
_MOST_THREADS = 4  # more would only wait for the interpreter
_BATCHES, _BATCH_CELLS = 24, (1.0, 24.0)  # a thread's share of the cells at a time, and its limits
_FIRST_POINTS = 20  # after which the memory of all is foretold
_CELL_COPIES, _WORK_COPIES = 8, 12  # square matrices: kept for each cell, and at work on one part
_UNCOMPRESSED = 1.7  # growth of the rank from a part to a pair; a boundary grows by under 1.6
_LARGE, _HOPELESS = 500, 5000  # ranks: from which that growth is telling, and that takes an hour
_ADVICE = "use a smaller window or a larger tolerance"
_REPEATS = (
    "the kernel was found stationary at all places, but between distant places at a random sample "
    f"of pairs only; {DECLARE}"
)
_SAMPLED = (
    "distant parts of the window were compared at a random sample of pairs only, so a coupling of "
    "two small places far apart would be missed; in a smaller window all pairs are compared"
)


def build_tree(ground: Ground, tolerance: float, most_points: float | None = None) -> Tree:
    """The kernel within `tolerance`, once it is seen to have its eigenvalues in [0, 1].

    `most_points` caps the mean count of a cell.
    """
    most_points = most_points or MOST_POINTS[ground.window._freedoms - 1]
    build = _by_doubling if repeats(ground.kernel, ground.window) else _cell_by_cell
    threads = min(available_threads(), _MOST_THREADS)
    setting = dataclasses.replace(ground.setting(PRECISION * tolerance), threads=threads)
    with single_threaded_blas():
        try:
            tree = build(ground, setting, most_points)
        except FarCouplingError:
            setting = dataclasses.replace(setting, is_wary=True)
            tree = build(ground, setting, most_points)
        if tree.error > tolerance:
            # An error that a finer precision would not mend is a coupling that was missed.
            is_wary = setting.is_wary or tree.error > _SECOND_TRY * tolerance
            precision = setting.precision / _SECOND_TRY
            setting = dataclasses.replace(setting, is_wary=is_wary, precision=precision)
            tree = build(ground, setting, most_points)
        if tree.error > tolerance:
            raise ShortfallError("the tree cannot meet the error bound", tree.error / tolerance, "")
        ground.require_found(traces(tree.root)[0], tolerance)
        require_valid(tree, threads)
    return tree


def repeats(kernel: Kernel, window: Window) -> bool:
    """Whether equal cells can share their set-up."""
    if not (isinstance(window, Box) and math.isfinite(window.volume)):
        return False
    is_worth_it = (
        declares(kernel, "is_stationary") or kernel.expected_count(window) > _WORTH_A_CHECK
    )
    if not (kernel.domain._is_whole_space and is_worth_it):
        return False
    record = structure_of(kernel, window)
    return record.seems_homogeneous and bool(record.distance_alone)


def _cell_by_cell(ground: Ground, setting: Setting, most_points: float) -> Tree:
    cells = _cells(ground, setting, most_points)
    modes = sum(len(cell.skeleton.points) for cell in cells)
    scouts = _scouts(setting, modes**2, modes * len(cells))
    with stage("compressing the kernel"):
        whole = _in_rounds(setting, cells, scouts)
    return Tree(whole.node, len(cells), whole.error)


def _scouts(setting: Setting, for_all_points: float, for_all_parts: float) -> float:
    """How many each part can have, from the values of the formula that they would take."""
    if for_all_points <= _ALL_POINTS[setting.window._freedoms - 1]:
        return math.inf
    if not declares(setting.kernel._unthinned, "is_isotropic"):
        Fact("sampled", remark=_SAMPLED).rely_on()
    return max(_ALL_PARTS / for_all_parts, _WARY if setting.is_wary else 0)


def _in_rounds(setting: Setting, cells: list[Open], scouts: float) -> Closed:
    """Compress all open parts, and then join those whose siblings are ready."""
    rounds = pairings(np.array([cell.skeleton.box.mean(axis=0) for cell in cells]))
    waiting, closed, ranks = dict(enumerate(cells)), dict[int, Closed](), list[int]()
    for done, pairs in enumerate([*rounds, []]):
        around = Surroundings.of(
            setting,
            [part.skeleton for part in waiting.values()]
            + [part.skeleton for part in closed.values()],
            scouts,
        )
        widest = max(len(part.skeleton.points) for part in waiting.values())
        require_memory(16.0 * _WORK_COPIES * widest**2, "the tree's largest part", _ADVICE)
        close = functools.partial(_closed, around, done)
        results = in_threads(close, enumerate(waiting.values()), setting.threads)
        with closing(results):
            for row, (number, part) in enumerate(zip(waiting, results, strict=True)):
                closed[number] = part
                report_progress((done + row / len(waiting)) / (len(rounds) + 1))
        ranks.append(max(len(part.skeleton.points) for part in closed.values()))
        _require_prospects(ranks, len(closed), setting.window._freedoms)
        siblings = [(closed.pop(first), closed.pop(second)) for first, second, _ in pairs]
        parents = in_threads(lambda pair: joined(setting, *pair), siblings, setting.threads)
        waiting = dict(zip((parent for *_, parent in pairs), parents, strict=True))
    return closed.popitem()[1]


def _closed(around: Surroundings, turn: int, numbered: tuple[int, Open]) -> Closed:
    row, part = numbered
    return part.close(around, row, np.random.default_rng([turn, row]))


def _cells(ground: Ground, setting: Setting, most_points: float) -> list[Open]:
    ended = threading.Event()  # so that an error or Ctrl-C need not wait for a whole batch

    def is_wanted(cell: Cell) -> bool:
        return not ended.is_set() and ground.is_wanted(cell)

    def parts_of(numbered: tuple[int, Cell]) -> list[tuple[Open, float]]:
        rng = np.random.default_rng(numbered[0])
        found = fitted_cells(setting, numbered[1], most_points, is_wanted, rng)
        return [(opened(setting, fitted, rng), mass) for fitted, mass in found]

    share = np.clip(ground.mass.total / _BATCHES / most_points, *_BATCH_CELLS) * most_points
    batches = enumerate(by_mass(setting, ground.cells, share, ground.is_wanted))
    results = in_threads(parts_of, batches, setting.threads)
    parts, found, kept = [], 0.0, 0
    with stage("finding the kernel's modes in each cell"), closing(results), ExitStack() as stack:
        stack.callback(ended.set)
        for part, mass in itertools.chain.from_iterable(results):
            parts.append(part)
            found, kept = found + mass, kept + _CELL_COPIES * part.skeleton.weights.nbytes
            report_progress(done := min(found / ground.mass.total, 1))
            # The first cells may lie in a faint tail, and so tell little of the others.
            memory = kept / done if found > _FIRST_POINTS else kept
            require_memory(memory, f"the tree on {ground.window}", _ADVICE)
    if not parts:
        raise NotApplicableError("the kernel is negligible all over the window")
    return parts


def _require_prospects(ranks: list[int], parts: int, axes: int) -> None:
    """Decline as soon as the ranks show that they grow with the volume, or beyond the memory."""
    if len(ranks) < 3 or ranks[-1] < _LARGE or parts <= 4:
        return
    # The last two rounds add little, since the window's own boundary has nothing beyond it.
    growth, rounds = math.sqrt(ranks[-1] / max(ranks[-3], 1)), math.log2(parts) - 2
    if growth > _UNCOMPRESSED and ranks[-1] * growth**rounds > _HOPELESS:
        raise NotApplicableError(
            f"the kernel does not compress: a part acts on the others through {ranks[-1]} "
            "functions, and their number grows with its volume"
        )
    least = 2 * ranks[-1] * 2 ** (rounds * (axes - 1) / axes)
    require_memory(8.0 * _WORK_COPIES * least**2, "the tree's largest part", _ADVICE)


def _by_doubling(ground: Ground, setting: Setting, most_points: float) -> Tree:
    rng, window = np.random.default_rng(0), ground.window
    lower, upper = window._box
    record = structure_of(ground.kernel, window)
    if not record.is_declared and "sampled" in (
        record.homogeneity.basis,
        record.distance_alone.basis,
    ):
        Fact("sampled", remark=_REPEATS).rely_on()
    # Near the origin, coordinates have the most digits. Any cell's neighbours may lie on any side.
    local = Box(0 * lower, upper - lower)
    setting = dataclasses.replace(setting, window=ground.kernel.domain)
    whole = Cell(local.patches()[0], np.zeros(window.dim), np.ones(window.dim), setting.units)
    fitted, _ = next(fitted_cells(setting, whole, _SHARED * most_points, lambda cell: True, rng))
    counts = np.rint(1 / fitted.basis.cell.sides).astype(int)
    cells, part, ranks = int(counts.prod()), opened(setting, fitted, rng), list[int]()
    while True:
        sides, width = (upper - lower) / counts, len(part.skeleton.points)
        copies = math.prod((2.0 * counts - 1).tolist())
        memory = 16.0 * _WORK_COPIES * width**2 + 32.0 * window.dim * copies * width
        require_memory(memory, f"the tree on {window}", _ADVICE)
        shifts = sides * product_grid([np.arange(1 - count, count) for count in counts])
        # One part stands for all, so each of the others can have many scouts.
        scouts = max(_scouts(setting, copies * width**2, copies * width), _WARY)
        around = Surroundings.of_copies(setting, part.skeleton, shifts, scouts)
        half = part.close(around, len(shifts) // 2, rng)
        if copies == 1:
            return Tree(half.node, cells, half.error, lower)
        ranks.append(len(half.skeleton.points))
        _require_prospects(ranks, int(counts.prod()), window.dim)
        axis = np.where(counts > 1, sides / setting.units, math.inf).argmin()
        counts[axis] //= 2
        part = joined(setting, half, half, sides * (np.arange(window.dim) == axis))
