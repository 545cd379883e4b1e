"""Wilson's algorithm, from "Generating random spanning trees more quickly than the cover time".

From each vertex in turn, walk at random until the tree is hit. The last exit from each vertex on
the way is the walk with its loops erased, and joins the tree.

Walks that go on for longer than elimination would take are given up for it. That adds no bias:
the steps are those of the tree, whose number is fixed, and those of the erased loops, which are
independent of the tree. A limit on each single walk would not have this property.
"""

import functools
import math
import weakref

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Points, Rates, compiled, report_progress, require_memory
from dppcore_graphs.graph import Graph
from dppcore_graphs.kernels import ForestRoots, GraphKernel, SpanningTree
from dppcore_graphs.multifrontal import Multifrontal

_RATES = Rates(call=1e-4, edges=3e-7, steps=2e-8)
_EDGE_BYTES = 250  # while the table of exits is sorted
_OVER_BOUND = 3  # walks take about 2 to 20 times the lower bound, on grids and random graphs
_MOST_STEPS = 1e10  # of the lower bound: three minutes, if it is sharp
_SMALL = 1000  # vertices, up to which no bottleneck is sought, as either route is quick
_OFF_MIDDLE = 0.382  # a golden section, as the middle vertex of a grid may lie on its boundary
_BATCH = 1 << 16  # steps between returns to Python, at most

_Place = tuple[int, int]  # the vertex from which a walk began, and the one that it has reached
# An exit is an edge with a direction. The table has each vertex's first exit, and then each exit's
# target and its cumulative probability at its vertex.
_Table = tuple[Indices, Indices, Array]
_TABLE = ", ".join(f"Array({x}, 1, 'C', readonly=True)" for x in ("intp", "intp", "float64"))

# Finding a route can take seconds, and both `estimate` and `prepare` need it.
_ROUTES: "weakref.WeakKeyDictionary[GraphKernel, _Route]" = weakref.WeakKeyDictionary()


