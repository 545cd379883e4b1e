"""Spanning trees and forests, against enumeration and the matrix-tree theorem."""

import itertools
import math
import pickle
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats

import dppcore as dpp
from commands import assert_refused, run
from dppcore import theory
from dppcore.support.progress import listening
from dppcore_finite import condition
from dppcore_graphs import ForestRoots, SpanningTree, multifrontal, wilson
from dppcore_graphs.multifrontal import Multifrontal, _first_avoiding
from laws import assert_count_law, assert_probability, assert_subset_law, marginal_law

# With parallel edges, a loop, an edge of weight 0 and a second component.
EDGES = [(0, 1), (1, 0), (1, 2), (2, 0), (2, 3), (3, 0), (3, 3), (3, 4), (4, 5), (5, 6), (6, 4)]
WEIGHTS = np.array([1, 2, 0.5, 3, 1, 0.7, 9, 0, 1, 2, 4])
METHODS = ["wilson", "rejection", "ldl"]


def tree_law(edges, weights, size):
    products = {
        subset: math.prod(weights[i] for i in subset)
        for subset in itertools.combinations(range(len(edges)), size)
        if nx.is_forest(nx.MultiGraph([edges[i] for i in subset]))
    }
    total = sum(products.values())
    return {subset: product / total for subset, product in products.items()}, total


def laplacian(edges, weights):
    incidence = np.diff(np.eye(np.max(edges) + 1)[np.array(edges)], axis=1)[:, 0]
    return incidence.T * weights @ incidence


@pytest.mark.parametrize("method", METHODS)
def test_trees_have_the_enumerated_law(method):
    draws = dpp.sample_many(SpanningTree(EDGES, WEIGHTS), draws=6000, method=method, rng=0)
    assert_subset_law(draws, tree_law(EDGES, WEIGHTS, 5)[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_roots_have_the_law_of_their_kernel(method):
    matrix = 0.8 * np.linalg.inv(0.8 * np.eye(7) + laplacian(EDGES, WEIGHTS))
    kernel = ForestRoots(EDGES, 0.8, WEIGHTS)
    assert kernel(np.arange(7), np.arange(7)) == pytest.approx(matrix, abs=1e-13)
    assert_subset_law(
        dpp.sample_many(kernel, draws=6000, method=method, rng=0), marginal_law(matrix)
    )


def test_a_trees_chance_follows_the_matrix_tree_theorem():
    edges = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 7)).edges)
    weights = np.random.default_rng(0).lognormal(size=len(edges))
    kernel = SpanningTree(edges, weights)
    tree = dpp.sample(kernel, method="wilson", rng=0)
    exact = np.log(weights[tree]).sum() - np.linalg.slogdet(laplacian(edges, weights)[1:, 1:])[1]
    assert theory.log_density(kernel, tree) == pytest.approx(exact, abs=1e-9)


def test_conditioning_and_a_fixed_number_of_roots():
    law = {s: p for s, p in tree_law(EDGES, WEIGHTS, 5)[0].items() if 2 in s and 8 not in s}
    given = condition(SpanningTree(EDGES, WEIGHTS), include=[2], exclude=[8])
    total = sum(law.values())
    assert_subset_law(
        dpp.sample_many(given, draws=3000, rng=0), {s: p / total for s, p in law.items()}
    )
    assert len(dpp.sample(ForestRoots(EDGES, 1, WEIGHTS), size=3, rng=0)) == 3


def test_weights_that_would_trap_a_walk_go_another_way():
    edges, weights = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)], [1e40, 1, 1e30, 3, 1e-40]
    kernel, law = SpanningTree(edges, weights), tree_law(edges, weights, 3)[0]
    chances = [sum(p for s, p in law.items() if i in s) for i in range(5)]
    assert kernel.diagonal(np.arange(5)) == pytest.approx(chances, rel=1e-12, abs=0)
    for method in METHODS:
        draws = dpp.sample_many(kernel, draws=500, method=method, rng=0)
        assert_probability([1 in x for x in draws], 0.25)
    assert len(dpp.sample(ForestRoots(edges, 1e-14), rng=0)) == 1


