"""Making a cell's sections orthonormal, by quadratures that are refined until they agree."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from dppcore.formulas.formula import evaluate, require_hermitian
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore_tree.basis import CellBasis, diagonal_of, ridges_for
from dppcore_tree.cell import Cell, Setting
from dppcore_tree.envelope import node_proposal
from dppcore_tree.nodes import Continuous
from dppcore_tree.sections import Sections

# By the number of axes, set by timing the kernels of tests/benchmarks/tree.py.
_NODES_PER_MODE = (1.5, 2.4, 3.0)  # on the grid that picks the sections
_LEAST_NODES = (12, 49, 125)
_FINER = (1.0, 1.1, 1.0)  # nodes along an axis, from that grid to the first quadrature
_CROWDED = 0.9  # of the nodes for each mode, below which the grid may have hidden some
_MORE_NODES = 1.4  # from one such grid to the next
_RULES = 8  # after so many quadratures, a smaller cell is the better way
_LENIENCE = 6.0  # times what is allowed, by which a fresh section may be off
_QUADRATURE = 3.0  # times the precision, by which a quadrature may be
_CAUTION = 5.0  # by which the next gain of a quadrature may fall short of the last
_LEAST_GAIN = 2.0  # from one quadrature to the next; a smaller one shows a kink or a jump
ASYMMETRY = 1e-4  # an error so large is more likely the formula's than ours

_Basis = TypeVar("_Basis", bound=Continuous, covariant=True)


class DarkCellError(Exception):
    """Every section that was tried is negligible on a cell."""


class _UnevenError(Exception):
    """The quadratures on a cell do not converge."""


@dataclass(frozen=True, eq=False)
class Fitted(Generic[_Basis]):
    """A basis, and what the rest of the set-up needs of it.

    Attributes:
        skeleton: Points of the cell, one for each function.
        weights: They give a section's coordinates: K(x, y) = φ(x) weights K(skeleton, y).
        intensities: At those points.
        level: The least intensity to which errors in the cell are relative.
        error: That of the quadrature.
    """

    basis: _Basis
    skeleton: Points
    weights: Matrix
    intensities: Array
    level: float
    error: float


def fit_basis(
    setting: Setting, cell: Cell, level: float, modes: float, most: int, rng: np.random.Generator
) -> Fitted[CellBasis] | None:
    """`None` if the cell needs over `most` functions, or is too uneven. `modes` is a guess."""
    per_mode = _NODES_PER_MODE[cell.axes - 1]
    nodes, fresh_starts = max(per_mode * modes, _LEAST_NODES[cell.axes - 1]), 2
    while fresh_starts:
        orders = cell.orders(nodes)
        evenly = cell.even_rule(orders)[1]
        sections = Sections(setting, cell, level, float(evenly.sum()), rng)
        room = len(evenly) / (_CROWDED * per_mode)
        pivots, columns, scales = sections.spanning(orders, min(room, most))
        if not len(pivots):
            raise DarkCellError
        if len(pivots) > most:
            return None
        if len(pivots) <= room:
            whitening = linalg.inv(linalg.qr_triangle(columns))
            first = _Rule(cell, orders, columns @ whitening / np.sqrt(evenly)[:, None])
            try:
                fitted = _fitted(sections, pivots, scales[:, None] * whitening, first)
            except _UnevenError:
                return None
            if fitted is not None:
                return fitted
            fresh_starts -= 1
        nodes = max(_MORE_NODES * len(evenly), 1.1 * per_mode * len(pivots))
    return None


@dataclass(frozen=True, eq=False)
class _Rule:
    """Some functions at the nodes of a Gauss rule."""

    cell: Cell
    orders: Array
    values: Matrix

    @functools.cached_property
    def nodes(self) -> tuple[Points, Array]:
        return self.cell.rule(self.orders)

    @functools.cached_property
    def weighted(self) -> Matrix:
        return np.asarray(self.values * np.sqrt(self.nodes[1])[:, None])

    @functools.cached_property
    def gram(self) -> Matrix:
        return np.asarray(self.weighted.conj().T @ self.weighted)

    def skeleton(self) -> tuple[Points, Matrix, Matrix]:
        """Nodes at which the functions interpolate well, their values, and the inverse of those."""
        roots = np.sqrt(self.cell.even_rule(self.orders)[1])
        scaled = self.values * roots[:, None]
        rows = linalg.pivot_rows(scaled)[: scaled.shape[1]]
        return self.nodes[0][rows], self.values[rows], linalg.inv(scaled[rows]) * roots[rows]


def _fitted(
    sections: Sections, pivots: Points, coefficients: Matrix, coarse: _Rule
) -> Fitted[CellBasis] | None:
    setting, cell = sections.setting, sections.cell
    kernel, allowed = setting.kernel, _QUADRATURE * setting.precision
    rules = (
        _Rule(cell, orders, evaluate(kernel, cell.rule(orders)[0], pivots) @ coefficients)
        for orders in _finer(coarse.orders)
    )
    fine = next(rules)
    # Two skeletons keep the formula off its diagonal, where it may be 0/0.
    (skeleton, at_skeleton, weights), (others, _, back) = fine.skeleton(), coarse.skeleton()
    block = weights @ evaluate(kernel, skeleton, others) @ back.conj().T
    if abs(block - block.conj().T).max() > ASYMMETRY * max(abs(block).max(), 1.0):
        require_hermitian(kernel, np.vstack([skeleton, others]))
        return None
    eigenvalues, turn = (x[..., ::-1].copy() for x in linalg.eigh((block + block.conj().T) / 2))
    # An error between two modes moves the spectrum by the roots of their eigenvalues times it.
    strong = turn * np.sqrt(abs(eigenvalues))
    before = 0.0
    while True:
        step = abs(strong.conj().T @ (fine.gram - coarse.gram) @ strong).max()
        # Gauss rules converge at least geometrically, once they have begun to.
        if before and step > max(before / _LEAST_GAIN, allowed):
            raise _UnevenError
        gain = _CAUTION * step / before if before > _CAUTION * step else 1.0
        error, before = gain * step, step
        if error <= allowed:
            break
        if (finer := next(rules, None)) is None:
            raise _UnevenError
        coarse, fine = fine, finer
    if (lower := linalg.stacked_cholesky((turn.conj().T @ fine.gram @ turn)[None])) is None:
        return None
    root = lower[0].conj().T
    change, final = turn @ linalg.inv(root), root * eigenvalues @ lower[0]
    functions = fine.weighted @ change
    if sections.missed_by(functions, *fine.nodes) > _LENIENCE * sections.allowed:
        return None
    ridges = ridges_for(np.maximum(final.diagonal().real, setting.precision))
    proposal = node_proposal(cell.place, fine.orders, abs(functions) ** 2 @ (1 / (1 + ridges)))
    return Fitted(
        CellBasis(kernel, cell, pivots, coefficients @ change, final, ridges, proposal),
        skeleton,
        root @ turn.conj().T @ weights,
        diagonal_of(block, at_skeleton),
        sections.level,
        float(error),
    )


def _finer(orders: Array) -> Iterator[Array]:
    orders = np.ceil(_FINER[len(orders) - 1] * orders).astype(int)
    for _ in range(_RULES):
        orders = orders + 2 + orders // 10
        orders += orders % 2  # or two rules could share their middle node
        yield orders
