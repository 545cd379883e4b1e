"""Spanning trees and forests, against enumeration and the matrix-tree theorem."""

import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import dppcore as dpp
from commands import assert_refused, run
from dppcore import theory
from dppcore_finite import condition
from dppcore_graphs import ForestRoots, SpanningTree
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
    assert_probability([1 in x for x in dpp.sample_many(kernel, draws=500, rng=0)], 0.25)
    with pytest.raises(dpp.NotApplicableError, match="heavy edges"):
        dpp.sample(kernel, method="wilson")
    assert len(dpp.sample(ForestRoots(edges, 1e-14), rng=0)) == 1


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


def test_edge_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roads.csv").write_text("road;from;to;weight\nA;=x;b;1,5\nB;b;c;2\nC;c;=x;0\nD;d;e;1\n")
    result = run("graph", "roads.csv")
    assert [row[:2] for row in result.rows[1:]] == [["A", "'=x"], ["B", "b"], ["D", "d"]]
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
