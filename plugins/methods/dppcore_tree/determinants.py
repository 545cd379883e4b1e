"""Determinants and traces of a tree, from its leaves upwards."""

import math
from collections.abc import Callable

import numpy as np

from dppcore.errors import KernelError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix
from dppcore.support.threads import in_threads
from dppcore_tree.conditioning import eliminate
from dppcore_tree.nodes import Basis, Leaf, Node, Tree

_SLACK = 30  # times the error of a step: what all of them together may move an eigenvalue by
_ROUNDING = 1e-9


def log_determinant(tree: Tree, shift: float, sign: int) -> float | None:
    """log det(shift + sign K) on the tree's functions; `None` unless that is positive definite."""

    def reduced(node: Node) -> tuple[float, float, Matrix]:
        """With A that matrix here and N = (seen^H A^-1 seen)^-1: log det A, log det N, and N."""
        if isinstance(node, Leaf):
            total, matrix = 0.0, sign * node.basis.block
            matrix.flat[:: len(matrix) + 1] += shift
        else:
            first = reduced(node.first)
            second = first if node.second is node.first else reduced(node.second)
            total = first[0] - first[1] + second[0] - second[1]
            cross = sign * node.cross
            matrix = np.block([[first[2], cross], [cross.conj().T, second[2]]])
        if not len(matrix):
            return total, 0.0, matrix
        if not node.seen.shape[1]:  # it may be one large leaf, and so is factored in place
            if not linalg.has_cholesky(matrix := np.ascontiguousarray(matrix)):
                raise _IndefiniteError
            return total + _log_of(matrix), 0.0, np.empty((0, 0))
        if (lower := linalg.stacked_cholesky(matrix[None])) is None:
            raise _IndefiniteError
        total += _log_of(lower[0])
        root = linalg.qr_triangle(linalg.solve_triangular(lower[0], node.seen, lower=True))
        inverse = linalg.solve_triangular(root, np.eye(len(root)))
        return total, _log_of(inverse), inverse @ inverse.conj().T

    try:
        return reduced(tree.root)[0]
    except _IndefiniteError:
        return None


def require_valid(tree: Tree, threads: int) -> None:
    """Raise a `KernelError` if an eigenvalue leaves [0, 1] by more than the error explains."""
    slack = _SLACK * tree.error + _ROUNDING
    tests = {"above 1": (1 + slack, -1), "below 0": (slack, 1)}
    logs = list(in_threads(lambda test: log_determinant(tree, *test), tests.values(), threads))
    for side, log in zip(tests, logs, strict=True):
        if log is None:
            raise KernelError(
                f"the kernel has an eigenvalue {side}, outside [0, 1] by more than {slack:.1g}, so "
                "no such process exists; lower its intensity or its range"
            )


def traces(node: Node) -> tuple[float, float]:
    """tr K and tr K² on a node."""
    if isinstance(node, Leaf):
        block = node.basis.block
        return float(block.trace().real), _trace_of_product(block, block)
    first = traces(node.first)
    second = first if node.second is node.first else traces(node.second)
    between = 2 * _trace_of_product(node.cross, node.from_second)
    return first[0] + second[0], first[1] + second[1] + between


def log_generating(tree: Tree, z: complex) -> complex:
    """log E z^count, which is log det(I + (z - 1) K). The kernel need not be Hermitian."""
    logs: list[complex] = []

    def visit(basis: Basis, kernel: Matrix, shift: Array | float) -> Callable[[], Matrix]:
        matrix = np.eye(len(kernel)) + (z - 1) * kernel
        sign, log = linalg.slogdet(matrix)
        logs.append(complex(log, np.angle(sign)))
        return lambda: matrix / (z - 1)

    eliminate(tree, visit, keeps_symmetry=not z.imag)
    return sum(logs, 0j)


def log_hole(tree: Tree) -> float | None:
    """log P(no point), or `None` if that is lost in the tree's error."""
    if tree.is_hermitian:
        return log_determinant(tree, 1.0, -1)
    log = log_generating(tree, 0.0)
    return log.real if math.cos(log.imag) > 0 else None


def _trace_of_product(first: Matrix, second: Matrix) -> float:
    return float(np.einsum("ij,ji", first, second).real)


def _log_of(triangle: Matrix) -> float:
    """The log determinant of a triangle times its adjoint."""
    return 2 * math.fsum(np.log(abs(triangle.diagonal())))


class _IndefiniteError(Exception):
    """A block is not positive definite."""
