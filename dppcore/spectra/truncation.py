"""How long a list of modes is, and where to cut an infinite one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array
from dppcore.support.cost import Cost
from dppcore.support.resources import require_memory


@dataclass(frozen=True)
class Truncation:
    """The result of `truncate`: how many modes to keep, and what the others amount to.

    Attributes:
        count: The number of modes kept.
        log_dropped_mass: The logarithm of the sum of the other eigenvalues. That sum is the
            expected number of points lost.
        kernel_error: Their share of the intensity on the window's edge, where they are strongest.
    """

    count: int
    log_dropped_mass: float
    kernel_error: float


@dataclass(frozen=True)
class ListingCost(Cost):
    """An answer to `Kernel.spectrum_cost` that also tells how many modes the spectrum has.

    Give it if there are many more modes than points. `palm` works on all the modes, and estimates
    its own cost from their number.

    Args:
        seconds: The estimated time to make the spectrum, as for `Cost`.
        memory: The peak bytes.
        modes: About how many modes are listed.

    Examples:
        >>> ListingCost(seconds=0.1, memory=8e6, modes=50_000).modes
        50000
    """

    modes: float = 0.0


def truncate(
    log_terms: Callable[[int], tuple[Array, Array]],
    guess: float,
    tolerance: float,
    *,
    at_least: int = 1,
    rank: float = math.inf,
) -> Truncation:
    """Find where to cut a long or infinite list of modes, so that it meets a tolerance.

    Args:
        log_terms: `log_terms(n)` returns two arrays of shape (n,) for the first n modes: log λ_k,
            and the log of λ_k |φ_k|² on the window's edge. The terms must end up decaying at
            least geometrically.
        guess: Roughly how many modes are needed. The list is doubled until it is long enough.
        tolerance: An absolute cap on the sum of the dropped eigenvalues, and a relative one on the
            intensity that is lost on the edge.
        at_least: The fewest modes to keep.
        rank: The number of modes in all, if that is finite.

    Returns:
        The smallest number of modes that will do, with the two errors that it leaves.

    Examples:
        >>> def halving(n):  # the eigenvalues 1/2, 1/4, 1/8, ...
        ...     logs = np.log(0.5) * np.arange(1, n + 1)
        ...     return logs, logs
        >>> cut = truncate(halving, guess=4, tolerance=1e-3)
        >>> cut.count, round(1 / cut.kernel_error)
        (10, 1024)
    """
    length = min(max(guess, at_least) + 8, rank)
    while True:
        require_memory(
            150 * length, f"a list of {length:.3g} modes", "use a smaller window or intensity"
        )
        log_eigenvalues, log_edge = log_terms(int(length))
        complete = length >= rank
        mass, edge = _log_tails(log_eigenvalues, complete), _log_tails(log_edge, complete)
        if np.isfinite(mass[0]) and np.isfinite(edge[0]):
            edge -= edge[0]
            enough = np.maximum(mass, edge) <= math.log(tolerance)
            enough[: int(min(at_least, rank))] = False
            if enough.any():
                count = int(enough.argmax())
                return Truncation(count, float(mass[count]), math.exp(edge[count]))
        length = min(2 * length, rank)


def _log_tails(log_terms: Array, complete: bool) -> Array:
    """log Σ_{j >= k} for k = 0 to n, with a geometric bound on the terms that are not listed."""
    rest = -math.inf
    if not complete:
        ratio = log_terms[-1] - log_terms[-2]
        rest = log_terms[-1] + ratio - math.log(-math.expm1(ratio)) if ratio < 0 else math.inf
    return np.logaddexp.accumulate(np.append(log_terms, rest)[::-1])[::-1]
