"""Spanning trees by eliminating vertices and putting them back, in a time that ignores the weights.

Eliminating v joins each two of its neighbours by an edge of weight w(u, v) w(v, x) / w(v), which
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
from dppcore_graphs.graph import Graph

_RATES = Rates(call=1e-3, vertices=3e-5, edges=8e-7, entries=4e-7, products=1e-10)
_ENTRY_BYTES, _FRONTAL_BYTES, _EDGE_BYTES = 50, 24, 250  # peaks on grids and random graphs
_BLOCK = 64  # vertices whose rows are updated by one product
_PROGRESS = 1 << 12  # vertices between reports
_MOST_ZEROS = 400  # zeros worth storing to save a frontal matrix; refit by timing grids and paths
_SHORT = 32  # vertices, past which a narrow group takes no more zeros, as they add up
_HUB = 10  # times the root of the number of vertices, as in approximate minimum degree


class _Supernodes:
    """An elimination order with little fill, in groups that each share one frontal matrix.

    Attributes:
        places: When each vertex is eliminated. The other attributes call vertices by these numbers.
        starts: The first vertex of each group, and then the number of vertices.
        borders: The later vertices that each group is joined to when it is eliminated, in order.
    """

    def __init__(self, graph: Graph) -> None:
        ranks = _elimination_order(graph)
        upper = graph.weights_in_order(ranks)
        groups, borders = zip(*_groups(upper.indptr.tolist(), upper.indices), strict=True)
        places = np.argsort(np.concatenate(groups))
        self.places: Indices = places[ranks]
        self.starts: list[int] = np.cumsum([0, *map(len, groups)]).tolist()
        self.borders = [np.sort(places[border]) for border in borders]


@dataclass(frozen=True, eq=False)
class Multifrontal:
    """Draws the edges of a tree. Each stage of the set-up is done when it is first needed."""

    graph: Graph

    @property
    def least_seconds(self) -> float:
        """A lower bound on the cost, which takes no work to find."""
        return self._seconds(0, 0)

    def _seconds(self, entries: float, products: float) -> float:
        vertices, edges = len(self.graph.vertices), len(self.graph.usable)
        return _RATES.seconds(vertices=vertices, edges=edges, entries=entries, products=products)

    @functools.cached_property
    def _supernodes(self) -> _Supernodes:
        return _Supernodes(self.graph)

    @functools.cached_property
    def cost(self) -> dpp.Cost:
        """The cost of the set-up and one draw."""
        own = np.diff(self._supernodes.starts).astype(float)
        left = np.array([len(border) for border in self._supernodes.borders], dtype=float)
        entries, products = own @ (left + own / 2), own @ ((left + own / 2) ** 2 + own**2 / 12)
        memory = _ENTRY_BYTES * entries + _FRONTAL_BYTES * (own + left).max() ** 2
        return dpp.Cost(
            self._seconds(float(entries), float(products)),
            float(memory) + _EDGE_BYTES * len(self.graph.usable),
        )

    @functools.cached_property
    def factors(self) -> tuple[Any, Any]:
        """One sparse matrix in CSR and in CSC format, with the vertices in the elimination order.

        Row v holds w(v, x) / √w(v), as they are when v is eliminated. Below those, each edge has a
        row with the square root of its weight at both ends. So each term in the inner product of
        two columns is the weight of one path between their vertices.
        """
        from scipy import sparse

        graph, count = self.graph, len(self.graph.vertices)
        ends = np.sort(self._supernodes.places[graph.usable_ends], axis=1)
        weights = graph.weights[graph.usable]
        upper = graph.weights_in_order(self._supernodes.places)
        edges = (np.repeat(np.sqrt(weights), 2), ends.ravel(), np.arange(0, ends.size + 1, 2))
        rows = sparse.vstack(
            [
                _vertex_rows(upper, self._supernodes),
                sparse.csr_matrix(edges, shape=(len(ends), count)),
            ],
            "csr",
        )
        return rows, rows.tocsc()

    def __call__(self, rng: np.random.Generator) -> Indices:
        rows, columns = self.factors
        count = len(self.graph.vertices)
        parents, paths = list(range(count)), np.full(count, -1)
        through: dict[int, list[int]] = collections.defaultdict(list)

        def point(tail: int, head: int) -> None:
            parents[tail] = head
            paths[tail] = path = _draw_path(columns, tail, head, rng)
            if path < count:
                through[path].append(tail)

        for vertex in reversed(range(count)):
            neighbours, weights = _stored_slice(rows, vertex)
            # Sorted, as the order in which they came tells something about their heads.
            if tails := sorted(through.pop(vertex, ())):
                heads = [parents[tail] for tail in tails]
                for tail in tails:
                    point(tail, vertex)
                point(vertex, _first_avoiding(heads, vertex, parents))
            elif len(neighbours):  # the last vertex of a component has none, and is its root
                point(vertex, _choice(neighbours, weights, rng))
            if not vertex % _PROGRESS:
                report_progress(1 - vertex / count)
        return np.asarray(self.graph.usable[paths[paths >= 0] - count])


def _elimination_order(graph: Graph) -> Indices:
    """An approximate minimum degree order, with the hubs last, as they make that slow.

    SciPy offers it only as the order of the columns of an LU factorisation. So the matrix has a
    row that ties each edge's ends together, and a diagonal that lets all the factors be dropped.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    count, pairs = len(graph.vertices), graph.links(graph.usable)
    ends = np.column_stack(pairs.nonzero())
    is_hub = np.bincount(ends.ravel(), minlength=count) > _HUB * count**0.5
    ends = ends[~is_hub[ends].any(axis=1)]
    size = count + len(ends)
    entries = (np.repeat(np.arange(count, size), 2), ends.ravel())
    ties = sparse.csc_matrix((np.full(ends.size, 1e-9), entries), shape=(size, size))
    factors = spilu(
        ties + sparse.identity(size, format="csc"),
        drop_tol=1,
        fill_factor=1,
        permc_spec="COLAMD",
        panel_size=1,
        relax=1,
    )
    return np.argsort(np.lexsort((factors.perm_c[:count], is_hub)))


