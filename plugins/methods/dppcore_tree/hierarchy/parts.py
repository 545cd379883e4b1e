"""The nodes of a tree while it is built: compressing one, joining two, and measuring the error."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dppcore.formulas import checked_matrix, evaluate
from dppcore.toolkit import Array, Matrix, Points, squared_norms
from dppcore_tree.hierarchy.compression import Skeleton, TreeLevel
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.nodes import Node, Pair

ASYMMETRY = 1e-4  # an error so large is more likely the formula's than ours
_SUSPICIOUS = 100  # times the precision: an error from which the symmetry is checked


def probe_count(functions: int) -> int:
    """How many probe points a part with so many functions has."""
    return 12 + functions // 3


@dataclass(frozen=True, eq=False)
class PartProbes:
    """Random points of a part, its functions at each, and the root of the intensity there."""

    points: Points
    values: Matrix
    scales: Array

    def __getitem__(self, rows: slice) -> "PartProbes":
        return PartProbes(self.points[rows], self.values[rows], self.scales[rows])

    def error(self, context: BuildContext, block: Matrix, other: "PartProbes") -> float:
        """The relative error of a block, as the kernel between these points and others."""
        if context.is_hermitian:  # the other way round, which tests the symmetry too
            exact = evaluate(context.kernel, other.points, self.points).conj().T
        else:
            exact = evaluate(context.kernel, self.points, other.points)
        gaps = abs(self.values @ block @ other.values.conj().T - exact)
        error = float((gaps / self.scales[:, None] / other.scales).max(initial=0.0))
        if not context.is_hermitian:  # an entry above 1 is a sign of magnified errors
            return error * max(abs(block).max(initial=0.0), 1.0)
        if error > min(ASYMMETRY, _SUSPICIOUS * context.precision):
            checked_matrix(context.kernel, np.vstack([self.points, other.points]))
        return error

    def reduced(self, outgoing: Matrix, rng: np.random.Generator) -> "PartProbes":
        """Fewer probes for the outgoing functions, mostly where those are large."""
        values = self.values @ outgoing
        priority = np.sqrt(squared_norms(values)) / self.scales * rng.random(len(values))
        kept = np.argsort(-priority)[: probe_count(outgoing.shape[1])]
        return PartProbes(self.points[kept], values[kept], self.scales[kept])


@dataclass(frozen=True, eq=False)
class Part:
    """A node, with what is needed to join it to another, and the largest error within it.

    Until it is compressed, the node has no outgoing functions, and the skeleton and the probes are
    those of all its functions.
    """

    node: Node
    skeleton: Skeleton
    probes: PartProbes
    error: float

    def compressed(self, level: TreeLevel, own: int, rng: np.random.Generator) -> "Part":
        """The part with its outgoing functions. `own` is its number in the level."""
        interpolation = level.interpolation(own, self.skeleton, rng)
        outgoing, skeleton = self.skeleton.reduced(interpolation)
        node = dataclasses.replace(self.node, outgoing=outgoing)
        probes = self.probes.reduced(outgoing, rng)
        return Part(node, skeleton, probes, max(self.error, interpolation.error))


def joined(context: BuildContext, first: Part, second: Part, shift: Array | float = 0) -> Part:
    """Two compressed parts as one. The second is moved by `shift`."""
    from scipy.linalg import block_diag  # noqa: TID251  (it is no decomposition)

    left, right = first.skeleton, second.skeleton
    blocks = [left.weights[:, :0] @ right.weights[:0]] * (1 if context.is_hermitian else 2)
    if blocks[0].size:
        ways = context.both_ways(left.points, right.points + shift)
        blocks = [left.weights @ values @ right.weights.conj().T for values in ways]
    cross, back = blocks[0], None if context.is_hermitian else blocks[1].conj().T
    near, far = first.probes, second.probes
    far = PartProbes(far.points + shift, far.values, far.scales)
    corners = np.vstack([left.box, right.box + shift / context.resolution])
    skeleton = Skeleton(
        np.vstack([left.points, right.points + shift]),
        block_diag(left.weights, right.weights),
        np.array([corners.min(axis=0), corners.max(axis=0)]),
        np.append(left.intensities, right.intensities),
    )
    probes = PartProbes(
        np.vstack([near.points, far.points]),
        block_diag(near.values, far.values),
        np.append(near.scales, far.scales),
    )
    error = max(first.error, second.error, near.error(context, cross, far))
    if back is not None:
        error = max(error, far.error(context, back, near))
    pair = Pair(first.node, second.node, shift, cross, back, np.empty((sum(cross.shape), 0)))
    return Part(pair, skeleton, probes, error)