def plainly_walked(graph, roots, rng):
    """Wilson's algorithm with each loop erased as it closes, and the number of steps."""
    exits = [[] for _ in graph.vertices]
    for edge, (tail, head) in enumerate(graph.ends.tolist()):
        if tail != head and graph.weights[edge] > 0:
            exits[tail].append((edge, head))
            exits[head].append((edge, tail))
    reached, tree, steps = set(roots.tolist()), [], 0
    for first in range(len(exits)):
        path, edges = [first], []
        while path[-1] not in reached:
            sums = np.cumsum([graph.weights[edge] for edge, _ in exits[path[-1]]])
            edge, head = exits[path[-1]][np.argmax(sums > rng.random() * sums[-1])]
            path, edges, steps = [*path, head], [*edges, edge], steps + 1
            path, edges = path[: path.index(head) + 1], edges[: path.index(head)]
        reached.update(path)
        tree += edges
    return sorted(tree), steps


@pytest.mark.parametrize("batch", [1, 7, 1 << 16])
def test_the_compiled_walk_takes_the_steps_of_a_plain_one(monkeypatch, batch):
    monkeypatch.setattr(wilson, "_BATCH", batch)
    grid, weights = wild(nx.grid_2d_graph(5, 6), 1)
    kernels = [
        SpanningTree(EDGES, WEIGHTS),
        ForestRoots(EDGES, 0.8, WEIGHTS),
        SpanningTree(grid, weights),
        ForestRoots(grid.astype(np.int32), 0.05, weights),
        SpanningTree(*wild(nx.complete_graph(20), 2)),
    ]
    for kernel, seed in itertools.product(kernels, range(5)):
        route, rng = wilson._Route(kernel._walked), np.random.default_rng(seed)
        tree, steps = plainly_walked(route.graph, route.roots, np.random.default_rng(seed))
        assert sorted(route._walked_tree(rng)) == tree
        if batch == 1:
            assert rng.random() == np.random.default_rng(seed).random(steps + 1)[-1]


def test_one_long_walk_can_be_interrupted():
    sampler, reports = dpp.Sampler(ForestRoots(nx.path_graph(10_000), 1e-8)), []

    def interrupt(fraction):
        reports.append(fraction)
        if fraction > 0.5:
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        sampler.draw(rng=0)
    assert len(reports) > 3
    assert reports == sorted(set(reports))


def test_a_sampler_walks_with_read_only_arrays():
    sampler, buffers = dpp.Sampler(SpanningTree(EDGES, WEIGHTS), method="wilson"), []
    stream = pickle.dumps(sampler, 5, buffer_callback=buffers.append)
    shared = pickle.loads(stream, buffers=[bytes(x) for x in buffers])  # as workers may get it
    assert np.array_equal(shared.draw(rng=1), sampler.draw(rng=1))


def eliminated(kernel, draws):
    elimination, rng = Multifrontal(kernel._walked), np.random.default_rng(0)
    trees = (np.sort(elimination(rng)) for _ in range(draws))
    return [tree[tree < kernel.domain.volume] for tree in trees]


def wild(graph, spread):
    edges = np.array(nx.convert_node_labels_to_integers(graph).edges)
    return edges, np.exp(spread * np.random.default_rng(0).normal(size=len(edges)))


@pytest.mark.parametrize(
    ("edges", "weights"),
    [
        (EDGES, WEIGHTS),
        # Each scale leaves a choice, and any subtraction would lose the lighter ones.
        (
            [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 6), (5, 6)],
            [1e149, 2e149, 3e149, 1, 2, 1, 1e-149, 2e-149, 3e-149, 1e-20],
        ),
    ],
)
def test_elimination_has_the_enumerated_law(edges, weights):
    kernel = SpanningTree(edges, weights)
    law = tree_law(edges, list(map(Fraction, weights)), kernel._graph.tree_size)[0]
    assert_subset_law(eliminated(kernel, 3000), {s: float(p) for s, p in law.items()})


@pytest.mark.slow
@pytest.mark.parametrize("graph", [nx.complete_graph(5), nx.wheel_graph(6)])
def test_elimination_where_many_steps_pass_through_one_vertex(graph):
    edges, weights = wild(graph, 0.5)
    law = tree_law(edges.tolist(), weights, len(graph) - 1)[0]
    assert_subset_law(eliminated(SpanningTree(edges, weights), 100_000), law)


