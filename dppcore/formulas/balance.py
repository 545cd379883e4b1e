"""Matrix balancing: a g for which exp(g(x)) K(x, y) exp(-g(y)) is about as large as its transpose.

Here "gauge" means this logarithm g. Every gauge gives the same process, but rounding and
compression are harmless in a balanced one only. The usual formula for the descents of a random
permutation, for instance, loses a digit every four items.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import Rewritten, is_hermitian, with_limits
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, as_rows, in_halves, quiet_log

Sizes: TypeAlias = Callable[[Indices, Indices], Matrix]
"""The modulus of the kernel between some items or cells and some others."""

_BLOCK = 64  # items that are balanced together; larger groups are matched by one constant
_AT_THE_CUT, _ELSEWHERE = 24, 16  # items of each half, by which they are matched
_FLOOR = 1e-3  # an entry that is smaller does no harm, whatever the one opposite it
_RIDGE = 1e-12  # a pull towards the given gauge, for items that are coupled one way or not at all
_STEPS, _GAIN = 40, 0.01  # the cap on each iteration's steps, and the least relative decrease
_HARMLESS = np.log(4.0)  # an entry up to which Newton's method is quick
_TEST_BLOCKS = 6  # blocks on which the result is compared with the given gauge
_LARGEST_EXPONENT = 700.0  # the entries that a larger one would multiply have underflowed


def _balancing_gauge(places: Array, sizes: Sizes) -> Array:
    """The gauge that balances items at these places; 0 if it does not lower the norm of a sample.

    The items are bisected down to small blocks, each of which is balanced as a dense matrix. Two
    halves are then matched by adding a constant to the gauge of the second.
    """
    rng, gauge, blocks = np.random.default_rng(0), np.zeros(len(places)), []

    def balance(items: Indices) -> None:
        if len(items) <= _BLOCK:
            gauge[items] = _dense_gauge(quiet_log(sizes(items, items)))
            blocks.append(items)
            return
        first, second = (items[half] for half in in_halves(places[items]))
        balance(first)
        balance(second)
        left, right = (_near_and_random(places[first[-1]], places, x, rng) for x in (first, second))
        steps = gauge[left, None] - gauge[right]
        forward = _log_norm(quiet_log(sizes(left, right)) + steps)
        backward = _log_norm(quiet_log(sizes(right, left)) - steps.T)
        # With no coupling to go by, neighbours keep the ratio that they were given.
        gauge[second] += _matching_constant(forward, backward, steps[0, 0])

    balance(np.arange(len(places)))
    tested = np.concatenate([blocks[i] for i in rng.permutation(len(blocks))[:_TEST_BLOCKS]])
    logs = quiet_log(sizes(tested, tested))
    is_better = _log_norm(logs + gauge[tested, None] - gauge[tested]) < _log_norm(logs)
    return gauge if is_better else np.zeros(len(places))


def balanced(matrix: Matrix, points: Points) -> Matrix:
    """A kernel's matrix at these points, balanced by a diagonal similarity unless Hermitian."""
    if is_hermitian(matrix):
        return matrix
    gauge = _balancing_gauge(as_rows(points), lambda i, j: abs(matrix[np.ix_(i, j)]))
    return _in_gauge(matrix, gauge, gauge)


def _in_gauge(values: Matrix, at_rows: Array, at_columns: Array) -> Matrix:
    factors = np.exp(np.minimum(at_rows[:, None] - at_columns, _LARGEST_EXPONENT))
    with np.errstate(over="ignore", invalid="ignore"):  # the caller reports what is not finite
        return np.asarray(values * factors)


def balanced_form(
    kernel: Kernel, places: Array, sizes: Sizes, piece_of: Callable[[Points], Indices]
) -> Kernel:
    """The kernel g(x) K(x, y) / g(y) that is about as large one way as the other.

    It gives the same process, but magnifies rounding errors far less if K is not Hermitian. The
    function g is constant on each of some pieces, such as sites or small cells.

    Args:
        kernel: The kernel K.
        places: The (n, d) positions of the pieces, which tell which of them are neighbours.
        sizes: `sizes(rows, columns)` is the matrix of typical |K| between the pieces so numbered.
        piece_of: `piece_of(points)` is the number of the piece that holds each point.

    Returns:
        The kernel itself if it cannot be improved, or else one that is meant only to be evaluated.

    Examples:
        >>> class Lopsided(dpp.Kernel):
        ...     domain = dpp.Items(2)
        ...
        ...     def __call__(self, x, y):
        ...         return 0.5 * 100.0 ** (x[:, None] - y)
        >>> items, kernel = np.arange(2), Lopsided()
        >>> balanced_form(kernel, items[:, None], kernel, lambda x: x)(items, items).round(3)
        array([[0.5, 0.5],
               [0.5, 0.5]])
    """
    gauge = _balancing_gauge(places, sizes)
    return _Gauged(kernel, gauge, piece_of) if gauge.any() else kernel


