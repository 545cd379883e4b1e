"""Tables and graphs as pandas, NumPy, NetworkX and SciPy write them."""

import json
import shlex
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import shapely
from scipy import sparse

from commands import assert_refused, succeed, typed
from dppcore.io import read_table, shape_centers
from dppcore_finite import rerank, select

VECTORS = np.random.default_rng(0).normal(size=(12, 20)).round(5)
SAVERS = {
    "csv": lambda frame, name: frame.to_csv(name, index=False),
    "txt": lambda frame, name: frame.to_csv(name, index=False, sep=";", decimal=","),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "json": lambda frame, name: frame.to_json(name, orient="records"),
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text):
    Path("in").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")


def vertices(options=""):
    return sorted(x for (x,) in succeed(f"graph in --roots 1e12 {options}").rows[1:])


def picked(options=""):
    return [int(x) for (x,) in succeed(f"select in --size 4 --indices {options}").rows[1:]]


def save(kind, **columns):
    SAVERS[kind](pd.DataFrame(columns), f"in.{kind}")
    Path(f"in.{kind}").replace("in")


@pytest.mark.parametrize("kind", SAVERS)
def test_whole_numbers_that_a_gap_made_floats_are_the_same_labels(kind):
    save(kind, source=[1, 2, 3, 1], target=[2, 3, 1, None])
    assert vertices("--skip-missing") == ["1", "2", "3"]
    save(kind, zone=[1, 1, 2, 2, 2, None], u=[0.5, 1, 2, 3, 4.5, 6])
    options = "--greedy --skip-missing --group-column zone"
    assert picked(f"{options} --quota 1=1") == picked(f"{options} --quota 1.0=1")
    assert sum(row < 2 for row in picked(f"{options} --quota 1=1")) == 1


def test_numbers_are_joined_and_codes_are_not():
    write("zone,n / 2,1 / 2.0,1 / 2.00,1 / 2.000000e+00,1 / 1e+05,1 / 100000,1")
    assert read_table("in").labels("zone") == ["2"] * 4 + ["100000"] * 2
    assert "count as one label" in succeed("survey in -n 2 --strata-column zone").err
    codes = ["1.1", "1.10", "7", "007", "1", "1.000", "1e5", "100000"]
    write("zone,n / " + " / ".join(f"{code},1" for code in codes))
    assert read_table("in").labels("zone") == codes
    assert succeed("survey in -n 8 --strata-column zone").err.count("as different labels") == 3


@pytest.mark.parametrize("end", ["6.177001699582935e+17", "1.23457E+11"])
def test_an_id_that_was_rounded_is_refused(end):
    write(f"source,target / 1,2 / 2,{end}")
    assert_refused(typed("graph in"), f"line 3, column 'target': '{end}' has lost")


def test_na_is_a_gap_among_numbered_labels_and_noted_among_words():
    write("source,target / 1,2 / 2,NA / 3,NA")
    assert_refused(typed("graph in"), "2 of 3 rows have a gap")
    assert_refused(typed("sample spanning-tree --edges in"), "remove the row")
    with Path("in").open("wb") as file:
        np.save(file, [[1, 2], [2, np.nan]])
    assert_refused(typed("graph in"), "1 of 2 rows has a gap")
    write("source,target / ZA,NA")
    assert "'NA' counts as a label" in succeed("graph in").err


@pytest.mark.parametrize(
    ("content", "command"),
    [
        ("elm,fir / ash,oak / oak,yew", "graph in"),
        ('"elm","fir" / "ash","oak" / "oak","yew"', "graph in"),
        ("Ann / Bob / Eve", "survey in -n 2"),
        ("Ann,NA / Bob,3 / Eve,4", "survey in -n 2"),
    ],
)
def test_a_header_that_is_a_guess_is_noted(content, command):
    write(content)
    assert "pass --no-header" in succeed(command).err
    assert "header" not in succeed(f"{command} --header").err
    assert len(read_table("in", header=False)) == 3


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("# roads, of 2020 / source,target / 1a,2a / 2a,3a", ""),
        ("Exported,today / source,target / 1a,2a / 2a,3a", ""),
        ("# source,target / 1a,2a / 2a,3a", ""),
        ('[["source", "target"], ["1a", "2a"], ["2a", "3a"]]', ""),
        ('[["1a", "2a"], ["2a", "3a"]]', ""),
        ("% sym unweighted / % 2 3 / 1a 2a / 2a 3a", "--delimiter space --no-header"),
        ("% sym positive / % 2 3 / 1a 2a 1 / % last / 2a 3a 2", ""),
    ],
)
def test_titles_and_headers_are_no_edges(content, options):
    write(content)
    assert vertices(options) == ["1a", "2a", "3a"]


