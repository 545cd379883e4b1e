"""Exclusions, quotas and extreme scores, in `select` and `rerank`."""

import collections
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import dppcore as dpp
from dppcore_finite import rerank, select
from dppcore_finite.rows import greedy, relevance, representative, reranking
from laws import assert_subset_law, likelihood_law, normalised

RANDOM = np.random.default_rng(0)
DATA, SCORES, GROUPS = RANDOM.normal(size=(60, 20)), RANDOM.normal(size=60), np.arange(60) % 4
ALIKE = 1 - cdist(DATA, DATA, "cosine")
MODES = {"draw": {"rng": 0}, "greedy": {"greedy": True}, "representative": {"representative": True}}


def call(mode, size, data=DATA, scores=SCORES, **options):
    if mode == "rerank":
        return rerank(data, scores, size, **options).tolist()
    options = {"quality": np.exp(scores / 4), "metric": "cosine", "sort": False} | options
    return select(data, size, **options, **MODES[mode]).tolist()


def gain(mode, chosen, row, is_scored):
    rows = np.ix_(*[[*chosen, row]] * 2)
    if mode == "greedy":
        return np.linalg.slogdet((ALIKE + 1e-6 * np.eye(60))[rows])[1] + SCORES[row] / 2
    volume = np.linalg.slogdet((1 + ALIKE + 0.15 * np.eye(60))[rows])[1]
    return SCORES[row] / SCORES[is_scored].std() + volume - ALIKE[chosen, row].max()


@pytest.mark.parametrize("mode", ["greedy", "rerank"])
@pytest.mark.parametrize("route", ["plain", "shortlist", "lazy"])
def test_each_pick_is_the_best_that_leaves_the_quotas_within_reach(monkeypatch, mode, route):
    if route != "plain":
        monkeypatch.setattr(greedy, "_LOOKAHEAD_FROM", 0)
        monkeypatch.setattr(reranking, "_SHORTLIST_FROM", 0)
        monkeypatch.setattr(reranking, "_EXPECTED_DROP", 0.1)
    if route == "lazy":
        monkeypatch.setattr(greedy, "_MOST_ENTRIES", 0)
        monkeypatch.setattr(greedy, "_FEWEST_ROWS", 3)
    included = [0, 1, 2, 4, 5, 6, 8, 9, 10] if route == "lazy" else [0, 1]
    chosen, excluded = list(included), np.argsort(-SCORES[11:])[:3] + 11
    least, most, is_scored = np.array([0, 0, 4, 6]), np.array([4, 3, 60, 6]), np.ones(60, bool)
    is_scored[excluded] = False

    def is_feasible(rows):
        counts = np.bincount(GROUPS[rows], minlength=4)
        return (counts <= most).all() and np.maximum(counts, least).sum() <= 17

    while len(chosen) < 17:
        rows = [
            x for x in np.flatnonzero(is_scored) if x not in chosen and is_feasible([*chosen, x])
        ]
        chosen.append(max(rows, key=lambda row: gain(mode, chosen, row, is_scored)))
    quotas = {0: 4, 1: 3, 2: (4, None), 3: (6, 6)}
    assert (
        call(mode, 17, include=included, exclude=excluded, groups=GROUPS, quotas=quotas) == chosen
    )


@pytest.mark.parametrize("mode", ["greedy", "representative", "rerank"])
def test_random_quotas_are_met_or_cannot_be(monkeypatch, mode):
    monkeypatch.setattr(representative, "_LEAST_POOL", 5)
    monkeypatch.setattr(representative, "_CANDIDATES", 1)
    monkeypatch.setattr(representative, "_ROUNDS", 4)
    rng, answers = np.random.default_rng(1), 0
    for _ in range(60):
        groups, size = rng.choice(4, 60, p=[0.7, 0.2, 0.05, 0.05]), int(rng.integers(2, 14))
        groups[:4] = range(4)
        least = rng.integers(3, size=4)
        most, (first, *excluded) = least + rng.integers(6, size=4), rng.permutation(60)[:9]
        options = {"include": [first], "exclude": excluded, "groups": groups}
        options["quotas"] = dict(enumerate(zip(least, most, strict=True)))
        lower = np.maximum(least, np.arange(4) == groups[first])
        upper = np.minimum(most, np.bincount(np.delete(groups, excluded), minlength=4))
        if (lower > upper).any() or not lower.sum() <= size <= upper.sum():
            with pytest.raises(dpp.InputError, match="group"):
                call(mode, size, DATA[:, :3], **options)
            continue
        chosen, answers = call(mode, size, DATA[:, :3], **options), answers + 1
        counts = np.bincount(groups[chosen], minlength=4)
        assert (len(set(chosen) - set(excluded)), chosen[0]) == (size, first)
        assert ((least <= counts) & (counts <= most)).all()
    assert answers > 15


