"""What a whole space and a whole lattice have in common."""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.windows.base import Window


@dataclass(frozen=True, init=False, repr=False)
class Endless(Window):
    """A domain that holds every point of its kind with `dim` coordinates."""

    _dim: int

    def __init__(self, dim: int) -> None:
        object.__setattr__(self, "_dim", validate.integer("dim", dim, at_least=1))

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def volume(self) -> float:
        return math.inf

    def _contains(self, points: Points) -> Array:
        return np.ones(len(points), dtype=bool)

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        raise InputError(f"{self} has no uniform law; use a Ball, Box or Polygon")
