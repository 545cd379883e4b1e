"""Drawing each cell by the two stages, from its kernel given the earlier cells near it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

import dppcore as dpp
from dppcore.formulas import evaluate
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    Rates,
    ThreadPool,
    chunks,
    linalg,
    report_progress,
    squared_norms,
)
from dppcore_neighbors.cells import Index
from dppcore_neighbors.conditioning import MatrixRule, Occupancy, SingularError, Vacancy, coupling
from dppcore_neighbors.sampling.rules import Levels, Rules

MOST_THREADS = 4  # more would only wait for the interpreter
_RATES = Rates(call=1.8e-3, entries=1.4e-8, products=1e-11, own_cubed=4e-10)  # for one cell
_ENTRY_BYTES = 24
SHARED_BYTES = 3e8  # of set-up that a `Sampler` keeps for its draws
_BLOCK = 192  # nodes: blocks of K then stay in the cache, and half of them are not needed
_MARGIN = 1.5  # of the envelope, over the largest value at a node


def cell_cost(own: float, near: float) -> dpp.Cost:
    """That of setting up and drawing a cell, by its nodes and those within its radius."""
    nodes = own + near
    seconds = _RATES.seconds(entries=nodes**2 / 2, products=nodes**3 / 3, own_cubed=own**3)
    return dpp.Cost(seconds, _ENTRY_BYTES * nodes**2)


class CellKernel:
    """A cell's kernel given that some others are empty: all that does not depend on the points."""

    def __init__(self, kernel: dpp.Kernel, cell: MatrixRule, others: list[MatrixRule]) -> None:
        self.kernel, self.cell = kernel, cell
        self._vacancy = Vacancy(kernel, others)
        self._lifted = self._vacancy.lift(cell.nodes) * cell.roots
        self._matrix = coupling(kernel, cell, cell) + self._lifted.conj().T @ self._lifted

    def given(self, points: Points) -> tuple[Matrix, Callable[[Points, Matrix], Matrix]]:
        """The kernel C, given that the other cells hold these points.

        Returns:
            Its Nyström matrix, and a function that applies C(x, ·) to vectors like that matrix's.
        """
        occupancy, nodes, roots = Occupancy(self._vacancy, points), self.cell.nodes, self.cell.roots
        lowered = occupancy.lower(nodes, self._lifted / roots) * roots

        def apply(x: Points, vectors: Matrix) -> Matrix:
            direct = evaluate(self.kernel, x, nodes) @ self.cell.weighted(vectors)
            lifted = self._vacancy.lift(x)
            from_vacancy = lifted.conj().T @ (self._lifted @ vectors)
            from_points = occupancy.lower(x, lifted).conj().T @ (lowered @ vectors)
            return np.asarray(direct + from_vacancy - from_points)

        return self._matrix - lowered.conj().T @ lowered, apply

    def draw(
        self, window: dpp.Window, points: Points, slack: float, rng: np.random.Generator
    ) -> Points:
        """The cell's points, given the others'. Eigenvalues may leave [0, 1] by the `slack`."""
        matrix, apply = self.given(points)
        eigenvalues, vectors = linalg.eigh(matrix)
        spectrum = _Nystrom(window, eigenvalues, slack, vectors, self.cell.roots, apply)
        kept = np.flatnonzero(rng.random(len(eigenvalues)) < eigenvalues)
        return dpp.RejectionDrawer().draw(spectrum, kept, rng)


