"""Integer vectors in order of length."""

import functools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, require_memory


@functools.lru_cache(maxsize=8)
def shortest_vectors(count: int, dim: int) -> tuple[Array, Array]:
    """Whole shells of more than `count` vectors, and the counts that close a shell, from 0."""
    require_memory(100.0 * (count + 2 * dim) * dim, f"a list of {count} frequencies", "lower n")
    unit_ball = dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1)
    bound = max(1, int(math.exp(2 * (math.log(count + 1) - unit_ball) / dim) - dim / 4))
    while len(vectors := _within(bound, dim)) <= count:
        bound += 1 + bound // (5 * dim) + (2 * math.isqrt(bound) if dim == 1 else 0)
    squares = (vectors**2).sum(axis=1)
    vectors = vectors[np.argsort(squares, kind="stable")]
    vectors.flags.writeable = False
    return vectors, np.cumsum([0, *np.unique(squares, return_counts=True)[1]])


def require_closed(name: str, count: int, dim: int, already: int = 0) -> None:
    """Refuse a `count` that, on top of `already` vectors, ends in the middle of a shell."""
    closing = shortest_vectors(already + count, dim)[1] - already
    if count not in closing:
        below, above = closing[closing < count][-1], closing[closing > count][0]
        nearest = f"are {below} and {above}" if below > 0 else f"is {above}"
        raise dpp.InputError(
            f"{name} must close a shell of frequencies in dimension {dim}, got {count}; "
            f"the nearest that do {nearest}"
        )


def _within(bound: int, dim: int) -> Array:
    """All integer vectors whose squared length is at most `bound`, built an axis at a time."""
    vectors = np.zeros((1, 0), dtype=np.int64)
    for _ in range(dim):
        reach = np.sqrt(bound - (vectors**2).sum(axis=1)).astype(np.int64)
        counts = 2 * reach + 1
        require_memory(32.0 * counts.sum() * dim, "the list of frequencies", "lower n or dim")
        last = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - reach - 1, counts)
        vectors = np.column_stack([np.repeat(vectors, counts, axis=0), last])
    return vectors
