"""Density fluctuations: the structure factor and the number variance."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.stats.edges import oriented_rings
from dppcore.stats.patterns import (
    Flat,
    Patterns,
    cell_of,
    checked_radii,
    clearance,
    in_tree_frame,
    lattice_in,
    observed,
    tree_of,
)
from dppcore.support import validate
from dppcore.support.arrays import Array, chunks, shaped_like
from dppcore.support.special import ball_volume, phasors, plane_wave_average
from dppcore.windows import Ball, Outline, Torus, Window
from dppcore.windows.patch import random_directions

_DIRECTIONS = 24  # averaged over: less noise against more time


def structure_factor(points: Patterns, window: Window, k: ArrayLike) -> Any:
    """The scattering intensity |Σ exp(-i k·x) - its mean|² / n, with k in radians per unit length.

    On a `Torus`, `k` holds (m, d) wavevectors that are whole multiples of 2π / side. Elsewhere it
    holds wavenumbers, and 24 directions are averaged. It is biased below 2π / (window's width).
    """
    patterns, flat = observed(points, window)
    if isinstance(flat, Torus):
        waves = flat.as_points(k, "k")
        flat.periods(waves)
    else:
        angles = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        units = np.column_stack([np.cos(angles), np.sin(angles)])
        if flat.dim != 2:
            units = random_directions(
                _DIRECTIONS if flat.dim > 1 else 1, flat.dim, np.random.default_rng(0)
            )
        waves = (validate.distances("k", k).reshape(-1, 1, 1) * units).reshape(-1, flat.dim)
    total = sum(map(len, patterns))
    background = total / len(patterns) * _mean_wave(flat, waves)
    power = np.zeros(len(waves))
    for pattern in patterns:
        turns = (pattern - cell_of(flat).midpoint) / (2 * np.pi)
        sums = -background
        for part in chunks(len(pattern), len(waves), 1 << 14):
            sums = sums + phasors(turns[part] @ waves.T).sum(axis=0)
        power += abs(sums) ** 2 / max(total, 1)
    return (
        power
        if isinstance(flat, Torus)
        else shaped_like(k, power.reshape(-1, len(units)).mean(axis=1))
    )


def number_variance(points: Patterns, window: Window, r: ArrayLike) -> Any:
    """The variance of the count in a ball of radius r, over a grid of balls inside the window."""
    patterns, flat = observed(points, window)
    radii = checked_radii(r, flat)
    places = lattice_in(flat, max(20_000 // len(patterns), 200))
    room = clearance(places, flat)
    if radii.max(initial=0.0) > room.max():
        raise InputError(f"r must be at most {room.max():g}, so that balls fit in the window")
    means = sum(map(len, patterns)) / len(patterns) / flat.volume * ball_volume(flat.dim, radii)
    totals = np.zeros(len(radii))
    for pattern in patterns:
        tree = tree_of(pattern, flat)
        for position, radius in enumerate(radii):
            counts = tree.query_ball_point(
                in_tree_frame(places[room >= radius], flat), radius, return_length=True
            )
            totals[position] += np.mean((counts - np.ravel(means)[position]) ** 2)
    return shaped_like(r, totals / len(patterns))


def _mean_wave(window: Flat, waves: Array) -> Array:
    """The mean of exp(i k·x) over the window, with x measured from its midpoint."""
    lengths = np.linalg.norm(waves, axis=1)
    if isinstance(window, Ball):
        return plane_wave_average(window.dim / 2, lengths * window.radius)
    if not isinstance(window, Outline):
        lower, upper = cell_of(window).bounds
        return np.asarray(np.sinc(waves * (upper - lower) / (2 * np.pi)).prod(axis=1))
    # The divergence theorem turns the integral into one term for each edge.
    conjugates, total = waves @ [1, -1j], np.zeros(len(waves), dtype=complex)
    for ring in oriented_rings(window):
        corners = ring - window.midpoint @ [1, 1j]
        for start, end in itertools.pairwise([*corners, corners[0]]):
            along = conjugates * (end - start)
            total += (
                along.imag
                * np.sinc(along.real / (2 * np.pi))
                * np.exp(0.5j * (conjugates * (start + end)).real)
            )
    tiny = lengths * window.farthest(window.midpoint) < 1e-6
    return np.where(tiny, 1.0, total / (1j * np.where(tiny, 1, lengths) ** 2 * window.volume))