@pytest.mark.parametrize("draws", [150, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("spread", "q"), [(0, None), (5, None), (40, None), (5, 0.1)])
def test_elimination_gives_edges_and_pairs_their_transfer_currents(monkeypatch, spread, q, draws):
    # So that a small graph has many fronts, several blocks in one, and a hub.
    monkeypatch.setattr(multifrontal, "_MOST_ZEROS", 5)
    monkeypatch.setattr(multifrontal, "_HUB", 2)
    monkeypatch.setattr(multifrontal, "_BLOCK", 3)
    edges, weights = wild(nx.grid_2d_graph(7, 8), spread)
    kernel = SpanningTree(edges, weights) if q is None else ForestRoots(edges, q, weights)
    items = kernel.domain.indices
    currents = kernel(items, items)
    chances = np.outer(currents.diagonal(), currents.diagonal()) - currents**2
    np.fill_diagonal(chances, currents.diagonal())
    held = np.array([np.isin(items, tree) for tree in eliminated(kernel, draws)], dtype=float)
    law, seen = stats.binom(draws, np.clip(chances, 0, 1)), held.T @ held
    assert np.minimum(law.cdf(seen), law.sf(seen - 1)).min() > 1e-9


def test_the_head_that_escapes_is_the_first_whatever_its_depth():
    parents = [0, 0, 1, 2, 4, 4, 5]  # 3, 2 and 1 lead to the root; 6 and 5 to the vertex 4
    for heads in itertools.permutations([1, 3, 5, 6]):
        assert _first_avoiding(list(heads), 4, parents) == next(x for x in heads if x < 4)


@pytest.mark.slow
def test_giving_up_the_walks_adds_no_bias(monkeypatch):
    edges, weights = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)], [9, 1, 6, 1, 2, 1]
    kernel, given_up, eliminate = SpanningTree(edges, weights), [], Multifrontal.__call__
    monkeypatch.setattr(wilson, "_BATCH", 8)
    monkeypatch.setattr(wilson._Route, "walks_first", True)
    limit = wilson._RATES.seconds(edges=0, steps=8)
    monkeypatch.setattr(wilson._Route, "_is_worth_walking", lambda _, seconds: seconds < limit)
    monkeypatch.setattr(Multifrontal, "__call__", lambda *x: given_up.append(1) or eliminate(*x))
    draws = dpp.sample_many(kernel, draws=6000, method="wilson", rng=0)
    assert 1000 < len(given_up) < 5000
    assert_subset_law(draws, tree_law(edges, weights, 4)[0])


@pytest.mark.parametrize(
    ("graph", "spread"),
    [
        (nx.grid_2d_graph(40, 40), 5),
        (nx.grid_2d_graph(40, 40), 80),
        (nx.ladder_graph(6000), 0),
        (nx.barbell_graph(60, 1000), 0),
    ],
)
def test_graphs_that_hold_up_a_walk_take_no_walk(monkeypatch, graph, spread):
    monkeypatch.delattr(wilson, "_walk")
    edges, weights = wild(graph, spread)
    kernel = SpanningTree(edges, weights)
    tree = dpp.sample(kernel, method="wilson", rng=0)
    assert len(tree) == len(graph) - 1
    assert nx.is_tree(nx.Graph(edges[tree].tolist()))
    assert np.array_equal(tree, dpp.sample(kernel, method="wilson", rng=0))
    assert wilson._ROUTES[kernel].cost.seconds < 1


def test_a_slow_walk_that_no_bound_foresees_is_given_up():
    kernel = ForestRoots(nx.path_graph(10_000), 1e-8)
    assert wilson._Route(kernel._walked).walks_first
    dpp.sample(kernel, method="wilson", rng=0)
    assert "factors" in vars(wilson._ROUTES[kernel].elimination)


