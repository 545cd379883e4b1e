"""The projection whose determinantal process is the random spanning tree.

By Burton and Pemantle's theorem it projects on the span of the weighted cuts. The cuts of a
heaviest tree give a basis that holds the identity and no entry above 1, so any weights are safe.
"""

import numpy as np

from dppcore.toolkit import Indices, Matrix, linalg, require_memory
from dppcore_graphs.graph import Graph

ENTRY_BYTES = 48  # for each edge and vertex, while the basis is made


def cut_basis(graph: Graph) -> Matrix:
    """Orthonormal columns, with a row for each edge."""
    count = len(graph.vertices)
    require_memory(
        ENTRY_BYTES * max(len(graph.ends), count) * count,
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
    """By Kruskal's rule."""
    from scipy.cluster.hierarchy import DisjointSet

    parts = DisjointSet(range(len(graph.vertices)))
    order = graph.usable[np.argsort(-graph.weights[graph.usable], kind="stable")]
    joins = [parts.merge(*ends) for ends in graph.ends[order].tolist()]
    return np.asarray(order[np.array(joins, dtype=bool)])
