import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import dppcore as dpp
from dppcore_finite import rerank
from dppcore_finite.rows import reranking

RANDOM = np.random.default_rng(0)
DATA, SCORES = RANDOM.normal(size=(60, 5)), RANDOM.normal(size=60)


def plain(data, scores, size, diversity):
    """The documented rule, with determinants."""
    alike, z = 1 - cdist(data, data, "cosine"), scores / scores.std()
    matrix, chosen = 1 + alike + 0.15 * np.eye(len(data)), [scores.argmax()]
    while len(chosen) < size:
        others = np.setdiff1d(np.arange(len(data)), chosen)
        logs = np.array([np.linalg.slogdet(matrix[np.ix_(*[[*chosen, i]] * 2)])[1] for i in others])
        novelty = logs - alike[np.ix_(chosen, others)].max(axis=0)
        chosen.append(others[((1 - diversity) * z[others] + diversity * novelty).argmax()])
    return chosen


@pytest.mark.parametrize("diversity", [0, 1e-9, 0.3, 0.8, 1])
@pytest.mark.parametrize("size", [1, 6, 25])
def test_the_documented_rule_past_the_rank_and_in_every_form(diversity, size):
    expected, alike = plain(DATA, SCORES, size, diversity), 1 - cdist(DATA, DATA, "cosine")
    for data, metric in [
        (DATA, "cosine"),
        (DATA * 1e200, "cosine"),
        (DATA.astype(np.float32) * 1e-30, "cosine"),
        (sparse.csr_matrix(DATA), "cosine"),
        (alike, "precomputed"),
        (DATA, lambda x, y: 1 - cdist(x, y, "cosine")),
    ]:
        assert rerank(data, SCORES, size, diversity=diversity, metric=metric).tolist() == expected


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e300, 0), (3, -1e6)])
def test_the_scale_and_offset_of_the_scores_do_not_matter(scale, offset):
    assert np.array_equal(rerank(DATA, scale * SCORES + offset, 20), rerank(DATA, SCORES, 20))


@pytest.mark.parametrize("drop", [0.05, 1.2])
def test_the_shortlist_does_not_change_the_picks(monkeypatch, drop):
    rng = np.random.default_rng(0)
    data, scores = rng.normal(size=(2000, 64)), rng.normal(size=2000)
    expected = [rerank(data, scores, 15, diversity=d) for d in (0.2, 0.5)]
    shortlist, answers = reranking._from_shortlist, []

    def watched(*arguments):
        shortlist(*arguments)
        answers.append(not arguments[2].left)

    monkeypatch.setattr(reranking, "_from_shortlist", watched)
    monkeypatch.setattr(reranking, "_SHORTLIST_FROM", 0)
    monkeypatch.setattr(reranking, "_EXPECTED_DROP", drop)
    assert np.array_equal([rerank(data, scores, 15, diversity=d) for d in (0.2, 0.5)], expected)
    assert any(answers)


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "tanimoto"])
def test_copies_zeros_and_equal_scores(metric):
    data = np.vstack([np.repeat(np.eye(3, dtype=np.float32), 3, axis=0), np.zeros((1, 3))])
    order = rerank(data, np.ones(10), 10, metric=metric)
    assert sorted(order) == list(range(10))
    assert len(set(order[:3] // 3)) == 3


def test_a_matrix_in_half_precision():
    alike = (1 - cdist(DATA, DATA, "cosine")).astype(np.float16)
    assert set(rerank(alike, SCORES, 8, metric="precomputed")) == set(rerank(DATA, SCORES, 8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 61}, "at most 60"),
        ({"diversity": 1.5}, "diversity"),
        ({"scores": SCORES[1:]}, "each of 60"),
        ({"scores": SCORES * np.nan}, "scores must be finite"),
        ({"data": DATA * np.inf}, "data must be finite"),
        ({"data": 3}, "shape"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dpp.InputError, match=message):
        rerank(**({"data": DATA, "scores": SCORES, "size": 5} | options))
