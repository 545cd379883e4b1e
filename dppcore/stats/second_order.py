"""Ripley's K and the pair correlation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.stats.edges import EdgeCorrection, edge_correction
from dppcore.stats.patterns import (
    SLACK,
    Flat,
    Patterns,
    boundary_distance,
    checked_radii,
    choice,
    close_pairs,
    curve_at,
    mean_spacing,
    observed,
    require_within,
)
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.support.special import ball_volume
from dppcore.windows import Window
from dppcore.windows.patch import unit_gauss

Intensity: TypeAlias = float | Callable[[Points], ArrayLike] | None
Pairs: TypeAlias = Iterable[tuple[Array, Array]]
"""Batches of distances, with weights whose sum up to r estimates K(r)."""
Corrected: TypeAlias = Sequence[tuple[EdgeCorrection, Sequence[Points]]]
"""Each window's correction, with the patterns in that window."""

BANDWIDTH = 0.15  # of the spacing: Stoyan's rule, as in spatstat
_LEAST_SHARE = 1e-12  # less is rounding
_WEIGHTED = ("translation", "isotropic", "none")
_WIDER = 1 + 1e-14  # a few dozen roundings
_SMOOTHING_NODES = 12  # good to 2e-6 for a Gaussian kernel whose scale is a third of the half-width


