"""Graphs from edge arrays, sparse matrices, DataFrames and NetworkX graphs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, finite_array, require_memory
from dppcore_graphs.graph import Graph

_VERTEX_BYTES = 200  # of the arrays that a draw needs
END_NAMES = (("source", "target"), ("from", "to"), ("u", "v"), ("node1", "node2"))
LARGEST_WEIGHT = 1e150  # and its inverse the smallest, so that sums and ratios stay finite


def as_graph(edges: Any, weights: Any, *, numbered: bool) -> Graph:
    """If `numbered`, whole numbers in an array are the vertices' places, and not just labels."""
    if isinstance(edges, Graph):
        graph = edges
    elif hasattr(edges, "nodes") and hasattr(edges, "is_directed"):
        named = isinstance(weights, str)
        graph, weights = (
            _from_networkx(edges, weights if named else None),
            None if named else weights,
        )
    elif hasattr(edges, "columns"):
        named = isinstance(weights, str)
        graph = _from_rows(_frame_rows(edges, weights if named else None), numbered)
        weights = None if named else weights
    elif hasattr(edges, "tocoo"):
        graph = _from_sparse(edges)
    else:
        graph = _from_rows(edges, numbered)
    if not len(graph.vertices):
        raise dpp.InputError("edges must describe a graph with at least one vertex")
    chosen = graph.weights if weights is None else weights
    return dataclasses.replace(graph, weights=_checked_weights(chosen, len(graph.ends)))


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


def _from_rows(edges: Any, numbered: bool) -> Graph:
    rows = _cells(edges)
    if rows.shape == (3, 3) and np.array_equal(rows, rows.T) and not rows.diagonal().any():
        rows = rows[None]  # an adjacency matrix, far likelier than three weighted edges
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise dpp.InputError(
            f"edges must have a row (u, v) or (u, v, weight) for each edge, got shape "
            f"{rows.shape[-2:]}; pass an adjacency matrix as scipy.sparse.csr_array(matrix)"
        )
    weights = np.ones(len(rows)) if rows.shape[1] == 2 else rows[:, 2]
    if weights.dtype == object:  # NetworkX lists an edge with a dict of its attributes
        weights = np.array([x.get("weight", 1) if isinstance(x, dict) else x for x in weights])
    ends = rows[:, :2]
    if ends.dtype == object and all(isinstance(x, int | float | np.number) for x in ends.flat):
        ends = np.array(ends.tolist()).reshape(-1, 2)
    if ends.dtype.kind not in "iuf":
        return from_labels(ends.tolist(), weights)
    if ends.dtype.kind == "f" and not np.all((abs(ends) < 2**53) & (ends == np.floor(ends))):
        raise dpp.InputError("edges must name vertices by whole numbers or text; mend the others")
    if not numbered:
        vertices, places = np.unique(ends.astype(np.int64), return_inverse=True)
        return Graph(vertices.tolist(), places.reshape(-1, 2), weights)
    advice = "give the vertices as text, or pass numpy.unique(ends, return_inverse=True)[1]"
    if ends.min(initial=0) < 0:
        raise dpp.InputError(f"edges must not hold a negative vertex; {advice}")
    count = int(ends.max()) + 1 if ends.size else 0
    require_memory(_VERTEX_BYTES * count, f"a graph of {count} vertices", advice)
    return Graph(range(count), ends.astype(np.intp), weights)


def _frame_rows(frame: Any, weight: str | None) -> Any:
    columns = {str(name).lower(): name for name in frame.columns}
    if weight is not None and weight not in frame.columns:
        raise dpp.InputError(f"weights must name one of {list(frame.columns)}, got {weight!r}")
    weight = columns.get("weight") if weight is None else weight
    others = [name for name in frame.columns if name != weight]
    ends = next(
        ([columns[x] for x in pair] for pair in END_NAMES if set(pair) <= set(columns)), others
    )
    if len(ends) != 2 and ends != [0, 1, 2]:
        raise dpp.InputError(f"edges must have the columns source and target, got {others}")
    return list(zip(*(frame[name] for name in ends + [weight] * (weight is not None)), strict=True))


def _cells(edges: Any) -> Array:
    """The rows as an array, in which a label that is a tuple stays one cell."""
    if hasattr(edges, "shape"):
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
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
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
    keys = [row[2] for row in rows] if keyed else None
    return Graph(list(places), ends.reshape(-1, 2), np.array([row[-1] for row in rows]), keys)
