"""Density fluctuations: the structure factor and the number variance."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.stats.patterns import (
    Flat,
    Patterns,
    boundary_distance,
    checked_radii,
    curve_at,
    grid_in,
    mean_spacing,
    observed,
    require_within,
    tree_of,
)
from dppcore.support import validate
from dppcore.support.arrays import IN_CACHE, Array, chunks, shaped_like
from dppcore.support.special import ball_volume, phasors
from dppcore.windows import Torus, Window
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import periods_of, sides_of

_DIRECTIONS = 24  # averaged over: less noise against more time
_WAVES = 64  # at most, by default: more detail against more time
_BALLS, _LEAST_BALLS = 20_000, 200  # in all patterns together, and in each: the same trade


def structure_factor(points: Patterns, window: Window, k: ArrayLike | None = None) -> Any:
    r"""Estimate the structure factor S by the scattering intensity. It is 1 for independent points.

    $$\hat{S}(k) = \frac{1}{n} \left| \sum_j e^{-i k \cdot x_j} -
    \frac{n}{|W|} \int_W e^{-i k \cdot x} \, dx \right|^2$$

    The integral takes out the window's own transform. The estimate is biased below 2π / (window's
    width), and its noise falls with more patterns but not with more points. See Hawat, Gautier,
    Bardenet and Lachièze-Rey, "On estimating the structure factor of a point process, with
    applications to hyperuniformity".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed: a bounded region or a `Torus`.
        k: A wavenumber or an array of them, in radians per unit length; from two dimensions on,
            each is averaged over 24 directions. On a `Torus`, (m, d) wavevectors whose entries are
            whole multiples of 2π / side.

    Returns:
        A float for one wavenumber, or an array with the shape of `k`. On a `Torus`, (m,) values.
        Without `k`, the pair (wavenumbers, values), up to twice 2π / spacing. On a `Torus` those
        are wavevectors along the first axis.

    Examples:
        >>> grid = np.mgrid[:6, :6].reshape(2, -1).T + 0.5  # 36 points, 1 apart
        >>> waves = [[np.pi, 0], [2 * np.pi, 0]]  # the second is a Bragg peak
        >>> structure_factor(grid, dpp.Torus((6, 6)), waves).round(3)
        array([ 0., 36.])
    """
    patterns, flat = observed(points, window)
    if k is None:
        k = _default_waves(flat, mean_spacing(patterns, flat))
        return k, structure_factor(patterns, flat, k)
    if isinstance(flat, Torus):
        waves = flat.as_points(k, "k")
        flat.periods(waves)
    else:
        angles = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        units = np.column_stack([np.cos(angles), np.sin(angles)])
        if flat.dim != 2:
            count = _DIRECTIONS if flat.dim > 1 else 1
            units = random_directions(count, flat.dim, np.random.default_rng(0))
        waves = (validate.distances("k", k).reshape(-1, 1, 1) * units).reshape(-1, flat.dim)
    total = sum(map(len, patterns))
    background = total / len(patterns) * flat.flat_region.mean_wave(waves)
    power = np.zeros(len(waves))
    for pattern in patterns:
        turns = (pattern - flat.flat_region.midpoint) / (2 * np.pi)
        sums = -background
        for part in chunks(len(pattern), len(waves), IN_CACHE):
            sums = sums + phasors(turns[part] @ waves.T).sum(axis=0)
        power += abs(sums) ** 2 / max(total, 1)
    return power if periods_of(flat) else shaped_like(k, power.reshape(-1, len(units)).mean(axis=1))


def _default_waves(window: Flat, spacing: float) -> Array:
    """Multiples of the longest wave that fits along the first axis, down to half a spacing."""
    side = sides_of(window.flat_region)[0]
    multiples = np.unique(np.rint(np.linspace(1, max(2 * side / spacing, 2), _WAVES)))
    lengths = 2 * np.pi / side * multiples
    return np.asarray(np.outer(lengths, np.eye(window.dim)[0]) if periods_of(window) else lengths)


def number_variance(points: Patterns, window: Window, r: ArrayLike | None = None) -> Any:
    r"""Estimate the variance of the number of points in a ball of radius r.

    $$\hat{\sigma}^2(r) = \frac{1}{m} \sum_u \left(N(B_u) - \frac{n}{|W|} |B_u|\right)^2$$

    The m balls $B_u$ are those that fit in the window, with their centres on a grid. The mean count
    is estimated too, so the result is too low for balls that fill much of the window. See Torquato
    and Stillinger, "Local density fluctuations, hyperuniformity, and order metrics".

    Args:
        points: The (n, d) pattern, or a list of patterns to pool.
        window: Where they were observed: a bounded region or a `Torus`.
        r: A radius or an array of them, from 0 to that of the largest such ball. On a `Torus`, at
            most half the shortest side.

    Returns:
        A float for one radius, or an array with the shape of `r`.
        Without `r`, the pair (distances, values).

    Examples:
        >>> comb = np.arange(10) + 0.5  # an interval of length 0.5 holds one point or none
        >>> round(number_variance(comb, dpp.Box(0, 10), 0.25), 2)
        0.25
    """
    patterns, flat = observed(points, window)
    centers = grid_in(flat, max(_BALLS // len(patterns), _LEAST_BALLS))
    to_boundary, intensity = (
        boundary_distance(centers, flat),
        sum(map(len, patterns)) / len(patterns) / flat.volume,
    )

    def estimate(radii: Array) -> Array:
        require_within(
            checked_radii(radii, flat), to_boundary.max(), "so that balls fit in the window"
        )
        totals = np.zeros(len(radii))
        for pattern in patterns:
            tree = tree_of(pattern, flat)
            for position, radius in enumerate(radii):
                inner = centers[to_boundary >= radius]
                counts = tree.query_ball_point(inner, radius, return_length=True)
                mean = intensity * ball_volume(flat.dim, radius)
                totals[position] += np.mean((counts - mean) ** 2)
        return totals / len(patterns)

    return curve_at(estimate, r, patterns, flat)
