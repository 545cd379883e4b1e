"""Observed patterns: checks of arguments, default distances, and neighbour searches."""

import decimal
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, chunks, shaped_like
from dppcore.support.containers import as_array
from dppcore.windows import Region, Torus, Window
from dppcore.windows.patch import equal_steps, product_grid
from dppcore.windows.queries import injectivity_radius, periods_of, sides_of

Patterns: TypeAlias = ArrayLike | Sequence[ArrayLike]
Flat: TypeAlias = Region | Torus  # a window in which distances are Euclidean

SLACK = 1 + 1e-9  # by which rounding may put a distance over a limit
_SIX_DIGITS = decimal.Context(prec=6, rounding=decimal.ROUND_DOWN)
# Rounding may put a point outside by this share of the window's width, and of its coordinates.
_OUTSIDE, _LAST_DIGITS = 1e-9, 1e-15
_PROBES = 500  # points whose neighbours are counted, which only sets the size of a batch
_MOST_OVERSAMPLING = 50.0  # grid points in the bounding box for each wanted, to bound the memory
_DEFAULT_STEPS = 64  # of a curve: more detail against more time
_DEFAULT_SPACINGS = 3  # repulsion has mostly ended by then
_INSIDE_LIMIT = 0.8  # an estimate is noisy just before its limit
_LEAST_KEPT = 0.25  # of those wanted: a grid that keeps fewer has missed a thin window


class RangeError(InputError):
    """A curve is not defined beyond `limit`."""

    def __init__(self, message: str, limit: float = 0.0) -> None:
        super().__init__(message)
        self.limit = limit


def require_within(radii: ArrayLike, limit: float, reason: str, name: str = "r") -> None:
    """Refuse distances beyond `limit`, which is rounded down so that it can be typed back."""
    if (largest := np.max(radii, initial=0.0)) > limit:
        shown = float(_SIX_DIGITS.create_decimal(repr(float(limit))))
        raise RangeError(f"{name} must be at most {shown:g}, {reason}; got {largest:.7g}", limit)


def observed(points: Patterns, window: Window) -> tuple[list[Array], Flat]:
    """The patterns as a list of checked arrays, and the window as a flat one."""
    if not isinstance(window, Region | Torus) or math.isinf(window.volume):
        raise InputError(
            f"window must be a Ball, a finite Box, a Polygon or a Torus, got {window!r}; "
            "as_window converts other shapes"
        )
    given: Any = points if isinstance(points, list | tuple) else as_array("points", points)
    listed = isinstance(given, list | tuple) or given.ndim == 3
    many = listed and len(given) > 0 and validate.finite_array("points", given[0]).ndim == 2
    patterns = [window.as_points(pattern) for pattern in (given if many else [given])]
    lower, upper = window.flat_region.bounds
    slack = _OUTSIDE * (upper - lower).max() + _LAST_DIGITS * abs(upper).max()
    for pattern in patterns:
        outside = pattern[~window.contains(pattern)]
        outside = outside[abs(window.flat_region.distance_to_boundary(outside)) > slack]
        if len(outside):
            raise InputError(
                f"points must lie in {window}, but {len(outside)} do not, such as "
                f"{outside[0].tolist()}; keep numpy.asarray(points)[window.contains(points)]"
            )
    return patterns, window


def one_pattern(points: ArrayLike, window: Window) -> tuple[Array, Flat]:
    """As `observed`, for an argument that must hold just one pattern."""
    patterns, flat = observed(points, window)
    if len(patterns) != 1:
        raise InputError(
            f"points must be one pattern of shape (n, d), got {len(patterns)} patterns"
        )
    return patterns[0], flat


def checked_radii(r: ArrayLike, window: Flat) -> Array:
    """`r` as a vector of distances, which on a torus must not wrap around it."""
    radii = validate.distances("r", r).ravel()
    if periods_of(window):
        limit = SLACK * injectivity_radius(window)
        require_within(radii, limit, f"half the shortest side of {window}")
    return radii


def quarter_side(windows: Sequence[Flat]) -> float:
    """A quarter of a typical piece's shortest side, beyond which edge corrections dominate."""
    pieces = [piece for window in windows for piece in window.flat_region.pieces]
    sides = [sides_of(piece).min() for piece in pieces]
    volumes = [piece.volume for piece in pieces]
    return float(np.quantile(sides, 0.5, weights=volumes, method="inverted_cdf")) / 4


