"""An undirected graph with weights, parallel edges and loops."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore.toolkit import Array, Indices


@dataclass(frozen=True, eq=False)
class Graph:
    """`ends` has a row for each edge, with the places of its two vertices in `vertices`.

    `keys` tell parallel edges apart, where the user's graph has them.
    """

    vertices: Sequence[Any]
    ends: Array
    weights: Array
    keys: Sequence[Any] | None = None

    @functools.cached_property
    def usable(self) -> Indices:
        """The edges that can be in a tree."""
        return np.flatnonzero((self.weights > 0) & (self.ends[:, 0] != self.ends[:, 1]))

    @property
    def usable_ends(self) -> Array:
        return self.ends.take(self.usable, axis=0)  # several times faster than indexing

    @functools.cached_property
    def degrees(self) -> Array:
        """The weight of the usable edges at each vertex."""
        ends, weights = self.usable_ends.ravel(), np.repeat(self.weights[self.usable], 2)
        return np.bincount(ends, weights, len(self.vertices)).astype(float)

    @functools.cached_property
    def components(self) -> Indices:
        """The number of each vertex's component, from 0."""
        return self.components_by(self.usable)

    @property
    def tree_size(self) -> int:
        return len(self.vertices) - int(self.components.max()) - 1

    def components_by(self, edges: Indices) -> Indices:
        """The number of each vertex's component, if the graph had these edges alone."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.links(edges), False)[1])

    def links(self, edges: Indices) -> Any:
        """A sparse matrix that counts these edges above its diagonal."""
        return self._upper(self.ends.take(edges, axis=0), np.ones(len(edges)))

    def weights_in_order(self, places: Indices) -> Any:
        """The same with the usable edges' weights, and each vertex moved to its place."""
        return self._upper(places[self.usable_ends], self.weights[self.usable])

    def _upper(self, ends: Array, values: Array) -> Any:
        """The upper triangular adjacency matrix, with the values of parallel edges summed."""
        from scipy.sparse import csr_matrix

        places = np.minimum(*ends.T), np.maximum(*ends.T)
        return csr_matrix((values, places), shape=(len(self.vertices),) * 2)

    def with_sink(self, weight: float) -> "Graph":
        """With one more vertex, joined to all the others. Its edges come first."""
        count = len(self.vertices)
        spokes = np.column_stack([np.arange(count), np.full(count, count)])
        weights = np.append(np.full(count, weight), self.weights)
        return Graph(range(count + 1), np.vstack([spokes, self.ends]), weights)
