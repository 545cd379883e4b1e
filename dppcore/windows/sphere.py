"""The surface of the unit sphere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Points, squared_norms
from dppcore.windows.base import Window
from dppcore.windows.patch import Patch, angles_of, directions, random_directions


@dataclass(frozen=True)
class Sphere(Window):
    """The surface of the unit sphere in three dimensions, with surface measure.

    Its points are unit vectors, of shape (n, 3), so `dim` is 3 and `volume` is the area, 4π.

    Examples:
        >>> Sphere().contains([[0, 0.6, 0.8], [0, 0, 0]])
        array([ True, False])
        >>> Sphere().uniform(10, rng=0).shape
        (10, 3)
    """

    @property
    def dim(self) -> int:
        return 3

    @property
    def volume(self) -> float:
        return 4 * math.pi

    def patches(self) -> Sequence[Patch]:
        return [Patch(directions, (2 * math.pi, math.pi), 0, angles_of)]

    @property
    def coordinate_bounds(self) -> tuple[Array, Array]:
        return -np.ones(3), np.ones(3)

    @property
    def intrinsic_dim(self) -> int:
        return 2

    def project_points(self, points: Points) -> Points:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        return np.asarray(points / np.maximum(lengths, 1e-300))

    def _contains(self, points: Points) -> Array:
        return abs(squared_norms(points) - 1) <= 1e-9

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return random_directions(count, 3, rng)
