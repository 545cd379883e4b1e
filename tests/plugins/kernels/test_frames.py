"""Indexes, labels and types of other libraries' objects in select, surveys and graphs."""

import datetime
import itertools
import re

import narwhals
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from scipy import sparse

import dppcore as dpp
from dppcore_finite import LEnsemble, rerank, select
from dppcore_graphs import ForestRoots, SpanningTree
from dppcore_survey import design, design_variance, horvitz_thompson

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.uniform(1, 2, (8, 4)), columns=list("abcs")).assign(g=list("xxxyyyyy"))
SORTED = pd.DataFrame({"s": [4.0, 3, 2, 1], "y": [40.0, 30, 20, 10]}).sort_values("s")
DAYS = pd.Series(pd.to_datetime("2020-01-01") + pd.to_timedelta(FRAME.a.rank(), "D"))


def advised(call, pattern, **names):
    """The value of what the call's error tells the user to type."""
    with pytest.raises(dpp.InputError, match=pattern) as refusal:
        call()
    return eval(re.search(pattern, str(refusal.value))[0], names | {"numpy": np})


def chances(kernel):
    return kernel.diagonal(kernel.domain.indices).tolist()


def variance(**options):
    return design_variance(design(FRAME.s, 4, **options), FRAME.b)


def edges_of(frame):
    ends = {"source": [0, 0, 0, 1, 1, 2, 3, 4], "target": [1, 2, 3, 2, 4, 3, 4, 0]}
    return pd.DataFrame(ends, index=frame.index)


BESIDE_A_FRAME = {
    "scores": lambda f, x: rerank(f[["a", "b"]], x, 3).tolist(),
    "quality": lambda f, x: select(f[["a", "b"]], 3, quality=x**9, greedy=True).tolist(),
    "strata": lambda f, x: chances(design(f.s, 4, strata=x > 1.7)),
    "order_by": lambda f, x: design_variance(design(f.s, 4, order_by=x), f.b),
    "values": lambda f, x: design_variance(design(f.s, 4), x),
    "weights": lambda f, x: chances(SpanningTree(edges_of(f), x)),
}


@pytest.mark.parametrize("name", BESIDE_A_FRAME)
def test_a_series_is_matched_to_its_frame_by_index(name):
    call = BESIDE_A_FRAME[name]
    expected = call(FRAME, FRAME.c.to_numpy())
    assert call(FRAME, FRAME.c.sort_values().to_numpy()) != expected
    named = FRAME.set_axis(list("qrstuvwx"))
    for frame in (FRAME, named, FRAME.set_index(["g", "a"], drop=False)):
        assert call(frame, frame.c.sort_values()) == expected
    assert call(named, FRAME.c) == call(FRAME, named.c) == expected
    repeated = FRAME.set_index("g")
    assert call(repeated, repeated.c) == expected
    for frame, column in ((named, named.c.rename(str.upper)), (repeated, repeated.c[::-1])):
        with pytest.raises(dpp.InputError, match=f"{name} must have the index"):
            call(frame, column)
        assert call(frame, column.to_numpy()) == call(FRAME, column.to_numpy())


def test_a_numbered_series_beside_a_shuffled_frame_is_refused_with_both_ways_out():
    frame, scores = FRAME[["a", "b"]][::-1], FRAME.c
    best = int(scores.argmax())
    for advice, row in ((r"scores\.to_numpy\(\)", best), (r"scores\.loc\[\S+\]", 7 - best)):
        mended = advised(lambda: rerank(frame, scores, 1), advice, scores=scores, frame=frame)
        assert rerank(frame, mended, 1).tolist() == [row]


def test_a_square_frame_is_matched_across_and_down():
    matrix = pd.DataFrame(FRAME[list("abcs")].cov() + np.eye(4))
    expected = chances(LEnsemble(matrix.to_numpy()))
    assert chances(LEnsemble(matrix[list("sbac")])) == expected
    assert len(select(matrix[list("sbac")], 2, metric="precomputed")) == 2
    matrix = pd.DataFrame(matrix.to_numpy())[::-1]
    mended = advised(lambda: LEnsemble(matrix), r"matrix\[\S+\]", matrix=matrix)
    assert chances(LEnsemble(mended)) == pytest.approx(expected[::-1])


@pytest.mark.parametrize("labels", [[3, 2, 1, 0], [1, 2, 3, 0], [0, 1, 2, 3], [7, 0, 2, 9], "wxyz"])
def test_no_way_to_look_up_a_sample_gives_a_wrong_total(labels):
    frame = SORTED.set_axis(list(labels))
    plan, column = design(frame.s, 2), frame.y
    for sample in map(list, itertools.permutations(range(4), 2)):
        assert horvitz_thompson(plan, sample, column.iloc[sample]).total == pytest.approx(100)
        wrong = [column.iloc[sample[::-1]]] if {*column.index[sample]} != {0, 1} else []
        for values in wrong + ([column.loc[sample]] if {*sample} <= {*labels} else []):
            try:
                total = horvitz_thompson(plan, sample, values).total
            except dpp.InputError as error:
                mended = eval(str(error).split()[-1], {"column": column, "sample": sample})
                total = horvitz_thompson(plan, sample, mended).total
            assert total == pytest.approx(100)


