"""Inclusion probabilities under a size, scaling to a mean, and matrices that are vouched for."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore import theory
from dppcore_finite import complement, condition, inclusion_probabilities, restrict, scale_to_mean
from laws import assert_mean, assert_probability

ROOT = np.random.default_rng(0).normal(size=(7, 7))
SYMMETRIC, TWISTED = ROOT @ ROOT.T, ROOT @ ROOT.T + 2 * (ROOT - ROOT.T)


def enumerated(matrix, size, keep=lambda subset: True):
    subsets = list(filter(keep, itertools.combinations(range(7), size)))
    weights = np.array([np.linalg.det(matrix[np.ix_(s, s)]) for s in subsets])
    return weights @ [np.isin(np.arange(7), s) for s in subsets] / weights.sum()


@pytest.mark.parametrize("matrix", [SYMMETRIC, TWISTED], ids=["symmetric", "twisted"])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("size", [1, 3, 7])
def test_inclusion_probabilities_at_any_scale(matrix, scale, size):
    kernel = dpp.make_kernel("l-ensemble", matrix=scale * matrix)
    assert inclusion_probabilities(kernel, size) == pytest.approx(
        enumerated(matrix, size), abs=1e-10
    )


def test_inclusion_probabilities_of_transformed_kernels():
    kernel = dpp.make_kernel("feature-ensemble", features=ROOT)
    given = enumerated(SYMMETRIC, 3, lambda subset: 1 in subset and 2 not in subset)
    assert inclusion_probabilities(condition(kernel, include=[1], exclude=[2]), 3) == pytest.approx(
        given
    )
    assert inclusion_probabilities(complement(kernel), 2) == pytest.approx(
        1 - enumerated(SYMMETRIC, 5)
    )
    marginals = np.diag(np.linalg.solve(SYMMETRIC + np.eye(7), SYMMETRIC))
    assert inclusion_probabilities(restrict(kernel, [2, 5])) == pytest.approx(marginals[[2, 5]])
    assert not inclusion_probabilities(kernel, 0).any()
    with pytest.raises(dpp.InputError, match="usable rank"):
        inclusion_probabilities(dpp.make_kernel("feature-ensemble", features=ROOT[:, :2]), 3)


def test_a_formula_that_is_not_hermitian_takes_a_size_and_conditions():
    falls = np.diff(list(itertools.permutations(range(5)))) < 0
    kernel = dpp.make_kernel("descents", n=4)
    expected = falls[falls.sum(axis=1) == 1].mean(axis=0)
    assert inclusion_probabilities(kernel, 1) == pytest.approx(expected)
    expected = falls[falls[:, 1] & ~falls[:, 3]].mean(axis=0)
    given = condition(kernel, include=[1], exclude=[3])
    assert inclusion_probabilities(given) == pytest.approx(expected)


def carries(n, base, size):
    """The carries' Toeplitz matrix as a kernel, and its inclusion probabilities given the size."""

    def ways(forced):
        """The digit strings with `size` descents, of which one is at the place `forced`."""
        counts = np.outer(np.ones(base), np.arange(size + 1) == 0)  # by last digit and descents
        for place in range(n):
            rises, falls = counts.cumsum(axis=0), counts.sum(axis=0) - counts.cumsum(axis=0)
            counts = rises * (place != forced)
            counts[:, 1:] += falls[:, :-1]
        return counts[:, size].sum()

    matrix = dpp.make_kernel("carries", n=n, base=base)(np.arange(n), np.arange(n))
    kernel = dpp.make_kernel("marginal", matrix=matrix, assume_valid=True)
    return kernel, [ways(place) / ways(None) for place in range(n)]


@pytest.mark.parametrize(("n", "base", "size"), [(30, 10, 3), (50, 2, 8)])
def test_a_toeplitz_matrix_keeps_its_digits_under_a_steep_tilt(n, base, size):
    kernel, expected = carries(n, base, size)
    assert inclusion_probabilities(kernel, size) == pytest.approx(expected, abs=1e-10)


def test_ill_conditioned_eigenvalues_give_the_right_draws_or_a_refusal():
    """The tilt can be so far off that no draw would have the size."""
    answered = []
    for size in (14, 23, 28):
        kernel, expected = carries(70, 10, size)
        with suppress(dpp.ToleranceError, dpp.InputError):
            draws = np.array(dpp.sample_many(kernel, size=size, draws=60, rng=0))
            answered.append(size)
            assert_probability((draws == 35).any(axis=1), expected[35])
    assert answered


