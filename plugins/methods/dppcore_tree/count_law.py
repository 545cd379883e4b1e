"""The law of the count, from its characteristic function on a tree."""

import cmath
import math

import numpy as np

from dppcore.errors import KernelError
from dppcore.support.arrays import Array
from dppcore_tree.determinants import log_generating, traces
from dppcore_tree.nodes import Tree

_DEVIATIONS, _SPARE = 8, 8  # on each side of the mean: of the count, and further counts
_OUTERMOST = 2  # counts at each end of that range, which must be negligible
_WIDENINGS = 6  # of that range, each by a factor of 2
_DEAD = -40.0  # the log of a characteristic function that is lost in rounding
_ROUNDING, _SLACK = 1e-13, 1e-6  # of a probability: that may be wrapped around, or be negative


def count_law(tree: Tree) -> Array | None:
    """P(exactly k points) from k = 0, with an absolute error. `None` if rounding drowns it."""
    mean, square = traces(tree.root)
    half = math.ceil(_DEVIATIONS * math.sqrt(max(mean - square, 0))) + _SPARE
    for _ in range(_WIDENINGS):
        first = max(round(mean) - half, 0)
        chances = _wrapped_law(tree, first, 2 * half + 1)
        ends = np.append(chances[-_OUTERMOST:], chances[:_OUTERMOST] if first else [])
        # Without symmetry points may attract, and the tails be longer than a normal law's.
        if abs(ends).max() <= max(tree.error, _ROUNDING):
            break
        half *= 2
    else:
        return None
    if chances.min() < -_SLACK:
        raise KernelError(
            f"the chance of {first + chances.argmin()} points comes out as {chances.min():.3g}, so "
            "the formula defines no process; mend it"
        )
    return np.append(np.zeros(first), np.maximum(chances, 0))


def _wrapped_law(tree: Tree, first: int, length: int) -> Array:
    """From `first` on, modulo an odd `length`."""
    values = np.zeros(length // 2 + 1, dtype=complex)
    values[0] = 1
    for turn in range(1, len(values)):
        angle = -2 * math.pi * turn / length
        log = log_generating(tree, cmath.exp(1j * angle))
        values[turn] = cmath.exp(log - 1j * angle * first)
        if tree.is_hermitian and log.real < _DEAD:  # for independent coins it only falls
            break
    return np.fft.irfft(values, length)