def test_the_advice_on_a_sample_s_values_works():
    plan, names = design(SORTED.s.to_numpy(), 2), {"column": SORTED.y, "sample": [0, 3]}
    for values, advice in ((SORTED.y, r"column\.iloc\S+"), (SORTED.y.iloc[[0, 3]], r"column\.\S+")):
        mended = advised(lambda x=values: horvitz_thompson(plan, [0, 3], x), advice, **names)
        assert horvitz_thompson(design(SORTED.s, 2), [0, 3], mended).total == pytest.approx(100)
    fresh = pd.Series([10.0, 40.0])
    assert horvitz_thompson(design(SORTED.s, 2), [0, 3], fresh).total == pytest.approx(100)


@pytest.mark.parametrize(
    "dates",
    [DAYS, DAYS.dt.tz_localize("UTC"), DAYS.dt.date, DAYS.dt.to_period("D"), DAYS - DAYS[0]],
)
def test_a_design_is_ordered_by_dates(dates):
    assert variance(order_by=dates) == variance(order_by=FRAME.a)
    both = variance(order_by=FRAME[["a", "c"]])
    assert variance(order_by=pd.DataFrame({"day": dates, "c": FRAME.c})) == both
    columns = [dates, FRAME.c]
    rows = advised(lambda: variance(order_by=columns), r"list\(zip.*", columns=columns)
    assert variance(order_by=rows) == both
    with pytest.raises(dpp.InputError, match=r"order_by must not be missing, got \w+ in row 2"):
        variance(order_by=dates.mask(FRAME.index == 2))


def test_polars_dates_and_labels():
    days = [datetime.date(2020, 1, int(x)) for x in FRAME.a.rank()]
    frame = pl.DataFrame({"day": days, "c": FRAME.c.tolist(), "g": FRAME.g.tolist()})
    assert variance(order_by=frame["day", "c"]) == variance(order_by=FRAME[["a", "c"]])
    assert variance(strata=frame["g"].cast(pl.Categorical)) == variance(strata=FRAME.g)
    ids = pl.DataFrame({"id": [2**62 + (x == "x") for x in FRAME.g], "same": [0.5] * 8})
    assert variance(strata=ids) == variance(strata=FRAME.g)


def test_counts_by_stratum_may_list_an_unused_category():
    strata = FRAME.g.astype(pd.CategoricalDtype(list("xyz")))
    counts = strata.value_counts() // 2
    assert sum(chances(design(FRAME.s, counts, strata=strata))) == pytest.approx(3)
    table = pl.DataFrame({"g": counts.index.tolist(), "count": counts.tolist()})
    assert sum(chances(design(FRAME.s, table, strata=strata))) == pytest.approx(3)
    for wrong in (counts + 1, counts[:1], pd.concat([counts, counts])):
        with pytest.raises(dpp.InputError, match="one entry for each stratum"):
            design(FRAME.s, wrong, strata=strata)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_vectors_is_rows_and_one_of_text_is_named(library):
    vectors = FRAME[["a", "b"]].to_numpy()
    expected = rerank(FRAME[["a", "b", "c"]], FRAME.s, 4).tolist()
    frame = library.DataFrame({"v": list(vectors), "c": FRAME.c.tolist()})
    assert rerank(frame, FRAME.s, 4).tolist() == expected
    assert np.array_equal(rerank(frame["v"], FRAME.s, 4), rerank(vectors, FRAME.s, 4))
    for cells in (FRAME.g.tolist(), DAYS.dt.date.tolist()):
        with pytest.raises(dpp.InputError, match="column 'g' of data must hold numbers; drop"):
            select(library.DataFrame({"c": FRAME.c.tolist(), "g": cells}), 2)
    with pytest.raises(dpp.InputError, match="rows of one length"):
        select(library.Series([[1.0], [1.0, 2.0]]), 1)


def test_a_type_that_numpy_lacks_is_refused():
    column = pl.Series([1, 2, 9], dtype=pl.Int128)
    with pytest.raises(dpp.InputError, match=r"data must convert to a NumPy array.*cast it"):
        select(column, 2)
    assert len(select(column.cast(pl.Int64), 2)) == 2


def test_a_lazy_frame_is_collected_by_its_owner():
    data = pl.DataFrame(np.eye(3)).lazy()
    assert len(select(advised(lambda: select(data, 2), r"data\.collect\(\)", data=data), 2)) == 2