class WilsonMethod(dpp.Method):
    """Loop-erased random walks, for spanning trees and forests; elimination where they are slow.

    The tree starts as one vertex in each component. From each other vertex in turn, a walk follows
    edges with chances in proportion to their weights until it hits the tree. Its path then joins
    the tree, with the loops erased. See Wilson, "Generating random spanning trees more quickly than
    the cover time". The roots of a forest are the neighbours, in such a tree, of an extra vertex
    that is joined to all others with the weight q.

    Where walks would take longer, the vertices are taken out as in a sparse Cholesky factorisation,
    and put back into the tree one by one. Both ways are exact, and neither can condition on a size.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        return _route(request).cost

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        route = _route(request)
        # Not in `estimate`, where the dense methods' want of memory would hide this advice.
        if route.walks_first and route.fewest_steps > _MOST_STEPS:
            weights = "weights and q" if isinstance(request.kernel, ForestRoots) else "weights"
            raise dpp.TooLargeError(
                f"a random walk would take over {route.fewest_steps:.0e} steps to get past the "
                "heavy edges or narrow parts, and eliminating the vertices would take about "
                f"{route.elimination.cost.seconds:.0e} s and "
                f"{route.elimination.cost.memory / 1e9:.3g} GB; use a smaller graph, or bring "
                f"the {weights} closer together"
            )
        _ = route.exits if route.walks_first else route.elimination.factors  # not in each worker
        draw = functools.partial(route.draw, route.walks_first, int(request.kernel.domain.volume))
        return dpp.Plan(draw, 0.0, route.cost.seconds)


def _route(request: dpp.Request) -> "_Route":
    kernel = request.kernel
    if not isinstance(kernel, GraphKernel):
        raise dpp.NotApplicableError("it needs a spanning tree or the roots of a forest")
    is_fixed = isinstance(kernel, SpanningTree) and request.window == kernel.domain
    if request.size not in (None, kernel._graph.tree_size if is_fixed else None):
        raise dpp.NotApplicableError("a walk cannot be conditioned on size")
    if kernel not in _ROUTES:
        _ROUTES[kernel] = _Route(kernel._walked)
    return _ROUTES[kernel]


class _Route:
    """The choice between walking and eliminating. It counts steps, so that a seed fixes a tree."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.roots, self.elimination = graph, _roots(graph), Multifrontal(graph)
        count = len(graph.vertices)
        with np.errstate(over="ignore"):  # the bound is capped
            across = _cutset_bound(graph, self.roots) if count > _SMALL else 0.0
            self.fewest_steps = min(max(across, _conductance_bound(graph, self.roots)), 1e300)
        steps = max(_OVER_BOUND * self.fewest_steps, count * math.log(count + 1))
        self.walk_seconds = _RATES.seconds(edges=len(graph.ends), steps=steps)

    @property
    def walks_first(self) -> bool:
        return self._is_worth_walking(self.walk_seconds)

    @property
    def cost(self) -> dpp.Cost:
        if not self.walks_first:
            return self.elimination.cost
        size = len(self.graph.ends) + len(self.graph.vertices)
        return dpp.Cost(self.walk_seconds, _EDGE_BYTES * size)

    def _is_worth_walking(self, seconds: float) -> bool:
        if seconds < self.elimination.least_seconds:  # so that quick walks never pay for its order
            return True
        try:
            require_memory(self.elimination.cost.memory, "elimination", "walk")
        except dpp.TooLargeError:
            return True
        return seconds < self.elimination.cost.seconds

    @functools.cached_property
    def exits(self) -> tuple[_Table, Indices]:
        """The table of exits, sorted by the vertex that they leave, and the edge of each."""
        graph, ends = self.graph, self.graph.usable_ends.ravel().astype(np.intp)
        order = np.argsort(ends, kind="stable")
        owners, edges = ends[order], graph.usable[order // 2]
        # Summed within each vertex, as one running sum over all would lose the small chances.
        cumulative, shift = graph.weights[edges] / graph.degrees[owners], 1
        while (same := owners[shift:] == owners[: len(owners) - shift]).any():
            cumulative[shift:] += np.where(same, cumulative[:-shift], 0.0)
            shift = min(2 * shift, len(owners))
        starts = np.searchsorted(owners, np.arange(len(graph.vertices) + 1))
        return (starts, ends[order ^ 1], cumulative), edges

    def draw(self, walks_first: bool, items: int, rng: np.random.Generator) -> Points:
        """The edges of a tree that are among the first `items`."""
        tree = self._walked_tree(rng) if walks_first else self.elimination(rng)
        return np.asarray(tree[tree < items])

    def _walked_tree(self, rng: np.random.Generator) -> Indices:
        """The edges of a tree, by walks, or by elimination once they have taken as long."""
        (table, edges), count = self.exits, len(self.graph.vertices)
        taken, in_tree = np.full(count, -1), np.bincount(self.roots, minlength=count) > 0
        place, batch, steps = (0, 0), min(8 * count, _BATCH), 0
        while self._is_worth_walking(seconds := _RATES.seconds(edges=0, steps=steps)):
            report_progress(seconds / (seconds + self.walk_seconds))  # the end is not known
            place, steps = _walk(table, rng.random(batch), taken, in_tree, place), steps + batch
            if place[0] == count:
                return np.asarray(edges[taken[taken >= 0]])
        return self.elimination(rng)


def _roots(graph: Graph) -> Indices:
    """A root for each component: a vertex of the largest degree, which walks soon hit.

    Of several, one near the middle of their numbering is taken, as in a grid it is central.
    """
    order = np.lexsort((graph.degrees, graph.components))
    components, degrees = graph.components[order], graph.degrees[order]
    last = np.cumsum(np.bincount(components)) - 1
    ties = np.bincount(components, degrees == degrees[last][components]).astype(int)
    return np.asarray(order[last - (_OFF_MIDDLE * ties).astype(int)])


def _cutset_bound(graph: Graph, roots: Indices) -> float:
    """A lower bound on the mean number of steps, by Nash-Williams's inequality.

    The cutsets are the edges between the vertices at one distance from the roots and the next.
    """
    from scipy.sparse.csgraph import dijkstra

    links = graph.links(graph.usable)
    depths = dijkstra(links, False, roots, unweighted=True, min_only=True).astype(int)
    tails, heads = depths[graph.usable_ends].T
    outward = np.where(tails != heads, graph.weights[graph.usable], 0.0)
    cutsets = np.bincount(np.maximum(tails, heads), outward)
    beyond = np.bincount(depths, graph.degrees)[::-1].cumsum()[::-1]
    return float((beyond[1:] / cutsets[1:]).sum())


def _conductance_bound(graph: Graph, roots: Indices) -> float:
    """A lower bound on the mean number of steps, from clusters that heavy edges join.

    To leave one without a root, walks take at least its summed degrees over its boundary's weight.
    """
    weights = graph.weights[graph.usable]
    if not len(weights) or weights.max() < 10 * weights.min():  # nothing can trap a walk
        return 0.0
    bound = 0.0
    free = graph.usable[~np.isin(graph.usable_ends, roots).any(axis=1)]
    levels = np.unique(np.floor(np.log10(weights)))
    for level in levels[:: len(levels) // 20 + 1]:
        clusters = graph.components_by(free[graph.weights[free] >= 10.0**level])
        sides = clusters[graph.usable_ends]
        crossing = sides[:, 0] != sides[:, 1]
        volumes = np.bincount(clusters, graph.degrees)
        boundaries = np.bincount(
            sides[crossing].ravel(), np.repeat(weights[crossing], 2), len(volumes)
        )
        volumes[clusters[roots]] = 0
        bound = max(bound, float((volumes[volumes > 0] / boundaries[volumes > 0]).sum()))
    return bound


@compiled(f"Tuple(({_TABLE})), float64[::1], intp[::1], boolean[::1], UniTuple(intp, 2)")
def _walk(table: _Table, uniforms: Array, taken: Indices, in_tree: Array, place: _Place) -> _Place:
    """Take a step for each uniform number, and keep each vertex's last exit in `taken`."""
    (starts, targets, cumulative), (first, vertex), used = table, place, 0
    while first < len(taken):
        while not in_tree[vertex]:
            if used == len(uniforms):
                return first, vertex
            start, last = starts[vertex], starts[vertex + 1] - 1
            taken[vertex] = start + np.searchsorted(cumulative[start:last], uniforms[used], "right")
            vertex, used = targets[taken[vertex]], used + 1
        vertex = first
        while not in_tree[vertex]:
            in_tree[vertex] = True
            vertex = targets[taken[vertex]]
        first = vertex = first + 1
    return first, vertex