@pytest.mark.parametrize("mode", ["greedy", "representative", "rerank"])
def test_diversity_counts_across_the_groups(mode):
    rng = np.random.default_rng(0)
    topics, classes = rng.integers(20, size=600), rng.choice(list("abcd"), 600)
    data = np.eye(20)[topics] + 0.02 * rng.normal(size=(600, 20))
    chosen = call(mode, 20, data, np.zeros(600), groups=classes, quotas=5)
    assert len(set(topics[chosen])) == 20
    assert set(collections.Counter(classes[chosen]).values()) == {5}


@pytest.mark.parametrize("mode", [*MODES, "rerank"])
def test_rows_may_be_named_by_positions_a_set_or_a_mask(mode):
    excluded = call(mode, 30, include=None)
    chosen = call(mode, 30, exclude=excluded)
    assert sorted(chosen + excluded) == list(range(60))
    for form in (set(excluded), np.isin(range(60), excluded), pd.Index(excluded)):
        assert call(mode, 30, exclude=form) == chosen


def test_labels_follow_the_index_and_the_plain_ranking_keeps_quotas():
    frame = pd.DataFrame(DATA, index=[f"r{i}" for i in range(60)])
    groups = pd.Series(GROUPS, index=frame.index).astype("category")[::-1]
    chosen = call("rerank", 4, frame, diversity=0, groups=groups, quotas=pd.Series([1] * 4))
    assert chosen == sorted(
        (max(range(x, 60, 4), key=SCORES.item) for x in range(4)), key=SCORES.item, reverse=True
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": GROUPS}, "go together"),
        ({"quotas": 2}, "go together"),
        ({"groups": GROUPS[1:], "quotas": 2}, "each of 60"),
        ({"groups": [None] * 60, "quotas": 2}, "missing"),
        ({"groups": GROUPS, "quotas": 1}, "at most 4 under the quotas of the groups 0, 1, 2, 3"),
        ({"groups": GROUPS, "quotas": (2, 3)}, "at least 8"),
        ({"groups": GROUPS, "quotas": {"1": 2}}, "group '1', which no row has"),
        ({"groups": GROUPS, "quotas": {1: (3, 2)}}, "quota of group 1"),
        ({"groups": GROUPS, "quotas": {1: 0.5}}, "quota of group 1"),
        ({"groups": GROUPS, "quotas": [1, 2, 3, 4]}, "pass a dict"),
        ({"groups": GROUPS, "quotas": {2: 1}, "include": [2, 6]}, "2 rows of group 2"),
        ({"include": [3], "exclude": [3]}, "both hold row 3"),
        ({"exclude": [-1]}, "exclude must"),
        ({"exclude": [60]}, "from 0 to 59"),
        ({"exclude": range(56)}, "at most 4"),
    ],
)
@pytest.mark.parametrize("mode", ["greedy", "rerank"])
def test_a_refusal_names_its_cause(mode, options, message):
    with pytest.raises(dpp.InputError, match=message):
        call(mode, 5, **options)


def test_a_draw_refuses_quotas():
    with pytest.raises(dpp.InputError, match="greedy=True or representative=True"):
        call("draw", 5, groups=GROUPS, quotas=2)


def test_included_rows_continue_a_list_and_minus_infinity_excludes():
    whole = call("rerank", 12)
    assert call("rerank", 12, include=whole[:5]) == whole
    masked, kept = np.where(GROUPS == 0, -np.inf, SCORES), np.flatnonzero(GROUPS)
    for diversity in (0, 0.5, 1):
        expected = kept[rerank(DATA[kept], SCORES[kept], 45, diversity=diversity)].tolist()
        assert call("rerank", 45, scores=masked, diversity=diversity) == expected
        assert call("rerank", 45, exclude=GROUPS == 0, diversity=diversity) == expected


