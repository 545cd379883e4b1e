"""Ripley's K and the pair correlation."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.stats.edges import pair_shares
from dppcore.stats.patterns import (
    Flat,
    Patterns,
    RangeError,
    checked_radii,
    choice,
    clearance,
    close_pairs,
    observed,
)
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, shaped_like
from dppcore.support.special import ball_volume
from dppcore.windows import Window
from dppcore.windows.patch import unit_gauss

Intensity: TypeAlias = float | Callable[[Points], ArrayLike] | None
Pairs: TypeAlias = Iterator[tuple[Array, Array]]
"""Batches of distances, with weights whose sum up to r estimates K(r)."""

BANDWIDTH = 0.15  # of the spacing: Stoyan's rule, as in spatstat
_WEIGHTED = ("translation", "isotropic", "none")


def k_function(
    points: Patterns,
    window: Window,
    r: ArrayLike,
    *,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    r"""Ripley's K at each distance in `r`. With fewer than two points it is 0.

    $$\hat{K}(r) = \frac{1}{|W|} \sum_{i \ne j}
    \frac{w_{ij}}{\rho(x_i) \rho(x_j)} 1(|x_i - x_j| \le r)$$

    The weights $w_{ij}$ make up for the pairs that cross the window's edge.

    Args:
        points: A pattern, or a list of patterns.
        window: Where they were observed. On a `Torus` distances are periodic, with no correction.
        r: The distances.
        correction: "translation", "isotropic", "border" or "none".
        intensity: The intensity if known, or a function of position. By default its square is
            estimated by n (n - 1) / volume², as in spatstat.

    Examples:
        >>> window = dpp.Box((0, 0), (12, 12))
        >>> points = dpp.sample(dpp.make_kernel("ginibre", intensity=1), window, rng=0)
        >>> k_function(points, window, 0.5) < np.pi * 0.5**2  # fewer pairs than at random
        True
    """
    patterns, flat = observed(points, window)
    radii = checked_radii(r, flat)
    if choice("correction", correction, (*_WEIGHTED, "border")) == "border":
        edges, places = np.unique(radii, return_inverse=True)
        return shaped_like(r, _border(patterns, flat, edges, intensity)[places])
    pairs = weighted_pairs(patterns, flat, radii.max(initial=0.0), correction, intensity)
    return shaped_like(r, summed_up_to(pairs, radii))


def summed_up_to(pairs: Pairs, radii: Array) -> Array:
    edges, places = np.unique(radii, return_inverse=True)
    totals = np.zeros(len(edges) + 1)
    for distances, weights in pairs:
        totals += np.bincount(np.searchsorted(edges, distances), weights, len(totals))
    return np.asarray(totals.cumsum()[places])


def l_function(
    points: Patterns,
    window: Window,
    r: ArrayLike,
    *,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    """The radius of the ball whose volume is K(r); it is r for independent points."""
    volumes = k_function(points, window, r, correction=correction, intensity=intensity)
    return (volumes / ball_volume(window.dim, 1.0)) ** (1 / window.dim)


def pair_correlation(
    points: Patterns,
    window: Window,
    r: ArrayLike,
    *,
    bandwidth: float | None = None,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    """The pair correlation, smoothed by an Epanechnikov kernel of half-width `bandwidth`.

    The default half-width is 0.15 of the mean spacing. The other arguments are as for `k_function`.
    """
    patterns, flat = observed(points, window)
    choice("correction", correction, _WEIGHTED)
    half = (
        default_bandwidth(patterns, flat)
        if bandwidth is None
        else validate.number("bandwidth", bandwidth, above=0)
    )
    radii = checked_radii(r, flat, half)
    pairs = weighted_pairs(patterns, flat, radii.max(initial=0.0) + half, correction, intensity)
    return shaped_like(r, smoothed_at(pairs, radii, half, flat.dim))


def smoothed_at(pairs: Pairs, r: Array, half: float, dim: int) -> Array:
    radii = r / half
    # The kernel is a parabola, so three running moments of the distances give it exactly.
    edges, places = np.unique([radii - 1, radii + 1], return_inverse=True)
    moments = np.zeros((3, len(edges) + 1))
    for distances, weights in pairs:
        bins = np.searchsorted(edges, distances / half)
        moments += [
            np.bincount(bins, weights * (distances / half) ** power, len(edges) + 1)
            for power in range(3)
        ]
    start, end = places.reshape(2, -1)
    running = moments.cumsum(axis=1)
    zeroth, first, second = running[:, end] - running[:, start]
    smoothed = np.maximum(zeroth * (1 - radii**2) + 2 * radii * first - second, 0)
    return np.asarray(smoothed / smoothing_rule(r, half, dim)[1].sum(axis=1))


def default_bandwidth(patterns: list[Points], window: Flat) -> float:
    count = max(sum(map(len, patterns)) / len(patterns), 1)
    return float(BANDWIDTH * (window.volume / count) ** (1 / window.dim))


def smoothing_rule(radii: Array, half: float, dim: int) -> tuple[Array, Array]:
    """Distances and weights that give what the smoothed pair count is expected to be, from g."""
    nodes, weights = unit_gauss(12)
    start, end = np.maximum(radii - half, 0)[:, None], radii[:, None] + half
    t = start + (end - start) * nodes
    surface = dim * ball_volume(dim, 1.0) * t ** (dim - 1)
    return t, (1 - ((t - radii[:, None]) / half) ** 2) * surface * (end - start) * weights


def weighted_pairs(
    patterns: list[Points], window: Flat, reach: float, correction: str, intensity: Intensity
) -> Pairs:
    shares_for = pair_shares(correction, window, reach)
    pairs = sum(len(points) * (len(points) - 1) for points in patterns) / len(patterns)
    for points in patterns:
        if len(points) < 2:
            continue
        shares = shares_for(points)
        levels = _levels(points, intensity, pairs**0.5 / window.volume)
        # Pairs at exactly r count; the search is a little wider in case it rounds the other way.
        for first, second, distances in close_pairs(points, window, reach * (1 + 1e-14)):
            seen = shares(first, second, distances)
            if len(seen) and seen.min() < 1e-9:
                raise InputError(
                    f"r must be below {distances[seen < 1e-9].min():g}, at which a pair spans the "
                    "whole window and no correction is possible"
                )
            yield (
                distances,
                1 / (seen * levels[first] * levels[second] * window.volume * len(patterns)),
            )


def _border(patterns: list[Points], window: Flat, edges: Array, intensity: Intensity) -> Array:
    """Only points further than r from the boundary serve as centres."""
    size = len(edges) + 1
    pairs, centres = np.zeros(size), np.zeros(size)
    count = sum(map(len, patterns)) / len(patterns)
    for points in patterns:
        levels = _levels(points, intensity, count / window.volume)
        retired = np.searchsorted(edges, clearance(points, window), side="right")
        centres += np.bincount(retired, 1 / levels, size)
        for first, second, distances in close_pairs(points, window, edges.max(initial=0.0)):
            entered = np.minimum(np.searchsorted(edges, distances), retired[first])
            weights = 1 / (levels[first] * levels[second])
            pairs += np.bincount(entered, weights, size) - np.bincount(
                retired[first], weights, size
            )
    remaining = centres[::-1].cumsum()[::-1][1:]
    if max(map(len, patterns)) < 2:
        return np.zeros(len(edges))
    if not remaining.all():
        limit = edges[remaining == 0][0]
        raise RangeError(
            f"r must be below {limit:g}: no point is that far from the boundary", limit
        )
    return np.asarray(np.maximum(pairs.cumsum()[:-1], 0) / remaining)


def _levels(points: Points, intensity: Intensity, default: float) -> Array:
    if not callable(intensity):
        known = default if intensity is None else validate.number("intensity", intensity, above=0)
        return np.full(len(points), known)
    values = validate.finite_array("intensity(points)", intensity(points))
    if values.shape != (len(points),) or np.any(values <= 0):
        raise InputError("intensity must return one positive number for each point")
    return values
