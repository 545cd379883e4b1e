"""The two kernels of a graph."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    Rates,
    linalg,
    require_memory,
    squared_norms,
)
from dppcore_graphs.graph import Graph
from dppcore_graphs.inputs import LARGEST_WEIGHT, as_graph

_RATES = Rates(call=1e-3, products=2e-10)
_ENTRY_BYTES = 48  # for each edge and vertex, while the basis is made
_ROUNDING = 4e-16  # of an eigenvalue, for each vertex


def _read_edges(table: Any, numbered: bool = False) -> Any:
    from dppcore_graphs.command import from_table  # late, as it needs the command line

    return from_table(table, numbered)


_HELP = "Rows source, target and perhaps weight."
_Weights = Annotated[Any, dpp.Parameter("A number of at least 0 for each edge.")]


class GraphKernel(dpp.Kernel):
    """A random spanning tree of the graph `_walked`, seen on its first `domain.volume` edges."""

    _graph: Graph

    @property
    @abstractmethod
    def _walked(self) -> Graph: ...

    @functools.cached_property
    def _factor(self) -> Matrix:
        return _cut_basis(self._walked)[: int(self.domain.volume)].copy()

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self._factor[np.ravel(x)] @ self._factor[np.ravel(y)].T)

    def diagonal(self, x: Points) -> Array:
        return np.asarray(np.minimum(squared_norms(self._factor[np.ravel(x)]), 1))

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        count = len(self._walked.vertices)
        entries = float(max(len(self._walked.ends), count)) * count
        return dpp.Cost(_RATES.seconds(products=entries * count), _ENTRY_BYTES * entries)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        assert isinstance(window, dpp.Items)
        rows = self._factor[window.indices]
        if not rows.size:
            return MatrixSpectrum(window, rows[:, :0], [])
        vectors, singular, _ = linalg.svd(rows)
        error = _ROUNDING * (len(self._walked.vertices) + 4)
        kept = singular > error
        eigenvalues = np.where(singular**2 > 1 - 4 * error, 1.0, singular**2)[kept]
        return MatrixSpectrum(window, vectors[:, kept], eigenvalues, eigenvalue_error=error)

    def _items(self, items: ArrayLike) -> list[int]:
        indices = self.domain.as_points(items, "items")
        if not self.domain.contains(indices).all():
            raise dpp.InputError(f"items must come from a draw of this kernel, on {self.domain}")
        return list(map(int, indices))


@dataclass(frozen=True, eq=False)
class SpanningTree(GraphKernel):
    """A spanning tree, with a chance in proportion to the product of its weights.

    $$K = B (B^T B)^+ B^T$$

    B has a row for each edge, with the square root of its weight at one end and minus that at the
    other, and + marks the pseudo-inverse. So an edge's chance is its weight times the effective
    resistance between its ends. See Burton and Pemantle, "Local characteristics, entropy and limit
    theorems for spanning trees and domino tilings via transfer-impedances".

    Item i is row i, entry i of a NetworkX graph's `edges`, or a matrix's i-th nonzero entry above
    the diagonal, row by row (a lower triangle is transposed). A graph in several components gets a
    tree for each. Its name for `make_kernel` is "spanning-tree".

    Args:
        edges: An undirected graph: rows (u, v) or (u, v, weight), a DataFrame with the columns
            `source` and `target`, a sparse adjacency matrix or a NetworkX graph. A view such as
            `graph.edges` counts as rows, so it has weights only with `data=`.
        weights: A number for each edge, which is 0 or from 1e-150 to 1e150. Or the name of a column
            or of a NetworkX attribute. By default they are the graph's own weights, or else 1.
            A pandas Series is matched by its index, to a DataFrame's rows or to pairs (u, v).

    Examples:
        >>> from dppcore import theory
        >>> trees = SpanningTree([("a", "b"), ("b", "c"), ("c", "a")], weights=[1, 1, 2])
        >>> theory.intensity(trees, [0, 1, 2]).round(6).tolist()  # the trees weigh 1, 2 and 2
        [0.6, 0.6, 0.8]
        >>> len(dpp.sample(trees, rng=0))
        2
    """

    edges: Annotated[Any, dpp.Parameter(_HELP, from_table=_read_edges)]
    weights: _Weights = None

    def __post_init__(self) -> None:
        vars(self)["_graph"] = as_graph(self.edges, self.weights, numbered=False)

    @property
    def _walked(self) -> Graph:
        return self._graph

    @functools.cached_property
    def domain(self) -> dpp.Items:
        return dpp.Items(len(self._graph.ends))

    def labels(self, items: ArrayLike) -> list[tuple[Any, ...]]:
        """Name edges in the graph's own terms.

        Args:
            items: The indices of edges, such as a draw, of shape (n,).

        Returns:
            A pair of vertices (u, v) for each edge, or (u, v, key) for a NetworkX multigraph.

        Examples:
            >>> SpanningTree([("a", "b"), ("b", "c"), ("c", "a")]).labels([0, 2])
            [('a', 'b'), ('c', 'a')]
        """
        graph, indices = self._graph, self._items(items)
        pairs = [(graph.vertices[u], graph.vertices[v]) for u, v in graph.ends[indices].tolist()]
        if (keys := graph.keys) is None:
            return list(pairs)
        return [(*pair, keys[i]) for pair, i in zip(pairs, indices, strict=True)]

    def expected_count(self, window: dpp.Window) -> float:
        return min(self._graph.tree_size, window.volume)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if window != self.domain:
            return super().spectrum(window, tolerance)
        return MatrixSpectrum(self.domain, self._factor, np.ones(self._graph.tree_size))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return st.fixed_dictionaries({"edges": _small_graphs(st)})


@dataclass(frozen=True, eq=False)
class ForestRoots(GraphKernel):
    """The roots of a random spanning forest, which are vertices spread well over the graph.

    $$K = q (q I + L)^{-1}$$

    Here L is the graph's weighted Laplacian. A forest has one root in each of its trees, and a
    chance in proportion to the product of its weights, times q for each root. See Avena and
    Gaudillière, "Two applications of random spanning forests".

    Item i is vertex i: a matrix's row i, or entry i of a NetworkX graph's `nodes`. Every component
    has a root. Its name for `make_kernel` is "forest-roots".

    Args:
        edges: As for `SpanningTree`. If its rows name the vertices by whole numbers, those are the
            items, and a smaller number that is in no edge is an isolated vertex. Other labels are
            numbered as they first appear.
        q: The weight of a root, between 1e-150 and 1e150, in the units of the edges' weights. A
            larger one gives more roots.
        weights: As for `SpanningTree`.

    Examples:
        >>> from dppcore import theory
        >>> roots = ForestRoots([("a", "b"), ("b", "c")], q=1)
        >>> theory.intensity(roots, [0, 1, 2]).round(6).tolist()
        [0.625, 0.5, 0.625]
    """

    edges: Annotated[
        Any, dpp.Parameter(_HELP, from_table=functools.partial(_read_edges, numbered=True))
    ]
    q: Annotated[
        float,
        dpp.Parameter(
            "A larger q gives more roots.", above=1 / LARGEST_WEIGHT, below=LARGEST_WEIGHT
        ),
    ]
    weights: _Weights = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["_graph"] = as_graph(self.edges, self.weights, numbered=True)

    @functools.cached_property
    def _walked(self) -> Graph:
        return self._graph.with_sink(self.q)

    @functools.cached_property
    def domain(self) -> dpp.Items:
        return dpp.Items(len(self._graph.vertices))

    def labels(self, items: ArrayLike) -> list[Any]:
        """Name vertices in the graph's own terms.

        Args:
            items: The indices of vertices, such as a draw, of shape (n,).

        Returns:
            The label of each vertex.

        Examples:
            >>> ForestRoots([("a", "b"), ("b", "c")], q=1).labels([0, 2])
            ['a', 'c']
        """
        return [self._graph.vertices[i] for i in self._items(items)]

    def expected_count(self, window: dpp.Window) -> float:
        # About right for a path, and too many for a graph that is better connected.
        graph = self._graph
        count = np.sqrt(self.q / (self.q + graph.degrees)).sum() + graph.components.max() + 1
        return min(float(count), window.volume)

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return st.fixed_dictionaries({"edges": _small_graphs(st), "q": st.floats(0.2, 5)})


def _small_graphs(st: ModuleType) -> Any:
    edge = st.tuples(st.integers(0, 5), st.integers(0, 5), st.floats(0.2, 5))
    return st.lists(edge, max_size=7).map(
        lambda rows: [(0, 1, 1.0), (1, 2, 2.0), (0, 2, 0.5), *rows]
    )


def _cut_basis(graph: Graph) -> Matrix:
    """Orthonormal columns that span the weighted cuts, with a row for each edge.

    By Burton and Pemantle's theorem the spanning tree's kernel projects on them. The cuts of a
    heaviest tree give a basis that holds the identity and no entry above 1, whatever the weights.
    """
    count = len(graph.vertices)
    require_memory(
        _ENTRY_BYTES * max(len(graph.ends), count) * count,
        f"the kernel of a graph with {count} vertices",
        "use a smaller graph; draws by method='wilson' do not need it",
    )
    tree = _heaviest_tree(graph)
    if not len(tree):
        return np.empty((len(graph.ends), 0))
    # Potentials that rise by 1 along one edge of the tree, and are level along the others.
    free = np.setdiff1d(np.arange(count), np.unique(graph.components, return_index=True)[1])
    tails, heads = (graph.ends[tree, side, None] == free for side in (0, 1))
    potentials = np.zeros((count, len(tree)))
    potentials[free] = np.rint(linalg.inv(heads.astype(float) - tails))
    roots = np.sqrt(graph.weights)
    cuts = (
        (potentials[graph.ends[:, 1]] - potentials[graph.ends[:, 0]]) * roots[:, None] / roots[tree]
    )
    return np.asarray(cuts @ linalg.inv(linalg.qr_triangle(cuts)))


def _heaviest_tree(graph: Graph) -> Indices:
    """The edges of a maximum spanning tree, by Kruskal's rule."""
    from scipy.cluster.hierarchy import DisjointSet

    parts = DisjointSet(range(len(graph.vertices)))
    order = graph.usable[np.argsort(-graph.weights[graph.usable], kind="stable")]
    joins = [parts.merge(*ends) for ends in graph.ends[order].tolist()]
    return np.asarray(order[np.array(joins, dtype=bool)])
