"""Array types and small array helpers that all layers share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dppcore.support.containers import as_array

Array: TypeAlias = NDArray[Any]
"""Any other array of numbers, most often one for each point or mode."""
Points: TypeAlias = NDArray[Any]
"""Locations in a window: (n, d) floats, (n, d) integers on a `Lattice`, (n,) on `Items`."""
Indices: TypeAlias = NDArray[Any]
"""Whole numbers of shape (n,) that pick out modes, items or rows."""
Matrix: TypeAlias = NDArray[Any]
"""Real or complex numbers with two axes, such as a kernel between two sets of points."""
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
"""What `rng=` takes: a whole number, a `SeedSequence`, a Generator, or `None` for a fresh seed."""

_AT_ONCE = 1 << 20  # numbers, or 8 MB of floats: more need fewer calls, and more memory
IN_CACHE = 1 << 14  # numbers, or 128 kB of floats: for work that passes over them several times


def chunks(count: int, width: int, entries: int = _AT_ONCE) -> Iterator[slice]:
    """Cut a range of rows into slices, so that work on each needs little memory.

    Args:
        count: The number of rows.
        width: How many numbers the work on one row needs.
        entries: The most numbers in a slice, though a slice has at least one row. The default
            amounts to 8 MB of floats.

    Returns:
        An iterator of slices that cover the rows in order.

    Examples:
        >>> [(rows.start, rows.stop) for rows in chunks(5, width=100, entries=200)]
        [(0, 2), (2, 4), (4, 5)]
    """
    step = max(1, entries // max(1, width))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def as_rows(points: Points) -> Array:
    """Items as a column of one coordinate, and any other points as they are."""
    return points if points.ndim == 2 else points[:, None]


def in_halves(places: Array) -> tuple[Indices, Indices]:
    """The rows on either side of a cut across the longest extent of these places."""
    along = places[:, np.ptp(places, axis=0).argmax()]
    first, second = np.array_split(np.argsort(along, kind="stable"), 2)
    return first, second


def squared_norms(rows: Array) -> Array:
    """Sum the squared moduli along the last axis, without copying the array.

    Args:
        rows: A real or complex array of shape (..., n, m).

    Returns:
        The real squared length of each row, of shape (..., n).

    Examples:
        >>> squared_norms(np.array([[3, 4j], [1, 1]]))
        array([25.,  2.])
    """
    if rows.dtype.kind != "c":
        return np.asarray(np.einsum("...j,...j->...", rows, rows))
    # Along a contiguous axis, complex numbers can be read as twice as many real ones.
    if rows.strides[-1] == rows.itemsize:
        return squared_norms(rows.view(rows.real.dtype))
    if rows.strides[-2] == rows.itemsize:
        parts = squared_norms(rows.mT.view(rows.real.dtype).mT)
        return np.asarray(parts[..., ::2] + parts[..., 1::2])
    return np.asarray(squared_norms(rows.real) + squared_norms(rows.imag))


def squared_distances(x: Points, y: Points) -> Matrix:
    """Compute the squared distances between two sets of points.

    They come from differences of coordinates, so no digits are lost far from the origin.

    Args:
        x: Points of shape (n, d).
        y: Points of shape (m, d).

    Returns:
        The (n, m) matrix of |x_i - y_j|².

    Examples:
        >>> x = np.array([[0, 0], [3, 4]]) + 1e12
        >>> squared_distances(x, x)
        array([[ 0., 25.],
               [25.,  0.]])
    """
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(x, y, "sqeuclidean"))


def of_distance(function: Callable[[Array], Array], x: Points, y: Points) -> Matrix:
    """Evaluate a real function of the distance between two sets of points.

    The work is done in pieces that are small enough to stay in the processor's cache.

    Args:
        function: Maps an array of distances to real values of the same shape.
        x: Points of shape (n, d).
        y: Points of shape (m, d).

    Returns:
        The (n, m) matrix of `function(|x_i - y_j|)`.

    Examples:
        >>> of_distance(lambda r: 2**-r, np.zeros((1, 2)), np.array([[0, 0], [0, 1], [3, 4]]))
        array([[1.     , 0.5    , 0.03125]])
    """
    values = np.empty((len(x), len(y)))
    for rows in chunks(len(x), len(y), IN_CACHE):
        values[rows] = function(np.sqrt(squared_distances(x[rows], y)))
    return values


def quiet_log(values: Array | float) -> Array:
    """Take the natural logarithm, with no warning at 0.

    Args:
        values: A number or an array of numbers, none of them negative.

    Returns:
        An array of the same shape, which holds -inf for each 0.

    Examples:
        >>> quiet_log(np.array([0.0, 1.0]))
        array([-inf,   0.])
    """
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def shaped_like(r: ArrayLike, values: Array) -> Any:
    """`values` in the shape of the argument `r`, or as a float if that is a single number."""
    shape = as_array("r", r).shape
    return values.reshape(shape) if shape else float(values.item())
