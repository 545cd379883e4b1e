import collections
import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

import dppcore as dpp
from dppcore_finite import select
from dppcore_finite.rows import cholesky, draw, greedy
from laws import assert_mean, assert_subset_law, likelihood_law, normalised

RANDOM = np.random.default_rng(0)
GRID = np.indices((32, 32)).reshape(2, -1).T
LARGE = RANDOM.random((100_000, 2))


@pytest.mark.slow
def test_the_law_is_the_stated_l_ensemble():
    data, quality = RANDOM.normal(size=(5, 2)), np.array([1, 2, 0.5, 1, 0])
    similarity = np.exp(-((data[:, None] - data) ** 2).sum(axis=2) / (2 * 1.3**2)) + 1e-6 * np.eye(
        5
    )
    law = normalised(likelihood_law(similarity * np.outer(quality, quality)), lambda s: len(s) == 2)
    rng = np.random.default_rng(1)
    assert_subset_law(
        [
            select(data, 2, quality=quality, bandwidth=1.3, standardize=False, rng=rng)
            for _ in range(1000)
        ],
        law,
    )


@pytest.mark.slow
@pytest.mark.parametrize("data", [GRID, LARGE[:10_000]], ids=["exact", "chain"])
def test_close_pairs_are_under_half_as_common_as_among_random_rows(data):
    scaled, rng = data / np.ptp(data), np.random.default_rng(2)
    close = KDTree(scaled).count_neighbors(KDTree(scaled), 0.06) - len(data)
    at_random = math.comb(60, 2) * close / (len(data) * (len(data) - 1))
    found = [(pdist(scaled[select(data, 60, rng=rng)]) < 0.06).sum() for _ in range(20)]
    assert np.mean(found) < 0.5 * at_random


@pytest.mark.slow
def test_a_large_table_gives_sorted_indices():
    chosen = select(LARGE, 60, rng=2)
    assert (chosen.dtype, len(chosen)) == (np.int64, 60)
    assert np.all(np.diff(chosen) > 0)


def test_every_row_can_be_reached():
    data = RANDOM.normal(size=(100, 5))
    assert len(np.unique([select(data, 10, rng=seed) for seed in range(250)])) == 100


def test_a_rare_cluster_is_found_in_a_large_table():
    data = np.vstack([RANDOM.normal(size=(20_000, 3)), RANDOM.normal(size=(20, 3)) + 30])
    assert select(data, 40, rng=3).max() >= 20_000


@pytest.mark.parametrize(
    "data",
    [
        RANDOM.normal(size=(100, 3)),
        np.ones((30, 2)),
        np.repeat(np.eye(2), 1000, axis=0),
        np.arange(12.0) * 1e300,
    ],
)
def test_low_rank_and_repeated_rows_just_work(data):
    assert len(set(select(data, 10, rng=4))) == 10


@pytest.mark.parametrize("rows", [300, 3000])
def test_forced_rows_and_the_greedy_choice(rows):
    labels = np.minimum(RANDOM.geometric(0.25, rows), 12) - 1
    data = 10 * np.eye(12)[labels] + RANDOM.normal(size=(rows, 12))
    assert {5, 6} <= set(select(data, 12, include=[5, 6], rng=0))
    chosen = select(data, 12, include=[5], greedy=True, standardize=False, rng=0)
    assert 5 in chosen
    assert len(set(labels[chosen])) == len(set(labels))


def test_units_do_not_matter():
    data = RANDOM.normal(size=(80, 3))
    assert np.array_equal(
        select(data, 8, rng=5), select(data * [1e-6, 1, 1e9] + [0, 1e3, 0], 8, rng=5)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 9}, "at most 4"),
        ({"data": [[1, np.nan], [0, 1]]}, "finite"),
        ({"quality": [1, -1, 1, 1]}, "row 1"),
        ({"quality": [1]}, "each of 4"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dpp.InputError, match=message):
        select(**({"data": np.eye(4), "size": 2} | options))


def gaussian(x, y):
    return np.exp(-cdist(x, y, "sqeuclidean") / 2)


