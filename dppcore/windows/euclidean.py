"""Unbounded flat space."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.windows.base import Region, Window


@dataclass(frozen=True, init=False, repr=False)
class Euclidean(Window):
    """The whole line, plane or space of dimension `dim`."""

    _dim: int

    def __init__(self, dim: int) -> None:
        object.__setattr__(self, "_dim", validate.integer("dim", dim, at_least=1))

    def __repr__(self) -> str:
        return f"Euclidean({self.dim})"

    @property
    def dim(self) -> int:
        return self._dim

    @property
    def volume(self) -> float:
        return math.inf

    def encloses(self, other: Window) -> bool:
        return isinstance(other, Region | Euclidean) and other.dim == self.dim

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> "Euclidean":
        return self

    def _contains(self, points: Points) -> Array:
        return np.ones(len(points), dtype=bool)

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        raise InputError(f"{self} has no uniform law; use a Ball, Box or Polygon")
