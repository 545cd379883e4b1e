"""Hole probabilities in arbitrary precision."""

import itertools
import math
from typing import Any

import dppcore as dpp
from dppcore.toolkit import Array, harmonic_count

_MOST_FREQUENCIES = 200
_DIGITS = 60, 150, 400, 1200  # tried in turn, until the pivots are far above the rounding


def log_hole_on_torus(
    torus: dpp.Torus, frequencies: Array, window: dpp.Ball | dpp.Box
) -> tuple[float, float] | None:
    """log P(no point in the window), and the same given a point at its midpoint; or `None`.

    The first is log det(I - M), where M is the waves' Gram matrix on the window. The second keeps
    only their combinations that vanish at the midpoint.
    """
    import mpmath

    count = len(frequencies)
    if count > _MOST_FREQUENCIES or window.volume > torus.volume * (1 - 1e-9):
        return None
    context = mpmath.mp.clone()
    sides = [context.mpf(side) for side in torus.sides]

    def overlap(gap: tuple[float, ...]) -> Any:
        turns = [x / side for x, side in zip(gap, sides, strict=True)]
        if isinstance(window, dpp.Box):
            parts = zip(turns, window.sides, sides, strict=True)
            return context.fprod(context.sincpi(t * own) * own / whole for t, own, whole in parts)
        half, radius = context.mpf(window.dim) / 2, context.mpf(window.radius)
        share = (context.pi * radius**2) ** half / context.gamma(half + 1) / context.fprod(sides)
        return share * context.hyp0f1(half + 1, -((context.pi * radius * context.norm(turns)) ** 2))

    gaps = [[tuple(row) for row in abs(frequencies - one).tolist()] for one in frequencies]
    for digits in _DIGITS:
        context.dps = digits
        known = {gap: overlap(gap) for gap in set().union(*gaps)}
        rest = [[(i == j) - known[gap] for j, gap in enumerate(row)] for i, row in enumerate(gaps)]
        # In the basis of wave 0 and the differences from it, which vanish at the midpoint.
        for row in rest:
            row[1:] = [entry - row[0] for entry in row[1:]]
        rest[1:] = [[a - b for a, b in zip(row, rest[0], strict=True)] for row in rest[1:]]
        logs = _trailing_log_determinants(rest, context)
        if logs is not None:
            return float(logs[0]), float(logs[1] - context.log(count))
    return None


def log_empty_ball(dim: int, size: float) -> tuple[float, float] | None:
    """log P(no point in a ball), and the same given a point at its centre; or `None`.

    `size` is the radius times the Fermi wavenumber. The probability is a product of Bessel-kernel
    determinants, one for each angular momentum l.

    The Bessel kernel of order v is Σ_j 2a J_a(x) J_a(y) / sqrt(xy) over a = v + 2j + 1, and the
    overlaps of these terms on (0, size) have closed forms. With v = l + d/2 - 1, momentum l + 2
    has the matrix of l less its first row, so two factorisations give all. A point at the centre
    takes the first row from l = 0.
    """
    import mpmath

    context = mpmath.mp.clone()
    context.dps = int(50 + 2 * size + (dim + 2) * max(0.0, -math.log10(size)))
    count = int(1.5 * size + 16)
    x = context.mpf(size)
    orders = [context.mpf(dim) / 2 + m for m in range(count + 1)]
    values = _bessel_values(orders[0], count, x, context)
    slopes = [a * values[m] - x * values[m + 1] for m, a in enumerate(orders[:-1])]
    tails = [context.zero]
    for value in reversed(values):
        tails.append(tails[-1] + value**2)
    tails.reverse()

    def rest(m: int, n: int) -> Any:
        if m == n:
            return 1 - values[m] ** 2 - 2 * tails[m + 1]
        wronskian = slopes[m] * values[n] - values[m] * slopes[n]
        return (
            -2 * context.sqrt(orders[m] * orders[n]) * wronskian / (orders[m] ** 2 - orders[n] ** 2)
        )

    log_hole = log_ratio = context.zero
    for parity in (0, 1):
        rows = range(parity, count, 2)
        logs = _trailing_log_determinants([[rest(m, n) for n in rows] for m in rows], context)
        if logs is None:
            return None
        log_hole += context.fsum(
            harmonic_count(m, dim) * log for m, log in zip(rows, logs, strict=False)
        )
        log_ratio += 0 if parity else logs[1] - logs[0]
    return float(log_hole), float(log_hole + log_ratio)


def _bessel_values(first: Any, count: int, x: Any, context: Any) -> list[Any]:
    """J(x) of the orders from `first` in steps of 1: `count` of them, and until they vanish."""
    top = count
    while context.besselj(first + top, x) ** 2 > context.eps:
        top += top // 4
    values = [context.besselj(first + m, x) for m in (top + 1, top)]
    for m in range(top, 0, -1):  # downwards the recurrence is stable
        values.append(2 * (first + m) / x * values[-1] - values[-2])
    return values[::-1]


def _trailing_log_determinants(matrix: list[list[Any]], context: Any) -> list[Any] | None:
    """log det matrix[k:, k:] for k = 0 to n, by one Cholesky factorisation from the end.

    Returns `None` if a pivot is too small for the context's precision to be trusted.
    """
    # The least eigenvalue can lie well below the least pivot, so keep half the digits spare.
    least_pivot = context.mpf(10) ** (10 - context.dps / 2)
    try:
        factor = context.cholesky(context.matrix([row[::-1] for row in matrix[::-1]]), least_pivot)
    except ValueError:
        return None
    log_pivots = (2 * context.log(factor[k, k]) for k in range(len(matrix)))
    return list(itertools.accumulate(log_pivots, initial=context.zero))[::-1]