@pytest.mark.parametrize("gap", [" ", "\t"])
@pytest.mark.parametrize("weight", ["", " 1", " 1 99"])
def test_konect_comments(gap, weight):
    write("% sym unweighted / % 2 3 3 / " + f"1 2{weight}\n2 3{weight}".replace(" ", gap))
    assert vertices("--columns 1,2") == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 / 2 1 / 2 3", "1 edges are also listed in reverse"),
        ("3 2 / 1 2 / 2 3", "it counts"),
        ("0,1 / 5,6 / 6,7", "pandas' header"),
        ("1,2 / 2,#REF! / 3,4 / 4,5 / 5,6", "'#REF!' counts as a label"),
        ("from,to / oak,elm / oak.,fir", "'oak' and 'oak.'"),
    ],
)
def test_doubtful_edges_are_noted(content, message):
    write(content)
    assert message in succeed("graph in").err


def test_a_first_array_with_a_number_is_no_header():
    write('[["hub", 1], [1, 2], [2, 3]]')
    assert vertices() == ["1", "2", "3", "hub"]


def test_an_adjacency_matrix_is_not_three_edges():
    write("0,1,1 / 1,0,1 / 1,1,0")
    assert_refused(typed("graph in"), "adjacency matrix")
    assert vertices("--columns 1,2") == ["0", "1"]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("names", ["abc", [0, 1, 2], [(0, 0), (0, 1), (1, 1)]])
def test_the_edge_lists_of_networkx(names, delimiter):
    a, b, c = names
    graph = nx.Graph([(a, b), (b, c, {"weight": np.float64(2.5), "source": "a, b"})])
    nx.write_edgelist(graph, "in", delimiter=delimiter)
    assert vertices() == list(map(str, names))
    assert read_table("in").numbers("weight").tolist() == [1, 2.5]


def test_other_files_of_networkx():
    graph = nx.path_graph("abc")
    write(json.dumps(nx.node_link_data(graph, edges="links")))
    assert vertices() == list("abc")
    nx.write_edgelist(graph, "in", data=False)
    assert_refused(typed("graph in"), "--delimiter space, and --no-header")
    assert vertices("--delimiter space --no-header") == list("abc")
    nx.write_edgelist(nx.path_graph(["Le Mans", "Tours"]), "in")
    assert_refused(typed("graph in"), "names without spaces")


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market(symmetry):
    matrix = np.array([[0, 0.5, 0], [0.5, 0, 2], [0, 2, 0]])
    scipy.io.mmwrite("a.mtx", sparse.coo_array(matrix), symmetry=symmetry)
    assert succeed("graph a.mtx").rows[1:] == [["2", "1", "0.5"], ["3", "2", "2.0"]]
    assert_refused(typed("select a.mtx --size 2"), "sparse matrix")
    scipy.io.mmwrite("b.mtx", matrix, symmetry=symmetry)
    assert np.array_equal(read_table("b.mtx").matrix(), matrix)
    write(Path("a.mtx").read_text().rstrip().rpartition("\n")[0])
    assert_refused(typed("graph in"), "not a readable Matrix Market")


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize(
    "spell",
    [
        str,
        repr,
        lambda x: np.array2string(x, max_line_width=999),
        lambda x: str(list(x)),
        lambda x: str(tuple(x.tolist())),
        lambda x: str(x[None]),
        lambda x: repr(x.astype(np.float32)),
    ],
)
def test_printed_vectors_are_embeddings(spell, alone, header):
    columns = {} if alone else {"text": list("abcdefghijkl")}
    frame = pd.DataFrame(columns | {"vector": list(map(spell, VECTORS))})
    frame.to_csv("in", index=False, header=header)
    assert picked("--greedy") == select(VECTORS, 4, greedy=True).tolist()


@pytest.mark.parametrize(
    "spell", [str, repr, lambda x: str(x.tolist())[:47] + "...", lambda x: str(x.tolist())[:999]]
)
def test_a_vector_that_was_printed_in_part_is_refused(spell):
    save("csv", year=range(12), vector=[spell(np.tile(x, 60)) for x in VECTORS])
    assert_refused(typed("select in --size 2"), "cut short")


@pytest.mark.parametrize("gap", [" ", ",", ", "])
def test_a_list_without_brackets(gap):
    save("csv", year=range(12), vector=[gap.join(map(str, x)) for x in VECTORS])
    assert picked("--greedy") == select(VECTORS, 4, greedy=True).tolist()