def k_function(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    r"""Estimate Ripley's K: the mean number of other points within r of one, over the intensity.

    $$\hat{K}(r) = \frac{1}{|W|} \sum_{i \ne j}
    \frac{w_{ij}}{\rho(x_i) \rho(x_j)} 1(|x_i - x_j| \le r)$$

    For independent points in the plane it is about π r². The weights $w_{ij}$ make up for the pairs
    that cross the window's edge:

    - "translation" divides by the share of W that overlaps W shifted by $x_i - x_j$ (Ohser, "On
      estimators for the reduced second moment measure of point processes").
    - "isotropic" divides by the share inside W of the sphere around $x_i$ through $x_j$ (Ripley,
      "The second-order analysis of stationary point processes").
    - "border" has no weights, and averages only over the $x_i$ at least r from the boundary.

    In that order, they hold up to the shortest shift that parts W from itself, up to the radius at
    which a sphere around a point of W first misses W (for each piece on its own), and up to a
    point's largest distance to the boundary. In a polygon with over 4,000 pairs, "translation"
    interpolates the weights wherever that errs by an estimated 0.1% or less.

    A varying intensity enters as in Baddeley, Møller and Waagepetersen, "Non- and semiparametric
    estimation of interaction in inhomogeneous point patterns".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed. On a `Torus` distances are periodic, with no correction.
        r: A distance or an array of them, from 0. Those at which the correction no longer holds are
            refused.
        correction: "translation", "isotropic", "border" or "none".
        intensity: The intensity if known, or a function from (n, d) points to n positive numbers.
            By default its square is estimated by n (n - 1) / volume², as in spatstat; "border"
            takes n / volume for the intensity.

    Returns:
        A float for one distance, or an array with the shape of `r`. With fewer than two points it
        is 0. Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> k_function(grid, dpp.Torus((6, 6)), [0.5, 1.2, 1.5], intensity=1).round(6)
        array([0., 4., 8.])
        >>> square = dpp.Box((0, 0), (6, 6))
        >>> round(k_function(grid, square, 1.2, intensity=1), 6)
        4.0
        >>> round(k_function(grid, square, 1.2, intensity=1, correction="none"), 2)
        3.33
    """
    patterns, flat = observed(points, window)
    choice("correction", correction, (*_WEIGHTED, "border"))

    def estimate(radii: Array) -> Array:
        reach = checked_radii(radii, flat).max(initial=0.0)
        if correction == "border":
            return _border(patterns, flat, radii, intensity)
        edge = edge_correction(flat, reach, correction)
        return summed_up_to(weighted_pairs([(edge, patterns)], reach, intensity), radii)

    return curve_at(estimate, r, patterns, flat)


def summed_up_to(pairs: Pairs, radii: Array) -> Array:
    """K at each radius: the sum of the weights of the pairs within it."""
    return np.asarray(_moments(pairs, radii, 1)[0])


def _moments(pairs: Pairs, radii: Array, count: int) -> Array:
    """Σ weight × distance^p over the pairs within each radius, with a row for each p < `count`."""
    edges, inverse = np.unique(radii, return_inverse=True)
    totals = np.zeros((count, len(edges) + 1))
    for distances, weights in pairs:
        bins = np.searchsorted(edges, distances)
        totals += [np.bincount(bins, weights * distances**p, len(edges) + 1) for p in range(count)]
    return np.asarray(totals.cumsum(axis=1)[:, inverse])


def l_function(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    r"""Estimate L: the radius of the ball whose volume is K(r). It is r for independent points.

    $$\hat{L}(r) = (\hat{K}(r) / v_d)^{1/d}$$

    Here $v_d$ is the volume of the unit ball, which is π in the plane. L lies below r for
    repulsion, and its noise varies less with r than that of K. See Besag, "Discussion of Dr
    Ripley's paper".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed: a bounded region or a `Torus`.
        r: A distance or an array of them, from 0 to where the correction holds.
        correction: "translation", "isotropic", "border" or "none", as in `k_function`.
        intensity: The intensity if known, or a function of position, as in `k_function`.

    Returns:
        A float for one distance, or an array with the shape of `r`.
        Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> l_function(grid, dpp.Torus((6, 6)), [0.5, 1.2], intensity=1).round(4)  # √(4 / π)
        array([0.    , 1.1284])
    """
    found = k_function(points, window, r, correction=correction, intensity=intensity)
    volumes = found[1] if r is None else found
    lengths = (volumes / ball_volume(window.dim, 1.0)) ** (1 / window.dim)
    return (found[0], lengths) if r is None else lengths


def pair_correlation(
    points: Patterns,
    window: Window,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    correction: str = "translation",
    intensity: Intensity = None,
) -> Any:
    r"""Estimate the pair correlation g, which is 1 for independent points and less for repulsion.

    $$\hat{g}(r) = \frac{1}{|W| \, c(r)} \sum_{i \ne j}
    \frac{w_{ij}}{\rho(x_i) \rho(x_j)} e(|x_i - x_j| - r)$$

    The weights $w_{ij}$ are those of `k_function`, and e is the Epanechnikov kernel. The divisor
    c(r) is the integral of e(|x| - r) over all x. In the plane that is 2π r from one half-width on,
    and it stays positive at r = 0. The smoothing and its default width follow Stoyan and Stoyan,
    "Fractals, random shapes and point fields".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed: a bounded region or a `Torus`.
        r: A distance or an array of them, from 0 to one `bandwidth` short of where the correction
            holds.
        bandwidth: The half-width of e. By default 0.15 of the mean spacing (volume / n)^(1/d), or
            less in a window that is thinner than that.
        correction: "translation", "isotropic" or "none", as in `k_function`.
        intensity: The intensity if known, or a function of position, as in `k_function`.

    Returns:
        A float for one distance, or an array with the shape of `r`. With fewer than two points it
        is 0. Without `r`, the pair (distances, values).

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> pair_correlation(grid, dpp.Torus((6, 6)), [0.5, 1], intensity=1).round(2)
        array([0.  , 3.18])
    """
    patterns, flat = observed(points, window)
    choice("correction", correction, _WEIGHTED)
    wanted = BANDWIDTH * mean_spacing(patterns, flat)
    if bandwidth is not None:
        wanted = validate.number("bandwidth", bandwidth, above=0)

    def estimate(radii: Array) -> Array:
        reach, half = radii.max(initial=0.0), wanted
        edge = edge_correction(flat, reach + half, correction)
        if (limit := edge.limits.max()) < half:
            if bandwidth is not None:
                require_within(half, limit / 2, f"half the distance {edge.reason}", "bandwidth")
            half = limit / 2
        pairs = weighted_pairs([(edge, patterns)], reach, intensity, half)
        return smoothed_at(pairs, radii, half, flat.dim)

    return curve_at(estimate, r, patterns, flat)


def smoothed_at(pairs: Pairs, r: Array, half: float, dim: int) -> Array:
    """g at each of `r`, by an Epanechnikov kernel of half-width `half`."""
    radii, scaled = r / half, ((distances / half, weights) for distances, weights in pairs)
    # The kernel is a parabola, so three moments of the distances give it exactly.
    upper, lower = np.hsplit(_moments(scaled, np.append(radii + 1, radii - 1), 3), 2)
    zeroth, first, second = upper - lower
    smoothed = np.maximum(zeroth * (1 - radii**2) + 2 * radii * first - second, 0)
    return np.asarray(smoothed / smoothing_rule(r, half, dim)[1].sum(axis=1))


def smoothing_rule(radii: Array, half: float, dim: int) -> tuple[Array, Array]:
    """Quadrature nodes and weights that turn g into the mean of the smoothed pair count."""
    nodes, weights = unit_gauss(_SMOOTHING_NODES)
    start, end = np.maximum(radii - half, 0)[:, None], radii[:, None] + half
    t = start + (end - start) * nodes
    surface = dim * ball_volume(dim, 1.0) * t ** (dim - 1)
    return t, (1 - ((t - radii[:, None]) / half) ** 2) * surface * (end - start) * weights


def require_corrected(
    groups: Corrected, reach: float, margin: float = 0.0, name: str = "r"
) -> None:
    """Refuse a distance at which no window's correction holds, given a smoothing margin."""
    edge = max((edge for edge, _ in groups), key=lambda edge: edge.limits.max())
    reason = edge.reason + (f" (the smoothing adds {margin:g})" if margin else "")
    require_within(reach, SLACK * edge.limits.max() - margin, reason, name)


def weighted_pairs(
    groups: Corrected, reach: float, intensity: Intensity, margin: float = 0.0
) -> Pairs:
    """The pairs up to `reach + margin`. By default all windows share their mean intensity.

    A part of a window supplies first points only as far as its correction holds, and each distance
    is divided by the volume that is still usable. So an islet or a small plot sets no limit.
    """
    require_corrected(groups, reach, margin)
    limits = SLACK * np.concatenate([edge.limits for edge, _ in groups])
    volumes = np.concatenate([edge.volumes * len(patterns) for edge, patterns in groups])
    order = np.argsort(limits)
    usable = np.append(volumes[order][::-1].cumsum()[::-1], volumes[order[-1]])
    counts = np.array([len(points) for _, patterns in groups for points in patterns])
    mean_intensity = np.mean(counts * (counts - 1.0)) ** 0.5 * len(counts) / usable[0]
    for edge, points in ((edge, x) for edge, patterns in groups for x in patterns if len(x) > 1):
        intensities = _intensities(points, intensity, mean_intensity)
        shares, own_limits = edge.shares(points), SLACK * edge.limits_at(points)
        # Pairs at exactly r count; the search is a little wider in case it rounds the other way.
        searched = min((reach + margin) * _WIDER, own_limits.max())
        for first, second, distances in close_pairs(points, edge.window, searched):
            if own_limits.min() < searched:
                kept = distances <= own_limits[first]
                first, second, distances = first[kept], second[kept], distances[kept]
            seen = shares(first, second, distances)
            if (unseen := seen < _LEAST_SHARE).any():
                limit = distances[unseen].min() / SLACK - margin
                require_within(reach, limit, "beyond which a pair spans the whole window")
            volume = usable[np.searchsorted(limits[order], distances)]
            yield distances, 1 / (seen * intensities[first] * intensities[second] * volume)


def _border(patterns: list[Points], window: Flat, radii: Array, intensity: Intensity) -> Array:
    """K at each radius, around the points that are at least that far from the boundary."""
    if max(map(len, patterns)) < 2:
        return np.zeros(len(radii))
    margins = [boundary_distance(points, window) for points in patterns]
    require_within(radii, np.concatenate(margins).max(), "as no point is further from the boundary")
    mean_intensity = sum(map(len, patterns)) / len(patterns) / window.volume
    pairs, centres = np.zeros(len(radii)), np.zeros(len(radii))
    for points, margin in zip(patterns, margins, strict=True):
        inverses = 1 / _intensities(points, intensity, mean_intensity)
        centres += summed_up_to([(-margin, inverses)], -radii)  # those whose margin is at least r
        for first, second, distances in close_pairs(points, window, radii.max(initial=0.0)):
            # A pair counts from its distance on, and stops just beyond its first point's margin.
            weights = inverses[first] * inverses[second] * (distances <= margin[first])
            stops = np.nextafter(margin, np.inf), -np.bincount(first, weights, len(points))
            pairs += summed_up_to([(distances, weights), stops], radii)
    return np.asarray(np.maximum(pairs, 0) / centres)


def _intensities(points: Points, intensity: Intensity, default: float) -> Array:
    """The intensity at each point."""
    if not callable(intensity):
        known = default if intensity is None else validate.number("intensity", intensity, above=0)
        return np.full(len(points), known)
    values = validate.finite_array("intensity(points)", intensity(points))
    if values.shape != (len(points),) or np.any(values <= 0):
        raise InputError("intensity must return one positive number for each point")
    return values