def test_a_multigraph_s_keys_are_no_weights():
    graph = nx.MultiGraph([(0, 1), (1, 2), (1, 2, {"weight": 3})])
    for edges in (graph.edges, graph.edges(keys=True)):
        assert chances(SpanningTree(edges)) == pytest.approx([1, 0.5, 0.5])
        assert SpanningTree(edges).labels([2]) == [(1, 2, 1)]
    for keys in (True, False):
        for edges in (
            graph.edges(keys=keys, data=True),
            graph.edges(data="weight", default=1, keys=keys),
        ):
            assert chances(SpanningTree(edges)) == pytest.approx([1, 0.25, 0.75])
    edges = list(graph.edges)
    weights = advised(lambda: SpanningTree(edges), r"\[row.*\]", edges=edges)
    assert chances(SpanningTree(edges, weights)) == pytest.approx([0, 0, 1])


def test_weights_may_be_labelled_by_their_edges():
    graph, weights = nx.cycle_graph(3), pd.Series({(2, 1): 0, (0, 1): 1, (0, 2): 1})
    assert chances(SpanningTree(graph, weights)) == pytest.approx([1, 1, 0])
    weights = weights.rename({2: 5}, level=0)
    mended = advised(lambda: SpanningTree(graph, weights), r"weights\.to\S+", weights=weights)
    assert chances(SpanningTree(graph, mended)) == pytest.approx([0, 1, 1])


@pytest.mark.parametrize("big", [2**53 + 1, 2**63, 2**64 - 1])
def test_a_long_vertex_is_labelled_as_given(big):
    rows = [(big, 1), (1, big - 1)]
    array = np.array(rows, dtype=np.uint64)
    columns = {"source": array[:, 0], "target": array[:, 1], "weight": [0.5, 2.0]}
    for edges in (rows, array, list(array), pd.DataFrame(columns), pl.DataFrame(columns)):
        assert SpanningTree(edges).labels([0, 1]) == rows
    assert SpanningTree([(big, -1)]).labels([0]) == [(big, -1)]


@pytest.mark.parametrize("gap", [pd.NA, None, np.nan, np.ma.masked, pd.NaT])
def test_an_edge_with_a_gap_is_refused(gap):
    for last in ((2, 0, gap), (2, gap, 1.0)):
        rows = [(0, 1, 1.0), (1, 2, 2.0), last]
        for edges in (rows, pd.DataFrame(rows, columns=["u", "v", "weight"], dtype=object)):
            with pytest.raises(dpp.InputError, match=r"edges|weights"):
                ForestRoots(edges, 1)


def test_the_advice_on_graphs_works():
    import scipy

    matrix = np.triu(np.ones((4, 4)), 1)
    mended = advised(lambda: SpanningTree(matrix), r"scipy\.\S+", matrix=matrix, scipy=scipy)
    assert chances(SpanningTree(mended)) == pytest.approx([0.5] * 6)
    matrix = sparse.csr_array(matrix + matrix.T / 2)
    mended = advised(lambda: SpanningTree(matrix), r"matrix\.max\S+", matrix=matrix)
    assert chances(SpanningTree(mended)) == pytest.approx([0.5] * 6)
    graph = nx.DiGraph([(0, 1)])
    assert chances(
        SpanningTree(advised(lambda: SpanningTree(graph), r"graph\.to\S+", graph=graph))
    ) == pytest.approx([1])
    ends = np.array([[-5, 7], [7, 2**60]])
    mended = advised(lambda: ForestRoots(ends, 1), r"numpy\.unique.*", ends=ends)
    assert ForestRoots(mended, 1).domain == dpp.Items(3)


@pytest.mark.parametrize("index", [None, "id"])
def test_an_index_that_arrow_stored_is_no_feature(index):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
    frame = frame[frame["a"] > 0].rename_axis(index)
    table, expected = pa.Table.from_pandas(frame), select(frame, 6, greedy=True).tolist()
    assert table.num_columns == 3
    for form in (table, narwhals.from_native(table), pl.from_arrow(table))[: 2 if index else 3]:
        assert select(form, 6, greedy=True).tolist() == expected


def test_the_labels_of_xarray_and_narwhals_count():
    rng, labels = np.random.default_rng(0), list("abcdefgh")
    frame = pd.DataFrame(rng.normal(size=(8, 3)), index=labels)
    scores, alike = pd.Series(rng.random(8), index=labels), frame @ frame.T
    expected = rerank(frame.to_numpy(), scores.to_numpy(), 5).tolist()
    for wrap in (xarray.DataArray, lambda x: narwhals.from_native(x, allow_series=True)):
        assert rerank(frame, wrap(scores[::-1]), 5).tolist() == expected
        assert rerank(wrap(frame), scores[::-1], 5).tolist() == expected
        assert np.array_equal(
            select(wrap(alike[labels[::-1]]), 3, metric="precomputed", greedy=True),
            select(alike, 3, metric="precomputed", greedy=True),
        )


def test_a_raster_follows_the_coordinates_of_a_data_array():
    x, y = np.array([0.5, 1.5, 2.5]), np.array([0.5, 1.5])
    grid = xarray.DataArray(x + 10 * y[:, None], coords={"y": y, "x": x})
    for form in (grid, grid[::-1], grid[:, ::-1], grid.T):
        assert dpp.Raster(form, (0, 0), (3, 2))([[0.5, 1.5], [2.5, 0.5]]).tolist() == [15.5, 7.5]
