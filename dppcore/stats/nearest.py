"""Distances to the nearest point: F, G, J and their extremes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.stats.patterns import (
    SLACK,
    Flat,
    Patterns,
    boundary_distance,
    choice,
    curve_at,
    default_radii,
    grid_in,
    observed,
    one_pattern,
    require_within,
    tree_of,
)
from dppcore.support.arrays import Array, Points
from dppcore.windows import Window
from dppcore.windows.queries import injectivity_radius, periods_of

_CORRECTIONS = ("kaplan-meier", "border", "none")
_LEAST_LOCATIONS = 20_000  # at which F is measured: their noise is then below the pattern's own
_LOCATIONS_PER_POINT = 4  # for a large pattern: in the plane, two to each spacing
_LEAST_PER_WINDOW = 500  # so that a small plot among many still has a grid
_MOST_COVERED = 0.7  # of the window by balls around the points; beyond it J is noisy
_TRIAL_ENDS = 200  # which find that distance to 0.5% of the longest


def nearest_neighbor_distances(points: ArrayLike, window: Window) -> Array:
    r"""Each point's distance to the nearest other, with no edge correction.

    $$d_i = \min_{j \ne i} |x_i - x_j|$$

    Near a boundary they are too long, since the true neighbour may lie outside; `g_function` allows
    for that. See Clark and Evans, "Distance to nearest neighbor as a measure of spatial
    relationships in populations".

    Args:
        points: One (n, d) pattern.
        window: Where it was observed. On a `Torus` distances are periodic.

    Returns:
        The (n,) distances, with `inf` for a point on its own.

    Examples:
        >>> nearest_neighbor_distances([1, 3, 9], dpp.Box(0, 10))
        array([2., 2., 6.])
    """
    return _nearest_other(tree_of(*one_pattern(points, window)))


def nearest_neighbor_extremes(points: Patterns, window: Window) -> tuple[Array, Array]:
    r"""The least and the greatest nearest-neighbour distance of each pattern.

    $$\min_i d_i, \quad \max_i d_i, \qquad d_i = \min_{j \ne i} |x_i - x_j|$$

    In a window with a boundary, the greatest is among the points that are no further from their
    neighbour than from the boundary, since the others may have a nearer one outside. If there is no
    such point, it equals the least. See Scardicchio, Zachary and Torquato, "Statistical properties
    of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        points: The (n, d) pattern, or a list of patterns.
        window: Where they were observed: a bounded region or a `Torus`.

    Returns:
        Two vectors, the least and the greatest, with an entry for each pattern of two or more
        points.

    Examples:
        >>> nearest_neighbor_extremes([2, 3, 6, 11], dpp.Box(0, 12))  # 11 is too near the end
        (array([1.]), array([3.]))
    """
    patterns, flat = observed(points, window)
    extremes = []
    for pattern in patterns:
        if len(pattern) > 1:
            distances = _nearest_other(tree_of(pattern, flat))
            uncensored = distances[distances <= boundary_distance(pattern, flat)]
            extremes.append((distances.min(), uncensored.max(initial=distances.min())))
    least, greatest = np.reshape(extremes, (-1, 2)).T
    return least, greatest


def g_function(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    correction: str = "kaplan-meier",
) -> Any:
    r"""Estimate G: the share of points that have a neighbour within r.

    $$\hat{G}(r) = 1 - \prod_{s \le r}
    \left(1 - \frac{\#\{i: d_i = s \le b_i\}}{\#\{i: \min(d_i, b_i) \ge s\}}\right)$$

    Here $d_i$ is a point's distance to its nearest neighbour, and $b_i$ that to the boundary. See
    Baddeley and Gill, "Kaplan-Meier estimators of distance distributions for spatial point
    processes". The exact value is `1 - theory.particle_exclusion`.

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed. A `Torus` needs no correction.
        r: A distance or an array of them. With a correction, at most a point's largest distance to
            the boundary; "kaplan-meier" has no limit if all distances seen are under half of that.
        correction: "kaplan-meier" is the formula above. "border" gives the share among the points
            at least r from the boundary, and "none" that among all points.

    Returns:
        A float for one distance, or an array with the shape of `r`. With fewer than two points it
        is 0. Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> g_function(grid, dpp.Box((0, 0), (6, 6)), [0.9, 1.1])
        array([0., 1.])
    """
    patterns, flat = observed(points, window)
    return curve_at(DistanceFunctions([(flat, patterns)], correction).g.at, r, patterns, flat)


def f_function(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    correction: str = "kaplan-meier",
) -> Any:
    r"""Estimate F, the empty-space function: the share of space that lies within r of a point.

    $$\hat{F}(r) = 1 - \prod_{s \le r}
    \left(1 - \frac{\#\{u: d_u = s \le b_u\}}{\#\{u: \min(d_u, b_u) \ge s\}}\right)$$

    Here u runs over a grid of test locations, $d_u$ is the distance to the nearest point, and $b_u$
    that to the boundary. For one pattern there are about 20,000 locations, or four for each point
    if that is more. See Baddeley and Gill, "Kaplan-Meier estimators of distance distributions for
    spatial point processes". The exact value is `1 - theory.void_exclusion`.

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed. A `Torus` needs no correction.
        r: A distance or an array of them, limited as in `g_function`, but by the test locations.
        correction: "kaplan-meier" is the formula above. "border" gives the share among the
            locations at least r from the boundary, and "none" that among all locations.

    Returns:
        A float for one distance, or an array with the shape of `r`.
        Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> round(f_function(grid, dpp.Torus((6, 6)), 0.4), 1)  # π r²
        0.5
    """
    patterns, flat = observed(points, window)
    return curve_at(DistanceFunctions([(flat, patterns)], correction).f.at, r, patterns, flat)


def j_function(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    correction: str = "kaplan-meier",
) -> Any:
    r"""Estimate J, which is 1 for independent points and above 1 for repulsion.

    $$\hat{J}(r) = (1 - \hat{G}(r)) / (1 - \hat{F}(r))$$

    G and F come from `g_function` and `f_function`. See van Lieshout and Baddeley, "A nonparametric
    measure of spatial interaction in point patterns".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed. A `Torus` needs no correction.
        r: A distance or an array of them, from 0. Those at which no empty space is left are
            refused, as are those beyond the limits of F and G. The default ends where F is 0.7.
        correction: "kaplan-meier", "border" or "none", as in `g_function`.

    Returns:
        A float for one distance, or an array with the shape of `r`.
        Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> round(j_function(grid, dpp.Torus((6, 6)), 0.4), 1)  # 1 / (1 - π r²)
        2.0
    """
    patterns, flat = observed(points, window)
    nearest = DistanceFunctions([(flat, patterns)], correction)
    if r is not None:
        return curve_at(nearest.j, r, patterns, flat)
    radii = default_radii(patterns, flat, nearest.j_end(default_radii(patterns, flat)[-1]))
    return radii, nearest.j(radii)


class DistanceFunctions:
    """F, G and J of patterns, which are grouped by window and pooled."""

    def __init__(
        self, groups: Sequence[tuple[Flat, Sequence[Points]]], correction: str = "kaplan-meier"
    ) -> None:
        self._groups, self._correction = groups, choice("correction", correction, _CORRECTIONS)
        self._trees = [[tree_of(x, window) for x in patterns] for window, patterns in groups]

    @functools.cached_property
    def g(self) -> _Censored:
        distances = [_nearest_other(tree) for trees in self._trees for tree in trees]
        censoring = [self._censoring(np.concatenate(xs), window) for window, xs in self._groups]
        return _Censored(np.concatenate(distances), np.concatenate(censoring), self._correction)

    @functools.cached_property
    def f(self) -> _Censored:
        volume = sum(window.volume * len(patterns) for window, patterns in self._groups)
        distances, censoring = [], []
        for (window, patterns), trees in zip(self._groups, self._trees, strict=True):
            share = round(_LEAST_LOCATIONS * window.volume / volume, 6)
            for_points = _LOCATIONS_PER_POINT * max(map(len, patterns))
            locations = grid_in(window, max(for_points, int(share), _LEAST_PER_WINDOW))
            distances += [tree.query(locations)[0] for tree in trees]
            censoring += [self._censoring(locations, window)] * len(patterns)
        return _Censored(np.concatenate(distances), np.concatenate(censoring), self._correction)

    @property
    def j_limit(self) -> float:
        return min(self.f.limit, self.g.limit, self.f.last / SLACK)

    def j_end(self, longest: float) -> float:
        """The distance, at most `longest`, up to which enough of the window is empty for J."""
        trial = np.linspace(0, min(longest, self.j_limit), _TRIAL_ENDS)
        return float(max(trial[self.f.at(trial) <= _MOST_COVERED].max(), trial[1]))

    def j(self, radii: Array, name: str = "r") -> Array:
        reason = "beyond which no empty space or no point is seen, and J is undefined"
        require_within(radii, self.j_limit, reason, name)
        return np.asarray((1 - self.g.at(radii)) / (1 - self.f.at(radii)))

    def _censoring(self, locations: Points, window: Flat) -> Array:
        """The distance at which the search for a neighbour of each location is censored."""
        if periods_of(window):
            return np.full(len(locations), SLACK * injectivity_radius(window))
        if self._correction == "none":
            return np.full(len(locations), math.inf)
        return boundary_distance(locations, window)


def _nearest_other(tree: Any) -> Array:
    return np.asarray(tree.query(tree.data, k=2)[0][:, 1]) if tree.n else np.empty(0)


class _Censored:
    """The law of distances that are right-censored at `censoring`.

    Attributes:
        last: The largest distance that is observed, censored or not.
        limit: The largest distance at which the law is known.
    """

    def __init__(self, distances: Array, censoring: Array, correction: str) -> None:
        self._distances, self._censoring = distances, censoring
        self._is_border = correction == "border"
        self.last = self.limit = math.inf
        if np.isfinite(distances).any():
            self.last = float(np.minimum(distances, censoring).max())
            self.limit = float(censoring.max())
        # If the whole inner half of the window is uncensored, the distribution has reached 1.
        if not self._is_border and self.last <= self.limit / 2:
            self.limit = math.inf

    def at(self, radii: Array) -> Array:
        """The estimate of the distribution function."""
        distances, censoring = self._distances, self._censoring
        require_within(radii, self.limit, "as no larger ball around any place fits in the window")
        if not np.isfinite(distances).any():
            return np.zeros(len(radii))
        uncensored = distances <= censoring
        if self._is_border:
            eligible = len(censoring) - np.searchsorted(np.sort(censoring), radii)
            reached = np.searchsorted(np.sort(distances[uncensored]), radii, side="right")
            dropped = np.searchsorted(np.sort(censoring[uncensored]), radii)
            return np.asarray((reached - dropped) / eligible)
        ends = np.minimum(distances, censoring)
        order = np.lexsort((~uncensored, ends))
        survival = np.cumprod(1 - uncensored[order] / np.arange(len(ends), 0, -1))
        events = np.searchsorted(ends[order], radii, side="right")
        return np.asarray(1 - np.append(1.0, survival)[events])
