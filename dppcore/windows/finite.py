"""What all finite sets of points offer."""

from __future__ import annotations

import functools
from abc import abstractmethod

import numpy as np

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Indices, Points, as_rows
from dppcore.windows.base import Window


class FiniteSet(Window):
    """Points that can be listed, with counting measure."""

    is_discrete = True
    _indices: Points

    def __eq__(self, other: object) -> bool:
        return other is self or (
            isinstance(other, FiniteSet) and np.array_equal(self._indices, other._indices)
        )

    def __hash__(self) -> int:
        return hash((self._indices.shape, self._checksum))

    @functools.cached_property
    def _checksum(self) -> int:
        return int(self._indices.sum())

    @property
    def indices(self) -> Points:
        """Its n points, sorted and read-only: of shape (n,) on `Items`, and otherwise (n, dim)."""
        return self._indices

    @property
    def volume(self) -> float:
        return float(len(self._indices))

    @abstractmethod
    def positions(self, points: Points) -> Indices:
        """Where each of `points`, all of them in this set, stands in `indices`."""

    @abstractmethod
    def _only(self, points: Points) -> FiniteSet:
        """The part that holds just these of its points."""

    def quadrature(self, density: float = 0.0, level: int = 0) -> tuple[Array, Array]:
        return self._indices, np.ones(len(self._indices))

    def quadrature_size(self, density: float = 0.0, level: int = 0) -> float:
        return self.volume

    def encloses(self, other: Window) -> bool:
        if not isinstance(other, FiniteSet) or other._indices.shape[1:] != self._indices.shape[1:]:
            return False
        return other is self or bool(self._contains(other._indices).all())

    def _contains(self, points: Points) -> Array:
        if not len(self._indices):
            return np.zeros(len(points), dtype=bool)
        places = np.minimum(self.positions(points), len(self._indices) - 1)
        return np.asarray(as_rows(self._indices[places] == points).all(axis=1))

    def _mask(self, points: Points) -> Array:
        """For each of its points, whether it is among these."""
        mask = np.zeros(len(self._indices), dtype=bool)
        mask[self.positions(points)] = True
        return mask

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        if count and not len(self._indices):
            raise InputError("count must be 0 for an empty set of items")
        return rng.choice(self._indices, count)