class _Nystrom(dpp.Spectrum):
    """The modes of a cell's conditional kernel, extended from the nodes by that kernel itself."""

    def __init__(
        self,
        window: dpp.Window,
        eigenvalues: Array,
        slack: float,
        vectors: Matrix,
        roots: Array,
        apply: Callable[[Points, Matrix], Matrix],
    ) -> None:
        super().__init__(window, eigenvalues, eigenvalue_error=slack)
        self._divisors, self._vectors, self._roots, self._apply = eigenvalues, vectors, roots, apply

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return self._apply(points, self._vectors[:, indices] / self._divisors[indices])

    def proposal(self, indices: Indices) -> dpp.Proposal:
        height = _MARGIN * (squared_norms(self._vectors[:, indices]) / self._roots**2).max()

        def uniform(count: int, rng: np.random.Generator) -> tuple[Points, Array]:
            return self.window.uniform(count, rng=rng), np.full(count, height)

        return dpp.Proposal(height * self.window.volume, uniform, estimated=True)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Draws some cells of a grid.

    Attributes:
        rules: The grid's rules.
        levels: The cells to draw, and the levels of each one's rules.
        radii: For each, the distance within which the earlier cells are given, in resolutions.
        slack: By how much errors may take a cell's eigenvalues out of [0, 1].
        wider: A factor for all the radii.
        finer: A number of levels that is added to the rules of all neighbours.
        shared: The set-up of any cells for which it is kept. Each draw repeats that of the others.
    """

    rules: Rules
    levels: Mapping[Index, Levels]
    radii: Mapping[Index, float]
    slack: float
    wider: float = 1.0
    finer: int = 0
    shared: Mapping[Index, CellKernel] = field(default_factory=dict)

    def __call__(self, rng: np.random.Generator) -> Points:
        return self._joined(self.by_cell(rng).values())

    def by_cell(self, rng: np.random.Generator) -> dict[Index, Points]:
        """One pattern, as the points of each cell."""
        found: dict[Index, Points] = {}
        entropy = rng.integers(2**63, size=2).tolist()

        def draw(index: Index) -> Points:
            kernel = self.shared.get(index) or self.set_up(index)
            own = np.random.default_rng([*entropy, *index])  # the same on any thread
            return kernel.draw(self.rules.window(index), self.near(index, found), self.slack, own)

        with ThreadPool(MOST_THREADS) as pool:
            for wave in self._waves:
                found |= dict(zip(wave, pool.map(draw, wave), strict=True))
                report_progress(len(found) / len(self.levels))
        return found

    def keeping_set_up(self, pool: ThreadPool) -> Sweep:
        """The same sweep, with the set-up of as many cells as `SHARED_BYTES` hold."""
        totals = itertools.accumulate(self.cost(index).memory / 3 for index in self.levels)
        kept = [x for x, total in zip(self.levels, totals, strict=True) if total < SHARED_BYTES]
        shared = dict(zip(kept, pool.map(self.set_up, kept), strict=True))
        return dataclasses.replace(self, shared=shared)

    def cost(self, index: Index) -> dpp.Cost:
        """That of setting up and drawing a cell."""
        own = self.rules.cell(index, self.levels[index].own)
        return cell_cost(len(own), len(self.neighborhood(index)))

    def around(self, index: Index) -> list[Index]:
        """A cell and those that may lie within its radius, also beyond the grid."""
        grid = self.rules.grid
        steps = np.ceil(self.wider * self.radii[index] * grid.problem.resolution / grid.sides)
        spans = (range(i - int(n), i + int(n) + 1) for i, n in zip(index, steps, strict=True))
        return list(itertools.product(*spans))

    def earlier(self, index: Index) -> list[Index]:
        """Those of them that are drawn before it, which is row by row."""
        return [x for x in self.around(index) if x < index and x in self.levels]

    def neighborhood(self, index: Index) -> MatrixRule:
        """A rule for the region whose points are given, within a cell's radius."""
        cells = self._given_cells(index)
        nodes = self._joined(cell.nodes for cell in cells)
        roots = np.concatenate([[], *(cell.roots for cell in cells)])
        is_near = self._is_near(index, nodes)
        return MatrixRule(nodes[is_near], roots[is_near])

    def set_up(self, index: Index) -> CellKernel:
        """The kernel of a cell, given that its neighbourhood is empty."""
        cell, near = self.rules.cell(index, self.levels[index].own), self.neighborhood(index)
        others = [MatrixRule(near.nodes[x], near.roots[x]) for x in chunks(len(near), 1, _BLOCK)]
        try:
            return CellKernel(self.rules.kernel, cell, others)
        except SingularError:
            raise dpp.KernelError(
                f"the kernel has an eigenvalue of 1 or more, outside [0, 1), near "
                f"{self.rules.grid.corner(index).tolist()}; lower its intensity or its range, or "
                "use method='tree' if it is a projection there"
            ) from None

    def near(self, index: Index, found: Mapping[Index, Points]) -> Points:
        """The points in that neighbourhood."""
        points = self._joined(self._given_points(index, found))
        return np.asarray(points[self._is_near(index, points)])

    def _given_cells(self, index: Index) -> list[MatrixRule]:
        return [self.rules.cell(x, self.levels[x].given + self.finer) for x in self.earlier(index)]

    def _given_points(self, index: Index, found: Mapping[Index, Points]) -> list[Points]:
        return [found[x] for x in self.earlier(index)]

    def _is_near(self, index: Index, points: Points) -> Array:
        return self.rules.distances(index, points) < self.wider * self.radii[index]

    def _joined(self, parts: Iterable[Points]) -> Points:
        return np.concatenate([self.rules.grid.problem.window.as_points([]), *parts])

    @functools.cached_property
    def _waves(self) -> list[list[Index]]:
        """Groups of cells that need only those of earlier groups, and so are drawn in parallel."""
        turns: dict[Index, int] = {}
        for index in sorted(self.levels):
            turns[index] = 1 + max((turns[x] for x in self.earlier(index)), default=0)
        in_turn = sorted(turns, key=turns.__getitem__)
        return [list(wave) for _, wave in itertools.groupby(in_turn, turns.get)]
