"""Spanning trees by taking vertices out and putting them back, in a time that ignores the weights.

Taking out v joins each two of its neighbours by an edge of weight w(u, v) w(v, x) / w(v), which
stands for a step through v. Only sums, products and quotients of positive numbers occur, so every
weight keeps its relative accuracy. The vertices go in dense groups, as in multifrontal Cholesky.

To put v back, orient the tree to its root. The vertices whose edge is a step through v now point
at v. By Cayley's formula the law is then right if v points at a neighbour that reaches the root
without it, chosen by weight. A step through v that ends at such a neighbour has made that choice.
"""

import collections
import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Rates, report_progress
from dppcore_graphs.fronts import Fronts
from dppcore_graphs.graph import Graph

_RATES = Rates(call=1e-3, vertices=3e-5, edges=8e-7, entries=4e-7, products=1e-10)
_ENTRY_BYTES, _FRONT_BYTES, _EDGE_BYTES = 50, 24, 250  # peaks on grids and random graphs
_BLOCK = 64  # vertices whose rows are updated by one product; 32 to 128 are as fast
_PROGRESS = 1 << 12  # vertices between reports


@dataclass(frozen=True, eq=False)
class Elimination:
    """Each stage of the set-up is done when it is first needed."""

    graph: Graph

    @property
    def least_seconds(self) -> float:
        """A lower bound on the cost, which takes no work to find."""
        return self._seconds(0, 0)

    def _seconds(self, entries: float, products: float) -> float:
        vertices, edges = len(self.graph.vertices), len(self.graph.usable)
        return _RATES.seconds(vertices=vertices, edges=edges, entries=entries, products=products)

    @functools.cached_property
    def _fronts(self) -> Fronts:
        return Fronts.of(self.graph)

    @functools.cached_property
    def cost(self) -> dpp.Cost:
        """Of the set-up and one draw."""
        own = np.diff(self._fronts.starts).astype(float)
        left = np.array([len(border) for border in self._fronts.borders], dtype=float)
        entries, products = own @ (left + own / 2), own @ ((left + own / 2) ** 2 + own**2 / 12)
        memory = _ENTRY_BYTES * entries + _FRONT_BYTES * (own + left).max() ** 2
        return dpp.Cost(
            self._seconds(float(entries), float(products)),
            float(memory) + _EDGE_BYTES * len(self.graph.usable),
        )

    @functools.cached_property
    def factors(self) -> tuple[Any, Any]:
        """A sparse matrix, by rows and by columns. Vertices are numbered in the order they go.

        Row v holds w(v, x) / √w(v) when v goes. Below those, each edge has a row with the root of
        its weight at both ends. So each term in the product of two columns is one way between them.
        """
        from scipy import sparse

        graph, count = self.graph, len(self.graph.vertices)
        ends = np.sort(self._fronts.places[graph.usable_ends], axis=1)
        weights = graph.weights[graph.usable]
        upper = graph.weights_in_order(self._fronts.places)
        edges = (np.repeat(np.sqrt(weights), 2), ends.ravel(), np.arange(0, ends.size + 1, 2))
        rows = sparse.vstack(
            [_steps(upper, self._fronts), sparse.csr_matrix(edges, shape=(len(ends), count))], "csr"
        )
        return rows, rows.tocsc()

    def __call__(self, rng: np.random.Generator) -> Indices:
        rows, columns = self.factors
        count = len(self.graph.vertices)
        parents, ways = list(range(count)), np.full(count, -1)
        through: dict[int, list[int]] = collections.defaultdict(list)

        def point(tail: int, head: int) -> None:
            parents[tail] = head
            ways[tail] = way = _way_between(columns, tail, head, rng)
            if way < count:
                through[way].append(tail)

        for vertex in reversed(range(count)):
            neighbours, weights = _line(rows, vertex)
            # Sorted, as the order in which they came tells something about their heads.
            if tails := sorted(through.pop(vertex, ())):
                heads = [parents[tail] for tail in tails]
                for tail in tails:
                    point(tail, vertex)
                point(vertex, _first_to_escape(heads, vertex, parents))
            elif len(neighbours):  # the last vertex of a component has none, and is its root
                point(vertex, _choice(neighbours, weights, rng))
            if not vertex % _PROGRESS:
                report_progress(1 - vertex / count)
        return np.asarray(self.graph.usable[ways[ways >= 0] - count])