def mean_spacing(patterns: Sequence[Points], window: Flat) -> float:
    """The side of a cube that holds one point on average."""
    count = max(sum(map(len, patterns)) / len(patterns), 1)
    return float((window.volume / count) ** (1 / window.dim))


def default_radii(patterns: Sequence[Points], window: Flat, limit: float = math.inf) -> Array:
    """Evenly spaced distances from 0 to a few spacings, a quarter of the window, or `limit`."""
    end = min(_DEFAULT_SPACINGS * mean_spacing(patterns, window), quarter_side([window]), limit)
    return np.linspace(0, end, _DEFAULT_STEPS + 1)


def curve_at(
    estimate: Callable[[Array], Array],
    r: ArrayLike | None,
    patterns: Sequence[Points],
    window: Flat,
) -> Any:
    """The estimate in the shape of `r`. Without `r`, default distances and the estimate there."""
    if r is not None:
        return shaped_like(r, estimate(validate.distances("r", r).ravel()))
    radii = default_radii(patterns, window)
    while True:
        try:
            return radii, estimate(radii)
        except RangeError as error:
            if not 0 < error.limit < radii[-1]:
                raise
            radii = default_radii(patterns, window, _INSIDE_LIMIT * error.limit)


def boundary_distance(points: Points, window: Flat) -> Array:
    """The distance to the boundary, of which a torus has none."""
    if periods_of(window):
        return np.full(len(points), math.inf)
    return np.maximum(window.flat_region.distance_to_boundary(points), 0)


def tree_of(points: Points, window: Flat) -> Any:
    """A k-d tree of the points. On a torus it is periodic, and wraps its queries too."""
    if (periods := periods_of(window)) is None:
        return KDTree(points)
    return KDTree(points % periods % periods, boxsize=periods)  # twice: -1e-20 gives a period


def close_pairs(points: Points, window: Flat, reach: float) -> Iterator[tuple[Array, Array, Array]]:
    """Ordered pairs i != j within reach and their distances, about a million at a time."""
    if len(points) < 2:
        return
    tree = tree_of(points, window)
    probes = tree.data[:: max(1, len(points) // _PROBES)]
    neighbours = int(tree.query_ball_point(probes, reach, return_length=True).max())
    for part in chunks(len(points), neighbours):
        own = tree.indices[part]  # neighbours in the tree, so that each batch is compact
        batch = tree_of(points[own], window)
        pairs = batch.sparse_distance_matrix(tree, reach, output_type="ndarray")
        first = own[pairs["i"]]
        distinct = first != pairs["j"]
        yield first[distinct], pairs["j"][distinct], pairs["v"][distinct]


def grid_in(window: Flat, count: int) -> Points:
    """About `count` evenly spread points of the window: those of a grid over each piece."""
    cell = window.flat_region
    if len(cell.pieces) > 1:
        ends = np.rint(np.cumsum([0, *(x.volume for x in cell.pieces)]) * count / cell.volume)
        parts = zip(cell.pieces, np.diff(ends).astype(int).tolist(), strict=True)
        return np.concatenate([grid_in(piece, share) for piece, share in parts if share])
    sides = sides_of(cell)
    in_box = min(count * sides.prod() / cell.volume, _MOST_OVERSAMPLING * count)
    counts = np.ones(cell.dim)
    # The cells are near to cubes. A thin axis still takes one point, so the shortest goes first.
    for done, axis in enumerate(np.argsort(sides)):
        rest, left = np.sort(sides)[done:], in_box / counts.prod()
        step = (rest.prod() / left) ** (1 / len(rest))
        counts[axis] = max(1, round(sides[axis] / step))
    grid = cell.bounds[0] + sides * product_grid([equal_steps(int(n))[0] for n in counts])
    grid = grid[cell.contains(grid)]
    return grid if len(grid) >= _LEAST_KEPT * count else cell.uniform(count, rng=0)


def choice(name: str, value: str, known: Sequence[str]) -> str:
    if value not in known:
        raise InputError(f"{name} must be one of {', '.join(map(repr, known))}, got {value!r}")
    return value
