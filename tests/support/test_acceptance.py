"""The compiled loops against plain NumPy, decision for decision."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore.support.acceptance import AboveEnvelopeError, Sequential, accept_in_order
from oracle import sequential_rejection

KINDS = pytest.mark.parametrize("kind", [float, complex])


def normals(rng, count, width, kind):
    return rng.normal(size=(count, 2 * width)).view(kind)[:, :width]


@KINDS
@pytest.mark.parametrize("with_envelope", [False, True])
def test_draws_that_share_a_stream_accept_what_each_would_alone(kind, with_envelope):
    rng = np.random.default_rng(0)
    taken = rng.random((40, 23)) < rng.random((40, 1)) ** 2
    taken[[0, 7, -1]], taken[3] = False, True
    rows, shares = normals(rng, 6000, 23, kind), rng.random(6000)
    rows[rng.random(rows.shape) < 0.3] = 0
    heights = (abs(rows) ** 2).sum(axis=1) * (1 + with_envelope * rng.random(6000))
    expected = [-1]
    for own in filter(np.any, taken):
        start = expected[-1] + 1
        rest = rows[start:, own], heights[start:], shares[start:]
        expected += [start + row for row in sequential_rejection(np.asarray, *rest)]
    loop, chosen = Sequential(taken.nonzero()[1], taken.sum(axis=1).tolist(), 23), []
    for part in np.array_split(np.arange(6000), 170):
        envelope = heights[part] if with_envelope else None
        chosen += part[loop.accept(rows[part], envelope, shares[part])].tolist()
    assert chosen == expected[1:]
    assert len(chosen) == taken.sum()


@KINDS
def test_pivots_of_the_gram_matrix_accept_what_projections_do(kind):
    rng = np.random.default_rng(0)
    for most in range(1, 40):
        rows, thresholds = normals(rng, 60, 30, kind), rng.uniform(0.1, 40, 60)
        expected = sequential_rejection(np.asarray, rows, thresholds, np.ones(60))
        assert accept_in_order(rows.conj() @ rows.T, thresholds, most) == expected[:most]
    assert accept_in_order(np.empty((0, 0), kind), np.empty(0), 3) == []


def test_values_may_change_their_type_and_a_repeated_row_is_never_accepted():
    loop, least = Sequential(np.arange(3), [3], 3), np.full(2, 1e-14)
    assert loop.accept(np.array([[1, 2, 0], [1, 2, 0]]), None, least).tolist() == [0]
    assert loop.accept(np.array([[1j, 2j, 0], [1, 1j, 0]]), None, least).tolist() == [1]
    assert loop.accept(np.float32([[5, 1, 0], [0, 0, 1]]), None, least).tolist() == [1]


@pytest.mark.parametrize(
    ("value", "height"), [(np.nan, None), (np.inf, None), (np.nan, 1), (1, np.nan), (1, 0), (2, 3)]
)
def test_a_bad_row_is_reported_even_after_the_last_that_is_needed(value, height):
    envelope = None if height is None else np.array([1, height])
    with pytest.raises(AboveEnvelopeError):
        Sequential(np.arange(1), [1], 1).accept(np.array([[1], [value]]), envelope, np.zeros(2))


@pytest.mark.parametrize(("shape", "heights"), [((4, 2), 4), ((3, 4), 4), ((4, 3), 1)])
def test_wrong_shapes_never_reach_compiled_code(shape, heights):
    with pytest.raises(dpp.SamplingError, match="must return the shape"):
        Sequential(np.arange(3), [3], 3).accept(np.ones(shape), np.ones(heights), np.ones(4))