def _groups(starts: list[int], later: Indices) -> list[tuple[list[int], Indices]]:
    """Each group with its border, children first. `later` lists each vertex's later neighbours."""
    waiting: dict[int, list[tuple[list[int], set[int]]]] = collections.defaultdict(list)
    closed = []
    for vertex in range(len(starts) - 1):
        children = sorted(waiting.pop(vertex, ()), key=lambda child: -len(child[1]))
        group: list[int] = []
        # The widest child's border is reused, so that a long dense tail takes linear time.
        widest = children[0][1] if children else set()
        added = set(later[starts[vertex] : starts[vertex + 1]].tolist())
        added = added.union([vertex], *(border for _, border in children[1:])) - widest
        for members, border in children:
            zeros = len(members) * (len(group) + len(widest) + len(added) - len(border))
            if zeros > _MOST_ZEROS or (len(members) > max(len(border), _SHORT) and zeros):
                closed.append((members, np.fromiter(border, np.int32)))
            else:
                group += members
        group.append(vertex)
        widest |= added
        widest.remove(vertex)
        if widest:
            waiting[vertex + 1 if vertex + 1 in widest else min(widest)].append((group, widest))
        else:
            closed.append((group, np.empty(0, np.int32)))
    return closed


def _vertex_rows(upper: Any, supernodes: _Supernodes) -> Any:
    """The vertices' rows of `Multifrontal.factors`, from the upper triangle of the weights."""
    from scipy import sparse

    count, owners = upper.shape[0], upper.tocoo().row
    waiting: dict[int, list[tuple[Indices, Matrix]]] = collections.defaultdict(list)
    pieces = []
    for (first, stop), border in zip(
        itertools.pairwise(supernodes.starts), supernodes.borders, strict=True
    ):
        members = np.concatenate([np.arange(first, stop), border])
        frontal = np.zeros((len(members), len(members)))
        own = slice(upper.indptr[first], upper.indptr[stop])
        frontal[owners[own] - first, members.searchsorted(upper.indices[own])] = upper.data[own]
        for vertex in range(first, stop):
            for others, update in waiting.pop(vertex, ()):
                places = members.searchsorted(others)
                frontal[np.ix_(places, places)] += update
        rows = _eliminate(frontal, stop - first)
        if len(border):
            rest = rows[:, len(rows) :]
            waiting[border[0]].append((border, frontal[len(rows) :, len(rows) :] + rest.T @ rest))
        kept = rows > 0
        pieces.append((rows[kept], members[kept.nonzero()[1]].astype(np.int32), kept.sum(axis=1)))
        report_progress(stop / count)
    values, places, lengths = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.csr_matrix((values, places, np.append(0, lengths.cumsum())), shape=upper.shape)


def _eliminate(frontal: Matrix, count: int) -> Matrix:
    """Eliminate the first `count` vertices of a frontal matrix, and return their rows.

    This is a blocked Cholesky step, except that each pivot is the sum of the rest of its row. The
    usual difference on the diagonal would cancel.
    """
    rows = frontal[:count]
    for first in range(0, count, _BLOCK):
        block = slice(first, min(first + _BLOCK, count))
        rows[block, first:] += rows[:first, block].T @ rows[:first, first:]
        for vertex in range(first, block.stop):
            row, done = rows[vertex, vertex + 1 :], rows[first:vertex]
            row += done[:, vertex] @ done[:, vertex + 1 :]
            row /= row.sum() ** 0.5 or 1.0
    return np.triu(rows, 1)


def _stored_slice(matrix: Any, index: int) -> tuple[Indices, Array]:
    """A row or a column, whichever the matrix stores in one piece."""
    span = slice(matrix.indptr[index], matrix.indptr[index + 1])
    return matrix.indices[span], matrix.data[span]


def _choice(options: Indices, weights: Array, rng: np.random.Generator) -> int:
    sums = weights.cumsum()
    return int(options[sums.searchsorted(rng.random() * sums[-1], "right")])


def _draw_path(columns: Any, tail: int, head: int, rng: np.random.Generator) -> int:
    """Draw by weight an edge or an eliminated vertex that joins the two; return its row."""
    few, many = _stored_slice(columns, tail), _stored_slice(columns, head)
    if len(few[0]) > len(many[0]):
        few, many = many, few
    places = many[0][:-1].searchsorted(few[0])
    weights = np.where(many[0][places] == few[0], few[1] * many[1][places], 0.0)
    return _choice(few[0], weights, rng)


def _first_avoiding(heads: list[int], vertex: int, parents: list[int]) -> int:
    """The first head whose path to the root avoids `vertex`. There is always one.

    The root may be far, so the paths are followed together until all but one have met `vertex` or
    another path. That one avoids `vertex`, as do those that merged with it. Returning its own head
    would favour heads by their depth.
    """
    visited_by = {vertex: vertex}
    merged_into = {head: head for head in [vertex, *heads]}
    active = collections.deque((head, head) for head in dict.fromkeys(heads))
    while len(active) > 1:
        head, place = active.popleft()
        merged_into[head] = visited_by.setdefault(place, head)
        if merged_into[head] == head:
            active.append((head, parents[place]))
    for head in heads:
        last = head
        while merged_into[last] != last:
            last = merged_into[last]
        if last != vertex:
            break
    return head