def test_a_graph_that_neither_route_can_draw_is_refused(monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.005")
    edges, weights = wild(nx.random_regular_graph(4, 2000, seed=0), 20)
    with pytest.raises(dpp.DPPError, match="closer together"):
        dpp.sample(SpanningTree(edges, weights))
    assert len(dpp.sample(SpanningTree(edges, weights**0.05))) == 1999


def test_a_large_grid_needs_no_matrix(monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.05")
    graph = nx.grid_2d_graph(60, 60, periodic=True)
    kernel = SpanningTree(graph)
    tree = nx.Graph(kernel.labels(dpp.sample(kernel, rng=0)))
    assert nx.is_tree(tree)
    assert set(tree) == set(graph)
    waves = 2 - 2 * np.cos(2 * np.pi * np.arange(60) / 60)
    counts = list(map(len, dpp.sample_many(ForestRoots(graph, 0.1), draws=100, rng=0)))
    assert_count_law(counts, 0.1 / (0.1 + waves[:, None] + waves).ravel())
    with pytest.raises(dpp.TooLargeError):
        theory.count_variance(kernel)


class Frame(dict):
    """All that is used of a DataFrame, with its columns in another order."""

    @property
    def columns(self):
        return list(self)[::-1]


def test_every_form_of_input_gives_the_same_kernel():
    rows = [(0, 1, 2.0), (0, 2, 1.0), (1, 2, 3.0), (2, 3, 1.0)]
    graph = nx.Graph()
    graph.add_weighted_edges_from(("abcd"[u], "abcd"[v], w) for u, v, w in rows)
    matrix, items = nx.to_scipy_sparse_array(graph), np.arange(4)
    expected = SpanningTree(np.array(rows)[:, :2], [2, 1, 3, 1])(items, items)
    named = [((u, 0), (v, 0), w) for u, v, w in rows]
    for form in (
        rows,
        named,
        Frame(zip(("Source", "target", "weight"), zip(*rows, strict=True), strict=True)),
        graph.edges(data=True),
        graph,
        nx.MultiGraph(graph),
        matrix,
        sparse.tril(matrix),
    ):
        assert SpanningTree(form)(items, items) == pytest.approx(expected)
    assert SpanningTree(nx.MultiGraph(graph)).labels([3]) == [("c", "d", 0)]
    graph.add_node("alone")
    kernel = ForestRoots(graph, 1e-3, "weight")
    assert "alone" in kernel.labels(dpp.sample(kernel, rng=0))
    assert dpp.sample(SpanningTree(nx.empty_graph(3))).tolist() == []


@pytest.mark.parametrize(
    ("edges", "weights", "message"),
    [
        (EDGES, -WEIGHTS, "at least 0"),
        (EDGES, [1, 2], "each of 11 edges"),
        (np.ones((4, 4)), None, "csr_array"),
        ([(0, 0.5)], None, "whole numbers"),
        ([("a", None)], None, "name each vertex"),
        ([], None, "at least one vertex"),
        (nx.DiGraph([(0, 1)]), None, "undirected"),
        (nx.path_graph(3), "length", "lacks it"),
        (sparse.csr_array([[0, 1], [2, 0]]), None, "symmetric"),
    ],
)
def test_bad_graphs(edges, weights, message):
    with pytest.raises(dpp.InputError, match=message):
        SpanningTree(edges, weights)


def test_the_command_announces_a_long_draw(tmp_path, monkeypatch):
    path = tmp_path / "roads.csv"
    path.write_text("source,target\na,b\nb,c\n")
    assert "will take" not in run("graph", path).err
    monkeypatch.setattr("dppcore.support.progress.LONG_SECONDS", 0.0)
    for options in ([], ["--roots", 1]):
        assert "will take about" in run("graph", path, *options).err


def test_edge_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roads.csv").write_text("road;from;to;weight\nA;=x;b;1,5\nB;b;c;2\nC;c;=x;0\nD;d;e;1\n")
    result = run("graph", "roads.csv")
    assert result.out.splitlines()[1:] == ["A;'=x;b;1,5", "B;b;c;2", "D;d;e;1"]
    assert "2 components" in result.err
    assert len(run("graph", "roads.csv", "--roots", 1e9, "--seed", 0).rows) == 6
    assert run("sample", "spanning-tree", "--edges", "roads.csv").rows[1:] == [["0"], ["1"], ["3"]]
    Path("gap.csv").write_text("source,target,weight\na,b,\nb,c,1\nC,a,2\nc,d,1\n")
    assert_refused(run("graph", "gap.csv"), "line 2, column 'weight'")
    Path("case.csv").write_text("source,target\na,b\nB,c\n")
    assert "'B' and 'b'" in run("graph", "case.csv").err
    Path("bare.csv").write_text("a,b\nb,c\n")
    assert_refused(run("graph", "bare.csv"), "--no-header")
    assert len(run("graph", "bare.csv", "--no-header").rows) == 3
