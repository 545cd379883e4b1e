import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import dppcore as dpp
from dppcore_finite import select
from laws import assert_subset_law, likelihood_law, normalised

RANDOM = np.random.default_rng(0)
GRID = np.indices((32, 32)).reshape(2, -1).T
LARGE = RANDOM.random((100_000, 2))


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
@pytest.mark.parametrize("data", [GRID, LARGE[:10_000]], ids=["matrix", "random features"])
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
        ({"data": [[1, np.nan]]}, "finite"),
        ({"quality": [1, -1, 1, 1]}, "row 1"),
        ({"quality": [1]}, "each of 4"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dpp.InputError, match=message):
        select(**({"data": np.eye(4), "size": 2} | options))
