"""Graphs from edge arrays, sparse matrices, DataFrames and NetworkX graphs."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import (
    Array,
    aligned,
    as_array,
    finite_array,
    frame_columns,
    index_of,
    require_memory,
)
from dppcore_graphs.graph import Graph

_VERTEX_BYTES = 200  # of the arrays that a draw needs
END_NAMES = (("source", "target"), ("from", "to"), ("u", "v"), ("node1", "node2"))
LARGEST_WEIGHT = 1e150  # and its inverse the smallest, so that sums and ratios stay finite


def as_graph(edges: Any, weights: Any, *, numbered: bool) -> Graph:
    """The checked graph. If `numbered`, whole numbers are vertex indices, and not just labels."""
    name = weights if isinstance(weights, str) else None
    if isinstance(edges, Graph):
        graph = edges
    elif (columns := frame_columns("edges", edges)) is not None:
        graph = _from_rows(_frame_rows(dict(columns), name), numbered)
        weights = None if name else weights
    elif hasattr(edges, "nodes") and hasattr(edges, "is_directed"):
        graph, weights = _from_networkx(edges, name), None if name else weights
    elif hasattr(edges, "tocsr"):
        graph = _from_sparse(edges)
    elif "MultiEdge" in type(edges).__name__ and edges.keys:  # NetworkX's rows (u, v, key, ...)
        graph = _from_rows(_cells((*row[:2], *row[3:]) for row in edges), numbered)
        graph = dataclasses.replace(graph, keys=[row[2] for row in edges])
    else:
        graph = _from_rows(rows := _cells(edges), numbered)
        if weights is None:
            _refuse_keys(rows)
    if not len(graph.vertices):
        raise dpp.InputError("edges must describe a graph with at least one vertex")
    chosen = graph.weights if weights is None else _in_edge_order(weights, graph, index_of(edges))
    return dataclasses.replace(graph, weights=_checked_weights(chosen, len(graph.ends)))


def _in_edge_order(weights: Any, graph: Graph, index: Any) -> Any:
    """The weights in edge order. A Series may be indexed like the edges, or by their ends."""
    own = index_of(weights)
    if own is None or own.nlevels != 2 or (index is not None and index.nlevels == 2):
        return aligned("weights", weights, index)
    named = [frozenset(pair) for pair in own]
    pairs = [frozenset((graph.vertices[u], graph.vertices[v])) for u, v in graph.ends.tolist()]
    places = {pair: place for place, pair in enumerate(named)}
    if named == pairs or places.keys().isdisjoint(pairs):
        return weights
    if not len(places) == len(named) == len(pairs) or places.keys() != set(pairs):
        raise dpp.InputError(
            "weights must name each edge once in their index; correct it, or pass "
            "weights.to_numpy() to match by position"
        )
    return as_array("weights", weights)[[places[pair] for pair in pairs]]


def _checked_weights(weights: Any, count: int) -> Array:
    values = finite_array("weights", weights).copy()
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape != (count,):
        raise dpp.InputError(
            f"weights must hold one number for each of {count} edges, got shape {values.shape}"
        )
    for edge in np.flatnonzero(values < 0)[:1]:
        raise dpp.InputError(
            f"weights must be at least 0, got {values[edge]:g} for edge {edge}; a tree's chance "
            "is the product of its weights, so for costs use exp(-cost), and for a Laplacian "
            "its adjacency matrix"
        )
    if np.any((values > LARGEST_WEIGHT) | ((values > 0) & (values < 1 / LARGEST_WEIGHT))):
        raise dpp.InputError("weights must be 0 or from 1e-150 to 1e150; rescale or clip them")
    return values


def _refuse_keys(rows: Array) -> None:
    """Refuse a third column of multigraph keys, which count 0, 1, ... along parallel edges."""
    if rows.dtype != object or rows.shape[1] != 3 or len(rows) < 2:
        return
    seen: Counter[frozenset[Any]] = Counter()
    for u, v, third in rows:
        if type(third) is not int or third != seen[pair := frozenset((u, v))]:
            return
        seen[pair] += 1
    raise dpp.InputError(
        "edges must have weights in their third column, but these look like a multigraph's keys; "
        "pass the graph itself, or weights=[row[2] for row in edges] if they are weights"
    )


def _from_rows(rows: Array, numbered: bool) -> Graph:
    is_square = rows.shape == (3, 3) and _as_numbers(rows).dtype.kind in "biuf"
    if is_square and np.array_equal(rows, rows.T) and not rows.diagonal().any():
        rows = rows[None]  # an adjacency matrix, far likelier than three weighted edges
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise dpp.InputError(
            f"edges must have a row (u, v) or (u, v, weight) for each edge, got shape "
            f"{rows.shape[-2:]}; pass an adjacency matrix as scipy.sparse.csr_array(matrix)"
        )
    weights: Any = np.ones(len(rows)) if rows.shape[1] == 2 else rows[:, 2]
    if weights.dtype == object:  # NetworkX lists an edge with a dict of its attributes
        weights = [x.get("weight", 1) if isinstance(x, dict) else x for x in weights]
    ends = _as_numbers(rows[:, :2])
    if ends.dtype.kind not in "iuf":
        return from_labels(ends.tolist(), weights)
    if ends.dtype.kind == "f" and not np.all((abs(ends) < 2**53) & (ends == np.floor(ends))):
        raise dpp.InputError("edges must name vertices by whole numbers or text; rename the rest")
    if not numbered:
        whole = ends.astype(np.int64) if ends.dtype.kind == "f" else ends
        vertices, places = np.unique(whole, return_inverse=True)
        return Graph(vertices.tolist(), places.reshape(-1, 2), weights)
    advice = "give the vertices as text, or pass numpy.unique(ends, return_inverse=True)[1]"
    if ends.min(initial=0) < 0:
        raise dpp.InputError(f"edges must not hold a negative vertex; {advice}")
    count = int(ends.max()) + 1 if ends.size else 0
    require_memory(_VERTEX_BYTES * count, f"a graph of {count} vertices", advice)
    return Graph(range(count), ends.astype(np.intp), weights)


def _as_numbers(cells: Array) -> Array:
    """The cells as a numeric array; unchanged if some are no numbers, or would be rounded."""
    kinds = set(map(type, cells.flat)) if cells.dtype == object else {object}
    if not all(issubclass(kind, int | float | np.number) for kind in kinds):
        return cells
    numbers = np.array(cells.tolist()).reshape(cells.shape)
    is_whole = all(issubclass(kind, int | np.integer) for kind in kinds)
    is_rounded = is_whole and numbers.dtype.kind == "f" and abs(numbers).max(initial=0) >= 2**53
    return cells if is_rounded else numbers


def _frame_rows(columns: dict[Any, Any], weight: str | None) -> Array:
    names = {str(name).lower(): name for name in columns}
    if weight is not None and weight not in columns:
        raise dpp.InputError(f"weights must name one of {list(columns)}, got {weight!r}")
    weight = names.get("weight") if weight is None else weight
    others = [name for name in columns if name != weight]
    ends = next(([names[x] for x in pair] for pair in END_NAMES if set(pair) <= set(names)), others)
    if len(ends) != 2 and ends != [0, 1, 2]:
        raise dpp.InputError(f"edges must have the columns source and target, got {others}")
    used = ends if weight is None else [*ends, weight]
    cells = [as_array(f"column {x!r} of edges", columns[x], cells="labels") for x in used]
    return np.column_stack([column.astype(object) for column in cells])


def _cells(edges: Any) -> Array:
    """The rows as an array, in which a label that is a tuple stays one cell."""
    if hasattr(edges, "shape"):
        edges = as_array("edges", edges, cells="labels")
        if edges.ndim != 1 or edges.dtype != object:  # else a column of pairs
            return np.asarray(edges)
    try:
        rows = [tuple(row) for row in edges]
        (width,) = {len(row) for row in rows} or {2}
    except (TypeError, ValueError):
        raise dpp.InputError(
            "edges must be rows (u, v) of one length, a SciPy sparse matrix or a NetworkX graph"
        ) from None
    return np.fromiter((cell for row in rows for cell in row), dtype=object).reshape(-1, width)


def from_labels(pairs: Sequence[Sequence[Any]], weights: Array) -> Graph:
    """The vertices are in the order in which they first appear."""
    places: dict[Any, int] = {}
    try:
        ends = [places.setdefault(label, len(places)) for pair in pairs for label in pair]
        is_whole = all(label is not None and label == label for label in places)
    except TypeError:
        is_whole = False
    if not is_whole:
        raise dpp.InputError("edges must name each vertex by a number, text or tuple; one is not")
    return Graph(list(places), np.array(ends, dtype=np.intp).reshape(-1, 2), weights)


def _from_sparse(matrix: Any) -> Graph:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise dpp.InputError(f"edges as a matrix must be real and square, got shape {matrix.shape}")
    require_memory(_VERTEX_BYTES * matrix.shape[0], "the graph", "use fewer vertices")
    matrix = sparse.csr_array(as_array("edges", matrix, keep_sparse=True), dtype=float)
    matrix.eliminate_zeros()
    finite_array("edges", matrix.data)
    upper, lower = sparse.triu(matrix, 1, "csr"), sparse.triu(matrix.T, 1, "csr")
    if upper.nnz and lower.nnz and (abs(upper - lower) > 1e-12 * abs(upper)).nnz:
        raise dpp.InputError(
            "edges as a matrix must be symmetric or triangular, as the graph is undirected; "
            "pass matrix.maximum(matrix.T)"
        )
    chosen = (upper if upper.nnz else lower).sorted_indices().tocoo()
    ends = np.column_stack([chosen.row, chosen.col]).astype(np.intp)
    return Graph(range(matrix.shape[0]), ends, chosen.data)


def _from_networkx(graph: Any, attribute: str | None) -> Graph:
    if graph.is_directed():
        raise dpp.InputError("edges must be an undirected graph; pass graph.to_undirected()")
    keyed = {"keys": True} if graph.is_multigraph() else {}
    rows = list(graph.edges(data=attribute or "weight", default=None if attribute else 1, **keyed))
    for row in (row for row in rows if row[-1] is None):
        raise dpp.InputError(f"weights must be an attribute of every edge, but {row[:2]} lacks it")
    places = {vertex: place for place, vertex in enumerate(graph.nodes)}
    ends = np.array([places[vertex] for row in rows for vertex in row[:2]], dtype=np.intp)
    weights = np.fromiter((row[-1] for row in rows), dtype=object)
    keys = [row[2] for row in rows] if keyed else None
    return Graph(list(places), ends.reshape(-1, 2), weights, keys)
