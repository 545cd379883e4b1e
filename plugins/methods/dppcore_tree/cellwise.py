"""Building a tree cell by cell, and then in rounds of compressing and joining."""

import dataclasses
import functools
import itertools
import threading
from contextlib import ExitStack, closing

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.support.progress import report_progress, stage
from dppcore.support.resources import require_memory
from dppcore.support.threads import in_threads
from dppcore_tree.budget import ADVICE, require_prospects, require_room, scouts_for
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.compression import Surroundings
from dppcore_tree.joining import Closed, Open, joined, opened
from dppcore_tree.layout import Ground, pairings
from dppcore_tree.leaves import by_mass, fitted_cells
from dppcore_tree.nodes import Tree

_BATCHES, _BATCH_CELLS = 24, (1.0, 24.0)  # a thread's share of the cells at a time, and its limits
_FIRST_POINTS = 20  # after which the memory of all is foretold
_CELL_COPIES = 8  # square matrices that are kept for each cell, with those of the pairs above it


def cell_by_cell(ground: Ground, setting: Setting, most_points: float) -> Tree:
    watchful = dataclasses.replace(setting, witnesses=ground.witnesses)
    return assembled(setting, _cells(ground, watchful, most_points))


def assembled(setting: Setting, cells: list[Open]) -> Tree:
    """The tree that has these leaves."""
    if not cells:
        raise NotApplicableError("the kernel is negligible all over the window")
    modes = sum(len(cell.skeleton.points) for cell in cells)
    scouts = scouts_for(setting, modes**2, modes * len(cells))
    with stage("compressing the kernel"):
        whole = _in_rounds(setting, cells, scouts)
    return Tree(whole.node, len(cells), whole.error, is_hermitian=setting.is_hermitian)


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
        require_room(widest)
        close = functools.partial(_closed, around, done)
        results = in_threads(close, enumerate(waiting.values()), setting.threads)
        with closing(results):
            for row, (number, part) in enumerate(zip(waiting, results, strict=True)):
                closed[number] = part
                report_progress((done + row / len(waiting)) / (len(rounds) + 1))
        ranks.append(max(len(part.skeleton.points) for part in closed.values()))
        require_prospects(ranks, len(closed), setting.window.intrinsic_dim)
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
            require_memory(memory, f"the tree on {ground.window}", ADVICE)
    return parts
