"""Sums over the edges of a planar shape, whose vertices are complex numbers."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from dppcore.support.arrays import Array, Points, chunks

_TERMS_AT_ONCE = 1 << 14  # the work arrays then stay in the cache


def closed_rings(geometry: BaseGeometry) -> list[Points]:
    """All rings, each ending where it starts, with the inside on their left."""
    oriented = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(geometry)]
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(oriented)]


def circle_share(geometry: BaseGeometry, centers: Points, radii: Array) -> Array:
    """The part of each circle in the shape: the angle that the edges outside it subtend."""
    starts, edges = _edges(geometry)
    lengths, angles = abs(edges), np.empty(len(radii))
    for part in chunks(len(radii), len(edges), _TERMS_AT_ONCE):
        turned = (starts - centers[part] @ [1, 1j]) * (edges.conj() / lengths)
        height, first, last = abs(turned.imag), turned.real, turned.real + lengths
        half = np.sqrt(np.maximum(radii[part] ** 2 - height**2, 0))
        whole = np.arctan2(last, height) - np.arctan2(first, height)
        inside = np.arctan2(np.clip(last, -half, half), height)
        inside -= np.arctan2(np.clip(first, -half, half), height)
        angles[part] = (np.sign(turned.imag) * (inside - whole)).sum(axis=0)
    return angles / (2 * np.pi)


def wave_integral(geometry: BaseGeometry, origin: Array, waves: Array) -> Array:
    """The integral of exp(i k·(x - origin)), for k other than 0, by the divergence theorem."""
    starts, edges = _edges(geometry)
    middles = starts - origin @ [1, 1j] + edges / 2
    conjugates, sums = waves @ [1, -1j], np.empty(len(waves), dtype=complex)
    for part in chunks(len(waves), len(edges), _TERMS_AT_ONCE):
        along, phases = conjugates[part] * edges, (conjugates[part] * middles).real
        sums[part] = (along.imag * np.sinc(along.real / (2 * np.pi)) * np.exp(1j * phases)).sum(0)
    return np.asarray(sums / (1j * abs(conjugates) ** 2))


def _edges(geometry: BaseGeometry) -> tuple[Array, Array]:
    """Each edge's start and its step, as columns."""
    rings = [ring @ [1, 1j] for ring in closed_rings(geometry)]
    starts = np.concatenate([ring[:-1] for ring in rings])
    steps = np.concatenate([np.diff(ring) for ring in rings])
    return starts[steps != 0, None], steps[steps != 0, None]
