"""The surface of the unit sphere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Points, squared_norms
from dppcore.windows.base import Window
from dppcore.windows.patch import Patch, angles_of, directions, random_directions


@dataclass(frozen=True)
class Sphere(Window):
    """The unit sphere in three dimensions, with surface measure. Points are unit vectors."""

    @property
    def dim(self) -> int:
        return 3

    @property
    def volume(self) -> float:
        return 4 * math.pi

    def patches(self) -> Sequence[Patch]:
        return [Patch(directions, (2 * math.pi, math.pi), 0, angles_of)]

    def _contains(self, points: Points) -> Array:
        return abs(squared_norms(points) - 1) <= 1e-9

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        return random_directions(count, 3, rng)
