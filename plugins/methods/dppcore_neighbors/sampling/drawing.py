"""Drawing each cell by the two stages, from its kernel given the earlier cells near it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.formulas import evaluate
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    ThreadPool,
    chunks,
    linalg,
    report_progress,
    squared_norms,
)
from dppcore_neighbors.cells import Index
from dppcore_neighbors.conditioning import RATES, Cell, Occupancy, SingularError, Vacancy, coupling
from dppcore_neighbors.sampling.rules import Levels, Rules

MOST_THREADS = 4  # more would only wait for the interpreter
_EIGH_PRODUCTS, _ENTRY_BYTES = 20, 24  # for each cube of a size, and for each square
_BLOCK = 192  # nodes: blocks of K then stay in the cache, and half of them are not needed
_MARGIN = 1.5  # of the envelope, over the largest value at a node


def cell_cost(own: float, near: float) -> dpp.Cost:
    """That of setting up and drawing a cell, by its nodes and those within its radius."""
    nodes = own + near
    products = nodes**3 / 3 + _EIGH_PRODUCTS * own**3
    seconds = RATES.seconds(blocks=1, entries=nodes**2 / 2, products=products)
    return dpp.Cost(seconds, _ENTRY_BYTES * nodes**2)


class CellKernel:
    """A cell's kernel given that some others are empty: all that does not depend on the points."""

    def __init__(self, kernel: dpp.Kernel, cell: Cell, others: list[Cell]) -> None:
        self.kernel, self.cell = kernel, cell
        self._vacancy = Vacancy(kernel, others) if others else None
        self._lifted = self._lift(cell.nodes) * cell.roots
        self._matrix = coupling(kernel, cell, cell) + self._lifted.conj().T @ self._lifted

    def given(self, points: Points) -> tuple[Matrix, Callable[[Points, Matrix], Matrix]]:
        """The kernel C, given that the other cells hold these points.

        Returns:
            Its Nyström matrix, and a function that applies C(x, ·) to vectors like that matrix's.
        """
        occupancy = Occupancy(self.kernel, points, self._lift(points)) if len(points) else None

        def lower(x: Points, lifted: Matrix) -> Matrix:
            return lifted[:0] if occupancy is None else occupancy.lower(x, lifted)

        def apply(x: Points, vectors: Matrix) -> Matrix:
            direct = evaluate(self.kernel, x, nodes) @ self.cell.weighted(vectors)
            lifted = self._lift(x)
            holes = lifted.conj().T @ (self._lifted @ vectors)
            return np.asarray(direct + holes - lower(x, lifted).conj().T @ (lowered @ vectors))

        nodes, roots = self.cell.nodes, self.cell.roots
        lowered = lower(nodes, self._lifted / roots) * roots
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

    def _lift(self, x: Points) -> Matrix:
        return np.empty((0, len(x))) if self._vacancy is None else self._vacancy.lift(x)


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
        shared: The set-up of any cells for which it is kept. Each draw repeats that of the others.
    """

    rules: Rules
    levels: Mapping[Index, Levels]
    radii: Mapping[Index, float]
    slack: float
    shared: Mapping[Index, CellKernel]

    def __call__(self, rng: np.random.Generator) -> Points:
        return np.concatenate(list(self.by_cell(rng).values()))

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

    def earlier(self, index: Index) -> list[Index]:
        """The cells that come before this one, row by row, and may lie within its radius."""
        spans = (range(i - n, i + n + 1) for i, n in zip(index, self._steps(index), strict=True))
        return [x for x in itertools.product(*spans) if x < index and x in self.levels]

    def set_up(self, index: Index) -> CellKernel:
        """The kernel of a cell, given that the earlier ones are empty within its radius."""
        cell, others = self.rules.cell(index, self.levels[index].own), []
        if rules := [self.rules.cell(x, self.levels[x].given) for x in self.earlier(index)]:
            nodes = np.concatenate([rule.nodes for rule in rules])
            roots = np.concatenate([rule.roots for rule in rules])
            rows = np.flatnonzero(self.rules.distances(index, nodes) < self.radii[index])
            others = [Cell(nodes[rows[x]], roots[rows[x]]) for x in chunks(len(rows), 1, _BLOCK)]
        try:
            return CellKernel(self.rules.kernel, cell, others)
        except SingularError:
            raise dpp.KernelError(
                f"the kernel has an eigenvalue of 1 or more, outside [0, 1), near "
                f"{self.rules.grid.corner(index).tolist()}; lower its intensity or its range, or "
                "use method='tree' if it is a projection there"
            ) from None

    def near(self, index: Index, found: Mapping[Index, Points]) -> Points:
        """The points that the earlier cells have within that radius."""
        none = self.rules.grid.problem.window.as_points([])
        points = np.concatenate([none, *(found[x] for x in self.earlier(index))])
        return np.asarray(points[self.rules.distances(index, points) < self.radii[index]])

    def _steps(self, index: Index) -> list[int]:
        """The cells that a cell's radius spans along each axis."""
        grid = self.rules.grid
        return [math.ceil(self.radii[index] / x) for x in grid.sides / grid.problem.resolution]

    @functools.cached_property
    def _waves(self) -> list[list[Index]]:
        """Groups of cells that need only those of earlier groups, and so are drawn in parallel."""
        turns: dict[Index, int] = {}
        for index in sorted(self.levels):
            turns[index] = 1 + max((turns[x] for x in self.earlier(index)), default=0)
        in_turn = sorted(turns, key=turns.__getitem__)
        return [list(wave) for _, wave in itertools.groupby(in_turn, turns.get)]
