"""An order in which taking out a graph's vertices makes few new edges. Weights play no part."""

import collections
from dataclasses import dataclass

import numpy as np

from dppcore.toolkit import Indices
from dppcore_graphs.graph import Graph

_WASTE = 400  # zeros worth storing to save a front; 200 to 1,000 are as fast on grids and paths
_SHORT = 32  # vertices, past which a narrow group takes no more zeros, as they add up
_HUB = 10  # times the root of the number of vertices, as in approximate minimum degree


@dataclass(frozen=True, eq=False)
class Fronts:
    """Groups of vertices that go together, as one dense matrix.

    Attributes:
        places: When each vertex goes. The other attributes call vertices by these numbers.
        starts: The first vertex of each group, and then the number of vertices.
        borders: The later vertices that each group is joined to when it goes, in order.
    """

    places: Indices
    starts: list[int]
    borders: list[Indices]

    @classmethod
    def of(cls, graph: Graph) -> "Fronts":
        ranks = _ranks(graph)
        upper = graph.weights_in_order(ranks)
        groups, borders = zip(*_groups(upper.indptr.tolist(), upper.indices), strict=True)
        places = np.argsort(np.concatenate(groups))
        starts = np.cumsum([0, *map(len, groups)]).tolist()
        return cls(places[ranks], starts, [np.sort(places[border]) for border in borders])


def _ranks(graph: Graph) -> Indices:
    """By approximate minimum degree, with the hubs last, as they make that slow.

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
            if zeros > _WASTE or (len(members) > max(len(border), _SHORT) and zeros):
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