@pytest.mark.parametrize("diversity", [0.01, 0.5])
@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize(
    ("boosts", "masks"),
    [([], [-1e9]), ([1000], []), ([10], [-10]), ([200, 100], [-1e30]), ([], [-1e9] * 40)],
)
def test_extreme_scores_do_not_set_the_scale(diversity, dtype, boosts, masks):
    scores, data = np.linspace(0.9, 0.1, 60), DATA.astype(dtype)
    top, ordinary = list(range(len(boosts))), slice(len(boosts), 60 - len(masks))
    scores[top], scores[ordinary.stop :] = boosts, masks
    chosen, z = top or [0], scores / scores[ordinary].std() * (1 - diversity) / diversity
    while len(chosen) < 10:
        rows = set(range(60)) - set(chosen)
        rest = {x: gain("rerank", chosen, x, ...) - SCORES[x] / SCORES.std() + z[x] for x in rows}
        chosen.append(max(rest, key=rest.get))
    assert call("rerank", 10, data, scores, diversity=diversity) == chosen


@pytest.mark.parametrize("count", [2, 3, 5, 10, 100, 1000])
def test_ordinary_scores_keep_their_standard_deviation(count):
    rng = np.random.default_rng(0)
    laws = rng.normal, rng.uniform, rng.exponential, lambda size: rng.permutation(size) % 2.0
    for scores in (law(size=count) for law in laws for _ in range(20)):
        expected = (scores - scores.max()) / scores.std()
        assert relevance.standardised(scores, 1.0) == pytest.approx(expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "tanimoto"])
@pytest.mark.parametrize("size", [2, 5, 6])
def test_no_copy_is_picked_while_a_distinct_row_is_left(mode, metric, size):
    data = np.array([[1, 0]] * 4 + [[0, 1], [1, 1], [1, 2], [3, 1]])
    chosen = call(mode, size, data, quality=np.exp([200] * 4 + [12] * 4), metric=metric)
    assert len(set(chosen)) == size
    assert len(np.unique(data[chosen], axis=0)) == min(size, 5)


def test_the_best_rows_of_a_large_table_are_among_the_candidates():
    data, quality = np.random.default_rng(0).normal(size=(100_000, 4)), np.ones(100_000)
    quality[::5000] = 1000
    chosen = select(data, 20, quality=quality, representative=True)
    assert chosen.tolist() == list(range(0, 100_000, 5000))


@pytest.mark.parametrize("included", [[], [4]])
def test_a_draw_from_the_features_of_a_cosine_has_the_stated_law(included):
    data, quality = DATA[:6, :4], np.array([1, 2, 0.5, 1, 0.7, 3])
    matrix = (1 - cdist(data, data, "cosine")) * np.outer(quality, quality)
    law = normalised(
        likelihood_law(matrix), lambda s: len(s) == 3 and 5 not in s and set(included) <= set(s)
    )
    options = {"quality": quality, "metric": "cosine", "include": included, "exclude": [5]}
    assert_subset_law([select(data, 3, rng=seed, **options) for seed in range(500)], law)


def test_many_included_rows_give_the_picks_of_the_whole_factor(monkeypatch):
    data = np.random.default_rng(0).normal(size=(1500, 12))
    problems = itertools.product(["greedy", "rerank"], [data], [data[:, 0]])
    for mode, *problem in problems:
        with monkeypatch.context() as patch:
            whole = call(mode, 330, *problem, include=range(300), metric="euclidean")
            patch.setattr(greedy, "_MOST_ENTRIES", 0)
            patch.setattr(greedy, "_FEWEST_ROWS", 100)
            assert call(mode, 330, *problem, include=range(300), metric="euclidean") == whole


@pytest.mark.parametrize("mode", ["rerank", "greedy"])
@pytest.mark.parametrize("name", ["include", "exclude"])
def test_a_mask_is_matched_by_its_index_and_never_read_as_positions(mode, name):
    frame = pd.DataFrame(DATA, index=np.arange(60) + 100)
    rows = sorted(np.argsort(SCORES)[-3:]) if name == "exclude" else [4, 9]
    mask = pd.Series(np.isin(np.arange(60), rows), frame.index)
    assert call(mode, 6, frame, **{name: mask[::-1]}) == call(mode, 6, **{name: rows})
    with pytest.raises(dpp.InputError, match="for a mask"):
        call(mode, 6, frame, **{name: mask.astype(int)})
