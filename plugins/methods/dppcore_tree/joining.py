"""Joining parts of the window two by two, and measuring the error as they meet."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dppcore.formulas.formula import evaluate, require_hermitian
from dppcore.support.arrays import Array, Matrix, Points, squared_norms
from dppcore_tree.basis import diagonal_of
from dppcore_tree.cell import Setting
from dppcore_tree.compression import Skeleton, Surroundings, both_ways
from dppcore_tree.fitting import ASYMMETRY, Fitted
from dppcore_tree.nodes import Continuous, Leaf, Node, Pair

_LEAST_PROBES = 12  # of a part; it has one more for every three functions
_SUSPICIOUS = 100  # times the precision: an error from which the symmetry is doubted
_FAINT = 10.0  # times the intensity at a place, to which an error there is relative at most


@dataclass(frozen=True, eq=False)
class Probes:
    """Random points of a part, its functions at each, and the root of the intensity there."""

    points: Points
    values: Matrix
    scales: Array

    def __getitem__(self, rows: slice) -> "Probes":
        return Probes(self.points[rows], self.values[rows], self.scales[rows])

    def error(self, setting: Setting, block: Matrix, other: "Probes") -> float:
        """Of the kernel that a block stands for, between these points and those of another part."""
        if setting.is_hermitian:  # the other way round, which tries that too
            exact = evaluate(setting.kernel, other.points, self.points).conj().T
        else:
            exact = evaluate(setting.kernel, self.points, other.points)
        gaps = abs(self.values @ block @ other.values.conj().T - exact)
        error = float((gaps / self.scales[:, None] / other.scales).max(initial=0.0))
        if not setting.is_hermitian:  # an entry above 1 is a sign of magnified errors
            return error * max(abs(block).max(initial=0.0), 1.0)
        if error > min(ASYMMETRY, _SUSPICIOUS * setting.precision):
            require_hermitian(setting.kernel, np.vstack([self.points, other.points]))
        return error

    def through(self, seen: Matrix, rng: np.random.Generator) -> "Probes":
        """Fewer of them, and mostly those that the other parts see well."""
        values = self.values @ seen
        visibility = np.sqrt(squared_norms(values)) / self.scales * rng.random(len(values))
        kept = np.argsort(-visibility)[: _LEAST_PROBES + seen.shape[1] // 3]
        return Probes(self.points[kept], values[kept], self.scales[kept])


@dataclass(frozen=True, eq=False)
class Open:
    """A part of the window with all its functions, from which `close` keeps those that are seen."""

    make: Callable[[Matrix], Node]
    skeleton: Skeleton
    probes: Probes
    error: float

    def close(self, around: Surroundings, own: int, rng: np.random.Generator) -> "Closed":
        seen, skeleton, error = around.compressed(own, self.skeleton, rng)
        probes = self.probes.through(seen, rng)
        return Closed(self.make(seen), skeleton, probes, max(self.error, error))


@dataclass(frozen=True, eq=False)
class Closed:
    """A finished node, with what its parent needs."""

    node: Node
    skeleton: Skeleton
    probes: Probes
    error: float


def opened(setting: Setting, fitted: Fitted[Continuous], rng: np.random.Generator) -> Open:
    """A cell as a part."""
    basis, cell = fitted.basis, fitted.basis.cell
    # Errors peak at the faces, so the probes crowd towards them.
    cube = rng.uniform(1e-3, 1 - 1e-3, (_LEAST_PROBES + len(basis) // 3, cell.axes))
    points = cell.place(np.sin(np.pi / 2 * cube) ** 2)[0]
    values = basis(points)
    intensities = diagonal_of(basis.block, values)
    # Errors are relative to the largest intensity, but a faint place is held to more than that.
    local = np.maximum(intensities, fitted.level)
    probes = Probes(points, values, np.sqrt(np.clip(setting.peak, local, _FAINT * local)))
    error = probes[::2].error(setting, basis.block, probes[1::2])
    box = np.array([cell.outline.min(axis=0), cell.outline.max(axis=0)]) / setting.units
    levels = np.maximum(fitted.intensities, fitted.level)
    skeleton = Skeleton(fitted.skeleton, fitted.weights, box, levels)
    return Open(partial(Leaf, basis), skeleton, probes, max(fitted.error, error))


def joined(setting: Setting, first: Closed, second: Closed, shift: Array | float = 0) -> Open:
    """Two parts as one. The second is moved by `shift`."""
    left, right = first.skeleton, second.skeleton
    blocks = [left.weights[:, :0] @ right.weights[:0]] * (1 if setting.is_hermitian else 2)
    if blocks[0].size:
        ways = both_ways(setting, left.points, right.points + shift)
        blocks = [left.weights @ values @ right.weights.conj().T for values in ways]
    cross, back = blocks[0], None if setting.is_hermitian else blocks[1].conj().T
    near, far = first.probes, second.probes
    far = Probes(far.points + shift, far.values, far.scales)
    corners = np.vstack([left.box, right.box + shift / setting.units])
    skeleton = Skeleton(
        np.vstack([left.points, right.points + shift]),
        _side_by_side(left.weights, right.weights),
        np.array([corners.min(axis=0), corners.max(axis=0)]),
        np.append(left.intensities, right.intensities),
    )
    probes = Probes(
        np.vstack([near.points, far.points]),
        _side_by_side(near.values, far.values),
        np.append(near.scales, far.scales),
    )
    error = max(first.error, second.error, near.error(setting, cross, far))
    if back is not None:
        error = max(error, far.error(setting, back, near))
    return Open(partial(Pair, first.node, second.node, shift, cross, back), skeleton, probes, error)


def _side_by_side(first: Matrix, second: Matrix) -> Matrix:
    """A block diagonal matrix."""
    (rows, columns), shape = first.shape, np.add(first.shape, second.shape)
    whole = np.zeros(shape, np.result_type(first, second))
    whole[:rows, :columns], whole[rows:, columns:] = first, second
    return whole
