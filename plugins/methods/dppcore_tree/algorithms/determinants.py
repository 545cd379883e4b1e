"""Determinants and traces of a tree, and the law of the count that follows from them."""

import cmath
import math

import numpy as np

from dppcore import KernelError
from dppcore.toolkit import Array, Matrix, ThreadPool, linalg
from dppcore_tree.algorithms.elimination import eliminate
from dppcore_tree.nodes import Leaf, LeafBasis, Node, Tree

_ALL_STEPS = 30  # times the error of a step: what all of them together may move an eigenvalue by
_EIGENVALUE_ROUNDING = 1e-9
_SINGULAR = 1e-12  # the ratio of singular values below which the least is mostly rounding
_DEVIATIONS, _SPARE = 8, 8  # on each side of the mean: of the count, and further counts
_OUTERMOST = 2  # counts at each end of that range, which must be negligible
_WIDENINGS = 6  # of that range, each by a factor of 2
_NEGLIGIBLE_LOG = -40.0  # of a characteristic function that is lost in rounding
_ALIASED, _NEGATIVE = 1e-13, 1e-6  # how much probability may be aliased, or be negative


class _IndefiniteError(Exception):
    """A block is not positive definite."""


def log_determinant(tree: Tree, shift: float, sign: int) -> float | None:
    """log det(shift + sign K) on the tree's functions; `None` unless that is positive definite."""

    def reduced(node: Node) -> tuple[float, float, Matrix]:
        """log det A, log det N and N, for that matrix A here and N = (out^H A^-1 out)^-1."""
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
        if not node.outgoing.shape[1]:  # it may be one large leaf, and so is factored in place
            if not linalg.has_cholesky(matrix := np.ascontiguousarray(matrix)):
                raise _IndefiniteError
            return total + _log_det_of_square(matrix), 0.0, np.empty((0, 0))
        if (lower := linalg.cholesky(matrix)) is None:
            raise _IndefiniteError
        total += _log_det_of_square(lower)
        root = linalg.qr_triangle(linalg.solve_triangular(lower, node.outgoing, lower=True))
        inverse = linalg.solve_triangular(root, np.eye(len(root)))
        return total, _log_det_of_square(inverse), inverse @ inverse.conj().T

    try:
        return reduced(tree.root)[0]
    except _IndefiniteError:
        return None


def _log_det_of_square(triangle: Matrix) -> float:
    """The log determinant of a triangular matrix times its adjoint."""
    return 2 * math.fsum(np.log(abs(triangle.diagonal())))


def require_valid(tree: Tree, pool: ThreadPool) -> None:
    """Raise a `KernelError` if an eigenvalue leaves [0, 1] by more than the error explains."""
    slack = _ALL_STEPS * tree.error + _EIGENVALUE_ROUNDING
    tests = {"above 1": (1 + slack, -1), "below 0": (slack, 1)}
    logs = pool.map(lambda test: log_determinant(tree, *test), tests.values())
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
        return float(block.trace().real), float(np.einsum("ij,ji", block, block).real)
    first = traces(node.first)
    second = first if node.second is node.first else traces(node.second)
    between = 2 * float(np.einsum("ij,ji", node.cross, node.from_second).real)
    return first[0] + second[0], first[1] + second[1] + between


def is_lost_in_rounding(pivot: Matrix) -> bool:
    """Whether its determinant may be 0. Two trees can agree on such a value by sharing a leaf."""
    values = linalg.svdvals(pivot) if len(pivot) else np.ones(1)
    return bool(values[-1] < _SINGULAR * values[0])


def log_hole(tree: Tree) -> float | None:
    """log P(no point), or `None` if that is lost in the tree's error."""
    if tree.is_hermitian:
        return log_determinant(tree, 1.0, -1)
    log = _log_generating(tree, 0.0)
    return log.real if math.cos(log.imag) > 0 else None


def count_law(tree: Tree) -> Array | None:
    """P(exactly k points) from k = 0, with an absolute error; `None` if it is lost in that."""
    mean, square = traces(tree.root)
    half = math.ceil(_DEVIATIONS * math.sqrt(max(mean - square, 0))) + _SPARE
    for _ in range(_WIDENINGS):
        first = max(round(mean) - half, 0)
        chances = _aliased_law(tree, first, 2 * half + 1)
        ends = np.append(chances[-_OUTERMOST:], chances[:_OUTERMOST] if first else [])
        # Without symmetry points may attract, and the tails be longer than a normal law's.
        if abs(ends).max() <= max(tree.error, _ALIASED):
            break
        half *= 2
    else:
        return None
    if chances.min() < -_NEGATIVE:
        raise KernelError(
            f"the chance of {first + chances.argmin()} points comes out as {chances.min():.3g}, so "
            "the formula defines no process; correct it"
        )
    return np.append(np.zeros(first), np.maximum(chances, 0))


def _aliased_law(tree: Tree, first: int, length: int) -> Array:
    """The law of the count minus `first`, modulo an odd `length`, by a Fourier transform."""
    values = np.zeros(length // 2 + 1, dtype=complex)
    values[0] = 1
    for frequency in range(1, len(values)):
        angle = -2 * math.pi * frequency / length
        log = _log_generating(tree, cmath.exp(1j * angle))
        values[frequency] = cmath.exp(log - 1j * angle * first)
        if tree.is_hermitian and log.real < _NEGLIGIBLE_LOG:  # for independent coins it only falls
            break
    return np.fft.irfft(values, length)


def _log_generating(tree: Tree, z: complex) -> complex:
    """log E z^count, which is log det(I + (z - 1) K). The kernel need not be Hermitian."""
    logs: list[complex] = []

    def visit(basis: LeafBasis, kernel: Matrix, shift: Array | float) -> Matrix:
        matrix = np.eye(len(kernel)) + (z - 1) * kernel
        sign, log = linalg.slogdet(matrix)
        is_lost = not z and is_lost_in_rounding(matrix)
        logs.append(complex(math.nan if is_lost else log, np.angle(sign)))
        return np.asarray(matrix / (z - 1))

    eliminate(tree, visit, keeps_symmetry=not z.imag)
    return sum(logs, 0j)