def test_palm_points_on_a_conditioned_projection_leave_an_envelope_that_can_be_drawn_from():
    design = dpp.make_kernel("survey-design", sizes=np.arange(1, 8), n=3)
    kernel = dpp.palm(condition(complement(design), exclude=[4]), [0])
    assert kernel.spectrum(kernel.domain).proposal(np.arange(3)).mass <= 7  # the number of items
    assert len(dpp.sample(kernel, method="rejection", rng=0)) == 3


def test_many_items_of_two_qualities():
    kernel = dpp.make_kernel("l-ensemble", matrix=np.diag([3.0] + [1.0] * 599))
    assert inclusion_probabilities(kernel, 250)[0] == pytest.approx(750 / (750 + 350), abs=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [
        dpp.make_kernel("l-ensemble", matrix=1e-150 * SYMMETRIC),
        dpp.make_kernel("l-ensemble", matrix=TWISTED),
        dpp.make_kernel("feature-ensemble", features=1e90 * ROOT),
    ],
)
def test_scaling_to_a_mean(kernel):
    for mean in (1e-3, 2.5, 6.9):
        assert theory.count_mean(scale_to_mean(kernel, mean)) == pytest.approx(mean, rel=1e-9)
    with pytest.raises(dpp.InputError, match="below 7"):
        scale_to_mean(kernel, 7)


def descents(sites):
    """The kernel of Borodin, Diaconis and Fulman for the descents of a random permutation."""
    orders = np.arange(sites) - np.arange(sites)[:, None] + 1
    series = -special.bernoulli(sites) / special.factorial(np.arange(sites + 1))
    return np.where(orders >= 0, series[np.maximum(orders, 0)], 0)


def test_the_descent_process_can_be_vouched_for():
    with pytest.raises(dpp.KernelError, match="assume_valid=True"):
        dpp.make_kernel("marginal", matrix=descents(30))
    kernel = dpp.make_kernel("marginal", matrix=descents(30), assume_valid=True)
    draws = dpp.sample_many(kernel, draws=1500, rng=0)
    counts = np.array(list(map(len, draws)))
    assert_mean(counts, 15, 32 / 12)
    assert_mean((counts - 15) ** 2, 32 / 12, 2 * (32 / 12) ** 2)  # the fourth cumulant is negative
    assert_probability([23 in x and 24 in x for x in draws], 1 / 6)
    given = dpp.sample_many(condition(kernel, include=[5]), dpp.Items(range(20)), draws=600, rng=0)
    assert_probability([6 in x for x in given], 1 / 3)
    assert inclusion_probabilities(kernel, 13).sum() == pytest.approx(13)


def test_a_false_promise_is_caught_at_its_pivot():
    with pytest.raises(dpp.KernelError, match="diagonal"):
        dpp.make_kernel("l-ensemble", matrix=np.eye(20, k=1) - np.eye(20), assume_valid=True)
    matrix = np.eye(20) / 2
    matrix[17, 18], matrix[18, 17] = 0.9, 0.5
    with pytest.raises(dpp.SamplingError, match="defines no process"):
        dpp.sample(dpp.make_kernel("marginal", matrix=matrix, assume_valid=True), rng=0)


def test_a_hermitian_part_of_a_twisted_matrix_takes_a_size():
    matrix = np.array([[1, 1, 0], [-1, 1, 1], [0, -1, 3.0]])
    rest = dpp.given(dpp.make_kernel("l-ensemble", matrix=matrix), [], dpp.Items([1]))
    assert inclusion_probabilities(rest, size=1) == pytest.approx([0.25, 0, 0.75])
    coins = np.array([[0.2, 0.1, 0], [0, 0.5, 0.1], [0, 0, 0.6]])
    ends = restrict(dpp.make_kernel("marginal", matrix=coins), [0, 2])
    draws = np.concatenate(dpp.sample_many(ends, size=1, draws=1000, rng=0))
    assert_probability(draws == 0, 0.2 * 0.4 / (0.2 * 0.4 + 0.8 * 0.6))


def test_the_empty_set_is_certain_given_the_size_0():
    for matrix in (SYMMETRIC, TWISTED):
        kernel = dpp.make_kernel("l-ensemble", matrix=matrix / 10)
        assert theory.log_density(kernel, [], size=0) == pytest.approx(0, abs=1e-6)