@dataclass(frozen=True, eq=False)
class _Gauged(Rewritten):
    """The kernel in a gauge that is constant on each piece."""

    gauge: Array
    piece_of: Callable[[Points], Indices]

    def __call__(self, x: Points, y: Points) -> Matrix:
        at_x, at_y = (self.gauge[self.piece_of(points)] for points in (x, y))
        return _in_gauge(with_limits(self.kernel, x, y), at_x, at_y)


def _dense_gauge(logs: Matrix) -> Array:
    """The gauge that about minimises a matrix's Frobenius norm, from the logs of its moduli."""
    np.fill_diagonal(logs, -np.inf)
    # A start that is the same in any given gauge: least squares on the ratios of opposite entries.
    both_ways = np.isfinite(logs + logs.T)
    finite = np.where(both_ways, logs, 0.0)
    weights = both_ways * np.exp(np.minimum(finite + finite.T, 0))
    gauge = _solve_laplacian(weights, (weights * (finite.T - finite)).sum(axis=1) / 2, _RIDGE)
    # That overlooks an entry whose opposite is 0. Osborne's iteration brings it down.
    for _ in range(_STEPS):
        scaled = logs + gauge[:, None] - gauge
        rows, columns = (np.maximum(scaled.max(axis=axis), np.log(_FLOOR)) for axis in (1, 0))
        if rows.max() <= _HARMLESS:
            break
        gauge += np.where(np.maximum(rows, columns) > _HARMLESS, (columns - rows) / 4, 0)
    return _by_newton(logs, gauge)


def _by_newton(logs: Matrix, gauge: Array) -> Array:
    """The gauge after Newton steps, which remove a steady slope far faster than Osborne's."""

    def squares_in(trial: Array) -> Matrix:
        return np.asarray(
            np.exp(np.minimum(2 * (logs + trial[:, None] - trial), _LARGEST_EXPONENT / 2))
        )

    squares = squares_in(gauge)
    for _ in range(_STEPS):
        sums, before = (squares.sum(axis=0) - squares.sum(axis=1)) / 2, squares.sum()
        step = _solve_laplacian(squares + squares.T, sums, _FLOOR**2 + _RIDGE * before)
        while (squares := squares_in(gauge + step)).sum() > before * (1 + _RIDGE):
            step /= 2
        gauge = gauge + step
        if squares.sum() >= (1 - _GAIN) * before - _FLOOR**2:
            break
    return gauge


def _solve_laplacian(weights: Matrix, sources: Array, ridge: float) -> Array:
    """Solve (L + ridge I) x = sources, for the Laplacian L of the graph with these weights."""
    return linalg.solve(np.diag(weights.sum(axis=1) + ridge) - weights, sources)


def _near_and_random(
    place: Array, places: Array, items: Indices, rng: np.random.Generator
) -> Indices:
    """The items nearest to a place, in order, and some random others."""
    order = np.argsort(abs(places[items] - place).sum(axis=1), kind="stable")
    others = rng.integers(_AT_THE_CUT, len(items), _ELSEWHERE)
    return np.asarray(items[order[np.append(np.arange(_AT_THE_CUT), others)]])


def _matching_constant(forward: float, backward: float, given: float) -> float:
    """The c nearest to `given` for which neither forward - c nor backward + c is too large."""
    allowed = max((forward + backward) / 2, np.log(_FLOOR))
    return float(min(max(given, forward - allowed), allowed - backward))


def _log_norm(logs: Matrix) -> float:
    """The log of a Frobenius norm, from the logs of the entries."""
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(2 * (logs - top)).sum()) / 2 if top > -np.inf else top)
