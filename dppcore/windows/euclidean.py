"""Unbounded flat space."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.windows.base import Window
from dppcore.windows.region import Region


@dataclass(frozen=True, init=False, repr=False)
class Unbounded(Window):
    """A domain that holds every point of its kind with `dim` coordinates."""

    _dim: int

    def __init__(self, dim: int) -> None:
        object.__setattr__(self, "_dim", validate.integer("dim", dim, at_least=1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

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


@dataclass(frozen=True, init=False, repr=False)
class Euclidean(Unbounded):
    """The whole line, plane or space, as a kernel's domain.

    It serves as a window only for a kernel that has finitely many points in all.

    Args:
        dim: The dimension, at least 1.

    Examples:
        >>> dpp.make_kernel("ginibre").domain
        Euclidean(2)
        >>> Euclidean(2).encloses(dpp.Ball(10))
        True
    """

    def encloses(self, other: Window) -> bool:
        return isinstance(other, Region | Euclidean) and other.dim == self.dim

    def affine(self, scale: float, shift: ArrayLike = 0.0) -> Euclidean:
        return self