def _steps(upper: Any, fronts: Fronts) -> Any:
    """The rows of the vertices, from the weights above the diagonal."""
    from scipy import sparse

    count, owners = upper.shape[0], upper.tocoo().row
    waiting: dict[int, list[tuple[Indices, Matrix]]] = collections.defaultdict(list)
    pieces = []
    for (first, stop), border in zip(
        itertools.pairwise(fronts.starts), fronts.borders, strict=True
    ):
        members = np.concatenate([np.arange(first, stop), border])
        front = np.zeros((len(members), len(members)))
        own = slice(upper.indptr[first], upper.indptr[stop])
        front[owners[own] - first, members.searchsorted(upper.indices[own])] = upper.data[own]
        for vertex in range(first, stop):
            for others, mesh in waiting.pop(vertex, ()):
                places = members.searchsorted(others)
                front[np.ix_(places, places)] += mesh
        rows = _take_out(front, stop - first)
        if len(border):
            rest = rows[:, len(rows) :]
            waiting[border[0]].append((border, front[len(rows) :, len(rows) :] + rest.T @ rest))
        kept = rows > 0
        pieces.append((rows[kept], members[kept.nonzero()[1]].astype(np.int32), kept.sum(axis=1)))
        report_progress(stop / count)
    values, places, lengths = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.csr_matrix((values, places, np.append(0, lengths.cumsum())), shape=upper.shape)


def _take_out(front: Matrix, count: int) -> Matrix:
    """The rows of the front's first vertices. A vertex's weight is a sum, never a difference."""
    rows = front[:count]
    for first in range(0, count, _BLOCK):
        block = slice(first, min(first + _BLOCK, count))
        rows[block, first:] += rows[:first, block].T @ rows[:first, first:]
        for vertex in range(first, block.stop):
            row, done = rows[vertex, vertex + 1 :], rows[first:vertex]
            row += done[:, vertex] @ done[:, vertex + 1 :]
            row /= row.sum() ** 0.5 or 1.0
    return np.triu(rows, 1)


def _line(matrix: Any, index: int) -> tuple[Indices, Array]:
    """A row or a column, whichever the matrix stores in one piece."""
    span = slice(matrix.indptr[index], matrix.indptr[index + 1])
    return matrix.indices[span], matrix.data[span]


def _choice(options: Indices, weights: Array, rng: np.random.Generator) -> int:
    sums = weights.cumsum()
    return int(options[sums.searchsorted(rng.random() * sums[-1], "right")])


def _way_between(columns: Any, tail: int, head: int, rng: np.random.Generator) -> int:
    """The row of the edge, or of the vertex to step through, that joins these two."""
    few, many = _line(columns, tail), _line(columns, head)
    if len(few[0]) > len(many[0]):
        few, many = many, few
    places = many[0][:-1].searchsorted(few[0])
    weights = np.where(many[0][places] == few[0], few[1] * many[1][places], 0.0)
    return _choice(few[0], weights, rng)


def _first_to_escape(heads: list[int], vertex: int, parents: list[int]) -> int:
    """The first head whose path to the root avoids `vertex`. There is always one.

    All climb in step until one is left, as the root may be far. That one escapes, and so do those
    who ran into its trail. To return the survivor itself would favour heads by their depth.
    """
    trails = {vertex: vertex}
    leaders = {head: head for head in [vertex, *heads]}
    climbers = collections.deque((head, head) for head in dict.fromkeys(heads))
    while len(climbers) > 1:
        head, place = climbers.popleft()
        leaders[head] = trails.setdefault(place, head)
        if leaders[head] == head:
            climbers.append((head, parents[place]))
    for head in heads:
        leader = head
        while leaders[leader] != leader:
            leader = leaders[leader]
        if leader != vertex:
            break
    return head
