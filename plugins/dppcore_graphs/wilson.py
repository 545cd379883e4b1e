"""Wilson's algorithm, from "Generating random spanning trees more quickly than the cover time".

From each vertex in turn, walk at random until the tree is hit. The last exit from each vertex on
the way is the walk with its loops erased, and joins the tree.
"""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Points, Rates, report_progress
from dppcore_graphs.graph import Graph
from dppcore_graphs.kernels import ForestRoots, GraphKernel, SpanningTree

_RATES = Rates(call=1e-4, steps=3.6e-7)
_EDGE_BYTES = 250  # while the table of exits is sorted
_MOST_STEPS = 5e8  # three minutes, if the bound is sharp; it is often ten times too low
_COINS = 1 << 14  # drawn at once, at most
_PROGRESS = 1 << 12  # vertices between reports


class WilsonMethod(dpp.Method):
    """Loop-erased random walks, for spanning trees and forests. It forms no matrix."""

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        kernel = _kernel(request)
        graph = kernel._walked
        fewest = _fewest_steps(graph)
        if fewest > _MOST_STEPS:
            raise dpp.NotApplicableError(
                f"a random walk would take over {fewest:.0e} steps to leave the heavy edges, so "
                "bring the weights"
                + " and q" * isinstance(kernel, ForestRoots)
                + " closer together"
            )
        steps = fewest + len(graph.vertices) * math.log(len(graph.vertices) + 1)
        return dpp.Cost(
            _RATES.seconds(steps=steps), _EDGE_BYTES * (len(graph.ends) + len(graph.vertices))
        )

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        kernel = _kernel(request)
        walks = _Walks.on(kernel._walked, int(kernel.domain.volume))
        return dpp.Plan(walks, 0.0, self.estimate(request).seconds)


def _kernel(request: dpp.Request) -> GraphKernel:
    kernel = request.kernel
    if not isinstance(kernel, GraphKernel):
        raise dpp.NotApplicableError("it needs a spanning tree or the roots of a forest")
    is_fixed = isinstance(kernel, SpanningTree) and request.window == kernel.domain
    if request.size not in (None, kernel._graph.tree_size if is_fixed else None):
        raise dpp.NotApplicableError("a walk cannot be conditioned on size")
    return kernel


def _roots(graph: Graph) -> Indices:
    """A heaviest vertex of each component, where walks soon end; the middle one if several."""
    order = np.lexsort((graph.degrees, graph.components))
    components, degrees = graph.components[order], graph.degrees[order]
    last = np.cumsum(np.bincount(components)) - 1
    ties = np.bincount(components, degrees == degrees[last][components]).astype(int)
    # Not the very middle, which in a grid with an even number of rows lies on its rim.
    return np.asarray(order[last - (0.382 * ties).astype(int)])


def _fewest_steps(graph: Graph) -> float:
    """A lower bound: walks spend its volume over its boundary's weight in a set with no root."""
    weights = graph.weights[graph.usable]
    if not len(weights) or weights.max() < 10 * weights.min():  # nothing can trap a walk
        return 0.0
    roots, bound = _roots(graph), 0.0
    free = graph.usable[~np.isin(graph.ends[graph.usable], roots).any(axis=1)]
    levels = np.unique(np.floor(np.log10(weights)))
    for level in levels[:: len(levels) // 20 + 1]:
        clusters = graph.components_by(free[graph.weights[free] >= 10.0**level])
        sides = clusters[graph.ends[graph.usable]]
        crossing = sides[:, 0] != sides[:, 1]
        volumes = np.bincount(clusters, graph.degrees)
        boundaries = np.bincount(
            sides[crossing].ravel(), np.repeat(weights[crossing], 2), len(volumes)
        )
        volumes[clusters[roots]] = 0
        bound = max(bound, float((volumes[volumes > 0] / boundaries[volumes > 0]).sum()))
    return bound


@dataclass(frozen=True, eq=False)
class _Walks:
    """Vertex v has the exits from `starts[v]` on. Only the first `items` edges are reported."""

    starts: Indices
    targets: Indices
    edges: Indices
    cumulative: Array
    is_root: Array
    items: int

    @classmethod
    def on(cls, graph: Graph, items: int) -> "_Walks":
        ends, count = graph.ends[graph.usable], len(graph.vertices)
        order = np.argsort(ends.ravel(), kind="stable")
        owners, edges = ends.ravel()[order], graph.usable[order // 2]
        # Summed within each vertex, as one running sum over all would lose the small chances.
        cumulative, shift = graph.weights[edges] / graph.degrees[owners], 1
        while (same := owners[shift:] == owners[: len(owners) - shift]).any():
            cumulative[shift:] += cumulative[:-shift] * same
            shift = min(2 * shift, len(owners))
        starts = np.searchsorted(owners, np.arange(count + 1))
        is_root = np.isin(np.arange(count), _roots(graph))
        return cls(starts, ends.ravel()[order ^ 1], edges, cumulative, is_root, items)

    def __call__(self, rng: np.random.Generator) -> Points:
        starts, targets, cumulative = self.starts.data, self.targets.data, self.cumulative.data
        in_tree, exits = self.is_root.tolist(), [0] * len(self.is_root)
        coin, find = _coins(rng, min(4 * len(exits), _COINS)).__next__, bisect.bisect
        for first in range(len(exits)):
            vertex = first
            while not in_tree[vertex]:
                exits[vertex] = way = find(
                    cumulative, coin(), starts[vertex], starts[vertex + 1] - 1
                )
                vertex = targets[way]
            vertex = first
            while not in_tree[vertex]:
                in_tree[vertex] = True
                vertex = targets[exits[vertex]]
            if not (first + 1) % _PROGRESS:
                report_progress(first / len(exits))
        tree = self.edges[np.array(exits)[~self.is_root]]
        return np.asarray(tree[tree < self.items])


def _coins(rng: np.random.Generator, batch: int) -> Iterator[float]:
    return itertools.chain.from_iterable(rng.random(batch).tolist() for _ in itertools.count())