def test_one_list_on_each_line():
    write(" / ".join(map(json.dumps, VECTORS.tolist())))
    assert np.array_equal(read_table("in").matrix(), VECTORS)


def test_word2vec():
    words = ["the", ",", "#", "%", '"', "1", "a;b", "of", "'s", "-", "to", "total"]
    lines = (" ".join(map(str, [word, *x])) for word, x in zip(words, VECTORS, strict=True))
    write("12 20 / " + " \n".join(lines))
    assert read_table("in").texts(0) == words
    assert picked("--greedy") == select(VECTORS, 4, greedy=True).tolist()


@pytest.mark.parametrize("units", [",-,-", ",m,-", "-,-,-", "-,[-],[-]"])
def test_a_row_of_units(units):
    write(f"name,u,v / {units} / a,1,2 / b,2,3")
    assert read_table("in").texts(0) == ["a", "b"]


def test_ids_are_not_compared():
    ids = ["Unnamed: 0", "FID", "OBJECTID_1", "ogc_fid", "userId", "ID", "__index_level_0__"]
    save("csv", **dict.fromkeys([*ids, "acid", "lipid", "row_width"], VECTORS[:, 0]))
    assert "3 columns: acid, lipid, row_width" in succeed("select in --size 2").err
    save("csv", No=range(12), u=VECTORS[:, 0])
    assert "counts the rows" in succeed("select in --size 2").err
    write("id,a,b / 1,2,0 / 2,0,2")
    assert read_table("in").matrix().tolist() == [[2, 0], [0, 2]]
    for content in ("row,col / 1,2", "from_id,to_id / 1,2", "row / 1 / 2"):
        write(content)
        assert read_table("in").matrix().ravel().tolist() == [1, 2]


def write_map(points, **attributes):
    features = [
        {"type": "Feature", "properties": {"FID": i} | attributes, "geometry": x.__geo_interface__}
        for i, x in enumerate(points)
    ]
    write(json.dumps({"type": "FeatureCollection", "features": features}))


def test_select_compares_the_positions_of_a_map():
    points = VECTORS[:, :2] * [1000, 100] + 5000
    expected = select(points, 4, greedy=True, standardize=False).tolist()
    write_map(shapely.points(points))
    assert picked("--greedy") == expected
    write_map(shapely.buffer(shapely.points(points), 1), height=2)
    assert picked("--greedy --columns geometry") == expected


def test_distances_between_degrees_are_kilometres():
    write_map(shapely.points([[179.5, 60], [-179.5, 60], [179.5, 61]]))
    first, *others = shape_centers(read_table("in"), "geometry", print)
    assert np.linalg.norm(others - first, axis=1) == pytest.approx([55.6, 111.2], rel=1e-3)


def test_a_score_of_minus_infinity_is_no_gap():
    scores = np.where(np.arange(12) % 3, VECTORS[:, 0], -np.inf)
    save("csv", score=scores, vector=VECTORS.tolist())
    expected = rerank(VECTORS, scores, 4, diversity=0.5).tolist()
    assert picked("--quality-column score --diversity 0.5") == expected


EDGES = np.array([[1, 2], [2, 3]])
FRAME, PATH = pd.DataFrame(EDGES, columns=["source", "target"]), nx.Graph(EDGES.tolist())


def to_database(name):
    with closing(sqlite3.connect(name)) as connection:
        FRAME.to_sql("NAME", connection, index=False)


@pytest.mark.parametrize(
    ("name", "saver"),
    [
        ("a.feather", FRAME.to_feather),
        ("a.dta", lambda name: FRAME.to_stata(name, write_index=False)),
        ("a.db", to_database),
        ("a.mat", lambda name: scipy.io.savemat(name, {"NAME": EDGES})),
        ("a.npz", lambda name: np.savez(name, NAME=EDGES)),
        ("a.graphml", lambda name: nx.write_graphml(PATH, name)),
        ("a.gexf", lambda name: nx.write_gexf(PATH, name)),
        ("a.gml", lambda name: nx.write_gml(PATH, name)),
        ("a.net", lambda name: nx.write_pajek(PATH, name)),
    ],
)
def test_the_line_that_converts_another_format_works(name, saver, monkeypatch):
    saver(name)
    assert_refused(result := typed(f"graph {name}"), "convert it with: python -c")
    monkeypatch.setattr(sys, "argv", ["-c", name])
    exec(shlex.split(result.err.split("with: ")[1])[2], {})
    next(Path().glob("table.*")).replace("in")
    assert vertices() == ["1", "2", "3"]