def cosine(x, y):
    return 1 - cdist(x, y, "cosine")


def plain_greedy(matrix, size, start=()):
    chosen = list(start)
    while len(chosen) < size:
        others = np.setdiff1d(np.arange(len(matrix)), chosen)
        volumes = [np.linalg.slogdet(matrix[np.ix_(*[[*chosen, i]] * 2)])[1] for i in others]
        chosen.append(others[np.argmax(volumes)])
    return chosen


@pytest.mark.parametrize(
    ("metric", "formula"),
    [
        ("euclidean", gaussian),
        ("cosine", cosine),
        ("tanimoto", lambda x, y: 1 - cdist(x > 0, y > 0, "jaccard")),
    ],
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_greedy_picks_raise_the_determinant_most(metric, formula, form):
    rng = np.random.default_rng(0)
    data, quality = (rng.random((40, 30)) < 0.4) * 1.0, rng.uniform(1, 2, 40)
    matrix = (formula(data, data) + 1e-6 * np.eye(40)) * np.outer(quality, quality)
    expected = plain_greedy(matrix, 8, [3, 9])
    options = {"quality": quality, "include": [9, 3], "greedy": True, "sort": False}
    units = {"bandwidth": 1, "standardize": False} if metric == "euclidean" else {}
    assert select(form(data), 8, metric=metric, **options, **units).tolist() == expected
    assert select(data, 8, metric=formula, **options).tolist() == expected
    assert (
        select(form(formula(data, data)), 8, metric="precomputed", **options).tolist() == expected
    )


@pytest.mark.parametrize("case", ["far apart", "sparse"])
def test_a_bandwidth_gives_the_stated_gaussian(case):
    rng = np.random.default_rng(0)
    data, quality = rng.normal(size=(40, 3)), rng.uniform(1, 2, 40)
    if case == "far apart":  # so far that inner products would lose the distances
        data[20:] += 1e9
        given, scaled = data, data
    else:
        given, scaled = sparse.csr_array(data * [1, 10, 100]), data / data.std(axis=0)
    matrix = (gaussian(scaled, scaled) + 1e-6 * np.eye(40)) * np.outer(quality, quality)
    options = {"quality": quality, "bandwidth": 1, "standardize": case == "sparse", "sort": False}
    assert select(given, 12, greedy=True, **options).tolist() == plain_greedy(matrix, 12)


def test_looking_ahead_does_not_change_the_picks(monkeypatch):
    data = RANDOM.normal(size=(3000, 12))
    plain = select(data, 120, greedy=True, sort=False)
    monkeypatch.setattr(greedy, "_LOOKAHEAD_FROM", 0)
    assert np.array_equal(select(data, 120, greedy=True, sort=False), plain)


def test_a_function_is_asked_for_one_column_a_pick_and_may_take_texts():
    words, asked = np.array([f"{i:b}" for i in range(2000)]), []

    def same_length(x, y):
        asked.append(len(x) * len(y))
        return np.char.str_len(x)[:, None] == np.char.str_len(y)

    assert len(set(map(len, words[select(words, 11, metric=same_length, greedy=True)]))) == 11
    assert sum(asked) < (11 + 16 + 2) * 2000  # and small blocks for the diagonal


def test_the_first_pass_draws_each_row_in_proportion_to_its_residual(monkeypatch):
    monkeypatch.setattr(cholesky, "BLOCK", 1)
    for name, value in {"EXACT_UP_TO": 0, "_PASSES": 0, "_SCREENED": 2}.items():
        monkeypatch.setattr(draw, name, value)
    data, quality = np.array([[0], [0.4], [0.9], [1.2], [2.5]]), np.array([1, 2, 1, 1.5, 0.5])
    matrix = gaussian(data, data) * np.outer(quality, quality)

    def volume(rows):
        return np.linalg.det(matrix[np.ix_(rows, rows)])

    law = collections.Counter()
    for order in itertools.permutations([1, 2, 3, 4], 2):
        chance, rows = 1, [0]
        for row in order:
            chance *= volume([*rows, row]) / sum(volume([*rows, i]) for i in range(5))
            rows.append(row)
        law[tuple(sorted(rows))] += chance
    options = {"quality": quality, "bandwidth": 1, "standardize": False, "include": [0]}
    assert_subset_law([select(data, 3, rng=seed, **options) for seed in range(1000)], law)


@pytest.mark.slow
def test_the_chain_reaches_the_exact_law(monkeypatch):
    for name, value in {"EXACT_UP_TO": 0, "_GROUP": 2, "_LEAST_OTHERS": 0}.items():
        monkeypatch.setattr(draw, name, value)
    data = np.sort(np.random.default_rng(0).normal(size=(12, 1)), axis=0)
    law = normalised(
        likelihood_law(gaussian(data, data) + 1e-6 * np.eye(12)), lambda s: len(s) == 4
    )
    draws = [select(data, 4, bandwidth=1, standardize=False, rng=seed) for seed in range(1500)]
    assert_subset_law(draws, law)
    gaps, chances = np.array([np.diff(data[list(s), 0]).min() for s in law]), [*law.values()]
    mean = gaps @ chances
    assert_mean([np.diff(data[x, 0]).min() for x in draws], mean, (gaps - mean) ** 2 @ chances)


def test_representative_rows_go_where_the_data_are():
    rng = np.random.default_rng(0)
    centers = 8 * np.eye(6)
    data = np.vstack([np.repeat(centers, 200, axis=0) + rng.normal(size=(1200, 6)), -9 * centers])
    chosen = select(data, 6, representative=True)
    assert (chosen // 200).tolist() == list(range(6))
    assert np.array_equal(chosen, select(data, 6, representative=True))
    assert select(data, 6, greedy=True).max() >= 1200


def test_the_first_representative_row_lowers_the_trace_most():
    data = RANDOM.normal(size=(50, 2))
    best = (gaussian(data, data) ** 2).sum(axis=1).argmax()
    assert select(data, 1, representative=True, metric=gaussian) == [best]


def test_nearly_constant_columns_do_not_decide():
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 6
    data = np.hstack([np.repeat(np.eye(6), 5, axis=1)[labels], np.eye(600)[:, ::6][:, :8]])
    data[:, :30] += 0.1 * rng.normal(size=(600, 30))
    assert len(set(labels[select(data, 6, greedy=True)])) == 6
    assert len(set(labels[select(data, 6, greedy=True, standardize=True)])) < 6


@pytest.mark.parametrize("mode", [{}, {"greedy": True}, {"representative": True}])
@pytest.mark.parametrize("rounded", [np.float16, lambda x: x.round(3)])
@pytest.mark.parametrize("rows", [200, 1600])
def test_a_rounded_matrix_past_its_rank(mode, rounded, rows):
    data = np.repeat(RANDOM.normal(size=(rows // 4, 6)), 4, axis=0)
    chosen = select(rounded(cosine(data, data)), 30, metric="precomputed", rng=0, **mode)
    assert len(set(chosen)) == 30
    assert len(set(chosen // 4)) >= (30 if "greedy" in mode else 20)


@pytest.mark.parametrize("mode", [{}, {"greedy": True}, {"representative": True}])
def test_an_included_row_needs_no_score(mode):
    chosen = select(np.eye(5), 3, quality=[0, 0, 1, 1, 1], include=[1], rng=0, **mode)
    assert chosen[0] == 1
    assert len(set(chosen)) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "manhattan"}, "one of"),
        ({"metric": cdist}, "turn distances"),
        ({"metric": lambda x, y: x[:, 0]}, "shape"),
        ({"metric": "precomputed", "data": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"metric": "precomputed", "data": np.ones((4, 3))}, "square"),
        ({"metric": "cosine", "bandwidth": 1}, "leave them out"),
        ({"metric": "cosine", "data": [[1, np.nan], [0, 1]]}, "finite"),
    ],
)
def test_bad_metrics(options, message):
    with pytest.raises(dpp.InputError, match=message):
        select(**({"data": np.eye(4), "size": 2} | options))
